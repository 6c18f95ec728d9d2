"""The currency of each row's price and value, that of the account, and the rates that the file itself shows."""

import itertools
import math
import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from portfolio_app.data.files.columns import Columns, sampled_places
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.tables import headings
from portfolio_app.data.files.tables.headings import ASSETS, PENCE, ROWS, currency_in, fold, is_currency
from portfolio_app.data.files.tables.sections import ListSection
from portfolio_app.data.files.tables.table import Table, text_of
from portfolio_app.messages import option

# Stands for the account's currency until that is known.
BASE = "base"
# The reason of cash that is in doubt until a total shows how it counts.
MAY_BE_FOREIGN = "it may be in its own currency, or in the account's as the positions are"
_SAME_RATE = 1e-3
# A longer table is no summary of the account.
_MOST_SUMMARY_ROWS = 50


def read(table: Table, columns: Columns, entries: Sequence[Entry]) -> None:
    """Sets `currency` and `value_currency` in the `entries`, which are the table's rows, as far as each row tells."""
    of_rows = column_of(table)
    of_values = _own_column(table, columns.value)
    of_prices = _own_column(table, columns.price)
    value_heading = "" if columns.value is None else table.heading(columns.value)
    headed = currency_in(value_heading) or (BASE if "base" in fold(value_heading) else "")
    # With no price to show otherwise, a heading such as "Cost (SEK)" speaks for the values too.
    if not headed and columns.price is None and of_values is None:
        headed = _in_other_headings(table)
    price_heading = "" if columns.price is None else table.heading(columns.price)

    def code_at(place: int | None, row: int) -> str:
        return "" if place is None else currency_in(text_of(table.columns[place][row]))

    for row, entry in enumerate(entries):
        in_label = currency_in(entry.label) if entry.kind is Kind.CASH else ""
        of_price = code_at(columns.price, row) or code_at(of_prices, row) or currency_in(price_heading)
        entry.currency = in_label or of_price or code_at(of_rows, row)
        entry.value_currency = code_at(columns.value, row) or code_at(of_values, row) or headed
        if entry.kind is Kind.TOTAL:
            entry.value_currency = currency_in(entry.label) or entry.value_currency


def in_pounds(entries: Sequence[Entry]) -> None:
    """Restates pence. Beside a price in pence, the value is in pence too if it is shares times that price."""
    for entry in entries:
        value_is_pence = entry.value_currency == PENCE
        if entry.currency == PENCE:
            # It is nearer to the product in pence than to that in pounds, or there is no product to tell by.
            value_is_pence |= not entry.value_currency and not entry.unit_value < entry.price / 10
            entry.currency = "GBP"
            entry.price /= 100
        if value_is_pence:
            entry.value_currency = "GBP"
            entry.value /= 100
        if value_is_pence and entry.cost_currency in ("", PENCE):
            entry.cost /= 100
        if entry.cost_currency == PENCE:
            entry.cost_currency = "GBP"


def column_of(table: Table) -> int | None:
    """The column with each row's currency: by its heading, or as the first that holds nothing but codes."""
    headed = table.find(ASSETS["currency"])
    if headed is not None:
        return headed
    for place in sampled_places(table):
        texts = set(map(text_of, table.columns[place])) - {""}
        if (
            texts
            and all(map(is_currency, texts))
            and not headings.is_among(table.heading(place), headings.ASSET)
        ):
            return place
    return None


def _own_column(table: Table, place: int | None) -> int | None:
    if place is None:
        return None
    return table.find(headings.of_currency(table.heading(place), ASSETS["currency"]))


def _in_other_headings(table: Table) -> str:
    codes = {currency_in(table.heading(place)) for place in sampled_places(table)} - {""}
    return codes.pop() if len(codes) == 1 else ""


def stated_base(sections: Sequence[ListSection]) -> str:
    """The code after a label such as "Base currency", outside the tables."""
    for section in sections:
        rows = [row.cells for row in section.loose]
        if len(section.table.lines) <= _MOST_SUMMARY_ROWS:
            rows += zip(*section.table.columns, strict=True)
        for cells in rows:
            texts = [text_of(cell) for cell in cells]
            for label, code in itertools.pairwise(texts):
                if is_currency(code) and fold(label) in ROWS["base_currency"]:
                    return code
    return ""


def settle_base(entries: Sequence[Entry], stated: str) -> str:
    """The account's currency, or "". It then stands in each entry whose value was only known to be in it."""
    held = [entry for entry in entries if entry.in_totals]
    converted = [entry for entry in held if entry.value_currency == BASE and entry.rate > 0]
    # Where some prices were converted, the others are in the account's currency already.
    plain = [entry for entry in held if entry.value_currency not in ("", BASE)]
    counts = Counter(entry.value_currency for entry in plain)
    of_cash = {entry.value_currency for entry in of_kind(plain, Kind.CASH) if entry.value}
    base = stated or next((restated_in for _, restated_in, _ in _restated_totals(entries)), "")
    if not base and len(of_cash) == 1 and not converted:
        base = of_cash.pop()
    if not base and counts:
        base = counts.most_common(1)[0][0]
    for entry in entries:
        if entry.value_currency == BASE or (entry.value_currency == "" and entry.kind is not Kind.TOTAL):
            entry.value_currency = base
        entry.cost_currency = entry.cost_currency or entry.value_currency
        if not entry.currency and math.isnan(entry.rate):
            entry.currency = entry.value_currency
    return base


def doubt_foreign_cash(entries: Sequence[Entry], base: str, given: Mapping[str, float]) -> None:
    """Where only the numbers show that positions were converted, cash in another currency may or may not be."""
    for entry in of_kind(entries, Kind.CASH):
        if entry.may_be_converted and entry.currency not in ("", base):
            if entry.currency in given and not entry.ruled:
                entry.value_currency = entry.currency
            else:
                advice = f"{option('exchange_rate', f'{entry.currency}=RATE')} if it is in {entry.currency}"
                entry.doubt(MAY_BE_FOREIGN, "cash", advice=advice)


def rates_in(entries: Sequence[Entry], base: str) -> dict[str, float]:
    """What one of each other currency is worth in `base`, where rows or totals show it."""
    seen: dict[str, list[float]] = {}
    for entry in entries:
        if entry.rate > 0 and entry.currency not in ("", base) and entry.value_currency == base:
            seen.setdefault(entry.currency, []).append(entry.rate)
    for code, restated_in, rate in _restated_totals(entries):
        if restated_in == base:
            seen.setdefault(code, []).append(rate)
    return {code: statistics.median(rates) for code, rates in seen.items()}


def _restated_totals(entries: Sequence[Entry]) -> Iterator[tuple[str, str, float]]:
    """Where a total follows one of rows in another currency: those two currencies, and the rate between them.

    The second could also be a total of more rows. So the rate must hold for the costs too, or there must be no more.
    """
    codes_so_far: set[str] = set()
    code = ""
    for first, second in itertools.pairwise(entries):
        if first.in_totals:
            code = first.value_currency
            codes_so_far.add(code)
        are_totals = first.kind is second.kind is Kind.TOTAL and first.value * second.value > 0
        if (
            not are_totals
            or first.value_currency not in ("", code)
            or second.value_currency in ("", BASE, code)
        ):
            continue
        rate = second.value / first.value
        holds_for_costs = math.isclose(first.cost * rate, second.cost, rel_tol=_SAME_RATE)
        if code and (holds_for_costs or codes_so_far == {code}):
            yield code, second.value_currency, rate


def in_base(entry: Entry, base: str, rates: Mapping[str, float]) -> float:
    """Its worth, or NaN if the rate is not known."""
    if entry.value_currency == base or not entry.worth:
        return entry.worth
    return entry.worth * rates.get(entry.value_currency, math.nan)
