"""DriftingCombinatorial-v0."""

import functools
import math
from typing import Any

from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.feasible import STRUCTURES, FeasibleSet
from drift_gym.core.interfaces import Chunk
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.drift.kinds import DriftArgument, DriftSpec
from drift_gym.drift.levels import LevelArgument
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.items import ItemEnv
from drift_gym.envs.base.means import (
    MEAN_KEYS,
    WITH_MEANS,
    Means,
    fitted_means,
    mean_box,
    mean_problem,
)
from drift_gym.envs.base.rewards import Rewards
from drift_gym.envs.base.settings import USUAL_NOISE, UsualText, given, refuse_unused

_BERNOULLI = UsualText("bernoulli")
_ITEMS, _SIZE = 20, 4  # by default


class DriftingCombinatorial(ItemEnv):
    """A combinatorial semi-bandit whose item means drift.

    - Observation: the elapsed share of the horizon, (1,) float32.
    - Action: a score in [-1, 1] for each item; the feasible set with the highest total is played.
    - Reward: the sum over the chosen items. `info` holds `chosen` and `item_rewards`.
    - End: truncated at the horizon.

    Arguments:
        n_items: d (20); with data, keep the items with the largest total count (all).
        size: m, the number of items in a set (4).
        structure: "top_m" (the default), "matching", "path", "blocks", or a 0/1 array of sets.
        rewards: "bernoulli" (the default), "gaussian", "heavy_tailed" or "revenue".
        level: a movement that all items share (none).
        data, goal, fit, arms: as for DriftingArmed-v0. Each of the table's arms is an item.
    """

    def __init__(
        self,
        *,
        n_items: int | None = None,
        size: int | None = None,
        structure: str | ArrayLike | None = None,
        rewards: checks.Kind = _BERNOULLI,
        horizon: int | None = None,
        noise: ArrayLike = USUAL_NOISE,
        drift: DriftArgument = None,
        level: LevelArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        columns: Names = None,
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
            spec = DriftSpec(drift, MEAN_KEYS)
            hard = spec.kind == "lower_bound"
            if "lower_bound" in spec.kinds and not hard:
                raise ValueError("on items, lower_bound sets the structure, so list no other kind")
            if structure is None:
                structure = "blocks" if hard else "top_m"
            if isinstance(structure, str):
                n_items = spec.dim("n_items", n_items, _ITEMS)
                size = min(_SIZE, n_items) if size is None else size
            feasible = _feasible_set(structure, n_items, size, "n_items")
            dim = spec.dim("the width of structure", feasible.n_items, 0)
            self._group = feasible.size if hard else 1
            region = functools.partial(mean_box, dim=dim, group=self._group)
            means = Means(spec.place(region, spec.horizon(horizon)), Rewards(rewards, noise))
        else:
            refuse_unused(WITH_MEANS, drift=drift)
            means = fitted_means(data, n_items, given(rewards), noise, horizon, fit=fit, **reading)
            structure = "top_m" if structure is None else structure
            feasible = _feasible_set(structure, means.drift.dim, size, "the table's items")
        theta_drift, self.log = means.rewards.settle(means.drift, level), means.log
        sets = {"feasible_set": feasible, "action_norm": math.sqrt(feasible.size)}
        problem = mean_problem("combinatorial", theta_drift, means.rewards, means.jitter, **sets)
        super().__init__(
            problem, theta_drift, means.rewards, available, instance_seed, render_mode, means.names
        )

    def _draw(self, start: int, theta: Array) -> Chunk:
        """Section 8.4 of the paper. `ItemEnv.step` sums these over the set that is played."""
        means = theta  # item i has the mean θ_t(i)
        draws, payouts = self._draw_item_noise(len(theta))
        # W_t(i): θ_t(i) plus noise, or a payout (1 for a click) if a uniform draw is below θ_t(i).
        rewards = means + draws if self._rewards.additive else payouts * (draws < means)
        return self._chunk_of(self._elapsed(start, len(theta)), theta, means, rewards)


def _feasible_set(
    structure: str | ArrayLike, items: Any, size: int | None, what: str
) -> FeasibleSet:
    """By default a set leaves out some item, or there would be nothing to choose."""
    if isinstance(structure, str):
        build = getattr(FeasibleSet, checks.choice("structure", structure, STRUCTURES))
        return build(items, min(_SIZE, max(items - 1, 1)) if size is None else size)
    feasible = FeasibleSet.listed(structure)
    checks.agreed("size", size, feasible.size, "structure", 0)
    checks.agreed(what, items, feasible.n_items, "structure", 0)
    return feasible
