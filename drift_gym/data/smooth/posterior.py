"""What the arms' means probably were: the likeliest paths, and random ones that fit as well."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit, logit

from drift_gym.core.checks import Array
from drift_gym.data.periods import Totals
from drift_gym.data.smooth import outliers, variances
from drift_gym.data.smooth.series import Series
from drift_gym.data.smooth.variances import FLAT, Variances

_REFITS, _NEWTON_STEPS, _LONGEST_STEP = 3, 8, 2.0
_LOOKS = 5  # for outliers
_HEAD_START = 5.0  # successes that a cell borrows, for the first guess alone
_POOLED_ROWS = 30.0  # that an arm's noise borrows from all arms'
_LEAST_VARIANCE = 1e-12
_REACH = 5.0  # standard deviations that a draw of a Gaussian mean may lie outside the fit
_WIDEST_LOGIT = 25.0
_ENOUGH_SUCCESSES = 5.0  # expected in a cell, for its error to be about normal


class Paths(NamedTuple):
    """(arms, periods) on the model's scale."""

    whole: Array
    own: Array  # lasting difference and drift alone, with the outliers that lasted
    course: Array  # all but the arm's swings and outliers


class Posterior:
    """Successes are linearised around the fit, which is repeated until it settles.

    Attributes:
        means: (periods, arms) the fitted means.
        unit: what 1 on the model's scale is in the data's, for Gaussian rewards.
        noise: the standard deviation of one reward.
        arms, level: the variances of the arms' own parts, and of the part that they share.
        differences: the size of the lasting differences, and the evidence for them.
        swing: the variance of the swings that can be told from sampling noise.
        outliers: (arms, periods) the cells that have a swing of their own, far beyond the usual.
        varies: whether any two cells differ. If not, the variances say nothing.
        drifts: whether the arms change against each other, for longer than a swing.
    """

    def __init__(self, totals: Totals, binary: bool) -> None:
        self._binary, self._counts = binary, np.ascontiguousarray(totals.weights.T)
        self._rates = np.nan_to_num(totals.means.T.copy())
        if binary:
            self._rates = self._rates.clip(0, 1)
        average = np.average(self._rates, weights=self._counts)
        self._known_noise = binary or totals.noise is not None
        if binary:
            self.unit, estimate = 1.0, self._first_guess()
            self._centre = float(np.average(estimate, weights=self._counts))
        else:
            self._centre, self.unit = average, self._rates[self._counts > 0].std() or 1.0
            self._variance = self._reward_variances(totals)
            estimate = self._rates
        self.arms, self.outliers = Variances(), np.zeros(self._counts.shape, bool)
        self._extra_swing, self._lasting = np.zeros(self._counts.shape), self.outliers
        self._fit((estimate - self._centre) / self.unit)
        self._free_outliers(totals)
        self.varies = np.ptp(self._rates[self._counts > 0]) > 0
        self.drifts = bool(self.varies and (self.arms.drift or self._lasting.any()))
        self.means = self.to_means(self.fitted.whole)
        self.noise = 0.5 if binary else self._reward_noise()

    def to_means(self, paths: Array) -> Array:
        """From the model's scale to the data's, as (periods, arms)."""
        values = self._centre + self.unit * np.ascontiguousarray(paths.T)
        return expit(values) if self._binary else values

    def sample(self, rng: np.random.Generator) -> Paths:
        """Make up a log from the prior and fit it. Its error is a draw of the real fit's error."""
        own, shape = self._own_prior.draw_signal(rng), self._values.shape
        level = self._level_prior.draw_signal(rng) + rng.normal(0, self.level.swing**0.5, shape[1])
        swings = rng.normal(0, np.sqrt(self.swing + self._extra_swing))
        whole = own + level + swings
        deviations = np.sqrt(np.where(self._counts > 0, self._sampling, 0.0))
        found = self._solve(whole + deviations * rng.standard_normal(shape), 1e-4)
        made_up = Paths(whole, own + self._lasting * swings, own + level)
        return Paths(*np.add(self.fitted, made_up) - found)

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

    def _fit(self, estimate: Array) -> None:
        for step in range(_NEWTON_STEPS if self._binary else _REFITS - 1):
            self._values, sampling = self._linearise(estimate)
            if step < _REFITS:
                seen = self._values, np.where(self.outliers, np.inf, sampling)
                self.arms = variances.fit_arms(*seen, self.arms, self._known_noise)
                self.level = variances.fit_level(*seen, self.arms)
                self.differences = variances.fit_differences(*seen, self.arms, self._known_noise)
            if self._known_noise:
                self.swing = self.arms.swing
                self._sampling = np.where(self.outliers, 1.0, self.arms.scale) * sampling
            else:  # one busy period can make sampling noise pass for swings, so believe in none
                self.swing, self._sampling = 0.0, self.arms.noise(sampling)
            self._factorise()
            self.fitted = self._solve(self._values, 1e-6)
            estimate = estimate + (self.fitted.whole - estimate).clip(-_LONGEST_STEP, _LONGEST_STEP)

    def _free_outliers(self, totals: Totals) -> None:
        """An outlier pulls the fit off its neighbours and can hide others, so look again."""
        eligible = self._counts > 0
        if not self._binary:  # a rare large order is part of an arm's mean, and must stay in it
            fell = (self._rates >= 0).all() & (self._raw()[0] < self.fitted.course)
            eligible[:, : -outliers.LASTING] &= fell[:, : -outliers.LASTING]
        for _ in range(_LOOKS):
            found, gaps = self._find_outliers(totals)
            # Where every cell of a period was freed, the nearest returns to show the level.
            emptied = (self.outliers | (self._counts == 0)).all(axis=0)
            distances = np.where(self.outliers, abs(gaps), np.inf)
            suspects = eligible & np.where(emptied, distances > distances.min(axis=0), found)
            if (suspects == self.outliers).all():
                return
            self.outliers, self._extra_swing = suspects, suspects * gaps**2
            self._lasting = outliers.lasting(suspects)
            self._fit(self.fitted.course)

    def _find_outliers(self, totals: Totals) -> tuple[Array, Array]:
        """Which cells are far from their arm's course, and every cell's gap from it."""
        values, sampling = self._raw()
        gaps, informative = values - self.fitted.course, self._counts > 0
        if self._binary:
            p = self._chances(self.fitted.course)
            sampling = gaps**2 / outliers.deviance(self._rates, self._counts, p).clip(1e-12)
            informative = self._counts * p * (1 - p) >= _ENOUGH_SUCCESSES
        elif self._known_noise:  # a cell with one large order shows that in its own variance
            own_variance = (totals.squares / (totals.rows - 1).clip(1)).T
            sampling = sampling * np.maximum(1, own_variance / self._variance)
        noise = self.arms.noise(sampling).clip(_LEAST_VARIANCE)
        real = self._counts > 0
        if self._known_noise:
            real &= outliers.beyond_sampling(gaps, sampling)
        found = real & outliers.beyond_the_usual(gaps, noise, informative)
        found &= ~outliers.recurring(found)  # those are swings, and count towards an arm's mean
        if self._binary:
            found |= real & (abs(gaps) > outliers.SEVENFOLD)
        return found, gaps

    def _chances(self, path: Array) -> Array:
        return expit((path + self._centre).clip(-_WIDEST_LOGIT, _WIDEST_LOGIT))

    def _raw(self) -> tuple[Array, Array]:
        """Each cell by itself on the model's scale, and its sampling variance."""
        if not self._binary:
            with np.errstate(divide="ignore"):
                sampling = self._variance / self.unit**2 / self._counts
            return (self._rates - self._centre) / self.unit, sampling
        wins, losses = self._counts * self._rates + 0.5, self._counts * (1 - self._rates) + 0.5
        return np.log(wins / losses) - self._centre, 1 / wins + 1 / losses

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
        squares, spare = totals.squares.sum(axis=0), (totals.rows - 1).clip(0).sum(axis=0)
        found = (squares + _POOLED_ROWS * totals.noise**2) / (spare + _POOLED_ROWS)
        return found.clip(_LEAST_VARIANCE * self.unit**2)[:, None]

    def _reward_noise(self) -> float:
        swing = (self.arms.swing - self.swing) * self.unit**2  # what was taken for noise
        usual_count = np.median(self._counts[self._counts > 0])
        return float(np.sqrt(self.arms.scale * self._variance.mean() + swing * usual_count))

    def _linearise(self, estimate: Array) -> tuple[Array, Array]:
        """Each cell as a Gaussian observation on the model's scale, and its variance."""
        values, sampling = self._raw()
        if self._binary:
            p = self._chances(estimate)
            variance = 1 / (p * (1 - p))
            values = np.where(self.outliers, values, estimate + (self._rates - p) * variance)
            with np.errstate(divide="ignore"):
                sampling = np.where(self.outliers, sampling, variance / self._counts)
        return np.where(self._counts > 0, values, 0.0), sampling

    def _factorise(self) -> None:
        arms, level = self.arms, self.level
        precision = 1 / (self._sampling + self.swing + self._extra_swing)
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
        swings = (self.swing + self._extra_swing) * arms.solve(values - level)
        return Paths(level + own + swings, own + self._lasting * swings, level + own)
