"""DriftingGLM-v0."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.core.links import LINKS, linked
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.drift.kinds import DriftArgument
from drift_gym.envs.base.action_sets import ActionsArgument, inner_products
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.features import WITH_ROWS, DecisionSetEnv
from drift_gym.envs.base.rewards import ADDITIVE, Rewards, add_noise, pay_by_chance
from drift_gym.envs.base.settings import USUAL_NOISE, UsualText, refuse_unused

_FIXED = UsualText("fixed")


class DriftingGLM(DecisionSetEnv):
    """A generalised linear bandit whose θ drifts.

    - Observation: the decision set, (n_actions, dim) float32.
    - Action: the index of a row.
    - Reward: 1 with probability μ(⟨x, θ⟩), else 0; Gaussian with the identity link. With data,
      the row's own reward.
    - End: truncated at the horizon.

    Arguments:
        link: "logistic" (the default), "probit" or "identity".
        rewards: they follow from the link. With the identity they may also be "heavy_tailed".
        radius: S, a bound on the length of θ (3 for the logistic link, 2 for the probit, else 1).
        The others are as for DriftingLinear-v0, but `actions` is "fixed" by default.
    """

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int | None = None,
        actions: ActionsArgument = _FIXED,
        link: str = "logistic",
        rewards: checks.Kind | None = None,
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
        link = checks.choice("link", link, LINKS)
        horizon = horizon_of(available, horizon)
        reading = {"columns": columns, "features": features, "period": period, "read": read}
        reading |= {"goal": goal, "scaled": scaled}
        if data is None:
            refuse_unused("without data", **reading)
            paying = _rewards_for(link, rewards, noise)
            parts = self._by_formula(
                link, dim, n_actions, actions, radius, horizon, paying, drift, instance_seed
            )
        else:
            refuse_unused(WITH_ROWS, dim=dim, actions=actions, radius=radius, drift=drift)
            refuse_unused(WITH_ROWS, rewards=rewards, noise=noise)
            parts = self._from_table(link, n_actions, data, horizon=horizon, **reading)
        names = self._table.names if self._table else None
        super().__init__(*parts, available, instance_seed, render_mode, names)

    def _draw(self, start: int, theta: Array) -> Chunk:
        """Section 8.3 of the paper. Each array has a row for each round t."""
        if self._table:
            return self._offer_rows(self._table, start, theta)
        actions = self._features(start, len(theta))
        means = linked(self.problem.link, inner_products(actions, theta))  # μ(⟨x, θ_t⟩)
        draws, payouts = self._draw_noise(len(theta))
        if self._rewards.additive:  # with the identity link
            rewards = add_noise(means, draws)
        else:  # 1 with the probability μ(⟨x, θ_t⟩), or else 0
            rewards = pay_by_chance(means, draws, payouts)
        return self._chunk_of(actions, theta, means, rewards)


def _rewards_for(link: str, rewards: checks.Kind | None, noise: ArrayLike) -> Rewards:
    kinds = ADDITIVE if link == "identity" else ("bernoulli",)
    rewards = kinds[0] if rewards is None else rewards
    kind = rewards.get("kind") if isinstance(rewards, Mapping) else rewards
    if link != "identity" and kind != "bernoulli":
        raise ValueError(
            f"with link={link!r}, rewards must be bernoulli, since the link gives a probability; "
            f'got {kind!r}. For other rewards, set link="identity"'
        )
    checks.choice(f"with link={link!r}, rewards", kind, kinds)
    return Rewards(rewards, noise)
