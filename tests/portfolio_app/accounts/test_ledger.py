"""Brokers' layouts of one history: 1,000 comes in, 10 KO are bought at 50 and 4 sold at 60, with fees of 1."""

import io
import re
import shlex
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from portfolio_app import InputError, ledger
from portfolio_app.data.transactions import reading

CASH = 1000 - 501 + 239
SIGNED = """\
Date,Action,Symbol,Quantity,Price,Commission,Amount
01/15/2024,Wire Received,,,,,"$1,000.00"
01/16/2024,Buy,KO,10,$50.00,$1.00,-$501.00
02/20/2024 as of 02/16/2024,Sell,KO,4,$60.00,$1.00,$239.00
"""
OFX = """\
OFXHEADER:100

<OFX><INVSTMTRS><CURDEF>USD<INVACCTFROM><ACCTID>77</INVACCTFROM><INVTRANLIST>
<INVBANKTRAN><STMTTRN><TRNTYPE>CREDIT<DTPOSTED>20240115120000[-5:EST]<TRNAMT>1000<FITID>1</STMTTRN></INVBANKTRAN>
<BUYSTOCK><INVBUY><INVTRAN><FITID>2<DTTRADE>20240116</INVTRAN><SECID><UNIQUEID>191216100</SECID><UNITS>10
<UNITPRICE>50<COMMISSION>1<TOTAL>-501</INVBUY></BUYSTOCK>
<SELLSTOCK><INVSELL><INVTRAN><FITID>3</FITID><DTTRADE>20240216</DTTRADE></INVTRAN><SECID><UNIQUEID>191216100</UNIQUEID>
</SECID><UNITS>-4</UNITS><UNITPRICE>60</UNITPRICE><FEES>1</FEES><TOTAL>239</TOTAL></INVSELL></SELLSTOCK>
</INVTRANLIST></INVSTMTRS><SECINFO><SECID><UNIQUEID>191216100</SECID><TICKER>KO</SECINFO></OFX>
"""
LAYOUTS = {
    "signed": SIGNED,
    "ofx": OFX,
    "no signs": "Time,Action,Ticker,Units,Price,Fee,Total\n2024-01-15 10:00,Top up,,,,,1000\n"
    "2024-01-16 10:00,Market buy,KO,10,50,1,501\n2024-02-16 10:00,Market sell,KO,4,60,1,239",
    "before fees": "Date,Type,Symbol,Shares,Price,Amount,Fee\n2024-01-15,Deposit,,,,1000,\n"
    "2024-01-16,Buy,KO,10,50,500,-1\n2024-02-16,Sell,KO,-4,60,240,-1",
    "fee inside, newest first": "Datum;Typ;Symbol;Stück;Kurs;Betrag;Saldo\n"
    "16.02.2024;Verkauf;KO;4;60,00;239,00;738,00\n"
    "16.01.2024;Kauf;KO;10;50,00;-501,00;499,00\n15.01.2024;Einzahlung;;;;1.000,00;1.000,00",
    "in words": "Datum,Product,Omschrijving,Mutatie,\n"
    "15-01-2024,,iDEAL Storting,USD,1000\n15-01-2024,,Reservation,USD,9\n"
    '16-01-2024,KO,"Koop 10 @ 50,0 USD",USD,-500\n16-01-2024,KO,Transactiekosten,USD,-1\n'
    "16-02-2024,KO,Verkoop 4 @ 60 USD,USD,239",
    "two columns, pence": "Trade date,Reference,Description,Unit cost (p),Quantity,Debit,Credit\n"
    "15/01/2024,Card,Card receipt,,,,1000\n16/01/2024,B123,KO,5000,10,501,\n16/02/2024,S456,KO,6000,4,,239",
    "unknown headings": "Nap,Fajta,Papír,Darab,Ár,Összeg\n2024-01-15,Deposit,,,,1000\n"
    "2024-01-16,Buy,KO,10,50.0,-501\n2024-02-16,Sell,KO,-4,60.0,239",
    "sections": "Trades,Header,Symbol,Date/Time,Quantity,T. Price,Proceeds,Comm/Fee\n"
    'Trades,Data,KO,"2024-01-16, 10:00:00",10,50,-500,-1\nTrades,Data,KO,"2024-02-16, 10:00:00",-4,60,240,-1\n'
    "Trades,Total,,,,,-260,-2\nDeposits & Withdrawals,Header,Settle Date,Description,Amount\n"
    "Deposits & Withdrawals,Data,2024-01-15,From the bank,1000",
    "settlement dates": "Trade date,Settlement date,Type,Symbol,Quantity,Price,Net amount\n"
    "-,2024-01-15,Debit,,1,1000,1000\n"
    "2024-01-16,2024-01-18,Buy,KO,10,50,-501\n2024-02-16,2024-02-20,Sell,KO,4,60,239",
    "plain": "type,date,shares,asset,price,fee,amount\ndeposit,2024-01-15,,,,,1000\nbuy,2024-01-16,10,KO,50,1,\n"
    "sell,2024-02-16,4,KO,60,1,",
}


def type_options(message):
    options = re.findall(r"""--type (?:'(?:[^']|'"'"')*'|\S+)""", message)
    return shlex.split(" ".join(options))


def rows_of(result):
    return [(each.type, each.asset, each.shares, each.amount) for each in result._history.settled]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_history_and_reads_back(portfolio, write, tmp_path, layout):
    path = write("t", LAYOUTS[layout])
    result = ledger(path)
    assert (result.shares, sum(result.cash.values())) == ({"KO": 6}, CASH)
    table = result.transactions
    assert table["date"].dt.strftime("%m%d").unique().tolist() == ["0115", "0116", "0216"]
    assert table["fee"].sum() - table["amount"][table["type"] == "fee"].sum() == 2
    assert not [note for note in result.notes if note.level == "warning"]
    portfolio("ledger", "--transactions", path, "--output", tmp_path / "plain.csv")
    assert rows_of(ledger(tmp_path / "plain.csv")) == rows_of(result)
    assert rows_of(ledger([path, tmp_path / "plain.csv", path])) == rows_of(result)


def test_a_workbook(write):
    content = io.BytesIO()
    table = pd.read_csv(io.StringIO(LAYOUTS["before fees"]), parse_dates=["Date"])
    table.to_excel(content, index=False, startrow=2)
    assert ledger(write("t.xlsx", content.getvalue())).cash == {"": CASH}


@pytest.mark.parametrize(
    ("rows", "shares", "cash"),
    [
        ("Stock Split,KO,6,,,", {"KO": 12}, 0),
        ("Split 1 for 3,KO,,,,", {"KO": 2}, 0),
        ("Split 2:1,KO,12,,,", {"KO": 12}, 0),
        ("Stock split close,KO,6,60,,360|Stock split open,KO,18,20,,360", {"KO": 18}, 0),
        ("Reverse Split,KO,1,,,|Reverse Split,191216100,-6,,,|Cash In Lieu,KO,,,,7", {"KO": 1}, 7),
        ("Stock Merger,NEW,3,,,|Stock Merger,191216100,-6,,,", {"KO": 0, "NEW": 3}, 0),
        ("Other,KO,-6,,,|Other,NEW,6,,,", {"KO": 0, "NEW": 6}, 0),
        ("Merger,KO,-6,,,120|Merger,NEW,2,,,", {"KO": 0, "NEW": 2}, 120),
        ("Split,KO,6,60,,360|Split,KO,1,300,,-300", {"KO": 1}, 60),
        ("Dividend Reinvestment,KO,0.05,60,,-3", {"KO": 6.05}, 0),
        ("Merger,KO,-6,,,420", {"KO": 0}, 420),
        ("Spin-off,KID,2,,,", {"KO": 6, "KID": 2}, 0),
        ("Dividend,KO,6,0.5,,3|Dividend tax,KO,,,,-0.45", {"KO": 6}, 2.55),
        ("Dividend,KO,,,,3|Dividend,KO,,,,-3|Dividend,KO,,,,3", {"KO": 6}, 3),
        ("Reinvest Dividend,KO,,,,3|Reinvest Shares,KO,0.05,60,,-3", {"KO": 6.05}, 0),
        ("Dividend,KO,,,,3|Reinvestment,KO,0.05,60,,3", {"KO": 6.05}, 0),
        ("Dividend Reinvestment,KO,0.05,60,,3", {"KO": 6.05}, 0),
        ("Stock Div Dist,KO,1,,,", {"KO": 7}, 0),
        ("Buy,KO,-2,50,,100", {"KO": 4}, 100),
        ("Buy,912828XYZ,1000,98.5,,-985", {"KO": 6, "912828XYZ": 1000}, -985),
        ("Buy,CASH,2,70,,-140|Sweep in,,,,,-9", {"KO": 6, "CASH": 2}, -140),
        ("Journaled Shares,KO,-2,60,,", {"KO": 4}, 0),
        ("Sell,KO,1.1,60,,66|Sell,KO,2.2,60,,132|Sell,KO,2.7,60,,162", {"KO": 0}, 360),
    ],
)
def test_events(write, rows, shares, cash):
    result = ledger(write("t.csv", SIGNED + "\n".join(f"03/15/2024,{row}" for row in rows.split("|"))))
    assert result.shares == {asset: Decimal(str(count)) for asset, count in shares.items()}
    assert result.cash == {"USD": CASH + Decimal(str(cash))}
    assert "history-incomplete" not in [note.code for note in result.notes]


@pytest.mark.parametrize("words", [("Order buy", "Order sell"), ("Order", "Order")])
@pytest.mark.parametrize("sign", [1, -1])
def test_cancelled_trades_under_either_sign_of_the_amounts(write, words, sign):
    buy, sell = words
    trades = [(buy, 10), (buy, 5), (buy, -5), (sell, -4), (sell, -3), (sell, 3)]
    rows = [f"2024-01-15,{word},KO,{shares},50,{sign * shares * 50}" for word, shares in trades]
    result = ledger(write("t.csv", "Date,Type,Symbol,Shares,Price,Amount\n" + "\n".join(rows)))
    assert (result.shares, result.cash) == ({"KO": 6}, {"": -300})


@pytest.mark.parametrize(
    ("rows", "shares", "cash"),
    [
        ("Xyz,KO,10,50,500", 10, -500),
        ("Xyz,KO,10,50,-500|Xyz,KO,4,60,240", 6, -260),
        ("Xyz,KO,10,50,-500|Xyz,KO,,,3|,KO,-4,60,240", 6, -257),
        ("Contribution,KO,10,50,500", 10, 0),
    ],
)
def test_the_guesses_follow_the_signs_that_the_table_has(portfolio, write, rows, shares, cash):
    text = "Date,Type,Symbol,Shares,Price,Amount\n" + "\n".join(
        f"2024-01-15,{row}" for row in rows.split("|")
    )
    words = "ledger", "--transactions", write("t.csv", text)
    reply = portfolio.json(*words, *type_options(portfolio.error(*words)))
    assert (reply["shares"], sum(reply["cash"].values())) == ({"KO": shares}, cash)


@pytest.mark.parametrize("amount", ["", "n/a"])
def test_a_deposit_that_has_lost_its_amount_is_refused(write, amount):
    with pytest.raises(InputError, match="line 2: a deposit needs an amount"):
        ledger(write("t.csv", SIGNED.replace('"$1,000.00"', amount)))


def test_a_data_frame_may_write_the_version_with_a_point(write):
    assert ledger(write("t.csv", "date,type,amount,version\n2024-01-15,deposit,5,1.0")).cash == {"": 5}


def test_a_column_of_names_under_an_unknown_heading_is_asked_for(portfolio, write):
    path = write("t.csv", "Date,Type,What,Shares,Price\n2024-01-15,Buy,Some fund,2,5")
    words = "ledger", "--transactions", path
    assert "--asset-column" in portfolio.error(*words)
    assert portfolio.json(*words, "--asset-column", "What")["shares"] == {"Some fund": 2}


def test_currencies(write):
    text = (
        "Date,Type,Symbol,Quantity,Price,Proceeds,Currency,Commission,Commission Currency\n"
        "2024-01-15,Sell,EUR.USD,-1000,1.1,1100,USD,-2,EUR\n2024-01-16,Buy,KO,10,50,-500,USD,-1,USD\n"
        "2024-01-17,FX Debit,,,,-100,USD,,\n2024-01-17,FX Credit,,,,90,EUR,,"
    )
    result = ledger(write("t.csv", text))
    assert (result.shares, result.cash) == ({"KO": 10}, {"USD": 499, "EUR": -912})
    assert set(result.transactions["type"]) == {"exchange", "fee", "buy"}


def test_withholding_shows_between_gross_and_net(write):
    text = "Date,Type,Symbol,Gross amount,Net amount\n2024-01-15,Dividend,KO,10,8.5"
    assert ledger(write("t.csv", text)).transactions[["amount", "tax"]].iloc[0].tolist() == [8.5, 1.5]


def test_a_ticker_that_changes_with_no_row(write):
    text = "Date,Type,Symbol,ISIN,Shares,Price\n"
    text += "2021-01-15,Buy,FB,US30303M1027,3,250\n2023-01-16,Sell,META,US30303M1027,1,130"
    assert ledger(write("t.csv", text)).shares == {"META": 2}
    assert ledger(write("t.csv", text.replace("US30303M1027", "")), symbol="FB=META").shares == {"META": 2}


def test_all_faults_are_told_at_once_with_options_that_work(portfolio, write):
    rows = [
        "03/15/2024,Bonus 7 of 12,,,,,5",
        "04/15/2024,Bonus 8 of 12,,,,,5",
        "04/16/2024,Client's Payout,,,,,-20",
        "04/17/2024,Buy to Open,KO 06/21/2024 60.00 C,1,2,,-200",
        "04/18/2024,Buy,KO,1O,50,,-500",
        "someday,Buy,KO,1,50,,-50",
    ]
    words = "ledger", "--transactions", write("t.csv", SIGNED + "\n".join(rows))
    message = portfolio.error(*words)
    assert all(
        told in message for told in ("lines 5 and 6", "line 7", "line 8: options", "'1O'", "'someday'")
    )
    reply = portfolio.json(*words, *type_options(message))
    assert (reply["shares"], reply["cash"]) == ({"KO": 6}, {"USD": CASH - 10})
    assert sorted(row["line"] for row in reply["left_out"]) == [8, 9, 10]


@pytest.mark.parametrize("seed", range(60))
def test_no_row_is_dropped_unnamed_whatever_the_damage(write, seed):
    rng = np.random.default_rng(seed)
    content = np.frombuffer(list(LAYOUTS.values())[seed % len(LAYOUTS)].encode(), np.uint8).copy()
    content[rng.integers(len(content) // 3, len(content), size=2)] = rng.choice(list(b",;-.90e/ "), 2)
    try:
        reply = ledger(write("t", content.tobytes())).to_dict()
    except InputError:
        return
    if not content.tobytes().startswith(b"OFX"):
        lines = content.tobytes().decode("latin-1").splitlines()
        with_numbers = {
            number for number, line in enumerate(lines, 1) if re.search(r"[,;]-?\d+([,;]|$)", line)
        }
        assert with_numbers <= {row["line"] for row in reply["transactions"] + reply["left_out"]}


def test_a_running_balance_gives_the_opening_cash_and_shows_a_missing_row(portfolio, write):
    rows = [f"2024-01-{day},Fee,-1,{100 - day}" for day in range(11, 21)]
    header = "Date,Type,Amount,Balance\n"
    reply = portfolio.json("ledger", "--transactions", write("t.csv", header + "\n".join(rows)))
    assert (reply["opening"]["cash"], reply["cash"], reply["notes"]) == ({"": 90}, {"": -10}, [])
    del rows[5]
    path = write("t.csv", header + "\n".join(rows))
    assert (
        "line 7: on 2024-01-17 the balance moves by -1"
        in portfolio.json("ledger", "--transactions", path)["notes"][0]
    )
    assert "incomplete" in portfolio.error("performance", "--transactions", path, "--offline")


def test_identical_rows_are_real_within_a_file_and_not_across_files(write):
    row = "2024-01-15,deposit,5\n"
    files = [write(f"{count}.csv", "date,type,amount\n" + count * row) for count in (2, 3, 1)]
    assert ledger(files).cash == {"": 15}


def test_doubtful_dates_a_later_version_and_too_many_rows_are_refused(write, monkeypatch):
    path = write(
        "t.csv", "date,type,amount\n01/02/2024,deposit,5\n01/03/2024,deposit,5\n01/04/2024,deposit,5"
    )
    with pytest.raises(InputError, match="date_format"):
        ledger(path)
    with pytest.raises(InputError, match="version '2'"):
        ledger(write("v.csv", "date,type,amount,version\n2024-01-15,deposit,5,2"))
    monkeypatch.setattr(reading, "MOST_TRANSACTIONS", 2)
    with pytest.raises(InputError, match="the limit"):
        ledger(path)


def test_version_1_of_the_plain_ledger(portfolio, write):
    text = (
        "date,account,type,asset,shares,price,amount,fee,tax,currency,ratio,price_currency,version\n"
        "2024-01-15,'=ira,opening,KO,3,,0,,,EUR,,,1\n"
        "2024-01-16,'=ira,buy,KO,6,50,-271.5,1,0.5,EUR,,USD,1\n"
        "2024-02-16,'=ira,split,KO,,,0,,,EUR,1:3,,1\n"
    )
    path = write("t.csv", text)
    assert portfolio("ledger", "--transactions", path, "--format", "csv").stdout == text
    assert ledger(path).shares == {"KO": 0}
    assert ledger(path).to_dict()["opening"]["shares"] == {"KO": 3}


def test_trades_given_as_holdings_point_to_transactions(portfolio, write):
    assert "--transactions" in portfolio.error("data", "--holdings", write("t.csv", SIGNED))


@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("avanza", "Belopp", {"sep": ";", "decimal": ","}),
        ("ibkr-dividends", "Amount", {}),
        ("schwab", "Amount", {}),
    ],
)
def test_real_exports_come_to_the_sum_of_their_amounts(real_data, name, column, options):
    path = real_data / f"ledgers/{name}.csv"
    table = pd.read_csv(path, **options)
    amounts = (
        table[column][~table.iloc[:, 0].str.contains("Total")].replace("[$,]", "", regex=True).astype(float)
    )
    assert float(sum(ledger(path).cash.values())) == pytest.approx(amounts.sum())
