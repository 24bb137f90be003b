"""The `rewards` and `noise` arguments: how a reward varies around its mean."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, call
from drift_gym.core.problem import NOISE
from drift_gym.drift import levels
from drift_gym.drift.kinds import Drift
from drift_gym.drift.paths import Path

REWARD_KINDS: dict[str, dict[str, float]] = {
    "gaussian": {},
    "heavy_tailed": {"df": 3},
    "bernoulli": {},
    "revenue": {"rate": 0.05, "spread": 1.0},
}
ADDITIVE = ("gaussian", "heavy_tailed")
_ROUNDING = 1e-12
_WIDEST_SPREAD = 5.0


class Rewards:
    """A reward is its mean plus a draw, or else a payout if the draw is below the mean.

    Attributes:
        told: what the `Problem` calls them.
        scale: R, the standard deviation of the noisiest reward.
        shares: each action's, over that, if the user gave a `noise` for each.
    """

    shares: Array | None = None
    _df: float | None = None

    def __init__(
        self,
        given: checks.Kind,
        noise: ArrayLike | None,
        kinds: Sequence[str] = tuple(REWARD_KINDS),
    ) -> None:
        self.kind, options = checks.kind("rewards", given, {k: REWARD_KINDS[k] for k in kinds})
        self.additive = self.kind in ADDITIVE
        self.told = "bernoulli" if self.kind == "bernoulli" else "gaussian"
        if isinstance(noise, list | tuple) or np.ndim(noise):  # type: ignore[arg-type]
            each = checks.array("noise", noise, 1)
            checks.number("noise", each.min())
            noise, self.shares = each.max(), each / (each.max() or 1.0)
        self.scale = NOISE if noise is None else checks.number("noise", noise)
        if not self.additive and (self.scale != NOISE or self.shares is not None):
            self.shares = None
            warnings.warn(f"noise has no effect on {self.kind} rewards", stacklevel=2)
        if self.kind == "bernoulli":
            self.scale = 0.5
        elif self.kind == "heavy_tailed":
            self._df = checks.number("rewards df", options["df"])
            if self._df <= 2:
                raise ValueError(
                    f"rewards df must be above 2 for noise to be finite, got {self._df:g}"
                )
        elif self.kind == "revenue":
            self._rate = checks.positive("rewards rate", options["rate"], 1.0)
            self._spread = checks.number("rewards spread", options["spread"], high=_WIDEST_SPREAD)

    def shares_of(self, actions: int) -> Array | None:
        if self.shares is not None and len(self.shares) != actions:
            raise ValueError(f"noise must be one number, or {actions}: one for each action or item")
        return self.shares

    def settle(self, drift: Drift, level: levels.LevelArgument) -> Drift:
        """For arms and items: check their means, put the level on them, and size the purchases."""
        if not self.additive:
            self._check_means(drift.low, drift.high)
            if not drift.bounded:
                drift = dataclasses.replace(drift, draw=functools.partial(self._checked, drift))
        shifts = {"bernoulli": levels.on_the_logit, "revenue": levels.on_the_log}
        drift = levels.with_level(drift, level, shifts.get(self.kind, levels.added))
        if self.kind == "revenue":
            self._basket = drift.high / self._rate
            self.scale = self._basket * math.sqrt(self._rate * math.exp(self._spread**2))
        return drift

    def draw(self, rng: Generator, shape: tuple[int, ...], df: float | None) -> tuple[Array, Array]:
        """The draws and the payouts. `df` gives normal noise heavy tails.

        If rewards are `additive`, a draw is the noise. If not, it is uniform from 0 to the average
        payout, so that a payout which comes when the draw is below a mean has that mean.
        """
        if self.kind == "revenue":
            from scipy.special import ndtri

            buys, sizes = np.moveaxis(rng.random((*shape, 2)), -1, 0)  # one stream, in time order
            factors = np.exp(self._spread * (ndtri(sizes) - self._spread / 2))
            return self._basket * buys, self._basket * factors
        if self.additive and (df := self._df or df):
            draws = self.scale * math.sqrt(1 - 2 / df) * rng.standard_t(df, shape)
        else:
            draws = self.scale * rng.standard_normal(shape) if self.additive else rng.random(shape)
        return draws, np.ones(shape)

    def _checked(self, drift: Drift, rng: Generator) -> Path:
        path = drift.draw(rng)
        means = path.at(0, drift.horizon)
        self._check_means(means.min(), means.max())
        return path

    def _check_means(self, low: float, high: float) -> None:
        top = 1.0 if self.kind == "bernoulli" else math.inf
        if not -_ROUNDING <= low <= high <= top + _ROUNDING:
            wanted = "between 0 and 1" if self.kind == "bernoulli" else "of at least 0"
            raise ValueError(
                f'rewards="{self.kind}" needs means {wanted}, '
                f"but the drift runs from {low:g} to {high:g}"
            )


def add_noise(means: Array, noise: Array) -> Array:
    """means + noise. Where the noise is one column, a compiled loop is faster than NumPy."""
    if noise.shape == means.shape:
        return means + noise
    rewards = np.empty_like(means)
    call(_add_column, means, noise, rewards)
    return rewards


def pay_by_chance(means: Array, draws: Array, payouts: Array) -> Array:
    """A round's payout wherever its draw is below the mean, and otherwise 0."""
    rewards = np.empty_like(means)
    call(_pay_where_below, means, draws, payouts, rewards)
    return rewards


def _add_column(means: Array, noise: Array, rewards: Array) -> None:
    for t in range(len(means)):
        for k in range(means.shape[1]):
            rewards[t, k] = means[t, k] + noise[t, 0]


def _pay_where_below(means: Array, draws: Array, payouts: Array, rewards: Array) -> None:
    for t in range(len(means)):
        for k in range(means.shape[1]):
            rewards[t, k] = payouts[t, 0] * (draws[t, 0] < means[t, k])
