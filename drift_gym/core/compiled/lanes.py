"""Short vectors that compiled code keeps in registers, and computes with as NumPy would.

Numba's own array arithmetic allocates, and its short loops are not vectorised. These lanes are
LLVM's vector type, which gives the same results on every processor. In plain Python they are
arrays. They take + − * / with each other or with a number, `abs`, and an index.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from drift_gym.core.checks import Array
from drift_gym.core.compiled.structs import kernel

WIDTH = 16
_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_MANTISSA, _BIAS = 2.0**52, 1023.0  # of a float64
_LARGEST_POWER = 60.0


def lanes(values: Array | Sequence[float]) -> Array:
    """From an array, or from a tuple of floats."""
    return np.array(values, float)


def store(target: Array, values: Array) -> None:
    target[:] = values


def total(values: Array) -> float:
    return float(values[0]) if len(values) == 1 else total(np.add(*np.split(values, 2)))


def root(values: Array) -> Array:
    return np.sqrt(values)


def at_most(values: Array, limit: float) -> Array:
    return np.where(values < limit, values, limit)


def at_least(values: Array, limit: float) -> Array:
    return np.where(values > limit, values, limit)


def _to_bits(values: Array) -> Array:
    return values.view(np.int64).astype(float)


def _from_bits(values: Array) -> Array:
    return values.astype(np.int64).view(float)


@kernel
def log2(values: Array) -> Array:
    """Exact at the powers of two, and straight between them."""
    return _to_bits(values) * (1 / _MANTISSA) - _BIAS


@kernel
def exp2(values: Array) -> Array:
    """The inverse of `log2`."""
    powers = at_least(at_most(values, _LARGEST_POWER), -_LARGEST_POWER)
    return _from_bits((powers + _BIAS) * _MANTISSA)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")


@extending.register_model(_Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: object, kind: _Lanes) -> None:
        super().__init__(manager, kind, _FLOATS)


def _define(
    function: Any, emit: Callable[..., Any], forms: list[Any], result: Any = _LANES
) -> None:
    """Compile `function` as `emit(builder, ...)`, whose arguments have all become vectors."""

    def typed(*given: object) -> object:
        return result if any(all(map(isinstance, given, form)) for form in forms) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> object:
        if function is operator.getitem:  # its index stays one number
            return emit(builder, *values)
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    typer = (lambda a: typed(a)) if len(forms[0]) == 1 else (lambda a, b: typed(a, b))
    extending.type_callable(function)(lambda _: typer)
    for form in forms:
        extending.lower_builtin(function, *form)(lower)


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array becomes a pointer to one, and a number fills every lane."""
    if kind == _LANES:
        return value
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, value).data
        return builder.bitcast(data, _FLOATS.as_pointer())
    members = [(value, kind)] * WIDTH
    if isinstance(kind, types.BaseTuple):
        members = list(zip(cgutils.unpack_tuple(builder, value, WIDTH), kind, strict=True))
    vector = _FLOATS(None)
    for lane, member in enumerate(members):
        number = context.cast(builder, *member, types.float64)
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _add_halves(builder: Any, vector: Any) -> Any:
    while half := vector.type.count // 2:
        halves = (ir.VectorType(_INDEX, half)(list(range(i, i + half))) for i in (0, half))
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, each) for each in halves))
    return builder.extract_element(vector, _INDEX(0))


def _llvm(name: str) -> Callable[..., Any]:
    kind, symbol = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{WIDTH}f64"
    return lambda b, x: b.call(cgutils.get_or_insert_function(b.module, kind, symbol), [x])


_ONE, _WITH_NUMBER = [(_Lanes,)], [(_Lanes, types.Number)]
_TWO = [(_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)]
OPERATIONS: tuple[Any, ...] = (
    (operator.add, ir.IRBuilder.fadd, _TWO),
    (operator.sub, ir.IRBuilder.fsub, _TWO),
    (operator.mul, ir.IRBuilder.fmul, _TWO),
    (operator.truediv, ir.IRBuilder.fdiv, _TWO),
    (abs, _llvm("fabs"), _ONE),
    (root, _llvm("sqrt"), _ONE),
    (total, _add_halves, _ONE, types.float64),
    (
        lanes,
        lambda b, x: x if x.type == _FLOATS else b.load(x, align=8),
        [(types.Array,), (types.BaseTuple,)],
    ),
    (store, lambda b, to, x: b.store(x, to, align=8) and None, [(types.Array, _Lanes)], types.none),
    (at_most, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), _WITH_NUMBER),
    (at_least, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), _WITH_NUMBER),
    (_to_bits, lambda b, x: b.sitofp(b.bitcast(x, _BITS), _FLOATS), _ONE),
    (_from_bits, lambda b, x: b.bitcast(b.fptosi(x, _BITS), _FLOATS), _ONE),
    (operator.getitem, ir.IRBuilder.extract_element, [(_Lanes, types.Integer)], types.float64),
)
for _operation in OPERATIONS:
    _define(*_operation)
