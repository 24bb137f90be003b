"""The checked arguments of an agent that fits a model: SW-UCB, and the baselines like it."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from agents.base.compiled import FEATURE_RANGE, CompiledAgent
from agents.engine.feedback import new_feedback
from agents.engine.forgetting import Window, window
from agents.engine.protocols import Model
from agents.models.per_arm import per_arm
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.links import LINKS, response
from drift_gym.core.problem import Problem, set_size

_GLM_RIDGE = 1e-2  # times L²: enough to give separable data an estimate
_LEAST_NOISE = 1e-3  # as a share of an expected reward's prior standard deviation
_LEAST_BUDGET = 1e-300  # in place of 0, which a formula cannot divide by
_LEAST_SLOPE = 1e-12
_DIGITS = 9  # so that a float's error cannot push an exact integer to the next one

ModelBuilder = Callable[[Problem, int, float], Model]  # from the problem, w and λ


class Settings(NamedTuple):
    problem: Problem
    family: str  # whose formulas apply; see `family_of`
    lam: float  # λ, the ridge penalty
    delta: float  # δ, the chance that a confidence bound fails
    exploration: float  # a factor on the bonus

    @property
    def has_features(self) -> bool:
        return self.family in ("linear", "glm")

    @property
    def arms(self) -> int:
        """With contexts, each arm has a model of its own. Otherwise this is 0."""
        return (self.problem.n_actions or 1) if self.problem.family == "contextual" else 0

    @property
    def modelled(self) -> Problem:
        """The problem that one model learns."""
        return one_arm(self.problem) if self.arms else self.problem

    @property
    def feature_limit(self) -> float:
        return FEATURE_RANGE * math.sqrt(self.lam)

    @property
    def noise(self) -> float:
        """The standard deviation of an observation, in a Bayesian reading of the model."""
        p = self.modelled
        scale = 1.0 if self.family == "glm" and p.link != "identity" else p.noise
        prior = p.theta_norm / math.sqrt(p.dim)
        # With a noise of 0, draws of θ would have no spread.
        return max(scale, _LEAST_NOISE * p.action_norm * prior) if self.has_features else scale

    def new_model(self, build: ModelBuilder, memory: int) -> Any:
        """`memory` is the most observations that it will hold at once."""
        model = build(self.modelled, memory, self.lam)
        return per_arm(model, self.arms) if self.arms else model

    def new_window(self, size: int) -> Window:
        dim = self.modelled.dim
        features, items = (dim, self.arms) if self.has_features else (0, dim)
        return window(size, new_feedback(set_size(self.problem), features), items)


def checked_settings(problem: Problem, options: dict[str, Any], bayesian: bool = False) -> Settings:
    """With `bayesian`, the default λ is that of a N(0, S²/d) prior on each coordinate of θ."""
    family, ridge, delta = family_of(problem, options), options.get("ridge"), options.get("delta")
    exploration = checks.number("exploration", options.get("exploration", 1.0))
    settings = Settings(problem, family, 1.0, 1 / problem.horizon, exploration)
    p = settings.modelled
    if settings.has_features:
        checks.fits_memory(f"dim={p.dim}", p.dim, p.dim, 5)
    elif ridge is not None:
        raise ValueError("ridge applies to linear and GLM models only")
    if delta is not None:
        if not settings.has_features:
            raise ValueError("delta applies to linear and GLM models only")
        if bayesian:
            raise ValueError('delta has no effect with tuning="practical"')
        settings = settings._replace(delta=checks.positive("delta", delta, 1))

    least = (p.action_norm / FEATURE_RANGE) ** 2
    if ridge is not None:
        lam = checks.number("ridge", ridge, least)
    elif bayesian:
        lam = settings.noise**2 * p.dim / p.theta_norm**2
    else:
        lam = _GLM_RIDGE * p.action_norm**2 if family == "glm" else max(least, 1.0)
    return settings._replace(lam=lam)


class ModelAgent(CompiledAgent):
    """The base of agents whose policy has a `model`, with an estimate of θ."""

    @property
    def estimate(self) -> Array:
        """The current estimate of θ; for contexts a row for each arm, without its intercept."""
        with self._lock:
            return self._model.theta[..., : self.problem.dim].copy()

    def _install_with_model(self, policy: Any, settings: Settings) -> None:
        self._model: Model = policy.model
        self._limit = settings.feature_limit
        self._install(policy, as_vectors=settings.has_features)


def family_of(problem: Problem, options: dict[str, Any]) -> str:
    """The family whose formulas apply: the problem's own, unless the option `model` is "linear"."""
    model = options.get("model")
    if problem.family == "contextual":
        return checks.choice("model", model or "linear", ["linear"])
    if model is None:
        return problem.family
    linear = [] if problem.family == "combinatorial" else ["linear"]
    return checks.choice("model", model, dict.fromkeys([problem.family, *linear]))


def coefficients(problem: Problem) -> int:
    """The paper's d. Contexts, which it does not cover, have that many for each arm."""
    return problem.dim * (problem.n_actions or 1) if problem.family == "contextual" else problem.dim


def one_arm(problem: Problem) -> Problem:
    """The linear problem that each arm of a contextual one is, with its intercept."""
    norm = math.hypot(problem.action_norm, 1.0)
    return dataclasses.replace(problem, family="linear", dim=problem.dim + 1, action_norm=norm)


def largest_mean(problem: Problem) -> float:
    """The largest size of an expected reward, which the paper takes to be 1."""
    return max(map(abs, problem.mean_range))


def slopes(problem: Problem) -> tuple[float, float]:
    """k_μ and c_μ: the link's steepest slope, and its flattest. Both are 1 if there is no link."""
    link, reach = LINKS.index(problem.link or "identity"), problem.action_norm * problem.theta_norm
    return response(link, 0.0)[1], max(response(link, reach)[1], _LEAST_SLOPE)


def checked_budget(budget: float | None, **replaced: object) -> float:
    """B_T, or 1 if it is unknown. Users give either it, or the value derived from it."""
    for name, value in replaced.items():
        if value is not None and budget is not None:
            raise ValueError(f"give {name} or budget, not both")
    return 1.0 if budget is None else max(checks.number("budget", budget), _LEAST_BUDGET)


def whole_rounds(length: float, horizon: int, rounding: Callable[[float], int]) -> int:
    """A formula's length as a whole number from 1 to the horizon."""
    return max(rounding(round(min(length, horizon), _DIGITS)), 1)
