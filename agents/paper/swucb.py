"""Sliding-window UCB: Algorithm 1 of the paper, and its forms for other families (Section 8).

The policy comes first, then the formulas for β and w, and last the class that users make. Like
every agent's, its `act` calls the policy's `score` and plays the highest, and its `update` calls
`learn`. The rest of the algorithm is in two other files:

- `models/ridge.py` has V⁻¹, θ̂ and ‖x‖ in V⁻¹. Other families use `averages.py` or `glm.py`.
- `engine/forgetting.py` has the `Window`, which takes a round out of the model after w rounds.

Symbols: T rounds; d features, arms or items; m items in a set; R-sub-Gaussian noise; actions of
length at most L; θ of length at most S; a window of w rounds; the variation budget B.
The bounds for linear problems and GLMs hold only for orthogonal actions (Assumption 1).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from agents.engine import Candidates, Feedback, State, within
from agents.engine.forgetting import Window
from agents.engine.protocols import Clearable
from agents.models.averages import averages
from agents.models.glm import glm, spanning_actions
from agents.models.ridge import ridge
from agents.paper.practical_swucb import practical_policy, practical_window
from agents.paper.settings import (
    ModelAgent,
    ModelBuilder,
    checked_budget,
    checked_settings,
    coefficients,
    largest_mean,
    slopes,
    whole_rounds,
)
from drift_gym.core import checks
from drift_gym.core.compiled.jit import struct
from drift_gym.core.problem import Problem, ProblemSource, set_size


@struct
class SWUCBPolicy(NamedTuple):
    """The body of Algorithm 1's loop. The loop itself (line 3) is the caller's."""

    model: Clearable  # V and θ̂. It starts from V = λI (line 2)
    window: Window  # the last w pairs of X_s and Y_s
    beta: float

    def score(self, candidates: Candidates) -> None:
        """Line 5, and equation (5). X_t is the action with the highest score."""
        self.model.predict(candidates)
        for k in range(len(candidates.scores)):
            mean = candidates.scores[k]  # ⟨x, θ̂⟩. For a GLM, μ of it: see `glm_beta`
            width = candidates.widths[k]  # ‖x‖ in V⁻¹; infinite for an action that must be tried
            candidates.scores[k] = mean + self.beta * width if width < math.inf else math.inf

    def learn(self, feedback: Feedback) -> None:
        """Line 6: `feedback` holds X_t, and the reward Y_t that was observed."""
        self.window.absorb(self.model, feedback)  # line 7: V gains round t, and loses round t − w
        self.model.refit()  # line 4, for the next round: θ̂ = V⁻¹·ΣX_s·Y_s

    def saved(self) -> State:
        return within("model", self.model.saved()) | within("forgetting", self.window.saved())


def linear_beta(p: Problem, w: int, lam: float, delta: float) -> float:
    """β of equation (3)."""
    d, R, L, S = p.dim, p.noise, p.action_norm, p.theta_norm
    return R * math.sqrt(d * math.log((1 + w * L**2 / lam) / delta)) + math.sqrt(lam) * S


def armed_beta(p: Problem, w: int, lam: float, delta: float) -> float:
    """β of Theorem 5. The width of an arm that has N rewards in the window is 1/√N."""
    d, R, T = p.dim, p.noise, p.horizon
    return R * math.sqrt(2 * math.log(2 * d * T**2))


def glm_beta(p: Problem, w: int, lam: float, delta: float) -> float:
    """β of Theorem 8, with the constants of Assumption 2.

    That theorem bounds μ(⟨x, θ̂⟩), so we add the bonus to this, though equation (25) omits the μ.
    Unlike equation (24), our θ̂ has a small penalty λ, so that it always exists.
    """
    d, R, L, T = p.dim, p.noise, p.action_norm, p.horizon
    (k_mu, c_mu), log = slopes(p), math.log(2 * d * T / delta)  # the paper has δ = 1/T
    _, lambda_0 = spanning_actions(p)  # or L², if no fixed actions span the space
    # Gaussian rewards have no bound, so we take one that they hardly ever pass.
    Y_max = 1.0 if p.rewards == "bernoulli" else largest_mean(p) + R * math.sqrt(2 * log)
    root = math.sqrt(2 * d * math.log(w) * log * (3 + 2 * math.log1p(2 * L**2 / lambda_0)))
    return 2 * k_mu * Y_max * root / c_mu


def item_beta(p: Problem, w: int, lam: float, delta: float) -> float:
    """β of Theorem 12. The width of an item that has N rewards in the window is 1/√(N + 1)."""
    d, R, T = p.dim, p.noise, p.horizon
    beta = 4 * R * math.sqrt(math.log(2 * d * T**2))
    # Not in the paper: an untried item scores β, so a smaller β might never try it.
    return max(beta, p.mean_range[1])


def linear_or_glm_window(p: Problem, B: float) -> int:
    """w = (dT/B)^(2/3), of Theorems 3 (linear) and 9 (GLM)."""
    d, T = coefficients(p), p.horizon
    return whole_rounds((d**2 * T**2) ** (1 / 3) / B ** (2 / 3), T, math.floor)


def arm_or_item_window(p: Problem, B: float) -> int:
    """w = (d/m)^(1/3)·(T/B)^(2/3), of Theorem 13. With m = 1 it is Theorem 6's, for arms."""
    d, m, T = p.dim, set_size(p), p.horizon
    return whole_rounds((d / m * T**2) ** (1 / 3) / B ** (2 / 3), T, math.floor)


def appendix_window(p: Problem, B: float, lam: float) -> int:
    """The linear window that the paper's experiments use, from its last appendix: ⌈w̄/B^(2/3)⌉."""
    d, R, L, S, T = coefficients(p), p.noise, p.action_norm, p.theta_norm, p.horizon
    beta = R * math.sqrt(d * math.log(T + T**2 * L**2 / lam)) + math.sqrt(lam) * S
    w_bar = (d * T**2 * beta**2 * math.log1p(T * L**2 / (d * lam**2)) / (2 * L**2)) ** (1 / 3)
    return whole_rounds(w_bar / B ** (2 / 3), T, math.ceil)


class Family(NamedTuple):
    """All that changes from one family of problems to another (Section 8.1)."""

    model: ModelBuilder
    beta: Callable[[Problem, int, float, float], float]
    window: Callable[[Problem, float], int]


BY_FAMILY = {
    "linear": Family(lambda p, w, lam: ridge(p.dim, lam), linear_beta, linear_or_glm_window),
    "armed": Family(lambda p, w, lam: averages(p), armed_beta, arm_or_item_window),
    "glm": Family(glm, glm_beta, linear_or_glm_window),
    "combinatorial": Family(lambda p, w, lam: averages(p), item_beta, arm_or_item_window),
}


class SWUCB(ModelAgent):
    """Sliding-window UCB, from "Hedging the Drift" (Cheung, Simchi-Levi and Zhu).

    Plays the action with the highest μ(⟨x, θ̂⟩) + β·‖x‖ in V⁻¹, where θ̂ and V use only the
    last w observations. The paper's GLM has a fixed action set; with changing sets, θ̂ is refitted
    only once every ⌈w/128⌉ rounds.

    Arguments:
        window: w. By default the paper's, for the budget.
        budget: B_T, where it is known.
        exploration: multiplies the paper's radius β, which over-explores on GLMs and items.
        model: "linear" treats arms as basis vectors, or ignores a GLM's link.
        tuning: the linear window comes from the paper's "appendix" or its "theorem".
            "practical" leaves the paper, for a bonus of 1.25 standard errors. It has no proof.
        ridge: λ. By default 1, or 0.01·L² for a GLM.
        delta: δ, the chance that the bound on a linear model or GLM fails. By default 1/T.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = SWUCB(Problem("armed", 2), window=200, seed=0)
        >>> agent.warm_up([(None, 0, 0.9), (None, 1, 0.1)] * 500)  # arm 0 was better
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 120)  # and now arm 1 is
        >>> agent.act(None)
        1
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        window: int | None = None,
        budget: float | None = None,
        exploration: float = 1.0,
        model: str | None = None,
        tuning: str = "appendix",
        ridge: float | None = None,
        delta: float | None = None,
        seed: int | None = None,
    ) -> None:
        shared = {"exploration": exploration, "model": model, "ridge": ridge, "delta": delta}
        super().__init__(env, seed, window=window, budget=budget, tuning=tuning, **shared)
        checks.choice("tuning", tuning, ("appendix", "theorem", "practical"))
        settings = checked_settings(self.problem, shared, bayesian=tuning == "practical")

        # Line 1: the inputs. The problem holds d, R, L and S, and the settings λ and δ.
        family, lam = BY_FAMILY[settings.family], settings.lam
        B = checked_budget(budget, window=window)
        if window is not None:
            w = checks.integer("window", window)
        elif tuning == "practical":
            w = practical_window(self.problem, B)
        elif tuning == "appendix" and settings.family == "linear":
            w = appendix_window(self.problem, B, lam)
        else:
            w = family.window(self.problem, B)
        self.window = w

        # Line 2: an empty window, and a model that has seen nothing.
        parts = settings.new_model(family.model, w), settings.new_window(w)
        if tuning == "practical":
            self._install_with_model(practical_policy(*parts, settings), settings)
        else:
            beta = family.beta(settings.modelled, w, lam, settings.delta)
            self._install_with_model(SWUCBPolicy(*parts, settings.exploration * beta), settings)
