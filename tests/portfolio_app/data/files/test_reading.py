"""Files in any ordinary form read as the clean one does. Ambiguous and damaged ones are refused by name."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from portfolio_app import InputError, load_returns

TEN_PERCENT_TWICE = [
    "date,A\n2024-01-04,121\n2024-01-03,110\n2024-01-02,100\n",
    "date,A\n2024-01-02,100\n2024-01-03,110\n2024-01-03,110\n2024-01-04,121\n",
    "Prices\nExported,2024-02-01\n\ndate,A\n2024-01-02,100\n,\n2024-01-03,110\n2024-01-04,121\nTotal,331\nSource: us",
    "date,A\n2024-01-02,100\n2024-01-03,110\ndate,A\n2024-01-04,121\n",
    "sep=;\nDatum;A;\n02.01.2024;1.000,00 €;\n03.01.2024;1.100,00 €;\n04.01.2024;1.210,00 €;\n",
    'Date,A\n"Jan 2, 2024","$1,000.00"\n"Jan 3, 2024","$1,100.00"\n"Thu, 4th January 2024","$1,210.00"\n',
    "date|A\n2 janv. 2024|1 000,0\n3 janv. 2024|1 100,0\n4 janv. 2024|1 210,0\n",
    "date   A\n20240102   100\n20240103   110\n20240104   121\n",
    "date,A\n45293,100\n45294,110\n45295,121\n",
    "timestamp,A\n1704153600,100\n1704240000,110\n1704326400,121\n",
    "date,A\n2024-01-02 00:00:00+09:00,100\n2024-01-03T00:00:00Z,110\n2024-01-04 4:00 PM,121\n",
    ",date,A\n0,2024-01-02,100\n1,2024-01-03,110\n2,2024-01-04,121\n",
    '"A"\n"2024-01-02",100.0\n"2024-01-03",110.0\n"2024-01-04",121.0\n',
    "Date,A,Date,A\n2024-01-02,100,2024-01-02,100\n2024-01-03,110,2024-01-03,110\n2024-01-04,121,,\n",
    "date,Year,Month,A\n2024-01-02,2024,1,100\n2024-01-03,2024,1,110\n2024-01-04,2024,1,121\n",
    "date,A,A\n2024-01-02,100,100\n2024-01-03,110,110\n2024-01-04,121,121\n",
    "Close,Adj Close,Date\n7,100,2024-01-02\n8,110,2024-01-03\n9,121,2024-01-04\n",
    "DATA;APERTURA;CHIUSURA\n2024/01/02;1;100\n2024/01/03;2;110\n2024/01/04;3;121\n",
    "Index,A.Open,A.Close\n2024-01-02,1,100\n2024-01-03,2,110\n2024-01-04,3,121\n",
    "Ticker,A,A\nPrice,Open,Close\nDate,,\n2024-01-02,1,100\n2024-01-03,2,110\n2024-01-04,3,121\n",
    "ticker,date,volume,close\nA,2024-01-02,5,100\nA,2024-01-03,5,110\nA,2024-01-04,5,121\n",
    "2024-01-02,100\n2024-01-03,110\n2024-01-04,121\n",
    "date,A\n2024-01-01,#N/A\n2024-01-02,100\n2024-01-03,110\n2024-01-04,121\n2024-01-05,null\n",
]


@pytest.mark.parametrize("text", TEN_PERCENT_TWICE)
def test_forms_of_one_table(write, text):
    returns = load_returns(prices=write("A.csv", text))
    assert returns.to_dict() == {
        "A": pytest.approx({pd.Timestamp(2024, 1, 3): 0.1, pd.Timestamp(2024, 1, 4): 0.1})
    }


def dated(*values, name="A"):
    return f"date,{name}\n" + "".join(f"2024-01-{k + 2:02},{value}\n" for k, value in enumerate(values))


@pytest.mark.parametrize(
    ("option", "text", "named"),
    [
        ("--prices", dated(0.01, -0.02, 0.015), "--returns"),
        ("--prices", dated(0.01, 0.02, 0.005), "--returns"),
        ("--prices", dated("1%", "2%", "1%"), "--returns"),
        ("--returns", dated(100, 101, 102), "--prices"),
        ("--returns", dated(1.01, 0.99, 1.02), "--prices"),
        ("--returns", dated(1.5, -2.0, 0.8), "--percent"),
        ("--returns", dated(0.5, -0.7, 0.8), "--percent"),
        ("--returns", dated("1%", "2", "1%"), "line 3, column 'A'"),
        ("--prices", dated(100, "about 7", 102), "line 3, column 'A': 'about 7'"),
        ("--prices", dated(100, "inf", 102), "not finite"),
        ("--prices", dated(100, 101, 0), "2024-01-04"),
        ("--prices", dated('"1,100"', '"1,200"', '"1,300"'), "--decimal"),
        ("--prices", dated("100,5", "101,5"), "both the separator and the decimal mark"),
        ("--prices", dated(100, '"101', 102, 103), "line 3"),
        ("--prices", dated(100), "too few"),
        ("--prices", "date,A\n2024-01-02,1\n2024-01-02,2\n2024-01-03,3", "two values for 2024-01-02"),
        ("--prices", "date,A\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3", "--date-format %d/%m/%Y"),
        ("--prices", "date,A\n2024-01-02,1\n2024-02-30,2\n2024-03-01,3", "line 3"),
        ("--prices", "date,A\n2024-01-02,1\nsoon,2\n2024-01-04,3", "'soon' is not a date"),
        ("--prices", "date,Open,High,Low,Zar\n2024-01-02,1,1,1,1\n2024-01-03,1,1,1,1", "--column"),
        ("--prices", "A,B\n1,2\n3,4\n5,6", "--periods-per-year"),
        ("--prices", "<!DOCTYPE html><html>", "web page"),
        ("--prices", "", "empty"),
        ("--prices", "asset,2024-01-02,2024-01-03\nA,1,2\nA,3,4", "repeats names"),
        ("--prices", "2024-01-02,2024-01-03\n1,2\n3,4", "Transpose"),
        ("--prices", "asset,2024-01-02,2024-01-03\nA,1,2\nB,3,x", "row 'B', column 3: 'x'"),
        ("--prices", dated(100, '"101', '102"', 103), "line 3: a quote is not closed"),
        ("--prices", dated("50,", "49,-0.02", "50,0.02", name="Level,Change"), "--tickers"),
        ("--returns", dated("50,", "49,-0.02", "50,0.02", name="Level,Change"), "--tickers"),
    ],
)
def test_doubtful_files_are_refused_with_the_remedy(portfolio, write, option, text, named):
    message = portfolio.error("data", option, write("mine.csv", text))
    assert named in message
    assert "mine.csv" in message


@pytest.mark.parametrize(
    ("source", "text", "options", "expected"),
    [
        ("prices", dated(0.80, 0.84, 0.882), {}, [0.05, 0.05]),
        ("prices", dated(100, 0, 110), {}, [0.1]),
        ("prices", dated('"1,100"', "990"), {"decimal": "point"}, [-0.1]),
        ("prices", "date,A\n01/02/2024,1\n01/03/2024,2", {"date_format": "%d/%m/%Y"}, [1]),
        (
            "prices",
            "date,Open,High,Low,Zar\n2024-01-02,1,1,1,2\n2024-01-03,1,1,1,3",
            {"column": "zar"},
            [0.5],
        ),
        ("prices", "A\n100\n110\n99", {"periods_per_year": 12}, [0.1, -0.1]),
        ("returns", ",A\nT1,0.01\nT2,0.03\nMean,0.02", {"periods_per_year": 12}, [0.01, 0.03]),
        ("returns", dated(1.5, -2.0, 0.8), {"percent": True}, [0.015, -0.02, 0.008]),
        ("returns", dated("1.5%", "(2%)", "\u22120.8 %"), {"percent": True}, [0.015, -0.02, -0.008]),
        ("returns", dated(1.5, -2.0, 0.8, name="A (%)"), {}, [0.015, -0.02, 0.008]),
        ("returns", dated(0.5, -0.7, 0.8), {"percent": False}, [0.5, -0.7, 0.8]),
    ],
)
def test_right_values(write, source, text, options, expected):
    returns = load_returns(**{source: write("mine.csv", text)}, **options)
    assert returns.iloc[:, 0].tolist() == pytest.approx(expected)


def test_a_change_of_unit_is_never_a_silent_crash(portfolio, write):
    path = write("p.csv", dated(612.2, 609.6, 5.854, 5.872, name="VOD"))
    for extra, worst in (((), 585.4 / 609.6 - 1), (("--keep-jumps",), 5.854 / 609.6 - 1)):
        reply = portfolio.json("data", "--prices", path, *extra)
        assert all(word in reply["notes"][0] for word in ("VOD", "100x", "2024-01-04"))
        assert reply["summary"]["VOD"]["worst"] == pytest.approx(worst)


@pytest.mark.parametrize(
    "names", [["NA", "0700.HK", "005930"], ["LOW", "OPEN", "COST"], ["7203", "6758", "9984"]]
)
@pytest.mark.parametrize("long", [False, True])
def test_names_are_kept_as_typed(write, names, long):
    table = pd.DataFrame(
        np.arange(10.5, 19).reshape(3, 3), pd.bdate_range("2024-01-01", periods=3, name="date"), names
    )
    text = table.stack().rename_axis(["date", "symbol"]).rename("close").to_csv() if long else table.to_csv()
    assert load_returns(prices=write("p.csv", text)).columns.tolist() == names


def test_names_stay_text(portfolio, write):
    path = write(
        "p.csv", "date,=1+1,[bold]x,../x\n2024-01-02,1,2,3\n2024-01-03,1.1,2.1,3.1\n2024-01-04,1.2,2,3"
    )
    printed = portfolio("data", "--prices", path, "--format", "csv").stdout
    assert printed.startswith("date,'=1+1,[bold]x,../x\n")
    assert "[bold]x" in portfolio("data", "--prices", path).stdout
    assert portfolio.json("data", "--returns", "-", stdin=printed)["data"]["assets"] == [
        "=1+1",
        "[bold]x",
        "../x",
    ]


def test_a_file_for_each_asset(write):
    files = [
        write(f"{name}.csv", dated(*prices, name="Close"))
        for name, prices in (("B", (1, 2)), ("BRK.B", (2, 3)))
    ]
    assert load_returns(prices=files).iloc[0].to_dict() == {"B": 1.0, "BRK.B": 0.5}
    assert load_returns(prices=files, tickers=["brk.b"]).columns.tolist() == ["BRK.B"]


def written(prices, rng):
    """The table as bytes, in a form drawn at random."""
    table = prices.iloc[rng.permutation(len(prices))] if rng.random() < 0.5 else prices
    shape = rng.choice(["wide", "long", "levels"])
    if shape == "long":
        table = table.stack().rename_axis(["date", "Ticker"]).rename("Close").reset_index(1)
    elif shape == "levels":
        table = pd.concat({"Adj Close": table, "Close": table + 1}, axis=1, names=["Price", "Ticker"])
    kind = rng.choice(["text", "text", "text", "xlsx", "parquet"])
    if kind != "text":
        buffer = io.BytesIO()
        save = table.to_excel if kind == "xlsx" else table.to_parquet
        save(buffer)
        return buffer.getvalue()
    text = table.to_csv(
        sep=str(rng.choice(list(",;\t|"))),
        decimal=str(rng.choice(list(".,"))),
        date_format=str(
            rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%Y%m%d", "%B %d, %Y %H:%M"])
        ),
        lineterminator=str(rng.choice(["\n", "\r\n", "\r"])),
    )
    text = rng.choice(["", "My export\n\n"]) + text + rng.choice(["", "\nPrices are delayed.\n"])
    content = text.encode(str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])))
    return gzip.compress(content) if rng.random() < 0.3 else content


@pytest.mark.parametrize("seed", range(120))
def test_any_form_reads_back_and_damage_gives_our_own_error(write, seed):
    rng = np.random.default_rng(seed)
    values = (rng.uniform(5, 3000, 3) * np.cumprod(1 + rng.normal(0, 0.02, (30, 3)), axis=0)).round(2)
    prices = pd.DataFrame(
        values, pd.bdate_range("2023-12-01", periods=30, name="date"), ["Nestlé", "NA", "S&P 500"]
    )
    content = written(prices, rng)
    returns = load_returns(prices=write("p", content))
    pd.testing.assert_frame_equal(
        returns, prices.pct_change().iloc[1:], check_index_type=False, check_freq=False
    )
    for _ in range(5):
        damaged = np.frombuffer(content, np.uint8)[: rng.integers(1, 2 * len(content))].copy()
        damaged[rng.integers(len(damaged), size=3)] = rng.choice(list(b'\0\n",;-.9e\xff'), 3)
        try:
            assert np.isfinite(load_returns(prices=write("p", damaged.tobytes()))).all(axis=None)
        except InputError as error:
            assert str(error).endswith((".", "?"))  # noqa: PT017 (either outcome is right)
