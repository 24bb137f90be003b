"""What a reward says to each filter: a residual, its noise, and how likely the reward was."""

import math
from typing import NamedTuple, Protocol

from agents.engine import State
from drift_gym.core.jit import Array, kernel, struct
from drift_gym.core.links import LOGISTIC, response

LINK_VARIANCE = 3.0  # of a logit or probit about which nothing is known
_RAREST = 1e-9
_HALVINGS, _NEWTON_STEPS = 8, 50


class Evidence(NamedTuple):
    """One entry for each filter. Only the ratios of the likelihoods matter."""

    residual: Array
    noise: Array  # in the filter's `unit`
    likelihood: Array


class Likelihood(Protocol):
    @property
    def widest(self) -> float:
        """The largest variance that the predictors of real means can have."""

    def weigh(
        self, reward: float, arm: int, leader: int, mean: Array, variance: Array, out: Evidence
    ) -> None:
        """Hold a reward against each filter's forecast."""

    def weigh_average(
        self, average: float, count: float, leader: int, mean: Array, variance: Array, out: Evidence
    ) -> None:
        """Likewise for the average of `count` rewards. It gives the likelihoods' logarithms."""

    def learn_noise(self, arm: int, leader: int, variance: Array, seen: Evidence) -> None: ...

    def copy(self, source: int, target: int) -> None:
        """Give one filter what another has learnt about the noise."""

    def unit(self, m: int) -> float:
        """What filter m's variances are multiples of."""

    def reward_of(self, predictor: float) -> float: ...

    def saved(self) -> State: ...


@struct
class Bernoulli(NamedTuple):
    """Assumed-density filtering: a click counts as a noisy look at the logit or probit."""

    link: int
    widest: float = LINK_VARIANCE

    def weigh(
        self, reward: float, arm: int, leader: int, mean: Array, variance: Array, out: Evidence
    ) -> None:
        y, p, slope = min(max(reward, 0.0), 1.0), out.likelihood, out.residual
        # An uncertain predictor flattens the link: p = μ(κ·mean), with κ = 1/√(1 + c·variance).
        if self.link == LOGISTIC:  # c = π/8, in loops that vectorise
            for m in range(len(mean)):
                slope[m] = 1 / math.sqrt(1 + math.pi / 8 * variance[m])
            for m in range(len(mean)):
                p[m] = 1 / (1 + exp(-slope[m] * mean[m]))
            for m in range(len(mean)):
                slope[m] *= p[m] * (1 - p[m])
        else:  # c = 1
            for m in range(len(mean)):
                kappa = 1 / math.sqrt(1 + variance[m])
                chance, density = response(self.link, kappa * mean[m])
                p[m], slope[m] = (
                    min(max(chance, _RAREST), 1 - _RAREST),
                    kappa * max(density, _RAREST),
                )
        # Linearised, y = p + slope·(predictor − mean) + noise, and y has the variance p(1 − p).
        for m in range(len(mean)):
            out.noise[m] = max(p[m] * (1 - p[m]) / slope[m] ** 2 - variance[m], 1.0)
        for m in range(len(mean)):
            out.residual[m] = (y - p[m]) / slope[m]
        for m in range(len(mean)):
            out.likelihood[m] = y * p[m] + (1 - y) * (1 - p[m])

    def weigh_average(
        self, average: float, count: float, leader: int, mean: Array, variance: Array, out: Evidence
    ) -> None:
        """Laplace's approximation around the likeliest logit z. The link must be logistic."""
        for m in range(len(mean)):
            z, prior, curvature = mean[m], max(variance[m], _RAREST), 1.0
            for _ in range(_NEWTON_STEPS):
                p = 1 / (1 + math.exp(-z))
                curvature = count * max(p * (1 - p), _RAREST)
                move = (count * (average - p) - (z - mean[m]) / prior) / (curvature + 1 / prior)
                z += min(max(move, -1.0), 1.0)
                if abs(move) < _RAREST:
                    break
            # The Gaussian observation that would give the same mean and variance.
            out.noise[m] = 1 / curvature
            out.residual[m] = (z - mean[m]) * (1 + out.noise[m] / prior)
            fit = count * (average * z - math.log1p(math.exp(z)))
            out.likelihood[m] = (
                fit - ((z - mean[m]) ** 2 / prior + math.log1p(prior * curvature)) / 2
            )

    def learn_noise(self, arm: int, leader: int, variance: Array, seen: Evidence) -> None:
        pass

    def copy(self, source: int, target: int) -> None:
        pass

    def unit(self, m: int) -> float:
        return 1.0

    def reward_of(self, predictor: float) -> float:
        return response(self.link, predictor)[0]

    def saved(self) -> State:
        return {}


@kernel
def exp(x: float) -> float:
    """eˣ within 0.01%, for x up to ±30, in a form that vectorises: a series, squared repeatedly."""
    small = min(max(x, -30.0), 30.0) / 2**_HALVINGS
    value = 1 + small * (1 + small * (1 / 2 + small * (1 / 6 + small / 24)))
    for _ in range(_HALVINGS):
        value *= value
    return value
