"""DriftingArmed-v0."""

import functools

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.drift.kinds import DriftArgument, DriftSpec
from drift_gym.drift.levels import LevelArgument
from drift_gym.drift.regions import Ball, Region
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.base.means import (
    MEAN_KEYS,
    WITH_MEANS,
    Means,
    fitted_means,
    mean_box,
    mean_problem,
)
from drift_gym.envs.base.rewards import Rewards, add_noise, pay_by_chance
from drift_gym.envs.base.settings import USUAL_NOISE, refuse_unused


class DriftingArmed(DriftingEnv):
    """A d-armed bandit whose means drift, by formula or as in a table.

    - Observation: the elapsed share of the horizon, (1,) float32.
    - Action: the index of an arm.
    - Reward: the arm's mean plus noise, a Bernoulli draw, or a rare purchase.
    - End: truncated at the horizon.

    Arguments:
        n_arms: d (2); with data, keep the arms with the largest total count (all).
        rewards: "gaussian" (the default), "heavy_tailed", "bernoulli" or "revenue"; with data,
            as the table suggests.
        level: a movement that all arms share (none).
        data: a file or DataFrame, long (time, arm, reward, count) or wide; or a named set.
        goal: with data, "min" if less is better ("max", or a named set's own).
        fit: with data, "raw" takes each period's means as they are. "smooth" takes the sampling
            noise out, fits `noise`, and draws for each seed a path that the log could come from.
        arms: with data, the names of the arms to keep.
    """

    def __init__(
        self,
        *,
        n_arms: int | None = None,
        rewards: checks.Kind | None = None,
        horizon: int | None = None,
        noise: ArrayLike = USUAL_NOISE,
        drift: DriftArgument = None,
        level: LevelArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        columns: dict[str, str] | None = None,
        period: Period = None,
        arms: list[str] | list[int] | None = None,
        read: Names = None,
        fit: str = "raw",
        goal: str | None = None,
        render_mode: str | None = None,
    ) -> None:
        horizon = horizon_of(available, horizon)
        reading = {"columns": columns, "period": period, "arms": arms, "read": read, "goal": goal}
        if data is None:
            refuse_unused("without data", **reading, fit=None if fit == "raw" else fit)
            paying = Rewards("gaussian" if rewards is None else rewards, noise)
            spec = DriftSpec(drift, MEAN_KEYS)
            dim = spec.dim("n_arms", n_arms, 2)
            region = functools.partial(_region, dim, paying.additive)
            means = Means(spec.place(region, spec.horizon(horizon)), paying)
        else:
            refuse_unused(WITH_MEANS, drift=drift)
            means = fitted_means(data, n_arms, rewards, noise, horizon, fit=fit, **reading)
        theta_drift, self.log = means.rewards.settle(means.drift, level), means.log
        problem = mean_problem("armed", theta_drift, means.rewards, means.jitter)
        super().__init__(
            problem, theta_drift, means.rewards, available, instance_seed, render_mode, means.names
        )

    def _draw(self, start: int, theta: Array) -> Chunk:
        """Section 8.2 of the paper. Each array has a row for each round t."""
        means = theta  # arm i has the mean θ_t(i)
        draws, payouts = self._draw_noise(len(theta))
        if self._rewards.additive:  # Y_t = θ_t(i) + η_t
            rewards = add_noise(means, draws)
        else:  # a click with the probability θ_t(i), or a rare purchase that averages θ_t(i)
            rewards = pay_by_chance(means, draws, payouts)
        return self._chunk_of(self._elapsed(start, len(theta)), theta, means, rewards)


def _region(dim: int, additive: bool, spec: DriftSpec) -> Region:
    """The paper's own instance runs between unit vectors."""
    papers = additive and spec.kind == "piecewise_linear"
    on_sphere = papers and spec.options.keys().isdisjoint(MEAN_KEYS)
    return Ball(dim) if on_sphere else mean_box(spec, dim)
