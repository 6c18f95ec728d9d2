"""From market data, with its gaps, to a table of returns."""

from dataclasses import dataclass

import pandas as pd

from portfolio_app.data import calendar, plausibility
from portfolio_app.data.frequency import TRADING_DAYS, infer_periods_per_year
from portfolio_app.data.market import MarketData
from portfolio_app.data.returns import label, vouch_for
from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import collecting, warn
from portfolio_app.support.text import counted

# A count of periods in a year that the user gives is warned of if it is off the dates' by this factor.
_FAR_FROM_DATES = 2
# With no more rows in a year than this, a row is so long that a large move is no sign of a split.
_FEW_PERIODS_PER_YEAR = 40


@dataclass(frozen=True, kw_only=True)
class Cleaning:
    """Each field is the setting of the same name."""

    periods_per_year: float | None
    missing: str
    min_history: str | float | None
    keep_jumps: bool

    def to_returns(self, market: MarketData, ragged: bool) -> pd.DataFrame:
        """`ragged` is as in `load_returns`."""
        if market.holds_prices:
            return self._from_prices(market, ragged)
        returns = market.values
        if not market.untouched:
            returns = self._cleaned(market)
            if not ragged:  # a backtest keeps every row of returns
                returns = calendar.common_dates(returns)
        _check_rows(returns, market.source, fewest=1)
        return _finished(returns, market, self._periods_per_year(returns, market), opening=None)

    def _from_prices(self, market: MarketData, ragged: bool) -> pd.DataFrame:
        prices = self._cleaned(market)
        halted = None
        if ragged:
            # One asset's halt must not cost the others their rows. Its price is carried, and its returns are emptied.
            halted = calendar.halts(prices)
            prices = prices.mask(halted, prices.ffill())
        prices = calendar.common_dates(prices, ragged)
        _check_rows(prices, market.source, fewest=2)
        periods_per_year = self._periods_per_year(prices, market)
        if isinstance(prices.index, pd.DatetimeIndex):
            calendar.warn_of_long_step(prices.index)
        values = prices.to_numpy()
        returns = pd.DataFrame(values[1:] / values[:-1] - 1, prices.index[1:], prices.columns)
        if halted is not None:
            returns = returns.mask(halted.loc[returns.index])
        return _finished(returns, market, periods_per_year, opening=prices.index[0])

    def _cleaned(self, market: MarketData) -> pd.DataFrame:
        """The steps that come before the dates are chosen which the assets share."""
        table = market.values.dropna(how="all")
        empty_rows = len(market.values) - len(table)
        if empty_rows:
            warn("empty-rows-dropped", f"Dropped {counted(empty_rows, 'row')} with no value for any asset.")
        if table.empty:
            return table
        table = calendar.one_row_a_period(table)
        if self.min_history is not None:
            with collecting():  # any note on the count is made later, from the rows that are left
                periods_per_year = self._periods_per_year(table, market)
            table = calendar.without_young(table, self.min_history, periods_per_year)
        may_mix = market.holds_prices and self.periods_per_year is not None and self.missing == "common"
        calendar.check_one_frequency(table, may_mix)
        if market.holds_prices:
            table = plausibility.in_one_unit(table, restate=not self.keep_jumps)
        if self.missing == "fill":
            table = calendar.filled(table, market.holds_prices)
        return table

    def _periods_per_year(self, table: pd.DataFrame, market: MarketData) -> float:
        """As the user gives it, or else as the dates show it."""
        inferred = None
        if isinstance(table.index, pd.DatetimeIndex):
            inferred = infer_periods_per_year(table.index, skip_holes=not market.holds_prices)
        given = self.periods_per_year
        if given:
            if inferred and not 1 / _FAR_FROM_DATES < given / inferred < _FAR_FROM_DATES:
                warn(
                    "periods-differ-from-dates",
                    f"{option('periods_per_year', format(given, 'g'))} is used, but the dates suggest {inferred:g}.",
                )
            return given
        if inferred is not None:
            return inferred
        if not market.untouched and not market.simulated:
            raise InputError(
                f"{market.source} has no run of dates to tell how long a period is. Give "
                f"{option('periods_per_year')}: 252 for daily rows, 52 for weekly, 12 for monthly. For dates "
                f"of an unusual form, give {option('date_format')}."
            )
        warn(
            "undated-returns",
            f"With no dates, annualised figures assume {option('periods_per_year', TRADING_DAYS)}.",
        )
        return TRADING_DAYS


def _check_rows(table: pd.DataFrame, source: str, fewest: int) -> None:
    if len(table) < fewest:
        raise InputError(
            f"{source} has {counted(len(table), 'row')} of data, too few for a return. Give more."
        )


def _finished(
    returns: pd.DataFrame, market: MarketData, periods_per_year: float, opening: object
) -> pd.DataFrame:
    """Warns of returns that look wrong, and records where they came from."""
    label(returns, market.source, periods_per_year, market.currency, market.simulated, [], opening)
    if market.untouched:
        return returns
    plausibility.warn_of_stale_prices(returns)
    if periods_per_year > _FEW_PERIODS_PER_YEAR:
        plausibility.warn_of_large_moves(returns)
    for column in plausibility.price_like_columns(returns.to_numpy()):
        vouch_for(returns, returns.iloc[:, column].dropna().tolist())
    return returns
