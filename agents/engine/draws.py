"""Random numbers whose whole state is one array entry, so it is saved like any other state."""

import math

import numpy as np

from drift_gym.core.compiled.jit import Array, kernel

_SALT = 0xA6E175  # keeps an agent's stream apart from an environment's with the same seed


def seeds(seed: int | None) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(_SALT,))


@kernel
def uniform(rng: Array) -> float:
    """A draw from (0, 1), by SplitMix64."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    z = rng[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def normal(rng: Array) -> float:
    return math.sqrt(-2.0 * math.log(uniform(rng))) * math.cos(2.0 * math.pi * uniform(rng))


@kernel
def beta(rng: Array, a: float, b: float) -> float:
    """A Beta draw, for a and b of at least 1."""
    x = _gamma(rng, a)
    return x / (x + _gamma(rng, b))


@kernel
def _gamma(rng: Array, shape: float) -> float:
    """Marsaglia and Tsang's rejection method."""
    d = shape - 1.0 / 3.0
    while True:
        z = normal(rng)
        v = (1.0 + z / math.sqrt(9.0 * d)) ** 3
        if v > 0 and math.log(uniform(rng)) < z * z / 2 + d * (1.0 - v + math.log(v)):
            return d * v
