"""DriftingGLM-v0."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.core.links import LINKS, linked
from drift_gym.data.arguments import TableSource
from drift_gym.drift.kinds import DriftArgument
from drift_gym.envs.base.action_sets import inner_products
from drift_gym.envs.base.availability import AvailableArgument
from drift_gym.envs.base.env import NO_DATA, refuse_unused
from drift_gym.envs.base.features import SyntheticFeatureEnv
from drift_gym.envs.base.rewards import ADDITIVE, Rewards, add_noise, pay_by_chance


class DriftingGLM(SyntheticFeatureEnv):
    """A generalised linear bandit whose θ drifts.

    - Observation: the decision set, (n_actions, dim) float32.
    - Action: the index of a row.
    - Reward: 1 with probability μ(⟨x, θ⟩), else 0; Gaussian with the identity link.
    - End: truncated at the horizon.

    Arguments:
        dim: d (5).
        n_actions: K (40).
        actions: "fixed" (the default), "fresh", "orthogonal", or a (K, d) or (T, K, d) array.
        link: "logistic" (the default), "probit" or "identity".
        rewards: they follow from the link. With the identity they may also be "heavy_tailed".
    """

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int | None = None,
        actions: str | ArrayLike = "fixed",
        link: str = "logistic",
        rewards: checks.Kind | None = None,
        horizon: int | None = None,
        noise: ArrayLike = 0.1,
        drift: DriftArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        render_mode: str | None = None,
    ) -> None:
        refuse_unused(NO_DATA, data=data)
        link = checks.choice("link", link, LINKS)
        kinds = ADDITIVE if link == "identity" else ("bernoulli",)
        rewards = kinds[0] if rewards is None else rewards
        kind = rewards.get("kind") if isinstance(rewards, Mapping) else rewards
        checks.choice(f"with link={link!r}, rewards", kind, kinds)
        reward_model = Rewards(rewards, noise)
        problem, theta_drift = self._build_problem(
            link, dim, n_actions, actions, horizon, reward_model, drift, available, instance_seed
        )
        super().__init__(problem, theta_drift, reward_model, available, instance_seed, render_mode)

    def _draw(self, start: int, theta: Array) -> Chunk:
        """Section 8.3 of the paper. Each array has a row for each round t."""
        actions = self._features(start, len(theta))
        means = linked(self.problem.link, inner_products(actions, theta))  # μ(⟨x, θ_t⟩)
        draws, payouts = self._draw_noise(len(theta))
        if self._rewards.additive:  # with the identity link
            rewards = add_noise(means, draws)
        else:  # 1 with the probability μ(⟨x, θ_t⟩), or else 0
            rewards = pay_by_chance(means, draws, payouts)
        return self._chunk_of(actions, theta, means, rewards)
