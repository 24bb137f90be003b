"""Named tuples of arrays whose methods compiled code can call, so that parts compose as objects do.

It uses Numba's API for extensions, which is described in "Extending Numba" in its manual.
"""

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from drift_gym.core.checks import Array
from drift_gym.core.compiled.fallback import internals

S = TypeVar("S")
C = TypeVar("C", bound=type)
F = TypeVar("F", bound=Callable[..., object])

# Reference counting (NRT) costs more than most algorithms' rounds. Without it, nothing allocates.
ENTRY: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


# For functions that only compiled code calls.
INNER = {**ENTRY, "no_cpython_wrapper": True, "forceinline": True}
if internals:
    INNER["pipeline_class"] = internals.InnerCompiler


def kernel(function: F) -> F:
    """Make a function callable from compiled code."""
    return cast(F, extending.register_jitable(**INNER)(function))


class _Struct(types.NamedTuple):
    """A struct's Numba type. Each struct has its own subclass, and so its own method names."""

    def __init__(self, members: Any, cls: type, pinned: bool = False) -> None:
        self.pinned = pinned
        super().__init__(members, cls)
        self.name = "pinned " * pinned + str(self)

    @property
    def key(self) -> tuple[object, ...]:
        return *super().key, self.pinned


class _WholeModel(extending.models.TupleModel):
    """Passes a struct as one argument, where Numba would pass each of its hundreds of numbers.

    A pinned struct is passed by its address, so that a call from Python copies nothing.
    """

    def get_argument_type(self) -> Any:
        return self.get_value_type().as_pointer() if self.fe_type.pinned else self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> object:
        if not self.fe_type.pinned:
            return value
        # Unlike its pinned memory, a local variable may have changed since the value was read.
        if isinstance(value, ir.LoadInstr) and not isinstance(value.operands[0], ir.AllocaInstr):
            return value.operands[0]
        return cgutils.alloca_once_value(builder, value)

    def from_argument(self, builder: Any, value: object) -> object:
        return builder.load(value) if self.fe_type.pinned else value


def struct(cls: C) -> C:
    """Make a named tuple's methods and properties usable in compiled code."""
    place = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.NumbaType"}
    kind = type("NumbaType", (_Struct,), place)
    type.__setattr__(cls, "NumbaType", kind)  # so that pickle finds it when loading the cache
    extending.register_model(kind)(_WholeModel)
    extending.typeof_impl.register(cls, lambda value, _: kind([*map(numba.typeof, value)], cls))
    for name, member in vars(cls).items():
        if isinstance(member, property):
            extending.overload_attribute(kind, name, **_OVERLOAD)(_overload_of(member.fget))
        elif inspect.isfunction(member) and member.__module__ == cls.__module__:
            extending.overload_method(kind, name, **_OVERLOAD)(_overload_of(member))
    return cls


_OVERLOAD: dict[str, Any] = {"strict": False, "jit_options": INNER}


def _overload_of(function: Any) -> Callable[..., object]:
    """An overload that returns `function` as the implementation, whatever the argument types."""
    return functools.wraps(function)(lambda *_: function)


def map_arrays(change: Callable[[Array], Array], value: Any) -> Any:
    """A struct like `value`, with each of its arrays changed."""
    if isinstance(value, tuple):
        return type(value)(*(map_arrays(change, member) for member in value))
    return change(value) if isinstance(value, np.ndarray) else value


def stack(value: S, count: int) -> S:
    """`count` copies of a struct in one, whose arrays have a new first axis."""
    return cast(S, map_arrays(lambda array: array[None].repeat(count, axis=0), value))


def row(stacked: S, index: int) -> S:
    """One of the structs in a `stack`, as a view."""
    return cast(S, map_arrays(operator.itemgetter(index), stacked))


@extending.overload(row, **_OVERLOAD)
def _compiled_row(stacked: Any, index: int) -> Callable[..., object]:
    return lambda stacked, index: _take(stacked, index)


@extending.intrinsic
def _take(_: object, stacked: Any, index: Any) -> tuple[object, object]:
    def narrowed(kind: Any) -> Any:
        if isinstance(kind, _Struct):
            return type(kind)([*map(narrowed, kind.types)], kind.instance_class)
        return kind.copy(ndim=kind.ndim - 1) if isinstance(kind, types.Array) else kind

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> object:
        def take(kind: Any, value: object) -> object:
            if isinstance(kind, _Struct):
                members = map(take, kind.types, cgutils.unpack_tuple(builder, value))
                return context.make_tuple(builder, narrowed(kind), list(members))
            if isinstance(kind, types.Array):
                getitem = context.get_function(operator.getitem, narrowed(kind)(kind, types.intp))
                return getitem(builder, (value, arguments[1]))
            return value

        return take(stacked, arguments[0])

    return narrowed(stacked)(stacked, types.intp), generate


class Pinned(NamedTuple):
    """A struct with a buffer for its unboxed (native) form, which the first compiled call fills.

    Unboxing a struct's arrays takes longer than most rounds do, so it is done only once.
    """

    address: int
    value: Any
    room: Array


def pin(value: object) -> Pinned:
    """Do not copy or pickle the result: its address would still point at the original's buffer."""
    room = np.zeros(1 + _words(value), np.int64)  # the first word says whether the rest is filled
    return Pinned(room.ctypes.data, value, room)


def _words(value: Any) -> int:
    """An upper bound on the native size, in 8-byte words. An array takes 5, plus 2 per axis."""
    if isinstance(value, tuple | types.BaseTuple):
        return sum(map(_words, value))
    return 5 + 2 * value.ndim if isinstance(value, np.ndarray | types.Array) else 1


@extending.typeof_impl.register(Pinned)
def _type_of_pinned(pinned: Pinned, _: object) -> _Struct:
    kind = numba.typeof(pinned.value)
    return type(kind)(kind.types, kind.instance_class, pinned=True)


@extending.unbox(_Struct)
def _unbox(kind: _Struct, source: object, c: Any) -> object:
    as_tuple = types.NamedTuple(kind.types, kind.instance_class)
    if not kind.pinned:
        return c.unbox(as_tuple, source)
    address, value = (c.pyapi.tuple_getitem(source, field) for field in range(2))
    filled = c.builder.bitcast(c.pyapi.long_as_voidptr(address), cgutils.intp_t.as_pointer())
    layout = c.context.get_value_type(kind)
    assert c.context.get_abi_sizeof(layout) <= 8 * _words(kind), "Numba's arrays have grown"
    form = c.builder.bitcast(cgutils.gep(c.builder, filled, 1), layout.as_pointer())
    with c.builder.if_then(cgutils.is_null(c.builder, c.builder.load(filled)), likely=False):
        native = c.unbox(as_tuple, value)
        c.builder.store(native.value, form)
        c.builder.store(c.builder.zext(c.builder.not_(native.is_error), cgutils.intp_t), filled)
    failed = cgutils.is_null(c.builder, c.builder.load(filled))
    return extending.NativeValue(c.builder.load(form), is_error=failed)
