"""DriftingCombinatorial-v0."""

import math

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.feasible import STRUCTURES, FeasibleSet
from drift_gym.core.interfaces import Chunk
from drift_gym.data.arguments import TableSource
from drift_gym.drift.kinds import DriftArgument, DriftSpec
from drift_gym.drift.levels import LevelArgument
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.env import NO_DATA, refuse_unused
from drift_gym.envs.base.items import ItemEnv
from drift_gym.envs.base.means import MEAN_KEYS, mean_box, mean_problem
from drift_gym.envs.base.rewards import Rewards


class DriftingCombinatorial(ItemEnv):
    """A combinatorial semi-bandit whose item means drift.

    - Observation: the elapsed share of the horizon, (1,) float32.
    - Action: a score in [-1, 1] for each item; the feasible set with the highest total is played.
    - Reward: the sum over the chosen items. `info` holds `chosen` and `item_rewards`.
    - End: truncated at the horizon.

    Arguments:
        n_items: d (20).
        size: m, the number of items in a set (4).
        structure: "top_m" (the default), "matching", "path", "blocks", or a 0/1 array of sets.
        rewards: "bernoulli" (the default), "gaussian", "heavy_tailed" or "revenue".
        level: a movement that all items share (none).
    """

    def __init__(
        self,
        *,
        n_items: int | None = None,
        size: int | None = None,
        structure: str | ArrayLike | None = None,
        rewards: checks.Kind = "bernoulli",
        horizon: int | None = None,
        noise: ArrayLike = 0.1,
        drift: DriftArgument = None,
        level: LevelArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        render_mode: str | None = None,
    ) -> None:
        refuse_unused(NO_DATA, data=data)
        reward_model = Rewards(rewards, noise)
        spec = DriftSpec(drift, MEAN_KEYS)
        hard = spec.kind == "lower_bound"
        if structure is None:
            structure = "blocks" if hard else "top_m"
        if isinstance(structure, str):
            build = getattr(FeasibleSet, checks.choice("structure", structure, STRUCTURES))
            dim = spec.dim("n_items", n_items, 20)
            feasible = build(dim, min(4, dim) if size is None else size)
        else:
            feasible = FeasibleSet.listed(structure)
            checks.agreed("size", size, feasible.size, "structure", 0)
            dim = checks.agreed("n_items", n_items, feasible.n_items, "structure", 0)
            spec.dim("the width of structure", dim, dim)
        self._group = feasible.size if hard else 1
        theta_drift = spec.place(
            mean_box(spec, dim, self._group), spec.horizon(horizon_of(available, horizon))
        )
        theta_drift = reward_model.settle(theta_drift, level)
        norm = math.sqrt(feasible.size)
        problem = mean_problem(
            "combinatorial", theta_drift, reward_model, feasible_set=feasible, action_norm=norm
        )
        super().__init__(problem, theta_drift, reward_model, available, instance_seed, render_mode)

    def _draw(self, start: int, theta: Array) -> Chunk:
        """Section 8.4 of the paper. `ItemEnv.step` sums these over the set that is played."""
        means = theta  # item i has the mean θ_t(i)
        draws, payouts = self._draw_item_noise(len(theta))
        # W_t(i): θ_t(i) plus noise, or a payout (1 for a click) if a uniform draw is below θ_t(i).
        rewards = means + draws if self._rewards.additive else payouts * (draws < means)
        return self._chunk_of(self._elapsed(start, len(theta)), theta, means, rewards)
