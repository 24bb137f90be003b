"""How a part declares its saved state.

The names are the file format, and stay when a field is renamed. Scratch arrays, and whatever the
constructor rebuilds, are left out. Compiled code checks no index and trusts its counts, so each
array comes with the values that it may hold.
"""

import sys
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from drift_gym.core.checks import Array

T = TypeVar("T")
LARGEST = sys.float_info.max
MAX_COUNT = 2**47  # rounds; years of the fastest loop


class Saved(NamedTuple):
    """One array. The bounds are inclusive, and may differ along it."""

    array: Array
    low: ArrayLike = -LARGEST
    high: ArrayLike = LARGEST

    def in_range(self) -> bool:
        return bool(
            (np.less_equal(self.low, self.array) & np.less_equal(self.array, self.high)).all()
        )


State = dict[str, Saved]


def count(array: Array) -> Saved:
    return Saved(array, 0, MAX_COUNT)


def within(prefix: str, state: dict[str, T]) -> dict[str, T]:
    return {f"{prefix}.{name}": part for name, part in state.items()}


def restore(declared: Callable[[], State], arrays: Mapping[str, Array]) -> None:
    """Copy `arrays` into a declared state, or raise if they do not fit it."""
    for name, (target, _, _) in declared().items():
        if (arrays[name].shape, arrays[name].dtype) != (target.shape, target.dtype):
            raise ValueError(f"its array {name!r} has the wrong shape or type")
        target[...] = arrays[name]
    for name, part in declared().items():  # afterwards: a bound may be another array's value
        if not part.in_range():
            raise ValueError(f"its array {name!r} holds a value that is out of range")
