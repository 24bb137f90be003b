"""A bank of Kalman filters, side by side on each array's last axis so that loops vectorise.

A reward's mean is xᵀu. The coefficients u come in blocks, an arm's for example, and each block
begins with an intercept. Blocks are tied by one common factor z ~ N(0, 1), and by nothing else:

    u | z ~ N(mean + loading·z, covariance)

That is exact for one block, and for many while the level that they share stands still. A step of
the level is a second factor, which is merged into the first. What is left goes to each block.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State
from agents.tracker.bank import (
    COMPANION,
    FADE,
    JUMP,
    LEVEL_JUMP,
    LEVEL_WALK,
    PROPORTIONAL,
    PULL,
    WALK,
)
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, kernel, struct

_CARRY, _PERSIST, _OWN, _CROSS, _SHOCK = range(5)
_VELOCITY_LIFE = 10.0  # in memories
_TINY = 1e-30


@struct
class Filters(NamedTuple):
    """A block's state is its `size` coefficients, then their companions if it has any."""

    mean: Array  # (blocks, state, filters)
    loading: Array
    covariance: Array  # (blocks, state, state, filters); only the lower triangle is kept
    velocity: Array  # of the level; learnt as in Holt's method, with no variance of its own
    dynamics: Array
    sizes: Array  # each block's, from 0 to 1, for a level that moves them in proportion
    size: int
    unit_level: float  # what an intercept gains when the level rises by 1
    limit: float  # on an intercept, up or down
    # What `forecast` finds for `update`.
    expected: Array  # xᵀ·mean
    variance: Array
    own_variance: Array  # xᵀ·covariance·x
    exposure: Array  # xᵀ·loading
    leverage: Array  # covariance·x
    work: Array

    def forecast(self, first: int, x: Array) -> None:
        """The mean and variance of xᵀu. `x` has a row for each block from `first` on."""
        for part in (self.expected, self.own_variance, self.exposure):
            part.fill(0.0)
        self.leverage.fill(0.0)
        for g in range(len(x)):
            P, Px = self.covariance[first + g], self.leverage[g]
            for j in range(self.size):
                for i in range(len(P)):
                    _add(Px[i], x[g, j], P[max(i, j), min(i, j)])
            for j in range(self.size):
                _add(self.expected, x[g, j], self.mean[first + g, j])
                _add(self.exposure, x[g, j], self.loading[first + g, j])
                _add(self.own_variance, x[g, j], Px[j])
        for m in range(len(self.variance)):
            self.variance[m] = max(self.own_variance[m], 0.0) + self.exposure[m] ** 2

    def update(self, first: int, residual: Array, noise: Array) -> None:
        """Take in an observation of the last forecast plus `residual`, with this noise."""
        precision, gain, factor, kept = self.work[0], self.work[1], self.work[2], self.work[3]
        for m in range(len(noise)):
            precision[m] = 1 / (noise[m] + max(self.own_variance[m], 0.0))
        # Given z, each block has the usual update, with the gain K = Px / (R + xᵀPx).
        for g in range(len(self.leverage)):
            P, Px = self.covariance[first + g], self.leverage[g]
            for i in range(len(P)):
                for m in range(len(gain)):
                    gain[m] = Px[i, m] * precision[m]
                _add_product(self.mean[first + g, i], 1.0, gain, residual)
                _add_product(self.loading[first + g, i], -1.0, gain, self.exposure)
                for j in range(i + 1):
                    _add_product(P[i, j], -1.0, gain, Px[j])  # P ← P − K·(Px)ᵀ
        # z is then N(factor, kept²). Every block takes that in, so that it is N(0, 1) again.
        for m in range(len(noise)):
            factor[m] = residual[m] / (noise[m] + self.variance[m])
        # A velocity's gain of half the level's step damps it critically.
        _add_product(self.velocity, 0.5, self.dynamics[LEVEL_WALK], factor)
        _scale(factor, self.exposure)
        for m in range(len(noise)):
            kept[m] = 1 / math.sqrt(1 + self.exposure[m] ** 2 * precision[m])
        for block in range(len(self.mean)):
            for i in range(self.mean.shape[1]):
                _add_product(self.mean[block, i], 1.0, self.loading[block, i], factor)
                _scale(self.loading[block, i], kept)

    def predict(self, rounds: float) -> None:
        """Let some rounds of drift pass, with any jump that is due."""
        self.move_level(rounds)
        step = self.work
        self.find_step(rounds, step)
        for block in range(len(self.mean)):
            P, intercept = self.covariance[block], self.mean[block, 0]
            if len(P) > self.size:
                self.move_companions(P, self.mean[block], self.loading[block], step)
            for i in range(self.size):
                _add(P[i, i], 1.0, step[_OWN])
            for m in range(len(intercept)):
                intercept[m] = min(max(intercept[m], -self.limit), self.limit)
        self.dynamics[PROPORTIONAL:].fill(0.0)

    def find_step(self, rounds: float, step: Array) -> None:
        """By one implicit Euler step, which stays sound over any number of rounds."""
        dynamics = self.dynamics
        for m in range(len(self.variance)):
            persist = 1 / (1 + dynamics[FADE, m] * rounds)
            carry = dynamics[PULL, m] * rounds * persist
            shock = dynamics[COMPANION, m] * (1 - persist**2)
            # An excursion moves the mean by its whole shock, and a velocity for half of the time.
            effect = 1.0 if carry < 0 else carry / 2
            step[_CARRY, m], step[_PERSIST, m] = carry, persist
            step[_OWN, m] = dynamics[WALK, m] * rounds + dynamics[JUMP, m] + effect**2 * shock
            step[_CROSS, m], step[_SHOCK, m] = effect * shock, shock

    def move_level(self, rounds: float) -> None:
        """Each intercept gains h·N(0, q), and the factor is turned to include that step.

        Write the loadings as a·h + rest. They become √(a² + q)·h + kept·rest, with
        kept² = a² / (a² + q), and each block's covariance gains (1 − kept²)·rest·restᵀ.
        """
        a, grown, kept, lost = self.work[0], self.work[1], self.work[2], self.work[3]
        h, scaled = self.work[4], self.work[5]
        a.fill(_TINY)
        grown.fill(_TINY)
        for block in range(len(self.mean)):
            self.level_shape(block, h)
            _add_product(a, 1.0, self.loading[block, 0], self.loading[block, 0])
            _add_product(grown, 1.0, h, h)
        for m in range(len(a)):
            lost[m] = rounds * self.dynamics[LEVEL_WALK, m] + self.dynamics[LEVEL_JUMP, m]
        for m in range(len(a)):  # a filter that has given up its trend would never slow down
            trend = self.dynamics[LEVEL_WALK, m] / 2
            self.velocity[m] *= (trend > 0) / (1 + rounds * math.sqrt(trend) / _VELOCITY_LIFE)
        for m in range(len(a)):
            a[m] = math.sqrt(a[m] / grown[m])
        for m in range(len(a)):
            grown[m] = math.sqrt(a[m] ** 2 + lost[m])
        for m in range(len(a)):
            kept[m], lost[m] = a[m] / grown[m], lost[m] / grown[m] ** 2
        for block in range(len(self.mean)):
            P, rest = self.covariance[block], self.loading[block]
            self.level_shape(block, h)
            _add_product(rest[0], -1.0, a, h)
            for i in range(len(P) - 1, -1, -1):  # backwards: a row needs the old entries above it
                for m in range(len(a)):
                    scaled[m] = lost[m] * rest[i, m]
                for j in range(i + 1):
                    _add_product(P[i, j], 1.0, scaled, rest[j])
                _scale(rest[i], kept)
            _add_product(rest[0], 1.0, grown, h)
            _add_product(self.mean[block, 0], rounds, self.velocity, h)

    def level_shape(self, block: int, out: Array) -> None:
        """How far a block's intercept moves with the level."""
        shortfall = 1 - self.sizes[block]
        for m in range(len(out)):
            out[m] = self.unit_level * (1 - self.dynamics[PROPORTIONAL, m] * shortfall)

    def move_companions(self, P: Array, mean: Array, loading: Array, step: Array) -> None:
        """u ← Fu and P ← FPFᵀ + Q, with F = [[1, carry], [0, persist]] for each coefficient."""
        n, carry, persist = self.size, step[_CARRY], step[_PERSIST]
        for i in range(n):
            for vector in (mean, loading):
                _add_product(vector[i], 1.0, carry, vector[n + i])
                _scale(vector[n + i], persist)
            for j in range(i + 1):
                own, cross, mirrored, companion = P[i, j], P[n + i, j], P[n + j, i], P[n + i, n + j]
                for m in range(len(carry)):
                    own[m] += carry[m] * (cross[m] + mirrored[m] + carry[m] * companion[m])
                _carry(cross, companion, carry, persist)
                if j < i:
                    _carry(mirrored, companion, carry, persist)
                for m in range(len(carry)):
                    companion[m] *= persist[m] ** 2
            _add(P[n + i, i], 1.0, step[_CROSS])
            _add(P[n + i, n + i], 1.0, step[_SHOCK])

    def copy(self, source: int, target: int, companions: bool) -> None:
        """Give one filter another's state, perhaps with its own companions started afresh."""
        self.velocity[target] = self.velocity[source]
        for block in range(len(self.mean)):
            P, mean, loading = self.covariance[block], self.mean[block], self.loading[block]
            for i in range(len(P)):
                share = 1.0 if companions or i < self.size else 0.0
                mean[i, target] = share * mean[i, source]
                loading[i, target] = share * loading[i, source]
                for j in range(i + 1):
                    P[i, j, target] = share * P[i, j, source]
                P[i, i, target] += (1 - share) * self.dynamics[COMPANION, target]

    def widen(self, first: int, blocks: int, variance: float) -> None:
        """In every filter, these blocks' coefficients may have jumped."""
        for block in range(first, first + blocks):
            for i in range(self.size):
                for m in range(len(self.variance)):
                    self.covariance[block, i, i, m] += variance

    def combine(self, block: int, target: int, keep: float, source: int, add: float) -> None:
        """A change of coordinates: u[target] ← keep·u[target] + add·u[source]."""
        P = self.covariance[block]
        for start in range(0, len(P), self.size):
            t, s = start + target, start + source
            for m in range(len(self.variance)):
                for vector in (self.mean[block], self.loading[block]):
                    vector[t, m] = keep * vector[t, m] + add * vector[s, m]
                both = P[max(t, s), min(t, s), m]
                variance = keep**2 * P[t, t, m] + 2 * keep * add * both + add**2 * P[s, s, m]
                for k in range(len(P)):
                    if k != t:
                        entry = P[max(t, k), min(t, k)]
                        entry[m] = keep * entry[m] + add * P[max(s, k), min(s, k), m]
                P[t, t, m] = variance

    def saved(self) -> State:
        return {
            "mean": Saved(self.mean),
            "loading": Saved(self.loading),
            "covariance": Saved(self.covariance),
            "velocity": Saved(self.velocity),
            "dynamics": Saved(self.dynamics, -1),
            "sizes": Saved(self.sizes, 0, 1),
        }


# One store in each loop, so that the compiler can rule out overlap and vectorise it.
@kernel
def _add(out: Array, factor: float, values: Array) -> None:
    for m in range(len(out)):
        out[m] += factor * values[m]


@kernel
def _add_product(out: Array, sign: float, left: Array, right: Array) -> None:
    for m in range(len(out)):
        out[m] += sign * left[m] * right[m]


@kernel
def _scale(out: Array, factors: Array) -> None:
    for m in range(len(out)):
        out[m] *= factors[m]


@kernel
def _carry(cross: Array, companion: Array, carry: Array, persist: Array) -> None:
    for m in range(len(cross)):
        cross[m] = persist[m] * (cross[m] + carry[m] * companion[m])


def new_filters(
    arms: int, x: Array, dynamics: Array, prior: Array, level_prior: float, limit: float
) -> Filters:
    """`x` is one action's row of features, in blocks."""
    blocks, size, count = arms * len(x), x.shape[1], len(prior)
    state, unit_level = size * (2 if dynamics[COMPANION].any() else 1), 1 / x[:, 0].sum()
    checks.fits_memory(
        f"a filter with {blocks * size:,} coefficients", blocks, state, state + 2, count
    )
    covariance = np.zeros((blocks, state, state, count))
    for i in range(state):
        covariance[:, i, i] = prior if i < size else dynamics[COMPANION]
    mean, loading = np.zeros((2, blocks, state, count))
    loading[:, 0] = unit_level * math.sqrt(level_prior)
    lasting = (mean, loading, covariance, np.zeros(count), dynamics, np.ones(blocks))
    scratch = (*np.zeros((4, count)), np.zeros((len(x), state, count)), np.zeros((6, count)))
    return Filters._make((*lasting, size, unit_level, limit, *scratch))
