"""The base of environments whose actions are feature vectors."""

from typing import TYPE_CHECKING, Any

import numpy as np

from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.core.problem import INSIDE, Problem, longest, with_rewards
from drift_gym.data.arguments import TableSource
from drift_gym.drift.kinds import Drift, DriftArgument, DriftSpec, fixed
from drift_gym.drift.regions import Ball
from drift_gym.envs.base.action_sets import ActionsArgument, ActionSets, distinct_picks
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.base.rewards import Rewards

if TYPE_CHECKING:
    from drift_gym.data.rows import Rows

# With ‖θ‖ ≤ 1 these links are nearly straight lines, so their θ is longer.
RADIUS = {"logistic": 3.0, "probit": 2.0}
WITH_ROWS = "with data, which sets the actions and their rewards"
_ACTIONS, _ROWS_ON_OFFER = 40, 10  # in a round, by default
Parts = tuple[Problem, Drift, Rewards]


class FeatureEnv(DriftingEnv):
    """Expected rewards are ⟨x, θ⟩, or a function of it. A subclass supplies x, in `_features`."""

    _keeps_actions = False

    def _features(self, start: int, rows: int) -> Array:
        raise NotImplementedError


class DecisionSetEnv(FeatureEnv):
    """What the linear and GLM environments share: sets by formula, or rows of a table."""

    _table: "Rows | None" = None

    def _by_formula(
        self,
        link: str | None,
        dim: int | None,
        n_actions: int | None,
        actions: ActionsArgument,
        radius: float | None,
        horizon: int | None,
        rewards: Rewards,
        drift: DriftArgument,
        instance_seed: int | None,
    ) -> Parts:
        sets, spec = ActionSets(actions), DriftSpec(drift)
        dim = spec.dim("dim", sets.size("dim", dim, -1), 5)
        horizon = spec.horizon(sets.size("horizon", horizon, -3))
        usual = _ACTIONS if sets.pool is None else min(_ACTIONS, len(sets.pool))
        count = checks.agreed("n_actions", sets.size("n_actions", n_actions, -2), None, "", usual)
        sets.settle(count, dim, horizon, instance_seed)
        usual_radius = RADIUS.get(str(link), 1.0) / max(sets.norm, 1.0)
        ball = Ball(dim, usual_radius if radius is None else checks.positive("radius", radius))
        theta_drift = spec.place(ball, horizon)
        if radius and theta_drift.norm > radius / INSIDE:  # only the user's own path can be
            raise ValueError(f"radius is {radius:g}, but the drift reaches {theta_drift.norm:g}")
        problem = Problem(
            "glm" if link else "linear",
            dim,
            horizon,
            rewards.scale,
            action_norm=sets.norm,
            theta_norm=max(theta_drift.norm, radius or 0.0) or 1.0,
            link=link,
            n_actions=count,
            actions=sets.constant,
        )
        self._sets, self._keeps_actions = sets, sets.constant is not None
        self._is_bounded = sets.function is None
        return problem, theta_drift, rewards

    def _from_table(
        self, link: str | None, n_actions: int | None, data: TableSource, **reading: Any
    ) -> Parts:
        from drift_gym.data.rows import coefficients, read_rows

        count = checks.agreed("n_actions", n_actions, None, "", _ROWS_ON_OFFER)
        self._table = rows = read_rows(data, link, count, **reading)
        self.features, self.knows_rewards = rows.names, True
        theta_drift = fixed(coefficients(rows, link), rows.horizon)
        problem = Problem(
            "glm" if link else "linear",
            theta_drift.dim,
            rows.horizon,
            action_norm=longest(rows.features),
            theta_norm=theta_drift.norm or 1.0,
            link=link,
            n_actions=count,
        )
        return with_rewards(problem, rows.rewards), theta_drift, Rewards("gaussian", 0.0)

    def _features(self, start: int, rows: int) -> Array:
        return self._sets.draw(self._set_rng, start, rows)

    def _offer_rows(self, table: "Rows", start: int, theta: Array) -> Chunk:
        """Each round offers some rows of its period, and each of them pays its own reward."""
        periods = np.arange(start, start + len(theta)) * (len(table.bounds) - 1) // table.horizon
        firsts, ends = table.bounds[periods], table.bounds[periods + 1]
        picks = firsts[:, None] + distinct_picks(self._set_rng, ends - firsts, self._count)
        paid = table.rewards[picks]
        return self._chunk_of(table.features.take(picks, axis=0), theta, paid, paid)
