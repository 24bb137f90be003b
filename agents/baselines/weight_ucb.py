"""WeightUCB, from "Revisiting Weighted Strategy for Non-stationary Parametric Bandits"."""

import math

from agents.baselines.template import TemplateAgent
from agents.engine.exploration import GrowingOptimism
from agents.engine.protocols import Model
from agents.models.glm import glm
from agents.models.ridge import discounted_ridge
from agents.paper.settings import checked_budget, coefficients, slopes
from drift_gym.core.problem import FEATURE_FAMILIES, Problem, ProblemSource

_LEAST_DISCOUNT = 0.5  # where the budget is so large that the formula leaves no memory


class WeightUCB(TemplateAgent):
    """WeightUCB (Wang, Zhao and Zhou): discounted UCB with one matrix, V ← γV + xxᵀ + (1 − γ)λI.

    Arguments:
        discount: γ. By default 1 − √(k_μ·c_μ·B/dT), where both slopes are 1 for a linear model.
        budget: B_T, where it is known.
        ridge: λ. By default d/c_μ².
        exploration, delta: as for SW-UCB.

    Examples:
        >>> agent, actions = WeightUCB(Problem("linear", 2), discount=0.99), [[1, 0], [0, 1]]
        >>> agent.warm_up([(actions, 0, 0.9), (actions, 1, 0.1)] * 500)  # action 0 was better
        >>> agent.warm_up([(actions, 0, 0.1), (actions, 1, 0.9)] * 120)  # and now action 1 is
        >>> agent.act(actions)
        1
    """

    families = FEATURE_FAMILIES

    def __init__(
        self,
        env: ProblemSource,
        *,
        discount: float | None = None,
        budget: float | None = None,
        exploration: float = 1.0,
        ridge: float | None = None,
        delta: float | None = None,
        seed: int | None = None,
    ) -> None:
        shared = {"exploration": exploration, "ridge": ridge, "delta": delta}
        super().__init__(env, seed, discount=discount, budget=budget, **shared)
        p, is_glm = self._settings.modelled, self.problem.family == "glm"
        d, R, L, S, T = p.dim, p.noise, p.action_norm, p.theta_norm, p.horizon
        k_mu, c_mu = slopes(p)
        lam = self._settings.lam if ridge is not None else max(self._settings.lam, d / c_mu**2)
        self._settings = self._settings._replace(lam=lam)
        self.discount = self._discount(discount, budget)
        if discount is None:
            rate = math.sqrt(k_mu * c_mu * checked_budget(budget) / coefficients(self.problem) / T)
            self.discount = max(1 - max(rate, 1 / T), _LEAST_DISCOUNT)

        def model(p: Problem, room: int, lam: float) -> Model:
            if is_glm:  # θ̂ minimises the discounted loss, plus λ·c_μ·‖θ‖²/2
                return glm(p, room, penalty=lam * c_mu, ridge=lam)
            return discounted_ridge(d, lam, has_squares=False)

        # The bonus is ‖x‖ in V⁻¹ times scale·(√λ·c_μ·S + R·√(2·ln(1/δ) + d·ln(1 + nL²/λd))).
        scale = self._settings.exploration * (2 * k_mu / c_mu if is_glm else 1.0)
        optimism = GrowingOptimism(
            base=scale * math.sqrt(lam) * c_mu * S,
            noise=scale * R,
            confidence=2 * math.log(1 / self._settings.delta),
            growth=L**2 / (lam * d),
            discount=self.discount if is_glm else 1.0,  # n is Σγ^2s for a GLM, and otherwise Σγ^s
        )
        self._assemble_discounted(self.discount, optimism, model)
