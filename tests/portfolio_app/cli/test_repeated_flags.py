"""A flag that takes one file never drops another."""

import pytest

from portfolio_app.cli.flags import flag_of
from portfolio_app.settings.catalog import SETTINGS

ONE_FILE = [each for each in SETTINGS.values() if each.kind.names_files and not each.kind.repeats]


@pytest.mark.parametrize("setting", ONE_FILE, ids=flag_of)
def test_a_second_file_is_refused_by_name(portfolio, setting):
    flag = flag_of(setting)
    message = portfolio.error(min(setting.commands), flag, "a.csv", f"{flag}=b.csv")
    assert f"{flag} takes one value, but was given 'a.csv' and 'b.csv'" in message


def test_the_same_file_twice_is_one(portfolio, write):
    path = write("r.csv", "date,X\n2025-03-03,0.01\n2025-03-04,-0.02")
    assert portfolio.json("data", "--returns", path, "--returns", path)["data"]["assets"] == ["X"]
