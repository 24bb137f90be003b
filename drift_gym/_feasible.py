"""The sets of items that a combinatorial agent may play."""

import copy
import functools
import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drift_gym import _checks as checks
from drift_gym import _solvers as solvers
from drift_gym._jit import Array, call

_SOLVING = threading.Lock()  # a solver writes to its work arrays, and threads may share it


class FeasibleSet:
    """A family of item sets with its solver. Build one with a class method.

    Attributes:
        kind: the name of the class method that built it.
        n_items: d, the number of items.
        size: m, a bound on the number of items in a set.
    """

    def __init__(
        self, kind: str, arguments: list[Any], n_items: int, size: int, solver: solvers.Solver
    ) -> None:
        self.kind, self.n_items, self.size = kind, n_items, size
        self._recipe = [kind, arguments]
        self._solver = solver

    @classmethod
    def top_m(cls, n_items: int, size: int) -> "FeasibleSet":
        """Any `size` of the items."""
        d, m = _sizes(n_items, size)
        return cls("top_m", [d, m], d, m, solvers.TopM(m, np.zeros(d)))

    @classmethod
    def matching(cls, n_items: int, size: int) -> "FeasibleSet":
        """The items fill a grid of `size` rows; take one from each row, no two in a column."""
        d, m = _sizes(n_items, size)
        if d % m or d < m * m:
            raise ValueError(
                f"a matching needs n_items to be a multiple of size and at least size², "
                f"got n_items={d} and size={m}"
            )
        solver = solvers.Matching(np.zeros((m, d // m)), np.zeros(m, int))
        return cls("matching", [d, m], d, m, solver)

    @classmethod
    def blocks(cls, n_items: int, size: int) -> "FeasibleSet":
        """One of the disjoint runs of `size` consecutive items."""
        d, m = _sizes(n_items, size)
        if d % m:
            raise ValueError(f"blocks need n_items={d} to be a multiple of size={m}")
        return cls("blocks", [d, m], d, m, solvers.Listed(np.arange(0, d + 1, m), np.arange(d)))

    @classmethod
    def path(cls, n_items: int, size: int) -> "FeasibleSet":
        """The items are the links of a graph with `size` layers; cross it."""
        d, m = _sizes(n_items, size)
        widths = [1, *[math.isqrt(d // m)] * (m - 1), 1]
        first = np.cumsum([0, *widths])
        tails, heads = [], []
        for layer, links in enumerate(np.array_split(np.arange(d), m)):
            rank = links - links[0]
            tails.append(first[layer] + rank // widths[layer + 1] % widths[layer])
            heads.append(first[layer + 1] + rank % widths[layer + 1])
        solver = solvers.paths(np.concatenate(tails), np.concatenate(heads), 0, int(first[m]))
        return cls("path", [d, m], d, m, solver)

    @classmethod
    def listed(cls, sets: ArrayLike) -> "FeasibleSet":
        """The rows of a 0/1 array."""
        rows = checks.array("structure", sets, 2)
        sizes = np.count_nonzero(rows, axis=1)
        if not np.isin(rows, (0, 1)).all() or not sizes.all():
            raise ValueError("structure must hold only 0 and 1, with at least one 1 in each row")
        solver = solvers.Listed(np.cumsum([0, *sizes]), np.nonzero(rows)[1].copy())
        return cls("listed", [rows.astype(int).tolist()], rows.shape[1], int(sizes.max()), solver)

    @classmethod
    def routes(cls, links: Sequence[Sequence[Any]], source: Any, target: Any) -> "FeasibleSet":
        """The routes from source to target over (from, to) links. Rewards are minus delays."""
        if len(links) == 0 or any(len(link) != 2 for link in links):
            raise ValueError("links must be a non-empty list of (from, to) pairs")
        names = [[str(node) for node in link] for link in links]
        ids = {node: i for i, node in enumerate(dict.fromkeys(itertools.chain(*names)))}
        source, target = str(source), str(target)
        for role, node in (("source", source), ("target", target)):
            if node not in ids:
                raise ValueError(
                    f"{role} {node!r} is not in the network{checks.suggest(node, ids)}"
                )
        if source == target:
            raise ValueError(f"source and target are both {source!r}")
        tails, heads = np.array([[ids[link[end]] for link in names] for end in (0, 1)])
        solver = solvers.paths(tails, heads, ids[source], ids[target])
        size = min(len(ids) - 1, len(names))
        routes = cls("routes", [names, source, target], len(names), size, solver)
        if not routes.best(np.zeros(len(names))).any():
            raise ValueError(f"target {target!r} is unreachable from source {source!r}")
        return routes

    def best(self, scores: ArrayLike) -> Array:
        """The 0/1 indicator of the set with the highest total; ties go to the lowest index.

        For routes, positive scores are first shifted down until none is above zero, since the
        longest path through a graph with cycles is intractable.
        """
        values = checks.array("scores", scores, 1, limit=1e200)
        if len(values) != self.n_items:
            raise ValueError(f"scores must have shape ({self.n_items},), got {values.shape}")
        return self._best_rows(values[None])[0]

    def __contains__(self, indicator: ArrayLike) -> bool:
        return np.shape(indicator) == (self.n_items,) and np.array_equal(
            self.best(indicator), indicator
        )

    def __iter__(self) -> Iterator[Array]:
        """Every set's indicator, lazily: there may be astronomically many."""
        for members in _members(self._solver):
            indicator = np.zeros(self.n_items, np.float32)
            indicator[list(members)] = 1
            yield indicator

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilt, because joblib may map pickled arrays read-only, and solvers write to theirs.
        return self._rebuild, tuple(self._recipe)

    def __repr__(self) -> str:
        return f"FeasibleSet({self.kind}, n_items={self.n_items}, size={self.size})"

    @classmethod
    def _rebuild(cls, kind: str, arguments: list[Any]) -> "FeasibleSet":
        checks.choice("kind", kind, (*STRUCTURES, "listed", "routes"))
        return getattr(cls, kind)(*arguments)

    def _own_solver(self) -> solvers.Solver:
        return copy.deepcopy(self._solver)

    def _best_rows(self, scores: Array) -> Array:
        chosen = np.empty(scores.shape, np.float32)
        with _SOLVING:
            call(solvers.solve_rows, self._solver, scores, chosen)
        return chosen

    @property
    def _ceiling(self) -> float:
        """The highest reward that an item can have: a delay is never negative."""
        return 0.0 if self.kind == "routes" else math.inf

    @functools.cached_property
    def _random_shares(self) -> Array:
        """How often uniformly random scores choose each item."""
        if self.kind in ("top_m", "matching", "blocks"):
            return np.full(self.n_items, self.size / self.n_items)
        rng, shape = np.random.default_rng(0), (500, self.n_items)
        batches = (rng.uniform(-1, min(1, self._ceiling), shape) for _ in range(40))
        return np.mean([self._best_rows(b).mean(axis=0, dtype=float) for b in batches], axis=0)


STRUCTURES = ("top_m", "matching", "path", "blocks")


def _sizes(n_items: int, size: int) -> tuple[int, int]:
    d = checks.integer("n_items", n_items)
    checks.fits_memory(f"n_items={d}", d, 16)
    return d, checks.integer("size", size, high=d)


def _members(solver: solvers.Solver) -> Iterator[Any]:
    if isinstance(solver, solvers.TopM):
        yield from itertools.combinations(range(len(solver.work)), solver.size)
    elif isinstance(solver, solvers.Matching):
        rows, width = solver.gains.shape
        for columns in itertools.permutations(range(width), rows):
            yield width * np.arange(rows) + columns
    elif isinstance(solver, solvers.Listed):
        yield from np.split(solver.members, solver.starts[1:-1])
    else:
        yield from _simple_paths(solver)


def _simple_paths(graph: solvers.Paths) -> Iterator[list[int]]:
    stack: list[list[int]] = [[]]
    while stack:
        route = stack.pop()
        visited = [graph.source, *graph.heads[route]]
        if visited[-1] == graph.target:
            yield route
            continue
        # Follow only links that can still end at the target, or dead ends take exponential time.
        open_links = ~np.isin(graph.tails, visited)
        alive, known = np.arange(len(graph.distance)) == graph.target, 0
        while known < (known := alive.sum()):
            alive[graph.tails[open_links & alive[graph.heads]]] = True
        onward = np.flatnonzero((graph.tails == visited[-1]) & alive[graph.heads])
        stack.extend([*route, link] for link in onward[::-1])
