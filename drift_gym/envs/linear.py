"""DriftingLinear-v0."""

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.data.arguments import TableSource
from drift_gym.drift.kinds import DriftArgument
from drift_gym.envs.base.action_sets import inner_products
from drift_gym.envs.base.availability import AvailableArgument
from drift_gym.envs.base.env import NO_DATA, refuse_unused
from drift_gym.envs.base.features import SyntheticFeatureEnv
from drift_gym.envs.base.rewards import ADDITIVE, Rewards, add_noise


class DriftingLinear(SyntheticFeatureEnv):
    """A linear bandit whose θ drifts.

    - Observation: the decision set, (n_actions, dim) float32.
    - Action: the index of a row.
    - Reward: ⟨x, θ⟩ plus noise.
    - End: truncated at the horizon.

    Arguments:
        dim: d (5).
        n_actions: K (40).
        actions: "fresh" (the default), "fixed", "orthogonal", "cube", or a (K, d) or
            (T, K, d) array.
        rewards: "gaussian" (the default) or "heavy_tailed".
    """

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int | None = None,
        actions: str | ArrayLike = "fresh",
        rewards: checks.Kind = "gaussian",
        horizon: int | None = None,
        noise: ArrayLike = 0.1,
        drift: DriftArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        render_mode: str | None = None,
    ) -> None:
        refuse_unused(NO_DATA, data=data)
        reward_model = Rewards(rewards, noise, ADDITIVE)
        problem, theta_drift = self._build_problem(
            None, dim, n_actions, actions, horizon, reward_model, drift, available, instance_seed
        )
        super().__init__(problem, theta_drift, reward_model, available, instance_seed, render_mode)

    def _draw(self, start: int, theta: Array) -> Chunk:
        """Section 3.2 of the paper. Each array has a row for each round t."""
        actions = self._features(start, len(theta))  # D_t
        means = inner_products(actions, theta)  # ⟨x, θ_t⟩, for each x in D_t
        noise, _ = self._draw_noise(len(theta))  # η_t
        rewards = add_noise(means, noise)  # Y_t = ⟨x, θ_t⟩ + η_t
        return self._chunk_of(actions, theta, means, rewards)
