"""Decision sets for linear and generalised linear problems."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, call
from drift_gym.core.problem import INSIDE, longest

KINDS = ("fresh", "fixed", "orthogonal", "cube")
_MOST_UNROLLED = 8  # dimensions; each number of them is compiled by itself
_BLOCK_VALUES, _LONGEST_BLOCK = 2**17, 2048  # what a user's function is asked for at once

SetFunction = Callable[[int, Generator], ArrayLike]  # of the number of rounds
ActionsArgument = str | Mapping[str, ArrayLike] | SetFunction | ArrayLike


class ActionSets:
    """The `actions` argument: `draw` gives the (rounds, K, d) float32 features."""

    pool: Array | None = None
    function: SetFunction | None = None

    def __init__(self, actions: ActionsArgument) -> None:
        self.kind: str | None = None
        self.values: Array | None = None
        self._shape: tuple[int, ...] = ()  # as far as the argument fixes it
        if isinstance(actions, str):
            self.kind = checks.choice("actions", actions, KINDS)
        elif isinstance(actions, Mapping):
            checks.known_keys("actions", actions, ["pool"])
            self.pool = checks.array("actions pool", actions.get("pool"), 2).astype(np.float32)
            self._shape = self.pool.shape[1:]
        elif callable(actions):
            self.function = actions
            self._shape = self._called(1, np.random.default_rng(0)).shape[1:]
        else:
            self.values = checks.array("actions", actions, 2, 3).astype(np.float32)
            self._shape = self.values.shape

    def size(self, name: str, given: int | None, axis: int) -> int | None:
        """A size that the user's actions fix, or else the one given."""
        if -axis > len(self._shape):
            return given
        source = "the actions " + ("function" if self.function else "array")
        return checks.agreed(name, given, self._shape[axis], source, 0)

    def settle(self, count: int, dim: int, horizon: int, instance_seed: int | None) -> None:
        """Draw what never changes. Agents are built before a reset, so its seed has no say."""
        checks.fits_memory(f"n_actions={count} with dim={dim}", count, dim, 4)
        self.count, self.dim, self.norm = count, dim, 1.0
        key = checks.seed("instance_seed", instance_seed) or 0
        rng = np.random.default_rng(np.random.SeedSequence(key, spawn_key=(1,)))
        if self.values is not None:
            self.norm = longest(self.values)
        elif self.pool is not None:
            if count > len(self.pool):
                raise ValueError(f"n_actions is {count}, but the pool has {len(self.pool)} rows")
            self.norm = longest(self.pool)
        elif self.function:
            self._block = min(max(_BLOCK_VALUES // (count * dim), 1), _LONGEST_BLOCK, horizon)
            trial, again = (self._called(self._block, np.random.default_rng(0)) for _ in range(2))
            if (trial != again).any():
                raise ValueError(
                    "the actions function gives two results for one seed, so agents would face "
                    "different worlds; draw only from its argument rng"
                )
            self.norm = longest(trial)
        elif self.kind == "fixed":
            self.values = unit_vectors(rng, 1, count, dim)[0]
        elif self.kind == "orthogonal":
            basis = np.linalg.qr(rng.standard_normal((dim, min(count, dim))))[0].T
            self._directions = INSIDE * basis[np.arange(count) % dim]

    @property
    def constant(self) -> Array | None:
        return self.values if self.values is not None and self.values.ndim == 2 else None

    def draw(self, rng: Generator, start: int, rows: int) -> Array:
        if self.constant is not None:
            return np.tile(self.constant, (rows, 1, 1))
        if self.values is not None:
            return self.values[start : start + rows]
        if self.pool is not None:
            picks = distinct_picks(rng, np.full(rows, len(self.pool)), self.count)
            return self.pool.take(picks, axis=0)
        if self.function:
            return self._in_blocks(rng, start, rows)
        if self.kind == "cube":
            points = rng.uniform(-1, 1, (rows, self.count, self.dim))
            lengths = np.linalg.norm(points, axis=2, keepdims=True).clip(min=1)
            return (INSIDE * points / lengths).astype(np.float32)
        if self.kind == "orthogonal":
            lengths = rng.uniform(-1, 1, (rows, self.count, 1))
            return (lengths * self._directions).astype(np.float32)
        return unit_vectors(rng, rows, self.count, self.dim)

    def _in_blocks(self, rng: Generator, start: int, rows: int) -> Array:
        """Each block of rounds has its own generator, so the size of a chunk changes nothing."""
        key, size = rng.bit_generator.seed_seq.generate_state(4), self._block
        numbers = range(start // size, (start + rows - 1) // size + 1)
        blocks = [self._called(size, np.random.default_rng([*key, number])) for number in numbers]
        return np.concatenate(blocks)[start % size :][:rows]

    def _called(self, rounds: int, rng: Generator) -> Array:
        assert self.function
        sets = checks.array("what the actions function returns", self.function(rounds, rng), 3)
        if sets.shape != (wanted := (rounds, *(self._shape or sets.shape[1:]))):
            raise ValueError(
                f"asked for {rounds} rounds, the actions function must return the shape "
                f"(rounds, n_actions, dim) = {wanted}, got {sets.shape}"
            )
        return sets.astype(np.float32)


def distinct_picks(rng: Generator, sizes: Array, count: int) -> Array:
    """For each size n, `count` different numbers below n, in a random order."""
    picks = np.empty((len(sizes), count), np.int64)
    call(_shuffle_fronts, rng.random(picks.shape), sizes, np.zeros(sizes.max(), np.int64), picks)
    return picks


def _shuffle_fronts(draws: Array, sizes: Array, moved: Array, picks: Array) -> None:
    """The first steps of Fisher and Yates's shuffle. Place j holds the number j + moved[j]."""
    for t in range(len(picks)):
        for k in range(picks.shape[1]):
            j = k + int(draws[t, k] * (sizes[t] - k))
            picks[t, k], moved[j] = j + moved[j], k + moved[k] - j
        for k in range(picks.shape[1]):  # undo it, which is quicker than starting anew
            moved[k + int(draws[t, k] * (sizes[t] - k))] = 0


def unit_vectors(rng: Generator, rows: int, count: int, dim: int) -> Array:
    """Normal deviates are read from a table, 16 random bits each: several times faster."""
    words = rng.bit_generator.random_raw((rows, -(-count * dim // 4)))
    out = np.empty((rows, count, dim), np.float32)
    call(_normalise, _normal_quantiles(), words.view(np.uint16), _axes(dim), np.empty(count), out)
    return out


@functools.cache
def _normal_quantiles() -> Array:
    from scipy.special import ndtri

    return ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


def _axes(dim: int) -> tuple[int, ...]:
    """A tuple's length is part of its type, so the compiler can unroll loops of that length."""
    return (0,) * dim if dim <= _MOST_UNROLLED else ()


def _normalise(
    quantiles: Array, bits: Array, axes: tuple[int, ...], scales: Array, out: Array
) -> None:
    count, dim = out.shape[1], len(axes) or out.shape[2]
    for t in range(len(out)):
        values = out[t].flat
        for k in range(count):
            square = 0.0
            for i in range(dim):
                at = np.uint64(k * dim + i)
                values[at] = value = quantiles[bits[t, at]]
                square += np.float64(value) ** 2
            scales[k] = square
        for k in range(count):
            scales[k] = INSIDE / np.sqrt(scales[k])
        for k in range(count):
            for i in range(dim):
                values[np.uint64(k * dim + i)] *= scales[k]


def inner_products(sets: Array, theta: Array) -> Array:
    """⟨x, θ⟩ for every action of every round, from the float32 values that agents see."""
    out = np.empty(sets.shape[:2])
    call(_inner_products, sets, theta, _axes(sets.shape[2]), out)
    return out


def _inner_products(sets: Array, theta: Array, axes: tuple[int, ...], out: Array) -> None:
    dim = len(axes) or sets.shape[2]
    for t in range(len(sets)):
        values = sets[t].flat
        for k in range(sets.shape[1]):
            total = 0.0
            for i in range(dim):
                total += values[np.uint64(k * dim + i)] * theta[t, i]
            out[t, k] = total
