"""The base of the UCB and Thompson agents, which differ only in their three parts."""

import math
from typing import Any

from agents.algorithms import tunings
from agents.base.compiled import FEATURE_RANGE, CompiledAgent
from agents.engine.exploration import GrowingOptimism, Optimism
from agents.engine.feedback import new_feedback
from agents.engine.forgetting import Discount, Keep, Window, window
from agents.engine.learner import Learner
from agents.engine.protocols import Clearable, Exploration, Forgetting, Model
from agents.models.averages import averages
from agents.models.glm import glm
from agents.models.per_arm import per_arm
from agents.models.ridge import discounted_ridge, ridge
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.problem import ProblemSource, set_size

_GLM_RIDGE = 1e-2  # times L²: enough to give separable data an estimate
_LEAST_NOISE = 1e-3  # as a share of the prior's deviation of a mean
_MEMORIES_KEPT = 7  # by a discounted GLM; an older observation weighs under a thousandth


class TemplateAgent(CompiledAgent):
    """An agent made of a model, a way to forget and a way to explore."""

    def __init__(self, env: ProblemSource, seed: int | None, **options: Any) -> None:
        super().__init__(env, seed, **options)
        self._arms = self.problem.n_actions if self.problem.family == "contextual" else None
        problem = self._modelled = tunings.one_arm(self.problem) if self._arms else self.problem
        penalty, delta = options.get("ridge"), options.get("delta")
        self._kind = tunings.model_kind(self.problem, options.get("model"))
        self._has_features = self._kind in ("linear", "glm")
        self._exploration = checks.number("exploration", options.get("exploration", 1.0))
        if self._has_features:
            checks.fits_memory(f"dim={problem.dim}", problem.dim, problem.dim, 5)
        elif penalty is not None:
            raise ValueError("ridge applies to linear and GLM models only")
        if delta is not None and self._kind != "linear":
            raise ValueError("delta applies to linear models only")
        least = (problem.action_norm / FEATURE_RANGE) ** 2
        usual = _GLM_RIDGE * problem.action_norm**2 if self._kind == "glm" else max(least, 1.0)
        self._penalty = usual if penalty is None else checks.number("ridge", penalty, least)
        self._delta = 1 / problem.horizon if delta is None else checks.positive("delta", delta, 1)

    @property
    def estimate(self) -> Array:
        """The current estimate of θ; for contexts a row for each arm, without its intercept."""
        with self._lock:
            return self._model.theta[..., : self.problem.dim].copy()

    def _assemble(self, forgetting: Forgetting[Any], exploration: Exploration, memory: int) -> None:
        """`memory` is the most observations that the forgetting ever keeps."""
        self._model: Model
        if self._kind == "glm":
            self._model = glm(self.problem, memory, self._penalty)
        elif self._kind == "linear":
            build = discounted_ridge if isinstance(forgetting, Discount) else ridge
            self._model = build(self._modelled.dim, self._penalty)
        else:
            self._model = averages(self.problem)
        if self._arms:
            self._model = per_arm(self._model, self._arms)
        self._limit = FEATURE_RANGE * math.sqrt(self._penalty)
        self._install(Learner(self._model, forgetting, exploration), as_vectors=self._has_features)

    def _assemble_discounted(self, factor: float, exploration: Exploration) -> None:
        kept = min(_MEMORIES_KEPT * self._memory(factor), self.problem.horizon)
        self._assemble(Discount(factor), exploration, kept)

    def _adopt_prior(self) -> float:
        """Penalise as a N(0, S²/d) prior on each coordinate of θ does. Returns the noise."""
        p = self._modelled
        scale = 1.0 if self._kind == "glm" and p.link != "identity" else p.noise
        prior = p.theta_norm / math.sqrt(p.dim)
        if self._has_features:  # with a noise of 0, draws from the prior would have no spread
            scale = max(scale, _LEAST_NOISE * p.action_norm * prior)
        if self._options.get("ridge") is None:
            self._penalty = scale**2 * p.dim / p.theta_norm**2
        return scale

    def _never_forgetting(self) -> Forgetting[Clearable]:
        """A GLM is refitted to stored observations, so it gets room for one horizon of them."""
        return self._window(self.problem.horizon) if self._kind == "glm" else Keep()

    def _window(self, size: int) -> Window:
        dim = self._modelled.dim
        features, items = (dim, self._arms or 0) if self._has_features else (0, dim)
        return window(size, new_feedback(set_size(self.problem), features), items)

    def _length(self, name: str, given: int | None, budget: float | None) -> int:
        """A window or period: the user's, or else the theorem's for the budget."""
        tunings.exclusive(**{name: given, "budget": budget})
        if given is not None:
            return checks.integer(name, given)
        return tunings.theorem_window(self.problem, self._kind, budget)

    def _discount(self, given: float | None, budget: float | None) -> float:
        """The user's factor, or else the one whose memory is the theorem's window."""
        tunings.exclusive(discount=given, budget=budget)
        if given is not None:
            return checks.positive("discount", given, 1.0)
        return 1 - 1 / max(self._length("window", None, budget), 2)

    def _memory(self, discount: float) -> int:
        """The window that a discount amounts to."""
        return max(round(1 / max(1 - discount, 1 / self.problem.horizon)), 2)

    def _paper_optimism(self, window: int) -> Optimism:
        beta = tunings.radius(self._modelled, self._kind, window, self._penalty, self._delta)
        return Optimism(self._exploration * beta)

    def _optimism(self, memory: int, randomised: bool = False) -> Exploration:
        """OFUL's radius for linear models, and the paper's for the others."""
        if self._kind != "linear":
            return self._paper_optimism(memory)
        p, lam, scale = self._modelled, self._penalty, self._exploration
        base, growth = math.sqrt(lam) * p.theta_norm, p.action_norm**2 / (lam * p.dim)
        confidence = 2 * math.log(1 / self._delta)
        return GrowingOptimism(scale * base, scale * p.noise, confidence, growth, randomised)
