"""Restarted EXP2, for a linear problem with a fixed action set."""

import functools
import math
from typing import NamedTuple

import numpy as np

from agents.baselines.exp3 import ImportanceWeightedAgent
from agents.engine import Candidates, Feedback, Saved, State, algebra, count
from agents.engine.forgetting import tick
from agents.engine.lag import Lag, new_lag
from agents.paper.settings import checked_budget, largest_mean, whole_rounds
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.problem import Problem, ProblemSource

_ROUNDING = 1e-6  # of float32 actions
_RIDGE = 1e-12  # a mask may leave actions that do not span
_DESIGN_SLACK = 1.01
_LONGEST_STEP = 2.0  # caps a log-weight's update; only delayed or logged rewards can reach it


@struct
class Exp2Policy(NamedTuple):
    actions: Array  # in coordinates of their own span
    design: Array
    log_weights: Array
    chances: Array
    age: Array
    gram: Array
    root: Array
    theta: Array
    lag: Lag
    eta: float
    gamma: float
    period: int
    reach: float

    def score(self, candidates: Candidates) -> None:
        total, out = 0.0, candidates.scores
        for k in range(len(out)):
            out[k] = math.exp(self.log_weights[k])
            total += out[k]
        for k in range(len(out)):
            out[k] = (1 - self.gamma) * out[k] / total + self.gamma * self.design[k]
        candidates.normalise()
        self.lag.chose()
        for k in range(len(out)):
            self.chances[k] = self.lag.chance(self.chances[k], out[k])

    def learn(self, feedback: Feedback) -> None:
        self.lag.heard()
        algebra.set_diagonal(self.gram, _RIDGE)
        for k in range(len(self.chances)):
            algebra.add_outer(self.gram, self.chances[k], self.actions[k])
        algebra.assign(self.theta, self.actions[feedback.action])
        algebra.cholesky(self.gram, self.root)
        algebra.solve_lower(self.root, self.theta)
        algebra.solve_upper(self.root, self.theta)
        rate, top = self.eta * min(max(feedback.reward / self.reach, -1.0), 1.0), -math.inf
        for k in range(len(self.chances)):
            self.log_weights[k] += min(
                max(rate * algebra.dot(self.actions[k], self.theta), -_LONGEST_STEP), _LONGEST_STEP
            )
            top = max(top, self.log_weights[k])
        for k in range(len(self.chances)):
            self.log_weights[k] -= top
        if tick(self.age, self.period):
            self.log_weights.fill(0.0)

    def saved(self) -> State:
        return {
            "log_weights": Saved(self.log_weights, high=0),
            "chances": Saved(self.chances, 0, 1),
            "age": count(self.age),
            **self.lag.saved(),
        }


@functools.lru_cache(maxsize=4)  # BOB builds a new agent for every block
def _span_and_design(problem: Problem) -> tuple[Array, Array]:
    """The actions within their span, and a design within 1% of G-optimal, by Frank-Wolfe."""
    assert problem.actions is not None
    rank = max(np.linalg.matrix_rank(problem.actions, rtol=_ROUNDING), 1)
    actions = np.linalg.svd(problem.actions, full_matrices=False)[0][:, :rank].copy()
    design = np.full(len(actions), 1 / len(actions))
    while True:
        spread = np.sum(actions @ np.linalg.inv(actions.T * design @ actions) * actions, axis=1)
        worst = spread.argmax()
        if spread[worst] <= _DESIGN_SLACK * rank:
            return actions, design
        share = min((spread[worst] / rank - 1) / (spread[worst] - 1), 0.999)
        design *= 1 - share
        design[worst] += share


class EXP2(ImportanceWeightedAgent):
    """Restarted EXP2, which needs a fixed action set but not the paper's Assumption 1.

    Arguments:
        period: H, the observations between restarts. By default (dT/B)^(2/3).
        budget: B_T, where it is known.

    Examples:
        >>> from drift_gym import Problem
        >>> actions = [[1.0, 0.0], [0.0, 1.0]]
        >>> EXP2(Problem("linear", 2, actions=actions), budget=1).propensities(actions)
        array([0.5, 0.5])
    """

    families = ("linear",)

    def __init__(
        self,
        env: ProblemSource,
        *,
        period: int | None = None,
        budget: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, period=period, budget=budget)
        p, B = self.problem, checked_budget(budget, period=period)
        self._require_fixed_actions()
        tuned = whole_rounds((p.dim * p.horizon) ** (2 / 3) / B ** (2 / 3), p.horizon, math.floor)
        self.period = tuned if period is None else checks.integer("period", period)
        actions, design = (array.copy() for array in _span_and_design(p))
        K, d = actions.shape
        eta = min(math.sqrt(math.log(K) / (3 * d * self.period)), 1 / d)
        state = np.zeros(K), np.full(K, 1 / K), np.zeros(1, int), np.eye(d), np.eye(d), np.zeros(d)
        if period is None:  # BOB tries short periods on purpose
            self._check_exploring(eta * d, "a longer `period`")
        settings = eta, eta * d, self.period, largest_mean(p)
        policy = Exp2Policy(actions, design, *state, new_lag(), *settings)
        self._chances = policy.chances
        self._inputs.clips_to(-largest_mean(p), largest_mean(p))
        self._install(policy, samples=True, fixed_actions=True)
