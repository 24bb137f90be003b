"""Compiled solvers. `solve(scores, chosen)` marks the feasible set with the highest total.

A score of -inf rules an item out. If that leaves no set, `chosen` is empty or has such an item.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from drift_gym.core.compiled.jit import Array, kernel, struct


@struct
class TopM(NamedTuple):
    """Any `size` items, by a partial sort."""

    size: int
    work: Array

    def solve(self, scores: Array, chosen: Array) -> None:
        for i in range(len(scores)):
            self.work[i] = scores[i]
        threshold = _select(self.work, len(scores) - self.size)
        ties = self.size
        for i in range(len(scores)):
            ties -= scores[i] > threshold
        for i in range(len(scores)):
            tied = scores[i] == threshold and ties > 0
            ties -= tied
            chosen[i] = tied or scores[i] > threshold


@kernel
def _select(values: Array, rank: int) -> float:
    """Quickselect: the value that sorting would put at `rank`. Reorders `values`."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return values[rank]


@struct
class Matching(NamedTuple):
    """One item in each row of a grid, no two in a column, by SciPy's assignment."""

    gains: Array
    columns: Array

    def solve(self, scores: Array, chosen: Array) -> None:
        gains, columns = self.gains, self.columns
        rows, width = gains.shape
        nudge = 1e-300
        for i in range(len(scores)):
            if scores[i] > -math.inf:
                nudge = max(nudge, 1e-9 * abs(scores[i]))
        for r in range(rows):
            # Sends ties to the lowest index, earlier rows first. The second term takes over where
            # the first is lost to rounding.
            rank = float(width) ** -(r + 1) + 1e-4 * (rows - r) / rows
            for c in range(width):
                gains[r, c] = scores[r * width + c] - nudge * rank * c
        with numba.objmode():
            _assign(gains, columns)
        chosen.fill(0)
        for r in range(rows):
            chosen[r * width + columns[r]] = 1


def _assign(gains: Array, columns: Array) -> None:
    import scipy.optimize  # slow to load, and only matchings need it

    try:
        columns[:] = scipy.optimize.linear_sum_assignment(gains, maximize=True)[1]
    except ValueError:  # every matching has an item that is not available
        columns[:] = range(len(columns))


@struct
class Listed(NamedTuple):
    """One of a list of sets: set s holds `members[starts[s]:starts[s + 1]]`."""

    starts: Array
    members: Array

    def solve(self, scores: Array, chosen: Array) -> None:
        best, best_total, best_size = 0, -math.inf, 0
        for s in range(len(self.starts) - 1):
            total, size = 0.0, self.starts[s + 1] - self.starts[s]
            for k in range(self.starts[s], self.starts[s + 1]):
                total += scores[self.members[k]]
            # A set's own indicator ties with its supersets, and must decode to itself.
            if total > best_total or (total == best_total == size and size < best_size):
                best, best_total, best_size = s, total, size
        chosen.fill(0)
        for k in range(self.starts[best], self.starts[best + 1]):
            chosen[self.members[k]] = 1


@struct
class Paths(NamedTuple):
    """A path through a directed graph, by Dijkstra's algorithm from the target backwards.

    A link costs the distance of its score below the highest score, or below zero. That is
    exact when no score is positive (delays) and when all paths are equally long.
    """

    tails: Array
    heads: Array
    starts: Array  # node v is entered by the links entering[starts[v]:starts[v + 1]]
    entering: Array
    source: int
    target: int
    distance: Array
    exit: Array
    settled: Array
    heap: Array  # rows of (distance, node)

    def solve(self, scores: Array, chosen: Array) -> None:
        ceiling = 0.0
        for i in range(len(scores)):
            ceiling = max(ceiling, scores[i])
        self.distance.fill(math.inf)
        self.settled.fill(False)
        self.distance[self.target] = 0.0
        _push(self.heap, 0, 0.0, self.target)
        queued = 1
        while queued and not self.settled[self.source]:
            node = _pop(self.heap, queued)
            queued -= 1
            if self.settled[node]:
                continue
            self.settled[node] = True
            for k in range(self.starts[node], self.starts[node + 1]):
                link = self.entering[k]
                tail, cost = self.tails[link], self.distance[node] + (ceiling - scores[link])
                if cost < self.distance[tail]:
                    self.distance[tail], self.exit[tail] = cost, link
                    _push(self.heap, queued, cost, tail)
                    queued += 1
                elif cost == self.distance[tail] and not self.settled[tail]:
                    self.exit[tail] = min(self.exit[tail], link)
        chosen.fill(0)
        node = self.source
        while node != self.target and self.settled[node]:
            chosen[self.exit[node]] = 1
            node = self.heads[self.exit[node]]


@kernel
def _precedes(heap: Array, a: int, b: int) -> bool:
    # On a tie later nodes go first, so an earlier one sees all its exits before it settles.
    return heap[a, 0] < heap[b, 0] or (heap[a, 0] == heap[b, 0] and heap[a, 1] > heap[b, 1])


@kernel
def _swap(heap: Array, a: int, b: int) -> None:
    heap[a, 0], heap[b, 0] = heap[b, 0], heap[a, 0]
    heap[a, 1], heap[b, 1] = heap[b, 1], heap[a, 1]


@kernel
def _push(heap: Array, size: int, cost: float, node: int) -> None:
    heap[size, 0], heap[size, 1] = cost, node
    while size > 0 and _precedes(heap, size, (size - 1) // 2):
        _swap(heap, size, (size - 1) // 2)
        size = (size - 1) // 2


@kernel
def _pop(heap: Array, queued: int) -> int:
    node, size, parent = int(heap[0, 1]), queued - 1, 0
    _swap(heap, 0, size)
    while 2 * parent + 1 < size:
        child = 2 * parent + 1
        if child + 1 < size and _precedes(heap, child + 1, child):
            child += 1
        if not _precedes(heap, child, parent):
            break
        _swap(heap, child, parent)
        parent = child
    return node


def paths(tails: Array, heads: Array, source: int, target: int) -> Paths:
    """A path solver for links between nodes numbered from zero."""
    nodes = int(max(tails.max(), heads.max())) + 1
    entering = np.argsort(heads, kind="stable")
    starts = np.searchsorted(heads[entering], np.arange(nodes + 1))
    work = np.zeros(nodes), np.zeros(nodes, int), np.zeros(nodes, bool)
    return Paths(
        tails, heads, starts, entering, source, target, *work, np.zeros((len(tails) + 1, 2))
    )


Solver = TopM | Matching | Listed | Paths


def solve_rows(solver: Solver, scores: Array, chosen: Array) -> None:
    """Solve for each row of scores."""
    for t in range(len(scores)):
        repeated = t > 0  # fitted drift holds still for a period
        for i in range(scores.shape[1]):
            repeated = repeated and scores[t, i] == scores[t - 1, i]
        if repeated:
            for i in range(scores.shape[1]):
                chosen[t, i] = chosen[t - 1, i]
        else:
            solver.solve(scores[t], chosen[t])
