"""Random play."""

from typing import NamedTuple

from agents.base.compiled import CompiledAgent
from agents.engine import Candidates, Feedback, State
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.problem import ProblemSource


@struct
class RandomPolicy(NamedTuple):
    unused: int = 0  # Numba has no empty named tuples

    def score(self, candidates: Candidates) -> None:
        candidates.score_at_random()

    def learn(self, feedback: Feedback) -> None:
        pass

    def saved(self) -> State:
        return {}


class Random(CompiledAgent):
    """Plays at random: a uniform action, or the best set under uniform scores.

    Examples:
        >>> from drift_gym import Problem
        >>> Random(Problem("armed", 4)).propensities()
        array([0.25, 0.25, 0.25, 0.25])
    """

    def __init__(self, env: ProblemSource, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._install(RandomPolicy())

    def _propensities_of(self, chosen: int, candidates: Candidates) -> Array:
        return candidates.allowed / candidates.allowed.sum()
