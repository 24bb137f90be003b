"""The Moving Window pricing policy (Keskin and Zeevi)."""

import math
from typing import NamedTuple

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.engine import Candidates, Feedback, Saved, State, count
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.problem import ProblemSource


@struct
class PriceTests(NamedTuple):
    prices: Array
    tested: Array  # the two test actions
    demands: Array  # (2, n): the demand at each test price in its last n tests
    heard: Array  # how many rewards each test price has received
    awaited: Array
    clock: Array  # counts offers, not rewards, so that cycles go on while rewards are late

    def score(self, candidates: Candidates) -> None:
        phase = self.clock[0] % self.demands.shape[1]
        self.clock[0] += 1
        p0, p1 = self.prices[self.tested[0]], self.prices[self.tested[1]]
        target = (p0 + p1) / 2
        if phase < 2:
            target = p1 if phase else p0
            self.awaited[phase] += 1
        elif self.heard[0] and self.heard[1]:
            # With two prices, least squares is the line through their mean demands.
            d0, d1 = self.mean_demand(0), self.mean_demand(1)
            slope = (d1 - d0) / (p1 - p0)
            target = (slope * p0 - d0) / (2 * slope) if slope < 0 else self.prices[-1]
        target = min(max(target, self.prices[0]), self.prices[-1])
        for k in range(len(self.prices)):
            candidates.scores[k] = -abs(self.prices[k] - target)

    def mean_demand(self, test: int) -> float:
        return self.demands[test].sum() / min(self.heard[test], self.demands.shape[1])

    def learn(self, feedback: Feedback) -> None:
        for test in range(2):
            action, warming = self.tested[test], self.clock[0] == 0
            if feedback.action == action and (warming or self.awaited[test]):
                slot = self.heard[test] % self.demands.shape[1]
                self.demands[test, slot] = feedback.reward / self.prices[action]
                self.heard[test] += 1
                self.awaited[test] = max(self.awaited[test] - 1, 0)

    def saved(self) -> State:
        return {
            "demands": Saved(self.demands),
            "heard": count(self.heard),
            "awaited": count(self.awaited),
            "clock": count(self.clock),
        }


class MovingWindow(CompiledAgent):
    """Tests two prices in every cycle, fits a demand line to recent tests, and charges its peak.

    It ignores customers' features, and needs a pricing problem.

    Arguments:
        kappa: a cycle has n = ⌈κ·T^(1/3)⌉ rounds, and the fit uses the last n cycles.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("drift_gym:DriftingPricing-v0")
        >>> choice = MovingWindow(env).act(env.reset(seed=0)[0])
        >>> 1 <= env.unwrapped.problem.prices[choice] <= 10
        True
    """

    families = ("linear",)

    def __init__(self, env: ProblemSource, *, kappa: float = 1.0, seed: int | None = None) -> None:
        super().__init__(env, seed, kappa=kappa)
        prices = np.array(self.problem.prices or ())
        charged = np.flatnonzero(prices > 0)
        if len(charged) < 2 or (np.diff(prices) <= 0).any():
            raise ValueError("MovingWindow needs a pricing problem with two or more rising prices")
        cycle = checks.positive("kappa", kappa, 100) * self.problem.horizon ** (1 / 3)
        tested = charged[[(len(charged) - 1) // 4, -1 - (len(charged) - 1) // 4]]
        demands = np.zeros((2, max(math.ceil(round(cycle, 9)), 3)))
        counters = np.zeros(2, int), np.zeros(2, int), np.zeros(1, int)
        self._install(PriceTests(prices, tested, demands, *counters), fixed_actions=True)

    def _check_actions(self, features: Array) -> None:
        if len(features) != self.problem.n_actions:
            raise ValueError("MovingWindow needs one row of obs for each price; use a mask")
