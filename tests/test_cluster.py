"""A sweep on a real Dask cluster of two worker processes, on loopback."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import pandas as pd
import pytest

from portfolio_app import backtest, parallel
from tests.markets import market

RETURNS = market(700, 6)
OPTIONS = {
    "window": 100,
    "rebalance": "weekly",
    "sweep": {"risk": ["variance", "cvar"], "risk_aversion": [1, 2, 5, 20]},
}


@pytest.mark.parametrize("kill", [False, True])
def test_results_equal_the_serial_run(kill):
    serial = backtest(RETURNS, **OPTIONS)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as watcher,
        ThreadPoolExecutor(1) as thread,
    ):
        processes = watcher.run(os.getpid)
        coming = thread.submit(backtest, RETURNS, scheduler=cluster.scheduler_address, **OPTIONS)
        while kill:
            assert not coming.done()
            busy = [
                worker
                for worker, keys in watcher.processing().items()
                if any("checked" in key for key in keys)
            ]
            if busy and sum(map(len, watcher.has_what().values())) > 1:  # the data, and a finished run
                os.kill(processes[busy[0]], signal.SIGKILL)
                break
            time.sleep(0.01)
        spread = coming.result(timeout=300)
    pd.testing.assert_frame_equal(spread.wealth, serial.wealth, rtol=1e-12)
    assert spread.notes == serial.notes


def test_a_missing_scheduler_is_named(portfolio, monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "dask scheduler" in portfolio.error("backtest", "--simulate", "--scheduler", address)
