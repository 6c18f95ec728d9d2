"""Random histories against models that follow each law to the letter, one share at a time and with hindsight."""

import datetime as dt
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

from portfolio_app import gains
from portfolio_app.accounts.tax.book import Book, Trade
from portfolio_app.accounts.tax.lots import Event, Kind
from portfolio_app.accounts.tax.terms import TaxTerms

THIRTY = dt.timedelta(days=30)


class Row(NamedTuple):
    day: dt.date
    account: str
    asset: str
    shares: int
    price: float


def history(seed, assets="A", accounts=("one", "two", "ira"), same_day=False):
    rng = np.random.default_rng(seed)
    day = dt.date(2020, 1, 1)
    held = Counter()
    rows = [Row(day - dt.timedelta(days=400), "ira", "Z", 1, 1.0)]
    for _ in range(40):
        day += dt.timedelta(days=int(rng.choice([0 if same_day else 1, 1, 5, 14, 15, 30, 31, 200])))
        key = str(rng.choice(accounts)), str(rng.choice(list(assets)))
        shares = int(rng.integers(1, 9))
        if held[key] and rng.random() < 0.5:
            shares = -min(shares, held[key])
        held[key] += shares
        rows.append(Row(day, *key, shares, round(float(rng.uniform(50, 150)), 2)))
    return rows


def ours(write, rows, **settings):
    lines = [
        f"{row.day},{row.account},{'buy' if row.shares > 0 else 'sell'},{row.asset},{abs(row.shares)},{row.price}"
        for row in rows
    ]
    path = write("ledger.csv", "\n".join(["date,account,type,asset,shares,price", *lines]))
    return gains(path, sheltered=["ira"], **settings)


def by_day(result):
    return {day.date(): gain for day, gain in result.realised.groupby("sold")["gain"].sum().items()}


@dataclass(eq=False)
class Share:
    row: Row
    basis: float
    since: dt.date
    is_sold: bool = False
    has_replaced: bool = False


@pytest.mark.parametrize("seed", range(25))
def test_us(write, seed):
    rows = history(seed, "AB")
    shares = [Share(row, row.price, row.day) for row in rows[1:] for _ in range(row.shares)]
    expected = defaultdict(float)
    long_term = 0.0
    for row in (row for row in rows if row.shares < 0):
        sold = [each for each in shares if each.row[1:3] == row[1:3] and not each.is_sold][: -row.shares]
        for share in sold:
            share.is_sold = True
        for share in sold if row.account != "ira" else ():
            gain = row.price - share.basis
            near = [
                other
                for other in shares
                if abs(other.row.day - row.day) <= THIRTY
                and not (other.is_sold or other.has_replaced or other.row is share.row)
            ]
            if gain < 0 and near:
                near[0].has_replaced = True
                if near[0].row.account != "ira":
                    near[0].basis -= gain
                    near[0].since -= row.day - share.since
                gain = 0.0
            expected[row.day] += gain
            start = (share.since.year + 1, share.since.month, share.since.day)
            long_term += gain * ((row.day.year, row.day.month, row.day.day) > start)
    result = ours(write, rows, tax_rules="us", identical=["A B"])
    assert by_day(result) == pytest.approx(expected, abs=1e-8)
    assert result.years["long"].sum() == pytest.approx(long_term, abs=1e-8)
    assert result.lots["basis"].sum() - 1 == pytest.approx(
        sum(each.basis for each in shares if not each.is_sold)
    )


@pytest.mark.parametrize("seed", range(25))
def test_uk(write, seed):
    rows = history(seed, same_day=True)
    bought, paid, sold, gain = (Counter() for _ in range(4))
    for row in (row for row in rows if row.account != "ira"):
        count, money = (bought, paid) if row.shares > 0 else (sold, gain)
        count[row.day] += abs(row.shares)
        money[row.day] += abs(row.shares) * row.price
    price = {day: paid[day] / bought[day] for day in bought}
    pairs = [(day, day) for day in sold if day in bought]
    pairs += [(day, later) for day in sorted(sold) for later in sorted(bought) if day < later <= day + THIRTY]
    for day, later in pairs:
        count = min(sold[day], bought[later])
        sold[day] -= count
        bought[later] -= count
        gain[day] -= count * price[later]
    pool = cost = 0
    for day in sorted({*bought, *sold}):
        pool += bought[day]
        cost += bought[day] * price.get(day, 0)
        if sold[day]:
            gain[day] -= cost * sold[day] / pool
            cost *= 1 - sold[day] / pool
            pool -= sold[day]
    result = ours(write, rows, tax_rules="uk")
    assert by_day(result) == pytest.approx(dict(gain), abs=1e-8)
    assert result.taxable_lots["basis"].sum() == pytest.approx(cost, abs=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_canada(write, seed):
    rows = history(seed, accounts=("one", "two"))
    pool = cost = 0
    expected = {}
    for row in rows[1:]:
        if row.shares > 0:
            cost += row.shares * row.price
        else:
            gain = -row.shares * (row.price - cost / pool)
            cost *= 1 + row.shares / pool
            bought = sum(max(other.shares, 0) for other in rows[1:] if abs(other.day - row.day) <= THIRTY)
            held = sum(other.shares for other in rows[1:] if other.day <= row.day + THIRTY)
            denied = max(-gain, 0) * min(-row.shares, bought, held) / -row.shares
            cost += denied
            expected[row.day] = gain + denied
        pool += row.shares
    result = ours(write, rows, tax_rules="ca")
    assert by_day(result) == pytest.approx(expected, abs=1e-8)
    assert result.taxable_lots["basis"].sum() == pytest.approx(cost, abs=1e-8)


def events_of(rows):
    return [
        Event(
            row.day,
            Kind.BUY if row.shares > 0 else Kind.SELL,
            *row[1:3],
            abs(row.shares),
            abs(row.shares) * row.price,
        )
        for row in rows
    ]


@pytest.mark.parametrize("rules", ["plain", "us", "uk", "ca"])
@pytest.mark.parametrize("seed", range(12))
def test_a_book_kept_day_by_day_is_the_same_and_never_promises_more_than_a_sale_gives(rules, seed):
    events = events_of(history(seed))
    terms = TaxTerms(tax_rules=rules)
    whole = Book(terms, ["ira"])
    whole.record(events)
    book = Book(terms, ["ira"])
    for event in events:
        book.record([event])
        day = event.date + dt.timedelta(days=1)
        shares = promised = 0.0
        for piece in book.now.slices("A", ["one"], 90.0, day):
            shares += piece.shares
            promised += piece.shares * piece.gain
            sales = book.trial([Trade("A", -shares, 90.0 * shares)], ["one"], day).sales
            realised = sum(sale.gain for sale in sales)
            if rules != "ca":  # there, a sale can also change how much of an earlier loss is denied
                assert realised <= promised + 1e-8
            if rules in ("plain", "uk"):
                assert realised == pytest.approx(promised)
    assert [sale.gain for sale in book.sales] == pytest.approx([sale.gain for sale in whole.sales])
