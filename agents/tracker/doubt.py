"""Doubt about what has not been played: no likelihood can show what an idle arm does.

A mean that is unseen for n rounds gains a variance of rate·n² in every filter. For features,
directions take the place of arms.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State
from agents.engine.algebra import add_outer, combine_rows, dot
from agents.tracker.constants import Constants
from agents.tracker.kalman import Filters
from drift_gym.core.compiled.jit import Array, struct

_FEW = 4.0  # arms
_FASTEST = 1e6  # with no noise at all, more would cost the filters their precision


@struct
class Doubt(NamedTuple):
    staleness: Array  # for each block: xᵀ·staleness·x is about the rounds since x was played
    spread: Array  # the usual variance among the actions' means, as a geometric mean over time
    noise: Array  # the usual variance of a reward, in the filters' unit
    work: Array
    crowd: float  # arms or directions for each one that a round can try

    def refresh(self, first: int, x: Array) -> None:
        """x was played, in the blocks from `first` on."""
        for g in range(len(x)):
            # S ← S − Sx(Sx)ᵀ / (1 + xᵀSx), as for a covariance after an observation.
            S = self.staleness[first + g]
            combine_rows(x[g], S, self.work)
            add_outer(S, -1 / (1 + max(dot(self.work, x[g]), 0.0)), self.work)

    def follow(self, share: float, spread: float, noise: float) -> None:
        """Take in their latest values, which stand for this share of the recent past."""
        if spread > 0:
            usual = self.spread[0] or spread
            self.spread[0] = usual * math.exp(share * (math.log(spread) - math.log(usual)))
        self.noise[0] += share * (noise - self.noise[0])

    def grow(self, filters: Filters, c: Constants, now: float, step: float, unit: float) -> None:
        """Add `step` rounds' worth."""
        spread = self.spread[0] / unit + c.least_spread * self.noise[0]
        # In loud noise each arm takes many rewards to dispel a doubt, so there must be less of it.
        noise = self.noise[0] * (self.crowd / _FEW) ** c.crowding
        rate = c.doubt * spread * (spread / (spread + noise)) / (self.crowd * (now + c.calm))
        growth = min(2 * step * rate, _FASTEST)  # the slope of rate·n² is 2·rate·n
        for block in range(len(self.staleness)):
            S = self.staleness[block]
            for i in range(len(S)):
                S[i, i] += step
                for j in range(i + 1):
                    added, entry = growth * S[i, j], filters.covariance[block, i, j]
                    for m in range(len(entry)):
                        entry[m] += added

    def saved(self) -> State:
        return {
            "staleness": Saved(self.staleness),
            "spread": Saved(self.spread, 0),
            "noise": Saved(self.noise, 1e-300),
        }


def new_doubt(blocks: int, size: int, crowd: float) -> Doubt:
    return Doubt(np.zeros((blocks, size, size)), np.zeros(1), np.ones(1), np.zeros(size), crowd)
