"""The likelihood of real-valued rewards, whose noise has unknown variance and tails."""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State
from agents.tracker.constants import Constants
from agents.tracker.likelihoods.base import Innovations, weigh_normal
from drift_gym.core.compiled.jit import Array, struct

NEWER, OLDER = range(2)
WEIGHT, SQUARES, FOURTHS = range(3)
ALL = 0  # the row of all arms together; each arm's own follows
_NORMAL_KURTOSIS, _FIRST_SPAN = 3.0, 4.0
_FIRST_LOOK = 1e-3  # the least weight of a residual, even one that may be all forecast error
_QUIETEST = 0.2  # the floor on an arm's noise variance, as a share of the pooled one
_PRECISION, _TINY = 1e-10, 1e-280


@struct
class Noise(NamedTuple):
    """Estimates the noise from the last two spans of rewards. Spans double in length, up to a cap.

    So an outlier is eventually forgotten altogether, and an early one quickly.
    """

    origin: Array  # the first reward, which is subtracted from all rewards
    variance: Array  # 0 while all rewards have been equal
    sums: Array  # (spans, 1 + arms, 3), of the leader's residuals; each row has its own spans
    lowest: Array  # in each span
    highest: Array
    most_averaged: Array  # the most rewards that any one observation has averaged
    c: Constants
    widest: float = math.inf
    limit: float = math.inf

    def weigh(self, reward: float, arm: int, seen: Innovations) -> None:
        self.weigh_average(reward, 1.0, arm, seen)

    def weigh_average(self, average: float, count: float, arm: int, seen: Innovations) -> None:
        if not self.total(ALL, WEIGHT):
            self.origin[0] = average
        self.most_averaged[0] = max(self.most_averaged[0], count)
        y, leader = self.cut(average - self.origin[0]), seen.leader[0]
        own, before = self.own_noise(arm), self.variance[0]
        # The share of the residual's variance that is noise, and not the forecast's own error.
        share = own / (own + count * seen.variance[leader])
        weight = share**2 + _FIRST_LOOK
        square = count * (y - seen.expected[leader]) ** 2 * (share**3 + _FIRST_LOOK) / weight
        if before:  # a squared z-score cannot exceed the size of its sample
            standardised = min(square / (own * before), self.total(ALL, WEIGHT) + _FIRST_SPAN)
            self.sums[NEWER, ALL, FOURTHS] += weight * standardised**2
        self.learn(1 + arm, weight, square)
        ended = self.learn(ALL, weight, square)
        self.estimate_variance()
        if ended:
            self.lowest[OLDER], self.highest[OLDER] = self.lowest[NEWER], self.highest[NEWER]
            self.lowest[NEWER] = self.highest[NEWER] = y
        weigh_normal(y, own / count, before or self.unit(), self.c.tail, seen)

    def estimate_variance(self) -> None:
        """Update the pooled variance, which is inflated while there are few residuals."""
        (low, high), weight = self.extremes(), self.total(ALL, WEIGHT)
        if high > low:
            found = self.squares(ALL) / weight * (1 + 1 / (weight + 0.1))
            self.variance[0] = max(found, _PRECISION * (high - low) ** 2, _TINY)

    def cut(self, y: float) -> float:
        """Clip an outlier to near the recent range. The range grows, so a repeat counts in full."""
        low, high = self.extremes()
        self.lowest[NEWER] = min(self.lowest[NEWER], y)
        self.highest[NEWER] = max(self.highest[NEWER], y)
        margin = (high - low) * (self.c.cut + _FIRST_SPAN / (self.total(ALL, WEIGHT) + _TINY))
        return min(max(y, low - margin), high + margin) if margin else y

    def own_noise(self, arm: int) -> float:
        """An arm's variance over the pooled one, shrunk towards 1; more so with heavy tails."""
        prior, squares = self.c.arm_prior * self.kurtosis(), self.squares(1 + arm)
        own = (squares / self.unit() + prior) / (self.total(1 + arm, WEIGHT) + prior)
        return max(own, _QUIETEST)

    def squares(self, row: int) -> float:
        """A capped sum of squares: residuals far beyond the rewards' range are not noise."""
        low, high = self.extremes()
        most = self.most_averaged[0] * (self.c.contradiction * (high - low)) ** 2
        return min(self.total(row, SQUARES), self.total(row, WEIGHT) * most or math.inf)

    def kurtosis(self) -> float:
        return max(self.total(ALL, FOURTHS) / (self.total(ALL, WEIGHT) + 1), _NORMAL_KURTOSIS)

    def learn(self, row: int, weight: float, square: float) -> bool:
        """Add a squared residual to a row. True if that ended its span."""
        older, newer = self.sums[OLDER, row], self.sums[NEWER, row]
        newer[WEIGHT] += weight
        newer[SQUARES] += weight * square
        longest = self.c.usual * self.kurtosis() / _NORMAL_KURTOSIS
        if newer[WEIGHT] <= min(max(2 * older[WEIGHT], _FIRST_SPAN), longest):
            return False
        for column in range(len(newer)):
            older[column], newer[column] = newer[column], 0.0
        return True

    def extremes(self) -> tuple[float, float]:
        low = min(self.lowest[NEWER], self.lowest[OLDER])
        return low, max(self.highest[NEWER], self.highest[OLDER])

    def total(self, row: int, column: int) -> float:
        return self.sums[NEWER, row, column] + self.sums[OLDER, row, column]

    def unit(self) -> float:
        # While all means are equal, any scale gives the same choices.
        return self.variance[0] or max(self.origin[0] ** 2, 1.0)

    def reward_of(self, predictor: float) -> float:
        return self.origin[0] + predictor

    def saved(self) -> State:
        return {
            "origin": Saved(self.origin),
            "variance": Saved(self.variance, 0),
            "sums": Saved(self.sums, 0),
            "lowest": Saved(self.lowest),
            "highest": Saved(self.highest),
            "most_averaged": Saved(self.most_averaged, 0),
        }


def new_noise(arms: int, c: Constants) -> Noise:
    (origin, variance, most_averaged), (lowest, highest) = np.zeros((3, 1)), np.zeros((2, 2))
    return Noise(origin, variance, np.zeros((2, arms + 1, 3)), lowest, highest, most_averaged, c)
