"""Lays an OFX or QFX statement out as the rows of an export. It reads both the SGML form and the XML form."""

import html
import re
from collections.abc import Iterator

from portfolio_app.data.files.tables.table import Row
from portfolio_app.errors import InputError

_HEADER = ["Date", "Account", "Type", "Description", "Symbol", "CUSIP", "Quantity", "Price"]
_HEADER += ["Commission", "Fees", "Taxes", "Withholding", "Net amount", "Currency", "Ratio"]
_ELEMENT = re.compile(r"<([A-Z0-9.]{1,40})>([^<]*)")
_HEAD_BYTES = 2000
# Each kind of transaction, and a word that says what it is. Where that is "", its own elements do.
_WORDS = {
    **dict.fromkeys(("BUYSTOCK", "BUYMF", "BUYDEBT", "BUYOTHER"), "Buy"),
    **dict.fromkeys(("SELLSTOCK", "SELLMF", "SELLDEBT", "SELLOTHER"), "Sell"),
    **dict.fromkeys(("BUYOPT", "SELLOPT", "CLOSUREOPT"), "Option"),
    **dict.fromkeys(("JRNLFUND", "JRNLSEC"), "Sweep"),
    **dict.fromkeys(("INCOME", "INVBANKTRAN", "TRANSFER"), ""),
    "REINVEST": "Reinvest",
    "INVEXPENSE": "Fee",
    "MARGININTEREST": "Interest",
    "RETOFCAP": "Return of capital",
    "SPLIT": "Split",
}
# A bank's row of these types may be interest or a fee all the same, which only its words tell.
_PAYMENTS = (
    "CREDIT",
    "DEBIT",
    "DEP",
    "DIRECTDEP",
    "DIRECTDEBIT",
    "CHECK",
    "PAYMENT",
    "CASH",
    "ATM",
    "POS",
    "XFER",
)
_TELLING = re.compile(r"(?i)\b(interest|dividend|fee|tax)\b")


def is_ofx(content: bytes) -> bool:
    head = content[:_HEAD_BYTES].upper()
    return b"OFXHEADER" in head or b"<OFX>" in head


def rows_in(text: str, name: str) -> list[Row]:
    """A header and a row for each transaction. Such a file may be one line, so the rows are numbered from 1 instead."""
    securities = {each.get("UNIQUEID", ""): each for each in map(_elements, _aggregates(text, "SECINFO"))}
    rows = [Row(0, _HEADER)]
    for statement in _aggregates(text, "INVSTMTRS"):
        account = _elements(statement.partition("<INVTRANLIST>")[0])
        for kind, body in _transactions(statement, name):
            fields = _elements(body)
            ticker = securities.get(fields.get("UNIQUEID", ""), {}).get("TICKER", "")
            # Under ORIGCURRENCY, the sums have been converted already.
            currency = fields.get("CURSYM") if "<CURRENCY>" in body else None
            rows.append(
                Row(len(rows), _cells(kind, fields, account, ticker, currency or account.get("CURDEF", "")))
            )
    if len(rows) == 1:
        raise InputError(
            f"{name} has no investment transactions. Export a brokerage account's, for a longer time."
        )
    return rows


def _aggregates(text: str, tag: str) -> list[str]:
    return [piece.partition(f"</{tag}>")[0] for piece in text.split(f"<{tag}>")[1:]]


def _transactions(statement: str, name: str) -> Iterator[tuple[str, str]]:
    if "<INVTRANLIST>" in statement and "</INVTRANLIST>" not in statement:
        raise InputError(f"{name} ends in the middle of its transactions. Download it again.")
    for listing in _aggregates(statement, "INVTRANLIST"):
        _, *pieces = re.split(f"<({'|'.join(_WORDS)})>", listing)
        yield from zip(pieces[::2], pieces[1::2], strict=True)


def _elements(text: str) -> dict[str, str]:
    return {
        tag: html.unescape(value.strip()) for tag, value in reversed(_ELEMENT.findall(text)) if value.strip()
    }


def _cells(
    kind: str, fields: dict[str, str], account: dict[str, str], ticker: str, currency: str
) -> list[str]:
    def get(*tags: str) -> str:
        return next((fields[tag] for tag in tags if tag in fields), "")

    description = " ".join(dict.fromkeys(filter(None, (get("NAME"), get("MEMO")))))
    word = _WORDS[kind] or get("INCOMETYPE", "TRNTYPE")
    units = get("UNITS")
    total = get("TOTAL", "TRNAMT")
    if kind == "TRANSFER":
        word = f"Transfer {get('TFERACTION')}"
        units = ("-" if get("TFERACTION") == "OUT" else "") + units.lstrip("+-")
    elif word in _PAYMENTS:
        word = "Other" if _TELLING.search(description) else "Wire"
    elif kind == "REINVEST":  # its sign varies, and it moves no cash
        total = total.lstrip("+-")
    elif kind == "INVEXPENSE":
        total = f"-{total.lstrip('+-')}"
    ratio = f"{get('NUMERATOR')}:{get('DENOMINATOR')}" if kind == "SPLIT" else ""
    date = get("DTTRADE", "DTPOSTED")[: len("20240102")]
    names = [ticker, get("UNIQUEID")]
    costs = [get("COMMISSION"), get("FEES"), get("TAXES"), get("WITHHOLDING")]
    return [
        date,
        account.get("ACCTID", ""),
        word,
        description,
        *names,
        units,
        get("UNITPRICE"),
        *costs,
        total,
        currency,
        ratio,
    ]
