"""How kernels are compiled, and where the compiled code is kept between processes."""

import contextlib
import functools
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite import ir
from numba.core import cgutils, event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code lives only as long as its Python object.
_LINKS: list[Any] = []
_OPTIONS: dict[str, Any] = {
    # Reordered sums let loops vectorise. Infinities and NaN keep their meaning: bounds and divergence use them.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}


def kernel(function: Function) -> Function:
    """Compile on first use. Reference counting is off: it would cost more than a short loop does."""
    return cast(
        Function, _cached_if_possible(numba.njit(nogil=True, _nrt=False, **_OPTIONS)(function), function)
    )


def helper(function: Function) -> Function:
    """A function that only kernels call. It is cached as part of them."""
    build = numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(Function, build(function))


def address_of(compiled: Any, *examples: Any) -> int:
    """Where a kernel's code is, for arguments of the same types as these. See `far_call`."""
    types = tuple(map(numba.typeof, examples))
    compiled.compile(types)
    overload = compiled.overloads[types]
    return int(overload.library.get_pointer_to_function(overload.fndesc.llvm_func_name))


def far_call(floats: int) -> Callable[..., Any]:
    """(address, *arguments) -> that many floats: calls one kernel from inside another.

    A direct call would copy the callee into each caller and compile it again there, and would tie a cached
    caller to one callee.
    """
    result = numba.float64 if floats == 1 else numba.types.UniTuple(numba.float64, floats)

    def call(typing: Any, address: Any, *packed: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = context.call_conv.get_function_type(result, packed)
            function = builder.inttoptr(values[0], kind.as_pointer())
            arguments = cgutils.unpack_tuple(builder, values[1])
            return context.call_conv.call_function(builder, function, result, packed, arguments)[1]

        packed = tuple(packed[0]) if len(packed) == 1 else packed
        return result(numba.int64, numba.types.StarArgTuple.from_types(packed)), generate

    return cast(Callable[..., Any], numba.extending.intrinsic(call))


# Calls a risk's `link`, so that one cached kernel serves every risk.
call_link = far_call(4)


@functools.cache
def link_address(link: Callable[..., Any]) -> int:
    _LINKS.append(kernel(link))
    return address_of(_LINKS[-1], *[0.0] * 5)


def _prefetch(typing: Any, rows: Any, i: Any, k: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(rows)(context, builder, arguments[0])
        cell = cgutils.get_item_pointer(context, builder, rows, array, arguments[1:])
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(cell, pointer), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.void(rows, numba.int64, numba.int64), generate


# (rows, i, k), inside a kernel: asks the processor to start loading that entry.
prefetch: Callable[[Any, int, int], None] = numba.extending.intrinsic(_prefetch)


class _LeanCache(FunctionCache):  # type: ignore[misc]
    """Loads without first importing all of numba's library, which takes half a second and no kernel needs."""

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            loaded = self._load_overload(signature, target_context)
            # Two processes that save at once can leave the index pointing at the other's version.
            return loaded if loaded is not None and loaded.signature.args == tuple(signature) else None
        except Exception:  # a damaged file, or a numba whose insides differ: compile instead
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk
            super().save_overload(signature, data)


def _cached_if_possible(compiled: Any, function: Callable[..., Any]) -> Any:
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder()
    with contextlib.suppress(RuntimeError):  # no folder is writable
        compiled._cache = _LeanCache(function)
    numba.config.CACHE_DIR = usual_folder
    return compiled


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
