"""The figures of `gains`."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portfolio_app.accounts.tax.terms import TaxTerms
from portfolio_app.notes import Note, notes_record

# A lot turns long-term soon if that is within this time.
SOON = dt.timedelta(days=60)
# A loss is worth taking from this share of its basis on.
NOTABLE_LOSS = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class GainsRecord:
    """`Gains` without its plot and report, which are drawn from this. The fields are described there."""

    realised: pd.DataFrame
    lots: pd.DataFrame
    years: pd.DataFrame
    date: dt.date
    currency: str | None
    doubts: tuple[str, ...]
    terms: TaxTerms = field(repr=False)
    simulated: bool = False
    notes: tuple[Note, ...] = ()

    @property
    def taxable_lots(self) -> pd.DataFrame:
        return self.lots[~self.lots["sheltered"]]

    @property
    def long_term_soon(self) -> pd.DataFrame:
        """The lots that turn long-term within 60 days, unless they are at a loss. Soonest first."""
        lots = self.taxable_lots
        is_soon = (lots["term"] == "short") & (lots["long_term_from"] <= pd.Timestamp(self.date + SOON))
        return lots[is_soon & ~(lots["gain"] < 0)].sort_values("long_term_from", kind="stable")

    @property
    def losses(self) -> pd.DataFrame:
        """The lots that have lost 5% or more. Largest loss first."""
        lots = self.taxable_lots
        return lots[-lots["gain"] >= NOTABLE_LOSS * lots["basis"]].sort_values("gain", kind="stable")

    def to_dict(self) -> dict[str, Any]:
        return {
            **notes_record(self.notes),
            "date": self.date.isoformat(),
            "currency": self.currency,
            "tax_rules": self.terms.tax_rules,
            "realised": records_of(self.realised),
            "lots": records_of(self.lots),
            "years": dict(zip(self.years.index, records_of(self.years), strict=True)),
            "long_term_soon": records_of(self.long_term_soon),
            "losses": records_of(self.losses),
            "doubts": list(map(str, self.doubts)),
        }


def records_of(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """With dates as text, and None for whatever is unknown."""
    dates = {str(name): table[name].dt.strftime("%Y-%m-%d") for name in table.select_dtypes("datetime")}
    plain = table.assign(**dates).astype(object)
    return plain.where(plain.notna(), None).to_dict("records")
