"""Paths of θ. `at(start, stop)` gives any stretch of rounds, so no path is held whole."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drift_gym.core.compiled.jit import Array, call

WALK_BLOCK = 256
_TURN_BLOCK = 64


class Path(Protocol):
    def at(self, start: int, stop: int) -> Array: ...


@dataclass
class Given:
    """The user's own (T, d) array."""

    values: Array

    def at(self, start: int, stop: int) -> Array:
        return self.values[start:stop]


@dataclass
class Knots:
    """`values[i]` at round `times[i]`; between knots θ moves linearly, or holds if not `smooth`."""

    times: Array
    values: Array
    smooth: bool

    def at(self, start: int, stop: int) -> Array:
        out = np.empty((stop - start, self.values.shape[1]))
        first = int(np.searchsorted(self.times, start, side="right")) - 1
        call(_interpolate, self.times, self.values, self.smooth, first, start, out)
        return out


def _interpolate(times: Array, values: Array, smooth: bool, k: int, start: int, out: Array) -> None:
    last = len(times) - 1
    for row in range(len(out)):
        t = start + row
        while k < last and times[k + 1] <= t:
            k += 1
        ahead = min(k + 1, last)
        share = (t - times[k]) / (times[ahead] - times[k]) if smooth and k < last else 0.0
        for i in range(out.shape[1]):
            out[row, i] = values[k, i] + share * (values[ahead, i] - values[k, i])


def periods(values: Array, horizon: int) -> Knots:
    """Rows of `values` that share the horizon equally."""
    count = len(values)
    times = np.array([-(-period * horizon // count) for period in range(count)])
    return Knots(times, np.ascontiguousarray(values), smooth=False)


@dataclass
class Ellipse:
    """centre + sin(ωt)·axes[0] + cos(ωt)·axes[1], with t counted from 1 as in the paper."""

    centre: Array
    axes: Array
    rate: float

    def at(self, start: int, stop: int) -> Array:
        out = np.empty((stop - start, len(self.centre)))
        angles = self.rate * np.arange(_TURN_BLOCK)
        turns = np.array([np.sin(angles), np.cos(angles)])
        call(_trace_ellipse, self.centre, self.axes, self.rate, turns, start + 1, out)
        return out


def _trace_ellipse(
    centre: Array, axes: Array, rate: float, turns: Array, first: int, out: Array
) -> None:
    """One sine and cosine a block, and the angle-sum formulas within it."""
    sin0 = cos0 = 0.0
    for row in range(len(out)):
        k = (first + row) % _TURN_BLOCK
        if row == 0 or k == 0:
            sin0, cos0 = np.sin(rate * (first + row - k)), np.cos(rate * (first + row - k))
        sine = sin0 * turns[1, k] + cos0 * turns[0, k]
        cosine = cos0 * turns[1, k] - sin0 * turns[0, k]
        for i in range(len(centre)):
            out[row, i] = centre[i] + sine * axes[0, i] + cosine * axes[1, i]


@dataclass
class Walk:
    """A Gaussian random walk, reflected into the box centre ± half.

    Only the `anchors` at the ends of blocks are stored; a seeded Brownian bridge fills a block.
    """

    centre: Array
    half: Array
    step: float
    anchors: Array
    key: int

    def at(self, start: int, stop: int) -> Array:
        first, last = start // WALK_BLOCK, (stop - 1) // WALK_BLOCK
        free = np.concatenate([self._bridge(block) for block in range(first, last + 1)])
        free = free[start - first * WALK_BLOCK : stop - first * WALK_BLOCK]
        return self.centre + self.half * (1 - np.abs((free + 1) % 4 - 2))

    def _bridge(self, block: int) -> Array:
        rng = np.random.default_rng([self.key, block])
        steps = self.step * rng.standard_normal((WALK_BLOCK, len(self.centre)))
        steps += (self.anchors[block + 1] - self.anchors[block]) / WALK_BLOCK - steps.mean(axis=0)
        return self.anchors[block] + steps.cumsum(axis=0)


@dataclass
class Surges:
    """A path plus bursts: each adds `size` to one coordinate from `begin` until `end`."""

    base: Path
    bursts: list[tuple[int, int, int, float]]  # begin, end, coordinate, size

    def at(self, start: int, stop: int) -> Array:
        calm = self.base.at(start, stop)
        lift = np.zeros_like(calm)
        for begin, end, coordinate, size in self.bursts:
            if begin < stop and end > start:
                active = lift[max(begin - start, 0) : end - start, coordinate]
                active[np.abs(active) < abs(size)] = size  # no stacking, so bounds are simple
        return calm + lift


@dataclass
class PartlyStill:
    """A path in which the coordinates marked `still` keep their first values."""

    base: Path
    still: Array

    def at(self, start: int, stop: int) -> Array:
        return np.where(self.still, self.base.at(0, 1), self.base.at(start, stop))


def draw_bursts(
    rng: np.random.Generator, count: int, horizon: int, coordinates: range, largest: float
) -> list[tuple[int, int, int, float]]:
    """Bursts that last 1-4% of the horizon and reach between half and all of `largest`."""
    begins = rng.integers(horizon, size=count)
    ends = begins + np.ceil(horizon * rng.uniform(0.01, 0.04, count)).astype(int)
    where, sizes = rng.choice(coordinates, count), largest * rng.uniform(0.5, 1, count)
    return list(zip(begins.tolist(), ends.tolist(), where.tolist(), sizes.tolist(), strict=True))
