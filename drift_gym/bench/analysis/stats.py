"""95% intervals."""

import collections
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_LEAST_REGRET = 1e-9  # stands in for 0, which has no logarithm
_Z = 1.959964  # the normal distribution's 97.5% point


class Interval(NamedTuple):
    value: Any
    low: Any
    high: Any

    def columns(self, name: str, prefix: str = "") -> dict[str, Any]:
        """For a row of a table. The prefix tells its bounds from those of other intervals."""
        return {name: self.value, f"{prefix}low": self.low, f"{prefix}high": self.high}


def mean_interval(values: Floats) -> Interval:
    """Student's t interval over the first axis; NaN for a single seed."""
    from scipy.special import stdtrit

    count, mean = len(values), values.mean(axis=0)
    half = np.nan * mean
    if count > 1:
        half = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(count)
    return Interval(mean, mean - half, mean + half)


def log_combination(weights: Sequence[float], regrets: Sequence[Floats]) -> Interval:
    """Σ weight·ln(mean regret), with a t interval by the delta method.

    Rows with equally many seeds are taken to be paired. A percentile bootstrap would be far too
    narrow with a few seeds.
    """
    value, influences = 0.0, collections.defaultdict[int, Any](float)
    for weight, values in zip(weights, regrets, strict=True):
        mean = max(values.mean(), _LEAST_REGRET)
        value += weight * math.log(mean)
        influences[len(values)] += weight * values / mean
    halves = [high - mean for mean, _, high in map(mean_interval, influences.values())]
    return Interval(value, value - math.hypot(*halves), value + math.hypot(*halves))


def geometric_mean_ratio(pairs: list[tuple[Floats, Floats]]) -> Interval:
    if not pairs:
        return Interval(math.nan, math.nan, math.nan)
    weights = np.tile([1, -1], len(pairs)) / len(pairs)
    logs = log_combination(weights.tolist(), [row for pair in pairs for row in pair])
    return Interval(*np.exp(logs).tolist())


def ratio_over_worlds(pairs: list[tuple[Floats, Floats]]) -> Interval:
    """As `geometric_mean_ratio`, with the pairs taken as a sample of worlds.

    Worlds share their seeds, so a lucky seed moves all of them. The two errors are therefore
    added, which counts each episode's own noise twice and errs on the wide side.
    """
    value, _, high = over_seeds = geometric_mean_ratio(pairs)
    if len(pairs) < 2:
        return over_seeds
    means = np.maximum([[row.mean() for row in pair] for pair in pairs], _LEAST_REGRET)
    worlds = mean_interval(np.log(means[:, 0] / means[:, 1]))
    half = math.hypot(worlds.high - worlds.value, np.nan_to_num(math.log(high / value)))
    return Interval(value, value * math.exp(-half), value * math.exp(half))


def share_interval(values: Floats) -> Interval:
    """Wilson's interval, for the mean of values from 0 to 1."""
    mean, pull = float(values.mean()), _Z**2 / len(values)
    half = math.sqrt(pull * mean * (1 - mean) + pull**2 / 4)
    return Interval(mean, *((mean + pull / 2 + side * half) / (1 + pull) for side in (-1, 1)))


def slope(sizes: list[float], regrets: list[Floats]) -> Interval:
    """The least-squares exponent of mean regret against size."""
    x = np.log(sizes) - np.log(sizes).mean()
    return log_combination((x / (x @ x)).tolist(), regrets)
