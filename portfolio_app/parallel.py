"""Runs independent tasks in this process or on local cores, with one progress bar."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from portfolio_app import progress
from portfolio_app.checks import check_count

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

_MOST_JOBS = 256


def run_tasks(
    title: str,
    work: Callable[[Shared, Task], Answer],
    shared: Shared,
    tasks: Sequence[Task],
    jobs: int = 1,
) -> list[Answer]:
    """`work(shared, task)` for each task, in order. `jobs` of -1 means every core."""
    if jobs != -1:
        check_count("jobs", jobs, 1, _MOST_JOBS)
    if jobs == 1 or len(tasks) <= 1:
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
