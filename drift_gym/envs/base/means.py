"""Shared by arms and items, whose θ is simply a mean reward for each."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.problem import Problem
from drift_gym.data.arguments import TableSource
from drift_gym.data.bundled import bundled
from drift_gym.drift.kinds import WILD, Drift, DriftSpec, drawn, fixed
from drift_gym.drift.regions import Box
from drift_gym.envs.base.rewards import Rewards
from drift_gym.envs.base.settings import given

if TYPE_CHECKING:
    from drift_gym.data.arms import ArmLog

WITH_MEANS = "with data, which sets the drift"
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


class Means(NamedTuple):
    """How the means drift, and how rewards vary around them."""

    drift: Drift
    rewards: Rewards
    log: "ArmLog | None" = None  # the table that they were fitted to
    jitter: float = 0.0  # how much measurements vary by themselves, with no noise added

    @property
    def names(self) -> list[str] | None:
        return self.log.totals.names if self.log else None


def fitted_means(
    data: TableSource,
    count: int | None,
    rewards: checks.Kind | None,
    noise: ArrayLike,
    horizon: int | None,
    **reading: Any,
) -> Means:
    """The means of a table's `count` largest arms. `rewards` and `noise` default to its own."""
    from drift_gym.data.fits import fit_arms

    told = Rewards(rewards, noise).told if rewards else None
    known = bundled(data)
    by_row = horizon is None and reading["fit"] == "raw" and known and not known.is_rate
    rounds = None if by_row else DriftSpec(None).horizon(horizon)
    found = fit_arms(data, n_arms=count, rewards=told, horizon=rounds, **reading)
    model = Rewards(rewards or found.rewards, noise)
    if model.additive and given(noise) is None:
        model = Rewards(rewards or found.rewards, found.noise)
    rounds = rounds or len(found.means)
    drift = drawn(found.draw, found.means, rounds) if found.draw else fixed(found.means, rounds)
    return Means(drift, model, found.log, found.jitter if model.additive else 0.0)


def mean_problem(
    family: str, drift: Drift, rewards: Rewards, jitter: float = 0.0, /, **rest: Any
) -> Problem:
    """The problem, with the paper's bounds widened where the drift needs it."""
    if rewards.told == "gaussian":
        rest.setdefault(
            "mean_range", (min(drift.low, -1.0) if drift.low < 0 else 0.0, max(drift.high, 1.0))
        )
    # Told that there is no noise, agents would not explore.
    scale, norm = math.hypot(rewards.scale, jitter), max(drift.norm, 1.0)
    return Problem(
        family, drift.dim, drift.horizon, scale, theta_norm=norm, rewards=rewards.told, **rest
    )
