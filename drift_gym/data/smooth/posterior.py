"""What the arms' means probably were: the likeliest paths, and random ones that fit as well."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit, logit

from drift_gym.core.checks import Array
from drift_gym.data.periods import Totals
from drift_gym.data.smooth import variances
from drift_gym.data.smooth.series import Series
from drift_gym.data.smooth.variances import FLAT, Variances

_REFITS, _NEWTON_STEPS, _LONGEST_STEP = 3, 8, 2.0
_HEAD_START = 5.0  # successes that a cell borrows, for the first guess alone
_POOLED_ROWS = 30.0  # that an arm's noise borrows from all arms'
_LEAST_VARIANCE = 1e-12
_REACH = 5.0  # standard deviations that a draw of a Gaussian mean may lie outside the fit
_WIDEST_LOGIT = 25.0


class Paths(NamedTuple):
    """(arms, periods) on the model's scale."""

    whole: Array
    own: Array  # lasting difference and drift alone


class Posterior:
    """Successes are linearised around the fit, which is repeated until it settles.

    Attributes:
        means: (periods, arms) the fitted means.
        unit: what 1 on the model's scale is in the data's, for Gaussian rewards.
        noise: the standard deviation of one reward.
        arms, level: the variances of the arms' own parts, and of the part that they share.
        differences: the size of the lasting differences, and the evidence for them.
    """

    def __init__(self, totals: Totals, binary: bool) -> None:
        self._binary, self._counts = binary, np.ascontiguousarray(totals.weights.T)
        self._rates = np.nan_to_num(totals.means.T.copy()).clip(
            *((0, 1) if binary else (None, None))
        )
        average = np.average(self._rates, weights=self._counts)
        known = binary or totals.noise is not None
        if binary:
            self.unit, estimate = 1.0, self._first_guess()
            self._centre = float(np.average(estimate, weights=self._counts))
        else:
            self._centre, self.unit = average, self._rates[self._counts > 0].std() or 1.0
            self._variance = self._reward_variances(totals)
            estimate = self._rates
        estimate, self.arms = (estimate - self._centre) / self.unit, Variances()
        for step in range(_NEWTON_STEPS if binary else _REFITS - 1):
            self._values, self._sampling = seen = self._linearise(estimate)
            if step < _REFITS:
                self.arms = variances.fit_arms(*seen, self.arms, known)
                self.level = variances.fit_level(*seen, self.arms)
                self.differences = variances.fit_differences(*seen, self.arms, known)
            self._factorise()
            self.fitted = self._solve(self._values, 1e-6)
            estimate = estimate + (self.fitted.whole - estimate).clip(-_LONGEST_STEP, _LONGEST_STEP)
        self.means = self.to_means(self.fitted.whole)
        self.noise = 0.5 if binary else float(np.sqrt(self.arms.scale * self._variance.mean()))

    def to_means(self, paths: Array) -> Array:
        """From the model's scale to the data's, as (periods, arms)."""
        values = self._centre + self.unit * np.ascontiguousarray(paths.T)
        return expit(values) if self._binary else values

    def sample(self, rng: np.random.Generator) -> Paths:
        """Make up a log from the prior and fit it. Its error is a draw of the real fit's error."""
        own, shape = self._own_prior.draw_signal(rng), self._values.shape
        level = self._level_prior.draw_signal(rng) + rng.normal(0, self.level.swing**0.5, shape[1])
        whole = own + level + rng.normal(0, self.arms.swing**0.5, shape)
        deviations = np.sqrt(self.arms.scale * np.where(self._counts > 0, self._sampling, 0.0))
        found = self._solve(whole + deviations * rng.standard_normal(shape), 1e-4)
        return Paths(self.fitted.whole + whole - found.whole, self.fitted.own + own - found.own)

    def draw(self, rng: np.random.Generator) -> Array:
        """(periods, arms) means that the log could have come from."""
        return self.to_means(self.sample(rng).whole).clip(*self.bounds)

    @functools.cached_property
    def bounds(self) -> Array:
        """Two rows: the least and the most of each arm in any draw."""
        if self._binary:
            return np.array([0.0, 1.0])[:, None].repeat(len(self._counts), axis=1)
        rng = np.random.default_rng(0)
        errors = np.array([self.sample(rng).whole - self.fitted.whole for _ in range(8)])
        reach = _REACH * self.unit * np.sqrt((errors**2).mean(axis=(0, 2)))
        return np.array([self.means.min(axis=0) - reach, self.means.max(axis=0) + reach])

    def _first_guess(self) -> Array:
        successes = self._rates * self._counts
        overall = (successes.sum() + 0.5) / (self._counts.sum() + 1)

        def shrunk(wins: Array, trials: Array, towards: Array) -> Array:
            extra = _HEAD_START / (towards * (1 - towards))
            return (wins + extra * towards) / (trials + extra)

        by_arm = logit(shrunk(successes.sum(axis=1), self._counts.sum(axis=1), overall))[:, None]
        by_period = logit(shrunk(successes.sum(axis=0), self._counts.sum(axis=0), overall))
        both = (by_arm + by_period - logit(overall)).clip(-_WIDEST_LOGIT, _WIDEST_LOGIT)
        return logit(shrunk(successes, self._counts, expit(both)))

    def _reward_variances(self, totals: Totals) -> Array:
        """A column. Without rows to show it, a guess that the fit of `scale` corrects."""
        if totals.noise is None:
            return np.full((1, 1), self.unit**2 * np.median(self._counts[self._counts > 0]))
        scatter, spare = totals.scatter.sum(axis=0), (totals.rows - 1).clip(0).sum(axis=0)
        found = (scatter + _POOLED_ROWS * totals.noise**2) / (spare + _POOLED_ROWS)
        return found.clip(_LEAST_VARIANCE * self.unit**2)[:, None]

    def _linearise(self, estimate: Array) -> tuple[Array, Array]:
        """Each cell as a Gaussian observation on the model's scale, and its variance."""
        if self._binary:
            p = expit((estimate + self._centre).clip(-_WIDEST_LOGIT, _WIDEST_LOGIT))
            variance = 1 / (p * (1 - p))
            values = estimate + (self._rates - p) * variance
        else:
            variance = self._variance / self.unit**2
            values = (self._rates - self._centre) / self.unit
        with np.errstate(divide="ignore"):
            return np.where(self._counts > 0, values, 0.0), variance / self._counts

    def _factorise(self) -> None:
        arms, level, precision = self.arms, self.level, 1 / self.arms.noise(self._sampling)
        self._own_prior = Series(precision, self.differences.spread, arms.drift, arms.rho)
        swings = np.full((1, precision.shape[1]), 1 / max(level.swing, _LEAST_VARIANCE))
        self._level_prior = Series(swings, 0.0, level.drift, level.rho)
        self._level = Series(swings, FLAT, level.drift, level.rho)
        self._level_scale = (precision / (1 + precision * arms.drift * (1 - arms.rho))).sum(axis=0)
        self._level_scale += swings[0] / (1 + swings[0] * level.drift * (1 - level.rho))

    def _solve(self, values: Array, tolerance: float) -> Paths:
        """Given the level L the arms are independent, so solve (Σ_L⁻¹ + ΣΣ_k⁻¹)·L = ΣΣ_k⁻¹·y_k."""
        arms, length = self._own_prior, values.shape[1]

        def times(level: Array) -> Array:
            shared = np.broadcast_to(level, values.shape)
            return self._level.solve(level[None])[0] + arms.solve(shared).sum(axis=0)

        level, _ = cg(
            LinearOperator((length, length), times, dtype=float),
            arms.solve(values).sum(axis=0),
            rtol=tolerance,
            maxiter=100,
            M=LinearOperator((length, length), lambda x: x / self._level_scale, dtype=float),
        )
        own = arms.signal(values - level)
        return Paths(level + own + self.arms.swing * arms.solve(values - level), own)
