"""Decision sets for linear and generalised linear problems."""

import functools

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, call

KINDS = ("fresh", "fixed", "orthogonal", "cube")
INSIDE = 1 - 2e-7  # rounding to float32 must not carry a unit vector outside the ball
_MOST_UNROLLED = 8  # dimensions; each number of them is compiled by itself


class ActionSets:
    """The `actions` argument: `draw` gives the (rounds, K, d) float32 features."""

    def __init__(self, actions: str | ArrayLike) -> None:
        self.kind: str | None = None
        self.values: Array | None = None
        if isinstance(actions, str):
            self.kind = checks.choice("actions", actions, KINDS)
        else:
            self.values = checks.array("actions", actions, 2, 3).astype(np.float32)

    def size(self, name: str, given: int | None, axis: int) -> int | None:
        """A size that the user's array fixes, or else the one given."""
        if self.values is None or -axis > self.values.ndim:
            return given
        return checks.agreed(name, given, self.values.shape[axis], "the actions array", 0)

    def settle(self, count: int, dim: int, instance_seed: int | None) -> None:
        """Draw what never changes. Agents are built before a reset, so its seed has no say."""
        checks.fits_memory(f"n_actions={count} with dim={dim}", count, dim, 4)
        self.count, self.dim, self.norm = count, dim, 1.0
        key = checks.seed("instance_seed", instance_seed) or 0
        rng = np.random.default_rng(np.random.SeedSequence(key, spawn_key=(1,)))
        if self.values is not None:
            squares = np.einsum("...i,...i", self.values, self.values, dtype=np.float64)
            self.norm = float(np.sqrt(squares.max())) or 1.0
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
        if self.kind == "cube":
            points = rng.uniform(-1, 1, (rows, self.count, self.dim))
            lengths = np.linalg.norm(points, axis=2, keepdims=True).clip(min=1)
            return (INSIDE * points / lengths).astype(np.float32)
        if self.kind == "orthogonal":
            lengths = rng.uniform(-1, 1, (rows, self.count, 1))
            return (lengths * self._directions).astype(np.float32)
        return unit_vectors(rng, rows, self.count, self.dim)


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
