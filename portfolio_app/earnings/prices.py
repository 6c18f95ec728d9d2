"""A price for every asset on every day, as it was traded. The history's own trades and splits are the check on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portfolio_app.data.frequency import LONG_WEEKEND
from portfolio_app.data.returns import to_vector
from portfolio_app.data.transactions.history import SPLIT_DAYS
from portfolio_app.data.transactions.transaction import TRADES, Transaction, Type
from portfolio_app.earnings.entries import NO_ASSET, Entries
from portfolio_app.earnings.quotes import Quotes, on_days
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note, warn
from portfolio_app.support.arrays import FloatSeries, Indices, Mask, Matrix, Vector
from portfolio_app.support.text import listed

# These are gaps between a trade's price and the closes round it, as the logarithm of their ratio.
# One trade that is this far off stops the run. So do most of an asset's trades that are off by the second, one way.
_FAR = math.log(1.3)
_OFF = math.log(1.05)
# A gap also needs to be this many of the asset's usual daily moves.
_USUAL_MOVES = 4.0
_DEVIATIONS_PER_MEDIAN = 1.4826
# All trades together lean one way if their mean gap is over this, and over this many of its standard errors.
_LEANING = 0.01
_STANDARD_ERRORS = 4.0
_FEWEST_LEANING = 5
# A split below this size is lost in a day's move, so the closes cannot show whether they have it.
_VISIBLE_SPLIT = math.log(1.15)
# A move looks like a split if it is within this of a whole ratio, from 2 to 100.
_LIKE_A_SPLIT = 0.04
_LARGEST_SPLIT = 100
_MOST_NAMED = 5


@dataclass(eq=False)
class Prices:
    """A row for each day. `closes` has a column for each asset, in the currency whose place `currency` gives.

    `rates` has one for each currency, with its worth in the base. `is_carried` marks closes that are no quotes.
    """

    closes: Matrix
    currency: Indices
    rates: Matrix
    is_carried: Mask


class PriceBuilder:
    """Its steps mend `closes` and the days of the `entries` in place."""

    def __init__(
        self,
        quotes: Quotes,
        entries: Entries,
        rows: Sequence[Transaction],
        calendar: pd.DatetimeIndex,
        assets: list[str],
        codes: list[str],
    ) -> None:
        self.quotes = quotes
        self.entries = entries
        self.rows = rows
        self.calendar = calendar
        self.assets = assets
        self.codes = codes
        self._rates: dict[int, Vector] = {}
        assert quotes.market.closes is not None
        self.closes = _on_calendar(quotes.market.closes.reindex(columns=assets), calendar)
        # For each day, how many shares one of the first day has become.
        self.growth = np.ones(self.closes.shape)
        self.currency = np.full(len(assets), codes.index(quotes.base))
        order = np.argsort(entries.asset, kind="stable")
        bounds = np.searchsorted(entries.asset[order], np.arange(NO_ASSET, len(assets)), side="right")
        self.places_of = [order[first:last] for first, last in zip(bounds, bounds[1:], strict=False)]
        self.is_trade = entries.are(*TRADES) & (entries.shares != 0) & (entries.gross != 0)
        self.is_split = entries.are(Type.SPLIT)

    def rates(self, currency: int) -> Vector:
        if currency not in self._rates:
            code = self.codes[currency]
            rates: Vector = np.ones(len(self.calendar))
            if code not in ("", self.quotes.base):
                known = self.quotes.rates(code)
                rates = to_vector(on_days(known, self.calendar))
                first_use = self.calendar[
                    self.entries.day[self.entries.currency == currency].min(initial=len(rates) - 1)
                ]
                if (known.index[0] - first_use).days > LONG_WEEKEND:
                    self.quotes.doubts.append(f"The rates of {code} start only on {known.index[0]:%Y-%m-%d}.")
            self._rates[currency] = rates
        return self._rates[currency]

    def build(self) -> Prices:
        entries = self.entries
        rate_of_row = np.ones(len(entries.day))
        for currency in np.unique(entries.currency).tolist():
            rows = entries.currency == currency
            rate_of_row[rows] = self.rates(currency)[entries.day[rows]]
        with np.errstate(all="ignore"):
            # What a share was traded or moved at, in the base currency.
            self.paid = (
                np.where(self.is_trade, np.abs(entries.gross / entries.shares), entries.price) * rate_of_row
            )
        self.paid[~self.is_trade & (entries.price_currency != entries.currency)] = np.nan
        findings = []
        all_gaps = []
        is_carried = np.zeros(self.closes.shape, dtype=bool)
        for asset, places in enumerate(self.places_of):
            self._follow_splits(asset, places)
            trades = places[self.is_trade[places]]
            self._settle_currency(asset, trades)
            finding, gaps = self._check_trades(asset, trades)
            findings += finding
            all_gaps.append(gaps)
            self._doubt_jumps(asset, places)
            is_carried[:, asset] = self._fill(asset, places)
        self._tell(findings, np.concatenate([[], *all_gaps]))
        used = {*self.currency.tolist(), *self._rates}
        rates = np.column_stack(
            [
                self.rates(each) if each in used else np.ones(len(self.calendar))
                for each in range(len(self.codes))
            ]
        )
        return Prices(self.closes, self.currency, rates, is_carried)

    def _follow_splits(self, asset: int, places: Indices) -> None:
        """Moves each split to the day on which the closes have it. If they were restated for it, that is undone."""
        entries = self.entries
        splits = places[self.is_split[places]]
        while len(splits):
            day = int(entries.day[splits[0]])
            # Several accounts may book one split on different days.
            is_same = (self.calendar[entries.day[splits]] - self.calendar[day]).days <= SPLIT_DAYS
            is_same &= (entries.day[splits] == day) | (entries.account[splits] != entries.account[splits[0]])
            same, splits = splits[is_same], splits[~is_same]
            own = places[entries.account[places] == entries.account[same[0]]]
            before = entries.shares[own[entries.day[own] < day]].sum()
            ratio = float(entries.ratio[same[0]])
            if math.isnan(ratio) and before > 0:
                ratio = 1 + entries.shares[np.intersect1d(same, own)].sum() / before
            if ratio > 0:
                day = self._day_of_split(asset, day, ratio)
                entries.day[same] = day
                self.growth[day:, asset] *= ratio

    def _day_of_split(self, asset: int, booked: int, ratio: float) -> int:
        closes = self.closes[:, asset]
        quoted = np.flatnonzero(np.isfinite(closes))
        size = math.log(ratio)
        date = self.calendar[booked]
        # The steps between closes that end near the day, or that span it.
        spans = (quoted[:-1] < booked) & (booked <= quoted[1:])
        near = np.flatnonzero(spans | (np.abs((self.calendar[quoted[1:]] - date).days) <= SPLIT_DAYS))
        if abs(size) < _VISIBLE_SPLIT or not len(near):
            return booked
        misses = np.abs(np.log(closes[quoted[near + 1]] / closes[quoted[near]]) + size)
        step = int(near[misses.argmin()])
        if misses.min() < abs(size) / 2:
            return booked if spans[step] else int(quoted[step + 1])
        name = self.assets[asset]
        if name in self.quotes.market.splits:
            self.quotes.doubts.append(
                f"{name} splits on {date:%Y-%m-%d} in the history, but not in the market's prices."
            )
        elif spans.any():
            closes[:booked] *= ratio
            note(
                "closes-as-traded",
                f"The closes of {name} were restated for its split on {date:%Y-%m-%d}. That was undone.",
            )
        return booked

    def _settle_currency(self, asset: int, trades: Indices) -> None:
        """A download says what an asset trades in. A file's closes are in the currency whose prices they are nearest to."""
        own = self.quotes.market.own_currencies.get(self.assets[asset])
        if own is not None:
            self.currency[asset] = self.codes.index(own)
            self.closes[:, asset] /= self.rates(int(self.currency[asset]))
            return
        if not len(trades):
            return
        entries = self.entries
        days = entries.day[trades]
        first = trades[0]
        # In the order of preference, each currency with the trades' prices in it.
        in_currency = {
            int(entries.currency[first]): self.paid[trades] / self.rates(int(entries.currency[first]))[days]
        }
        if entries.price_currency[first] != entries.currency[first]:
            in_currency = {int(entries.price_currency[first]): entries.price[trades]} | in_currency
        in_currency.setdefault(int(self.currency[asset]), self.paid[trades])
        closes = _filled(self.closes[:, asset], self.growth[:, asset])[days]
        gaps = {currency: _typical(np.log(prices / closes)) for currency, prices in in_currency.items()}
        if not np.isfinite(closes).any():  # it is carried in the currency that was paid
            self.currency[asset] = entries.currency[first]
            return
        in_hundredths = {currency: abs(gap + math.log(100)) for currency, gap in gaps.items()}
        self.currency[asset] = min(
            gaps, key=lambda currency: min(abs(gaps[currency]), in_hundredths[currency])
        )
        is_split_alike = self.is_split[self.places_of[asset]].any()
        if (
            in_hundredths[self.currency[asset]] < _OFF * 2
            and not is_split_alike
            and self.codes[self.currency[asset]] in ("", "GBP", "ZAR", "ILS")
        ):
            self.closes[:, asset] /= 100
            warn(
                "prices-converted",
                f"The closes of {self.assets[asset]} are 100 times its trades' prices, as pence are, and were divided.",
            )

    def _check_trades(self, asset: int, trades: Indices) -> tuple[list[tuple[bool, str]], Vector]:
        """Each finding, with whether it stops the run; and each trade's gap from its day's close.

        A trade may lie anywhere between the close before its day and that after it, and somewhat beyond.
        """
        steady = self.closes[:, asset] * self.growth[:, asset]
        quoted = np.flatnonzero(np.isfinite(steady))
        if not len(quoted):
            return [], np.empty(0)
        trades = trades[(quoted[0] <= self.entries.day[trades]) & (self.entries.day[trades] <= quoted[-1])]
        if not len(trades):
            return [], np.empty(0)
        days = self.entries.day[trades]
        levels = np.log(steady[quoted])
        paid = np.log(
            self.paid[trades] / self.rates(int(self.currency[asset]))[days] * self.growth[days, asset]
        )
        at = np.searchsorted(quoted, days)
        before = levels[np.maximum(at - 1, 0)]
        gaps = paid - np.clip(paid, np.minimum(before, levels[at]), np.maximum(before, levels[at]))
        usual = _USUAL_MOVES * _DEVIATIONS_PER_MEDIAN * _typical(np.abs(np.diff(levels)))
        is_off = np.abs(gaps) > np.fmax(_OFF, usual)
        of_the_day = (paid - levels[at])[quoted[at] == days]
        if not is_off.any():
            return [], of_the_day
        worst = int(np.abs(gaps).argmax())
        one_way = max((is_off & (gaps > 0)).sum(), (is_off & (gaps < 0)).sum())
        stops = abs(gaps[worst]) > _FAR or (one_way > 1 and 2 * one_way > len(trades))
        row = self.rows[self.entries.origin[trades[worst]]]
        price, close = np.exp([paid[worst], levels[at[worst]]]) / self.growth[days[worst], asset]
        return [
            (
                bool(stops),
                f"{row.asset} traded at {price:,.6g} on {row.date}, but closed at {close:,.6g} ({row.place})",
            )
        ], of_the_day

    def _tell(self, findings: list[tuple[bool, str]], gaps: Vector) -> None:
        stopping = [text for stops, text in findings if stops]
        if stopping and not self.quotes.source.keep_jumps:
            raise InputError(
                f"The trades do not fit the prices: {listed(stopping, _MOST_NAMED)}. Give closes as they were traded, "
                "not adjusted ones. For a later split, add a row of the type split with its ratio. For another "
                f"security, give {option('symbol', 'NAME=TICKER')}; for another currency, {option('currency')}. If both "
                f"are right, add {option('keep_jumps', True)}.",
                setting="prices",
            )
        if findings:
            self.quotes.doubts.append(f"{listed((text for _, text in findings), 2)}.")
        elif len(gaps) >= _FEWEST_LEANING and abs(gaps.mean()) > max(
            _LEANING, _STANDARD_ERRORS * gaps.std() / math.sqrt(len(gaps))
        ):
            side = "above" if gaps.mean() > 0 else "below"
            self.quotes.doubts.append(
                f"The trades average {abs(gaps.mean()):.1%} {side} the closes, which may be adjusted ones."
            )

    def _doubt_jumps(self, asset: int, places: Indices) -> None:
        """Where the market's splits are not known, a held asset's close may show one that the history lacks."""
        name = self.assets[asset]
        steady = self.closes[:, asset] * self.growth[:, asset]
        quoted = np.flatnonzero(np.isfinite(steady))
        if name in self.quotes.market.splits or self.quotes.source.keep_jumps or len(quoted) < 2:
            return
        moves = steady[quoted[1:]] / steady[quoted[:-1]]
        ratios = np.maximum(moves, 1 / moves)
        is_whole = (
            (np.abs(ratios / ratios.round() - 1) < _LIKE_A_SPLIT)
            & (ratios > 1.5)
            & (ratios.round() <= _LARGEST_SPLIT)
        )
        for step in np.flatnonzero(is_whole).tolist():
            day = quoted[step + 1]
            is_held = self.entries.shares[places[self.entries.day[places] < day]].sum() > 0
            if is_held and (self.calendar[day] - self.calendar[quoted[step]]).days <= LONG_WEEKEND:
                date = f"{self.calendar[day]:%Y-%m-%d}"
                self.quotes.doubts.append(
                    f"{name} moved {moves[step] - 1:+.0%} on {date}, as by a split that the history lacks."
                )

    def _fill(self, asset: int, places: Indices) -> Mask:
        """Carries each price on, and takes a trade's where there is no recent close. Marks the days that have no quote."""
        closes = self.closes[:, asset]
        quoted = np.flatnonzero(np.isfinite(closes))
        days = np.arange(len(closes))
        dates = self.calendar.to_numpy()
        is_carried = np.ones(len(closes), dtype=bool)
        is_stale = is_carried
        if len(quoted):
            latest = quoted[np.maximum(np.searchsorted(quoted, days, side="right") - 1, 0)]
            is_stale = (days < quoted[0]) | (dates - dates[latest] > np.timedelta64(LONG_WEEKEND, "D"))
            is_carried = is_stale & ((days < quoted[0]) | (days > quoted[-1]))
        priced = places[(self.paid[places] > 0) & is_stale[self.entries.day[places]]]
        on = self.entries.day[priced]
        closes[on] = self.paid[priced] / self.rates(int(self.currency[asset]))[on]
        closes[:] = _filled(closes, self.growth[:, asset])
        return is_carried


def _on_calendar(closes: pd.DataFrame, calendar: pd.DatetimeIndex) -> Matrix:
    """The last close of each day. The calendar's first day gets the latest close before it, if that is recent."""
    days = pd.DatetimeIndex(closes.index).normalize()
    daily = closes if days.is_unique else closes.groupby(days).last()
    daily = daily.set_axis(days.unique())
    matrix = np.array(daily.reindex(calendar).to_numpy(np.float64), order="F")
    recent = daily.loc[calendar[0] - pd.Timedelta(days=SPLIT_DAYS) : calendar[0]]
    if len(recent):
        matrix[0] = recent.ffill().iloc[-1]
    return matrix


def _filled(closes: Vector, growth: Vector) -> Vector:
    """Each gap gets the last price, or else the first, as the splits between change it."""
    steady: FloatSeries = pd.Series(closes * growth)
    return np.where(np.isfinite(closes), closes, steady.ffill().bfill().to_numpy() / growth)


def _typical(numbers: Vector) -> float:
    known = numbers[np.isfinite(numbers)]
    return float(np.median(known)) if len(known) else math.nan
