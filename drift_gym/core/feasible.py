"""The sets of items that a combinatorial agent may play."""

import functools
import itertools
import math
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drift_gym.core import checks, locks, solvers
from drift_gym.core.compiled.jit import Array, call

_BATCHES, _DRAWS = 40, 500  # of random scores, to estimate random play
# A solver writes to its work arrays, and threads may share it.
_SOLVING = locks.of_module(threading.Lock())


class FeasibleSet:
    """A family of item sets with its solver. Build one with a class method.

    Attributes:
        kind: the name of the class method that built it.
        n_items: d, the number of items.
        size: m, a bound on the number of items in a set.

    Examples:
        >>> FeasibleSet.top_m(4, 2).best([0.3, 0.9, 0.1, 0.5]).tolist()
        [0.0, 1.0, 0.0, 1.0]
    """

    def __init__(
        self, kind: str, arguments: list[Any], n_items: int, size: int, solver: solvers.Solver
    ) -> None:
        self.kind, self.n_items, self.size = kind, n_items, size
        self.arguments, self.solver = arguments, solver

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
    def routes(
        cls, links: Sequence[Sequence[object]], source: object, target: object
    ) -> "FeasibleSet":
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
        return best_rows(self, values[None])[0]

    def __contains__(self, indicator: ArrayLike) -> bool:
        return np.shape(indicator) == (self.n_items,) and np.array_equal(
            self.best(indicator), indicator
        )

    def __iter__(self) -> Iterator[Array]:
        """Every set's indicator, lazily: there may be astronomically many."""
        for members in _members(self.solver):
            indicator = np.zeros(self.n_items, np.float32)
            indicator[list(members)] = 1
            yield indicator

    def __reduce__(self) -> tuple[object, ...]:
        # Rebuilt, because joblib may map pickled arrays read-only, and solvers write to theirs.
        return self._rebuild, (self.kind, self.arguments)

    def __repr__(self) -> str:
        return f"FeasibleSet({self.kind}, n_items={self.n_items}, size={self.size})"

    @classmethod
    def _rebuild(cls, kind: str, arguments: list[Any]) -> "FeasibleSet":
        """Stored pickles call it by this name."""
        return rebuild(kind, arguments)


STRUCTURES = ("top_m", "matching", "path", "blocks")


def rebuild(kind: str, arguments: list[Any]) -> FeasibleSet:
    """A feasible set from its `kind` and `arguments`."""
    checks.choice("kind", kind, (*STRUCTURES, "listed", "routes"))
    return getattr(FeasibleSet, kind)(*arguments)


def best_rows(sets: FeasibleSet, scores: Array, masks: Array | None = None) -> Array:
    """The indicator of the best available set for each row of scores, which are not checked."""
    scores = scores if masks is None else np.where(masks, scores, -math.inf)
    chosen = np.empty(scores.shape, np.float32)
    with _SOLVING:
        call(solvers.solve_rows, sets.solver, scores, chosen)
    return chosen


def playable(sets: FeasibleSet, masks: Array) -> Array:
    """Whether each mask leaves a whole set."""
    chosen = best_rows(sets, np.zeros(masks.shape), masks) > 0
    return np.logical_and(chosen.any(axis=1), (masks | ~chosen).all(axis=1))


def ceiling(sets: FeasibleSet) -> float:
    """The highest reward that an item can have: a delay is never negative."""
    return 0.0 if sets.kind == "routes" else math.inf


@functools.lru_cache(maxsize=8)
def random_shares(sets: FeasibleSet) -> Array:
    """How often uniformly random scores choose each item."""
    if sets.kind in ("top_m", "matching", "blocks"):
        return np.full(sets.n_items, sets.size / sets.n_items)
    rng, shape = np.random.default_rng(0), (_DRAWS, sets.n_items)
    batches = (rng.uniform(-1, min(1, ceiling(sets)), shape) for _ in range(_BATCHES))
    return np.mean([best_rows(sets, b).mean(axis=0, dtype=float) for b in batches], axis=0)


def _sizes(n_items: int, size: int) -> tuple[int, int]:
    d = checks.integer("n_items", n_items)
    checks.fits_memory(f"n_items={d}", d, 16)
    return d, checks.integer("size", size, high=d)


def _members(solver: solvers.Solver) -> Iterator[Iterable[int]]:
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
