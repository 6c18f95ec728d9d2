"""The third judge: a statement's own values against our prices, once both are in one currency."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from portfolio_app.data.exchange_rates import RateSource
from portfolio_app.data.files.names import exchange_of
from portfolio_app.data.files.statements.entry import Entry, Kind, of_kind
from portfolio_app.data.files.statements.reading import Statement
from portfolio_app.data.files.statements.rulings import ruling, which_of
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note, warn
from portfolio_app.support.arguments import check_kind
from portfolio_app.support.arrays import FloatSeries
from portfolio_app.support.text import listed, quoted

# These are gaps between two prices of a share, as the logarithm of their ratio.
# Prices seldom move this far between an export and its use, but a split of 3 for 2 or another security does.
_FAR = math.log(1.4)
_NOTABLE = math.log(1.15)
# A gap this small is a few days' move.
_USUAL = math.log(1.03)
# Gaps that differ by less than this have one cause, such as an exchange rate.
_SAME_GAP = 0.002
# Two prices may move alike by chance, so it takes this many to stop a run.
_FEWEST_IN_COMMON = 3
# A price is in one of two currencies if it lies within this share of the way from the one to the other.
_CLEARLY_NEARER = 1 / 3


@dataclass(frozen=True, eq=False)
class Pricing:
    """`latest` is as `load_prices` gives it, in `currency` if that is known.

    `rate_of` looks up what one of its first currency is worth in its second, and `exchange_rates` does that by
    date. Prices that the user asked for at an
    earlier date are not `current`, and may be far from the file's.
    """

    latest: pd.DataFrame | None = None
    currency: str | None = None
    rate_of: Callable[[str, str], float] | None = None
    current: bool = True
    splits: Mapping[str, FloatSeries] = field(default_factory=dict)
    exchange_rates: RateSource | None = None


def rates_from(texts: Sequence[str] | str) -> dict[str, float]:
    """For `Hints.exchange_rate`, from texts such as "USD=0.92"."""
    check_kind("exchange_rate", texts, str | list | tuple, "['USD=0.92']")
    rates = {}
    for text in [texts] if isinstance(texts, str) else texts:
        match = re.fullmatch(r"\s*([A-Za-z]{3})\s*=\s*(\d{0,9}\.?\d{1,20})\s*", str(text))
        if match is None or not float(match[2]):
            raise InputError(
                f"{option('exchange_rate')} cannot be {quoted(text)}. Write a currency and what one of it is worth in "
                "the account's, as in USD=0.92."
            )
        rates[match[1].upper()] = float(match[2])
    return rates


class Converter:
    """Into the currency of the prices, or else of the account. The user's rates come first, and the provider's last."""

    def __init__(self, statement: Statement, given: Mapping[str, float], pricing: Pricing) -> None:
        self.currency = pricing.currency or statement.currency
        self._statement = statement
        self._rate_of = pricing.rate_of
        self.given = given
        self._rates = {**given, "": 1.0, self.currency: 1.0}
        if given.get(self.currency, 1.0) != 1.0:
            raise InputError(
                f"{option('exchange_rate')} has a rate for {self.currency}, which is the currency of the result. "
                f"Give the rates of the others, or choose another with {option('currency')}."
            )

    def rate(self, code: str) -> float:
        """NaN if nothing gives it."""
        if code not in self._rates:
            rate = math.nan
            if code in self._statement.rates:
                rate = self._statement.rates[code] * self.rate(self._statement.currency)
            elif self._rate_of is not None and self.currency:
                rate = self._rate_of(code, self.currency)
            self._rates[code] = rate
        return self._rates[code]

    def cash(self) -> float:
        entries = [entry for entry in of_kind(self._statement.entries, Kind.CASH) if abs(entry.value) > 0]
        self.require([entry.value_currency for entry in entries], "cash")
        for entry in entries:
            if entry.value_currency not in ("", self.currency):
                rate = self.rate(entry.value_currency)
                note(
                    "cash-converted",
                    f"Counted {entry.value:,.2f} {entry.value_currency} of cash as {entry.value * rate:,.2f} "
                    f"{self.currency}, at {rate:.6g}. It must be exchanged before it is spent in {self.currency}.",
                )
        return sum(entry.value * self.rate(entry.value_currency) for entry in entries)

    def require(self, codes: Sequence[str], what: str, otherwise: str = "") -> None:
        lacking = [code for code in dict.fromkeys(codes) if math.isnan(self.rate(code))]
        if lacking:
            rates = " ".join(option("exchange_rate", f"{code}=RATE") for code in lacking)
            raise InputError(
                f"{self._statement.source} has {what} in {listed(lacking)}, and no rate to {self.currency}. Give "
                f"{rates}, with what one is worth in {self.currency}.{otherwise}"
            )


def own_figures(entries: Sequence[Entry], converter: Converter) -> pd.DataFrame:
    """A row for each position, by asset. `local_price` is in its own `currency`, if that is another one."""
    rows = []
    for entry in entries:
        rate = converter.rate(entry.value_currency) if abs(entry.worth) > 0 else 1.0
        is_converted = entry.rate > 0
        is_foreign = is_converted or entry.currency not in ("", converter.currency)
        local_price = (
            entry.price if entry.value_currency != entry.currency or is_converted else entry.unit_value
        )
        price = entry.price * entry.rate if is_converted else entry.price
        rows.append(
            {
                "shares": entry.shares,
                "value": entry.value * rate,
                "weight": entry.weight,
                "price": price * rate,
                "unit_value": entry.unit_value * rate,
                "local_price": local_price if is_foreign else math.nan,
                "currency": (entry.currency or "another currency") if is_foreign else "",
                "trusted": entry.ruled,
            }
        )
    names = ["shares", "value", "weight", "price", "unit_value", "local_price"]
    table = pd.DataFrame(rows, [entry.asset for entry in entries], [*names, "currency", "trusted"])
    return table.astype({**dict.fromkeys(names, float), "trusted": bool})


def last_prices(
    held: pd.DataFrame,
    statement: Statement,
    converter: Converter,
    pricing: Pricing,
    has_cash: bool,
    has_others: bool,
) -> FloatSeries:
    """For each row of `held`, our price in the converter's currency, or NaN. It refuses those that cannot be right.

    `has_others` tells that further assets are to be priced, for which the statement gives nothing to judge by.
    """
    if converter.currency == "GBP":
        held = _in_pounds(held, statement.source, has_others)
    ours = held["last_price"]
    foreign = held[held["currency"] != ""]
    unconverted = foreign[foreign["unit_value"].isna() & foreign["local_price"].notna()]
    converter.require(unconverted["currency"][ours[unconverted.index].isna()].tolist(), "positions")
    can_compare = pricing.current
    if not pricing.currency:
        ours = ours.copy()
        can_compare &= unconverted.empty  # without rates, even the account's currency is a guess
        if not statement.currency and statement.is_file:
            _warn_of_exchanges(held.index, statement.source)
        _check_unconverted(unconverted, converter, statement.source)
        for asset in foreign.index.difference(unconverted.index):
            ours[asset] = _in_account_currency(str(asset), foreign.loc[[asset]], converter, statement.source)
    _compare(held[~held["trusted"]].assign(last_price=ours), statement, can_compare, has_cash)
    return ours


def _gaps(first: FloatSeries, second: FloatSeries) -> FloatSeries:
    """NaN where either is no price."""
    return pd.Series(np.log(first.where(first > 0) / second.where(second > 0)), first.index)


def _in_pounds(held: pd.DataFrame, source: str, has_others: bool) -> pd.DataFrame:
    in_pence = (_gaps(held["last_price"], held["unit_value"]) - math.log(100)).abs() < _FAR
    if not in_pence.any():
        return held
    finding = f"The prices of {listed(held.index[in_pence])} are in pence, as {source} shows."
    if has_others:
        raise InputError(
            f"{finding} Those of what is not held may be too. Give {option('prices')} in pounds."
        )
    warn("prices-converted", f"{finding} They were divided by 100.")
    return held.assign(last_price=held["last_price"].mask(in_pence, held["last_price"] / 100))


def _warn_of_exchanges(assets: "pd.Index[str]", source: str) -> None:
    exchanges = {exchange_of(asset): asset for asset in assets}
    if len(exchanges) > 1:
        warn(
            "mixed-currencies",
            f"{listed(exchanges.values(), 3)} are on different exchanges, and {source} names no currency. Their "
            f"prices are taken to be in one. If they are, name it with {option('currency')}.",
        )


def _check_unconverted(held: pd.DataFrame, converter: Converter, source: str) -> None:
    """For positions in another currency with no rate. Our prices must not be in that currency too."""
    are_local = _gaps(held["last_price"], held["local_price"]).abs() < _FAR
    otherwise = f" If the prices are all in one currency already, name it with {option('currency')}."
    converter.require(held["currency"][are_local].tolist(), "positions", otherwise)
    if len(held):
        warn(
            "mixed-currencies",
            f"{source} has {listed(held.index)} in {listed(held['currency'].unique())}, with no rate. The prices are "
            f"taken to be in one currency. If they are not, give {option('exchange_rate')}.",
        )


def _in_account_currency(asset: str, row: pd.DataFrame, converter: Converter, source: str) -> float:
    """A file of prices may be in the asset's own currency or in the account's. The statement has both to judge by."""
    ours, own, local = row[["last_price", "unit_value", "local_price"]].to_numpy(float)[0].tolist()
    code = str(row["currency"].iloc[0])
    if not (ours > 0 and own > 0):
        return float(ours)
    rate = own / local if local > 0 else converter.rate(code)
    reach = _USUAL if math.isnan(rate) else max(_CLEARLY_NEARER * abs(math.log(rate)), _SAME_GAP)
    if abs(math.log(ours / own)) < reach:
        return float(ours)
    if abs(math.log(ours * rate / own)) < reach:
        rate = converter.given.get(code, rate)
        warn(
            "prices-converted",
            f"The price of {asset}, {ours:,.6g}, is in {code}, as {source} shows. It was converted at {rate:.6g}, but "
            f"its returns were not. The prices of what is not held are taken to be in the account's currency.",
        )
        return float(ours * rate)
    if min(abs(math.log(ours / own)), abs(math.log(ours * rate / own))) > _FAR and not math.isnan(rate):
        return float(ours)  # it is near neither, and is refused as any other far price is
    warn(
        "prices-disagree",
        f"The price of {asset}, {ours:,.6g}, may be in {code}, so the {own:,.6g} that {source} gives a share was used. "
        f"If all the prices are in the account's currency, name it with {option('currency')}.",
    )
    return float(own)


def _compare(held: pd.DataFrame, statement: Statement, may_refuse: bool, has_cash: bool) -> None:
    gaps = _gaps(held["last_price"], held["unit_value"])[held["shares"] != 0].dropna()
    if gaps.empty:
        return
    far = gaps.index[gaps.abs() > _FAR]
    is_common = len(gaps) > 1 and gaps.max() - gaps.min() < _SAME_GAP and abs(gaps.mean()) > _USUAL
    # Weights do not change with a factor that all prices share, but beside cash they do.
    stops = gaps.index if is_common and has_cash and len(gaps) >= _FEWEST_IN_COMMON else far
    sizes = (held["shares"] * held["unit_value"]).abs()[gaps.index]
    is_notable = gaps.abs().max() > _NOTABLE or abs(np.average(gaps, weights=sizes)) > _USUAL
    if not is_notable:
        return
    named = stops if len(stops) else gaps.abs().nlargest(4).index
    pairs = (
        f"{name} ({held['unit_value'][name]:,.6g} against {held['last_price'][name]:,.6g})" for name in named
    )
    message = f"The value of a share in {statement.source} is not its last price, for {listed(pairs)}."
    if is_common:
        message += f" All differ by a factor of {math.exp(gaps.mean()):.4g}, as in another currency."
    if not (may_refuse and len(stops)):
        warn("prices-disagree", f"{message} Look for an old export, a split, or another currency or unit.")
        return
    entries = [entry for entry in of_kind(statement.entries, Kind.POSITION) if entry.asset in stops]
    which = which_of(entries, statement.entries)
    raise InputError(
        f"{message} After a split, export it again. For another security, give {option('symbol', 'NAME=TICKER')}. For "
        f"prices in another currency, name it with {option('currency')}. If the shares and the last prices are right, "
        f"give {ruling(which, 'shares')}.",
        setting="holdings",
    )
