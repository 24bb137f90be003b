"""Cells too far from the fit for sampling or the usual swings to explain, such as an outage.

Arrays are (arms, periods).
"""

import numpy as np
from scipy import ndimage, special

from drift_gym.core.checks import Array

LASTING = 3  # periods; so many outliers in a row are a change, not a swing
SEVENFOLD = 2.0  # as a gap in logits, which is too much for a swing in any log
_FEW_RUNS, _OFTEN = 2, 0.05  # runs of outliers, in all and for each period
_FAR = 5.0  # standard deviations
_RARE = 1e-4  # the chance of a false outlier, where few cells show what is usual
_MEDIAN_SQUARE, _MEDIAN_EFFICIENCY = 0.455, 0.37  # of a normal deviate, and as a scale for it


def beyond_sampling(gaps: Array, sampling: Array) -> Array:
    return gaps**2 > _FAR**2 * sampling


def beyond_the_usual(gaps: Array, noise: Array, informative: Array) -> Array:
    """An outlier inflates the fitted `noise`, so the median informative cell sets the scale."""
    cells, arms, periods = informative.sum(), informative.any(1).sum(), informative.any(0).sum()
    freedom = cells - arms - periods + 1
    if not cells or freedom < 1:
        return np.zeros(gaps.shape, bool)
    squares = gaps**2 / noise
    usual = np.median(squares[informative]) / _MEDIAN_SQUARE
    far = max(_FAR, -special.stdtrit(_MEDIAN_EFFICIENCY * freedom, _RARE / 2))
    return squares > far**2 * usual


def lasting(outliers: Array) -> Array:
    return ndimage.binary_opening(outliers, np.ones((1, LASTING)))


def recurring(outliers: Array) -> Array:
    """A column that marks the arms whose outliers keep coming back, as weekends do."""
    runs = (np.diff(outliers.astype(int), prepend=0) > 0).sum(axis=1, keepdims=True)
    return runs > max(_FEW_RUNS, _OFTEN * outliers.shape[1])


def deviance(rates: Array, counts: Array, expected: Array) -> Array:
    """The binomial's squared z-score, which stays right where there is no success at all."""
    divergence = special.rel_entr(rates, expected) + special.rel_entr(1 - rates, 1 - expected)
    return 2 * counts * divergence
