"""Excel workbooks, old and new: which sheet is read, its dates, merged cells, percentages and formulas."""

import datetime as dt
import io
import zipfile

import openpyxl
import pytest
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH

from portfolio_app import InputError, load_holdings, load_returns
from portfolio_app.data.files.tables.numbers import numbers_among, to_numbers
from portfolio_app.data.files.tables.table import Hints, Percentage, Table
from portfolio_app.data.files.tables.workbooks import workbook_sheets
from tests.portfolio_app.data.files.test_vendors import zipped

DAYS = [dt.date(2025, 3, 3), dt.date(2025, 3, 4), dt.date(2025, 3, 5)]
CURRENT = [("Date", "X"), *zip(DAYS, (40, 42, 39.9), strict=True)]
DRAFT = [("Date", "X"), *zip(DAYS, (10, 11, 13.2), strict=True)]


class Shown:
    """A value with a number format."""

    def __init__(self, value, number_format="0.0%"):
        self.value = value
        self.number_format = number_format


def xlsx(sheets, hidden=(), from_1904=False, merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    if from_1904:
        book.epoch = MAC_EPOCH
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        if title in hidden:
            sheet.sheet_state = "hidden"
        for line, row in enumerate(rows, 1):
            for place, value in enumerate(row, 1):
                cell = sheet.cell(line, place, getattr(value, "value", value))
                if isinstance(value, Shown):
                    cell.number_format = value.number_format
        for cells in merged:
            sheet.merged_cells.add(cells)
    return saved(book)


def xls(sheets, hidden=(), from_1904=False, merged=()):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    as_date = xlwt.easyxf(num_format_str="D-MMM-YY")
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        if title in hidden:
            sheet.visibility = 1
        for line, row in enumerate(rows):
            for place, value in enumerate(row):
                style = as_date if isinstance(value, dt.date) else xlwt.Style.default_style
                if isinstance(value, Shown):
                    sheet.write(line, place, value.value, xlwt.easyxf(num_format_str=value.number_format))
                elif str(value).startswith("#"):
                    sheet.row(line).set_cell_error(place, value)
                else:
                    sheet.write(line, place, value, style)
        for left, top, right, bottom in map(range_boundaries, merged):
            sheet.merged_ranges.append((top - 1, bottom - 1, left - 1, right - 1))
    return saved(book)


def saved(book):
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("workbook", [xlsx, xls])
@pytest.mark.parametrize("from_1904", [False, True])
def test_dates_count_from_the_workbooks_own_first_day(write, workbook, from_1904):
    returns = load_returns(prices=write("p", workbook({"Prices": CURRENT}, from_1904=from_1904)))
    assert returns.index.date.tolist() == DAYS[1:]
    assert returns["X"].tolist() == pytest.approx([0.05, -0.05])


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_a_hidden_sheet_is_read_only_if_it_is_named(write, workbook):
    path = write("p", workbook({"Draft": DRAFT, "Prices": CURRENT}, hidden=["Draft"]))
    assert load_returns(prices=path)["X"].tolist() == pytest.approx([0.05, -0.05])
    assert load_returns(prices=path, sheet="Draft")["X"].tolist() == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_holdings_on_a_hidden_sheet_do_not_count(write, workbook):
    header = "Symbol", "Quantity"
    sheets = {"Last year": [header, ("KO", 5), ("MO", 5), ("PG", 5)], "Now": [header, ("KO", 3), ("MO", 1)]}
    path = write("h", workbook(sheets, hidden=["Last year"]))
    portfolio = load_holdings(path, {"KO": 10.0, "MO": 10.0, "PG": 10.0})
    assert portfolio.weights.to_dict() == {"KO": 0.75, "MO": 0.25}


def cells_of(content):
    [(_, rows)] = workbook_sheets(content, "w", None, every_sheet=True)
    return [row.cells for row in rows]


def members_of(content):
    archive = zipfile.ZipFile(io.BytesIO(content))
    return {name: archive.read(name) for name in archive.namelist()}


def rewritten(content, old, new):
    members = members_of(content)
    assert any(old in member for member in members.values())
    return zipped({name: member.replace(old, new) for name, member in members.items()})


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_a_merged_text_goes_to_each_row_and_a_merged_amount_to_one(workbook):
    rows = [("KO", None, "005930", 90, "1,200", 1), (None,) * 5 + (2,), (), (None,) * 5 + (3,)]
    merged = "A1:B3", "C1:C60000", "D1:D2", "E1:E2", "H1:H2", "A8:A9"
    assert cells_of(workbook({"S": rows}, merged=merged)) == [
        ["KO", "", "005930", 90, "1,200", 1],
        ["KO", "", "005930", "", "", 2],
        ["", "", "005930", "", "", 3],
    ]


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_lots_under_a_merged_symbol_all_count(write, workbook):
    rows = [("Symbol", "Quantity"), ("KO", 1), (None, 2), ("MO", 1)]
    path = write("h", workbook({"S": rows}, merged=["A2:A3"]))
    assert load_holdings(path, {"KO": 10.0, "MO": 10.0}).weights.to_dict() == {"KO": 0.75, "MO": 0.25}


@pytest.mark.parametrize("workbook", [xlsx, xls])
@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([("Date", "X", "Y"), (None, "USD", "EUR"), (DAYS[0], 10, 20), (DAYS[1], 11, 19)], ["A1:A2"]),
        (
            [
                ("Date", "Ticker", "Close"),
                (DAYS[0], "X", 10),
                (None, "Y", 20),
                (DAYS[1], "X", 11),
                (None, "Y", 19),
            ],
            ["A2:A3", "A4:A5"],
        ),
    ],
)
def test_prices_with_merged_cells(write, workbook, rows, merged):
    returns = load_returns(prices=write("p", workbook({"S": rows}, merged=merged)))
    assert returns.iloc[0].to_dict() == pytest.approx({"X": 0.1, "Y": -0.05})


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_a_cell_shown_as_a_percentage_has_that_unit(workbook):
    formats = "0%", "0.000%;[Red]-0.000%", '0.0"%"', r"0.0\%", "0.0_%", "0.00"
    [cells] = cells_of(workbook({"S": [[Shown(0.5, each) for each in formats]]}))
    assert list(map(type, cells)) == [Percentage] * 2 + [float] * 4
    table = Table("w", [("",)] * 6, [[cell, "n/a"] for cell in cells], [1, 2], Hints())
    for read in (to_numbers, numbers_among):
        assert [read(table, place).units for place in (0, 2)] == [{"%"}, set()]
        assert read(table, 0).values[0] == 0.5


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_percentages_under_a_percent_heading_are_not_divided_again(portfolio, write, workbook):
    weights = write("w", workbook({"S": [("Symbol", "Weight %"), ("X", Shown(0.75)), ("Y", Shown(0.25))]}))
    prices = write("p.csv", "date,X,Y\n2025-03-03,10,10\n2025-03-04,11,9\n2025-03-05,10,10")
    reply = portfolio.json("rebalance", "--targets", weights, "--prices", prices, "--cash", 1000)
    assert {order["asset"]: order["shares"] for order in reply["orders"]} == {"X": 75, "Y": 25}


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_a_format_does_not_change_how_series_are_read(write, workbook):
    returns = [("Date", "X"), *zip(DAYS, (Shown(0.01), -0.02, "0.03"), strict=True)]
    assert load_returns(returns=write("r", workbook({"S": returns})))["X"].tolist() == [0.01, -0.02, 0.03]
    prices = [("Date", "X"), (DAYS[0], Shown(1)), (DAYS[1], Shown(1.25))]
    assert load_returns(prices=write("p", workbook({"S": prices})))["X"].tolist() == [0.25]


@pytest.mark.parametrize("workbook", [xlsx, xls])
@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?"])
def test_an_error_keeps_its_text_and_is_a_gap_in_prices(write, workbook, error):
    content = workbook({"S": [("Date", "X"), *zip(DAYS, (40, error, 50), strict=True)]})
    assert cells_of(content)[2][1] == error
    assert load_returns(prices=write("p", content))["X"].tolist() == [0.25]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (b"><f>1+1</f><v/>", "#FORMULA!"),
        (b' t="str"><f>1+1</f>', "#FORMULA!"),
        (b"><f>1+1</f><v>2</v>", 2),
        (b' t="str"><f>""</f><v></v>', ""),
        (b' s="99"><v>2</v>', 2),
    ],
)
def test_only_a_formula_without_a_value_is_marked(stored, expected):
    content = rewritten(xlsx({"S": [(777, "end")]}), b' t="n"><v>777</v>', stored)
    assert cells_of(content) == [[expected, "end"]]


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([*CURRENT[:3], (DAYS[2], "=B3*2")], "line 4, column 2"),
        ([*CURRENT[:3], ("=A3+1", 41)], "line 4, column 1"),
        ([("Date", "X"), ("=Z!A2", "=Z!B2"), ("=Z!A3", "=Z!B3")], "line 2, column 1"),
    ],
)
def test_prices_that_were_never_computed_are_refused(write, rows, place):
    with pytest.raises(InputError, match=f"p.xlsx, {place}: this formula has no stored value. Open"):
        load_returns(prices=write("p.xlsx", xlsx({"S": rows, "Z": DRAFT})))


def test_a_total_that_was_never_computed_is_not_needed(write):
    path = write("p", xlsx({"S": [*CURRENT, ("Average", "=AVERAGE(B2:B4)")]}))
    assert load_returns(prices=path)["X"].tolist() == pytest.approx([0.05, -0.05])
