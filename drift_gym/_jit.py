"""How plain Python becomes cached machine code.

State lives in named tuples of arrays. `@struct` lets compiled code call their methods, so
parts compose as ordinary objects do, and `specialise` compiles one entry point for one
composition. Nothing here allocates, so Numba's reference counting is off: it costs more than
a round of most algorithms.
"""

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import models, overload_method, register_jitable, register_model, typeof_impl
from numpy.typing import NDArray

from drift_gym import _cache as cache

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S", bound=type)

config: Any = numba.config
_ENTRY: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_ENTRY, "no_cpython_wrapper": True, "forceinline": True}
_compiling = threading.RLock()
_fields: set[str] = set()
_methods: set[str] = set()
_entries: dict[tuple[Any, ...], Callable[..., Any]] = {}


def kernel(function: F) -> F:
    """Make a function callable from compiled code."""
    return cast(F, register_jitable(**_INNER)(function))


@register_jitable(_nrt=True)  # np.dot returns its output, which Numba must count
def matmul(left: Any, right: Any, out: Any) -> None:
    """Multiply through BLAS, into `out`."""
    np.dot(left, right, out)


class _Struct(types.NamedTuple):
    """A Numba type of our own, so that our methods do not attach to other people's tuples."""


register_model(_Struct)(models.TupleModel)


def struct(cls: S) -> S:
    """Make a named tuple's methods callable from compiled code.

    Methods that share a name must take the same number of arguments.
    """
    typeof_impl.register(cls, lambda value, _: _Struct([*map(numba.typeof, value)], type(value)))
    _fields.update(vars(cls)["_fields"])
    for name, member in vars(cls).items():
        if inspect.isfunction(member) and not name.startswith("_") and name not in _methods:
            _methods.add(name)
            _dispatch_on_class(member)
    if clash := _fields & _methods:
        raise TypeError(f"Numba would take the fields {clash} for another struct's methods")
    return cls


def _dispatch_on_class(method: Any) -> None:
    @overload_method(_Struct, method.__name__, strict=False, jit_options=_INNER)
    @functools.wraps(method)
    def find(self: Any, *args: Any) -> Any:
        return getattr(self.instance_class, method.__name__, None)


def specialise(function: F, *args: Any) -> F:
    """Compile `function` for arguments like `args`, or load it from the disk cache.

    The result skips Numba's type dispatch, so it must only get arguments of those types.
    """
    key = (function, *map(_layout, args))
    if key not in _entries:
        with _compiling:
            _entries[key] = _entries.get(key) or _compile(function, args, key)
    return cast(F, _entries[key])


def call(function: Callable[..., Any], *args: Any) -> Any:
    """Run `function` compiled; for work long enough to hide a type lookup."""
    return specialise(function, *args)(*args)


def _layout(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("compiled code takes C-contiguous arrays only")
        return value.dtype.num, value.ndim
    if isinstance(value, tuple):
        return (type(value), *map(_layout, value))
    return type(value)


def _compile(function: Any, args: tuple[Any, ...], key: tuple[Any, ...]) -> Any:
    if config.DISABLE_JIT:
        return function
    # Two processes that add signatures to one function can race, so each gets a name of its own.
    digest = hashlib.sha256(repr(key[1:]).encode()).hexdigest()[:16]
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{digest}"
    signature = tuple(_numba_type(arg) for arg in args)
    for _ in range(2 if cache.folder() else 0):
        try:
            return _cached_dispatcher(copy).compile(signature)
        except Exception:  # a damaged file can raise anything; a real error comes again below
            cache.forget(copy.__qualname__)
    return numba.njit(copy, **_ENTRY).compile(signature)


def _cached_dispatcher(function: Any) -> Any:
    """Numba reads its cache folder from a global setting, once, as it wraps a function."""
    usual, config.CACHE_DIR = config.CACHE_DIR, str(cache.folder())
    try:
        return numba.njit(function, cache=True, **_ENTRY)
    finally:
        config.CACHE_DIR = usual


def _numba_type(value: Any) -> Any:
    found = numba.typeof(value)
    # One compiled version serves read-only and writable inputs.
    return found.copy(readonly=False) if isinstance(found, types.Array) else found
