"""Checks one asset's adjusted closes against its closes, payouts and splits.

Either side may be the wrong one, so the day's own move decides. After a payout d the price should fall by d, and the
return close / (previous close - d) should look like that of any other day. Of two sizes for a payout, the evidence
for the first is the log-likelihood ratio (z2^2 - z1^2) / 2, where z is that log return over a usual day's.
"""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portfolio_app.messages import option
from portfolio_app.notes import warn
from portfolio_app.support.arrays import FloatSeries, Mask, Vector
from portfolio_app.support.text import listed

# Evidence of this size is clear: odds of 20 to 1.
_CLEAR = 3.0
# The next two are gaps between the adjusted return and that of close plus payout. On a day with a payout, a gap counts
# from the first. On other days it counts from the second, since adjusted closes may be rounded to cents.
_GAP_ON_PAYDAY = 0.002
_GAP_ON_OTHER_DAYS = 0.02
# An adjustment that is this much smaller than its payout is missing, or in pounds where pence were due.
_ALL_BUT_MISSING = 0.05
# A payout or a split shows in the price if it is at least this many usual moves, and this share of the price.
_VISIBLE_MOVES = 5.0
_VISIBLE_SHARE = 0.05
# The price bears such an event out if it moves by at least this share of it, and matches it if within this share.
_BORNE_OUT = 0.25
# A payout of this share of the price, with no fall in the days round it, was given in pence for a price in pounds.
_HUGE_PAYOUT = 0.2
_PENCE = 100.0
_DAYS_ROUND = 5
# The usual move is the deviation of normal moves with the same median size. A fund that barely moves gets the least.
_DEVIATIONS_PER_MEDIAN = 1.4826
_LEAST_USUAL_MOVE = 0.002


@dataclass(frozen=True)
class Check:
    """Whose prices are checked, the days that notes may speak of, and whether a clear fault is mended."""

    symbol: str
    start: dt.date | None
    end: dt.date | None
    mend: bool

    def report(self, finding: str, errors: FloatSeries, mended: bool) -> None:
        """`errors` has, for each day in question, the adjusted return less the one that the evidence gives."""
        errors = errors.loc[self.start and pd.Timestamp(self.start) : self.end and pd.Timestamp(self.end)]
        if errors.empty:
            return
        largest_first = errors.sort_values(key=abs, ascending=False)
        days = [f"{day:%Y-%m-%d} ({100 * error:+.1f} points)" for day, error in largest_first.items()]
        text = f"{self.symbol}: {finding}, on {listed(days, 6)}."
        if mended:
            warn("adjusted-close-mended", f"{text} That was mended; {option('keep_jumps', True)} leaves it.")
        else:
            warn("adjusted-close-doubtful", f"{text} It was kept as it is. Check those days' returns.")


def events_table(
    dividend: FloatSeries | None = None, gain: FloatSeries | None = None, split: FloatSeries | None = None
) -> pd.DataFrame:
    """A row for each day with an event, as `checked` takes them. A split of 0 or 1 is none."""
    given = {"dividend": dividend, "gain": gain, "split": split}
    columns = {name: column.astype(float) for name, column in given.items() if column is not None}
    table = pd.DataFrame(columns).reindex(columns=list(given)).astype(float)
    table = table.set_axis(pd.DatetimeIndex(table.index, name="date").as_unit("s"))
    table["split"] = table["split"].mask(table["split"] == 1)
    table = table.where((table > 0) & np.isfinite(table)).dropna(how="all")
    return table.groupby(level=0).max()


def splits_in(events: pd.DataFrame) -> FloatSeries:
    return events["split"].dropna()


def payouts_in(table: pd.DataFrame) -> FloatSeries:
    """From a table that `checked` gave."""
    return table["payout"][table["payout"] > 0]


def later_splits(splits: FloatSeries, dates: pd.DatetimeIndex) -> Vector:
    """For each date, how many of today's shares one share of that day has become."""
    factors = np.ones(len(dates))
    splits = splits[(splits > 0) & (splits != 1)]
    for day, ratio in zip(splits.index, splits, strict=True):
        factors[dates < day] *= ratio
    return factors


def checked(bars: pd.DataFrame, events: pd.DataFrame | None, check: Check) -> pd.DataFrame:
    """The "adjusted" close, and the "close" and "payout" as they were traded and paid, for each of the daily bars.

    `bars` has "adjusted" and "close". `events` has a "dividend" and a capital "gain" per share on their ex-dates, and
    a "split" as new shares for one old. Closes and payouts come restated for the splits after them. Without `events`
    nothing is mended, and the closes stay restated.
    """
    dates = pd.DatetimeIndex(bars.index)
    prices = _Prices(dates, bars["close"].to_numpy(copy=True), bars["adjusted"].to_numpy(copy=True), check)
    if events is None:
        payouts = _without_impossible(prices, prices.implied_payouts(), may_mend=False)
        return pd.DataFrame({"adjusted": prices.adjusted, "close": prices.close, "payout": np.nan}, dates)
    dividends = _on_bars(events["dividend"], dates)
    gains = _on_bars(events["gain"], dates)
    splits = splits_in(events)
    for day, ratio in zip(dates.searchsorted(splits.index), splits, strict=True):
        restating = _apply_split(prices, int(day), ratio)
        dividends *= restating
        gains *= restating
    payouts = _listed_payouts(prices, dividends, gains)
    payouts = _settle_disputes(prices, payouts)
    payouts = _without_impossible(prices, payouts, may_mend=check.mend)
    as_traded = later_splits(splits, dates)
    columns = {"adjusted": prices.adjusted, "close": prices.close * as_traded, "payout": payouts * as_traded}
    return pd.DataFrame(columns, dates)


class _Prices:
    """One asset's closes and adjusted closes, which the steps mend in place. Every array has an entry for each day."""

    def __init__(self, dates: pd.DatetimeIndex, close: Vector, adjusted: Vector, check: Check) -> None:
        self.dates = dates
        self.close = close
        self.adjusted = adjusted
        self.check = check
        sizes = np.abs(np.diff(np.log(close)))
        typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
        self.usual_move = max(_DEVIATIONS_PER_MEDIAN * typical, _LEAST_USUAL_MOVE)
        self.least_visible = max(_VISIBLE_MOVES * self.usual_move, _VISIBLE_SHARE)

    def implied_payouts(self) -> Vector:
        """Those that the adjusted closes count."""
        return _previous(self.close) - self.close / _growth(self.adjusted)

    def growth_with(self, payouts: Vector) -> Vector:
        """One plus each day's return, had those been paid. It is NaN for a payout of the whole price or more."""
        left = _previous(self.close) - payouts
        return self.close / np.where(left > 0, left, np.nan)

    def evidence(self, payouts: Vector, against: Vector) -> Vector:
        """For each day, how strongly its move speaks for the first payout against the second."""
        ours = np.log(self.growth_with(payouts)) / self.usual_move
        theirs = np.log(self.growth_with(against)) / self.usual_move
        return np.asarray(np.nan_to_num((theirs**2 - ours**2) / 2, nan=-np.inf), dtype=np.float64)

    def correct(self, days: Mask, growth: Vector, finding: str, mend: bool) -> None:
        """Reports that those days should have had that `growth`, and with `mend` gives it to them."""
        if not days.any():
            return
        before = _growth(self.adjusted)
        self.check.report(finding, pd.Series(before - growth, self.dates)[days], mend)
        if mend:
            for day in np.flatnonzero(days).tolist():
                self.adjusted[:day] *= before[day] / growth[day]


def _previous(prices: Vector) -> Vector:
    return np.append(prices[0], prices[:-1])


def _growth(prices: Vector) -> Vector:
    return prices / _previous(prices)


def _on_bars(amounts: FloatSeries, dates: pd.DatetimeIndex) -> Vector:
    """Each amount on the first bar from its day on. The first bar has no return to check one against."""
    amounts = amounts[(amounts > 0) & (amounts.index > dates[0]) & (amounts.index <= dates[-1])]
    return np.bincount(dates.searchsorted(amounts.index), amounts, len(dates)).astype(np.float64)


def _apply_split(prices: _Prices, day: int, ratio: float) -> Vector:
    """Restates the prices before a split, if they jump by its ratio. Returns the factors that the closes got."""
    restating = np.ones(len(prices.dates))
    size = np.log(ratio)
    if not 0 < day < len(restating) or abs(size) < prices.least_visible:
        return restating
    # As a share of the split: 0 if it is applied, and 1 if it is not.
    close_jump = -np.log(_growth(prices.close)[day]) / size
    adjusted_jump = -np.log(_growth(prices.adjusted)[day]) / size
    if abs(close_jump - 1) < _BORNE_OUT:
        restating[:day] = 1 / ratio
    that_day = np.arange(len(restating)) == day
    if abs(adjusted_jump - 1) < _BORNE_OUT:
        finding = f"the adjusted close leaves out a split of {ratio:g} for 1"
        prices.correct(that_day, _growth(prices.adjusted) * ratio, finding, prices.check.mend)
        if not prices.check.mend:  # it has been reported, and must not pass for a payout too
            return np.ones(len(restating))
    elif abs(adjusted_jump) > 1 - _BORNE_OUT:
        finding = f"the adjusted close jumps at a split of {ratio:g} for 1"
        prices.correct(that_day, np.ones(len(restating)), finding, mend=False)
    prices.close *= restating
    return restating


def _listed_payouts(prices: _Prices, dividends: Vector, gains: Vector) -> Vector:
    """Dividends plus capital gains. Some funds' dividends have the gains in them already, and are then the whole."""
    both = dividends + gains
    may_include = (gains > 0) & (dividends >= gains)
    implied = prices.implied_payouts()
    counted_once = may_include & (np.abs(implied - dividends) < np.abs(implied - both))
    counted_twice = may_include & ~counted_once
    if prices.evidence(dividends, against=both)[counted_twice].sum() < _CLEAR:
        return np.where(counted_once, dividends, both)
    finding = "the adjusted close counts a capital gain twice"
    prices.correct(counted_twice, prices.growth_with(dividends), finding, prices.check.mend)
    if not prices.check.mend:
        return np.where(counted_once, dividends, both)
    return np.where(may_include, dividends, both)


def _settle_disputes(prices: _Prices, payouts: Vector) -> Vector:
    """The payouts, after each day on which the adjusted close counts another has been judged."""
    implied = prices.implied_payouts()
    growth = _growth(prices.adjusted)
    # Yahoo takes a payout from the day before, and others add it to the day's close. Both are right.
    with_payout_added = (prices.close + payouts) / _previous(prices.close)
    gaps = np.fmin(np.abs(growth - prices.growth_with(payouts)), np.abs(growth - with_payout_added))
    disputed = gaps > np.where(payouts > 0, _GAP_ON_PAYDAY, _GAP_ON_OTHER_DAYS)
    evidence = prices.evidence(payouts, against=implied)
    wrong = disputed & (evidence >= _CLEAR)
    # One small payout is lost in a day's noise, but a fault that repeats is not.
    missing = disputed & (np.abs(implied) < _ALL_BUT_MISSING * payouts) & (evidence > -_CLEAR)
    if evidence[missing].sum() >= _CLEAR:
        wrong |= missing
    finding = "the adjusted close does not count what was paid"
    prices.correct(wrong, prices.growth_with(payouts), finding, prices.check.mend)
    # Where the price falls by a payout that is not listed, the adjusted close is right, and nothing is in doubt.
    unlisted = disputed & (payouts == 0) & (implied > 0) & (evidence <= -_CLEAR)
    finding = "the adjusted close differs from the close plus the listed payout, and the price does not bear that out"
    prices.correct(disputed & ~wrong & ~unlisted, with_payout_added, finding, mend=False)
    return np.where(disputed & (evidence <= -_CLEAR), np.maximum(implied, 0.0), payouts)


def _without_impossible(prices: _Prices, payouts: Vector, may_mend: bool) -> Vector:
    """Judges the large payouts that the adjusted close counts, but by which the price does not fall."""
    shares = np.minimum(payouts, prices.implied_payouts()) / _previous(prices.close)
    falls = 1 - _growth(prices.close)
    doubtful = (shares > prices.least_visible) & (falls < _BORNE_OUT * shares)
    if not doubtful.any():
        return payouts
    # If the price falls a few days away, it is the date that is wrong.
    falls_nearby = pd.Series(falls).rolling(2 * _DAYS_ROUND + 1, min_periods=1, center=True).max().to_numpy()
    in_pence = doubtful & (shares > _HUGE_PAYOUT) & (falls_nearby < _BORNE_OUT * shares) & may_mend
    payouts = np.where(in_pence, payouts / _PENCE, payouts)
    finding = "the adjusted close counts a payout 100 times"
    prices.correct(in_pence, prices.growth_with(payouts), finding, mend=True)
    finding = "the adjusted close counts a large payout by which the price did not fall"
    prices.correct(doubtful & ~in_pence, _growth(prices.close), finding, mend=False)
    return payouts
