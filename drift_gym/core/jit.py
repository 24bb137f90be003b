"""Calling compiled code from Python: one entry point for each composition of structs."""

import contextlib
import functools
import gc
import hashlib
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.extending import register_jitable

from drift_gym.core import cache
from drift_gym.core.checks import Array
from drift_gym.core.structs import ENTRY, kernel, pin, struct

__all__ = ["Array", "Uncompiled", "bind", "call", "kernel", "matmul", "specialise", "struct"]

F = TypeVar("F", bound=Callable[..., object])
R = TypeVar("R")

_config: Any = numba.config
_compiling = threading.RLock()
_entries: dict[tuple[object, ...], Callable[..., object]] = {}


class Uncompiled:
    """A part that is plain Python. A struct that holds one runs as plain Python too."""


@register_jitable(_nrt=True)  # np.dot returns its output, which Numba must count
def matmul(left: Array, right: Array, out: Array) -> None:
    """Multiply through BLAS, into `out`."""
    np.dot(left, right, out)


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
    """Run `function` compiled; for work long enough to hide a type lookup."""
    return specialise(function, *args)(*args)


def bind(method: Any, *args: object) -> Callable[..., Any]:
    """A struct's bound method, compiled for arguments like `args`; for a call in every round."""
    if _stays_python(method.__self__):
        return _as_python(method)
    pinned = pin(method.__self__)
    return functools.partial(specialise(method.__func__, pinned, *args), pinned)


@contextlib.contextmanager
def _without_gc() -> Iterator[None]:
    """Numba makes so many objects that searching them for cycles takes a tenth of its time."""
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
    return _config.DISABLE_JIT or isinstance(value, Uncompiled)


def _as_python(function: F) -> F:
    return np.errstate(over="ignore")(function)  # the random numbers overflow on purpose


def _compile(function: Any, args: tuple[object, ...]) -> Callable[..., object]:
    if _stays_python(args):
        return _as_python(function)
    # Two processes that add signatures to one function can race, so each gets a name of its own.
    digest = hashlib.sha256(repr((function.__qualname__, _layout(args))).encode()).hexdigest()[:16]
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{digest}"
    signature = tuple(map(_numba_type, args))
    watched = set(_packages(args)) <= {"builtins", *cache.PACKAGES}
    if not cache.folder():
        _warn_of_compiling()
    for _ in range(2 if watched and cache.folder() else 0):
        try:
            with cache.turn_to_compile(copy.__qualname__):
                dispatcher = numba.njit(copy, **ENTRY)
                dispatcher._cache = _Cache(copy)
                return dispatcher.compile(signature)
        except Exception:  # a damaged file can raise anything; a real error comes again below
            cache.forget(copy.__qualname__)
    return numba.njit(copy, **ENTRY).compile(signature)


def _packages(value: object) -> Iterator[str]:
    """Where a composition's structs are defined."""
    if isinstance(value, tuple):
        yield type(value).__module__.partition(".")[0]
        for member in value:
            yield from _packages(member)


class _Locator:
    """Numba's own pass over a read-only folder, and may go by file times, which an image loses."""

    def __init__(self, file: str) -> None:
        self._py_file = file  # for Numba's warnings

    @classmethod
    def from_function(cls, function: FunctionType, file: str) -> "_Locator":
        return cls(file)

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_disambiguator(self) -> str:
        return "0"  # each entry point has a name of its own

    def get_cache_path(self) -> str:
        return str(cache.folder())

    def get_source_stamp(self) -> None:
        """The folder's name stands for the source."""


class _Cache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = (_Locator,)

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            _warn_of_compiling()


def _warn_of_compiling() -> None:
    warnings.warn(
        "compiled code cannot be cached here, so every start compiles. Set NUMBA_CACHE_DIR to a "
        "folder that can be written, or that `drift-gym compile` has filled",
        RuntimeWarning,
        stacklevel=1,
    )


def _numba_type(value: object) -> object:
    found = numba.typeof(value)
    # One compiled version serves read-only and writable inputs.
    return found.copy(readonly=False) if isinstance(found, numba.types.Array) else found
