"""The sentences and tables of `gains`, which the terminal and the report share."""

from typing import Any

import pandas as pd

from portfolio_app.accounts.tax.book import RULES
from portfolio_app.accounts.tax.unknowns import ESTIMATE, LOSS_WORTH
from portfolio_app.capital_gains.record import SOON, GainsRecord
from portfolio_app.display.grid import Blocks, Grid
from portfolio_app.display.rounding import gain_or_loss, money_or_unknown, share_count
from portfolio_app.support.text import counted, with_doubts

_MOST_ROWS = 20
_YEAR_TITLES = {
    "proceeds": "Proceeds",
    "disallowed": "Disallowed",
    "short": "Short-term",
    "long": "Long-term",
    "gain": "Gain",
    "carried_forward": "Loss carried",
    "tax": "Tax",
}


def _sums(amounts: "pd.Series[float]") -> list[str]:
    return list(map(money_or_unknown, amounts))


def _dates(moments: "pd.Series[Any]") -> list[str]:
    return list(moments.dt.strftime("%Y-%m-%d").fillna(""))


def lead(result: GainsRecord) -> str:
    """The last year with a sale, and the open lots. Then any doubts."""
    return with_doubts(f"{_last_year(result)} {_open_lots(result)}", result.doubts)


def _last_year(result: GainsRecord) -> str:
    if result.realised.empty:
        return "The records have no taxable sale."
    name = result.realised["tax_year"].iloc[-1]
    year = result.years.loc[name].to_dict()
    if year["unknown_proceeds"]:
        return f"In {name} the sales with a known basis realised a {gain_or_loss(year['known_gain'])}."
    words = f"In {name} you realised a {gain_or_loss(year['gain'])} {result.currency or ''}".strip()
    if year["tax"] > 0:
        words += f", and the tax is about {money_or_unknown(year['tax'])}"
    return f"{words}."


def _open_lots(result: GainsRecord) -> str:
    lots = result.taxable_lots
    valued = lots["gain"].dropna()
    if lots.empty:
        return "No taxable lot is open."
    if valued.empty:
        return f"{counted(len(lots), 'taxable lot')} {'is' if len(lots) == 1 else 'are'} open."
    which = counted(len(lots), "open lot")
    if len(valued) < len(lots):
        which = f"{len(valued):,} of {which}"
    return f"On {result.date}, selling {which} would realise a {gain_or_loss(valued.sum())}."


def years_grid(result: GainsRecord) -> Grid | None:
    table = result.years
    if table.empty:
        return None
    hidden = [name for name in ("disallowed", "carried_forward") if not table[name].any()]
    if result.terms.is_pooled:
        hidden += ["short", "long"]
    if not result.terms.has_rate:
        hidden.append("tax")
    columns = {title: _sums(table[name]) for name, title in _YEAR_TITLES.items() if name not in hidden}
    return Grid.of_columns({"Tax year": table.index.tolist(), **columns})


def _names(result: GainsRecord, table: pd.DataFrame) -> list[str]:
    """Each row's asset, with its account if there are several."""
    if len({*result.lots["account"], *result.realised["account"]}) < 2:
        return table["asset"].tolist()
    return [
        f"{asset} ({account or 'unnamed'})"
        for asset, account in zip(table["asset"], table["account"], strict=True)
    ]


def sales_grid(result: GainsRecord, table: pd.DataFrame) -> Grid:
    by_rule = result.terms.tax_rules == "uk"
    return Grid.of_columns(
        {
            "Sale": _names(result, table),
            "Acquired": _dates(table["acquired"]),
            "Sold": _dates(table["sold"]),
            "Shares": list(map(share_count, table["shares"])),
            "Proceeds": _sums(table["proceeds"]),
            "Disallowed": [money_or_unknown(amount) if amount else "" for amount in table["disallowed"]],
            "Gain": _sums(table["gain"]),
            "Matched" if by_rule else "Term": table["rule" if by_rule else "term"].fillna("").tolist(),
        }
    )


def _lot_columns(result: GainsRecord, table: pd.DataFrame, title: str) -> dict[str, list[str]]:
    is_priced = table["value"].notna()
    return {
        title: _names(result, table),
        "Acquired": _dates(table["acquired"]),
        "Shares": list(map(share_count, table["shares"])),
        "Basis": _sums(table["basis"]),
        "Gain": [
            money_or_unknown(gain) if priced else ""
            for gain, priced in zip(table["gain"], is_priced, strict=True)
        ],
    }


def lots_grid(result: GainsRecord, table: pd.DataFrame) -> Grid:
    terms = table["term"].fillna("").mask(table["sheltered"], "sheltered")
    return Grid.of_columns(_lot_columns(result, table, "Open lot") | {"Term": terms.tolist()})


def soon_blocks(result: GainsRecord, most: int) -> Blocks:
    table = result.long_term_soon.head(most)
    if table.empty:
        return
    terms = result.terms
    savings = (terms.rate("short") - terms.rate("long")) * table["gain"].fillna(0.0)
    further = {
        "Long-term from": _dates(table["long_term_from"]),
        "Waiting saves": [money_or_unknown(saving) if saving else "" for saving in savings],
    }
    yield Grid.of_columns(
        _lot_columns(result, table, f"Long-term within {SOON.days} days") | {"Basis": []} | further
    )


def loss_blocks(result: GainsRecord, most: int) -> Blocks:
    table = result.losses.head(most)
    if table.empty:
        return
    further = {
        "Tax saved": _sums(-table["tax"]) if result.terms.has_rate else [],
        "Washed if sold by": _dates(table["washed_until"]),
    }
    yield Grid.of_columns(_lot_columns(result, table, "Loss worth taking") | {"Basis": []} | further)
    yield LOSS_WORTH


def method_line(result: GainsRecord) -> str:
    terms = result.terms
    how = RULES[terms.tax_rules].title
    if not terms.is_pooled:
        how += f" and the lot method {terms.lot_method}"
    return f"Under {how}. {ESTIMATE}"


def listing(result: GainsRecord, most: int) -> tuple[list[str | Grid], list[str | Grid]]:
    """The last sales, and the first open lots."""
    sales: list[str | Grid] = []
    lots: list[str | Grid] = []
    if len(result.realised):
        sales.append(sales_grid(result, result.realised.tail(most)))
    if len(result.realised) > most:
        sales.append(f"Those are the last {most:,} of {len(result.realised):,}. The CSV output has them all.")
    if len(result.lots):
        lots.append(lots_grid(result, result.lots.head(most)))
    if len(result.lots) > most:
        lots.append(f"Those are the first {most:,} of {len(result.lots):,}. The JSON output has them all.")
    return sales, lots


def gains_summary(result: GainsRecord) -> Blocks:
    yield lead(result)
    years = years_grid(result)
    parts: list[list[str | Grid]] = [[years] if years else [], *listing(result, _MOST_ROWS)]
    parts += [list(soon_blocks(result, _MOST_ROWS)), list(loss_blocks(result, _MOST_ROWS))]
    for part in parts:
        if part:
            yield from ("", *part)
    yield from ("", method_line(result))
