"""Tracking the θ of a linear or generalised linear model, with an intercept."""

from typing import NamedTuple

import numpy as np

from agents.engine import Candidates, Feedback, Saved, State, within
from agents.engine.algebra import add_outer, combine_rows, dot, variance
from agents.tracker.bank import prior
from agents.tracker.judge import LEADER, OPTIMISM, Judge
from drift_gym.core import checks
from drift_gym.core.jit import Array, kernel, struct

_INTERCEPT_DRIFT = 0.1  # relative to a coordinate of θ


@struct
class LinearTracker(NamedTuple):
    """Features are divided by `reach`, and the last coordinate is the intercept."""

    judge: Judge
    state: Array  # (2, D, filters): levels and companions
    covariance: Array  # (D, 3, D, filters): level-level, level-companion, companion-companion
    staleness: Array  # xᵀ·staleness·x is about the rounds since direction x was played
    theta: Array  # the leader's, as are the next two
    spread: Array
    intercept: Array  # its covariance with θ; last, its own variance
    x: Array
    projected: Array  # covariance·x
    stale_x: Array
    doubts: Array
    variety: Array  # the variance of the means in the latest decision set
    reach: float

    def score(self, candidates: Candidates) -> None:
        dim = len(self.spread)
        candidates.set_widths(self.spread)
        combine_rows(self.intercept[:dim], candidates.features, candidates.scores)
        for k in range(len(candidates.scores)):
            square = candidates.widths[k] ** 2 + 2 * candidates.scores[k] + self.intercept[dim]
            candidates.widths[k] = self.theta[dim] + OPTIMISM * np.sqrt(max(square, 0.0))
        combine_rows(self.theta[:dim], candidates.features, candidates.scores)
        self.variety[0] = variance(candidates.scores)
        for k in range(len(candidates.scores)):
            candidates.scores[k] = self.judge.reward_of(candidates.scores[k] + candidates.widths[k])

    def learn(self, feedback: Feedback) -> None:
        judge, x, dim = self.judge, self.x, len(self.spread)
        for a in range(dim):
            x[a] = feedback.features[a] / self.reach
        self.project()
        judge.weigh(feedback.reward, 0.0)
        for m in range(len(judge.jump)):
            if judge.jump[m]:
                for a in range(dim):
                    self.covariance[a, 0, a, m] += judge.jump[m] / max(dot(x, x) - 1, 1e-3)
        leader = judge.close_round(self.variety[0])
        combine_rows(x[:dim], self.staleness, self.stale_x)
        add_outer(self.staleness, -1 / (max(dot(self.stale_x, x), 0.0) + 1), self.stale_x)
        for a in range(dim):
            self.staleness[a, a] += 1
        self.evolve()
        self.follow(leader)

    def project(self) -> None:
        judge, x = self.judge, self.x
        for part in range(2):
            for b in range(len(x)):
                out = self.projected[part, b]
                out.fill(0.0)
                for a in range(len(x)):
                    weight, entries = x[a], self.covariance[a, part, b]
                    for m in range(len(out)):
                        out[m] += weight * entries[m]
        combine_rows(x, self.state[0], judge.mean)
        combine_rows(x, self.projected[0], judge.variance)
        for m in range(len(judge.variance)):
            if judge.variance[m] < 0:  # lost to rounding, on features far beyond their bound
                judge.variance[m] = 0.0
                self.projected[:, :, m] = 0.0

    def evolve(self) -> None:
        """The measurement update, and one round of each filter's motion."""
        judge, cov, u, size = self.judge, self.covariance, self.projected, len(self.x)
        bank, growth = judge.bank, 2 * judge.doubt(size - 1.0)
        for a in range(size):
            for m in range(len(judge.gain)):
                level = self.state[0, a, m] + u[0, a, m] * judge.gain[m]
                companion = self.state[1, a, m] + u[1, a, m] * judge.gain[m]
                self.state[0, a, m] = bank[0, m] * level + bank[1, m] * companion
                self.state[1, a, m] = bank[2, m] * companion
            for b in range(size):
                _downdate(cov[a, 1, b], judge.shrink, u[0, a], u[1, b])
            for b in range(a + 1):
                _downdate(cov[a, 0, b], judge.shrink, u[0, a], u[0, b])
                _downdate(cov[a, 2, b], judge.shrink, u[1, a], u[1, b])
        for m in range(len(judge.gain)):
            self.doubts[m] = min(growth / judge.noise[m], 1.0)
        for a in range(size):
            for b in range(a + 1):
                stale = self.staleness[a, b] if a < size - 1 else 0.0
                own = 0.0 if a != b else 1.0 if a < size - 1 else _INTERCEPT_DRIFT
                level, ab, ba, companion = cov[a, 0, b], cov[a, 1, b], cov[b, 1, a], cov[a, 2, b]
                _carry_level(level, ab, ba, companion, bank)
                _add_noise(level, own, bank[3], stale, self.doubts)
                _carry_cross(ab, companion, bank)
                if a != b:
                    _carry_cross(ba, companion, bank)
                    for m in range(len(level)):
                        cov[b, 0, a, m] = level[m]
                for m in range(len(level)):
                    companion[m] = bank[2, m] ** 2 * companion[m] + own * bank[5, m]

    def follow(self, leader: int) -> None:
        dim, noise = len(self.spread), self.judge.noise[leader]
        for a in range(dim + 1):
            unit = 1 / self.reach if a < dim else 1.0
            self.theta[a] = unit * self.state[0, a, leader]
            self.intercept[a] = unit * noise * self.covariance[a, 0, dim, leader]
        for a in range(dim):
            for b in range(dim):
                self.spread[a, b] = noise / self.reach**2 * self.covariance[a, 0, b, leader]

    def saved(self) -> State:
        return within("judge", self.judge.saved()) | {
            "state": Saved(self.state),
            "covariance": Saved(self.covariance),
            "staleness": Saved(self.staleness),
            "theta": Saved(self.theta),
            "spread": Saved(self.spread),
            "intercept": Saved(self.intercept),
            "variety": Saved(self.variety),
        }


# One store in each loop, so that the compiler can rule out overlap and vectorise it.
@kernel
def _downdate(out: Array, shrink: Array, left: Array, right: Array) -> None:
    for m in range(len(out)):
        out[m] -= shrink[m] * left[m] * right[m]


@kernel
def _carry_level(level: Array, ab: Array, ba: Array, companion: Array, bank: Array) -> None:
    for m in range(len(level)):
        keep, pull = bank[0, m], bank[1, m]
        level[m] = keep * (keep * level[m] + pull * (ab[m] + ba[m])) + pull * pull * companion[m]


@kernel
def _carry_cross(cross: Array, companion: Array, bank: Array) -> None:
    for m in range(len(cross)):
        cross[m] = bank[2, m] * (bank[0, m] * cross[m] + bank[1, m] * companion[m])


@kernel
def _add_noise(level: Array, own: float, noise: Array, stale: float, doubt: Array) -> None:
    for m in range(len(level)):
        level[m] += own * noise[m] + stale * doubt[m]


def linear_tracker(judge: Judge, dim: int, reach: float, vagueness: float) -> LinearTracker:
    size, count = dim + 1, len(judge.scores)
    checks.fits_memory(f"dim={dim}", size, 3, size, count)
    tracker = LinearTracker(
        judge,
        state=np.zeros((2, size, count)),
        covariance=np.einsum("ab,cm->acbm", np.eye(size), prior(judge.bank, vagueness), order="C"),
        staleness=np.eye(dim),
        theta=np.zeros(size),
        spread=np.zeros((dim, dim)),
        intercept=np.zeros(size),
        x=np.ones(size),
        projected=np.zeros((2, size, count)),
        stale_x=np.zeros(dim),
        doubts=np.zeros(count),
        variety=np.zeros(1),
        reach=reach,
    )
    tracker.follow(int(judge.tally[LEADER]))
    return tracker
