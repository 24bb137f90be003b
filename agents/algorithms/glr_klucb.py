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
    clock: Array  # rounds since the last global restart, episode
    restarted: Array  # when each arm last was, on the clock
    variance: float
    horizon: int
    threshold: float  # ln(1/δ)
    forced: float
    growing: bool
    local: bool

    def score(self, candidates: Candidates) -> None:
        K, T, elapsed = len(self.counts), self.horizon, self.clock[_ELAPSED]
        for k in range(K):
            candidates.scores[k] = math.inf
            if self.counts[k]:
                level = math.log(elapsed - self.restarted[k]) / self.counts[k]
                candidates.scores[k] = upper_bound(
                    self.variance, self.sums[k] / self.counts[k], level
                )
        episode = self.clock[_EPISODE] if self.growing else 1
        alpha = self.forced * math.sqrt(episode * K * math.log(max(T, 2)) / T)
        turn = elapsed % max(int(K / max(alpha, _TINY)), K)
        if turn < K:
            candidates.scores[turn] = math.inf

    def learn(self, feedback: Feedback) -> None:
        arm = feedback.action
        self.counts[arm] += 1
        self.sums[arm] += feedback.reward
        self.clock[_ELAPSED] += 1
        if not self.changed(arm):
            self.mark(arm)
            return
        self.clock[_EPISODE] += 1
        if not self.local:
            self.clock[_ELAPSED] = 0
        for k in range(len(self.counts)):
            if k == arm or not self.local:
                self.counts[k], self.sums[k], self.n_splits[k] = 0, 0.0, 0
                self.restarted[k] = self.clock[_ELAPSED]

    def changed(self, arm: int) -> bool:
        n, total = self.counts[arm], self.sums[arm]
        if n > _SPLITS and n % _TEST_EVERY:
            return False
        threshold = 1.5 * math.log(n) + self.threshold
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
            "restarted": Saved(self.restarted, 0, self.clock[_ELAPSED]),
            "clock": Saved(self.clock, [0, 1], MAX_COUNT),
        }


class GLRklUCB(CompiledAgent):
    """kl-UCB with forced exploration, restarted when a likelihood-ratio test finds a change.

    Arguments:
        restart: "global" forgets every arm, and "local" only the one that changed.
        forced: multiplies α, the share of rounds that explore by force.
        growing: whether α grows with each restart, which smooth drift makes ruinous.
        delta: δ, the test's level (1/√T).

    Examples:
        >>> from drift_gym import Problem
        >>> agent = GLRklUCB(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.9), (None, 1, 0.1)] * 500)  # arm 0 was better
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 120)  # and now arm 1 is
        >>> agent.act(None)
        1
    """

    families = ("armed",)

    def __init__(
        self,
        env: ProblemSource,
        *,
        restart: str = "global",
        forced: float = 1.0,
        growing: bool = True,
        delta: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, restart=restart, forced=forced, growing=growing, delta=delta)
        p, K = self.problem, self.problem.dim
        checks.fits_memory(f"dim={K}", K, _SPLITS, 2)
        local = checks.choice("restart", restart, ("global", "local")) == "local"
        if not isinstance(growing, bool):
            raise TypeError(f"growing must be true or false, got {growing!r}")
        threshold = 0.5 * math.log(p.horizon)
        if delta is not None:
            threshold = -math.log(checks.positive("delta", delta, 1.0))
        variance = 0.0 if p.rewards == "bernoulli" else max(p.noise**2, _TINY)
        self._install(
            Detector(
                counts=np.zeros(K, int),
                sums=np.zeros(K),
                splits=np.zeros((K, _SPLITS, 2)),
                n_splits=np.zeros(K, int),
                clock=np.array([0, 1]),
                restarted=np.zeros(K, int),
                variance=variance,
                horizon=p.horizon,
                threshold=threshold,
                forced=checks.number("forced", forced),
                growing=growing,
                local=local,
            )
        )
