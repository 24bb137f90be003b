"""Wild worlds: each reset draws the kind of world, and then a path of that kind.

A world is first a table of means between 0 and 1, with a row for each period and a column for each
coordinate of θ. That table is then placed in the family's region.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drift_gym.core.checks import Array
from drift_gym.drift.paths import Path, periods
from drift_gym.drift.regions import Ball, Region

PERIODS = 500  # so a world is the same at any horizon
_ELAPSED = np.arange(PERIODS)[:, None] / PERIODS
_FULL_SPREAD = 0.15  # means that are this far apart, or more, reach the edge of a ball

Sampler = Callable[[int], Array]  # gives so many rows of fresh means


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


# How the means lie. Each kind draws its own sizes once, and returns a sampler.
def _spread(rng: Generator, dim: int) -> Sampler:
    return lambda rows: rng.uniform(0.05, 0.95, (rows, dim))


def _close(rng: Generator, dim: int) -> Sampler:
    centre, half = rng.uniform(0.2, 0.8), log_uniform(rng, 0.02, 0.1)
    return lambda rows: rng.uniform(centre - half, centre + half, (rows, dim))


def _rare(rng: Generator, dim: int) -> Sampler:
    top = log_uniform(rng, 0.01, 0.12)
    return lambda rows: rng.uniform(top / 10, top, (rows, dim))


def _near_one(rng: Generator, dim: int) -> Sampler:
    failures = _rare(rng, dim)
    return lambda rows: 1 - failures(rows)


def _certain(rng: Generator, dim: int) -> Sampler:
    """One mean is exactly 1 and one exactly 0; so are most of the others, or all."""
    ones, in_between = rng.uniform(0.05, 0.5), rng.choice([0.0, 0.3])

    def sample(rows: int) -> Array:
        means = (rng.random((rows, dim)) < ones).astype(float)
        means = np.where(rng.random((rows, dim)) < in_between, rng.random((rows, dim)), means)
        means[:, :2] = [1.0, 0.0][:dim]
        return rng.permuted(means, axis=1)

    return sample


def _needle(rng: Generator, dim: int) -> Sampler:
    base, lift = rng.uniform(0.02, 0.5), log_uniform(rng, 0.08, 0.5)
    return lambda rows: base + lift * (rng.integers(dim, size=(rows, 1)) == np.arange(dim))


def _skewed(rng: Generator, dim: int) -> Sampler:
    """Sizes that differ by factors, as audiences and sales do."""
    sigma = rng.uniform(0.5, 1.5)
    return lambda rows: np.exp(sigma * (rng.standard_normal((rows, dim)) - 2)).clip(max=1)


# How they change. Each kind returns the whole table.
def _still(rng: Generator, sample: Sampler) -> Array:
    return sample(1).repeat(PERIODS, axis=0)


def _moments(rng: Generator, fewest: int, most: int) -> Array:
    """The periods at which something happens, in order."""
    count = int(log_uniform(rng, fewest, most + 1))
    return np.sort(rng.integers(1, PERIODS, count))


def _redrawn_at(moments: Array, sample: Sampler) -> Array:
    return sample(len(moments) + 1)[np.searchsorted(moments, np.arange(PERIODS), side="right")]


def _all_jump(rng: Generator, sample: Sampler) -> Array:
    return _redrawn_at(_moments(rng, 1, 30), sample)


def _bursts(rng: Generator, sample: Sampler) -> Array:
    length = PERIODS // 12
    starts = _moments(rng, 1, 3).clip(max=PERIODS - length)
    moments = starts[:, None] + rng.integers(length, size=(len(starts), rng.integers(3, 9)))
    return _redrawn_at(np.sort(moments, axis=None), sample)


def _few_jump(rng: Generator, sample: Sampler) -> Array:
    table = _still(rng, sample)
    dim = table.shape[1]
    for moment in _moments(rng, 2, 40):
        few = rng.choice(dim, math.ceil(dim / 5), replace=False)
        table[moment:, few] = sample(1)[0, few]
    return table


def _best_falls(rng: Generator, sample: Sampler) -> Array:
    table = _still(rng, sample)
    for moment in _moments(rng, 1, min(table.shape[1], 6)):
        now = table[moment]
        table[moment:, now.argmax()] = now.min() * rng.uniform(0.5, 1)
    return table


def _other_rises(rng: Generator, sample: Sampler) -> Array:
    """The best arm's own rewards give no sign of this."""
    table = _still(rng, sample)
    for moment in _moments(rng, 1, 4):
        now = table[moment]
        worse = rng.choice(np.argsort(now, kind="stable")[: max(len(now) - 1, 1)])
        table[moment:, worse] = min(now.max() + rng.uniform(0.2, 0.8) * np.ptp(table[0]), 1.0)
    return table


def _outages(rng: Generator, sample: Sampler) -> Array:
    table = _still(rng, sample)
    for moment in _moments(rng, 1, 8):
        length = int(log_uniform(rng, 0.01, 0.2) * PERIODS)
        table[moment : moment + length, table[moment].argmax()] = 0.0
    return table


def _slides(rng: Generator, sample: Sampler) -> Array:
    stops = sample(int(rng.integers(2, 7)))
    passed, share = np.divmod(_ELAPSED * (len(stops) - 1), 1)
    latest = passed[:, 0].astype(int)
    return stops[latest] + share * (stops[latest + 1] - stops[latest])


def _decay(rng: Generator, sample: Sampler) -> Array:
    """Each mean fades at its own rate, and may be renewed once."""
    first = sample(1)
    rates = log_uniform(rng, 1, 8) * rng.random(first.shape)
    renewed = rng.uniform(0.2, 2, first.shape)
    return first * np.exp(-rates * np.where(renewed > _ELAPSED, _ELAPSED, _ELAPSED - renewed))


def _cycles(rng: Generator, sample: Sampler) -> Array:
    first, second = sample(2)
    turns = log_uniform(rng, 2, 40) * _ELAPSED + rng.random(len(first))
    return first + (second - first) * (1 + np.sin(2 * np.pi * turns)) / 2


def _swings(rng: Generator, sample: Sampler) -> Array:
    """Each mean wanders around its own size, and in proportion to it."""
    sizes, memory = sample(1), math.exp(-1 / log_uniform(rng, 1, 50))
    logs = rng.standard_normal((PERIODS, sizes.shape[1]))
    for period in range(1, PERIODS):
        logs[period] = memory * logs[period - 1] + math.sqrt(1 - memory**2) * logs[period]
    return (sizes * np.exp(rng.uniform(0.1, 0.6) * logs)).clip(max=1)


# What they all share.
def _shared(rng: Generator) -> Array:
    """Between 0 and 1: shocks, a cycle, or a trend."""
    shocks = _all_jump(rng, lambda rows: rng.random((rows, 1)))
    cycle = (1 + np.sin(2 * np.pi * log_uniform(rng, 2, 40) * _ELAPSED)) / 2
    return [shocks, cycle, _ELAPSED, 1 - _ELAPSED][rng.integers(4)]


def _added(rng: Generator, table: Array) -> Array:
    lifted = table + log_uniform(rng, 0.5, 4) * np.ptp(table) * _shared(rng)
    return lifted / max(lifted.max(), 1.0)


def _multiplied(rng: Generator, table: Array) -> Array:
    return table / log_uniform(rng, 1.5, 10) ** _shared(rng)


_MEANS = {
    "spread": _spread,
    "close": _close,
    "rare": _rare,
    "near_one": _near_one,
    "certain": _certain,
    "needle": _needle,
    "skewed": _skewed,
}
_CHANGES = {
    "none": _still,
    "all_jump": _all_jump,
    "few_jump": _few_jump,
    "best_falls": _best_falls,
    "other_rises": _other_rises,
    "outages": _outages,
    "slides": _slides,
    "decay": _decay,
    "cycles": _cycles,
    "bursts": _bursts,
    "swings": _swings,
}
_LEVELS = {"added": _added, "multiplied": _multiplied}

# A trait is drawn evenly from its list, so what is listed twice is twice as common.
TRAITS: dict[str, tuple[str, ...]] = {
    "means": tuple(_MEANS),
    "change": ("none", *_CHANGES),
    "level": ("none", "none", "none", *_LEVELS),
    "noise": ("even", "even", "uneven", "heavy_tailed"),
}


def draw_trait(rng: Generator, name: str, given: Mapping[str, str]) -> str:
    drawn = TRAITS[name][rng.integers(len(TRAITS[name]))]
    return given.get(name, drawn)


def _begin(
    given: Mapping[str, str], world: int | None, episode: Generator
) -> tuple[dict[str, str], Generator]:
    """A path's traits, and the generator that goes on to draw its table."""
    rng = episode if world is None else np.random.default_rng([world, 1])
    return {name: draw_trait(rng, name, given) for name in ("means", "change", "level")}, rng


def traits_of_path(
    given: Mapping[str, str], world: int | None, episode: Generator
) -> dict[str, str]:
    return _begin(given, world, episode)[0]


def draw_path(
    region: Region, horizon: int, given: Mapping[str, str], world: int | None, episode: Generator
) -> Path:
    """`given` holds the traits that are not to be drawn.

    A `world` fixes the table, and leaves only the order of its columns to the episode. In a fixed
    order, an agent that never leaves the first arm could be the best on every seed.
    """
    traits, rng = _begin(given, world, episode)
    means, change, level = traits.values()
    sample = _MEANS[means](rng, region.dim)
    table = _CHANGES[change](rng, sample)
    if level in _LEVELS:
        table = _LEVELS[level](rng, table)
    table = table[:, episode.permutation(region.dim)]
    if not isinstance(region, Ball):
        return periods(region.centre - region.half + 2 * region.half * table, horizon)
    # Coefficients take both signs, or the best action would hardly move.
    table = table - sample(PERIODS).mean()
    longest = max(np.linalg.norm(table, axis=1).max(), _FULL_SPREAD * math.sqrt(region.dim))
    return periods(table * (region.radius / longest), horizon)


class NoiseShape(NamedTuple):
    """How one world's additive noise differs from the usual."""

    shares: Array | None = None  # each action's standard deviation, over the largest
    df: float | None = None  # of Student's t, in place of the normal

    @property
    def trait(self) -> str:
        return "heavy_tailed" if self.df else "even" if self.shares is None else "uneven"


def draw_noise(given: Mapping[str, str], actions: int, rng: Generator) -> NoiseShape:
    kind = draw_trait(rng, "noise", given)
    if kind == "uneven":
        shares = 20 ** rng.random(actions)
        return NoiseShape(shares=shares / shares.max())
    return NoiseShape(df=rng.uniform(2.2, 4) if kind == "heavy_tailed" else None)
