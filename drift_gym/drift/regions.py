"""Where a family's θ may lie. Named drifts are placed inside a region."""

import math
from dataclasses import dataclass

import numpy as np

from drift_gym.core.checks import Array


@dataclass
class Ball:
    """‖θ‖ ≤ radius, for linear and generalised linear models."""

    dim: int
    radius: float = 1.0

    @property
    def norm(self) -> float:
        return self.radius

    @property
    def box(self) -> "Box":
        """The largest cube inside."""
        return Box(np.zeros(self.dim), np.full(self.dim, self.radius / math.sqrt(self.dim)))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Points on the surface."""
        points = rng.standard_normal((count, self.dim))
        return self.radius * points / np.linalg.norm(points, axis=1, keepdims=True)


@dataclass
class Box:
    """Each coordinate within centre ± half. Runs of `group` items act as one arm."""

    centre: Array
    half: Array
    group: int = 1

    @classmethod
    def between(cls, low: Array, high: Array, group: int = 1) -> "Box":
        return cls((low + high) / 2, (high - low) / 2, group)

    @property
    def dim(self) -> int:
        return len(self.centre)

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(np.abs(self.centre) + self.half))

    @property
    def box(self) -> "Box":
        return self

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Points spread uniformly inside."""
        return self.centre + self.half * rng.uniform(-1, 1, (count, self.dim))


Region = Ball | Box
