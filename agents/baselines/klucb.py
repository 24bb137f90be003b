"""kl-UCB (Garivier and Cappé), in a form that can forget one arm at a time."""

import math
from typing import NamedTuple

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.engine import NO_ITEM, Candidates, Feedback, Saved, State, count
from agents.engine.protocols import ALL
from drift_gym.core.compiled.jit import Array, kernel, struct
from drift_gym.core.problem import Problem, ProblemSource

_BISECTIONS = 12
TINY = 1e-12  # keeps logarithms and divisions finite


def kl_variance(problem: Problem) -> float:
    """The `variance` that `divergence` needs for a problem's rewards."""
    return 0.0 if problem.rewards == "bernoulli" else max(problem.noise**2, TINY)


@kernel
def divergence(variance: float, p: float, q: float) -> float:
    """kl(p, q): Gaussian with the given variance, or Bernoulli where that is 0."""
    if variance > 0:
        return (p - q) ** 2 / (2 * variance)
    p, q = min(max(p, TINY), 1 - TINY), min(max(q, TINY), 1 - TINY)
    return p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q))


@kernel
def upper_bound(variance: float, mean: float, level: float) -> float:
    """The largest q with kl(mean, q) ≤ level."""
    if variance > 0:
        return mean + math.sqrt(2 * variance * level)
    low, high = mean, min(mean + math.sqrt(level / 2), 1.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if divergence(0.0, mean, middle) > level:
            high = middle
        else:
            low = middle
    return (low + high) / 2


@struct
class KLPolicy(NamedTuple):
    counts: Array
    sums: Array
    ages: Array  # rounds since each arm was forgotten
    variance: float

    def score(self, candidates: Candidates) -> None:
        for k in range(len(self.counts)):
            candidates.scores[k] = math.inf
            if self.counts[k]:
                mean, level = self.sums[k] / self.counts[k], math.log(self.ages[k]) / self.counts[k]
                candidates.scores[k] = upper_bound(self.variance, mean, level)

    def learn(self, feedback: Feedback) -> None:
        for k in range(len(feedback.actions)):  # one arm, or a set of items
            if feedback.actions[k] != NO_ITEM:
                self.counts[feedback.actions[k]] += 1
                self.sums[feedback.actions[k]] += feedback.rewards[k]
        for k in range(len(self.ages)):
            self.ages[k] += 1

    def forget(self, arm: int) -> None:
        for k in range(len(self.counts)):
            if arm in (k, ALL):
                self.counts[k], self.sums[k], self.ages[k] = 0, 0.0, 0

    def saved(self) -> State:
        return {"counts": count(self.counts), "sums": Saved(self.sums), "ages": count(self.ages)}


def kl_policy(arms: int, variance: float) -> KLPolicy:
    return KLPolicy(np.zeros(arms, int), np.zeros(arms), np.zeros(arms, int), variance)


class KLUCB(CompiledAgent):
    """Stationary kl-UCB: the highest mean within ln t/N of an arm's average, in divergence.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = KLUCB(Problem("armed", 2, rewards="bernoulli"))
        >>> agent.warm_up([(None, 0, 0), (None, 1, 1)] * 100)  # (obs, arm, reward)
        >>> agent.act(None)
        1
    """

    families = ("armed",)

    def __init__(self, env: ProblemSource, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._install(kl_policy(self.problem.dim, kl_variance(self.problem)))
