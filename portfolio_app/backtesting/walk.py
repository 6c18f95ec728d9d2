"""One run of a backtest, from close to close.

It stops only at the closes at which something happens, and lets the account drift with prices in between. At each:

1. an asset whose prices ended at the close before is sold at its last price;
2. if it is a decision date, the policy chooses a target, which becomes an order that is due `lag` closes later;
3. any payment, tax and order that are due are made.

No order is placed if the policy has no answer, or if every weight is within the plan's band of its target.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from portfolio_app.backtesting.account import Account, Order, Trade
from portfolio_app.backtesting.given import GivenPolicy
from portfolio_app.backtesting.incidents import (
    Incident,
    IncidentKind,
    limit_breaches,
    note_incidents,
    note_solves,
)
from portfolio_app.backtesting.plan import Plan
from portfolio_app.backtesting.policy import DecisionInputs, Policy, Target
from portfolio_app.backtesting.taxes import RunTaxes, TaxOutcome
from portfolio_app.data.history import History
from portfolio_app.data.returns import day
from portfolio_app.errors import InfeasibleError, SolverError
from portfolio_app.messages import option
from portfolio_app.notes import Note, collecting, note, warn
from portfolio_app.support import progress
from portfolio_app.support.arrays import Mask, Vector

# A weight that is short of the band by less than this has reached it, but for rounding.
_BAND_ROUNDING = 1e-12
# Weights mean nothing as shares of what a withdrawal leaves, if that is less than this share of the account.
_NEARLY_EMPTY = 1e-3


@dataclass(eq=False)
class Trajectory:
    """What became of the account in one run. Closes are counted as in a `History`."""

    # The value at each close from the first trade's, with that close's flow. The first is the starting sum, so the
    # first trade's costs fall in the first period.
    values: Vector
    # The sum paid in at each of those closes. A withdrawal is below 0.
    flows: Vector
    # The sum that earned interest in each period between them.
    cash: Vector
    # These two add up each trade's turnover and costs as shares of the value then.
    turnover: float = 0.0
    cost_shares: float = 0.0
    costs_paid: float = 0.0
    # The close at which the money ran out.
    depleted: int | None = None
    # By the close of its trade: each target that was traded to, or the message that says why there was none.
    targets: dict[int, Vector] = field(default_factory=dict)
    unsolved: dict[int, str] = field(default_factory=dict)
    # How many dates each solver answered.
    solvers: Counter[str] = field(default_factory=Counter)
    notes: tuple[Note, ...] = ()
    # None with no tax rate. Tax is no flow: it comes out of the values, as a cost does.
    tax: TaxOutcome | None = None


def walk(history: History, plan: Plan) -> Trajectory:
    """It may run in another process, so its notes travel in the result."""
    with collecting() as notes:
        trajectory = _Walk(history, plan).to_the_end()
    return replace(trajectory, notes=tuple(notes))


class _Walk:
    def __init__(self, history: History, plan: Plan) -> None:
        self._history = history
        self._plan = plan
        self._policy: Policy | GivenPolicy
        if plan.given is None:
            self._policy = Policy(plan, history.assets)
        else:
            self._policy = GivenPolicy(plan.name, plan.given, history.assets, history.closes[1:])
        self._window = plan.window_periods(history.periods_per_year)
        self._interest = history.interest(plan.strategy.risk_free)
        self._caps_turnover = plan.strategy.constraints.max_turnover is not None

        self._account = Account(np.zeros(len(history.assets)), plan.cash, plan.costs)
        # What is still due, by close: the sums to pay in, and the orders that are decided but not yet made.
        price_levels = (1 + plan.inflation) ** history.years_from(plan.start)
        self._flows = {
            close: count * plan.contribution * float(price_levels[close - plan.start])
            for close, count in Counter(plan.payments).items()
        }
        self._pending: dict[int, Order] = {}
        # What ended assets were sold for, until an order is placed to invest it. That counts as new cash.
        self._proceeds = 0.0
        self._taxes = RunTaxes(plan, history) if plan.tax.has_rate else None
        # By close, the part of its flow that is tax.
        self._tax_due: dict[int, float] = {}

        length = len(history.closes) - plan.start
        self._trajectory = Trajectory(
            values=np.zeros(length), flows=np.zeros(length), cash=np.zeros(length - 1)
        )
        self._trajectory.values[0] = plan.cash
        self._incidents: list[Incident] = []

    def to_the_end(self) -> Trajectory:
        history = self._history
        plan = self._plan
        trajectory = self._trajectory
        end = len(history.returns)
        # The close of each decision -> the close at which its trade is due.
        decisions = plan.decisions(history)
        dates = dict(zip(decisions, map(day, history.closes[list(decisions)]), strict=True))
        # An ended asset is sold at the first close that lacks its price. See policy.py on how that is known.
        _, last_closes = history.lives
        endings = {close + 1 for close in last_closes.tolist() if plan.start <= close < end}
        tax_closes = self._taxes.payment_closes(decisions.values()) if self._taxes else []
        stops = sorted({*decisions, *decisions.values(), *endings, *self._flows, *tax_closes, end})

        # With a lag, the first stops are decisions from before the start, when there is nothing to hold.
        reached = plan.start
        with progress.task(plan.name, len(decisions)) as advance:
            for close in stops:
                if close > reached:
                    self._hold(reached, close)
                    reached = close
                if trajectory.depleted is not None:
                    break
                if close in endings:
                    self._sell_ended(close)
                # A trade must know of the tax that is paid with it.
                while tax_closes and tax_closes[0] <= decisions.get(close, close):
                    self._assess_tax(tax_closes.pop(0))
                if close in decisions:
                    self._decide(close, decisions[close], dates[close])
                    advance(dates[close])
                if close in self._pending or close in self._flows:
                    self._settle(close)
                if trajectory.depleted is not None:
                    break
                if close > plan.start:
                    trajectory.values[close - plan.start] = self._account.value

        if self._taxes:
            positions = (
                self._account.positions if trajectory.depleted is None else 0 * self._account.positions
            )
            trajectory.tax = self._taxes.outcome(reached, positions, float(trajectory.values[-1]))
        reports = self._policy.reports
        trajectory.solvers = Counter(report.name for report in reports)
        rebalances = sum(close <= reached for close in decisions) - 1
        note_incidents([*self._incidents, *self._policy.incidents], plan.band, rebalances)
        note_solves(reports, plan.strategy, plan.solver, plan.weighs_tax)
        return trajectory

    def _hold(self, since: int, until: int) -> None:
        """Lets the account, and the orders that wait, drift from one close to the other."""
        returns = self._history.returns[since:until]
        opening_cash = self._account.cash
        values, cash = self._account.drift(returns, self._interest[since:until])
        for order in self._pending.values():
            order.drift(returns)
        if self._taxes:
            self._taxes.drift(returns)

        first = since - self._plan.start
        self._trajectory.cash[first : first + len(cash)] = np.append(opening_cash, cash[:-1])
        # The count of periods before the value first fell to 0.
        solvent = len(values) if values.min() > 0 else int(np.argmin(values > 0))
        self._trajectory.values[first + 1 : first + 1 + solvent] = values[:solvent]
        if solvent < len(values):
            self._deplete(since + 1 + solvent, "Everything was lost by")

    def _sell_ended(self, close: int) -> None:
        history = self._history
        account = self._account
        _, last_closes = history.lives
        for asset in np.flatnonzero((last_closes == close - 1) & (account.positions != 0)).tolist():
            value = account.value
            self._proceeds += float(account.positions[asset])
            before = account.positions.copy()
            sale = account.close_position(asset)
            self._record(value, sale)
            if self._taxes:
                self._taxes.record(close, before, account.positions, sale.costs)
            last = day(history.closes[close - 1])
            warn(
                "asset-ended",
                f"The prices of {history.assets[asset]} end on {last}. It was sold at its last price.",
            )

    def _assess_tax(self, close: int) -> None:
        assert self._taxes is not None
        if owed := self._taxes.assess(close):
            self._tax_due[close] = owed
            self._flows[close] = self._flows.get(close, 0.0) - owed

    def _decide(self, close: int, due: int, date: str) -> None:
        """Asks the policy for a target, and places an order for it that is due at the close `due`."""
        priced = self._history.priced(close)
        flow = self._flows.get(due, 0.0)
        expected = self._account_at(due, priced)
        known = self._known_at(close, date, priced, expected, flow)
        if self._taxes and self._plan.weighs_tax and expected is not None:
            worth = _value_with(expected, flow)
            known = replace(
                known,
                tax_position=partial(self._taxes.position, due, positions=expected.positions, value=worth),
            )
        try:
            target = self._policy.target(known)
        except (InfeasibleError, SolverError) as error:
            self._trajectory.unsolved[due] = error.message
            return
        if target is None:
            return

        band = self._plan.band
        if band and expected is not None:
            drifted = _weights(expected)
            if _largest_gap(target.weights, drifted, priced) < band - _BAND_ROUNDING:
                self._keep_within_band(target, drifted, date)
                return

        self._proceeds = 0.0
        # An order is usually sized when it is made, to meet the target exactly. That also trades away the price moves
        # since the decision, which a cap on turnover, tax or a band does not allow. So with those, it is sized now.
        is_sized_now = self._caps_turnover or self._plan.weighs_tax or (band > 0 and due > close)
        if is_sized_now and expected is not None:
            self._pending[due] = expected.order_in_shares(flow, target.weights)
        else:
            self._pending[due] = Order(target.weights)

    def _account_at(self, due: int, priced: Mask) -> Account | None:
        """The account that a trade at that close will start from, at today's prices. None if it is the first trade.

        Orders and flows that are due earlier are made first, on a copy.
        """
        if not (self._trajectory.targets or self._pending):
            return None
        account = self._account
        earlier = [close for close in self._pending.keys() | self._flows.keys() if close < due]
        for close in sorted(earlier):
            ahead = account.copy()
            ahead.fill(self._flows.get(close, 0.0), self._pending.get(close), priced)
            # A step that would empty the account is passed over, since prices may rise before it is due.
            if ahead.value > 0:
                account = ahead
        return account

    def _known_at(
        self, close: int, date: str, priced: Mask, expected: Account | None, flow: float
    ) -> DecisionInputs:
        """What the policy may know at that close. The trade will start from `expected`, and come with `flow`."""
        history = self._history
        first_closes, last_closes = history.lives
        stuck = ~priced & (self._account.positions != 0)
        is_old_enough = (first_closes <= close - self._window) & (last_closes >= close)
        universe = np.flatnonzero(is_old_enough & (priced | stuck))
        since = close - self._window
        if self._plan.expanding:
            since = int(first_closes[universe].min(initial=close))
        past = history.returns[since:close]
        if len(universe) < len(history.assets):
            past = past[:, universe]

        holdings = None
        new_cash = 0.0
        if expected is not None:
            if self._plan.given is not None:
                holdings = _weights(expected)
            else:
                holdings = _weights(expected, flow)
                # A payment makes the same positions a smaller share of the account, and a withdrawal a larger one.
                from_flow = float(_weights(expected).sum() - holdings.sum())
                new_cash = from_flow + self._proceeds / expected.value
        return DecisionInputs(
            date=date,
            universe=universe,
            past=past,
            first_row=since,
            periods_per_year=history.rows_a_year(since, close),
            benchmark=None if history.benchmark is None else history.benchmark[since:close],
            holdings=None if holdings is None else holdings[universe],
            stuck=stuck[universe],
            ended=last_closes < close,
            new_cash=new_cash,
        )

    def _keep_within_band(self, target: Target, drifted: Vector, date: str) -> None:
        """Weights that are near their targets may still be past a limit."""
        self._incidents.append(Incident(IncidentKind.WITHIN_BAND, date))
        if target.model is not None:
            cause = f"Within {option('band')}"
            self._incidents += limit_breaches(target.model, drifted[target.universe], date, cause)

    def _settle(self, close: int) -> None:
        """Makes the payment and the order that are due."""
        account = self._account
        trajectory = self._trajectory
        flow = self._flows.pop(close, 0.0)
        order = self._pending.pop(close, None)
        before = account.value
        positions = account.positions.copy()
        trade = account.fill(flow, order, self._history.priced(close))
        if self._taxes:
            self._taxes.record(close, positions, account.positions, trade.costs)
        trajectory.flows[close - self._plan.start] = trade.flow + self._tax_due.pop(close, 0.0)
        is_first_purchase = not trajectory.targets
        if is_first_purchase:
            trade = trade._replace(turnover=0.0)
        has_money = account.value > 0
        self._record(before + trade.flow if has_money else before, trade)
        if order is not None and (has_money or is_first_purchase):
            trajectory.targets[close] = order.target
        if account.value <= 0:
            cause = (
                "The withdrawals emptied the account on" if flow < 0 else "The costs used up the account on"
            )
            self._deplete(close, cause)
        elif trade.flow != flow:
            self._incidents.append(Incident(IncidentKind.WITHDRAWAL_SHORT, day(self._history.closes[close])))

    def _record(self, value: float, trade: Trade) -> None:
        self._trajectory.turnover += trade.turnover / value
        self._trajectory.cost_shares += trade.costs / value
        self._trajectory.costs_paid += trade.costs

    def _deplete(self, close: int, cause: str) -> None:
        trajectory = self._trajectory
        trajectory.depleted = close
        trajectory.values[max(close - self._plan.start, 1) :] = 0.0
        trajectory.unsolved = {due: reason for due, reason in trajectory.unsolved.items() if due <= close}
        note("money-ran-out", f"{cause} {day(self._history.closes[close])}. Metrics end there.")


def _value_with(account: Account, flow: float) -> float:
    """The value once `flow` is paid in, unless that takes out nearly everything."""
    value = account.value
    return value + flow if value + flow > _NEARLY_EMPTY * value else value


def _weights(account: Account, flow: float = 0.0) -> Vector:
    return account.positions / _value_with(account, flow)


def _largest_gap(target: Vector, weights: Vector, priced: Mask) -> float:
    """The furthest that a weight which can be traded, or the weight of cash, is from its target."""
    gaps = target - weights
    of_assets = float(np.abs(gaps[priced]).max(initial=0))
    of_cash = abs(float(gaps.sum()))
    return max(of_assets, of_cash)
