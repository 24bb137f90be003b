"""Likelihoods of 0/1 rewards, each linearised into a Gaussian observation of the predictor."""

import math
from typing import NamedTuple

from agents.engine import State
from agents.tracker.likelihoods.base import Innovations, exp, weigh_normal
from drift_gym.core.compiled.jit import kernel, struct
from drift_gym.core.links import LOGISTIC, response

RIGHT_ANGLE = math.pi / 2
_MOST_VARIANCE = 12.0  # the cap on a logit's forecast variance, however long it goes unobserved
_RAREST = 1e-9


@struct
class Angle(NamedTuple):
    """For arms and items: a rate is (1 + sin(angle)) / 2, the arcsine transform.

    On that scale every observation has variance 1, and the rates 0 and 1 are at finite angles.
    """

    widest: float
    edge: float
    limit: float = RIGHT_ANGLE

    def weigh(self, reward: float, arm: int, seen: Innovations) -> None:
        y = min(max(reward, 0.0), 1.0)
        seen.noise.fill(1.0)
        for m in range(len(seen.residual)):
            # Linearise away from the rates 0 and 1, by a margin that grows with the uncertainty.
            angle, margin = seen.expected[m], self.edge * math.sqrt(seen.variance[m])
            half = min(max(RIGHT_ANGLE - abs(angle), margin, _RAREST), RIGHT_ANGLE) / 2
            sine = half * (1 - half**2 / 6 * (1 - half**2 / 20))  # Taylor series: vectorises
            rate = 1 - sine**2 if angle > 0 else sine**2
            shift = math.copysign(RIGHT_ANGLE - 2 * half, angle) - angle
            seen.residual[m] = shift + (y - rate) / (sine * math.sqrt(1 - sine**2))
            seen.likelihood[m] = max(y * rate + (1 - y) * (1 - rate), _RAREST)

    def weigh_average(self, average: float, count: float, arm: int, seen: Innovations) -> None:
        leader = seen.leader[0]
        forecast = self.reward_of(seen.expected[leader])
        rate = _linearisation_rate(forecast, average, count * seen.variance[leader])
        angle = math.asin(2 * rate - 1) + (average - rate) / math.sqrt(rate * (1 - rate))
        weigh_normal(angle, 1 / count, 1.0, math.inf, seen)

    def unit(self) -> float:
        return 1.0

    def reward_of(self, predictor: float) -> float:
        return (1 + math.sin(min(max(predictor, -RIGHT_ANGLE), RIGHT_ANGLE))) / 2

    def saved(self) -> State:
        return {}


@struct
class Linked(NamedTuple):
    """For features: a logit or probit, by assumed-density filtering.

    A run of equal rewards says almost nothing about a large logit, so its estimate could drift off
    and never return. A forecast whose variance exceeds the cap is therefore first shrunk towards 0.
    """

    link: int
    widest: float
    limit: float = 12.0  # a rate of six in a million

    def weigh(self, reward: float, arm: int, seen: Innovations) -> None:
        y, p, slope = min(max(reward, 0.0), 1.0), seen.likelihood, seen.residual
        mean, variance = seen.expected, seen.variance
        # An uncertain predictor flattens the link: p = μ(κ·mean), with κ = 1/√(1 + c·variance).
        if self.link == LOGISTIC:  # c = π/8, in loops that vectorise
            for m in range(len(mean)):
                slope[m] = 1 / math.sqrt(1 + math.pi / 8 * min(variance[m], _MOST_VARIANCE))
            for m in range(len(mean)):
                p[m] = 1 / (1 + exp(-slope[m] * _kept(variance[m]) * mean[m]))
            for m in range(len(mean)):
                slope[m] *= p[m] * (1 - p[m])
        else:  # c = 1
            for m in range(len(mean)):
                kappa = 1 / math.sqrt(1 + min(variance[m], _MOST_VARIANCE))
                chance, density = response(self.link, kappa * _kept(variance[m]) * mean[m])
                p[m] = min(max(chance, _RAREST), 1 - _RAREST)
                slope[m] = kappa * max(density, _RAREST)
        # Linearised, y = p + slope·(predictor − mean) + noise, and y has the variance p(1 − p).
        for m in range(len(mean)):
            total, kept = p[m] * (1 - p[m]) / slope[m] ** 2, _kept(variance[m])
            noise = max(total - kept * variance[m], 1.0)
            # The shrinkage acts as a pseudo-observation of 0, merged with the real one.
            share = 1 / (1 + noise * (1 - kept) / _MOST_VARIANCE)
            seen.noise[m] = share * noise
            seen.residual[m] = share * (kept * mean[m] + (y - p[m]) / slope[m]) - mean[m]
        for m in range(len(mean)):
            seen.likelihood[m] = y * p[m] + (1 - y) * (1 - p[m])

    def weigh_average(self, average: float, count: float, arm: int, seen: Innovations) -> None:
        """The link must be logistic."""
        leader = seen.leader[0]
        forecast = self.reward_of(seen.expected[leader])
        slope = max(forecast * (1 - forecast), average * (1 - average))
        rate = _linearisation_rate(forecast, average, count * slope * seen.variance[leader])
        slope = rate * (1 - rate)
        logit = math.log(rate / (1 - rate)) + (average - rate) / slope
        weigh_normal(logit, 1 / (count * slope), 1.0, math.inf, seen)

    def unit(self) -> float:
        return 1.0

    def reward_of(self, predictor: float) -> float:
        return response(self.link, predictor)[0]

    def saved(self) -> State:
        return {}


@kernel
def _kept(variance: float) -> float:
    """The share of a forecast's mean and variance that is left after shrinking towards 0."""
    return _MOST_VARIANCE / max(variance, _MOST_VARIANCE)


@kernel
def _linearisation_rate(forecast: float, average: float, weight: float) -> float:
    """The rate to linearise at: a mean of the forecast (weight 1) and the average (`weight`)."""
    return min(max((forecast + weight * average) / (1 + weight), _RAREST), 1 - _RAREST)
