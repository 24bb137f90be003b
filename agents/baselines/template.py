"""The base of the UCB and Thompson agents: a model, a way to forget and a way to explore."""

import math
from typing import Any

from agents.engine.exploration import GrowingOptimism, Optimism
from agents.engine.forgetting import Discount, Keep
from agents.engine.learner import Learner
from agents.engine.protocols import Clearable, Exploration, Forgetting
from agents.models.ridge import discounted_ridge
from agents.paper.settings import ModelAgent, ModelBuilder, checked_budget, checked_settings
from agents.paper.swucb import BY_FAMILY
from drift_gym.core import checks
from drift_gym.core.problem import ProblemSource

_MEMORIES_KEPT = 7  # a discounted GLM stores 7/(1 − γ) observations; older ones weigh under 0.001
# The families whose usual model cannot discount.
_DISCOUNTED: dict[str, ModelBuilder] = {"linear": lambda p, w, lam: discounted_ridge(p.dim, lam)}


class TemplateAgent(ModelAgent):
    """An agent that takes its model, default window and confidence radius from SW-UCB."""

    _bayesian = False  # see `checked_settings`

    def __init__(self, env: ProblemSource, seed: int | None, **options: Any) -> None:
        super().__init__(env, seed, **options)
        self._settings = checked_settings(self.problem, options, self._bayesian)
        self._family = BY_FAMILY[self._settings.family]

    def _assemble(self, forgetting: Forgetting[Any], exploration: Exploration, memory: int) -> None:
        """`memory` is the most observations that the forgetting ever keeps."""
        model = self._settings.new_model(self._family.model, memory)
        self._install_with_model(Learner(model, forgetting, exploration), self._settings)

    def _assemble_discounted(
        self, factor: float, exploration: Exploration, build: ModelBuilder | None = None
    ) -> None:
        kept = min(_MEMORIES_KEPT * self._memory(factor), self.problem.horizon)
        build = build or _DISCOUNTED.get(self._settings.family, self._family.model)
        model = self._settings.new_model(build, kept)
        self._install_with_model(Learner(model, Discount(factor), exploration), self._settings)

    def _never_forgetting(self) -> Forgetting[Clearable]:
        """A GLM is refitted to stored observations, so it gets room for one horizon of them."""
        is_glm = self._settings.family == "glm"
        return self._settings.new_window(self.problem.horizon) if is_glm else Keep()

    def _length(self, name: str, given: int | None, budget: float | None) -> int:
        """A window or period: the user's, or else that of SW-UCB's theorem for the budget."""
        B = checked_budget(budget, **{name: given})
        return (
            self._family.window(self.problem, B) if given is None else checks.integer(name, given)
        )

    def _discount(self, given: float | None, budget: float | None) -> float:
        """The user's discount γ, or else the one for which 1/(1 − γ) is SW-UCB's theorem window."""
        B = checked_budget(budget, discount=given)
        if given is not None:
            return checks.positive("discount", given, 1.0)
        return 1 - 1 / max(self._family.window(self.problem, B), 2)

    def _memory(self, discount: float) -> int:
        """The effective window of a discount, 1/(1 − γ)."""
        return max(round(1 / max(1 - discount, 1 / self.problem.horizon)), 2)

    def _optimism(self, memory: int, randomised: bool = False) -> Exploration:
        """OFUL's radius for linear models, and SW-UCB's for the others."""
        _, family, lam, delta, scale = self._settings
        p = self._settings.modelled
        if family != "linear":
            return Optimism(scale * self._family.beta(p, memory, lam, delta))
        base, growth = math.sqrt(lam) * p.theta_norm, p.action_norm**2 / (lam * p.dim)
        confidence = 2 * math.log(1 / delta)
        return GrowingOptimism(scale * base, scale * p.noise, confidence, growth, randomised)
