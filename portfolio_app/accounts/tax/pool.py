"""What the UK and Canada share: all the taxable accounts' shares of an asset are one pool, at their average cost."""

import datetime as dt
import math

from portfolio_app.accounts.tax.lots import Event, Kind, Lot, share_cost, total_shares
from portfolio_app.accounts.tax.plain import Matching


class Pooling(Matching):
    """Each account has one lot of an asset, with no date. A sheltered account is a pool by itself."""

    def term_of(self, lot: Lot, day: dt.date) -> str | None:
        return None

    def pool_of(self, asset: str) -> list[Lot]:
        return [lot for lot in self.lots_of(asset) if lot.account not in self.sheltered]

    def _apply(self, event: Event) -> None:
        super()._apply(event)
        self._level(event.other if event.kind is Kind.CONVERT else event.asset)

    def _level(self, asset: str, added_cost: float = 0.0) -> None:
        for lots in self.lots[asset].values():
            if lots:
                merged = lots[0]
                merged.shares = total_shares(lots)
                merged.basis = math.fsum(lot.basis for lot in lots)
                merged.acquired = None
                del lots[1:]
        pool = self.pool_of(asset)
        share_cost(pool, math.fsum(lot.basis for lot in pool) + added_cost)
