"""What orders would realise when no tax rate is given. They are then chosen as if there were no tax."""

import datetime as dt
import math
from collections.abc import Sequence

from portfolio_app.accounts.tax.bill import TaxBill
from portfolio_app.accounts.tax.reading import TaxAccounts, open_book
from portfolio_app.accounts.tax.terms import TaxTerms
from portfolio_app.accounts.tax.unknowns import basis_doubts
from portfolio_app.data.records import Origin
from portfolio_app.display.rounding import money
from portfolio_app.errors import DownloadError, InputError
from portfolio_app.messages import option
from portfolio_app.notes import note, warn
from portfolio_app.support.text import listed


def known_lots(origin: Origin, terms: TaxTerms, day: dt.date, assets: Sequence[str]) -> TaxAccounts | None:
    """None if the records give no costs. Unless a tax setting was given, a fault in them must not stop the orders."""
    if terms.changed():
        return open_book(origin, terms, day, assets)
    if not origin.gives_costs:
        return None
    try:
        return open_book(origin, terms, day, assets)
    except (InputError, DownloadError) as error:
        note("gains-unknown", f"What the sales realise is not worked out. {error.message}")
        return None


def note_unweighed(accounts: TaxAccounts, bill: TaxBill, bought: Sequence[str]) -> None:
    """The tax that the orders took no account of, and the losses that they would undo."""
    doubts = basis_doubts(bill.sales, (), {}, bill.terms)
    for doubt in [*doubts, *(accounts.doubts if bill.sales else ())]:
        note("gains-in-doubt", doubt)
    gain = math.fsum(sale.gain for sale in bill.sales if not math.isnan(sale.gain))
    if gain > 0:
        note(
            "tax-not-weighed",
            f"These orders realise a gain of {money(gain, 2)}, and take no account of its tax. To weigh that, give "
            f"{option('tax_rate')}.",
        )
    matching = accounts.book.now
    blocked = matching.blocked(accounts.day)
    washed = {asset for sale in bill.sales if sale.disallowed for asset in matching.group_of(sale.asset)}
    if undoing := [asset for asset in bought if asset in blocked or asset in washed]:
        warn(
            "wash-sale",
            f"Buying {listed(undoing)} undoes a loss of the last 30 days, or of these orders. With "
            f"{option('tax_rate')}, the orders avoid that.",
        )
