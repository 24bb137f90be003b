"""The model for arms and items: an average for each."""

import math
from typing import NamedTuple

import numpy as np

from agents._parts.algebra import assign
from agents._parts.chance import beta, normal
from agents._parts.players import Board
from agents._parts.saved import Saved, State, count
from drift_gym._jit import Array, struct


@struct
class Averages(NamedTuple):
    """An arm's width is 1/√(N + offset): the paper has offset 0 for arms and 1 for items."""

    counts: Array
    sums: Array
    theta: Array
    widths: Array
    offset: float
    binary: bool

    def add(self, row: Array, weight: float) -> bool:
        for k in range(0, len(row), 2):
            if row[k] >= 0:
                i = int(row[k])
                self.counts[i] += weight
                self.sums[i] += weight * row[k + 1]
                self.refresh(i)
        return True

    def refresh(self, i: int) -> None:
        if self.counts[i] < 1e-100:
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

    def predict(self, board: Board) -> None:
        assign(board.scores, self.theta)
        assign(board.widths, self.widths)

    def sample(self, board: Board, scale: float) -> None:
        """From a uniform prior for Bernoulli rewards, and a flat one for Gaussian."""
        for i in range(len(self.counts)):
            count, mean = self.counts[i], self.theta[i]
            if self.binary:
                wins = count * min(max(mean, 0.0), 1.0)
                board.scores[i] = beta(board.rng, 1.0 + wins, 1.0 + count - wins)
            elif count > 0:
                board.scores[i] = mean + scale * normal(board.rng) / math.sqrt(count)
            else:
                board.scores[i] = math.inf

    def saved(self) -> State:
        return {
            "counts": count(self.counts),
            "sums": Saved(self.sums),
            "theta": Saved(self.theta),
            "widths": Saved(self.widths, 0, math.inf),
        }


def averages(dim: int, items: bool, binary: bool) -> Averages:
    widths = np.full(dim, 1.0 if items else math.inf)
    return Averages(np.zeros(dim), np.zeros(dim), np.zeros(dim), widths, float(items), binary)
