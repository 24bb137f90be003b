"""Simulating each way to split the traffic, on paths of means drawn from the log's posterior.

A whole period is drawn at once, so the cost does not grow with the traffic.
"""

import collections
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from agents import Live
from drift_gym.bench.analysis.records import Run, Setting, checkpoints
from drift_gym.bench.report.kinds import PLAIN
from drift_gym.bench.report.results import Results
from drift_gym.bench.run.workers import Workers
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import RANDOM
from drift_gym.data.arms import ArmLog
from drift_gym.data.smooth.posterior import Posterior

TRACKER, THOMPSON, FIXED, OWN = "tracker", "ts", "fixed arm", "the log's allocation"
SCENARIO = "the log"
_ROLES = {
    TRACKER: "agent",
    THOMPSON: "agent",
    FIXED: "oracle",
    OWN: "reference",
    RANDOM: "reference",
}
_THOMPSON_DRAWS = 200
_MOST_UPDATES = 60  # over a long log, which would otherwise take minutes
# With all the traffic on one arm, Tracker cannot tell that arm's fall from a fall in every arm.
_SPREAD_EVENLY = 0.05  # of the traffic


class Tracking:
    """Tracker, run through `Live` on each period's totals."""

    def __init__(self, log: ArmLog) -> None:
        self._names, rewards = log.totals.names, "bernoulli" if log.binary else "gaussian"
        self.floor = float(f"{_SPREAD_EVENLY / len(self._names):.2g}")
        self.live = Live(self._names, rewards=rewards, floor=self.floor)

    def weights(self, running: Array) -> Array:
        found = np.zeros(len(running))
        arms = None if running.all() else [self._names[k] for k in np.flatnonzero(running)]
        found[running] = list(self.live.weights(arms=arms).values())
        return found

    def observe(self, totals: Array, counts: Array) -> None:
        rows = zip(self._names, totals.tolist(), counts.tolist(), strict=True)
        self.live.observe({name: (total, count) for name, total, count in rows if count})


class ThompsonAllocator:
    """Plain Thompson sampling, which forgets nothing. It is told the noise."""

    def __init__(self, log: ArmLog, noise: float, rng: np.random.Generator) -> None:
        self._binary, self._noise, self._rng = log.binary, noise, rng
        self._totals, self._counts = np.zeros((2, len(log.totals.names)))

    def weights(self, running: Array) -> Array:
        totals, counts, size = self._totals, self._counts, (_THOMPSON_DRAWS, len(running))
        if self._binary:
            draws = self._rng.beta(1 + totals, 1 + counts - totals, size)
        elif (untried := running & (counts == 0)).any():
            return untried / untried.sum()
        else:
            counts = counts.clip(1e-9)
            draws = self._rng.normal(totals / counts, self._noise / np.sqrt(counts), size)
        best = np.where(running, draws, -np.inf).argmax(axis=1)
        return np.bincount(best, minlength=len(running)) / _THOMPSON_DRAWS

    def observe(self, totals: Array, counts: Array) -> None:
        self._totals += totals
        self._counts += counts


def simulate(
    log: ArmLog,
    posterior: Posterior,
    running: Array,
    ranks: Array,
    seeds: list[int],
    updates: int,
    delay: int,
) -> Results:
    """Agents start untrained. The fixed arm is the active one with the highest of `ranks`."""
    counts = log.totals.weights
    traffic = np.ceil(counts.sum(axis=1)).astype(np.int64)
    rounds, marks = np.append(0, traffic.cumsum()), checkpoints(int(traffic.sum()))
    splits = {
        FIXED: np.arange(len(ranks)) == np.where(running, ranks, -np.inf).argmax(axis=1)[:, None],
        OWN: counts / counts.sum(axis=1, keepdims=True).clip(1e-300),
        RANDOM: running / running.sum(axis=1, keepdims=True),
    }

    def pay(means: Array, counts: Array, rng: np.random.Generator) -> Array:
        if log.binary:
            return rng.binomial(counts, means)
        return rng.normal(counts * means, posterior.noise * np.sqrt(counts))

    def runs_of(seed: int) -> list[Run]:
        rng = np.random.default_rng(seed)
        means = posterior.draw(rng)
        best = means.max(axis=1, where=running, initial=-np.inf)
        played, runs = dict(splits), []
        thompson = ThompsonAllocator(log, posterior.noise, rng)
        played[TRACKER] = _play(Tracking(log), pay, means, traffic, running, rng, updates, delay)
        played[THOMPSON] = _play(thompson, pay, means, traffic, running, rng, updates, delay)
        for label, role in _ROLES.items():
            earned = (played[label] * means).sum(axis=1)
            regret, reward = (
                np.interp(marks, rounds, np.append(0, (traffic * each).cumsum()))
                for each in ((best - earned).clip(0), earned)
            )
            runs.append(Run(SCENARIO, label, seed, role, regret, reward))
        return runs

    with ThreadPoolExecutor(Workers(None, None).cores) as pool:
        runs = [run for found in pool.map(runs_of, seeds) for run in found]
    setting = Setting("DriftingArmed-v0", int(rounds[-1]), None, SCENARIO, {})
    return Results(SCENARIO, PLAIN, {SCENARIO: setting}, _ROLES, runs)


def stride_of(periods: int, updates: int, delay: int) -> int:
    """For how many periods simulated weights stay. A user's own timing is followed exactly."""
    return -(-periods // _MOST_UPDATES) if (updates, delay) == (1, 0) else 1


def _play(
    agent: Tracking | ThompsonAllocator,
    pay: Callable[[Array, Array, np.random.Generator], Array],
    means: Array,
    traffic: Array,
    running: Array,
    rng: np.random.Generator,
    updates: int,
    delay: int,
) -> Array:
    """The share of each period's traffic that each arm gets."""
    shares, untold = np.zeros(running.shape), collections.deque[tuple[Array, Array]]()
    stride = stride_of(len(traffic), updates, delay)
    is_new = np.append(True, (running[1:] != running[:-1]).any(axis=1))
    is_new[::stride] = True
    for block in np.split(np.arange(len(traffic)), np.flatnonzero(is_new)[1:]):
        for part in range(updates):
            weights = agent.weights(running[block[0]])
            shares[block] += weights / updates
            counts = rng.multinomial((traffic[block] + part) // updates, weights / weights.sum())
            untold.append((pay(means[block], counts, rng).sum(axis=0), counts.sum(axis=0)))
            if len(untold) > delay * updates:
                agent.observe(*untold.popleft())
    return shares
