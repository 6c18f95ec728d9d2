"""A statement reconciles, or is refused with a remedy that works. The account has 30 KO at 60, and 8 MO at 45."""

import csv
import io
import json
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

from portfolio_app import InputError, load_holdings
from tests.portfolio_app.data.files.test_holdings import ACCOUNTS, PLAIN, PRICES, SECTIONS, read

HELD = {"KO": 30, "MO": 8}


@pytest.fixture
def orders(write):
    prices = write("p.csv", "date,KO,MO\n2025-03-03,59,44\n2025-03-04,60,45")
    targets = write("t.csv", "asset,weight\nKO,0.5\nMO,0.5")
    return "rebalance", "--prices", prices, "--targets", targets


def account(reply):
    """The shares and the cash, from orders at the prices of `PRICES`."""
    shares = {name: reply["weights_before"][name] * reply["value_before"] / PRICES[name] for name in PRICES}
    return {name: round(count, 6) for name, count in shares.items()}, reply["cash_before"]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row in csv.reader(io.StringIO(text)):
            sheet.append([float(cell) if cell.isdigit() else cell or None for cell in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("text", "shown", "remedy", "cash"),
    [
        (PLAIN + "Total,,,2660", "'Total' (line 4, 2,660.00): the rows come to 2,160.00", "--cash", 500),
        (PLAIN + "Cash,,,100\nTotal,,,2200", "the rows come to 2,260.00", "--cash", 40),
        (PLAIN + "Total\n2660", "a difference of 500.00", "ignore", 0),
        ("Account value:,2660\n\n" + PLAIN, "'Account value' (line 1", "--cash", 500),
        ("Sum total of assets,2660\n\n" + PLAIN, "more than all that was read", "ignore", 0),
        (SECTIONS.replace("Worth,", "Net Asset Value,").replace("2235", "2735"), "500.00", "--cash", 575),
        (PLAIN.replace("360", "999"), "8 at 45 is 360.00", "ignore", None),
        (PLAIN.replace("8,45,360", "8,4.5,360"), "8 at 4.5 is 36.00", "shares", 0),
        (PLAIN + "Fixed deposit,,,500", "a value, but no shares", "cash", 500),
        (PLAIN + "Fixed deposit,,,500\nTotal,,,2660", "a value, but no shares", "ignore", 0),
        (PLAIN + ",2,50,100", "no name", "cash", 100),
        (PLAIN + "PG,,150,", "no number of shares", "ignore", 0),
        (PLAIN + "\nBalances,Amount\nBank sweep programme,75", "may be the cash", "cash", 75),
        ("Cash,200\n\n" + PLAIN + "SWVXX,75,1,75", "may be further cash", "cash", 275),
        (PLAIN + 'Cash,,,"5O,000"', "'5O,000' is not a number", "ignore", 0),
        (PLAIN + "Cash,,,#REF!", "'#REF!' is not a number", "ignore", 0),
        ("Symbol,Shares,Value\nKO,30,\nMO,8,\nCash,,#REF!", "'#REF!' is not a number", "ignore", 0),
        (PLAIN + '\nCash,"5O,000"', "'5O,000' is not a number", "ignore", 0),
        ("Cash balance,#REF!\n\n" + PLAIN, "'#REF!' is not a number", "ignore", 0),
        ('Symbol,Shares\nKO,30\nCASH,"5O,000"\nMO,8', "'5O,000' is not a number", "ignore", 0),
        (workbook(one=PLAIN + "Cash,,,=50*100"), "'#FORMULA!' is not a number", "ignore", 0),
        (PLAIN.replace("30", "3O"), "'3O' is not a number", "ignore", None),
        (PLAIN + "KO,10,6,60", "another value for a share", "ignore", 0),
        (PLAIN.replace("MO,", "01/15/2024,20,60,1200\n02/15/2024,5,60,300\nMO,"), "lots under it have 25", "shares", 0),
        (PLAIN + "\nTicker,Market value\nPG,900\nXOM,400", "table 2 may hold further", "ignore", 0),
        (workbook(a=PLAIN.replace("30,60,1800", "20,60,1200"), b=PLAIN[:28] + "KO,10,60,600"), "table 2", "shares", 0),
        (PLAIN.replace("30,60,1800", "30,120,3600"), "KO (120 against 60)", "shares", 0),
        (PLAIN.replace("8,45", "-8,45"), "differ in sign", "ignore", None),
        (PLAIN[:28] + "BASKET,1,2160.5,2160.5\nKO,30,60,1800.25\nMO,8,45,360.25", "may be their sum", "ignore", 0),
        ("Name,Value\nMy stocks,2160\nKO,1800\nMO,360", "may be their sum", "ignore", 0),
        (PLAIN + "Cash,,,1000\nSettled cash,,,800", "other rows of cash again", "ignore", 1000),
        (PLAIN + "Cash & equivalents,,,1500\nCash,,,1000\nSPAXX,500,1,500", "cash again", "ignore", 1500),
        (PLAIN + "KO,-1,0.6,-60", "100 times its shares", "ignore", 0),
        (PLAIN + "PG,1000,50,500", "0.01 times its shares", "ignore", 0),
        ("Symbol,Quantity,Class\nKO,30,Long\nMO,8,Short", "Short may be its side", "shares", 0),
        (workbook(a=PLAIN + "Cash,,,5", b=PLAIN + "Cash,,,9"), "table 2", "ignore", 5),
        (f"{PLAIN[:42]}Cash: 5.00\n\n{PLAIN[:28]}MO,8,45,360\nCash: 5.00", "may be the cash", "cash", 10),
        ("As of,Symbol,Units\n3/13/2025,KO,30\n3/13/2025,PG,1\n3/14/2025,KO,30\n3/14/2025,MO,8", "sold", "ignore", 0),
    ],
    ids=range(38),
)  # fmt: skip
def test_what_does_not_reconcile_is_shown_with_a_remedy_that_works(
    portfolio, write, orders, text, shown, remedy, cash
):
    words = *orders, "--holdings", write("h", text)
    message = portfolio.error(*words)
    assert shown in message
    pattern = r"--cash \S+" if remedy == "--cash" else rf"--row ('[^']*={remedy}'|\S+={remedy})"
    shares, found = account(portfolio.json(*words, *shlex.split(re.search(pattern, message)[0])))
    if cash is None:  # the position is then left out
        assert sorted(shares.values())[0] == 0
    else:
        assert (shares, found) == (HELD, cash)


@pytest.mark.parametrize(
    ("text", "cash"),
    [
        ('Stück;Bezeichnung;Symbol;Akt. Kurs;Wert in EUR\n30;Cola;KO;60,00;1.800,00\n8;Tabak;MO;45,00;360,00\n\n'
         "Depotwert;EUR;2.160,00\nKaufwert;EUR;1.900,00", 0),
        ("Code,Units,Last,Value\nREGISTER,,,\nKO,30,60,1800\nMO,8,45,360\nSubtotal,,,2160\nTotal,,,2160", 0),
        ("Effective Date,Symbol,Quantity\n2025-03-03,KO,40\n2025-03-03,MO,8\n2025-03-04,KO,30\n2025-03-04,MO,8", 0),
        ("Id,Currency,StartingCash,EndingCash\nU1,BASE_SUMMARY,10,75\nU1,USD,10,75\n" + PLAIN, 75),
        ("Account,Cash\nJoint,70\nPension,5\nTotal,75\n\n" + PLAIN, 75),
        ("Account value,2235\nSweep programme,75\n\n" + PLAIN, 75),
        ("Total value,2235\nCash,20\n\n" + PLAIN + "SWVXX,55,1,55", 75),
        ("Symbol,Shares,Value\nKO,30,1800\n\nFund name,Units,Market value\nMO,8口,360", 0),
        (workbook(one=PLAIN, copy=PLAIN), 0),
        (workbook(one=PLAIN[:42], two=PLAIN[:28] + "MO,8,45,360"), 0),
        ("Symbol,Quantity,Price,Accrued,Value\nKO,30,58,60,1800\nMO,8,45,0,360", 0),
        ("Symbol,Bought,Shares,Value\nKO,2024-01-15,20,1200\nKO,2024-06-17,10,600\nMO,2024-02-13,8,360", 0),
        ("Symbol,Shares,Påfyllning\nKO,30,2090-01-15\nMO,8,2091-02-13", 0),
        ("Symbol,Account,Quantity\nKO,,30\nKO,Joint,25\nKO,Pension,5\nMO,,8\nMO,Joint,8", 0),
        ("Symbol,Account,Quantity\nKO,Joint,15\nKO,Joint,10\nKO,Joint,5\nMO,Joint,4\nMO,Pension,4", 0),
        ("Symbol,Most shares held,Final shareholding,Final price,Final value\nKO,40,30,60,1800\nMO,9,8,45,360", 0),
        ("Symbol;Einstiegskurs;Bewertungskurs;Stückzahl\nKO;50,00;60,00;30\nMO;40,00;45,00;8", 0),
        ("Symbol,Quantity,Tax status\nKO,20,Long\nKO,10,Short\nMO,8,Long", 0),
        (PLAIN + "Cash,25,1,25\nSWVXX,50,1,50\nTotal Cash,75,,75", 75),
        (PLAIN + "\nOpen orders\nSymbol,Quantity,Limit Price,Value\nKO,10,55,550", 0),
        (workbook(Watchlist=PLAIN[:28] + "PG,1,9,9", Account=PLAIN), 0),
        ("Symbol,Quantity,Price,Value,Currency\nKO,30,6000,180000,GBX\nMO,8,4500,360,GBX\nCash,,,75,GBP", 75),
        ("Symbol,Quantity,Price (p)\nKO,30,6000\nMO,8,4500", 0),
    ],
    ids=range(23),
)  # fmt: skip
def test_layouts_that_reconcile(write, text, cash):
    assert read(write("h", text))[:2] == (HELD, cash)


@pytest.mark.parametrize(
    ("rows", "may_be_lots"),
    [
        ("2024-01-15;osto;KO;40;50,00;-2000,00\n2024-02-13;myynti;KO;10;55,00;550,00", False),
        ("2024-01-15;osto;KO;40;50,00;2000,00\n2024-02-13;myynti;KO;-10;55,00;-550,00", False),
        ("2024-01-15;osto;KO;30;59,00;1770,00\n2024-02-13;osto;MO;8;44,00;352,00", True),
    ],
)
def test_trades_are_known_by_their_structure(write, rows, may_be_lots):
    path = write("h.csv", "Päivä;Laji;Tunnus;Määrä;Hinta;Summa\n" + rows)
    with pytest.raises(InputError, match="lists trades"):
        read(path)
    if may_be_lots:
        assert read(path, row="all=shares")[0] == HELD
    else:
        with pytest.raises(InputError, match="lists trades"):
            read(path, row="all=shares")


def test_opinions_under_an_unknown_heading_can_be_told_from_trades(write):
    path = write(
        "h.csv", "Symbol,Shares,Last price,Seen,Verdict\nKO,30,60,2024-01-15,Buy\nMO,8,45,2024-02-13,Sell"
    )
    with pytest.raises(InputError, match="all=shares"):
        read(path)
    assert read(path, row="all=shares")[0] == HELD


def test_real_lists_of_trades_are_refused(real_data):
    paths = sorted((real_data / "ledgers").glob("*.csv"))
    assert paths
    for path in paths:
        with pytest.raises(InputError, match="lists trades"):
            load_holdings(path)


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Long/Short,Quantity,Value\nKO,Long,30,1800\nMO,Short,8,360\nCash,Cash,,0",
        "Symbol,Side,Quantity\nKO,L,30\nMO,S,8",
        f"{PLAIN[:42]}\nShort positions\n{PLAIN[:28]}MO,8,45,360",
    ],
)
def test_short_positions(write, text):
    assert read(write("h.csv", text))[0] == {"KO": 30, "MO": -8}


def test_a_total_below_the_rows_invents_no_cash(write):
    path = write("h.csv", PLAIN + "Total,,,500")
    for cash in (0, 500):
        with pytest.raises(InputError, match=r"rows come to 2,160\.00"):
            read(path, cash=cash)


def test_points_that_may_group_thousands_are_asked_about(write):
    path = write("h.csv", "Symbol;Stück;Kurs;Wert\nKO;1.000;60;60.000\nMO;2.000;45;90.000")
    with pytest.raises(InputError, match="decimal='comma'"):
        read(path)
    assert read(path, decimal="comma")[0] == {"KO": 1000, "MO": 2000}


def test_two_columns_that_may_be_the_shares_are_asked_about(write):
    path = write("h.csv", "Symbol,Quantity free,Quantity in all\nKO,20,30\nMO,8,8")
    with pytest.raises(InputError, match="'Quantity free' or 'Quantity in all'"):
        read(path)
    assert read(path, shares_column="Quantity in all")[0] == HELD


def test_prices_under_an_unknown_heading_may_be_costs_and_so_price_no_order(portfolio, write):
    holdings = write("h.csv", "Symbol,Quantity,Keskihinta,Hankinta\nKO,30,50.5,1515\nMO,8,40.5,324")
    words = "--holdings", holdings, "--targets", write("t.csv", "asset,weight\nKO,0.5\nMO,0.5"), "--offline"
    assert "Could not download KO and MO" in portfolio.error("rebalance", *words, status=5)


def test_an_unknown_column_with_cents_is_asked_about(write):
    path = write("h.csv", "symbol,cv\nKO,1000.50\nMO,3001.50")
    with pytest.raises(InputError, match="value_column='cv'"):
        load_holdings(path, PRICES)
    assert load_holdings(path, PRICES, value_column="cv").weights.to_dict() == {"KO": 0.25, "MO": 0.75}


@pytest.mark.parametrize(
    ("row", "told"), [("9=cash", "no row"), ("KO", "cannot be"), ("KO=sell", "cannot be")]
)
def test_a_word_on_no_row_is_refused(write, row, told):
    with pytest.raises(InputError, match=told):
        read(write("h.csv", PLAIN), row=row)


@pytest.mark.parametrize("seed", range(60))
def test_a_slip_anywhere_is_refused_or_changes_nothing(write, seed):
    rng = np.random.default_rng(seed)
    shares = {name: int(rng.integers(20, 900)) for name in ("KO", "MO", "PG", "XOM")}
    prices = {name: round(rng.uniform(20, 90), 2) for name in shares}
    cash = int(rng.integers(1000, 9000))
    total = sum(shares[name] * prices[name] for name in shares) + cash
    rows = [[name, shares[name], prices[name], f"{shares[name] * prices[name]:.2f}"] for name in shares]
    rows += [["Cash", "", "", cash], ["Total", "", "", f"{total:.2f}"]]
    row = int(rng.integers(5))
    column = 3 if row == 4 else int(rng.integers(1, 4))
    cell = str(rows[row][column])
    slips = [f"1{cell}", f"{cell[0]}O{cell[2:]}", "", "#REF!", f"-{cell}", None]
    rows[row][column] = slips[rng.integers(len(slips))]
    text = "\n".join(",".join(map(str, cells)) for cells in rows if None not in cells)
    try:
        portfolio = load_holdings(write("h.csv", "Symbol,Quantity,Price,Value\n" + text), prices)
    except InputError:
        return
    assert portfolio.value == pytest.approx(total)
    assert portfolio.weights.to_dict() == pytest.approx(
        {name: shares[name] * prices[name] / total for name in shares}
    )


@pytest.mark.parametrize(
    "text",
    [
        "Account,Symbol,Shares,Cost basis,Date acquired\nA,KO,25,1225,2024-01-15\nA,KO,5,275,2024-06-17\nB,MO,8,,",
        "Account,Symbol,Shares,Price,Price paid\nA,KO,30,60,50\n,01/15/2024,25,60,49\n,06/17/2024,5,60,55\nB,MO,8,45,",
        "Account,Symbol,Shares,Price,Cost,Open date\nA,KO,25,60,49,15-Jan-2024\nA,KO,5,60,55,17-Jun-2024\nB,MO,8,45,,",
    ],
)
def test_lots_are_kept(write, text):
    lots = load_holdings(write("h.csv", text), PRICES).lots
    assert lots[["asset", "account", "shares"]].to_numpy().tolist() == [
        ["KO", "A", 25],
        ["KO", "A", 5],
        ["MO", "B", 8],
    ]
    assert lots["cost"].tolist() == pytest.approx([1225, 275, np.nan], nan_ok=True)
    assert lots["acquired"].tolist() == [pd.Timestamp("2024-01-15"), pd.Timestamp("2024-06-17"), pd.NaT]


def test_titles_give_the_accounts_or_the_asset(write):
    assert load_holdings(write("h.csv", ACCOUNTS)).lots["account"].tolist() == [
        "Joint account",
        "Pension",
        "Pension",
    ]
    text = "KO Lot Details\n\nOpen Date,Quantity,Price,Value\n"
    text += "01/15/2024,25,60,1500\n06/17/2024,5,60,300\nTotal,30,,1800"
    assert load_holdings(write("h.csv", text)).lots[["asset", "shares"]].to_numpy().tolist() == [
        ["KO", 25],
        ["KO", 5],
    ]


def test_a_doubtful_date_is_left_empty_and_told(write):
    portfolio = load_holdings(
        write("h.csv", "Symbol,Shares,Date acquired\nKO,30,01/02/2024\nMO,8,03/04/2024"), PRICES
    )
    assert portfolio.lots["acquired"].isna().all()
    assert "lots-not-read" in [note.code for note in portfolio.notes]


def test_data_shows_every_row(portfolio, write):
    path = write("h.csv", SECTIONS)
    reply = portfolio.json("data", "--holdings", path)
    with_numbers = [number for number, line in enumerate(SECTIONS.splitlines(), 1) if re.search(r"\d", line)]
    assert [row["line"] for row in reply["rows"]] == with_numbers
    kinds = "cash,left out,left out,left out,position,lot,lot,position,total,left out"
    assert [row["kind"] for row in reply["rows"]] == kinds.split(",")
    assert (reply["shares"], reply["values"], reply["cash"]) == (HELD, {"USD": 2160}, {"USD": 75})
    assert "2 assets, worth 2,160.00 USD" in portfolio("data", "--holdings", path).stdout


def test_data_shows_the_rows_of_a_file_that_it_refuses_and_keeps_text_as_text(portfolio, write):
    path = write("h.csv", PLAIN + "=cmd() [bold]\x1b[2J,,,500")
    result = portfolio("data", "--holdings", path, "--format", "json", status=2)
    assert json.loads(result.stdout)["reconciles"] is False
    assert ",'=cmd()" in portfolio("data", "--holdings", path, "--format", "csv", status=2).stdout
    result = portfolio("data", "--holdings", path, status=2)
    assert "[bold]" in result.stdout
    assert "\x1b" not in result.output
