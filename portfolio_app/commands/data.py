"""The command `data`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portfolio_app.commands.answer import Answer, Rows
from portfolio_app.commands.holdings import holdings_answer
from portfolio_app.commands.parts import source_from
from portfolio_app.commands.request import Request
from portfolio_app.data.returns import DataInfo, by_date, data_line, day, describe, summary
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.notes import Note


@dataclass(frozen=True, eq=False)
class CleanReturns:
    """The returns as every other command would see them, and their description."""

    returns: pd.DataFrame = field(repr=False)
    data: DataInfo
    notes: tuple[Note, ...] = ()
    # For each asset whose events are known: its "payouts" per share and its "splits", by date.
    events: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict, repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {"summary": summary(self.returns, self.data).to_dict("index"), "events": self.events}


def answer(request: Request) -> Answer:
    source = source_from(request)
    # A config file may name holdings for the other commands, beside the source that is to be shown.
    if request.get("holdings") and ("holdings" in request.direct or not source.is_named):
        return holdings_answer(request, source)
    market = source.market()
    returns, data = describe(source.to_returns(market))
    events = {
        asset: {"payouts": by_date(market.payouts[asset]), "splits": by_date(market.splits[asset])}
        for asset in returns.columns
        if asset in market.payouts
    }
    return Answer(CleanReturns(returns, data, events=events), _summary, _rows)


def _summary(result: CleanReturns) -> Blocks:
    rows = []
    for name, figures in summary(result.returns, result.data).iterrows():
        row = [str(name), *(f"{figure:.2%}" for figure in figures)]
        if result.events:
            events = result.events.get(str(name))
            row += [str(len(events[kind])) if events else "" for kind in ("payouts", "splits")]
        rows.append(row)
    header = ["Asset", "Annualised return", "Volatility", "Worst period", "Best period"]
    if result.events:
        header += ["Payouts", "Splits"]
    yield Grid(header, rows)
    yield ""
    yield data_line(result.data)


def _rows(result: CleanReturns) -> Rows:
    returns = result.returns
    labels: list[object]
    if result.data.start is None:
        yield ["period", *returns.columns]
        labels = list(range(1, len(returns) + 1))
    else:
        yield ["date", *returns.columns]
        labels = [day(moment) for moment in returns.index]
    for label, values in zip(labels, returns.to_numpy(), strict=True):
        yield [label, *values.tolist()]
