"""Doubt about what has not been played: no likelihood can show what an idle arm does.

A mean that is unseen for n rounds gains a variance of rate·n² in every filter. For features,
directions take the place of arms.
"""

from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State
from agents.engine.algebra import add_outer, combine_rows, dot
from agents.tracker.kalman import Filters
from drift_gym.core.jit import Array, struct

_STRENGTH = 0.05
_FEW = 4.0  # arms
_SPREAD_MEMORY, _NOISE_MEMORY = 5000.0, 1000.0  # rounds
_NOISIEST = 1000.0
_FASTEST = 1e6  # with no noise at all, more would cost the filters their precision
_HEAD_START = 10.0  # rounds


@struct
class Doubt(NamedTuple):
    staleness: Array  # for each block: xᵀ·staleness·x is about the rounds since x was played
    ageing: Array  # what a round adds to its diagonal
    spread: Array  # the usual variance of the actions' means
    noise: Array  # the usual variance of a reward, in the leader's unit
    work: Array
    crowd: float  # arms or directions for each one that a round can try

    def refresh(self, first: int, x: Array) -> None:
        """x was played, in the blocks from `first` on."""
        for g in range(len(x)):
            # S ← S − Sx(Sx)ᵀ / (1 + xᵀSx), as for a covariance after an observation.
            S = self.staleness[first + g]
            combine_rows(x[g], S, self.work)
            add_outer(S, -1 / (1 + max(dot(self.work, x[g]), 0.0)), self.work)

    def follow(self, step: int, rounds: float, spread: float, noise: float) -> None:
        self.spread[0] += (spread - self.spread[0]) * step / min(rounds, _SPREAD_MEMORY)
        self.noise[0] += (min(noise, _NOISIEST) - self.noise[0]) * step / min(rounds, _NOISE_MEMORY)

    def grow(self, filters: Filters, step: int, rounds: float, unit: float) -> None:
        """Add `step` rounds' worth."""
        spread = self.spread[0] / unit
        # In loud noise each arm takes many rewards to dispel a doubt, so there must be less of it.
        noise = self.noise[0] * (self.crowd / _FEW) ** 1.5
        rate = (
            _STRENGTH * spread * spread / (spread + noise) / (self.crowd * (rounds + _HEAD_START))
        )
        growth = min(2 * step * rate, _FASTEST)  # the slope of rate·n² is 2·rate·n
        for block in range(len(self.staleness)):
            S = self.staleness[block]
            for i in range(len(S)):
                S[i, i] += step * self.ageing[i]
                for j in range(i + 1):
                    added, entry = growth * S[i, j], filters.covariance[block, i, j]
                    for m in range(len(entry)):
                        entry[m] += added

    def saved(self) -> State:
        return {
            "staleness": Saved(self.staleness),
            "spread": Saved(self.spread, 0),
            "noise": Saved(self.noise, 0),
        }


def new_doubt(blocks: int, size: int, intercept_ageing: float, crowd: float) -> Doubt:
    ageing = np.append(intercept_ageing, np.ones(size - 1))
    return Doubt(
        np.zeros((blocks, size, size)), ageing, np.zeros(1), np.ones(1), np.zeros(size), crowd
    )
