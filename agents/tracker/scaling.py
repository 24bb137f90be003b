"""Features in their own units, brought to a common scale as they are seen."""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State, count
from agents.tracker.kalman import Filters
from drift_gym.core.compiled.jit import Array, struct

_MEMORY = 10_000  # decision sets
_CONSTANT = 1e-140  # a smaller variance has no fourth moment that a float can hold
_RESCALE, _RECENTRE = 1.4, 0.6  # how far off a scale may be, and a centre in units of it


@struct
class Scaling(NamedTuple):
    """A feature x becomes (x − centre)·factor. A row of them then has a length of about 1.

    `x` holds one such row, in blocks that each begin with the intercept's constant.
    """

    centre: Array
    factor: Array  # 0 until the feature has varied
    seen: Array
    mean: Array
    second: Array  # moments about the mean
    fourth: Array
    x: Array

    def encode(self, features: Array) -> None:
        width = self.x.shape[1] - 1
        for i in range(len(self.centre)):
            self.x[i // width, 1 + i % width] = (features[i] - self.centre[i]) * self.factor[i]

    def observe(self, features: Array) -> None:
        """`features` has a column for each action."""
        actions = features.shape[1]
        self.seen[0] += 1
        rate = 1 / min(self.seen[0], _MEMORY)
        for i in range(len(self.mean)):
            if self.seen[0] == 1:
                self.mean[i] = features[i, 0]  # so that a constant has a variance of exactly 0
            total = second = fourth = 0.0
            for k in range(actions):
                total += features[i, k] - self.mean[i]
            self.mean[i] += rate * total / actions
            for k in range(actions):
                square = (features[i, k] - self.mean[i]) ** 2
                second, fourth = second + square, fourth + square**2
            self.second[i] += rate * (second / actions - self.second[i])
            self.fourth[i] += rate * (fourth / actions - self.fourth[i])

    def adjust(self, filters: Filters, widest: float) -> None:
        """Catch up with the moments. The filters change coordinates too, so no forecast moves.

        But a scale from the first few rows may be far too small. So no coefficient is stretched to
        a variance above `widest`, which is that of a prior.
        """
        blocks, width = len(self.x), self.x.shape[1] - 1
        for i in range(len(self.mean)):
            if self.second[i] <= _CONSTANT:
                self.centre[i] = self.centre[i] if self.factor[i] else self.mean[i]
                continue
            # The standard deviation of a normal feature, but not the tiny one of a rare category.
            spread = math.sqrt(max(self.second[i], self.fourth[i] / self.second[i] / 3))
            factor = 1 / (spread * math.sqrt(len(self.mean)))
            centre = self.mean[i] if abs(self.mean[i]) > spread / 2 else 0.0
            if not self.factor[i]:  # a first centre needs no shift, which could be too vast to take
                self.factor[i], self.centre[i] = factor, self.centre[i] or centre
            ratio, shift = self.factor[i] / factor, centre - self.centre[i]
            if 1 / _RESCALE < ratio < _RESCALE and abs(shift) < _RECENTRE * spread:
                continue
            row = 1 + i % width
            for block in range(i // width, len(filters.mean), blocks):
                most = math.sqrt(widest / max(filters.covariance[block, row, row, 0], _CONSTANT))
                filters.combine(block, row, min(ratio, max(most, 1.0)), 0, 0.0)
                filters.combine(block, 0, 1.0, row, shift * factor / self.x[0, 0])
            self.centre[i], self.factor[i] = centre, factor

    def saved(self) -> State:
        return {
            "centre": Saved(self.centre),
            "factor": Saved(self.factor, 0),
            "seen": count(self.seen),
            "mean": Saved(self.mean),
            "second": Saved(self.second, 0),
            "fourth": Saved(self.fourth, 0),
        }


@struct
class NoFeatures(Scaling):
    """For arms and items. As a type of its own, it spares compiling what they never run."""

    __slots__ = ()

    def encode(self, features: Array) -> None:
        pass

    def observe(self, features: Array) -> None:
        pass

    def adjust(self, filters: Filters, widest: float) -> None:
        pass


def new_scaling(dim: int, blocks: int, size: int) -> Scaling:
    centre, factor, mean, second, fourth = np.zeros((5, dim))
    x = np.zeros((blocks, size))
    x[:, 0] = 1 / math.sqrt(blocks)
    return (Scaling if dim else NoFeatures)(centre, factor, np.zeros(1), mean, second, fourth, x)
