"""The filters. Each is a guess at how a mean moves.

A mean has a *level* and a *companion*, which is its velocity or its long-run value:

    level     ← keep·level + pull·companion + noise of variance `level_noise`
    companion ← persist·companion           + noise of variance `companion_noise`
"""

from typing import NamedTuple

import numpy as np

from drift_gym.core.jit import Array, kernel

Moments = tuple[float, float, float, float, float]
NO_ALARM = -1.0


class Filter(NamedTuple):
    keep: float = 1.0
    pull: float = 0.0
    persist: float = 0.0
    level_noise: float = 0.0
    shared_noise: float = 0.0  # covariance of the two noises; zero for a single round
    companion_noise: float = 0.0
    alarm: float = NO_ALARM  # the discount of the residuals that it watches for jumps


def _walk(noise: float, alarm: float = NO_ALARM) -> Filter:
    return Filter(level_noise=noise, alarm=alarm)


def _trend(noise: float, alarm: float = NO_ALARM) -> Filter:
    # The filter's memory is about noise^(-1/4) rounds, and a velocity lasts thirty of those.
    return Filter(pull=1.0, persist=1 - noise**0.25 / 30, companion_noise=noise, alarm=alarm)


def _reverting(rounds: float, variance: float) -> Filter:
    noise = 2 * variance / rounds
    return Filter(1 - 1 / rounds, 1 / rounds, 1.0, noise, companion_noise=noise / 200)


def filters() -> Array:
    """The bank, one column a filter."""
    bank = [_walk(10.0**power) for power in (-9, -7, -6, -5, -4, -3, -2, -1, 0, 1)]
    bank += [_trend(10.0**power) for power in range(-13, -2)]
    bank += [_reverting(rounds, size) for rounds in (100, 1000, 5000) for size in (0.03, 0.3, 3)]
    bank += [_walk(noise, alarm) for noise in (1e-9, 1e-4) for alarm in (0.0, 0.9, 0.99)]
    bank += [_trend(noise, 0.0) for noise in (1e-10, 1e-7, 1e-4)] + [_trend(1e-9, 0.9)]
    return np.array(bank).T.copy()


def prior(bank: Array, variance: float) -> Array:
    """The starting variance of the level, its covariance with the companion, and the latter's."""
    f = Filter(*bank)
    reverts = f.keep < 1
    excursion = np.where(reverts, f.level_noise / np.where(reverts, 2 * (1 - f.keep), 1), 0)
    companion = np.where(reverts, variance, f.companion_noise**0.75)
    return np.array([variance + excursion, variance * reverts, companion])


def doublings(bank: Array) -> Array:
    """Each filter's motion over 1, 2, 4, … rounds, to catch up on an arm in log time."""
    table = [bank[:6]]
    for _ in range(47):
        keep, pull, persist, *noise = table[-1]
        moved = advance(table[-1], slice(None), (0.0, 0.0, *noise))  # type: ignore[arg-type]
        table.append(np.array([keep**2, pull * (keep + persist), persist**2, *moved[2:]]))
    return np.array(table)


@kernel
def advance(motion: Array, m: int, state: Moments) -> Moments:
    """Move (level, companion, and their three covariances) by filter m's motion."""
    keep, pull, persist = motion[0, m], motion[1, m], motion[2, m]
    level, companion, a, b, c = state
    return (
        keep * level + pull * companion,
        persist * companion,
        keep * keep * a + 2 * keep * pull * b + pull * pull * c + motion[3, m],
        persist * (keep * b + pull * c) + motion[4, m],
        persist * persist * c + motion[5, m],
    )
