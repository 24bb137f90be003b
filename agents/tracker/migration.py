"""Opening the Trackers of earlier releases, which had other filters.

Every filter starts from what the old leader believed, so `estimate` stays the same.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.engine import Saved
from agents.tracker.growth import Memory
from agents.tracker.likelihoods.clicks import RIGHT_ANGLE, Angle
from agents.tracker.likelihoods.noise import ALL, OLDER, SQUARES, WEIGHT, Noise
from agents.tracker.policy import TrackerPolicy
from drift_gym.core.checks import Array

Arrays = Mapping[str, Array]
_MARK_0_1, _MARK_0_3 = "policy.judge.tally", "policy.filters.offset"  # only such states have them
_ROUNDS, _SEEN, _ORIGIN, _, _EVIDENCE, _, _SPREAD, _LOG_GAIN, _LEADER = range(9)  # of that tally
_LEVEL, _, _VARIANCE = range(3)  # the first rows of an arm's state in 0.1.0
_INTERCEPT_0_3 = 0.12  # its constant among features
_KEPT_FROM_0_3 = ("scaling", "clock", "doubt.staleness", "log_gain", "forecast.latest_spread")
_REACH = 4.0  # standard deviations, within which the old rewards are taken to have lain


class Belief(NamedTuple):
    """One filter's, by block, with what its variances are multiples of."""

    mean: Array
    loading: Array
    covariance: Array
    unit: float
    spread: float
    origin: float
    samples: float


def upgraded(old: Arrays, policy: TrackerPolicy, reach: float) -> Arrays:
    """Today's arrays for a state of any release. It may use up the new `policy` to make them.

    `reach` is the problem's bound on an action's length.
    """
    if _MARK_0_1 not in old and _MARK_0_3 not in old:
        return old
    belief = _from_0_3(old, policy) if _MARK_0_3 in old else _from_0_1(old, policy, reach)
    if policy.clock.rounds[0]:
        _start_from(belief, policy)
    return {**old, **{f"policy.{name}": part.array for name, part in policy.saved().items()}}


def upgraded_memory(memory: Memory, old: Arrays, policy: TrackerPolicy) -> Memory:
    """Likewise for what a service remembers of an arm that has left."""
    if _MARK_0_3 not in old or not isinstance(policy.likelihood, Angle):
        return memory
    angle, deviation = _as_angle(memory.mean, np.sqrt(memory.variance.clip(0)))
    return Memory(angle, deviation**2, memory.round)


def _start_from(belief: Belief, policy: TrackerPolicy) -> None:
    mean, loading, covariance, unit, spread, origin, samples = belief
    if isinstance(policy.likelihood, Angle):
        before = np.sqrt(covariance[:, 0].clip(0) + loading**2)
        mean, after = _as_angle(mean, before)
        ratio = after / before.clip(1e-300)
        loading, covariance, spread = ratio * loading, (ratio**2)[:, None] * covariance, mean.var()
    filters, own = policy.filters, slice(policy.filters.size)
    filters.mean[:, own], filters.loading[:, own] = mean[..., None], loading[..., None]
    filters.covariance[:, own, own] = np.tril(covariance)[..., None]
    policy.doubt.spread[0] = spread
    if usual := policy.forecast.saved().get("usual"):
        usual.array[:] = mean[:: len(policy.scaling.x), 0]
    if isinstance(noise := policy.likelihood, Noise):
        noise.origin[0], noise.variance[0], weight = origin, unit, min(samples + 1, 1000)
        noise.sums[OLDER, ALL, [WEIGHT, SQUARES]] = weight, weight * unit
        reach = _REACH * math.sqrt(unit + spread)
        noise.lowest[:], noise.highest[:] = mean[:, 0].min() - reach, mean[:, 0].max() + reach


def _as_angle(logit: Array, deviation: Array) -> tuple[Array, Array]:
    """An angle for the same rate, and a deviation that spans as wide a range of rates."""
    angle = np.arcsin(np.tanh(logit / 2))  # tanh(logit / 2) = 2·rate − 1
    span = (np.tanh((logit + deviation) / 2) - np.tanh((logit - deviation) / 2)) / 2
    inside = np.arcsin((span / np.cos(angle)).clip(max=1))
    over_the_end = np.arcsin(2 * span - 1) + abs(angle)
    return angle, np.where(abs(angle) + inside <= RIGHT_ANGLE, inside, over_the_end)


def _leader(index: Array, count: int) -> int:
    if not Saved(index, 0, count - 1).in_range():
        raise ValueError("its leader is out of range")
    return int(index.item())


def _from_0_3(old: Arrays, policy: TrackerPolicy) -> Belief:
    """A mean was L + xᵀu, with a shared level L and u | L ~ N(offset + loading·L, covariance)."""
    for name, part in policy.saved().items():
        if name.startswith(_KEPT_FROM_0_3):
            part.array[...] = old[f"policy.{name}"]
    m = _leader(old["policy.selection.leader"], len(old["policy.filters.level"]))
    level, variance, offset, loading, covariance = (
        old[f"policy.filters.{name}"][..., m]
        for name in ("level", "level_variance", "offset", "loading", "covariance")
    )
    own, x = slice(policy.filters.size), policy.scaling.x
    scale = np.ones(x.shape[1])
    if "policy.forecast.latest_spread" in old:
        scale[0] = _INTERCEPT_0_3 / math.sqrt(len(x)) / x[0, 0]
    loading = scale * loading[:, own]
    loading[:, 0] += policy.filters.unit_level
    mean, spread = scale * offset[:, own] + loading * level, old["policy.doubt.spread"][0]
    unit, origin, samples = 1.0, 0.0, 0.0
    if isinstance(policy.likelihood, Noise):
        record, origin, samples = (
            old[f"policy.likelihood.{name}"][0] for name in ("record", "origin", "samples")
        )
        unit = max(old["policy.likelihood.variance"][m], 1e-12 * record**2)
    covariance = np.outer(scale, scale) * covariance[:, own, own]
    return Belief(mean, loading * np.sqrt(variance), covariance, unit, spread, origin, samples)


def _from_0_1(old: Arrays, policy: TrackerPolicy, reach: float) -> Belief:
    """It had no shared level, divided features by `reach`, and kept the intercept last."""
    tally, scaling, noises = old[_MARK_0_1], policy.scaling, old["policy.judge.noise"]
    unit, own = noises[_leader(tally[_LEADER], len(noises))], slice(policy.filters.size)
    mean = policy.filters.mean[:, own, 0].copy()
    covariance = policy.filters.covariance[:, own, own, 0].copy()
    if tally[_SEEN] and "policy.theta" in old:
        theta, cross, dim = old["policy.theta"], old["policy.intercept"], len(scaling.centre)
        whole = np.block([[old["policy.spread"], cross[:dim, None]], [cross]]) / unit
        scaling.factor[:], scaling.seen[0], scaling.second[:] = 1 / reach, 1, reach**2 / dim
        scaling.fourth[:] = 3 * scaling.second**2
        width = policy.filters.size - 1
        for block, first in enumerate(range(0, dim, width)):
            rows = [dim, *range(first, min(first + width, dim))]
            scale = np.append(policy.filters.unit_level, np.full(len(rows) - 1, reach))
            mean[block, : len(rows)] = scale * theta[rows]
            part = np.outer(scale, scale) * whole[np.ix_(rows, rows)]
            covariance[block, : len(rows), : len(rows)] = part
    elif tally[_SEEN]:
        present, played = old["policy.present"], old["policy.played"]
        mean[:, 0], covariance[played, 0, 0] = present[_LEVEL], present[_VARIANCE, played].clip(0)
        policy.doubt.staleness[:, 0, 0] = tally[_ROUNDS] - old["policy.last_round"]
    policy.clock.rounds[0], policy.log_gain[0] = tally[_ROUNDS], min(tally[_LOG_GAIN], 0)
    return Belief(mean, 0 * mean, covariance, unit, *tally[[_SPREAD, _ORIGIN, _EVIDENCE]])
