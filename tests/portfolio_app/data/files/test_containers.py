"""Zips, Parquet files, and files that only seem to be workbooks."""

import io
import re

import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

from portfolio_app import InputError, load_returns
from tests.portfolio_app.data.files.test_vendors import zipped
from tests.portfolio_app.data.files.test_workbooks import CURRENT, members_of, rewritten, xlsx
from tests.processes import one_line, run

UP = "date,Close\n2025-03-03,10\n2025-03-04,11"
DOWN = "date,Close\n2025-03-03,20\n2025-03-04,19"
LOCK = b"\x03Ann" + b" " * 51 + b"\x03\x00A\x00n\x00n\x00"
XML = '<?xml version="1.0"?>\n<Workbook/>'


def parquet(table):
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(table, buffer)
    return buffer.getvalue()


def strict_workbook():
    usual = b"schemas.openxmlformats.org/officeDocument/2006/relationships"
    return rewritten(xlsx({"S": CURRENT}), usual, b"purl.oclc.org/ooxml/officeDocument/relationships")


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("~$p.xlsx", lambda: LOCK, "lock file.* name p.xlsx itself"),
        ("p.xlsx", strict_workbook, "Strict Open XML.*Save it as"),
        (
            "p.ods",
            lambda: zipped({"content.xml": "", "META-INF/manifest.xml": ""}),
            "OpenDocument.*Save it as",
        ),
        ("p.xlsb", lambda: zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "binary workbook"),
        ("p.xls", lambda: "\ufeff\ufeff" + XML, "is XML"),
        ("p.xls", lambda: XML.encode("utf-16"), "is XML"),
        ("p.parquet", lambda: parquet(pyarrow.table({"tags": [[1], [2, 3]]})), "lists or records in 'tags'"),
        ("p.zip", lambda: zipped({"a/X.csv": UP, "b/X.csv": DOWN}), "'X'.*different folders.*rename one"),
    ],
)
def test_a_refusal_names_the_cause(write, name, content, named):
    with pytest.raises(InputError, match=f"{re.escape(name)}.*{named}"):
        load_returns(prices=write(name, content()))


def test_a_zip_from_windows(write):
    files = {"all\\": "", "all\\X.csv": UP, "all\\Y.csv": DOWN, "all\\._X.csv": LOCK, "all\\~$X.xlsx": LOCK}
    returns = load_returns(prices=write("p.zip", zipped(files)))
    assert returns.iloc[0].to_dict() == pytest.approx({"X": 0.1, "Y": -0.05})


def test_a_workbook_with_backslashes(write):
    members = {name.replace("/", "\\"): content for name, content in members_of(xlsx({"S": CURRENT})).items()}
    assert load_returns(prices=write("p.xlsx", zipped(members)))["X"].tolist() == pytest.approx([0.05, -0.05])


def test_one_asset_in_a_folder_for_each_year(write):
    files = {"2024/X.csv": "date,Close\n2024-12-31,10", "2025/X.csv": "date,Close\n2025-01-02,11"}
    assert load_returns(prices=write("p.zip", zipped(files)))["X"].tolist() == pytest.approx([0.1])


@pytest.mark.parametrize(
    ("frequency", "second"),
    [
        ("D", "2001-01-02"),
        ("W-FRI", "2001-01-12"),
        ("M", "2001-02-28"),
        ("2M", "2001-04-30"),
        ("Q-NOV", "2001-05-31"),
        ("Y", "2002-12-31"),
        ("h", "2001-01-01 01:00"),
        ("5min", "2001-01-01 00:05"),
    ],
)
def test_periods_are_dated(write, frequency, second):
    prices = pd.DataFrame({"X": [10, 11, 13.2]}, pd.period_range("2001-01-01", periods=3, freq=frequency))
    for given in (prices, write("p", prices.to_parquet())):
        returns = load_returns(prices=given, periods_per_year=12)
        assert returns.index[0] == pd.Timestamp(second)
        assert returns["X"].tolist() == pytest.approx([0.1, 0.2])


def test_periods_as_older_pandas_wrote_them(write):
    layout = '{"columns": [{"field_name": "year", "numpy_type": "period[A-DEC]"}]}'
    table = pyarrow.table({"year": [31, 32, 33], "X": [10, 11, 13.2]}, metadata={"pandas": layout})
    returns = load_returns(prices=write("p", parquet(table)))
    assert returns.index.tolist() == [pd.Timestamp(2002, 12, 31), pd.Timestamp(2003, 12, 31)]


def test_damaged_column_metadata_does_not_abort_the_process(write):
    content = parquet(pyarrow.table({"X": [10.0, 11.0, 12.0]}))
    optional_column = b"\x25\x02\x18\x01X"
    required_column = b"\x25\x00\x18\x01X"
    assert optional_column in content
    path = write("p", content.replace(optional_column, required_column))
    assert "Error:" in one_line(run("data", "--prices", path))
