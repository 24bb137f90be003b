"""Turning a reward into each Kalman filter's residual, observation noise and likelihood."""

import math
from typing import NamedTuple, Protocol

from agents.engine import State
from drift_gym.core.compiled.jit import Array, kernel

_HALVINGS = 8


class Innovations(NamedTuple):
    """One entry for each filter. Only the ratios of the likelihoods matter."""

    expected: Array  # the filters' own forecasts
    variance: Array
    leader: Array  # the index of the leading filter; shared with `selection.py`
    residual: Array
    noise: Array
    likelihood: Array


class Likelihood(Protocol):
    @property
    def widest(self) -> float:
        """The prior variance of a predictor: the mean reward on the filters' scale."""

    @property
    def limit(self) -> float:
        """The bound on the absolute value of an arm's predictor."""

    def weigh(self, reward: float, arm: int, seen: Innovations) -> None:
        """Compare a reward with each filter's forecast, and fill in the rest of `seen`."""

    def weigh_average(self, average: float, count: float, arm: int, seen: Innovations) -> None: ...

    def unit(self) -> float:
        """The unit in which the filters' variances are measured."""

    def reward_of(self, predictor: float) -> float: ...

    def saved(self) -> State: ...


@kernel
def weigh_normal(y: float, noise: float, unit: float, tail: float, seen: Innovations) -> None:
    """Gaussian likelihoods, except that in the tail every filter uses the leader's variance.

    So an outlier favours filters whose means are close to it, and not those with a wide variance.
    """
    leader = seen.leader[0]
    usual = unit * (noise + seen.variance[leader])
    leading, start = (y - seen.expected[leader]) ** 2 / usual, tail * usual
    seen.noise.fill(noise)
    for m in range(len(seen.residual)):
        seen.residual[m] = y - seen.expected[m]
    for m in range(len(seen.residual)):
        square, variance = seen.residual[m] ** 2, unit * (noise + seen.variance[m])
        misfit = min(square, start) / variance + max(square - start, 0.0) / usual
        seen.likelihood[m] = exp((leading - misfit) / 2) * math.sqrt(usual / variance)


@kernel
def exp(x: float) -> float:
    """eˣ within 0.01%, for x up to ±30, in a form that vectorises: a series, squared repeatedly."""
    small = min(max(x, -30.0), 30.0) / 2**_HALVINGS
    value = 1 + small * (1 + small * (1 / 2 + small * (1 / 6 + small / 24)))
    for _ in range(_HALVINGS):
        value *= value
    return value
