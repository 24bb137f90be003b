"""Searching a space of options with Optuna's tree-structured Parzen estimator."""

import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drift_gym.bench.plan.options import Options, as_value
from drift_gym.bench.run.progress import progress_bar
from drift_gym.core import checks

# Trials in a batch. It does not depend on the cores, so neither does the result.
_BATCH = 4
_LOG_SPAN = 10  # ends that are so many times apart get a log scale
_STEPS = 100  # at least so many values lie in a range, once they are rounded
_EDGE = 0.08  # of a range
# For each scale, the function that spaces its values evenly, and that function's inverse.
_SCALES: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "linear": (float, float),
    "log": (math.log, math.exp),
    "near one": (lambda x: -math.log1p(-x), lambda y: -math.expm1(-y)),
}


class Range:
    """An option's values, each at a place from 0 to 1.

    Attributes:
        values: those of a list; None for a (low, high).
        scale: "linear", "log", "near one" (the log of 1 − x, as for discounts), or "listed".
    """

    def __init__(self, name: str, given: Any) -> None:
        self.values, self.scale = None, "listed"
        if isinstance(given, list | range | np.ndarray) and len(given):
            self.values = [v.item() if isinstance(v, np.generic) else v for v in given]
            if all(map(_is_number, self.values)):
                self.values = sorted(set(self.values))
            return
        if not (isinstance(given, tuple) and len(given) == 2 and all(map(_is_number, given))):
            raise ValueError(
                f"the space of {name} must be a list of values, or two numbers (low, high); "
                f"got {given!r}"
            )
        self._is_whole = all(isinstance(end, numbers.Integral) for end in given)
        low, high = (checks.number(name, end, -checks.MAX_FEATURE) for end in given)
        if low >= high:
            raise ValueError(f"the space of {name} must have low < high, got {given}")
        spans = {"linear": _LOG_SPAN * (1 - 1e-9), "log": high / low if low > 0 else 0}
        spans["near one"] = (1 - low) / (1 - high) * (1 - 1e-9) if 0 < low < high < 1 else 0
        self.scale, self.ends = max(spans, key=spans.__getitem__), (low, high)

    @property
    def is_ordered(self) -> bool:
        return self.values is None or all(map(_is_number, self.values))

    def every(self, most: int) -> list[object] | None:
        """All of its values, if it has no more than `most`."""
        if self.values is None and self._is_whole and self.ends[1] - self.ends[0] < most:
            return list(range(int(self.ends[0]), int(self.ends[1]) + 1))
        return self.values

    def suggest(self, trial: Any, name: str) -> object:
        if self.values is not None:
            last = len(self.values) - 1
            if self.is_ordered:
                return self.values[trial.suggest_int(name, 0, last)]
            return self.values[trial.suggest_categorical(name, range(last + 1))]
        return self._at(trial.suggest_float(name, 0, 1), _STEPS)

    def place(self, value: Any) -> float:
        if self.values is not None:
            return self._index(value) / max(len(self.values) - 1, 1)
        stretch, _ = _SCALES[self.scale]
        low, high = map(stretch, self.ends)
        return (stretch(value) - low) / (high - low)

    def edge(self, value: object) -> str | None:
        """Whether the value lies at the "lower" or the "upper" end."""
        if not self.is_ordered or (self.values is not None and len(self.values) <= 2):
            return None
        place = self.place(value)
        return "lower" if place <= _EDGE else "upper" if place >= 1 - _EDGE else None

    def ticks(self) -> list[object]:
        if self.values is None:
            return list(dict.fromkeys(self._at(place, 10) for place in np.linspace(0, 1, 5)))
        return self.values[:: -(-len(self.values) // 8) if self.is_ordered else 1]

    def text(self, value: object) -> str:
        """Short, and different for each value."""
        if text := as_value(value):
            return text
        name = getattr(value, "__name__", "")
        alike = [each for each in self.values or () if getattr(each, "__name__", "") == name]
        return name if name and len(alike) == 1 else f"#{self._index(value) + 1}"

    def _index(self, value: object) -> int:
        return next(i for i, each in enumerate(self.values or ()) if each is value)

    def _at(self, place: float, steps: int) -> float:
        """Rounded, as far as leaves at least so many steps between the ends."""
        stretch, unstretch = _SCALES[self.scale]
        low, high = map(stretch, self.ends)
        value, near = (unstretch(low + (high - low) * p) for p in (place, place + 1 / steps))
        value = round(value, -math.floor(math.log10(near - value)))
        value = min(max(value, self.ends[0]), self.ends[1])
        return round(value) if self._is_whole else value


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def parse_space(space: object) -> dict[str, Range]:
    if not isinstance(space, Mapping) or not space:
        raise ValueError(f'space must be a dict such as {{"window": (10, 10000)}}, got {space!r}')
    return {name: Range(name, given) for name, given in space.items()}


def minimise(
    losses_of: Callable[[list[Options]], list[float]],
    space: dict[str, Range],
    trials: int,
    progress: bool,
) -> None:
    """Hand batches of settings to `losses_of`. If there are few settings, each gets one trial.

    The same losses lead to the same settings, so a search whose runs are stored resumes.
    """
    import optuna

    trials = checks.integer("trials", trials, 1, 100_000)
    lists = [each.every(trials) or [] for each in space.values()]
    grid = []
    if 0 < math.prod(map(len, lists)) <= trials:
        grid = [dict(zip(space, values, strict=True)) for values in itertools.product(*lists)]
        trials = len(grid)
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with warnings.catch_warnings(action="ignore"):  # Optuna 4 calls these options experimental
        sampler = optuna.samplers.TPESampler(seed=0, multivariate=True, constant_liar=True)
    study = optuna.create_study(sampler=sampler)
    optuna.logging.set_verbosity(verbosity)
    with progress_bar(0, trials, progress, "trial") as advance:
        for first in range(0, trials, _BATCH):
            settings, asked = grid[first : first + _BATCH], []
            for _ in range(0 if grid else min(_BATCH, trials - first)):
                asked.append(trial := study.ask())
                settings.append({name: each.suggest(trial, name) for name, each in space.items()})
            for trial, loss in zip(asked, losses_of(settings), strict=False):
                study.tell(trial, loss)
            advance(len(settings))
