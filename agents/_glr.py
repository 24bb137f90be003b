"""GLR-klUCB (Besson and Kaufmann): kl-UCB that restarts when a test detects a change."""

import math
from typing import Any, NamedTuple

import numpy as np

from agents._compiled import CompiledAgent
from agents._parts.players import Board
from agents._parts.saved import MAX_COUNT, Saved, State, count
from drift_gym import _checks as checks
from drift_gym._jit import Array, kernel, struct

_TEST_EVERY = 4
_SPLITS = 128


@kernel
def divergence(variance: float, p: float, q: float) -> float:
    """kl(p, q): Gaussian with the given variance, or Bernoulli where that is 0."""
    if variance > 0:
        return (p - q) ** 2 / (2 * variance)
    p, q = min(max(p, 1e-12), 1 - 1e-12), min(max(q, 1e-12), 1 - 1e-12)
    return p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q))


@kernel
def upper_bound(variance: float, mean: float, level: float) -> float:
    """The largest q with kl(mean, q) ≤ level."""
    if variance > 0:
        return mean + math.sqrt(2 * variance * level)
    low, high = mean, min(mean + math.sqrt(level / 2), 1.0)
    for _ in range(12):
        middle = (low + high) / 2
        if divergence(0.0, mean, middle) > level:
            high = middle
        else:
            low = middle
    return (low + high) / 2


@struct
class Detector(NamedTuple):
    counts: Array
    sums: Array
    splits: Array  # for each arm, (count, sum) at the points where a change is tested
    n_splits: Array
    clock: Array  # rounds since the restart, episode
    variance: float
    horizon: int

    def score(self, board: Board) -> None:
        K, T, elapsed = len(self.counts), self.horizon, self.clock[0]
        for k in range(K):
            board.scores[k] = math.inf
            if self.counts[k]:
                mean, level = self.sums[k] / self.counts[k], math.log(elapsed) / self.counts[k]
                board.scores[k] = upper_bound(self.variance, mean, level)
        alpha = math.sqrt(self.clock[1] * K * math.log(max(T, 2)) / T)
        forced = elapsed % max(int(K / alpha), K)
        if forced < K:
            board.scores[forced] = math.inf

    def learn(self, row: Array) -> None:
        arm = int(row[0])
        self.counts[arm] += 1
        self.sums[arm] += row[1]
        self.clock[0] += 1
        if self.changed(arm):
            self.counts.fill(0)
            self.sums.fill(0.0)
            self.n_splits.fill(0)
            self.clock[0], self.clock[1] = 0, self.clock[1] + 1
        else:
            self.mark(arm)

    def changed(self, arm: int) -> bool:
        n, total = self.counts[arm], self.sums[arm]
        if n > _SPLITS and n % _TEST_EVERY:
            return False
        threshold = 1.5 * math.log(n) + 0.5 * math.log(self.horizon)
        for k in range(self.n_splits[arm]):
            s, early = self.splits[arm, k, 0], self.splits[arm, k, 1]
            before = s * divergence(self.variance, early / s, total / n)
            after = (n - s) * divergence(self.variance, (total - early) / (n - s), total / n)
            if before + after >= threshold:
                return True
        return False

    def mark(self, arm: int) -> None:
        """Add a split point. When full, drop the one whose loss is smallest for its age."""
        splits, used, n = self.splits[arm], self.n_splits[arm], self.counts[arm]
        if used == _SPLITS:
            drop, least = 1, math.inf
            for k in range(1, used - 1):
                loss = (splits[k + 1, 0] - splits[k - 1, 0]) / (n - splits[k, 0])
                if loss < least:
                    drop, least = k, loss
            used -= 1
            for k in range(drop, used):
                splits[k, 0], splits[k, 1] = splits[k + 1, 0], splits[k + 1, 1]
        splits[used, 0], splits[used, 1] = n, self.sums[arm]
        self.n_splits[arm] = used + 1

    def saved(self) -> State:
        return {
            "counts": count(self.counts),
            "sums": Saved(self.sums),
            "splits": Saved(self.splits),
            "n_splits": Saved(self.n_splits, 0, _SPLITS),
            "clock": Saved(self.clock, [0, 1], MAX_COUNT),
        }


class GLRklUCB(CompiledAgent):
    """kl-UCB with forced exploration, restarted when a likelihood-ratio test finds a change."""

    families = ("armed",)

    def __init__(self, env: Any, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        p, K = self.problem, self.problem.dim
        checks.fits_memory(f"dim={K}", K, _SPLITS, 2)
        variance = 0.0 if p.rewards == "bernoulli" else max(p.noise**2, 1e-12)
        state = np.zeros(K, int), np.zeros(K), np.zeros((K, _SPLITS, 2)), np.zeros(K, int)
        self._install(Detector(*state, np.array([0, 1]), variance, p.horizon))
