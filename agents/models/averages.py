"""The model for arms and items: an average for each."""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import NO_ITEM, Candidates, Feedback, Saved, State, count
from agents.engine.algebra import assign
from agents.engine.draws import beta, normal, uniform
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.problem import Problem

_ABOVE_ANY_REWARD = 1e300
_NEGLIGIBLE = 1e-100  # a smaller count would soon underflow


@struct
class Averages(NamedTuple):
    """An arm's width is 1/√(N + offset): the paper has offset 0 for arms and 1 for items."""

    counts: Array
    sums: Array
    theta: Array
    widths: Array
    offset: float
    binary: bool

    def add(self, feedback: Feedback, weight: float) -> bool:
        for k in range(len(feedback.actions)):
            if feedback.actions[k] != NO_ITEM:
                i = feedback.actions[k]
                self.counts[i] += weight
                self.sums[i] += weight * feedback.rewards[k]
                self.refresh(i)
        return True

    def refresh(self, i: int) -> None:
        if self.counts[i] < _NEGLIGIBLE:
            self.counts[i] = self.sums[i] = self.theta[i] = 0.0
        else:
            self.theta[i] = self.sums[i] / self.counts[i]
        count = self.counts[i] + self.offset
        self.widths[i] = 1.0 / math.sqrt(count) if count > 0 else math.inf

    def decay(self, factor: float) -> None:
        for i in range(len(self.counts)):
            self.counts[i] *= factor
            self.sums[i] *= factor
            self.refresh(i)

    def clear(self) -> None:
        self.decay(0.0)

    def refit(self) -> None:
        pass

    def observations(self) -> float:
        return self.counts.sum()

    def predict(self, candidates: Candidates) -> None:
        assign(candidates.scores, self.theta)
        assign(candidates.widths, self.widths)

    def sample(self, candidates: Candidates, scale: float) -> None:
        """From a uniform prior for Bernoulli rewards, and a flat one for Gaussian."""
        unplayed = 0
        for i in range(len(self.counts)):
            unplayed += self.counts[i] == 0
        for i in range(len(self.counts)):
            count, mean = self.counts[i], self.theta[i]
            if self.binary:
                count /= scale**2
                wins = count * min(max(mean, 0.0), 1.0)
                candidates.scores[i] = beta(
                    candidates.rng, 1.0 + wins, max(1.0 + count - wins, 1.0)
                )
            elif count > 0:
                candidates.scores[i] = mean + scale * normal(candidates.rng) / math.sqrt(count)
            elif unplayed > 1 and not self.offset:  # or a whole batch would go to the first
                candidates.scores[i] = _ABOVE_ANY_REWARD * (1 + uniform(candidates.rng))
            else:
                candidates.scores[i] = math.inf

    def saved(self) -> State:
        return {
            "counts": count(self.counts),
            "sums": Saved(self.sums),
            "theta": Saved(self.theta),
            "widths": Saved(self.widths, 0, math.inf),
        }


def averages(problem: Problem) -> Averages:
    dim = problem.dim
    items = problem.family == "combinatorial"
    binary = problem.rewards == "bernoulli"
    widths = np.full(dim, 1.0 if items else math.inf)
    return Averages(np.zeros(dim), np.zeros(dim), np.zeros(dim), widths, float(items), binary)
