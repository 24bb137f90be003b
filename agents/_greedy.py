"""Random play, and ε-greedy with a constant step."""

import math
from typing import Any, NamedTuple

import numpy as np

from agents._compiled import CompiledAgent
from agents._parts import learner
from agents._parts.algebra import dot
from agents._parts.glm import score_through_link
from agents._parts.players import Board, scatter
from agents._parts.saved import Saved, State, count
from drift_gym import _checks as checks
from drift_gym._jit import Array, struct
from drift_gym._links import LINKS, response


@struct
class Scatter(NamedTuple):
    unused: int = 0  # Numba has no empty named tuples

    def score(self, board: Board) -> None:
        scatter(board)

    def learn(self, row: Array) -> None:
        pass

    def saved(self) -> State:
        return {}


class Random(CompiledAgent):
    """Plays at random: a uniform action, or the best set under uniform scores."""

    def __init__(self, env: Any, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._install(Scatter())


@struct
class StepAverages(NamedTuple):
    """A plain average at first, then a constant step. An unplayed arm ranks first."""

    theta: Array
    counts: Array
    step: float

    def add(self, row: Array, weight: float) -> bool:
        for k in range(0, len(row), 2):
            if row[k] >= 0:
                i = int(row[k])
                self.counts[i] += 1
                self.theta[i] += max(self.step, 1 / self.counts[i]) * (row[k + 1] - self.theta[i])
        return True

    def predict(self, board: Board) -> None:
        for i in range(len(self.theta)):
            board.scores[i] = self.theta[i] if self.counts[i] else math.inf

    def refit(self) -> None:
        pass

    def saved(self) -> State:
        return {"theta": Saved(self.theta), "counts": count(self.counts)}


@struct
class StepGradient(NamedTuple):
    """A gradient step, normalised so that it cannot diverge."""

    theta: Array
    link: int
    step: float
    reach: float

    def add(self, row: Array, weight: float) -> bool:
        x = row[2:]
        error = row[1] - response(self.link, dot(x, self.theta))[0]
        rate = self.step / max(dot(x, x), self.reach**2)
        for i in range(len(x)):
            self.theta[i] += rate * error * x[i]
        return True

    def predict(self, board: Board) -> None:
        score_through_link(self.link, self.theta, board)

    def refit(self) -> None:
        pass

    def saved(self) -> State:
        return {"theta": Saved(self.theta)}


class EpsilonGreedy(CompiledAgent):
    """ε-greedy on estimates that move by a constant step.

    Arguments:
        epsilon: the share of rounds played at random.
        step: how far an estimate moves towards each reward.
    """

    def __init__(
        self, env: Any, *, epsilon: float = 0.05, step: float = 0.1, seed: int | None = None
    ) -> None:
        super().__init__(env, seed, epsilon=epsilon, step=step)
        p, step = self.problem, checks.positive("step", step, 1.0)
        model: Any = StepAverages(np.zeros(p.dim), np.zeros(p.dim), step)
        if p.family in ("linear", "glm"):
            link = LINKS.index(p.link or "identity")
            model = StepGradient(np.zeros(p.dim), link, step, p.action_norm)
        exploring = learner.Epsilon(checks.number("epsilon", epsilon, high=1.0))
        self._install(learner.Learner(model, learner.Keep(), exploring))
