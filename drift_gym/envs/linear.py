"""DriftingLinear-v0."""

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.drift.kinds import DriftArgument
from drift_gym.envs.base.action_sets import ActionsArgument, inner_products
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.features import WITH_ROWS, DecisionSetEnv
from drift_gym.envs.base.rewards import ADDITIVE, Rewards, add_noise
from drift_gym.envs.base.settings import USUAL_NOISE, UsualText, refuse_unused

_FRESH, _GAUSSIAN = UsualText("fresh"), UsualText("gaussian")


class DriftingLinear(DecisionSetEnv):
    """A linear bandit whose θ drifts.

    - Observation: the decision set, (n_actions, dim) float32.
    - Action: the index of a row.
    - Reward: ⟨x, θ⟩ plus noise; with data, the row's own reward.
    - End: truncated at the horizon.

    Arguments:
        dim: d (5).
        n_actions: K (40; with data, 10).
        actions: "fresh" (the default), "fixed", "orthogonal" or "cube"; a (K, d) or (T, K, d)
            array; {"pool": an (N, d) array}; or f(rounds, rng), which returns (rounds, K, d).
        rewards: "gaussian" (the default) or "heavy_tailed".
        radius: S, a bound on the length of θ (1).
        data: a table whose rows are actions, with the roles time and reward; or a named set.
        features: with data, the columns that describe a row: numbers or categories (all others).
        scaled: with data, shrink rows into the unit ball, and add a constant (for named sets).
        goal: with data, "min" if less is better ("max").
    """

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int | None = None,
        actions: ActionsArgument = _FRESH,
        rewards: checks.Kind = _GAUSSIAN,
        radius: float | None = None,
        horizon: int | None = None,
        noise: ArrayLike = USUAL_NOISE,
        drift: DriftArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        columns: Names = None,
        features: list[str] | None = None,
        period: Period = None,
        read: Names = None,
        goal: str | None = None,
        scaled: bool | None = None,
        render_mode: str | None = None,
    ) -> None:
        horizon = horizon_of(available, horizon)
        reading = {"columns": columns, "features": features, "period": period, "read": read}
        reading |= {"goal": goal, "scaled": scaled}
        if data is None:
            refuse_unused("without data", **reading)
            paying = Rewards(rewards, noise, ADDITIVE)
            parts = self._by_formula(
                None, dim, n_actions, actions, radius, horizon, paying, drift, instance_seed
            )
        else:
            refuse_unused(WITH_ROWS, dim=dim, actions=actions, radius=radius, drift=drift)
            refuse_unused(WITH_ROWS, rewards=rewards, noise=noise)
            parts = self._from_table(None, n_actions, data, horizon=horizon, **reading)
        names = self._table.names if self._table else None
        super().__init__(*parts, available, instance_seed, render_mode, names)

    def _draw(self, start: int, theta: Array) -> Chunk:
        """Section 3.2 of the paper. Each array has a row for each round t."""
        if self._table:
            return self._offer_rows(self._table, start, theta)
        actions = self._features(start, len(theta))  # D_t
        means = inner_products(actions, theta)  # ⟨x, θ_t⟩, for each x in D_t
        noise, _ = self._draw_noise(len(theta))  # η_t
        rewards = add_noise(means, noise)  # Y_t = ⟨x, θ_t⟩ + η_t
        return self._chunk_of(actions, theta, means, rewards)
