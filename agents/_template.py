"""The paper's choices for each family: model, window and confidence radius."""

import math
from typing import Any

from agents._compiled import FEATURE_RANGE, CompiledAgent, row_width
from agents._parts import learner
from agents._parts.averages import averages
from agents._parts.glm import glm, spanning_actions
from agents._parts.ridge import discounted_ridge, ridge
from drift_gym import _checks as checks
from drift_gym._jit import Array
from drift_gym._links import LINKS, response
from drift_gym._problem import Problem, set_size


def model_kind(problem: Problem, model: str | None) -> str:
    """The family whose formulas apply: the problem's own, unless `model` is "linear"."""
    if model is None:
        return problem.family
    linear = [] if problem.family == "combinatorial" else ["linear"]
    return checks.choice("model", model, dict.fromkeys([problem.family, *linear]))


def largest_mean(problem: Problem) -> float:
    """ν, which the paper normalises to 1."""
    return max(map(abs, problem.mean_range))


def exclusive(**arguments: Any) -> None:
    """Refuse a setting together with the budget that would replace it."""
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"give {' or '.join(given)}, not both")


def tuned_length(
    scale: float, budget: float | None, horizon: int, rounding: Any, power: float = 2 / 3
) -> int:
    """scale / B^power, within [1, T]. An unknown budget counts as 1."""
    budget = 1.0 if budget is None else checks.number("budget", budget)
    ideal = min(scale / budget**power, horizon) if budget else horizon
    return max(rounding(round(ideal, 9)), 1)


class TemplateAgent(CompiledAgent):
    """An agent made of a model, a way to forget and a way to explore."""

    def __init__(self, env: Any, seed: int | None, **options: Any) -> None:
        super().__init__(env, seed, **options)
        problem, penalty, delta = self.problem, options.get("ridge"), options.get("delta")
        self._kind = model_kind(problem, options.get("model"))
        self._as_basis = problem.family == "armed" and self._kind == "linear"
        self._exploration = checks.number("exploration", options.get("exploration", 1.0))
        if self._kind in ("linear", "glm"):
            checks.fits_memory(f"dim={problem.dim}", problem.dim, problem.dim, 5)
        elif penalty is not None:
            raise ValueError("ridge applies to linear and GLM models only")
        if delta is not None and self._kind != "linear":
            raise ValueError("delta applies to linear models only")
        least = (problem.action_norm / FEATURE_RANGE) ** 2
        usual = 1e-2 * problem.action_norm**2 if self._kind == "glm" else max(least, 1.0)
        self._penalty = usual if penalty is None else checks.number("ridge", penalty, least)
        self._delta = 1 / problem.horizon if delta is None else checks.positive("delta", delta, 1)

    @property
    def estimate(self) -> Array:
        """The current estimate of θ."""
        return self._player.policy.model.theta.copy()

    def _assemble(self, forgetting: Any, exploring: Any, memory: int) -> None:
        """`memory` is the most observations that the forgetting ever keeps."""
        problem, kind = self.problem, self._kind
        model: Any
        if kind == "glm":
            model = glm(problem, memory, self._penalty)
        elif kind == "linear":
            build = discounted_ridge if isinstance(forgetting, learner.Discount) else ridge
            model = build(problem.dim, self._penalty)
        else:
            model = averages(problem.dim, kind == "combinatorial", problem.rewards == "bernoulli")
        self._install(
            learner.Learner(model, forgetting, exploring), self._as_basis, penalty=self._penalty
        )

    def _window(self, size: int) -> learner.Window:
        n_items = 0 if self._kind in ("linear", "glm") else self.problem.dim
        return learner.window(size, row_width(self.problem, self._as_basis), n_items)

    def _length(self, name: str, given: Any, budget: float | None, appendix: bool = False) -> int:
        """A window or period: the user's, or else the paper's for the budget."""
        exclusive(**{name: given, "budget": budget})
        if given is not None:
            return checks.integer(name, given)
        p = self.problem
        d, T, L, lam = p.dim, p.horizon, p.action_norm, self._penalty
        if appendix and self._kind == "linear":
            beta = p.noise * math.sqrt(d * math.log(T + T**2 * L**2 / lam))
            beta += math.sqrt(lam) * p.theta_norm
            scale = d * T**2 * beta**2 * math.log1p(T * L**2 / (d * lam**2)) / (2 * L**2)
            return tuned_length(scale ** (1 / 3), budget, T, math.ceil)
        weight = d**2 if self._kind in ("linear", "glm") else d / set_size(p)
        return tuned_length((weight * T**2) ** (1 / 3), budget, T, math.floor)

    def _discount(self, given: Any, budget: float | None) -> float:
        """The user's factor, or else the one whose memory is the theorem's window."""
        exclusive(discount=given, budget=budget)
        if given is not None:
            return checks.positive("discount", given, 1.0)
        return 1 - 1 / max(self._length("window", None, budget), 2)

    def _paper_optimism(self, window: int) -> learner.Optimism:
        p, lam = self.problem, self._penalty
        d, R, L, S = p.dim, p.noise, p.action_norm, p.theta_norm
        log = math.log(2 * d * p.horizon**2)
        if self._kind == "linear":
            beta = R * math.sqrt(d * math.log((1 + window * L**2 / lam) / self._delta))
            beta += math.sqrt(lam) * S
        elif self._kind == "glm":
            link = LINKS.index(str(p.link))
            steepest, flattest = response(link, 0.0)[1], max(response(link, L * S)[1], 1e-12)
            kappa = 3 + 2 * math.log1p(2 * L**2 / spanning_actions(p)[1])
            top = 1.0 if p.rewards == "bernoulli" else largest_mean(p) + R * math.sqrt(2 * log)
            beta = 2 * steepest * top * math.sqrt(2 * d * math.log(window) * log * kappa) / flattest
        else:
            beta = R * math.sqrt(2 * log) if self._kind == "armed" else 4 * R * math.sqrt(log)
        return learner.Optimism(self._exploration * beta)

    def _optimism(self, memory: int) -> Any:
        """OFUL's radius for linear models, and the paper's for the others."""
        if self._kind != "linear":
            return self._paper_optimism(memory)
        p, lam, scale = self.problem, self._penalty, self._exploration
        base, growth = math.sqrt(lam) * p.theta_norm, p.action_norm**2 / (lam * p.dim)
        confidence = 2 * math.log(1 / self._delta)
        return learner.GrowingOptimism(scale * base, scale * p.noise, confidence, growth)
