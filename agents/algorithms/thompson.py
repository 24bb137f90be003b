"""Thompson sampling, plain or forgetting."""

from agents.algorithms.template import TemplateAgent
from agents.engine.exploration import Sampling
from drift_gym.core.problem import ProblemSource

_LEAST_RIDGE = 1e-6  # times L², for problems with no noise


class _Thompson(TemplateAgent):
    def _sampling(self) -> Sampling:
        """The prior is N(0, S²/d) in each coordinate of a linear or GLM θ."""
        p = self._modelled
        scale = 1.0 if self._kind == "glm" and p.link != "identity" else p.noise
        self._penalty = max(scale**2 * p.dim / p.theta_norm**2, _LEAST_RIDGE * p.action_norm**2)
        return Sampling(scale)


class Thompson(_Thompson):
    """Plain Thompson sampling, which never forgets."""

    def __init__(self, env: ProblemSource, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._assemble(self._never_forgetting(), self._sampling(), self.problem.horizon)


class SWThompson(_Thompson):
    """Thompson sampling from the posterior of the last w observations.

    Arguments:
        window: w. By default SW-UCB's theorem window.
        budget: B_T, where it is known.
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        window: int | None = None,
        budget: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, window=window, budget=budget)
        self.window = self._length("window", window, budget)
        self._assemble(self._window(self.window), self._sampling(), self.window)


class DiscountedThompson(_Thompson):
    """Thompson sampling from the posterior of discounted observations.

    Arguments:
        discount: γ. By default 1 − 1/w, with SW-UCB's theorem window w.
        budget: B_T, where it is known.
    """

    families = ("linear", "armed", "combinatorial", "contextual")

    def __init__(
        self,
        env: ProblemSource,
        *,
        discount: float | None = None,
        budget: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, discount=discount, budget=budget)
        self.discount = self._discount(discount, budget)
        self._assemble_discounted(self.discount, self._sampling())
