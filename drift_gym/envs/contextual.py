"""DriftingContextual-v0."""

import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.core.links import linked
from drift_gym.core.problem import Problem, problem_of_table
from drift_gym.data.arguments import Names, TableSource, is_min
from drift_gym.drift.choices import lists_kinds
from drift_gym.drift.kinds import Drift, DriftArgument, DriftSpec, fixed
from drift_gym.drift.paths import Given
from drift_gym.drift.regions import Ball
from drift_gym.envs.base.action_sets import unit_vectors
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.base.features import RADIUS
from drift_gym.envs.base.rewards import ADDITIVE, Rewards, add_noise, pay_by_chance
from drift_gym.envs.base.settings import refuse_unused


class DriftingContextual(DriftingEnv):
    """Each round brings one context x, and each arm has a drifting θ of its own.

    - Observation: the context, (dim,) float32: a random unit vector, or a row of the table.
    - Action: the index of an arm in `names`.
    - Reward: ⟨x, θ⟩ plus noise, or a Bernoulli draw with its logistic. With data, 1 for the row's
      label and 0 for any other arm, or else the value in the arm's column.
    - End: truncated at the horizon; with data, by default at the last row.

    Arguments:
        dim: d (5).
        n_arms: K (4).
        rewards: "gaussian" (the default), "heavy_tailed" or "bernoulli".
        data: a table, played in order, with the role label or a reward column for each arm.
        features: with data, the context's columns: numbers or categories (all but the label).
        arms: with data and no label, the reward columns (all but the features).
        goal: with such columns, "min" if less is better ("max").

    Attributes:
        features: a name for each entry of the context.
    """

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_arms: int | None = None,
        rewards: checks.Kind | None = None,
        horizon: int | None = None,
        noise: ArrayLike | None = None,
        drift: DriftArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        columns: Names = None,
        features: list[str] | None = None,
        arms: list[str] | None = None,
        read: Names = None,
        goal: str | None = None,
        render_mode: str | None = None,
    ) -> None:
        horizon, self._contexts = horizon_of(available, horizon), None
        if data is None:
            refuse_unused("without data", columns=columns, features=features, arms=arms, read=read)
            refuse_unused("without data", goal=goal)
            reward_model = Rewards(rewards or "gaussian", noise, (*ADDITIVE, "bernoulli"))
            problem, theta_drift = _build_problem(dim, n_arms, reward_model, horizon, drift)
            names = [str(arm) for arm in range(theta_drift.dim // problem.dim)]
            self.features = [str(i) for i in range(problem.dim)]
        else:
            from drift_gym.data.contexts import read_stream

            reason = "with data, which sets the contexts and their rewards"
            refuse_unused(reason, dim=dim, n_arms=n_arms, rewards=rewards, noise=noise, drift=drift)
            self._contexts, paid, names, self.features = read_stream(
                data, columns, read, features, arms, horizon
            )
            self.knows_rewards = True
            if is_min(goal):
                paid = 1 - paid if np.isin(paid, (0, 1)).all() else -paid
            reward_model, theta_drift = (
                Rewards("gaussian", 0.0),
                fixed(paid, len(paid), Given(paid)),
            )
            problem = problem_of_table(self._contexts, len(names), paid, len(paid))
        super().__init__(
            problem, theta_drift, reward_model, available, instance_seed, render_mode, names
        )
        if data is None:
            self.theta_names = [f"arm {arm}, feature {i}" for arm in names for i in self.features]

    @property
    def theta(self) -> Array:
        """A row of coefficients for each arm; with data, what each arm pays in this round."""
        flat = super().theta
        return flat.reshape(self._count, -1) if self._contexts is None else flat

    def _draw(self, start: int, theta: Array) -> Chunk:
        rows = len(theta)
        if self._contexts is not None:
            contexts, means = self._contexts[start : start + rows], theta
        else:
            contexts = unit_vectors(self._set_rng, rows, 1, self.problem.dim)[:, 0]
            means = (theta.reshape(rows, self._count, -1) * contexts[:, None]).sum(axis=2)
            if self.problem.rewards == "bernoulli":
                means = linked("logistic", means)
        draws, payouts = self._draw_noise(rows)
        if self._rewards.additive:
            rewards = add_noise(means, draws)
        else:
            rewards = pay_by_chance(means, draws, payouts)
        return self._chunk_of(contexts, theta, means, rewards)


def _build_problem(
    dim: int | None, n_arms: int | None, rewards: Rewards, horizon: int | None, drift: DriftArgument
) -> tuple[Problem, Drift]:
    """All the arms' θs form one path, in which a typical arm's is as long as a linear problem's."""
    is_array = isinstance(drift, np.ndarray | list | tuple) and not lists_kinds(drift)
    given = np.shape(cast(ArrayLike, drift)) if is_array else ()
    if given and len(given) != 3:
        raise ValueError(f"drift must have the shape (horizon, n_arms, dim), got {given}")
    _, arms, width = given or (None, None, None)
    arms = checks.agreed("n_arms", n_arms, arms, "the drift array", 4)
    width = checks.agreed("dim", dim, width, "the drift array", 5)
    spec = DriftSpec(np.asarray(drift).reshape(given[0], -1) if given else drift)
    spec.width, size = width, spec.dim("n_arms × dim", arms * width, 0)
    radius = math.sqrt(arms) * (RADIUS["logistic"] if rewards.told == "bernoulli" else 1.0)
    theta_drift = spec.place(Ball(size, radius), spec.horizon(horizon))
    return Problem(
        "contextual",
        width,
        theta_drift.horizon,
        rewards.scale,
        theta_norm=theta_drift.norm or 1.0,
        n_actions=arms,
        rewards=rewards.told,
    ), theta_drift
