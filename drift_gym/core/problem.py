"""What a learner may know about a problem."""

import itertools
from dataclasses import dataclass, field, fields, replace
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.feasible import FeasibleSet, best_rows, rebuild
from drift_gym.core.links import LINKS

FAMILY_IDS = {
    "linear": "DriftingLinear-v0",
    "armed": "DriftingArmed-v0",
    "glm": "DriftingGLM-v0",
    "combinatorial": "DriftingCombinatorial-v0",
    "contextual": "DriftingContextual-v0",
}
FAMILIES = tuple(FAMILY_IDS)
FEATURE_FAMILIES = ("linear", "glm", "contextual")  # their observations hold features
REWARDS = ("gaussian", "bernoulli")
HORIZON = 100_000
NOISE = 0.1
INSIDE = 1 - 2e-7  # rounding to float32 must not carry a unit vector outside the ball


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the paper lets a learner know, and no more.

    Attributes:
        family: "linear", "armed", "glm", "combinatorial" or "contextual".
        dim: d, the number of features, arms or items.
        horizon: T, the number of rounds that tunings are made for.
        noise: R, the sub-Gaussian scale of a reward; by default 0.1, or 0.5 for Bernoulli ones.
        action_norm: L, a bound on the length of an action's features, or of a context.
        theta_norm: S, a bound on the length of θ.
        link: "logistic" (the default), "probit" or "identity", for a GLM.
        n_actions: K, the usual number of actions in a round; for contexts, the number of arms.
        feasible_set: the sets of items that may be played, for a combinatorial problem.
        actions: the (K, d) decision set, where it never changes.
        rewards: "gaussian" or "bernoulli".
        mean_range: bounds on the expected reward of one action or item.
        prices: the price behind each action, for a pricing problem.

    Examples:
        >>> Problem("armed", dim=3, rewards="bernoulli").mean_range
        (0.0, 1.0)
    """

    family: str
    dim: int
    horizon: int = HORIZON
    noise: float = None  # type: ignore[assignment]
    action_norm: float = 1.0
    theta_norm: float = 1.0
    link: str | None = None
    n_actions: int | None = None
    feasible_set: FeasibleSet | None = None
    actions: NDArray[np.float64] | None = field(default=None, repr=False)
    rewards: str = None  # type: ignore[assignment]
    mean_range: tuple[float, float] = None  # type: ignore[assignment]
    prices: tuple[float, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checks.choice("family", self.family, FAMILIES)
        self._set(
            dim=checks.integer("dim", self.dim),
            horizon=checks.integer("horizon", self.horizon),
            action_norm=checks.positive("action_norm", self.action_norm),
            theta_norm=checks.positive("theta_norm", self.theta_norm),
        )
        checks.fits_memory(f"dim={self.dim}", self.dim, 16)
        self._settle_actions()
        self._settle_rewards()

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def _settle_actions(self) -> None:
        feasible, given = self.feasible_set, None
        if self.family == "combinatorial":
            if not isinstance(feasible, FeasibleSet) or feasible.n_items != self.dim:
                raise ValueError(f"feasible_set must be a FeasibleSet over dim={self.dim} items")
        elif feasible is not None:
            raise ValueError("feasible_set applies to the combinatorial family only")
        if self.actions is not None:
            actions = checks.array("actions", self.actions, 2)
            if self.family not in ("linear", "glm") or actions.shape[1] != self.dim:
                raise ValueError(f"actions must be (K, {self.dim}), for a linear or GLM problem")
            actions.flags.writeable = False
            self._set(actions=actions)
            given = len(actions)
        if self.prices is not None:
            self._set(prices=tuple(checks.array("prices", self.prices, 1).tolist()))
            given = len(self.prices)
        if self.family == "contextual" and self.n_actions is None:
            raise ValueError("a contextual problem needs n_actions, its number of arms")
        if self.family == "armed":
            given = self.dim
        if self.n_actions is not None or given is not None:
            count = checks.agreed("n_actions", self.n_actions, given, "the problem", 0)
            checks.fits_memory(f"n_actions={count}", count, 16)
            self._set(n_actions=count)

    def _settle_rewards(self) -> None:
        if self.family == "glm":
            self._set(link=checks.choice("link", self.link or "logistic", LINKS))
        elif self.link is not None:
            raise ValueError("link applies to the glm family only")
        usual = "bernoulli" if self.link in ("logistic", "probit") else "gaussian"
        self._set(rewards=checks.choice("rewards", self.rewards or usual, REWARDS))
        binary = self.rewards == "bernoulli"
        noise = (0.5 if binary else NOISE) if self.noise is None else self.noise
        self._set(noise=checks.number("noise", noise))
        reach = self.action_norm * self.theta_norm
        default = (0.0, 1.0) if binary else (-reach, reach)
        given = default if self.mean_range is None else self.mean_range
        bounds = checks.array("mean_range", given, 1, limit=checks.MAX_REWARD)
        if len(bounds) != 2 or bounds[0] >= bounds[1]:
            raise ValueError(f"mean_range must be (low, high) with low < high, got {given}")
        self._set(mean_range=tuple(bounds.tolist()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and to_json(self) == to_json(other)

    def __hash__(self) -> int:
        return hash((self.family, self.dim, self.horizon, self.noise))

    def __deepcopy__(self, _: object) -> "Problem":
        return self


ProblemSource = Problem | gym.Env  # what an agent is built from


def longest(features: Array) -> float:
    """The largest length along the last axis, or 1 if all are 0."""
    return float(np.sqrt(np.einsum("...i,...i", features, features, dtype=float).max())) or 1.0


def problem_of_table(contexts: Array, arms: int, rewards: Array, horizon: int) -> Problem:
    """For a table's rows. It has plain arms if `contexts` has no columns."""
    family, dim = ("contextual", contexts.shape[1]) if contexts.size else ("armed", arms)
    problem = Problem(family, dim, horizon, action_norm=longest(contexts), n_actions=arms)
    return with_rewards(problem, rewards)


def with_rewards(problem: Problem, rewards: Array) -> Problem:
    """The problem, with the kind, the noise and the range that these rewards have."""
    if np.isin(rewards, (0, 1)).all():
        return replace(problem, rewards="bernoulli", noise=0.5, mean_range=(0.0, 1.0))
    low, high = rewards.min(), rewards.max()
    bounds = low, high if low < high else low + max(abs(low), 1.0)
    return replace(problem, rewards="gaussian", noise=rewards.std(), mean_range=bounds)


def to_json(problem: Problem) -> dict[str, Any]:
    """The problem as plain lists and numbers."""
    values = {item.name: getattr(problem, item.name) for item in fields(problem)}
    if problem.actions is not None:
        values["actions"] = problem.actions.tolist()
    if problem.feasible_set is not None:
        values["feasible_set"] = [problem.feasible_set.kind, problem.feasible_set.arguments]
    return values


def from_json(values: dict[str, Any]) -> Problem:
    """The inverse of `to_json`."""
    recipe = values["feasible_set"]
    return Problem(**{**values, "feasible_set": recipe and rebuild(*recipe)})


def set_size(problem: Problem) -> int:
    """m: the most items that a round plays, or 1 outside the combinatorial family."""
    return 1 if problem.feasible_set is None else problem.feasible_set.size


def best_actions(problem: Problem, means: Array, masks: Array | None) -> Array:
    """For each row of means, the index of the best available action, or the best set."""
    if problem.feasible_set is not None:
        return best_rows(problem.feasible_set, means, masks)
    return (means if masks is None else np.where(masks, means, -np.inf)).argmax(axis=1)


def problem_of(env: object) -> Problem:
    """The problem of an environment, or the problem itself. A time limit shortens the horizon."""
    problem = getattr(getattr(env, "unwrapped", None), "problem", env)
    if not isinstance(problem, Problem):
        raise TypeError(f"env must be one drift-gym environment or a Problem, got {env!r}")
    while isinstance(env, gym.Wrapper):
        # Not env.spec, which shows only the outermost limit, and none without gym.make.
        limit = env._max_episode_steps if isinstance(env, gym.wrappers.TimeLimit) else None
        if limit is not None and limit < problem.horizon:
            problem = replace(problem, horizon=limit)
        env = env.env
    return problem


def enumerate_sets(problem: Problem, limit: int) -> Array:
    """The indicator of every feasible set."""
    if problem.feasible_set is None:
        raise ValueError(f"only combinatorial actions can be enumerated, not {problem.family} ones")
    checks.fits_memory(f"limit={limit}", checks.integer("limit", limit), problem.dim)
    sets = list(itertools.islice(problem.feasible_set, limit + 1))
    if len(sets) > limit:
        raise ValueError(f"there are more than limit={limit} feasible sets to enumerate")
    return np.array(sets)
