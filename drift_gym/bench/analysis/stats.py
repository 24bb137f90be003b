"""95% intervals over seeds."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_RESAMPLES = 2000


class Interval(NamedTuple):
    value: Any
    low: Any
    high: Any


def mean_interval(values: Floats) -> Interval:
    """Student's t interval over the first axis; NaN for a single seed."""
    from scipy.special import stdtrit

    count, mean = len(values), values.mean(axis=0)
    half = np.nan * mean
    if count > 1:
        half = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(count)
    return Interval(mean, mean - half, mean + half)


def resampled_means(values: Floats) -> Floats:
    """The mean, then bootstrap copies of it. Equal seed counts get equal draws, so pairs hold."""
    means = _weights(len(values)) @ values
    if len(values) == 1:
        means[1:] = np.nan
    return means


def percentile_interval(resampled: Floats) -> Interval:
    """For any function of `resampled_means`."""
    return Interval(float(resampled[0]), *np.quantile(resampled[1:], [0.025, 0.975]).tolist())


def log_ratio(top: Floats, bottom: Floats) -> Floats:
    """The log of a ratio of mean regrets, resampled. A regret of zero counts as 10⁻⁹."""
    return np.log(resampled_means(top).clip(1e-9) / resampled_means(bottom).clip(1e-9))


def geometric_mean_ratio(pairs: list[tuple[Floats, Floats]]) -> Interval:
    return percentile_interval(np.exp(np.mean([log_ratio(*pair) for pair in pairs], axis=0)))


def slope(sizes: list[float], regrets: list[Floats]) -> Interval:
    """The least-squares exponent of mean regret against size."""
    x = np.log(sizes) - np.log(sizes).mean()
    logs = np.log([resampled_means(values).clip(1e-9) for values in regrets])
    return percentile_interval(x @ logs / (x @ x))


@functools.lru_cache(maxsize=8)
def _weights(count: int) -> Floats:
    even = np.full(count, 1 / count)
    return np.vstack([even, np.random.default_rng(0).multinomial(count, even, _RESAMPLES) / count])
