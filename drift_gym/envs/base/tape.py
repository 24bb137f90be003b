"""An episode as a tape: rounds that do not depend on the actions, drawn a chunk at a time."""

import math
import pickle
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, call
from drift_gym.core.interfaces import Chunk
from drift_gym.core.problem import FEATURE_FAMILIES, Problem
from drift_gym.drift.paths import Path

_CHUNK_VALUES = 2**17  # keeps a chunk within the processor's cache
_MAX_CHUNK = 8192


class EnvTape:
    """The `Tape` of an environment. `draw(start, theta)` makes a round for each row of θ.

    Attributes:
        chunk: the rounds that were drawn last.
        rows: the most rounds in a chunk.
        path_seed: that of the generator which drew the path of θ.
    """

    chunk: Chunk

    def __init__(
        self,
        problem: Problem,
        draw: Callable[[int, Array], Chunk],
        keeps_actions: bool,
        has_log: bool,
        has_masks: bool,
    ) -> None:
        self._problem, self._draw = problem, draw
        self.keeps_actions, self.has_log, self.has_masks = keeps_actions, has_log, has_masks
        self._has_features = problem.family in FEATURE_FAMILIES
        values = (problem.n_actions or problem.dim) * (problem.dim if self._has_features else 1)
        self.rows = min(max(_CHUNK_VALUES // values, 1), _MAX_CHUNK)

    def start(self, path: Path, path_seed: Any) -> None:
        """Begin an episode in which θ follows `path`."""
        self._path, self.path_seed, self._drawn = path, path_seed, 0
        self._variations: dict[int, float] = {}
        self.advance()

    def resume(self, path: Path, drawn: int, chunk: Chunk) -> None:
        """Go on with an episode of which so many rounds have been drawn."""
        self._path, self._drawn, self.chunk, self._variations = path, drawn, chunk, {}

    def advance(self) -> None:
        start, self._drawn = self._drawn, min(self._drawn + self.rows, self._problem.horizon)
        self.chunk = self._draw(start, self._path.at(start, self._drawn))

    def chunks(self, rounds: int) -> Iterator[Chunk]:
        while self._drawn < rounds:
            yield self.chunk
            self.advance()
        yield self.chunk.first(len(self.chunk.optimal) - (self._drawn - rounds))

    def expected(self, means: Array, actions: Array) -> Array:
        if self._problem.feasible_set is None:
            return means.ravel()[np.arange(0, means.size, means.shape[1]) + actions]
        totals = np.empty(len(means))
        call(_sum_chosen, means, actions, totals)
        return totals

    def best_fixed(self, totals: Array) -> Array:
        sets = self._problem.feasible_set
        return np.arange(len(totals)) == totals.argmax() if sets is None else sets.best(totals)

    @property
    def path_bytes(self) -> int:
        return len(pickle.dumps(self._path))

    def theta(self, round: int) -> Array:
        return self._path.at(round, round + 1)[0]

    def variation(self, rounds: int) -> float:
        """Σ‖θ(t+1) − θ(t)‖: in ℓ2 for features, and in ℓ∞ for arms and items."""
        if rounds not in self._variations:
            moves = self._moves(rounds, max(_CHUNK_VALUES // len(self.theta(0)), 1))
            order = 2 if self._has_features else math.inf
            total = sum(np.linalg.norm(part, ord=order, axis=1).sum() for part in moves)
            self._variations[rounds] = float(total)
        return self._variations[rounds]

    def change_points(self, rounds: int, most: float = math.inf) -> list[int]:
        """The rounds whose θ differs from the round before; or none, if there are over `most`."""
        points, start = list[int](), 1
        for moves in self._moves(rounds, self.rows):
            moved = np.zeros(len(moves), bool)  # any(axis=1) is slow on short rows
            moved[np.flatnonzero(moves != 0) // moves.shape[1]] = True
            points += (start + np.flatnonzero(moved)).tolist()
            start += len(moves)
            if len(points) > most:
                return []
            checks.fits_memory("the list of rounds in which θ changes", len(points))
        return points

    def _moves(self, rounds: int, rows: int) -> Iterator[Array]:
        for start in range(0, rounds - 1, rows):
            yield np.diff(self._path.at(start, min(start + rows + 1, rounds)), axis=0)


def _sum_chosen(values: Array, chosen: Array, totals: Array) -> None:
    """Always in item order, so that the best set's regret is exactly zero."""
    for t in range(len(values)):
        total = 0.0
        for i in range(values.shape[1]):
            total += chosen[t, i] * values[t, i]
        totals[t] = total
