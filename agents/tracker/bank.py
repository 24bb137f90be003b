"""The bank: each filter's guess at how the means move.

Each coefficient has a *companion*: its velocity, or its excursion from a long-run value.

    coefficient ← coefficient + pull·companion + noise
    companion   ← persist·companion            + noise

Variances are in units of the rewards' noise, or of the logit, so no scale has to be known.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from drift_gym.core.jit import Array

# What sets a filter apart. In all else it follows the leader, whenever it is restarted.
OWN_DRIFT, REVERTING, SHARED_DRIFT, JUMP, SHARED_JUMP = range(5)
PULL, PERSIST, NOISE, CROSS_NOISE, COMPANION_NOISE, COMPANION_PRIOR = range(6)  # a motion's rows
LEVEL_NOISE, LEVEL_TREND = range(2)  # those of the shared level's
VAGUE, VAGUE_LEVEL = 1e4, 1e6  # prior variances
_VELOCITY_LIFE = 45.0  # in memories
_SHORT, _LONG = 200.0, 3000.0  # the rounds that an excursion lasts
_LONG_RUN_DRIFT = 0.002  # as a share of an excursion's noise
# Weights at the start, against 1 for means that stand still and have little in common.
_ALIKE, _DRIFTING, _UNUSUAL = 0.3, 0.02, 0.003
# Prior weights of a change to a kind of drift. A fast kind could pass for a jump or a freak.
_TO_SLOW, _TO_FAST, _TO_REVERTING = 5e-3, 5e-5, 2e-5


class Motion(NamedTuple):
    """One round of a coefficient's own drift."""

    pull: float = 0.0
    persist: float = 0.0
    noise: float = 0.0
    cross_noise: float = 0.0
    companion_noise: float = 0.0
    companion_prior: float = 0.0

    def over(self, rounds: int) -> "Motion":
        step, total = np.array([[1, self.pull], [0, self.persist]]), np.eye(2)
        added = np.array([[self.noise, self.cross_noise], [self.cross_noise, self.companion_noise]])
        noise = np.zeros((2, 2))
        for _ in range(rounds):
            total, noise = step @ total, step @ noise @ step.T + added
        (pull, persist), (own, cross) = total[:, 1], noise[0]
        return Motion(pull, persist, own, cross, noise[1, 1], self.companion_prior)


_over = functools.cache(Motion.over)  # every copy of an agent builds its bank anew


def _trend(noise: float) -> Motion:
    # Such a filter remembers about noise^(-1/4) rounds, and its velocity lasts a number of those.
    return Motion(1.0, 1 - noise**0.25 / _VELOCITY_LIFE, 0.0, 0.0, noise, noise**0.75)


def _reverting(rounds: float, variance: float) -> Motion:
    noise = 2 * variance / rounds
    return Motion(
        -1 / rounds, 1 - 1 / rounds, (1 + _LONG_RUN_DRIFT) * noise, noise, noise, variance
    )


class Filter(NamedTuple):
    role: int
    weight: float  # at the start
    entry: float = _TO_SLOW
    motion: Motion = Motion()
    prior: float = VAGUE  # the variance of the means around the level that all actions share
    shared: float = 0.0  # the variance of a step of that level
    trending: bool = False  # the level has a velocity
    jump: float = 0.0


def filters(companions: bool, widest: float) -> list[Filter]:
    """The full bank, or a third of it for many features, where companions would cost too much.

    No step's variance is above a tenth of `widest`, the most that a mean's can be.
    """

    def own(motion: Motion, slow: bool) -> Filter:
        return Filter(OWN_DRIFT, _DRIFTING, _TO_SLOW if slow else _TO_FAST, motion)

    def still(*priors: float) -> list[Filter]:
        return [Filter(OWN_DRIFT, 1.0 if p > 1 else _ALIKE, prior=p) for p in priors]

    def walks(powers: range) -> list[Filter]:
        return [own(Motion(noise=min(10.0**p, widest / 10)), p < -2) for p in powers]

    def shared(*steps: float) -> list[Filter]:
        return [Filter(SHARED_DRIFT, _DRIFTING, shared=min(q, widest / 10)) for q in steps]

    def jumps(role: int, *sizes: float) -> list[Filter]:
        return [Filter(role, 0.0, jump=size) for size in sizes]

    if not companions:
        bank = still(VAGUE, 10, 0.3) + walks(range(-6, 1)) + shared(0, 1e-4, 1e-2)
        return bank + jumps(JUMP, 0.3, 5, 100)
    excursions = itertools.product((_SHORT, _LONG), (0.03, 0.3, 3))
    return [
        *still(VAGUE, 3, 0.3, 0.03, 0.003),
        *walks(range(-7, 2)),
        *(own(_trend(10.0**power), power < -5) for power in range(-12, -2)),
        *(Filter(REVERTING, _UNUSUAL, _TO_REVERTING, _reverting(*kind)) for kind in excursions),
        *shared(0, 1e-5, 1e-4, 1e-3, 0.02, 0.5),
        *(Filter(SHARED_DRIFT, _UNUSUAL, shared=q, trending=True) for q in (2e-4, 3e-3, 0.04)),
        *jumps(JUMP, 0.02, 0.15, 1, 5, 30, 1000),
        *jumps(SHARED_JUMP, 0.2, 3, 50),
    ]


def motions(bank: list[Filter], rounds: int) -> Array:
    """Each filter's motion over some rounds, as a column."""
    return np.array([_over(member.motion, rounds) for member in bank]).T.copy()


def level_motions(bank: list[Filter], rounds: int) -> Array:
    """Likewise for the shared level. A trend of half the noise damps its velocity critically."""
    return rounds * np.array([(f.shared, f.trending * f.shared / 2) for f in bank]).T.copy()
