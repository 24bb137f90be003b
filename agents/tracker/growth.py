"""Giving a Tracker more arms or features, while it keeps what it has learnt."""

from typing import NamedTuple

import numpy as np

from agents.tracker.bank import COMPANION
from agents.tracker.likelihoods.noise import Noise
from agents.tracker.policy import TrackerPolicy
from drift_gym.core.checks import Array


class Memory(NamedTuple):
    """The leader's belief about one arm's coefficients."""

    mean: Array
    variance: Array
    round: float


def carry_over(old: TrackerPolicy, new: TrackerPolicy) -> None:
    """Fill in `new`, which is no smaller than `old`."""
    before, after, target = old.filters, new.filters, new.saved()
    same_bank = len(old.selection.weights) == len(new.selection.weights)
    for name, (array, _, _) in old.saved().items():
        if not name.startswith("filters.") and (same_bank or not name.startswith("selection.")):
            target[name].array[tuple(map(slice, array.shape))] = array

    # Companions follow the coefficients, so they move along when there are more of those.
    rows, blocks, filters = np.arange(before.size), len(before.mean), old.selection.leader
    if same_bank:  # or else every filter starts from the old leader
        rows = np.append(rows, rows + after.size)[: before.mean.shape[1]]
        filters, after.dynamics[:] = np.arange(len(old.selection.weights)), before.dynamics
    kept = slice(len(rows))
    after.sizes[:blocks], after.velocity[:] = before.sizes, before.velocity[filters]
    after.mean[:blocks, rows] = before.mean[:, kept][..., filters]
    after.loading[:blocks, rows] = before.loading[:, kept][..., filters]
    after.covariance[:blocks, rows[:, None], rows] = before.covariance[:, kept, kept][..., filters]


def recall(policy: TrackerPolicy, arm: int) -> Memory:
    means, variances = (part[..., policy.selection.leader[0]] for part in _beliefs(policy))
    return Memory(means[arm].copy(), variances[arm], policy.clock.rounds[0])


def welcome(policy: TrackerPolicy, arm: int, others: list[int], memory: Memory | None) -> None:
    """Start an arm as a new draw from among the others, or from what is remembered of it."""
    filters, (means, variances) = policy.filters, _beliefs(policy)
    spread = means[others].var(axis=0) / policy.likelihood.unit()
    mean = means[others].mean(axis=0)
    variance = 2 * (spread + policy.c.least_spread * policy.doubt.noise[0])
    variance += variances[others].mean(axis=0)
    if memory is not None:
        # A memory counts for the share of all rounds that came before it.
        trust, known = memory.round / max(policy.clock.rounds[0], 1), slice(memory.mean.shape[1])
        mean[:, known] += trust * (memory.mean[..., None] - mean[:, known])
        variance[:, known] += trust**2 * (memory.variance[..., None] - variance[:, known])

    own, states = slice(filters.size), np.arange(filters.mean.shape[1])
    state, loading, covariance, staleness = (
        _by_arm(policy, part)
        for part in (filters.mean, filters.loading, filters.covariance, policy.doubt.staleness)
    )
    shared = loading[others][:, :, own].mean(axis=0)
    state[arm] = loading[arm] = covariance[arm] = staleness[arm] = 0.0
    state[arm, :, own], loading[arm, :, own] = mean, shared
    covariance[arm][:, states, states] = filters.dynamics[COMPANION]
    covariance[arm][:, states[own], states[own]] = variance
    policy.guard.errors[arm] = policy.guard.variances[arm] = 0.0
    policy.forecast.saved()["usual"].array[arm] = mean[0, 0, policy.selection.leader[0]]
    if isinstance(policy.likelihood, Noise):
        policy.likelihood.sums[:, 1 + arm] = 0.0


def _beliefs(policy: TrackerPolicy) -> tuple[Array, Array]:
    """Each coefficient's mean and own variance, as (arms, blocks, coefficients, filters)."""
    filters, own = policy.filters, np.arange(policy.filters.size)
    variances = filters.covariance[:, own, own].clip(0)
    return _by_arm(policy, filters.mean[:, own]), _by_arm(policy, variances)


def _by_arm(policy: TrackerPolicy, blocks: Array) -> Array:
    return blocks.reshape(-1, len(policy.scaling.x), *blocks.shape[1:])
