"""The bank: each filter's guess at how the means move.

Each coefficient has a *companion*: its velocity, or its excursion from a long-run value. A filter
sets one part of the dynamics, and takes the rest from the incumbent whenever it starts again.
Variances are for one round, and in units of the noise, so no scale has to be known.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.tracker.constants import Constants
from drift_gym.core.compiled.jit import Array

# The rows of the dynamics. The first four are a coefficient's own motion, and the last three are
# a jump, which happens once.
WALK, PULL, FADE, COMPANION, LEVEL_WALK, PROPORTIONAL, JUMP, LEVEL_JUMP = range(8)
VAGUE, VAGUE_LEVEL = 1e4, 1e6  # the variances of a mean and a level that are wholly unknown
# Changes are counted by kind, to learn how often each comes.
UNCOUNTED, OWN_JUMPS, ADDED_JUMPS, PROPORTIONAL_JUMPS = KINDS = range(4)
LARGE_JUMP = 3.0  # from this size on, a jump is at least as wide as a new draw of the means

_PRIORS = (3, 0.3, 0.03, 0.003)
_WALKS = (1e-6, 3e-5, 1e-3, 0.01, 0.1, 1)
_LEVEL_WALKS = (0, 2e-5, 4e-4, 0.01, 0.2)
_JUMPS, _LEVEL_JUMPS = (0.005, 0.05, 0.5, 5), (0.2, 30)
_TREND_MEMORIES = (300, 60, 12)
_EXCURSIONS = [(rounds, variance) for rounds in (60, 1500) for variance in (0.05, 1)]
_LONG_RUN_DRIFT = 0.002  # as a share of an excursion's steps


class Filter(NamedTuple):
    sets: dict[int, float]  # by row of the dynamics
    expected: float  # changes of this kind
    kind: int = UNCOUNTED
    prior: float = VAGUE  # the variance of the means around the level that they share
    weight: float = 0.0  # at the start


def filters(c: Constants, companions: bool, widest: float) -> list[Filter]:
    """The first is the incumbent. No mean can have a variance above `widest`."""

    def own(*motion: float) -> Filter:
        rows = dict(zip((WALK, PULL, FADE, COMPANION), motion, strict=True))
        return Filter(rows, c.drifts, weight=c.drifts * c.behind)

    def walk(step: float) -> Filter:
        return own(min(step, widest / 10), 0, 0, 0)

    def trend(memory: float) -> Filter:  # its velocity takes steps of the variance memory⁻⁴
        return own(0, 1, 1 / (c.trend_life * memory), c.trend_life / (2 * memory**3))

    def excursion(rounds: float, variance: float) -> Filter:
        step = 2 * min(variance, widest) / rounds
        return own(_LONG_RUN_DRIFT * step, -1 / rounds, 1 / rounds, step * rounds / 2)

    def level_walk(step: float) -> Filter:
        rows = {LEVEL_WALK: min(step, widest / 10)}
        return Filter(rows, c.level_drifts, weight=c.level_drifts * c.behind)

    def jump(size: float) -> Filter:
        return Filter({JUMP: min(size, widest)}, c.jumps, OWN_JUMPS)

    def level_jump(size: float, kind: int) -> Filter:
        rows = {LEVEL_JUMP: min(size, widest), PROPORTIONAL: kind == PROPORTIONAL_JUMPS}
        return Filter(rows, c.level_jumps, kind)

    bank = [Filter({}, 0, weight=1)]
    bank += [walk(0)._replace(prior=p * min(widest, 1), weight=c.alike) for p in _PRIORS]
    bank += [*map(walk, _WALKS), *map(level_walk, _LEVEL_WALKS), *map(jump, _JUMPS)]
    for kind in (ADDED_JUMPS, PROPORTIONAL_JUMPS):
        bank += [level_jump(size, kind) for size in _LEVEL_JUMPS]
    if companions:
        bank += [*map(trend, _TREND_MEMORIES), *(excursion(*pair) for pair in _EXCURSIONS)]
    return bank


def settings(bank: list[Filter]) -> Array:
    """A column for each filter, with NaN where it follows the incumbent."""
    return np.array([[f.sets.get(row, math.nan) for f in bank] for row in range(LEVEL_JUMP + 1)])
