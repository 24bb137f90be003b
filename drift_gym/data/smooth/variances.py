"""How large the parts of the smooth fit are, by maximum likelihood, and which of them are real.

Arrays are (arms, periods), and a sampling variance is infinite where there is no data.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from drift_gym.core.checks import Array
from drift_gym.data.smooth.series import Series

FLAT = 1e3  # a prior variance that says nothing, for values whose own is about 1
_SHORTEST_MEMORY = 3.0  # periods; what passes sooner is a swing, not drift
_DRIFT_GAIN = 3.5  # in log-likelihood; chance gives so much to about 1 log in 100
_SWING_GAIN = 1.0
_STEP_LENGTHS = slice(1, 10)  # 2 to 10 periods
_FALSE_STEP = 0.01  # a bound on the chance of finding one in a log that has none
_LEAST_SPREAD = 0.15  # of the variance of a typical arm's difference
_PARSIMONY = 1.0  # where the counts cannot tell swings from noisier sampling, this decides
_SMALLEST, _LARGEST = -14.0, 25.0  # logarithms of variances, in units of the sampling's
_SWEEPS = 100


class Variances(NamedTuple):
    scale: float = 1.0  # of the sampling variances
    swing: float = 0.0
    drift: float = 0.0
    rho: float = 0.0

    def noise(self, sampling: Any) -> Any:
        return self.scale * sampling + self.swing


def fit_arms(values: Array, sampling: Array, guess: Variances, known_noise: bool) -> Variances:
    """Each arm is held against the others of its period, so that whatever they share cancels.

    The contrasts' likelihoods add up as if they were independent, times (K − 1)/K since K of them
    sum to about 0. The drift is 0 unless the evidence for it is clear.
    """
    weights = 1 / (guess.noise(sampling) + guess.drift)
    others = weights.sum(axis=0) - weights
    usable = (weights > 0) & (others > 1e-9 * weights)
    if usable.sum(axis=1).max() < 2:
        return Variances()

    def of_others(part: Array, power: int) -> Array:
        """The others' weighted mean; with power 2, its variance if `part` holds theirs."""
        weighted = weights**power * np.where(weights > 0, part, 0.0)
        return (weighted.sum(axis=0) - weighted) / np.where(usable, others, np.inf) ** power

    contrast = usable * (values - of_others(values - offsets(values, weights), 1))
    noise = np.where(usable, sampling + of_others(sampling, 2).clip(0), np.inf)
    gain = 1 + of_others(np.ones_like(values), 2).clip(0, 1)  # the others swing and drift too
    drift_gain = (gain * usable).sum(axis=1, keepdims=True) / usable.sum(axis=1)[:, None].clip(1)
    unit, share = _usual(sampling), 1 - 1 / len(values)

    @functools.cache
    def likelihood(v: Variances) -> float:
        series = Series(1 / (v.scale * noise + v.swing * gain), FLAT, v.drift * drift_gain, v.rho)
        unneeded = 1 - 1 / v.scale if known_noise else v.swing / v.noise(unit)
        return share * series.log_likelihood(contrast) - _PARSIMONY * float(unneeded)

    scales = (0.0 if known_noise else _SMALLEST, _LARGEST)
    still, drifting = _maximise(likelihood, unit, scales, values.shape[1])
    stepped = _late_step(contrast, 1 / (still.scale * noise + still.swing * gain))
    if likelihood(drifting) - likelihood(still) > (_SWING_GAIN if stepped else _DRIFT_GAIN):
        return drifting
    return _if_shown(likelihood, still) if known_noise else still


def _late_step(values: Array, weights: Array) -> bool:
    """Whether an arm's last few periods stand apart from its earlier ones.

    Such a step says little for drift over the whole log, yet matters most for what comes next.
    """
    excess, recent = (
        part[:, ::-1].cumsum(axis=1)[:, _STEP_LENGTHS]
        for part in (weights * (values - _mean(values, weights, 1)), weights)
    )
    variance = recent * (1 - recent / weights.sum(axis=1, keepdims=True).clip(1e-300))
    far = special.chdtri(1, _FALSE_STEP / max(excess.size, 1))
    return bool((excess**2 > far * variance.clip(1e-12)).any())


def fit_level(values: Array, sampling: Array, arms: Variances) -> Variances:
    """From the mean of each period, once the arms' lasting differences are taken out."""
    weights = 1 / (arms.noise(sampling) + arms.drift)
    total = weights.sum(axis=0, keepdims=True)
    noise = np.divide(1, total, out=np.full_like(total, np.inf), where=total > 0)
    means = _mean(values - offsets(values, weights), weights, 0)

    def likelihood(v: Variances) -> float:
        return Series(1 / v.noise(noise), FLAT, v.drift, v.rho).log_likelihood(means)

    _, drifting = _maximise(likelihood, _usual(noise), (0.0, 0.0), values.shape[1])
    return _if_shown(likelihood, drifting)


def _if_shown(likelihood: Callable[[Variances], float], found: Variances) -> Variances:
    """Sampling noise alone, unless it explains the data clearly worse."""
    return found if likelihood(found) - likelihood(Variances()) > _SWING_GAIN else Variances()


class Differences(NamedTuple):
    spread: float  # the variance of the lasting differences
    chance: float  # of seeing them so large if there were none
    errors: Array  # the standard error of each arm's difference from the others


def fit_differences(values: Array, sampling: Array, arms: Variances, known: bool) -> Differences:
    weights = 1 / arms.noise(sampling)
    found = offsets(values, weights)
    information = (weights * (1 - weights / weights.sum(axis=0).clip(1e-300))).sum(axis=1)
    errors, count = information.clip(1 / FLAT) ** -0.5, len(values)
    if count == 1:
        return Differences(0.0, 1.0, errors)
    # The part of the noise that had to be estimated sets its degrees of freedom.
    between = (weights * (found - _mean(found, weights, 0)) ** 2).sum(axis=1)
    spare = max((weights > 0).sum() - count - weights.any(axis=0).sum() + 1, 1)
    estimated = 1 - known * _usual(sampling) / arms.noise(_usual(sampling))
    chance = chance_of_differences(between, weights.sum(axis=1), spare / max(estimated**2, 1e-6))

    def misfit(log_spread: float) -> float:  # restricted likelihood
        precision = 1 / (math.exp(log_spread) + errors[:, None] ** 2 * (1 - 1 / count))
        squares = (found - _mean(found, precision, 0)) ** 2
        return (precision * squares - np.log(precision)).sum() + np.log(precision.sum())

    # Never quite 0: no log can show that arms are exactly alike.
    least = math.log(_LEAST_SPREAD * np.median(errors) ** 2)
    best = optimize.minimize_scalar(misfit, bounds=(least, max(least, 0) + math.log(FLAT)))
    return Differences(math.exp(best.x), float(chance), errors)


def chance_of_differences(squares: Array, sizes: Array, freedom: float = 1e9) -> float:
    """The p-value of the arms' squared z-scores. With equal `sizes` it is that of the F test.

    Each counts by the root of its size, so that nearly empty arms cannot drown the others. The sum
    is held against the χ² that has its first three moments (Pearson, 1959).
    """
    say, shares = np.sqrt(sizes / sizes.max()), sizes / sizes.sum()
    a, b, c = (shares @ say**power for power in (1, 2, 3))
    # The traces of the first three powers of diag(say)·(I − √shares·√sharesᵀ).
    mean, second = say.sum() - a, say @ say - 2 * b + a**2
    third = (say**3).sum() - 3 * c + 3 * a * b - a**3
    if not third > 1e-12:  # one arm has nearly all the data
        return float(special.fdtrc(len(sizes) - 1, freedom, squares.sum() / (len(sizes) - 1)))
    degrees = second**3 / third**2
    statistic = degrees + (say @ squares - mean) * second / third
    return float(special.fdtrc(degrees, freedom, max(statistic, 0.0) / degrees))


def offsets(values: Array, weights: Array) -> Array:
    """The arms' terms in a weighted fit of period + arm, by alternating means; a column."""
    found = np.zeros((len(values), 1))
    for _ in range(_SWEEPS):
        before, found = found, _mean(values - _mean(values - found, weights, 0), weights, 1)
        if (weights * (found - before) ** 2).sum() < 1e-6:
            break
    return found


def _mean(values: Array, weights: Array, axis: int) -> Array:
    total = weights.sum(axis=axis, keepdims=True)
    return (weights * values).sum(axis=axis, keepdims=True) / np.where(total > 0, total, 1.0)


def _usual(sampling: Array) -> float:
    return float(np.median(sampling[np.isfinite(sampling)]))


def _maximise(
    likelihood: Callable[[Variances], float], unit: float, scales: tuple[float, float], length: int
) -> tuple[Variances, Variances]:
    """The likeliest variances without drift, and with it. A coarse grid finds where to start."""

    def variances(logs: Array) -> Variances:
        scale, swing, *drifting = np.exp(logs).tolist()
        drift, memory = drifting or (0.0, 1.0)
        return Variances(scale, swing * unit, drift * unit, math.exp(-1 / memory))

    def misfit(logs: Array) -> float:
        return -likelihood(variances(logs))

    def best(starts: list[tuple[float, ...]]) -> Array:
        start = min(map(np.array, starts), key=misfit)
        options = {"ftol": 1e-8, "gtol": 1e-2, "eps": 1e-4, "maxiter": 40}
        return optimize.minimize(misfit, start, bounds=bounds[: len(start)], options=options).x

    memories = math.log(_SHORTEST_MEMORY), math.log(_SHORTEST_MEMORY * max(length, 2))
    bounds = [scales, (_SMALLEST, _LARGEST), (_SMALLEST, _LARGEST), memories]
    scale, swing = still = best([(0.0, size) for size in range(-2, 20, 3)])
    excess = math.log(math.exp(scale) + math.exp(swing))
    starts = itertools.product(
        [(scale, swing), (max(scales[0], min(scale, 0.0) - 2), max(swing - 3, -2))],
        excess + np.array([-5, -2.5, 0, 2]),
        np.linspace(*memories, 5)[[0, 2, 3]],
    )
    return variances(still), variances(best([(*noise, *drift) for noise, *drift in starts]))
