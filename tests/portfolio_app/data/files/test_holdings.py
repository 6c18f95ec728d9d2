"""Brokers' statements and funds' lists. Unless a test says otherwise they hold 30 KO at 60, and 8 MO at 45."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from portfolio_app import InputError, load_holdings, rebalance

PRICES = {"KO": 60.0, "MO": 45.0}
PLAIN = "Symbol,Quantity,Price,Value\nKO,30,60,1800\nMO,8,45,360\n"
SECTIONS = """\
Client,Header,Field,Text
Client,Data,Name,(name)
Worth,Header,Asset Class,Prior Total,Current Long,Current Total
Worth,Data,Cash,11,75,75
Worth,Data,Total,2000,2235,2235
Performance,Header,Symbol,Prior Quantity,Current Quantity,Prior Price,Current Price
Performance,Data,KO,25,30,58,60
Performance,Data,PG,4,0,150,--
Positions,Header,Level,Currency,Symbol,Quantity,Cost Price,Cost Basis,Close Price,Value
Positions,Data,Summary,USD,KO,30,50,1500,60,1800
Positions,Data,Lot,USD,KO,25,49,1225,60,1500
Positions,Data,Lot,USD,KO,5,55,275,60,300
Positions,Data,Summary,USD,MO,8,40,320,45,360
Positions,Total,,USD,,,,1820,,2160
Trades,Header,Symbol,Date/Time,Quantity,Price,Proceeds
Trades,Data,KO,2025-03-03,5,55,-275
"""
ACCOUNTS = """\
Joint account
Symbol,Qty (Quantity),Price,Mkt Val (Market Value),Security Type
KO,20,$60.00,"$1,200.00",Equity
Cash & Cash Investments,--,--,$70.00,Cash and Money Market
Account Total,--,--,"$1,270.00",--

Pension
Symbol,Qty (Quantity),Price,Mkt Val (Market Value),Security Type
KO,10,$60.00,$600.00,Equity
MO,8,$45.00,$360.00,Equity
Cash & Cash Investments,--,--,$5.00,Cash and Money Market
"""


def read(path, **options):
    """The shares, the cash and the notes."""
    result = rebalance(path, {"KO": 0.5, "MO": 0.5}, PRICES, **options)
    shares = result.positions["shares_before"].to_dict()
    return shares, result.cash_before, " ".join(result.notes)


@pytest.mark.parametrize(
    ("text", "cash"),
    [
        (SECTIONS, 75),
        (SECTIONS.replace("Worth,", "Net Asset Value,"), 75),
        (ACCOUNTS, 75),
        ("Stock value:,2160\nTotal cash:,75\n\nCode,Stock,Units held,Price (pence),Value (£)\n"
         "KO,Cola,30,6000.00,1800.00\nMO,Tobacco,8,4500.00,360.00\n,Totals,,,2160.00", 75),
        ("Slice,Name,Invested value,Value,Owned quantity\nKO,Cola,1500,1700,30\nMO,Tobacco,320,300,8", 0),
        ("Symbol,Kind,Sort by,\n,All,Symbol,\n\n" + PLAIN + "CASH,,,75,\nTOTAL,,,2235,", 75),
        ("Id,Symbol,Gain,Weight\nU1,KO,300,0\nU1,MO,40,0\nEND,2\nId,Symbol,Quantity,MarkPrice,Weight\n"
         "U1,KO,30,60,0\nU1,MO,8,45,0\nEND,2,2160", 0),
        (PLAIN + "Cash (FCASH),75,1,75", 75),
        (PLAIN + "SWVXX,75,1,75", 75),
        (PLAIN + "FDRXX**,,,100\nPending Activity,,-25,", 75),
        ("Symbol,Description,Shares,Price\nKO,Cola,30,60\nMO,Tobacco,8,45\nQX1,Insured Deposit Sweep,75,1", 75),
        ("Symbol,Quantity,Value\nStocks,,2160\nKO,30,1800\nMO,8,360\nCash,,75\nUSD,75,75\nTotal,,2235", 75),
        ("Currency,Cash,Investments\nCAD,75,2160\nUSD,0,0\n\n" + PLAIN, 75),
        (PLAIN + "\nTrade Date,Type,Symbol,Shares\n2025-03-03,Buy,KO,5\n2025-03-04,Sell,MO,1", 0),
        ('Produit,Ticker/ISIN,Quantité,Devise,Montant en EUR\nCASH & CASH FUND (EUR),,,EUR 65.00,"65,00"\n'
         'CASH & CASH FUND (USD),,,USD 11.00,"10,00"\nCola,KO,30,EUR 1800.00,"1800,00"\n'
         'Tobacco,MO,8,EUR 360.00,"360,00"', 75),
        ("Papír;Átlagár;Árfolyam;Darab;Érték\nKO;50,00;60,00;30;1 800,00\nMO;40,00;45,00;8;360,00", 0),
        ("Investment,Units\nCola Fund (KO),30\nTobacco Fund (MO),8", 0),
        ("Symbol,Quantity,Value\nKO,30,1800\nTobacco,,360\nMO,8,360", 0),
        ("Symbol,Current Price,Trade Date,Purchase Price,Quantity,Transaction Type\n"
         "KO,60,20250303,49,25,BUY\nKO,60,20250404,55,5,BUY\nMO,45,20250303,40,8,BUY", 0),
        ("Position,Symbol,Anz,Price,Value\n1,KO,30,60,1800\n2,MO,8,45,360", 0),
    ],
)  # fmt: skip
def test_statements(write, text, cash):
    shares, found, notes = read(write("h.csv", text))
    assert (shares, found) == ({"KO": 30, "MO": 8}, cash)
    assert not any(words in notes for words in ("did not count", "not checked", "outside the universe"))


def test_the_table_is_named_and_can_be_chosen(portfolio, write):
    assert "read table 3" in read(write("h.csv", SECTIONS))[2]
    path = write("h.csv", ACCOUNTS)
    assert read(path, table=2)[:2] == ({"KO": 10, "MO": 8}, 5)
    with pytest.raises(InputError, match="has no table=3"):
        read(path, table=3)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("Buying power,75\n\n" + PLAIN, "did not count 'Buying power' (line 1, 75.00)"),
        (PLAIN + "Buying power,75", "did not count 'Buying power' (line 4, 75.00)"),
        (
            "Symbol,Name,Shares,Value\nKO,Cola,30,1800\nMO,Tobacco,8,360\n,Some bond,2,1990",
            "value: Some bond",
        ),
        ("Symbol,Value\nKO,1800\nMO,360", "worked out as its value over the last price"),
        (
            "Account value,2172\nAccrued dividends,12\n\n" + PLAIN,
            "'Accrued dividends' (line 2, 12.00): in the total",
        ),
        (PLAIN + "\nYear's gain,Amount\nRealised,410", "'Realised' (line 6, 410.00)"),
    ],
)
def test_what_is_not_counted_is_named(write, text, told):
    shares, cash, notes = read(write("h.csv", text))
    assert (shares, cash) == ({"KO": 30, "MO": 8}, 0)
    assert told in notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Symbol,Shares\nPG,3\nCASH,100", "None of PG"),
        ("Symbol,Weight\nKO,0\nMO,0", "Every weight"),
        ("Symbol,Current Price,Quantity,Type\nKO,60,30,BUY\nKO,60,5,SELL", "lists trades"),
        ("Symbol,Current Price,Quantity,Type\nKO,60,30,BUY\nMO,45,5,SHORT", "lists trades"),
        ("Symbol,Price,Quantity,Type\nKO,60,30,BUY\nMO,45,8,BUY", "lists trades"),
        ("Symbol,Value,Kpl\nKO,1500,30\nMO,300,8", "shares_column='Kpl'"),
        (
            "Trade Date,Text,Symbol,Quantity\n3/3/2025,Purchase ,KO,30\n3/4/2025,Withdrawal,--,--",
            "lists trades",
        ),
    ],
)
def test_no_orders_from_a_doubtful_file(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read(write("h.csv", text), cash=500)


@pytest.mark.parametrize(("heading", "shares"), [("Side", -8), ("Term", 8), ("Holding period", 8)])
def test_short_marks_a_position_unless_it_is_the_term_of_a_gain(write, heading, shares):
    path = write("h.csv", f"Symbol,Quantity,{heading}\nKO,30,Long\nMO,8,Short")
    assert read(path)[0] == {"KO": 30, "MO": shares}


def test_an_asset_is_never_taken_for_cash(write):
    path = write("h.csv", "Symbol,Shares,Price\nCASH,10,70\nUSD,10,30")
    assert load_holdings(path, {"CASH": 70, "USD": 30}).weights.to_dict() == {"CASH": 0.7, "USD": 0.3}


@pytest.mark.parametrize(
    "text",
    [
        'A fund\nUnits issued,"9,000"\n\nTicker,Asset Class,Market Value,Weight (%),Shares,Price\n'
        "KO,Equity,700,70,10,70\nMO,Equity,290,29,10,29\nXCOL,Money Market,4,0.4,4,1\nUSD,Cash,6,0.6,6,100\n"
        "ESM5,Futures,0,0,1,5800",
        "Name,Ticker,Weight,Shares Held\nCola,KO,70,10\nTobacco,MO,29,10\nUS DOLLAR,-,0.7,7\nRights,-,0.3,1",
        "Number,Ticker,% of Net Assets\n1,KO US,70%\n2,MO US,29%\n3,-USD CASH-,1%",
        "Ticker,Shares,Market Value\nKO,5,400\nMO,10,290\nKO,4,300\nEUR,10,10",
    ],
)
def test_a_funds_holdings_as_targets(write, text):
    result = rebalance(None, write("t.csv", text), {"KO": 1.0, "MO": 1.0}, cash=1000)
    assert result.orders["shares"].to_dict() == {"KO": 700, "MO": 290}


HEADINGS = [
    ("Symbol", "Description", "Quantity", "Last Price", "Current Value", "Cost Basis"),
    ("Ticker", "Name", "Owned quantity", "Price ($)", "Value ($)", "Invested value"),
    ("WKN", "Bezeichnung", "Stück", "Akt. Kurs", "Wert in EUR", "Kaufwert"),
    ("证券代码", "证券名称", "股票余额", "市价", "市值", "成本"),
    ("Tunnus", "Nimi", "Kpl", "Hinta", "Arvo", "Hankinta"),
]


def statement(shares, prices, cash, rng):
    """As bytes, in a mix of layouts drawn at random."""

    def chance():
        return rng.random() < 0.4

    comma = chance()
    workbook = rng.random() < 0.2

    def money(amount):
        text = f"{amount:,.2f}".translate(str.maketrans(",.", ".,") if comma else {})
        return round(amount, 2) if workbook else text

    names = HEADINGS[rng.integers(len(HEADINGS))]
    order = rng.permutation(6) if chance() else range(6)
    tax_lots = list(shares.items())
    if chance():
        tax_lots[:1] = [(tax_lots[0][0], 2), (tax_lots[0][0], tax_lots[0][1] - 2)]
    rows = [
        [
            name,
            f"Company {k}",
            count,
            money(prices[name]),
            money(count * prices[name]),
            money(rng.uniform(9, 9000)),
        ]
        for k, (name, count) in enumerate(tax_lots)
    ]
    above = []
    below = []
    where = rng.choice(["row", "unnamed", "fund", "above"])
    if where == "above":
        above.append(["Total cash:", money(cash)])
    else:
        row = {
            "row": ["Cash", "", "", ""],
            "unnamed": ["", "Cash & cash equivalents", "", ""],
            "fund": ["VMFXX", "Money market fund", money(cash), money(1)],
        }[where]
        rows.insert(rng.integers(len(rows) + 1), [*row, money(cash), ""])
    if chance():
        worth = sum(count * prices[name] for name, count in tax_lots)
        if where != "above":
            worth += cash
        rows.append(["Total", "", "", "", money(worth), ""])
    if chance():
        above = [["Positions as of 3 March 2025"], [], *above]
    if chance():
        above += [[], ["Symbol", "Sort by", "Order"], ["", "Symbol", "Ascending"]]
    if chance():
        below += [
            [],
            ["Trade Date", "Action", "Symbol", "Quantity"],
            ["2025-03-03", "Buy", tax_lots[0][0], 2],
        ]
    if chance():
        below += [[], ["Prices are delayed by 15 minutes."]]
    lines = [*above, [], *([row[k] for k in order] for row in (names, *rows)), *below]
    if workbook:
        buffer = io.BytesIO()
        pd.DataFrame([[*line, *[""] * (6 - len(line))] for line in lines]).to_excel(
            buffer, header=False, index=False
        )
        return buffer.getvalue()
    text = io.StringIO()
    csv.writer(text, delimiter=str(rng.choice(list(",;\t"))), quoting=int(chance())).writerows(lines)
    return text.getvalue().encode(str(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


@pytest.mark.parametrize("seed", range(200))
def test_any_mix_of_layouts_reads_back_and_damage_gives_our_own_error(write, seed):
    rng = np.random.default_rng(seed)
    assets = rng.permutation(["KO", "BRK-B", "NA", "SAP.DE", "US0378331005", "7203"])[
        : rng.integers(2, 7)
    ].tolist()
    shares = {name: int(rng.integers(3, 900)) for name in assets}
    prices = {name: round(rng.uniform(2, 900), 2) for name in assets}
    cash = round(rng.uniform(1, 5000), 2)
    content = statement(shares, prices, cash, rng)
    later = {name: price * rng.uniform(0.95, 1.05) for name, price in prices.items()}
    targets = dict.fromkeys(assets, 1 / len(assets))
    result = rebalance(write("h", content), targets, later)
    assert result.positions["shares_before"].to_dict() == shares
    assert result.cash_before == pytest.approx(cash)
    for _ in range(3):
        damaged = np.frombuffer(content, np.uint8)[: rng.integers(1, 2 * len(content))].copy()
        damaged[rng.integers(len(damaged), size=3)] = rng.choice(list(b'\0\n",;-.9e\xff'), 3)
        try:
            assert np.isfinite(load_holdings(write("h", damaged.tobytes()), later).weights).all()
        except InputError as error:
            assert str(error).endswith((".", "?"))  # noqa: PT017 (either outcome is right)
