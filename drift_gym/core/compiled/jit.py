"""Calling compiled code from Python: one entry point for each function and its argument types."""

import contextlib
import functools
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.extending import register_jitable

from drift_gym.core import locks
from drift_gym.core.checks import Array
from drift_gym.core.compiled import cache, lanes, structs
from drift_gym.core.compiled.fallback import internals, with_fallback
from drift_gym.core.compiled.fingerprint import fingerprint, is_ours
from drift_gym.core.compiled.structs import ENTRY, kernel, pin, struct

__all__ = ["Array", "Uncompiled", "bind", "call", "kernel", "matmul", "specialise", "struct"]

F = TypeVar("F", bound=Callable[..., object])
R = TypeVar("R")

_config: Any = numba.config
_compiling = locks.of_module(threading.RLock())
_TOOLS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
# Part of every fingerprint: these affect all machine code, but no entry point refers to them.
_MACHINERY = (
    repr(ENTRY),
    repr(structs.INNER),
    *filter(callable, vars(structs).values()),
    *filter(callable, vars(lanes).values()),
    lanes.OPERATIONS,
    *filter(callable, vars(internals).values() if internals else ()),
)
_entries: dict[tuple[object, ...], Callable[..., object]] = {}
_WITHOUT_GIL: set[object] = set()


class Uncompiled:
    """A part that is plain Python. A struct that holds one runs as plain Python too."""


@register_jitable(_nrt=True)  # np.dot returns an array, which needs reference counting
def matmul(left: Array, right: Array, out: Array) -> None:
    """Multiply through BLAS, into `out`."""
    np.dot(left, right, out)


def without_gil(function: F) -> F:
    """Mark an entry point that works long enough for other threads to gain by running beside it."""
    _WITHOUT_GIL.add(function)
    return function


def specialise(function: F, *args: object) -> F:
    """Compile `function` for arguments like `args`, or load it from the disk cache.

    The result skips Numba's type dispatch, so it must only get arguments of those types.
    """
    key = (function, *map(_layout, args))
    if key not in _entries:
        with _compiling, _without_gc():
            _entries[key] = _entries.get(key) or _compile(function, args)
    return cast(F, _entries[key])


def call(function: Callable[..., R], *args: object) -> R:
    """Call `function` compiled. Each call looks up the types, so use `bind` in hot loops."""
    return specialise(function, *args)(*args)


def bind(method: Any, *args: object) -> Callable[..., Any]:
    """Compile a struct's bound method for arguments like `args`, cheap to call in every round."""
    if _stays_python(method.__self__):
        return _as_python(method)

    def bound_to(value: object) -> Callable[..., Any]:
        return functools.partial(specialise(method.__func__, value, *args), value)

    return with_fallback(lambda: bound_to(pin(method.__self__)), lambda: bound_to(method.__self__))


@contextlib.contextmanager
def _without_gc() -> Iterator[None]:
    """Pause garbage collection, which would take a tenth of the time that Numba compiles for."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _layout(value: object) -> object:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("compiled code takes C-contiguous arrays only")
        return value.dtype.num, value.ndim
    if isinstance(value, tuple):
        return (type(value), *map(_layout, value))
    return type(value)


def _stays_python(value: object) -> bool:
    if isinstance(value, tuple) and any(map(_stays_python, value)):
        return True
    holds_objects = isinstance(value, np.ndarray) and value.dtype.hasobject
    return _config.DISABLE_JIT or holds_objects or isinstance(value, Uncompiled)


def _as_python(function: F) -> F:
    return np.errstate(over="ignore")(function)  # our RNG overflows on purpose


def _compile(function: Any, args: tuple[object, ...]) -> Callable[..., object]:
    if _stays_python(args):
        return _as_python(function)
    signature = tuple(map(_numba_type, args))

    def uncached() -> Callable[..., object]:
        return numba.njit(function, nogil=function in _WITHOUT_GIL, **ENTRY).compile(signature)

    is_cached = all(map(is_ours, _structs_in(args)))  # a user's code is not watched for edits
    cached = functools.partial(_compile_or_load, function, args, signature)
    return with_fallback(cached if is_cached else uncached, uncached)


def _compile_or_load(
    function: Any, args: tuple[object, ...], signature: tuple[object, ...]
) -> Callable[..., object]:
    # `entry` identifies the function, argument types and machine; `version` hashes the code.
    target = internals.processor(), _TOOLS, _settings()
    entry = f"{function.__name__}-{fingerprint(function.__qualname__, repr(_layout(args)), target)}"
    version = fingerprint(function, *_structs_in(args), _MACHINERY)
    # Rename a copy, so that two entry points of one function get different symbol names.
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = f"{entry}-{version}".replace("-", "_")
    dispatcher = numba.njit(copy, nogil=function in _WITHOUT_GIL, **ENTRY)
    internals.use_cache(dispatcher, entry, version)
    with cache.compile_lock(entry, version):
        return dispatcher.compile(signature)


def _structs_in(value: object) -> Iterator[type]:
    if isinstance(value, tuple):
        if type(value) is not tuple:
            yield type(value)
        for member in value:
            yield from _structs_in(member)


def _settings() -> tuple[str, ...]:
    """Numba's settings that change the machine code, and so belong in the cache key."""
    names = "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT"
    return tuple(repr(getattr(_config, name, None)) for name in names)


def _numba_type(value: object) -> object:
    found = numba.typeof(value)
    # One compiled version serves read-only and writable inputs.
    return found.copy(readonly=False) if isinstance(found, numba.types.Array) else found
