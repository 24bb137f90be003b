"""Thompson sampling, plain or forgetting."""

import numpy as np

from agents.baselines.template import TemplateAgent
from agents.engine import Candidates
from agents.engine.exploration import Sampling
from agents.engine.propensities import by_counting, of_independent_scores
from agents.models.averages import Averages
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, call
from drift_gym.core.problem import ProblemSource

_LEAST_EXPLORATION = 1e-4  # as good as greedy; far below it, a Beta's counts would lose their prior


class _Thompson(TemplateAgent):
    _bayesian = True

    def _sampling(self) -> Sampling:
        """A Beta posterior has a width of its own, so there the scale is only the user's factor."""
        s = self._settings
        is_beta = self.problem.rewards == "bernoulli" and not s.has_features
        factor = checks.number("exploration", s.exploration, _LEAST_EXPLORATION)
        self._scale = factor * (1.0 if is_beta else s.noise)
        return Sampling(self._scale)

    def _propensities_of(self, chosen: int, candidates: Candidates) -> Array:
        from scipy.special import betainc, ndtr

        model, allowed, scale = self._model, candidates.allowed, self._scale
        if self._settings.arms:
            call(type(model).predict, model, candidates)
            return of_independent_scores(
                candidates.scores, scale * candidates.widths, allowed, ndtr
            )
        if not isinstance(model, Averages):  # scores are correlated through θ, so use Monte Carlo
            return by_counting(self._adapter.player.policy, candidates)
        if model.binary:
            counts = model.counts / scale**2
            a = 1 + counts * model.theta.clip(0, 1)
            b = 2 + counts - a
            means, spreads = a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)
            return of_independent_scores(
                means,
                spreads,
                allowed,
                lambda z: betainc(
                    a[allowed], b[allowed], (means[allowed] + spreads[allowed] * z).clip(0, 1)
                ),
            )
        if (unplayed := allowed & (model.counts == 0)).any():
            return unplayed / unplayed.sum()
        return of_independent_scores(
            model.theta, scale / np.sqrt(np.where(allowed, model.counts, 1)), allowed, ndtr
        )


class Thompson(_Thompson):
    """Plain Thompson sampling, which never forgets.

    Arguments:
        exploration: multiplies the posterior's spread. A Beta's counts are divided by its square.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = Thompson(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 100)  # (obs, arm, reward)
        >>> agent.act(None)
        1
    """

    def __init__(
        self, env: ProblemSource, *, exploration: float = 1.0, seed: int | None = None
    ) -> None:
        super().__init__(env, seed, exploration=exploration)
        self._assemble(self._never_forgetting(), self._sampling(), self.problem.horizon)


class SWThompson(_Thompson):
    """Thompson sampling from the posterior of the last w observations.

    Arguments:
        window: w. By default SW-UCB's theorem window.
        budget: B_T, where it is known.
        exploration: as for `Thompson`.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = SWThompson(Problem("armed", 2), window=200, seed=0)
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
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, window=window, budget=budget, exploration=exploration)
        self.window = self._length("window", window, budget)
        self._assemble(self._settings.new_window(self.window), self._sampling(), self.window)


class DiscountedThompson(_Thompson):
    """Thompson sampling from the posterior of discounted observations.

    Arguments:
        discount: γ. By default 1 − 1/w, with SW-UCB's theorem window w.
        budget: B_T, where it is known.
        exploration: as for `Thompson`.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = DiscountedThompson(Problem("armed", 2), discount=0.99, seed=0)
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
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, discount=discount, budget=budget, exploration=exploration)
        self.discount = self._discount(discount, budget)
        self._assemble_discounted(self.discount, self._sampling())
