"""EXP3 for drifting arms (Besbes, Gur and Zeevi)."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from agents._compiled import CompiledAgent
from agents._inputs import clipped_rewards
from agents._parts.learner import tick
from agents._parts.players import Board
from agents._parts.saved import Saved, State, count
from agents._template import exclusive, tuned_length
from drift_gym import _checks as checks
from drift_gym._jit import Array, kernel, struct


@kernel
def offer(board: Board) -> None:
    """Rescale probabilities so that they sum to 1 over the allowed actions."""
    total = 0.0
    for k in range(len(board.scores)):
        board.scores[k] = max(board.scores[k], 1e-300) if board.allowed[k] else 0.0
        total += board.scores[k]
    for k in range(len(board.scores)):
        board.scores[k] /= total


@struct
class Exp3(NamedTuple):
    """The weights always sum to 1, and no exponent is above 1, so nothing can overflow."""

    weights: Array
    chances: Array  # of each arm, when it was last on offer
    age: Array
    gamma: float
    alpha: float
    period: int
    low: float
    high: float

    def score(self, board: Board) -> None:
        count = len(self.weights)
        for k in range(count):
            board.scores[k] = (1 - self.gamma) * self.weights[k] + self.gamma / count
        offer(board)
        for k in range(count):
            if board.allowed[k]:
                self.chances[k] = board.scores[k]

    def learn(self, row: Array) -> None:
        arm, count = int(row[0]), len(self.weights)
        gain = min(max((row[1] - self.low) / (self.high - self.low), 0.0), 1.0)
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
        }


class SamplingAgent(CompiledAgent):
    """Divides each reward by the chance of its action, which `policy.chances` holds."""

    def _foresee(self, log: list[tuple[Any, ...]]) -> None:
        """A log does not say what its chances were, so its own frequencies stand in."""
        chances = self._player.policy.chances
        counts = np.ones(len(chances))
        for entry in log:
            with contextlib.suppress(TypeError, ValueError):  # reported when studied
                counts[checks.index(entry[1], len(counts))] += 1
        chances[:] = counts / counts.sum()


class _Exp3Agent(SamplingAgent):
    families = ("armed",)

    def _scaled(self, budget: float | None) -> float:
        """The budget once rewards are mapped onto [0, 1]; an unknown one counts as 1."""
        low, high = self.problem.mean_range
        return (1.0 if budget is None else checks.number("budget", budget)) / (high - low)

    def _stationary_gamma(self, rounds: int) -> float:
        K = self.problem.dim
        return math.sqrt(K * math.log(K) / ((math.e - 1) * rounds))

    def _start(self, gamma: float, alpha: float, period: int) -> None:
        even, age = np.full(self.problem.dim, 1 / self.problem.dim), np.zeros(1, int)
        policy = Exp3(
            even, even.copy(), age, min(gamma, 1.0), alpha, period, *self.problem.mean_range
        )
        self._rewards = clipped_rewards(self.problem, *self.problem.mean_range)
        self._install(policy, samples=True)


class EXP3S(_Exp3Agent):
    """Modified EXP3.S: exponential weights that leak back towards uniform.

    Arguments:
        budget: B_T, where it is known.
    """

    def __init__(self, env: Any, *, budget: float | None = None, seed: int | None = None) -> None:
        super().__init__(env, seed, budget=budget)
        K, T = self.problem.dim, self.problem.horizon
        gamma = (4 * self._scaled(budget) * K * math.log(K * T) / ((math.e - 1) ** 2 * T)) ** (
            1 / 3
        )
        # With a budget of 0 the formula would never learn.
        self._start(max(gamma, self._stationary_gamma(T)), 1 / T, 2**62)


class Rexp3(_Exp3Agent):
    """EXP3, restarted at fixed intervals.

    Arguments:
        period: Δ, the observations between restarts. By default tuned for the budget.
        budget: B_T, where it is known.
    """

    def __init__(
        self,
        env: Any,
        *,
        period: int | None = None,
        budget: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, period=period, budget=budget)
        exclusive(period=period, budget=budget)
        K, T = self.problem.dim, self.problem.horizon
        tuned = tuned_length(
            (K * math.log(K) * T**2) ** (1 / 3), self._scaled(budget), T, math.ceil
        )
        self.period = tuned if period is None else checks.integer("period", period)
        self._start(self._stationary_gamma(self.period), 0.0, self.period)
