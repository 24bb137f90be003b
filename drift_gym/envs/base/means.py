"""Shared by arms and items, whose θ is simply a mean reward for each."""

from typing import Any

import numpy as np

from drift_gym.core import checks
from drift_gym.core.problem import Problem
from drift_gym.drift.kinds import WILD, Drift, DriftSpec
from drift_gym.drift.regions import Box
from drift_gym.envs.base.rewards import Rewards

MEAN_KEYS = ("low", "high", "arms")  # drift options: the range of the means, and which ones move


def mean_box(spec: DriftSpec, dim: int, group: int = 1) -> Box:
    """The range of the means: the usual one, unless the drift sets `low` and `high`."""
    usual = (0.0, 1.0) if spec.kind == WILD else (0.1, 0.9)
    low, high = (
        checks.number(f"drift {key}", spec.options.get(key, default), -checks.MAX_FEATURE)
        for key, default in zip(("low", "high"), usual, strict=True)
    )
    if low >= high:
        raise ValueError(f"drift low={low:g} must be below high={high:g}")
    return Box.between(np.full(dim, low), np.full(dim, high), group)


def mean_problem(family: str, drift: Drift, rewards: Rewards, **rest: Any) -> Problem:
    """The problem, with the paper's bounds widened where the drift needs it."""
    if rewards.told == "gaussian":
        rest.setdefault(
            "mean_range", (min(drift.low, -1.0) if drift.low < 0 else 0.0, max(drift.high, 1.0))
        )
    scale, norm = rewards.scale, max(drift.norm, 1.0)
    return Problem(
        family, drift.dim, drift.horizon, scale, theta_norm=norm, rewards=rewards.told, **rest
    )
