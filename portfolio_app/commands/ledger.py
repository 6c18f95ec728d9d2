"""The command `ledger`."""

from portfolio_app.accounts.ledger import Ledger, ledger, ledger_summary
from portfolio_app.accounts.plain import plain_rows
from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.parts import fields_from
from portfolio_app.commands.request import Request
from portfolio_app.data.load import Source


def answer(request: Request) -> Answer:
    reading = fields_from(request, Source)
    reading.pop("offline", None)  # it never downloads, but a script may give the flag to every command
    result = ledger(request.get("transactions"), **request.pick("holdings", "cash"), **reading)
    return Answer(result, ledger_summary, _rows)


def _rows(result: Ledger) -> Rows:
    return plain_rows(result._history.transactions)
