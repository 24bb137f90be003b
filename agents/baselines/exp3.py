"""EXP3 for drifting arms (Besbes, Gur and Zeevi)."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from agents.base.agent import LogEntry
from agents.base.compiled import CompiledAgent
from agents.engine import Candidates, Feedback, Saved, State, count
from agents.engine.forgetting import tick
from agents.engine.lag import Lag, new_lag
from agents.paper.settings import checked_budget, whole_rounds
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.problem import ProblemSource

_NEVER = 2**62  # as a period between restarts


@struct
class Exp3Policy(NamedTuple):
    """The weights always sum to 1, and no exponent is above 1, so nothing can overflow."""

    weights: Array
    chances: Array  # each arm's probability in the choices that still await rewards
    lag: Lag
    age: Array
    gamma: float
    alpha: float
    period: int
    low: float
    high: float

    def score(self, candidates: Candidates) -> None:
        count = len(self.weights)
        for k in range(count):
            candidates.scores[k] = (1 - self.gamma) * self.weights[k] + self.gamma / count
        candidates.normalise()
        self.lag.chose()
        for k in range(count):
            if candidates.allowed[k]:
                self.chances[k] = self.lag.chance(self.chances[k], candidates.scores[k])

    def learn(self, feedback: Feedback) -> None:
        self.lag.heard()
        arm, count = feedback.action, len(self.weights)
        gain = min(max((feedback.reward - self.low) / (self.high - self.low), 0.0), 1.0)
        self.weights[arm] *= math.exp(min(self.gamma * gain / (count * self.chances[arm]), 1.0))
        total = 0.0
        for k in range(count):
            self.weights[k] += math.e * self.alpha / count
            total += self.weights[k]
        for k in range(count):
            self.weights[k] /= total
        if tick(self.age, self.period):
            self.weights.fill(1 / count)

    def saved(self) -> State:
        return {
            "weights": Saved(self.weights, 0, 1),
            "chances": Saved(self.chances, 0, 1),
            "age": count(self.age),
            **self.lag.saved(),
        }


class ImportanceWeightedAgent(CompiledAgent):
    """Base of the importance-weighted agents. `_chances` is the policy's action probabilities."""

    _chances: Array

    def _learn_log(self, log: list[LogEntry]) -> None:
        """The log has no propensities, so the actions' frequencies in it are used instead."""
        counts = np.ones(len(self._chances))
        for _, action, *_ in log:
            with contextlib.suppress(TypeError, ValueError):  # reported below
                counts[checks.index(action, len(counts))] += 1
        self._chances[:] = counts / counts.sum()
        super()._learn_log(log)


class _Exp3Agent(ImportanceWeightedAgent):
    families = ("armed",)

    def _scaled(self, budget: float) -> float:
        """The budget once rewards are mapped onto [0, 1]."""
        low, high = self.problem.mean_range
        return budget / (high - low)

    def _stationary_gamma(self, rounds: int) -> float:
        K = self.problem.dim
        return math.sqrt(K * math.log(K) / ((math.e - 1) * rounds))

    def _start(self, gamma: float, alpha: float, period: int) -> None:
        even, age = np.full(self.problem.dim, 1 / self.problem.dim), np.zeros(1, int)
        settings = min(gamma, 1.0), alpha, period, *self.problem.mean_range
        policy = Exp3Policy(even, even.copy(), new_lag(), age, *settings)
        self._chances = policy.chances
        self._inputs.clips_to(*self.problem.mean_range)
        self._install(policy, samples=True)


class EXP3S(_Exp3Agent):
    """Modified EXP3.S: exponential weights that leak back towards uniform.

    Arguments:
        budget: B_T, where it is known.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = EXP3S(Problem("armed", 2), budget=1, seed=0)
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 100)  # (obs, arm, reward)
        >>> agent.propensities().argmax().item()
        1
    """

    def __init__(
        self, env: ProblemSource, *, budget: float | None = None, seed: int | None = None
    ) -> None:
        super().__init__(env, seed, budget=budget)
        K, T = self.problem.dim, self.problem.horizon
        variation = self._scaled(checked_budget(budget))
        gamma = (4 * variation * K * math.log(K * T) / ((math.e - 1) ** 2 * T)) ** (1 / 3)
        # With a budget of 0 the formula would never learn.
        gamma = max(gamma, self._stationary_gamma(T))
        self._check_exploring(gamma, "a smaller `budget`")
        self._start(gamma, 1 / T, _NEVER)


class Rexp3(_Exp3Agent):
    """EXP3, restarted at fixed intervals.

    Arguments:
        period: Δ, the observations between restarts. By default tuned for the budget.
        budget: B_T, where it is known.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = Rexp3(Problem("armed", 2), period=1000, seed=0)
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 100)  # (obs, arm, reward)
        >>> agent.propensities().argmax().item()
        1
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        period: int | None = None,
        budget: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, period=period, budget=budget)
        B = self._scaled(checked_budget(budget, period=period))
        K, T = self.problem.dim, self.problem.horizon
        tuned = whole_rounds((K * math.log(K) * T**2) ** (1 / 3) / B ** (2 / 3), T, math.ceil)
        self.period = tuned if period is None else checks.integer("period", period)
        gamma = self._stationary_gamma(self.period)
        if period is None:  # BOB tries short periods on purpose
            self._check_exploring(gamma, "a longer `period`")
        self._start(gamma, 0.0, self.period)
