"""The command `performance`."""

from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.parts import fields_from
from portfolio_app.commands.request import Request
from portfolio_app.data.load import Source
from portfolio_app.data.returns import day
from portfolio_app.earnings.performance import Performance, performance
from portfolio_app.earnings.tables import performance_summary


def answer(request: Request) -> Answer:
    keywords = request.pick("holdings", "cash", "benchmark") | fields_from(request, Source)
    return Answer(performance(request.get("transactions"), **keywords), performance_summary, _rows)


def _rows(result: Performance) -> Rows:
    yield ["date", *result.daily.columns]
    for moment, figures in zip(result.daily.index, result.daily.to_numpy().tolist(), strict=True):
        yield [day(moment), *figures]
