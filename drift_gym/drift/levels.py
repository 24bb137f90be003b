"""The `level` argument: a movement that all arms or items share, on top of their own drift."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.drift.kinds import Drift
from drift_gym.drift.paths import Ellipse, Given, Knots, Path

LevelArgument = checks.Kind | Sequence[checks.Kind] | ArrayLike | None
_LARGEST_EXPONENT = 30.0


def _shocks(horizon: int, rng: Generator, size: float, duration: int) -> Path:
    times = np.unique([0, *rng.integers(horizon, size=horizon // duration)])
    return Knots(times, rng.uniform(-size, size, (len(times), 1)), smooth=False)


def _cycle(horizon: int, rng: Generator, size: float, period: int) -> Path:
    return Ellipse(np.zeros(1), np.array([[size], [0.0]]), 2 * math.pi / period)


def _growth(horizon: int, rng: Generator, size: float) -> Path:
    return Knots(np.array([0, horizon]), np.array([[0.0], [size]]), smooth=True)


LEVELS: dict[str, tuple[Callable[..., Path], dict[str, float]]] = {
    "shocks": (_shocks, {"size": 0.5, "duration": 100}),
    "cycle": (_cycle, {"size": 0.5, "period": 1000}),
    "growth": (_growth, {"size": 1.0}),
}


# How a level moves a mean. Each keeps the means in their order, and within what they can be.
def added(means: Array, level: Array) -> Array:
    return means + level


def on_the_log(means: Array, level: Array) -> Array:
    return means * np.exp(level.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def on_the_logit(means: Array, level: Array) -> Array:
    odds = on_the_log(means, level)
    return odds / (odds + (1 - means))


Shift = Callable[[Array, Array], Array]


@dataclasses.dataclass
class Shifted:
    base: Path
    levels: list[Path]
    shift: Shift

    def at(self, start: int, stop: int) -> Array:
        level = np.sum([part.at(start, stop) for part in self.levels], axis=0)
        return self.shift(self.base.at(start, stop), level)


def with_level(drift: Drift, level: Any, shift: Shift) -> Drift:
    """`drift`, with bounds that hold under the level too."""
    if level is None:
        return drift
    named = [level] if isinstance(level, str | Mapping) else level
    if isinstance(named, list | tuple) and named and isinstance(named[0], str | Mapping):
        draws, sizes = zip(*(_named(part, drift.horizon) for part in named), strict=True)
        reach = sum(sizes)
    else:
        values = checks.array("level", level, 1)
        checks.agreed("horizon", drift.horizon, len(values), "the level array", 0)
        draws, reach = (functools.partial(_given, values[:, None]),), np.abs(values).max()
    corners = shift(np.array([drift.low, drift.high]), np.array([[-reach], [reach]]))
    low, high = float(corners.min()), float(corners.max())
    draw = functools.partial(_draw, drift.draw, draws, shift)
    norm = math.sqrt(drift.dim) * max(-low, high)
    pick = drift.pick and functools.partial(_picked, drift.pick, level, shift)
    return dataclasses.replace(drift, draw=draw, norm=norm, low=low, high=high, pick=pick)


def _picked(pick: Callable[..., Drift], level: object, shift: Shift, *arguments: object) -> Drift:
    return with_level(pick(*arguments), level, shift)


def _named(given: object, horizon: int) -> tuple[Callable[[Generator], Path], float]:
    """How to draw one kind of level, and how far it reaches."""
    kind, options = checks.kind("level", given, {name: entry[1] for name, entry in LEVELS.items()})
    size = checks.number(
        "level size", options.pop("size"), -checks.MAX_FEATURE if kind == "growth" else 0
    )
    rounds = {key: checks.integer(f"level {key}", value) for key, value in options.items()}
    checks.fits_memory("level shocks", horizon // rounds.get("duration", horizon), 2)
    return functools.partial(LEVELS[kind][0], horizon, size=size, **rounds), abs(size)


def _given(values: Array, rng: Generator) -> Path:
    return Given(values)


def _draw(
    base: Callable[[Generator], Path],
    levels: Sequence[Callable[[Generator], Path]],
    shift: Shift,
    rng: Generator,
) -> Path:
    """The base comes first, so a seed has the same drift with a level as without."""
    return Shifted(base(rng), [draw(rng) for draw in levels], shift)
