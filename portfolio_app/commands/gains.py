"""The command `gains`."""

from portfolio_app.capital_gains.gains import Gains, gains
from portfolio_app.capital_gains.record import records_of
from portfolio_app.capital_gains.tables import gains_summary
from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.parts import fields_from
from portfolio_app.commands.request import Request
from portfolio_app.data.load import Source
from portfolio_app.settings.catalog import TAX

_CENTS = dict.fromkeys(("proceeds", "basis", "disallowed", "gain"), 2)


def answer(request: Request) -> Answer:
    keywords = request.pick("holdings", *TAX) | fields_from(request, Source)
    return Answer(gains(request.get("transactions"), **keywords), gains_summary, _rows)


def _rows(result: Gains) -> Rows:
    yield result.realised.columns.tolist()
    for record in records_of(result.realised.round(_CENTS)):
        yield list(record.values())
