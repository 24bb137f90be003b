"""DriftingArmed-v0."""

import dataclasses
import math

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.core.problem import NOISE
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.bundled import bundled
from drift_gym.drift.kinds import DriftArgument, DriftSpec, drawn, fixed
from drift_gym.drift.levels import LevelArgument
from drift_gym.drift.regions import Ball
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.env import DriftingEnv, refuse_unused
from drift_gym.envs.base.means import MEAN_KEYS, mean_box, mean_problem
from drift_gym.envs.base.rewards import Rewards, add_noise, pay_by_chance


class _Usual(float):
    """A default that a fit may replace, unlike the same number given by the user."""


_NOISE = _Usual(NOISE)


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
        noise: ArrayLike = _NOISE,
        drift: DriftArgument = None,
        level: LevelArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        columns: dict[str, str] | None = None,
        period: str | int | None = None,
        arms: list[str] | list[int] | None = None,
        read: Names = None,
        fit: str = "raw",
        goal: str | None = None,
        render_mode: str | None = None,
    ) -> None:
        reward_model = Rewards("gaussian" if rewards is None else rewards, noise)
        spec, names, jitter = DriftSpec(drift, MEAN_KEYS), None, None
        asked = horizon_of(available, horizon)
        horizon = spec.horizon(asked)
        if data is None:
            refuse_unused("without data", columns=columns, period=period, arms=arms, read=read)
            refuse_unused("without data", fit=None if fit == "raw" else fit, goal=goal)
            dim = spec.dim("n_arms", n_arms, 2)
            papers = reward_model.additive and spec.kind == "piecewise_linear"
            on_sphere = papers and spec.options.keys().isdisjoint(MEAN_KEYS)
            theta_drift = spec.place(Ball(dim) if on_sphere else mean_box(spec, dim), horizon)
        else:
            from drift_gym.data.fits import fit_arms

            refuse_unused("with data, which sets the drift", drift=drift)
            told = reward_model.told if rewards else None
            known = bundled(data)
            by_row = asked is None and fit == "raw" and known is not None and not known.is_rate
            rounds = None if by_row else horizon
            found = fit_arms(data, columns, period, read, n_arms, arms, told, rounds, fit, goal)
            horizon, jitter = rounds or len(found.means), found.jitter
            reward_model = Rewards(rewards or found.rewards, noise)
            if reward_model.additive and isinstance(noise, _Usual):
                reward_model = Rewards(rewards or found.rewards, found.noise)
            names, self.log = found.log.totals.names, found.log
            theta_drift = (
                drawn(found.draw, found.means, horizon)
                if found.draw
                else fixed(found.means, horizon)
            )
        theta_drift = reward_model.settle(theta_drift, level)
        problem = mean_problem("armed", theta_drift, reward_model)
        # Told that there is no noise, agents would not explore.
        if jitter and reward_model.additive:
            problem = dataclasses.replace(problem, noise=math.hypot(problem.noise, jitter))
        super().__init__(
            problem, theta_drift, reward_model, available, instance_seed, render_mode, names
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
