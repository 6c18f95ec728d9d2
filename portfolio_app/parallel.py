"""Runs independent tasks in this process, on local cores or on a Dask cluster, with one progress bar."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from portfolio_app import progress
from portfolio_app.checks import check_count
from portfolio_app.errors import InputError, PortfolioError
from portfolio_app.text import quoted

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

_MOST_JOBS = 256
CONNECT_SECONDS = 20


def run_tasks(
    title: str,
    work: Callable[[Shared, Task], Answer],
    shared: Shared,
    tasks: Sequence[Task],
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[Answer]:
    """`work(shared, task)` for each task, in order. `jobs` of -1 means every core."""
    if jobs != -1:
        check_count("jobs", jobs, 1, _MOST_JOBS)
    if scheduler is not None:
        if jobs != 1:
            raise InputError("--jobs uses this machine's cores, and --scheduler a cluster's. Drop one.")
        coming = _on_cluster(work, shared, tasks, scheduler)
    elif jobs == 1 or len(tasks) <= 1:
        coming = (work(shared, task) for task in tasks)
    else:
        import joblib

        pool = joblib.Parallel(min(joblib.effective_n_jobs(jobs), len(tasks)), return_as="generator")
        coming = pool(joblib.delayed(work)(shared, task) for task in tasks)
    answers = []
    with progress.task(title, len(tasks)) as advance:
        for answer in coming:
            answers.append(answer)
            advance(f"{len(answers)} of {len(tasks)}")
    return answers


def _on_cluster(
    work: Callable[[Shared, Task], Answer], shared: Shared, tasks: Sequence[Task], address: str
) -> Iterator[Answer]:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask. In the project\'s folder, run: pip install ".[cluster]"'
        ) from error
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {quoted(address)}. Start one with `dask scheduler`."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {address} has no workers. Start one with `dask worker {address}`."
            ) from error
        # As a task, the data is sent once and the scheduler keeps it. Scattered data would die with its workers.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            data = client.submit(pickle.loads, pickle.dumps(shared))
        futures = [client.submit(_unpacked, work, data, pickle.dumps(task), pure=False) for task in tasks]
        try:
            for future in futures:
                yield future.result()
        except PortfolioError:
            raise
        except Exception as error:
            raise InputError(
                f"The cluster at {address} failed ({type(error).__name__}: {quoted(error)}). Every worker needs this "
                "version of compfolio, and enough memory."
            ) from error


def _unpacked(work: Callable[[Shared, Task], Answer], shared: Shared, task: bytes) -> Answer:
    """Tasks travel as bytes, since Dask would take a dataclass apart and rebuild it."""
    return work(shared, pickle.loads(task))
