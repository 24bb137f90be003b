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
OWN_DRIFT, REVERTING, SHARED_DRIFT, JUMP = range(4)
PULL, PERSIST, NOISE, CROSS_NOISE, COMPANION_NOISE, COMPANION_PRIOR = range(6)  # a motion's rows
VAGUE, VAGUE_LEVEL = 1e4, 1e6  # prior variances
_VELOCITY_LIFE = 30
_LONG_RUN_DRIFT = 0.005  # as a share of an excursion's noise
# Prior weights of a change to a kind of drift. A fast kind could pass for a jump or a freak.
_TO_SLOW, _TO_FAST, _TO_REVERTING = 5e-3, 1e-5, 1e-3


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
    motion: Motion = Motion()
    shared: float = 0.0  # the variance of a step of the level that all actions share
    jump: float = 0.0
    prior: float = VAGUE  # the variance of the means around that level
    weight: float = 0.1  # at the start
    entry: float = _TO_FAST


def _own(motion: Motion, slow: bool) -> Filter:
    return Filter(OWN_DRIFT, motion, entry=_TO_SLOW if slow else _TO_FAST)


def filters(companions: bool, widest: float) -> list[Filter]:
    """The full bank, or a third of it for many features, where companions would cost too much.

    No step's variance is above a tenth of `widest`, the most that a mean's can be.
    """
    if companions:
        priors: tuple[float, ...] = (VAGUE, 3, 0.3, 0.03, 0.003)
        walks, shared = range(-7, 2), range(-6, 1)
        jumps: tuple[float, ...] = (0.02, 0.15, 1, 5, 30, 1000)
    else:
        priors, walks, shared, jumps = (
            (VAGUE, 10, 0.3),
            range(-6, 1),
            range(-4, 0, 2),
            (0.3, 5, 100),
        )
    bank = [Filter(OWN_DRIFT, prior=prior, weight=1.0, entry=_TO_SLOW) for prior in priors]
    bank += [_own(Motion(noise=min(10.0**power, widest / 10)), power < -2) for power in walks]
    if companions:
        bank += [_own(_trend(10.0**power), power < -5) for power in range(-13, -2)]
        kinds = itertools.product((100, 1000, 5000), (0.03, 0.3, 3))
        bank += [Filter(REVERTING, _reverting(*kind), entry=_TO_REVERTING) for kind in kinds]
    steps = (0.0, *(10.0**power for power in shared))
    bank += [
        Filter(SHARED_DRIFT, shared=min(step, widest / 10), weight=0.01, entry=_TO_SLOW)
        for step in steps
    ]
    return bank + [Filter(JUMP, jump=size, weight=0.0) for size in jumps]


def motions(bank: list[Filter], rounds: int) -> Array:
    """Each filter's motion over some rounds, as a column."""
    return np.array([_over(member.motion, rounds) for member in bank]).T.copy()
