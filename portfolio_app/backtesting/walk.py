"""One run: from close to close, deciding on the past and trading later."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from compsolvers.arrays import Vector
from portfolio_app import progress
from portfolio_app.backtesting.account import Account
from portfolio_app.backtesting.plan import History, Plan
from portfolio_app.backtesting.policy import Policy
from portfolio_app.data.returns import day
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.text import counted


@dataclass(eq=False)
class Ledger:
    """`values` and `flows` have an entry for each close from the first trade's. Values include that close's flow.

    The first value is the starting sum, so the first trade's costs fall in the first period. `trades` maps a
    close to the amount traded as a share of the value, the costs as such a share, and the costs in money.
    """

    values: Vector
    flows: Vector
    targets: dict[int, Vector] = field(default_factory=dict)
    trades: dict[int, Vector] = field(default_factory=dict)
    unsolved: dict[int, str] = field(default_factory=dict)
    solvers: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


def walk(history: History, plan: Plan) -> Ledger:
    return _Walk(history, plan).run()


class _Walk:
    def __init__(self, history: History, plan: Plan) -> None:
        self._history, self._plan = history, plan
        self._policy = Policy(plan, history.assets, history.periods_per_year)
        self._window = plan.window_periods(history.periods_per_year)
        rate = plan.strategy.risk_free / history.periods_per_year
        self._account = Account(len(history.assets), plan.cash, rate, plan.cost_bps, plan.fee)
        length = len(history.closes) - plan.start
        self._ledger = Ledger(np.zeros(length), np.zeros(length), solvers=self._policy.solvers)
        self._ledger.values[0] = plan.cash
        self._pending: dict[int, Vector] = {}

    def run(self) -> Ledger:
        history, plan, ledger = self._history, self._plan, self._ledger
        decisions, end = set(plan.decisions(history)), len(history.returns)
        trades = {close + plan.lag for close in decisions}
        # That an asset's prices have ended shows one close after its last.
        endings = {close + 1 for close in history.lives[1].tolist() if plan.start <= close < end}
        now = plan.start
        with progress.task(plan.name, len(decisions)) as advance:
            for close in sorted(decisions | trades | endings | {end}):
                if close > now and not self._hold(now, close):
                    break
                now = max(now, close)
                if close in endings:
                    self._sell_ended(close)
                if close in decisions:
                    self._decide(close)
                    advance(day(history.closes[close]))
                alive = close not in trades or self._trade(close)
                if close > plan.start:
                    ledger.values[close - plan.start] = self._account.value if alive else 0.0
                if not alive:
                    break
        ledger.notes += self._policy.notes
        if self._policy.fallbacks:
            ledger.notes.append(f"cvxpy had to answer on {counted(self._policy.fallbacks, 'date')}.")
        return ledger

    def _hold(self, since: int, until: int) -> bool:
        """False if everything is lost on the way."""
        values = self._account.drift(self._history.returns[since:until])
        solvent = int(np.argmin(np.append(values > 0, False)))
        self._ledger.values[since + 1 - self._plan.start :][:solvent] = values[:solvent]
        if solvent < len(values):
            self._ledger.notes.append(
                f"Everything was lost by {day(self._history.closes[since + 1 + solvent])}."
            )
        return solvent == len(values)

    def _sell_ended(self, close: int) -> None:
        history, account = self._history, self._account
        for asset in np.flatnonzero((history.lives[1] == close - 1) & (account.positions != 0)).tolist():
            self._record(close, account.value, *account.sell(asset))
            last = day(history.closes[close - 1])
            self._ledger.notes.append(
                f"The prices of {history.assets[asset]} end on {last}. It was sold at its last price."
            )

    def _decide(self, close: int) -> None:
        plan, account = self._plan, self._account
        first, last = self._history.lives
        universe = np.flatnonzero((first <= close - self._window) & (last >= close))
        since = int(first[universe].max(initial=0)) if plan.expanding else close - self._window
        past = self._history.returns[since:close]
        value = account.value + plan.contribution
        holdings = account.positions / value if self._ledger.targets and value > 0 else None
        try:
            target = self._policy.target(
                past if len(universe) == len(first) else past[:, universe], universe, holdings
            )
            self._pending[close + plan.lag] = target
        except (InfeasibleError, SolverError) as error:
            self._ledger.unsolved[close + plan.lag] = str(error)

    def _trade(self, close: int) -> bool:
        """False if a withdrawal empties the account."""
        account, ledger, plan = self._account, self._ledger, self._plan
        if close > plan.start:
            ledger.flows[close - plan.start] = flow = max(plan.contribution, -account.value)
            if account.value + flow <= 0:
                ledger.notes.append(
                    f"The withdrawals emptied the account on {day(self._history.closes[close])}. Metrics end there."
                )
                return False
            account.cash += flow
        if close in self._pending:
            ledger.targets[close] = target = self._pending.pop(close)
            # An asset that has ended since the decision cannot be bought, and its share stays in cash.
            self._record(close, account.value, *account.rebalance(target * (self._history.lives[1] >= close)))
        if account.value <= 0:
            ledger.notes.append(f"The costs used up the account on {day(self._history.closes[close])}.")
        return account.value > 0

    def _record(self, close: int, value: float, traded: float, costs: float) -> None:
        trades = self._ledger.trades
        trades[close] = trades.get(close, 0.0) + np.array([traded / value, costs / value, costs])
