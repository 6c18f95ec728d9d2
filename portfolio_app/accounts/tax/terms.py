"""The tax settings, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self, TypedDict

from portfolio_app.errors import InputError
from portfolio_app.messages import option
from portfolio_app.notes import note
from portfolio_app.settings.catalog import DEFAULTS
from portfolio_app.settings.keywords import read_fractions
from portfolio_app.support.arguments import LARGEST_SUM, check_choice, check_kind, check_number, check_rate
from portfolio_app.support.choices import LOT_METHODS, TAX_RULES
from portfolio_app.support.text import listed, quoted

SHORT = "short"
LONG = "long"
# These have one pool for each asset, and one rate however long it was held.
_POOLED_RULES = ("uk", "ca")
# These look for a purchase of an identical asset near a loss.
_WITH_IDENTICAL = ("us", "ca")
_NEED_A_RATE = ("max_gains", "max_losses", "pay_tax", "loss_allowance")


class TaxKeywords(TypedDict, total=False):
    """The tax settings as keywords. Each is the option of the same name."""

    tax_rules: str
    lot_method: str
    sheltered: Sequence[str] | str
    identical: Sequence[str] | str
    tax_rate: float | str | None
    tax_rate_short: float | str | None
    tax_rate_long: float | str | None
    max_gains: float | None
    max_losses: float | None
    pay_tax: bool
    loss_allowance: float


@dataclass(frozen=True, kw_only=True)
class TaxTerms:
    """Each field is the option of the same name."""

    tax_rules: str = DEFAULTS["tax_rules"]
    lot_method: str = DEFAULTS["lot_method"]
    sheltered: Sequence[str] = DEFAULTS["sheltered"]
    identical: Sequence[str] = DEFAULTS["identical"]
    tax_rate: float | None = DEFAULTS["tax_rate"]
    tax_rate_short: float | None = DEFAULTS["tax_rate_short"]
    tax_rate_long: float | None = DEFAULTS["tax_rate_long"]
    max_gains: float | None = DEFAULTS["max_gains"]
    max_losses: float | None = DEFAULTS["max_losses"]
    pay_tax: bool = DEFAULTS["pay_tax"]
    loss_allowance: float = DEFAULTS["loss_allowance"]

    def __post_init__(self) -> None:
        read_fractions(self)
        check_choice("tax_rules", self.tax_rules, TAX_RULES)
        check_choice("lot_method", self.lot_method, LOT_METHODS)
        check_kind("pay_tax", self.pay_tax, bool, "True")
        for name in ("sheltered", "identical"):
            given = getattr(self, name)
            check_kind(name, given, str | list | tuple, "['ira']" if name == "sheltered" else "['VOO IVV']")
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        for name in ("max_gains", "max_losses", "loss_allowance"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, LARGEST_SUM)
        self._check_rates()
        self._check_rules()

    @classmethod
    def taken_from(cls, keywords: dict[str, Any]) -> Self:
        """Its own are removed from the keywords."""
        return cls(**{name: keywords.pop(name) for name in TAX_SETTINGS if name in keywords})

    @property
    def has_rate(self) -> bool:
        return self.tax_rate is not None or self.tax_rate_long is not None

    @property
    def rate_option(self) -> str:
        """For a message: the option that gave the rate."""
        return option("tax_rate" if self.tax_rate_long is None else "tax_rate_long")

    @property
    def is_pooled(self) -> bool:
        return self.tax_rules in _POOLED_RULES

    @property
    def term_matters(self) -> bool:
        return self.rate(SHORT) != self.rate(LONG)

    def rate(self, term: str | None) -> float:
        """A gain that is not known to be long-term pays the short-term rate. With no rates at all, it is 0."""
        own = self.tax_rate_long if term == LONG else self.tax_rate_short
        return (self.tax_rate if own is None else own) or 0.0

    def identical_groups(self) -> list[list[str]]:
        """The names in each. Commas separate those that have spaces."""
        groups = []
        for given in self.identical:
            names = given
            if isinstance(given, str):
                names = given.split(",") if "," in given else given.split()  # type: ignore[assignment]
            check_kind("identical", names, list | tuple, "['VOO IVV']")
            group = list(dict.fromkeys(str(name).strip() for name in names if str(name).strip()))
            if len(group) < 2:
                raise InputError(
                    f'{option("identical")} cannot be {quoted(given)}. Name two or more assets, as in "VOO IVV".'
                )
            groups.append(group)
        return groups

    def changed(self) -> dict[str, Any]:
        """The settings that are not at their defaults."""
        return {name: value for name, value in vars(self).items() if value != DEFAULTS[name]}

    def note_idle(self) -> None:
        """For a command that has a use for them only with a rate."""
        if idle := self.changed():
            note(
                "idle-setting", f"Without {option('tax_rate')}, {listed(map(option, idle))} can play no part."
            )

    def _check_rates(self) -> None:
        for name in ("tax_rate", "tax_rate_short", "tax_rate_long"):
            if getattr(self, name) is not None:
                check_rate(name, getattr(self, name))
                check_number(name, getattr(self, name), 0, math.nextafter(1, 0))
        both = f"{option('tax_rate_short')} and {option('tax_rate_long')}"
        by_term = [self.tax_rate_short is not None, self.tax_rate_long is not None]
        if any(by_term) and (self.tax_rate is not None or not all(by_term)):
            raise InputError(f"Give either {option('tax_rate')}, or both {both}.")
        if any(by_term) and self.is_pooled:
            raise InputError(
                f"{option('tax_rules', self.tax_rules)} has no short and long term, so {both} have no meaning. "
                f"Give {option('tax_rate')}."
            )
        idle = [name for name in _NEED_A_RATE if getattr(self, name) != DEFAULTS[name]]
        if idle and not self.has_rate:
            raise InputError(
                f"{listed(map(option, idle))} can play no part without a rate. Add {option('tax_rate')}, as in "
                f"{option('tax_rate', '15%')}."
            )

    def _check_rules(self) -> None:
        rules = option("tax_rules", self.tax_rules)
        if self.is_pooled and self.lot_method not in (DEFAULTS["lot_method"], "average"):
            raise InputError(
                f"{option('lot_method', self.lot_method)} has no meaning with {rules}, which pools each asset's "
                "shares at their average cost. Drop it."
            )
        if self.identical_groups() and self.tax_rules not in _WITH_IDENTICAL:
            raise InputError(
                f"{option('identical')} has no meaning with {rules}, which has no wash sales. Drop it, or use "
                f"{listed((option('tax_rules', name) for name in _WITH_IDENTICAL), last_word='or')}."
            )


TAX_SETTINGS = tuple(field.name for field in fields(TaxTerms))


def tax_defaults(settings: Mapping[str, object]) -> dict[str, Any]:
    """For `public`: the defaults of those tax settings that are among a command's."""
    return {name: DEFAULTS[name] for name in TAX_SETTINGS if name in settings}
