"""Summing an episode into curves of regret and reward, for an agent or for a reference row."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drift_gym.bench.analysis.records import AGES, checkpoints
from drift_gym.core.compiled.jit import Array, call
from drift_gym.core.interfaces import BEST_FIXED, LOGGED, RANDOM, Chunk, Tape

_REGRET, _REWARD = range(2)
_ROUNDING = 1e-9  # of a difference between long sums, relative to them


class Marks:
    """The rounds after which sums are noted: the checkpoints, and the AGES after each change."""

    def __init__(self, horizon: int, changes: list[int]) -> None:
        self.checkpoints = checkpoints(horizon)
        begins, ends = np.array([changes, [*changes, horizon][1:]], np.int64)[..., None]
        bins = np.searchsorted(AGES, (ends - begins).max(initial=0))
        self.edges = np.minimum(begins + AGES[: bins + 1], ends)  # a row for each change
        self.rounds = np.union1d(self.checkpoints, self.edges)

    def select(self, sums: Array, rounds: Array) -> Array:
        return sums[np.searchsorted(self.rounds, rounds)]


class Curves:
    """Running sums of regret and expected reward, sampled at the marks."""

    def __init__(self, marks: Marks) -> None:
        self.marks, self.played = marks, 0
        self.regret, self.reward = np.zeros((2, len(marks.rounds)))
        self.totals = np.zeros(2)

    def sums(self) -> dict[str, Any]:
        """The fields of a `Run` that come from them."""
        rounds, edges, select = self.marks.checkpoints, self.marks.edges, self.marks.select
        found = {"regret": select(self.regret, rounds), "reward": select(self.reward, rounds)}
        if edges.shape[1] > 2:  # otherwise θ never changes, or it does so in every round
            found["recovery"] = np.diff([select(self.regret, edges), edges]).sum(axis=1)
        return found

    def extend(self, optimal: Array, expected: Array) -> None:
        sums = self.totals, self.regret, self.reward
        call(_accumulate, optimal, expected, self.marks.rounds, self.played, *sums)
        self.played += len(optimal)


def _accumulate(
    optimal: Array,
    expected: Array,
    marks: Array,
    played: int,
    totals: Array,
    regrets: Array,
    rewards: Array,
) -> None:
    """Adds in the order that `step` does, so both give the same sums to the last bit."""
    regret, reward, mark = totals[_REGRET], totals[_REWARD], 0
    while marks[mark] <= played:
        mark += 1
    for t in range(len(optimal)):
        regret, reward = regret + max(optimal[t] - expected[t], 0.0), reward + expected[t]
        if played + t + 1 == marks[mark]:
            regrets[mark], rewards[mark] = regret, reward
            mark += 1
    totals[_REGRET], totals[_REWARD] = regret, reward


class References:
    """What agents are held against: random play, the best fixed action, and the user's log."""

    def __init__(self, tape: Tape, marks: Marks, actions: int) -> None:
        self.tape, self.marks = tape, marks.checkpoints
        self.random, self.logged = Curves(marks), Curves(marks)
        # Total expected reward of each action between one checkpoint and the next.
        self.stretches = np.zeros((len(self.marks), actions * tape.keeps_actions))

    def extend(self, chunk: Chunk) -> None:
        if self.stretches.size:
            call(_add_stretches, chunk.means, self.marks, self.random.played, self.stretches)
        self.random.extend(chunk.optimal, chunk.typical)
        if chunk.logged is not None:
            self.logged.extend(chunk.optimal, self.tape.expected(chunk.means, chunk.logged))

    def sums(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """The name and the `Curves.sums` of each reference that applies."""
        yield RANDOM, (random := self.random.sums())
        if self.stretches.size:
            totals = self.stretches.cumsum(axis=0)
            reward = totals @ self.tape.best_fixed(totals[-1])
            regret = random["regret"] + random["reward"] - reward
            rounding = _ROUNDING * np.abs(reward)
            yield BEST_FIXED, {"regret": np.where(regret > rounding, regret, 0.0), "reward": reward}
        if self.logged.played:
            yield LOGGED, self.logged.sums()


def _add_stretches(means: Array, marks: Array, played: int, stretches: Array) -> None:
    mark = 0
    for t in range(len(means)):
        while marks[mark] <= played + t:
            mark += 1
        for k in range(means.shape[1]):
            stretches[mark, k] += means[t, k]
