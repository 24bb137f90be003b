"""Giving a Tracker more arms or features, while it keeps what it has learnt."""

from typing import NamedTuple

import numpy as np

from agents.tracker.bank import COMPANION_PRIOR
from agents.tracker.kalman import Filters
from agents.tracker.noise import Noise
from agents.tracker.policy import TrackerPolicy
from drift_gym.core.checks import Array

# A newcomer's variance is this multiple of that among the others' means, plus this least one.
_NEW_SPREAD, _NEW_VARIANCE = 2.0, 0.25
_BY_FILTER = ("filters.level", "filters.level_variance", "likelihood.variance")


class Memory(NamedTuple):
    """The leader's belief about one arm's coefficients, with the shared level added in."""

    mean: Array
    variance: Array
    round: float


def carry_over(old: TrackerPolicy, unused: TrackerPolicy, new: TrackerPolicy) -> None:
    """Fill in `new`, which is no smaller than `old`. `unused` is `old` as it was built."""
    same_bank = len(old.selection.weights) == len(new.selection.weights)
    # In another bank, every filter starts from the old leader.
    filters = slice(None) if same_bank else old.selection.leader
    target = new.saved()
    for name, (array, _, _) in old.saved().items():
        if name in _BY_FILTER:
            target[name].array[:] = array[filters]
        elif not name.startswith("filters.") and (same_bank or not name.startswith("selection.")):
            target[name].array[tuple(map(slice, array.shape))] = array

    before, after = old.filters, new.filters
    # Companions follow the coefficients, so they move along when there are more of those.
    rows = np.arange(before.size)
    rows = np.append(rows, rows + after.size) if same_bank else rows
    rows, blocks = rows[: before.offset.shape[1]], len(before.offset)
    kept = slice(len(rows))
    after.offset[:blocks, rows] = before.offset[:, kept][..., filters]
    after.loading[:blocks, rows] = before.loading[:, kept][..., filters]
    after.covariance[:blocks, rows[:, None], rows] = before.covariance[:, kept, kept][..., filters]
    if same_bank:  # a filter may have taken on another's motion, and a step may now be longer
        alike = (before.motion[:, :, None] == unused.filters.motion[:, None]).all(axis=0)
        after.motion[:] = after.motion[:, alike.argmax(axis=1)]
        after.level_motion[:] = before.level_motion * new.step / old.step
        after.level_velocity[:] = before.level_velocity * new.step / old.step


def recall(policy: TrackerPolicy, arm: int) -> Memory:
    means, variances = (part[..., policy.selection.leader[0]] for part in _beliefs(policy))
    return Memory(means[arm], variances[arm], policy.clock.rounds[0])


def welcome(policy: TrackerPolicy, arm: int, others: list[int], memory: Memory | None) -> None:
    """Start an arm as a draw from among the others, or from what is remembered of it."""
    filters, (means, variances) = policy.filters, _beliefs(policy)
    variance = _NEW_SPREAD * means[others].var(axis=0) + variances[others].mean(axis=0)
    variance, gap = variance + _NEW_VARIANCE, np.zeros_like(variance)
    if memory is not None:
        # A memory counts for the share of all rounds that came before it.
        trust, known = memory.round / max(policy.clock.rounds[0], 1), slice(memory.mean.shape[1])
        gap[:, known] = trust * (memory.mean[..., None] - means[others].mean(axis=0)[:, known])
        variance[:, known] += trust**2 * (memory.variance[..., None] - variance[:, known])

    own = slice(filters.size)
    for part, shift in ((filters.offset, gap), (filters.loading, 0.0)):
        by_arm = _by_arm(policy, part)
        by_arm[arm, :, own] = by_arm[others][:, :, own].mean(axis=0) + shift
        by_arm[arm, :, filters.size :] = 0.0
    covariance, states = _by_arm(policy, filters.covariance)[arm], _states(filters)
    covariance[:] = 0.0
    covariance[:, states, states] = filters.motion[COMPANION_PRIOR]
    covariance[:, states[own], states[own]] = variance
    _by_arm(policy, policy.doubt.staleness)[arm] = 0.0
    if isinstance(noise := policy.likelihood, Noise):
        noise.arm_samples[arm] = noise.arm_excess[arm] = 0.0


def _beliefs(policy: TrackerPolicy) -> tuple[Array, Array]:
    """Each coefficient's mean and variance, as (arms, blocks, coefficients, filters)."""
    filters = policy.filters
    own = _states(filters)[: filters.size]
    means = filters.offset[:, own] + filters.loading[:, own] * filters.level
    means[:, 0] += filters.level * policy.scaling.x[0, 0]
    return _by_arm(policy, means), _by_arm(policy, filters.covariance[:, own, own].clip(0))


def _by_arm(policy: TrackerPolicy, blocks: Array) -> Array:
    return blocks.reshape(-1, len(policy.scaling.x), *blocks.shape[1:])


def _states(filters: Filters) -> Array:
    return np.arange(filters.offset.shape[1])
