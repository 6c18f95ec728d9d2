"""The command `optimize`."""

from portfolio_app.allocation.optimization import Allocation, optimize
from portfolio_app.allocation.tables import allocation_summary
from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.given import holdings_from
from portfolio_app.commands.inputs.problem import load_problem
from portfolio_app.commands.parts import has_tax_rate, solving_from, strategy_from
from portfolio_app.commands.request import Request
from portfolio_app.settings.catalog import TAX


def answer(request: Request) -> Answer:
    strategy = strategy_from(request)
    solving = solving_from(request)
    problem = load_problem(request)
    # A config file may hold tax settings for other commands.
    is_for_tax = request.direct_among(TAX) or (holdings_from(request) and has_tax_rate(request))
    tax = request.pick(*TAX) if is_for_tax else {}
    allocation = optimize(problem.returns, strategy, **solving, **problem.keywords, **tax)
    return Answer(allocation, allocation_summary, _rows, [allocation.solver], solving["solver"].tol)


def _rows(allocation: Allocation) -> Rows:
    table = allocation.table.loc[allocation.weights.index]
    yield ("asset", *table.columns)
    yield from table.itertuples()
    if allocation.cash:  # so that the file totals 100%, and serves as targets or weights
        blanks = [None] * (table.shape[1] - 1)
        yield ("CASH", allocation.cash, *blanks)
