"""What a replayed log says about each agent's mean reward.

The estimate is self-normalised: Σw·r / Σw. Its error has two parts. The log's own comes from
the scatter between neighbouring stretches of events, which slow drift hardly adds to. The other
is the luck of a learner's run, which shows as a spread between seeds beyond that scatter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drift_gym.bench.analysis.records import Run, Setting
from drift_gym.bench.analysis.runs import Record, RunSet
from drift_gym.bench.analysis.stats import Floats, Interval
from drift_gym.core.interfaces import LOGGING

_Z = 1.96


class Estimate(NamedTuple):
    value: float
    errors: Floats  # (seeds, stretches) what each adds to that seed's error
    unseen: float  # the most that events too rare to have been logged may plausibly add
    coverage: float  # the mean weight
    effective: float  # sample size


def estimate(runs: Sequence[Run], setting: Setting) -> Estimate:
    facts = [run.replayed or {} for run in runs]
    rewards = np.diff([run.reward for run in runs], prepend=0)
    weights = np.diff([fact["weight"] for fact in facts], prepend=0)
    total, log = weights.sum(axis=1).mean(), setting.log
    if not total:
        return Estimate(math.nan, np.nan * rewards, math.nan, 0.0, 0.0)
    value, coverage = rewards.sum() / weights.sum(), total / setting.horizon
    squares = np.array([fact["squares"] for fact in facts])
    effective = np.mean(weights.sum(axis=1) ** 2 / np.where(squares > 0, squares, 1.0))
    # With few successes the scatter misleads: allow for one more of the most extreme rewards.
    unseen = max(log["high"] - value, value - log["low"]) / effective
    missing = 1 - coverage - _Z * math.sqrt(_scatter(weights.mean(axis=0))) / setting.horizon
    unseen += max(missing, 0.0) * log["deviation"] / _Z
    return Estimate(value, (rewards - value * weights) / total, unseen, coverage, effective)


def standard_error(first: Estimate, second: Estimate | None = None) -> float:
    """Of an estimate, or of the difference between two on the same log."""
    errors, unseen = first.errors, first.unseen
    if second is not None:
        seeds = min(len(errors), len(second.errors))
        errors, unseen = errors[:seeds] - second.errors[:seeds], math.hypot(unseen, second.unseen)
    common, seeds, luck = errors.mean(axis=0), len(errors), 0.0
    if seeds > 1:
        apart = errors - common
        luck = ((apart.sum(axis=1) ** 2).sum() - _scatter(apart)) / (seeds - 1)
    # The seeds share one log, and so much of their luck: more of them do not average it out.
    return math.sqrt(_scatter(common) + max(luck, 0.0) * (1 + 1 / seeds) + unseen**2)


def _scatter(stretches: Floats) -> float:
    """The variance of their sum, from successive differences."""
    count = stretches.shape[-1]
    return float((np.diff(stretches) ** 2).sum() / 2 * count / max(count - 1, 1))


def estimates(runs: RunSet) -> dict[str, Estimate]:
    [(scenario, setting)] = runs.settings.items()
    return {label: estimate(row, setting) for label, row in runs.rows(scenario).items()}


def difference(first: Estimate, second: Estimate, z: float = _Z) -> Interval:
    gap, half = first.value - second.value, z * standard_error(first, second)
    return Interval(gap, gap - half, gap + half)


def summaries(runs: RunSet) -> list[Record]:
    [(scenario, setting)], found, records = runs.settings.items(), estimates(runs), []
    for label, own in found.items():
        half, is_log = _Z * standard_error(own), label == LOGGING
        gap = Interval(0.0, 0.0, 0.0) if is_log else difference(own, found[LOGGING])
        low, high = setting.log["low"], setting.log["high"]  # no mean lies outside the rewards
        value = Interval(own.value, max(own.value - half, low), min(own.value + half, high))
        gap = Interval(gap.value, max(gap.low, low - high), min(gap.high, high - low))
        learnt = [(run.replayed or {})["learnt"] for run in runs.rows(scenario)[label]]
        records.append(
            {
                "agent": label,
                **value.columns("value"),
                **gap.columns("difference", "difference_"),
                "inverse_propensity": own.value * own.coverage,
                "learnt_from": math.nan if is_log else float(np.mean(learnt)),
                "effective_sample": own.effective,
            }
        )
    return records
