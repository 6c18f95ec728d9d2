"""Checks each trade's price against that day's close, to catch adjusted prices, missed splits and wrong tickers."""

import math
from collections.abc import Sequence

import numpy as np

from portfolio_app.data.transactions.transaction import Transaction
from portfolio_app.earnings.closes import Closes, typical
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.support.arrays import Indices, Vector
from portfolio_app.support.text import listed

# These are gaps between a trade's price and the closes round it, as the logarithm of their ratio.
# One trade that is this far off stops the run. So do most of an asset's trades that are off by the second, one way.
_FAR = math.log(1.3)
_OFF = math.log(1.05)
# A gap also needs to be this many of the asset's median daily moves, which is four of its deviations.
_USUAL_MOVES = 6.0
# All trades together lean one way if their mean gap is over this, and over this many of its standard errors.
_LEANING = 0.01
_STANDARD_ERRORS = 4.0
_FEWEST_LEANING = 5
_MOST_NAMED = 5


class TradeCheck:
    """It gathers the findings of all assets, so that one error can name them."""

    def __init__(self, transactions: Sequence[Transaction]) -> None:
        self._transactions = transactions
        self._stopping: list[str] = []
        self._doubtful: list[str] = []
        self._gaps: list[float] = []

    def add(self, closes: Closes, trades: Indices, days: Indices, prices: Vector) -> None:
        """`trades` are places among the transactions, with their `days` and their `prices` in the closes' currency.

        A trade may lie anywhere between the close before its day and that day's, or the next, and somewhat beyond.
        """
        quoted = closes.quoted
        if not len(quoted):
            return
        is_covered = (quoted[0] <= days) & (days <= quoted[-1])
        trades = trades[is_covered]
        days = days[is_covered]
        levels = np.log(closes.steady[quoted])
        paid = np.log(prices[is_covered] * closes.growth[days])
        at = np.searchsorted(quoted, days)
        after = levels[at]
        before = levels[np.maximum(at - 1, 0)]
        self._gaps += (paid - after)[quoted[at] == days].tolist()
        gaps = paid - np.clip(paid, np.minimum(before, after), np.maximum(before, after))
        usual = min(_USUAL_MOVES * typical(np.abs(np.diff(levels))), _FAR)
        is_off = np.abs(gaps) > np.fmax(_OFF, usual)
        if not is_off.any():
            return
        worst = int(np.abs(gaps).argmax())
        price, close = np.exp([paid[worst], after[worst]]) / closes.growth[days[worst]]
        trade = self._transactions[int(trades[worst])]
        finding = f"{closes.asset} traded at {price:,.6g} on {trade.date}, but closed at {close:,.6g} ({trade.place})"
        one_way = max((is_off & (gaps > 0)).sum(), (is_off & (gaps < 0)).sum())
        if abs(gaps[worst]) > _FAR or one_way > max(len(trades) / 2, 1):
            self._stopping.append(finding)
        else:
            self._doubtful.append(finding)

    def doubts(self, may_stop: bool) -> list[str]:
        if self._stopping and may_stop:
            raise InputError(
                f"The trades do not fit the prices: {listed(self._stopping, _MOST_NAMED)}. Give closes as they were "
                "traded, not adjusted ones. For a split that is missing, add a row of the type split with its ratio. "
                f"For another security, give {option('symbol', 'NAME=TICKER')}; for another currency, "
                f"{option('currency')}. If both are right, add {option('keep_jumps', True)}.",
                setting="prices",
            )
        if self._stopping or self._doubtful:
            return [f"{listed([*self._stopping, *self._doubtful], 2)}."]
        if len(self._gaps) < _FEWEST_LEANING:
            return []
        mean = float(np.mean(self._gaps))
        error = float(np.std(self._gaps)) / math.sqrt(len(self._gaps))
        if abs(mean) <= max(_LEANING, _STANDARD_ERRORS * error):
            return []
        return [f"The trades are {mean:+.1%} off the closes on average, which may be adjusted ones."]
