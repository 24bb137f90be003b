"""A reading and its figures, in the table's own words and units."""

from typing import NamedTuple

import numpy as np

from drift_gym.advice.reading import Log, Reading
from drift_gym.bench.report.text import number
from drift_gym.core.checks import Array
from drift_gym.data.arms import ArmLog

_RARE = 0.01  # at this success rate, a binomial count is close to Poisson


class Scale(NamedTuple):
    """Converts a fitted mean, for which more is always better, back to the table's units."""

    offset: float
    factor: float

    def back(self, means: Array) -> Array:
        return self.offset + self.factor * means


def for_the_fit(log: Log) -> tuple[ArmLog, Scale]:
    arms, trials = log.arms, 1.0
    totals = arms.totals
    if log.is_poisson and totals.sums.any():  # model Poisson counts as rare binomial successes
        trials = (totals.sums.sum(axis=0) / totals.weights.sum(axis=0)).max() / _RARE
        arms = arms._replace(totals=totals._replace(weights=trials * totals.weights), binary=True)
    if log.reading.goal == "min":
        return arms.reversed(arms.binary), Scale(trials * arms.binary, -trials)
    return arms, Scale(0.0, trials)


def comparison(reading: Reading, with_time: bool = False) -> str:
    """Such as "Ad by Purchases per Cost"."""
    parts = [f"{reading.arm} by {reading.reward}" if reading.arm else "the columns by their mean"]
    if reading.arm and not reading.by_user:
        parts[0] += f" per {reading.count or 'row'}"
    elif reading.arm:
        parts[0] += f" per user ({reading.user})"
    if reading.goal == "min":
        parts.append("where less is better")
    if reading.segment:
        parts.append(f"on the same mix of {reading.segment}")
    parts += [f"only where {title} is {value}" for title, value in reading.where.items()]
    if with_time:
        parts.append(f"over {reading.time}" if reading.time else "with no time")
    return ", ".join(parts + [f"with read.{name}={value}" for name, value in reading.read.items()])


def show(log: Log, mean: float) -> str:
    if not log.arms.binary or log.reading.by_spend:
        return number(mean)
    return np.format_float_positional(round(100 * mean, 5), 3, fractional=False, trim="-") + "%"


def total(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00")


def raw_totals(log: Log) -> Array:
    """Each arm's reward and count, before any weighting."""
    totals = log.arms.totals
    if log.reading.segment:
        return log.rows.groupby("arm")[["reward", "count"]].sum().to_numpy().T
    return np.array([totals.sums.sum(axis=0), totals.weights.sum(axis=0)])


def raw_figures(log: Log, arm: int) -> str:
    reward, count = log.arms.totals.sums[:, arm].sum(), log.arms.totals.weights[:, arm].sum()
    return f"{show(log, reward / count)} ({total(reward)} / {total(count)})"
