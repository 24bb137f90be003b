"""Contexts as users have them: dicts or rows of numbers and categories, some of them missing."""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np

from agents.live.alerts import warn_in_service
from agents.tracker.assembly import ONE_BLOCK_UP_TO
from drift_gym.core import checks
from drift_gym.core.checks import MAX_FEATURE, Array, DataWarning

Value = float | str | None  # a number, a category, or missing
Context = tuple[Value, ...]
Column = tuple[int, str | bool]  # a feature's position, and a category, NUMBER or False for a gap
NUMBER = True
_MOST_CATEGORIES = 50  # of one feature; any further ones look alike


class Encoder:
    """Gives a column to each number, category and kind of gap, when it first comes."""

    def __init__(self, features: object, columns: Iterable[Sequence[Any]] = ()) -> None:
        if isinstance(features, str) or not isinstance(features, Iterable):
            raise TypeError(f"features must be a list of names, got {features!r}")
        self.features: list[str] = list(features)
        if not all(isinstance(name, str) for name in self.features):
            raise TypeError(f"features must be a list of names, got {self.features!r}")
        self._names = set(self.features)
        if len(self._names) < len(self.features):
            raise ValueError(f"features must all differ, got {self.features!r}")
        self.columns: dict[Column, int] = {}
        self._categories, self._numbers = [0] * len(self.features), list[int]()
        for position, kind in columns:
            if kind is NUMBER:
                self._numbers.append(len(self.columns))
            else:
                self._categories[position] += 1
            self.columns[position, kind] = len(self.columns)

    @property
    def width(self) -> int:
        return max(len(self.columns), len(self.features))

    def read(self, given: Any) -> Context:
        """The values in the order of the features, as JSON can hold them."""
        if given is None:
            return (None,) * len(self.features)
        if hasattr(given, "keys"):
            if not self._names.issuperset(given.keys()):
                if not self.features:
                    raise ValueError(f"a context needs Live(features={list(given.keys())})")
                checks.known_keys("the context", dict(given), self.features)
            given = map(given.get, self.features)
        elif isinstance(given, str | bytes | set) or not hasattr(given, "__len__"):
            raise TypeError(f"a context must be a dict or a row of values, got {given!r}")
        elif len(given) != len(self.features):
            raise ValueError(
                f"the context has {len(given)} values, but the features are {self.features}"
            )
        return tuple(map(_value, self.features, given))

    def new_columns(self, context: Context, fits: Callable[[int], bool]) -> dict[Column, float]:
        """Those that a context needs and has room for, each with its usual value."""
        added: dict[Column, float] = {}
        for position, value in enumerate(context):
            column = (position, _kind(value))
            if column not in self.columns and self._has_room(column, added, fits):
                added[column] = 0.0 if value is None or isinstance(value, str) else value
                if column[1] is not NUMBER and self._categories[position] == _MOST_CATEGORIES - 1:
                    warn_in_service(
                        f"feature {self.features[position]!r} has reached {_MOST_CATEGORIES} "
                        f"categories with {value!r}, so further ones look alike. Any text is a "
                        "category: if it stands for a quantity, give a number",
                        DataWarning,
                    )
        return added

    def encode(self, context: Context, usual: Array, out: Array) -> None:
        """A number that is not given takes its `usual` value."""
        row = [0.0] * len(out)
        for index in self._numbers:
            row[index] = math.nan
        for position, value in enumerate(context):
            kind = _kind(value)
            if (place := self.columns.get((position, kind))) is not None:
                row[place] = value if kind is NUMBER else 1.0  # type: ignore[assignment]
        for index in self._numbers:
            if math.isnan(row[index]):
                row[index] = usual[index]
        out[:] = row

    def _has_room(
        self, column: Column, added: Collection[Column], fits: Callable[[int], bool]
    ) -> bool:
        position, kind = column
        if len(self.features) > ONE_BLOCK_UP_TO:  # so many columns cannot grow: one for each
            return kind is NUMBER
        if kind is NUMBER:
            return fits(len(self.columns) + len(added) + 1)
        # The last columns are kept for the features that have shown no number yet.
        categories = sum(self._categories) + sum(other is not NUMBER for _, other in added)
        width = len(self.features) + categories + 1
        within_limits = width <= ONE_BLOCK_UP_TO and self._categories[position] < _MOST_CATEGORIES
        return within_limits and fits(width)


def _kind(value: Value) -> str | bool:
    return value if isinstance(value, str) else value is not None


def _value(name: str, value: Any) -> Value:
    if type(value) is str or value is None:
        return value
    if type(value) not in (float, int):
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str):
            return str.__str__(value)
        if type(value).__name__ in ("NAType", "NaTType"):  # pandas' gaps
            return None
        if not isinstance(value, numbers.Number) or isinstance(value, complex):
            raise TypeError(f"feature {name!r} must be a number, text or None, got {value!r}")
        value = value if isinstance(value, int) else float(value)  # type: ignore[arg-type]
    if abs(value) > MAX_FEATURE:
        raise ValueError(
            f"feature {name!r} must be finite, and at most {MAX_FEATURE:g}: got {value}"
        )
    return None if value != value else value
