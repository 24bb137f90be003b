"""Checks of what users pass to an agent, beyond shapes."""

import numbers
import warnings
from typing import Any

import numpy as np

from drift_gym._checks import MAX_REWARD, DataWarning
from drift_gym._problem import Problem

_NOISE_REACH = 7  # standard deviations: once in 10¹² rounds


def check_reward(reward: Any) -> float:
    """One finite number, as a float."""
    if isinstance(reward, np.ndarray | np.bool_) and reward.ndim == 0:
        reward = reward.item()
    if not isinstance(reward, numbers.Real):
        raise TypeError(f"reward must be one number, got {reward!r}")
    value: Any = reward.item() if isinstance(reward, np.generic) else reward
    if not abs(value) <= MAX_REWARD:
        raise ValueError(f"reward must be finite and of size at most {MAX_REWARD:g}, got {reward}")
    return float(reward)


class RewardRange:
    """The rewards that an agent expects. The first one outside gets a warning."""

    def __init__(self, low: float = -MAX_REWARD, high: float = MAX_REWARD, advice: str = ""):
        self.low, self.high, self.advice = max(low, -MAX_REWARD), min(high, MAX_REWARD), advice

    def check(self, reward: Any) -> float:
        value = check_reward(reward)
        if not self.low <= value <= self.high:
            warnings.warn(
                f"got a reward of {value:g}, but {self.advice}", DataWarning, stacklevel=4
            )
            self.low, self.high = -MAX_REWARD, MAX_REWARD
        return value


def expected_rewards(problem: Problem) -> RewardRange:
    """What every agent expects: Bernoulli rewards lie between 0 and 1."""
    if problem.rewards != "bernoulli":
        return RewardRange()
    advice = 'Bernoulli rewards lie in [0, 1], and others may be clipped; use rewards="gaussian"'
    return RewardRange(0.0, 1.0, advice)


def clipped_rewards(problem: Problem, low: float, high: float) -> RewardRange:
    """For an agent that clips rewards to a range, which noise alone may overstep a little."""
    if problem.rewards == "bernoulli":
        return expected_rewards(problem)
    slack = _NOISE_REACH * problem.noise + 1e-6 * (high - low)
    advice = f"this agent clips rewards to [{low:g}, {high:g}]; set the Problem's mean_range"
    return RewardRange(low - slack, high + slack, advice)


class ColumnOrder:
    """Matches a DataFrame's columns by name to those of the first one that an agent was given."""

    def __init__(self) -> None:
        self.names: list[str] | None = None

    def align(self, obs: Any) -> Any:
        """`obs` with its columns in the known order. Anything but a table is left as it is."""
        labels = _labels(obs)
        if labels is None:
            return obs
        names = list(map(str, labels))
        wanted = _positions(names) if _unnamed(names) else self.names or names
        if names == wanted:
            return obs
        if sorted(names) != sorted(wanted) or len(set(names)) < len(names):
            raise ValueError(f"obs has the columns {names}, but the agent knows {wanted}")
        ordered = [labels[names.index(name)] for name in wanted]
        return obs.select(ordered) if hasattr(type(obs), "select") else obs[ordered]

    def remember(self, obs: Any) -> None:
        """Call it once `obs` has been accepted."""
        if self.names is None and (labels := _labels(obs)) is not None:
            names = list(map(str, labels))
            self.names = None if _unnamed(names) else names


def _labels(obs: Any) -> list[Any] | None:
    """The column names of an Arrow table, or of a pandas or Polars DataFrame."""
    for attribute in ("column_names", "columns"):
        if hasattr(type(obs), attribute):
            return list(getattr(obs, attribute))
    return None


def _positions(names: list[str]) -> list[str]:
    return list(map(str, range(len(names))))


def _unnamed(names: list[str]) -> bool:
    """pandas labels the columns of a bare array with their positions."""
    return set(names) == set(_positions(names))
