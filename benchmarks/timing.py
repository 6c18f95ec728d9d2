"""Times one contender in a process of its own, so that it can be cut off and its memory measured."""

import contextlib
import ctypes
import math
import multiprocessing
import re
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from typing import Any

_MOST_REPEATS = 15
_REPEAT_SECONDS = 2.0


@dataclass(frozen=True)
class Timing:
    """`megabytes` is the rise in peak resident memory. If `trouble` is "limit", `seconds` is the limit."""

    seconds: float
    megabytes: float = math.nan
    answer: Any = None
    trouble: str = ""

    def __str__(self) -> str:
        if self.trouble and self.trouble != "limit":
            return self.trouble
        text = f"{1000 * self.seconds:.3g} ms" if self.seconds < 0.9995 else f"{self.seconds:.3g} s"
        return f"over {text}" if self.trouble else text


def measure(work: Callable[[], Any], warm_up: Callable[[], Any], limit: float) -> Timing:
    """The median of up to 15 runs. A run of over two seconds is not repeated. It forks, which Windows cannot."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, work, warm_up))
    process.start()
    theirs.close()
    try:
        ours.recv()  # warmed up
        if not ours.poll(limit):
            return Timing(limit, trouble="limit")
        ours.recv()  # finished once
        timing: Timing = ours.recv()
    except EOFError:
        timing = Timing(math.inf, trouble="crashed")
    finally:
        process.kill()
        process.join()
    return timing


def resident_megabytes(field: str, process: int | str = "self") -> float:
    """NaN except on Linux."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{process}/status").read_text()):
            return int(found[1]) * 1024 / 1e6
    return math.nan


def _child(pipe: Connection, work: Callable[[], Any], warm_up: Callable[[], Any]) -> None:
    warnings.simplefilter("ignore")
    with contextlib.suppress(Exception):
        warm_up()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)  # memory that is free but still held would hide new use
        Path("/proc/self/clear_refs").write_text("5")  # starts the peak afresh
    before = resident_megabytes("VmRSS")
    pipe.send(None)
    times: list[float] = []
    try:
        while len(times) < _MOST_REPEATS and sum(times) < _REPEAT_SECONDS:
            began = time.perf_counter()
            answer = work()
            times.append(time.perf_counter() - began)
            if len(times) == 1:
                pipe.send(None)
        pipe.send(Timing(median(times), resident_megabytes("VmHWM") - before, answer))
    except Exception as error:
        for _ in range(2):
            pipe.send(Timing(math.inf, trouble="not proven" if "not proven" in str(error) else "failed"))
