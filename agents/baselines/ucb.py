"""UCB agents without a sliding window: stationary, restarted and discounted."""

import math

from agents.baselines.template import TemplateAgent
from agents.engine import Candidates
from agents.engine.forgetting import restart
from agents.engine.propensities import by_counting
from agents.paper.settings import checked_budget, coefficients, whole_rounds
from drift_gym.core.checks import Array
from drift_gym.core.problem import ProblemSource


class UCB(TemplateAgent):
    """Stationary UCB, which never forgets; OFUL (Abbasi-Yadkori et al.) for linear models.

    Arguments:
        exploration, model, ridge, delta: as for SW-UCB.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = UCB(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 100)  # (obs, arm, reward)
        >>> agent.act(None)
        1
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        exploration: float = 1.0,
        model: str | None = None,
        ridge: float | None = None,
        delta: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, exploration=exploration, model=model, ridge=ridge, delta=delta)
        memory = self.problem.horizon
        self._assemble(self._never_forgetting(), self._optimism(memory), memory)


class RestartUCB(TemplateAgent):
    """UCB that starts afresh at fixed intervals (Zhao et al.).

    Arguments:
        period: H, the observations between restarts. By default d^(1/4)·√(T/B) for linear
            models, and SW-UCB's window for the others.
        budget: B_T, where it is known.
        exploration, model, ridge, delta: as for SW-UCB.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = RestartUCB(Problem("armed", 2), period=500, seed=0)
        >>> agent.warm_up([(None, 0, 0.9), (None, 1, 0.1)] * 500)  # arm 0 was better
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 120)  # and now arm 1 is
        >>> agent.act(None)
        1
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        period: int | None = None,
        budget: float | None = None,
        exploration: float = 1.0,
        model: str | None = None,
        ridge: float | None = None,
        delta: float | None = None,
        seed: int | None = None,
    ) -> None:
        shared = {"exploration": exploration, "model": model, "ridge": ridge, "delta": delta}
        super().__init__(env, seed, period=period, budget=budget, **shared)
        self.period = self._length("period", period, budget)
        if self._settings.family == "linear" and period is None:
            d, T, B = coefficients(self.problem), self.problem.horizon, checked_budget(budget)
            self.period = whole_rounds(d**0.25 * T**0.5 / B**0.5, T, math.ceil)
        self._assemble(restart(self.period), self._optimism(self.period), self.period)


class DiscountedUCB(TemplateAgent):
    """Discounted UCB; D-LinUCB (Russac, Vernade and Cappé) for linear models.

    Arguments:
        discount: γ. By default 1 − 1/w, with SW-UCB's theorem window w.
        budget: B_T, where it is known.
        exploration, model, ridge, delta: as for SW-UCB.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = DiscountedUCB(Problem("armed", 2), discount=0.99, seed=0)
        >>> agent.warm_up([(None, 0, 0.9), (None, 1, 0.1)] * 500)  # arm 0 was better
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 120)  # and now arm 1 is
        >>> agent.act(None)
        1
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        discount: float | None = None,
        budget: float | None = None,
        exploration: float = 1.0,
        model: str | None = None,
        ridge: float | None = None,
        delta: float | None = None,
        seed: int | None = None,
    ) -> None:
        shared = {"exploration": exploration, "model": model, "ridge": ridge, "delta": delta}
        super().__init__(env, seed, discount=discount, budget=budget, **shared)
        self.discount = self._discount(discount, budget)
        self._assemble_discounted(self.discount, self._optimism(self._memory(self.discount)))


class DRandLinUCB(TemplateAgent):
    """D-RandLinUCB (Kim and Tewari): D-LinUCB, with its bonus scaled by a half-normal draw.

    Arguments:
        discount, budget, ridge, delta: as for `DiscountedUCB`.
        exploration: the draw's standard deviation.

    Examples:
        >>> from drift_gym import Problem
        >>> DRandLinUCB(Problem("linear", 2), seed=0).propensities([[1.0, 0.0], [0.0, 0.5]])
        array([1., 0.])
    """

    families = ("linear",)

    def __init__(
        self,
        env: ProblemSource,
        *,
        discount: float | None = None,
        budget: float | None = None,
        exploration: float = 0.4,
        ridge: float | None = None,
        delta: float | None = None,
        seed: int | None = None,
    ) -> None:
        shared = {"exploration": exploration, "ridge": ridge, "delta": delta}
        super().__init__(env, seed, discount=discount, budget=budget, **shared)
        self.discount = self._discount(discount, budget)
        self._assemble_discounted(self.discount, self._optimism(1, randomised=True))

    def _propensities_of(self, chosen: int, candidates: Candidates) -> Array:
        return by_counting(self._adapter.player.policy, candidates)
