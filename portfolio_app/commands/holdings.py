"""The command `data` with `holdings`: how each row of the file was read."""

import math
from dataclasses import dataclass, field
from typing import Any

from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.request import Request
from portfolio_app.data.files.statements.entry import Kind, of_kind
from portfolio_app.data.files.statements.listing import rows_of
from portfolio_app.data.files.statements.reading import Statement, read_statement
from portfolio_app.data.files.statements.rulings import refuse_unclear
from portfolio_app.data.load import Source
from portfolio_app.data.positions import positions_in
from portfolio_app.data.records import Holdings, prices_by_name
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.errors import InputError
from portfolio_app.notes import Note
from portfolio_app.support.text import counted


@dataclass(frozen=True, eq=False)
class HoldingsReading:
    """Each row of a file of holdings that has a number, with what it was taken for."""

    statement: Statement = field(repr=False)
    notes: tuple[Note, ...] = ()

    def sums(self, kind: Kind) -> dict[str, float]:
        """Of the positions' values or of the cash, by currency. It is NaN where a position has no value."""
        sums: dict[str, float] = {}
        for entry in of_kind(self.statement.entries, kind):
            sums[entry.value_currency] = sums.get(entry.value_currency, 0.0) + entry.worth
        return sums

    def to_dict(self) -> dict[str, Any]:
        shares: dict[str, float] = {}
        for entry in of_kind(self.statement.entries, Kind.POSITION):
            shares[entry.asset] = shares.get(entry.asset, 0.0) + entry.shares
        return {
            "reconciles": not of_kind(self.statement.entries, Kind.UNCLEAR),
            "currency": self.statement.currency or None,
            "shares": shares,
            "values": self.sums(Kind.POSITION),
            "cash": self.sums(Kind.CASH),
            "rows": rows_of(self.statement),
        }


def holdings_answer(request: Request, source: Source) -> Answer:
    """With a source, the file's values are also checked against its prices. The rows are shown even if they fail."""
    cash = request.get("cash") or 0.0
    market = source.market() if source.is_local else None
    assets = source.named_tickers() if market is None else market.values.columns.tolist()
    prices = prices_by_name(None if market is None else market.latest())
    statement = read_statement(request.get("holdings"), source.hints, assets, prices, cash)
    source.hints.check_found()
    if market is None and source.is_named:
        market = source.for_account_in(statement.currency).market()
    refusal = None
    try:
        refuse_unclear(statement.entries, statement.source)
        if market is not None:
            holdings = Holdings(**vars(statement))
            positions_in(holdings, cash, source.hints, assets, source.pricing(market)).check_among(assets)
    except InputError as error:
        refusal = error
    return Answer(HoldingsReading(statement), _summary, _rows, refusal=refusal)


def _summary(result: HoldingsReading) -> Blocks:
    entries = result.statement.entries
    columns = {
        "Row": [": ".join(filter(None, (entry.label, entry.reason))) for entry in entries],
        "Table": [str(entry.table or "") for entry in entries],
        "Line": [str(entry.line) for entry in entries],
        "Read as": [str(entry.kind) for entry in entries],
        "Asset": [
            entry.asset if entry.kind is Kind.POSITION and entry.asset != entry.label else ""
            for entry in entries
        ],
        "Account": [entry.account for entry in entries],
        "Shares": [_shown(entry.shares, ",.10g") for entry in entries],
        "Price": [_shown(entry.price, ",.8g", entry.currency) for entry in entries],
        "Value": [_shown(entry.value, ",.2f", entry.value_currency) for entry in entries],
        "Weight": [_shown(entry.weight, ".2%") for entry in entries],
        "Cost": [_shown(entry.cost, ",.2f") for entry in entries],
        "Acquired": [str(entry.acquired or "") for entry in entries],
    }
    if len({entry.table for entry in entries} - {0}) < 2:
        del columns["Table"]
    columns = {heading: cells for heading, cells in columns.items() if heading == "Row" or any(cells)}
    yield Grid(tuple(columns), list(zip(*columns.values(), strict=True)))
    yield ""
    worth = " and ".join(
        filter(None, (_shown(sum_, ",.2f", code) for code, sum_ in result.sums(Kind.POSITION).items()))
    )
    cash = " and ".join(_shown(sum_, ",.2f", code) for code, sum_ in result.sums(Kind.CASH).items())
    held = counted(len(result.statement.assets), "asset")
    yield f"{held}, worth {worth} by the file." if worth else f"{held}."
    yield f"Cash: {cash or 'none'}."


def _shown(number: float, form: str, currency: str = "") -> str:
    return "" if math.isnan(number) else f"{number:{form}} {currency}".rstrip()


def _rows(result: HoldingsReading) -> Rows:
    rows = rows_of(result.statement)
    return [list(rows[0]), *(list(row.values()) for row in rows)]
