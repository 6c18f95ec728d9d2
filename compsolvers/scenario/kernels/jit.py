"""How kernels are compiled, and where the compiled code is kept between processes."""

import functools
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    # Reordered sums let loops vectorise. Infinities and NaN keep their meaning: bounds and divergence use them.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}


def kernel(function: Function) -> Function:
    """Compile on first use. Reference counting is off: it would cost more than a short loop does."""
    build = functools.partial(numba.njit, nogil=True, _nrt=False, **_OPTIONS)
    return cast(Function, _cached_if_possible(build, function))


def helper(function: Function) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    build = numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(Function, build(function))


@functools.cache
def compile_link(link: Callable[..., Any]) -> Any:
    """A risk's scalar function as a pointer, so that one cached kernel serves every risk."""
    real = numba.float64
    signature = numba.types.UniTuple(real, 4)(real, real, real, real, real)
    return _cached_if_possible(functools.partial(numba.cfunc, signature, **_OPTIONS), link)


def _cached_if_possible(build: Callable[..., Any], function: Callable[..., Any]) -> Any:
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder()
    try:
        return build(cache=True)(function)
    except RuntimeError:  # no folder is writable
        return build(cache=False)(function)
    finally:
        numba.config.CACHE_DIR = usual_folder


@functools.cache
def _cache_folder() -> str:
    """Named after all the kernels' source, since numba does not notice a change in a callee's file."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path("compfolio") / "kernels"
    return str(Path(base) / digest.hexdigest()[:12])


@functools.cache
def _announce() -> None:
    logging.getLogger("compsolvers").info(
        "Compiling the solver. This takes seconds, and later runs reuse it."
    )


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            _announce()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
