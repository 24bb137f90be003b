"""Checks of what users pass to an agent, beyond shapes."""

import numbers
import threading
import warnings
from typing import Any

import numpy as np

from drift_gym.core.checks import MAX_REWARD, DataWarning
from drift_gym.core.problem import Problem

_NOISE_REACH = 7  # standard deviations: once in 10¹² rounds
_ROUNDING = 1e-6


def check_reward(reward: object) -> float:
    """One finite number, as a float."""
    if isinstance(reward, np.ndarray | np.bool_) and reward.ndim == 0:
        reward = reward.item()
    if not isinstance(reward, numbers.Real):
        raise TypeError(f"reward must be one number, got {reward!r}")
    value: Any = reward.item() if isinstance(reward, np.generic) else reward
    if not abs(value) <= MAX_REWARD:
        raise ValueError(f"reward must be finite and of size at most {MAX_REWARD:g}, got {reward}")
    return float(reward)


class Inputs:
    """What an agent expects of its input. It warns once of rewards outside `low` to `high`."""

    def __init__(self, problem: Problem) -> None:
        self.columns = ColumnOrder()
        self._problem, self.warned = problem, threading.Event()
        self.low, self.high = (
            (0.0, 1.0) if problem.rewards == "bernoulli" else (-MAX_REWARD, MAX_REWARD)
        )
        self._advice = (
            'Bernoulli rewards lie in [0, 1], and others may be clipped; use rewards="gaussian"'
        )

    def clips_to(self, low: float, high: float) -> None:
        """Declare a range that rewards are clipped to. Noise alone may overstep it a little."""
        if self._problem.rewards != "bernoulli":
            slack = _NOISE_REACH * self._problem.noise + _ROUNDING * (high - low)
            self.low, self.high = max(low - slack, -MAX_REWARD), min(high + slack, MAX_REWARD)
            self._advice = (
                f"this agent clips rewards to [{low:g}, {high:g}]; set the Problem's mean_range"
            )

    def reward(self, reward: object) -> float:
        value = check_reward(reward)
        if not self.low <= value <= self.high:
            if not self.warned.is_set():
                warnings.warn(
                    f"got a reward of {value:g}, but {self._advice}", DataWarning, stacklevel=4
                )
                self.warned.set()
            self.low, self.high = -MAX_REWARD, MAX_REWARD
        return value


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

    def remember(self, obs: object) -> None:
        """Call it once `obs` has been accepted."""
        if self.names is None and (labels := _labels(obs)) is not None:
            names = list(map(str, labels))
            self.names = None if _unnamed(names) else names


def _labels(obs: Any) -> list[object] | None:
    """The column names of an Arrow table, a pandas or Polars DataFrame, or a pandas row."""
    for attribute in ("column_names", "columns"):
        if hasattr(type(obs), attribute):
            return list(getattr(obs, attribute))
    is_row = hasattr(type(obs), "keys") and hasattr(type(obs), "to_numpy")
    return list(obs.keys()) if is_row else None


def _positions(names: list[str]) -> list[str]:
    return list(map(str, range(len(names))))


def _unnamed(names: list[str]) -> bool:
    """pandas labels the columns of a bare array with their positions."""
    return set(names) == set(_positions(names))
