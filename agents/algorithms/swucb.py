"""Sliding-window UCB."""

from agents.algorithms.template import TemplateAgent
from agents.algorithms.tunings import appendix_window
from drift_gym.core import checks
from drift_gym.core.problem import ProblemSource


class SWUCB(TemplateAgent):
    """Sliding-window UCB, from "Hedging the Drift" (Cheung, Simchi-Levi and Zhu).

    Plays the action with the highest μ(⟨x, θ̂⟩) + β·‖x‖ in V⁻¹, where θ̂ and V use only the
    last w observations. The paper's GLM has a fixed action set; with changing sets, θ̂ is refitted
    only once every ⌈w/128⌉ rounds.

    Arguments:
        window: w. By default the paper's, for the budget.
        budget: B_T, where it is known.
        exploration: multiplies the paper's radius β, which is far too wide for GLMs and items.
        model: "linear" treats arms as basis vectors, or ignores a GLM's link.
        tuning: the linear window comes from the paper's "appendix" or its "theorem".
        ridge: λ (1; for a GLM, 0.01·L²).
        delta: δ in the linear radius (1/T).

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
        appendix = checks.choice("tuning", tuning, ("appendix", "theorem")) == "appendix"
        self.window = self._length("window", window, budget)
        if appendix and self._kind == "linear" and window is None:
            self.window = appendix_window(self.problem, self._penalty, budget)
        self._assemble(self._window(self.window), self._paper_optimism(self.window), self.window)
