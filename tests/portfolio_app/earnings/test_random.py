"""`performance` on seeded histories, against a day-by-day model and by its properties."""

import numpy as np
import pandas as pd
import pytest

from portfolio_app import performance
from tests.portfolio_app.earnings.histories import ACCOUNTS, as_csv, model, random_history

FIGURES = "start_value", "end_value", "net_flows", "gain", "twr", "irr"


def figures_of(result):
    return {name: getattr(result, name) for name in FIGURES} | result.bridge


@pytest.fixture
def measure(write):
    def run(closes, *parts, **options):
        files = [write(f"part{number}.csv", as_csv(rows)) for number, rows in enumerate(parts)]
        return performance(files, prices=write("p.csv", closes), currency="EUR", **options)

    return run


@pytest.mark.parametrize("seed", range(24))
def test_any_dates_and_accounts_agree_with_the_model(measure, seed):
    rows, closes = random_history(seed)
    accounts = [ACCOUNTS, ACCOUNTS[:1], ACCOUNTS[1:]][seed % 3]
    span = [{}, {"start": "2024-01-06", "end": "2025-05-15"}][seed % 2]
    result = measure(closes, rows, account=accounts, **span)
    expected, gains, flows = model(rows, closes, accounts, **span)
    ours = figures_of(result)
    assert {name: ours[name] for name in expected} == pytest.approx(expected, abs=1e-7)
    for asset, gain in gains.items():
        assert result.holdings["gain"].get(asset, 0) == pytest.approx(float(gain), abs=1e-7)
    assert result.doubts == ()
    # The bridge closes, and the holdings add up.
    assert sum(result.bridge.values()) == pytest.approx(result.gain, abs=1e-7)
    sums = result.holdings[["value", "gain", "contribution"]].sum().tolist()
    assert sums == pytest.approx([result.end_value, result.gain, result.twr], abs=1e-7)
    assert (1 + result.monthly["portfolio"]).prod() == pytest.approx(1 + result.twr)
    assert result.yearly["gain"].sum() == pytest.approx(result.gain)
    # The flows, grown at the money-weighted return, come to the value.
    paid = [("2024-01-05", result.start_value), *flows]
    years = np.array([(pd.Timestamp(result.data.end) - pd.Timestamp(date)).days / 365 for date, _ in paid])
    assert np.array([float(flow) for _, flow in paid]) @ (1 + result.irr) ** years == pytest.approx(
        result.end_value
    )


@pytest.mark.parametrize("seed", range(4))
def test_each_account_is_also_measured_alone(measure, seed):
    rows, closes = random_history(seed)
    table = measure(closes, rows).accounts
    for account in ACCOUNTS:
        expected = model(rows, closes, [account])[0]
        assert table.loc[account, ["end_value", "twr"]].tolist() == pytest.approx(
            [expected["end_value"], expected["twr"]]
        )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("closes_are_restated", [False, True])
def test_a_split_changes_nothing(measure, seed, closes_are_restated):
    rows, closes = random_history(seed, splits=False)
    day = closes.index[45]
    split = [[day, "", "split", "A", "", "", "", "", "", "EUR", 4]]
    for row in rows:
        is_after = row[0] >= day and row[3] == "A" and row[4]
        split.append([*row[:4], 4 * row[4], row[5] and row[5] / 4, *row[6:]] if is_after else row)
    after = closes.copy()
    after.loc[closes.index[0] if closes_are_restated else day :, "A"] /= 4
    assert figures_of(measure(after, split)) == pytest.approx(figures_of(measure(closes, rows)), abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_overlaps_and_the_plain_ledger_change_nothing(portfolio, measure, write, tmp_path, seed):
    rows, closes = random_history(seed)
    rows.insert(
        30,
        rows[30]
        if rows[30][2] == "buy"
        else [rows[30][0], "joint", "fee", "", "", "", -1, "", "", "EUR", ""],
    )
    whole = figures_of(measure(closes, rows))
    assert figures_of(measure(closes, rows, rows)) == whole
    assert figures_of(measure(closes, rows[20:][::-1], rows[:50])) == pytest.approx(whole, abs=1e-7)
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    portfolio("ledger", "--transactions", write("rows.csv", as_csv(rows)), "--output", first)
    portfolio("ledger", "--transactions", first, "--output", second)
    assert first.read_text() == second.read_text()
    assert figures_of(performance(first, prices=write("p.csv", closes), currency="EUR")) == pytest.approx(
        whole
    )


@pytest.mark.parametrize("seed", range(8))
def test_todays_holdings_restore_a_history_that_starts_late(measure, write, seed):
    rows, closes = random_history(seed)
    rows = [row for row in rows if row[1] != "pension"]
    whole = measure(closes, rows, start=closes.index[40])
    dollars = sum(row[6] for row in rows if row[9] == "USD" and row[6])
    euros = sum(row[6] for row in rows if row[9] == "EUR" and row[6])
    shares = whole.holdings["shares"].dropna()
    text = "Symbol,Shares\n" + "".join(f"{asset},{count}\n" for asset, count in shares.items())
    holdings = write("h.csv", f"{text}EUR,{euros}\nUSD,{dollars}")
    day = closes.index[40]
    late = [
        [day, "joint", "deposit", "", "", "", 0, "", "", "EUR", ""],
        *(row for row in rows if row[0] >= day),
    ]
    late[0][2], late[0][6] = "deposit", "0.000001"
    result = measure(closes, late, holdings=holdings, decimal="point")
    assert figures_of(result) == pytest.approx(figures_of(whole), abs=1e-4)
