"""Win-stay, lose-shift."""

from typing import NamedTuple

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.engine import Candidates, Feedback, Saved, State
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.problem import ProblemSource


@struct
class WinStayPolicy(NamedTuple):
    current: Array
    arms: int
    threshold: float

    def score(self, candidates: Candidates) -> None:
        for arm in range(self.arms):  # if the current arm is masked, the next in turn
            candidates.scores[arm] = -((arm - self.current[0]) % self.arms)

    def learn(self, feedback: Feedback) -> None:
        self.current[0] = (feedback.action + (feedback.reward < self.threshold)) % self.arms

    def saved(self) -> State:
        return {"current": Saved(self.current, 0, self.arms - 1)}


class WinStayLoseShift(CompiledAgent):
    """Repeats an arm that won, and moves to the next after a loss. It ignores any context.

    Real data streams often have runs of the same label, which makes this hard to beat on them.

    Arguments:
        threshold: the least reward that is a win. By default the middle of `mean_range`.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = WinStayLoseShift(Problem("armed", 3, rewards="bernoulli"))
        >>> agent.update(None, 0, 0)  # arm 0 loses
        >>> agent.act(None)
        1
    """

    families = ("armed", "contextual")

    def __init__(
        self, env: ProblemSource, *, threshold: float | None = None, seed: int | None = None
    ) -> None:
        super().__init__(env, seed, threshold=threshold)
        threshold = sum(self.problem.mean_range) / 2 if threshold is None else threshold
        least = checks.number("threshold", threshold, -checks.MAX_REWARD, checks.MAX_REWARD)
        self._install(WinStayPolicy(np.zeros(1, int), self.problem.n_actions or 1, least))
