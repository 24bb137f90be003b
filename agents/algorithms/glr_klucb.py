"""GLR-klUCB (Besson and Kaufmann): kl-UCB that restarts when a test detects a change."""

import math
from typing import NamedTuple

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.engine import Candidates, Feedback, Saved, State, count
from agents.engine.saved import MAX_COUNT
from drift_gym.core import checks
from drift_gym.core.jit import Array, kernel, struct
from drift_gym.core.problem import ProblemSource

_TEST_EVERY = 4
_SPLITS = 128
_BISECTIONS = 12
_TINY = 1e-12  # keeps logarithms and divisions finite
_ELAPSED, _EPISODE = range(2)  # the entries of the clock
_COUNT, _SUM = range(2)  # of a split


@kernel
def divergence(variance: float, p: float, q: float) -> float:
    """kl(p, q): Gaussian with the given variance, or Bernoulli where that is 0."""
    if variance > 0:
        return (p - q) ** 2 / (2 * variance)
    p, q = min(max(p, _TINY), 1 - _TINY), min(max(q, _TINY), 1 - _TINY)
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
class Detector(NamedTuple):
    counts: Array
    sums: Array
    splits: Array  # for each arm, (count, sum) at the points where a change is tested
    n_splits: Array
    clock: Array  # rounds since the restart, episode
    variance: float
    horizon: int

    def score(self, candidates: Candidates) -> None:
        K, T, elapsed = len(self.counts), self.horizon, self.clock[_ELAPSED]
        for k in range(K):
            candidates.scores[k] = math.inf
            if self.counts[k]:
                mean, level = self.sums[k] / self.counts[k], math.log(elapsed) / self.counts[k]
                candidates.scores[k] = upper_bound(self.variance, mean, level)
        alpha = math.sqrt(self.clock[_EPISODE] * K * math.log(max(T, 2)) / T)
        forced = elapsed % max(int(K / alpha), K)
        if forced < K:
            candidates.scores[forced] = math.inf

    def learn(self, feedback: Feedback) -> None:
        arm = feedback.action
        self.counts[arm] += 1
        self.sums[arm] += feedback.reward
        self.clock[_ELAPSED] += 1
        if self.changed(arm):
            self.counts.fill(0)
            self.sums.fill(0.0)
            self.n_splits.fill(0)
            self.clock[_ELAPSED], self.clock[_EPISODE] = 0, self.clock[_EPISODE] + 1
        else:
            self.mark(arm)

    def changed(self, arm: int) -> bool:
        n, total = self.counts[arm], self.sums[arm]
        if n > _SPLITS and n % _TEST_EVERY:
            return False
        threshold = 1.5 * math.log(n) + 0.5 * math.log(self.horizon)
        for k in range(self.n_splits[arm]):
            s, early = self.splits[arm, k, _COUNT], self.splits[arm, k, _SUM]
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
                loss = (splits[k + 1, _COUNT] - splits[k - 1, _COUNT]) / (n - splits[k, _COUNT])
                if loss < least:
                    drop, least = k, loss
            used -= 1
            for k in range(drop, used):
                splits[k, _COUNT], splits[k, _SUM] = splits[k + 1, _COUNT], splits[k + 1, _SUM]
        splits[used, _COUNT], splits[used, _SUM] = n, self.sums[arm]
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

    def __init__(self, env: ProblemSource, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        p, K = self.problem, self.problem.dim
        checks.fits_memory(f"dim={K}", K, _SPLITS, 2)
        variance = 0.0 if p.rewards == "bernoulli" else max(p.noise**2, _TINY)
        state = np.zeros(K, int), np.zeros(K), np.zeros((K, _SPLITS, 2)), np.zeros(K, int)
        self._install(Detector(*state, np.array([0, 1]), variance, p.horizon))
