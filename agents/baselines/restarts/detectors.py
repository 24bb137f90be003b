"""Tests for a change in an action's mean reward."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from agents.baselines.klucb import divergence
from agents.engine import Saved, State, count
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, struct

_TEST_EVERY = 4
_SPLITS = 128
_COUNT, _SUM = range(2)  # of a split
_BERNOULLI_VARIANCE = 0.25  # at most


class Detector(Protocol):
    def alarms(self, arm: int, reward: float) -> bool:
        """Take in a reward, and say whether the arm has changed."""

    def forget(self, arm: int) -> None: ...

    def saved(self) -> State: ...


@struct
class Splits(NamedTuple):
    """Compares an arm's rewards before and after each of some split points."""

    counts: Array
    sums: Array
    splits: Array  # for each arm, (count, sum) at the points where a change is tested
    n_splits: Array
    variance: float
    level: float  # ln(1/δ)
    hoeffding: bool  # ADWIN's test, in place of the generalised likelihood ratio

    def alarms(self, arm: int, reward: float) -> bool:
        self.counts[arm] += 1
        self.sums[arm] += reward
        n = self.counts[arm]
        if n <= _SPLITS or n % _TEST_EVERY == 0:
            needed = math.sqrt(self.level) if self.hoeffding else 1.5 * math.log(n) + self.level
            for k in range(self.n_splits[arm]):
                if self.statistic(n, self.sums[arm], self.splits[arm, k]) >= needed:
                    return True
        self.mark(arm)
        return False

    def statistic(self, n: int, total: float, split: Array) -> float:
        s, variance = split[_COUNT], self.variance
        before, after, mean = split[_SUM] / s, (total - split[_SUM]) / (n - s), total / n
        if self.hoeffding:
            spread = math.sqrt(2 * (variance or _BERNOULLI_VARIANCE))
            return abs(before - after) / (spread / math.sqrt(s) + spread / math.sqrt(n - s))
        return s * divergence(variance, before, mean) + (n - s) * divergence(variance, after, mean)

    def mark(self, arm: int) -> None:
        """Add a split point. When full, drop the one that leaves the smallest gap for its age."""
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

    def forget(self, arm: int) -> None:
        self.counts[arm], self.sums[arm], self.n_splits[arm] = 0, 0.0, 0

    def saved(self) -> State:
        return {
            "counts": count(self.counts),
            "sums": Saved(self.sums),
            "splits": Saved(self.splits),
            "n_splits": Saved(self.n_splits, 0, _SPLITS),
        }


def splits(arms: int, variance: float, level: float, hoeffding: bool = False) -> Splits:
    checks.fits_memory(f"dim={arms}", arms, _SPLITS, 2)
    counts, n_splits = np.zeros((2, arms), int)
    points = np.zeros((arms, _SPLITS, 2))
    return Splits(counts, np.zeros(arms), points, n_splits, variance, level, hoeffding)


@struct
class Cusum(NamedTuple):
    """Adds up how far rewards lie above, and below, the mean of an arm's first ones."""

    counts: Array
    usual: Array
    walks: Array  # for each arm, the sum upwards and the sum downwards
    first: int
    slack: float
    threshold: float

    def alarms(self, arm: int, reward: float) -> bool:
        self.counts[arm] += 1
        if self.counts[arm] <= self.first:
            self.usual[arm] += reward / self.first
            return False
        walk, excess = self.walks[arm], reward - self.usual[arm]
        walk[0] = max(walk[0] + excess - self.slack, 0.0)
        walk[1] = max(walk[1] - excess - self.slack, 0.0)
        return max(walk[0], walk[1]) > self.threshold

    def forget(self, arm: int) -> None:
        self.counts[arm], self.usual[arm] = 0, 0.0
        self.walks[arm].fill(0.0)

    def saved(self) -> State:
        walks = Saved(self.walks)
        return {"counts": count(self.counts), "usual": Saved(self.usual), "walks": walks}


@struct
class Halves(NamedTuple):
    """Compares the sums of the two halves of an arm's latest rewards."""

    counts: Array
    latest: Array  # a ring buffer for each arm
    threshold: float

    def alarms(self, arm: int, reward: float) -> bool:
        ring, size = self.latest[arm], self.latest.shape[1]
        ring[self.counts[arm] % size] = reward
        self.counts[arm] += 1
        oldest, difference = self.counts[arm] % size, 0.0
        for k in range(oldest - size, oldest - size // 2):
            difference += ring[k] - ring[k + size // 2]
        return self.counts[arm] >= size and abs(difference) > self.threshold

    def forget(self, arm: int) -> None:
        self.counts[arm] = 0

    def saved(self) -> State:
        return {"counts": count(self.counts), "latest": Saved(self.latest)}


@struct
class KnownChanges(NamedTuple):
    """The oracle's detector. It counts rewards, not rounds, so delayed old ones are dropped too."""

    changes: Array  # in order
    heard: Array

    def alarms(self, arm: int, reward: float) -> bool:
        self.heard[0] += 1
        place = np.searchsorted(self.changes, self.heard[0])
        return place < len(self.changes) and self.changes[place] == self.heard[0]

    def forget(self, arm: int) -> None:
        pass

    def saved(self) -> State:
        return {"heard": count(self.heard)}
