"""The base of environments whose actions are feature vectors."""

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array
from drift_gym.core.problem import Problem
from drift_gym.drift.kinds import Drift, DriftArgument, DriftSpec
from drift_gym.drift.regions import Ball
from drift_gym.envs.base.action_sets import ActionSets
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.base.rewards import Rewards

# With ‖θ‖ ≤ 1 these links are nearly straight lines, so their θ is longer.
RADIUS = {"logistic": 3.0, "probit": 2.0}


class FeatureEnv(DriftingEnv):
    """Expected rewards are ⟨x, θ⟩, or a function of it. A subclass supplies x, in `_features`."""

    _keeps_actions = False

    def _features(self, start: int, rows: int) -> Array:
        raise NotImplementedError


class SyntheticFeatureEnv(FeatureEnv):
    """The arguments that the linear and GLM environments share."""

    def _build_problem(
        self,
        link: str | None,
        dim: int | None,
        n_actions: int | None,
        actions: str | ArrayLike,
        horizon: int | None,
        rewards: Rewards,
        drift: DriftArgument,
        available: AvailableArgument,
        instance_seed: int | None,
    ) -> tuple[Problem, Drift]:
        sets, spec = ActionSets(actions), DriftSpec(drift)
        dim = spec.dim("dim", sets.size("dim", dim, -1), 5)
        count = sets.size("n_actions", n_actions, -2)
        sets.settle(40 if count is None else checks.integer("n_actions", count), dim, instance_seed)
        theta_drift = spec.place(
            Ball(dim, RADIUS.get(str(link), 1.0) / max(sets.norm, 1.0)),
            spec.horizon(horizon_of(available, sets.size("horizon", horizon, -3))),
        )
        problem = Problem(
            "glm" if link else "linear",
            dim,
            theta_drift.horizon,
            rewards.scale,
            action_norm=sets.norm,
            theta_norm=theta_drift.norm or 1.0,
            link=link,
            n_actions=sets.count,
            actions=sets.constant,
        )
        self._sets, self._keeps_actions = sets, sets.constant is not None
        return problem, theta_drift

    def _features(self, start: int, rows: int) -> Array:
        return self._sets.draw(self._set_rng, start, rows)
