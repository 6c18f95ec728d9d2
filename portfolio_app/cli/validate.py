"""`portfolio validate`."""

from portfolio_app.cli import options
from portfolio_app.cli.command import Settings, command
from portfolio_app.cli.help import OptionGroup
from portfolio_app.cli.output import emit, records
from portfolio_app.errors import InputError
from portfolio_app.support.arguments import flag
from portfolio_app.support.choices import METHODS
from portfolio_app.support.text import listed

_PAPER = OptionGroup(
    "The paper's experiment",
    "--paper --quick",
    [
        options.option("--paper", bool, "Reproduce Figures 1 and 2. This takes minutes."),
        options.option("--quick", bool, "With --paper: a miniature that takes seconds."),
        options.option("--jobs", int, "With --paper: processes to use.  [every core]"),
    ],
)
_SOLVER = OptionGroup(
    "Solver",
    "--solver scgd --max-epochs 2000",
    [
        options.option("--solver", METHODS, "Run this method only.  [all six]"),
        *options.SOLVER.only("tol", "seed", "max_epochs", "no_finish").options,
    ],
)


@command(*options.PROBLEM, _SOLVER, _PAPER, options.OUTPUT, first="simulate prices risk paper plot")
def validate(settings: Settings) -> None:
    """Compare the solvers with cvxpy's optimum f*.

    portfolio validate --simulate --plot curves.png
    portfolio validate --paper --quick
    """
    if settings["paper"]:
        _paper(settings)
        return
    if _PAPER.pick(settings):
        raise InputError("--quick and --jobs belong to --paper. Add it, or drop them.")
    strategy, solver = options.strategy_from(settings), options.solver_from(settings)
    import portfolio_app
    from portfolio_app.validation.tables import validation_summary

    returns, inputs = options.inputs_from(settings)
    names = [settings["solver"]] if settings["solver"] else list(METHODS)
    validation = portfolio_app.validate(returns, strategy, solvers=names, settings=solver, **inputs)
    rows = records(validation.to_dict()["solvers"])
    emit(settings, validation, as_csv=lambda: rows, as_table=lambda: validation_summary(validation))


def _paper(settings: Settings) -> None:
    given = [name for group in (*options.PROBLEM, _SOLVER) for name in group.pick(settings) if name != "seed"]
    if given:
        raise InputError(f"--paper sets its own data and solvers. Drop {listed(map(flag, given))}.")
    from portfolio_app.validation.paper import reproduce_paper
    from portfolio_app.validation.tables import paper_summary

    result = reproduce_paper(**_PAPER.only("quick", "jobs").pick(settings), **_SOLVER.pick(settings))
    rows = [
        {key: value for key, value in (case | solver).items() if not isinstance(value, dict | list)}
        for case in result.to_dict()["cases"]
        for solver in case["solvers"]
    ]
    emit(settings, result, as_csv=lambda: records(rows), as_table=lambda: paper_summary(result))
