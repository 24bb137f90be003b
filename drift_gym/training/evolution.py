"""Antithetic evolution strategies (Salimans et al., 2017), with momentum and averaging."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from agents.learned.network import LARGEST_WEIGHT, LAYERS, LAYOUT, SIZE
from agents.learned.policy import KNOBS
from drift_gym.core.checks import Array
from drift_gym.training.episodes import Episode

_MOMENTUM = 0.8
_PULL = 0.06  # towards the start, or weights that matter little would wander
_NOISE_TABLE = 2**20  # draws, from which each perturbation is a slice
_LUCKS = 2**30
_SHARES = 4  # of the work, for each thread

# How far each weight moves. A bias stands for many connections, and some outputs are spare.
_REACH = np.full(SIZE, 2.0)
for _layer in LAYERS:
    _REACH.view(LAYOUT)[_layer] = 0.7
_REACH.view(LAYOUT)["inputs_to_knobs"] = 1.0
for _layer in ("knobs", "to_knobs", "inputs_to_knobs"):
    _REACH.view(LAYOUT)[_layer][..., KNOBS:] = 0.0


class Evolution:
    """Its results depend on the seed, and not on the number of threads.

    Attributes:
        average: of the recent weights. The latest are far noisier.
    """

    def __init__(self, seed: int, threads: int) -> None:
        self.rng, self._threads = np.random.default_rng(seed), threads
        self._noise = sliding_window_view(self.rng.standard_normal(_NOISE_TABLE), SIZE)

    def start_from(self, weights: Array) -> None:
        self.average = self._weights = self._start = weights
        self._momentum, self._size, self._steps = np.zeros(SIZE), 0.0, 0

    def regrets(self, runs: Iterable[tuple[Episode, Array, int]]) -> Array:
        """Of each episode, with its weights and its luck."""
        listed, parts = list(runs), _SHARES * self._threads
        found = np.empty(len(listed))

        def play(first: int) -> None:
            found[first::parts] = [Episode.regret(*run) for run in listed[first::parts]]

        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(play, range(parts)))
        return found

    def explore(self, episodes: Sequence[Episode], sigma: float) -> Array:
        """Play each with a perturbation of its own, added and then taken away: two rows."""
        self._directions = self._noise[self.rng.integers(len(self._noise), size=len(episodes))]
        self._directions *= _REACH
        lucks = self.rng.integers(_LUCKS, size=len(episodes)).tolist()
        sides = (self._weights + step * self._directions for step in (sigma, -sigma))
        runs = (run for side in sides for run in zip(episodes, side, lucks, strict=True))
        return self.regrets(runs).reshape(2, -1)

    def step(self, gains: Array, rate: float) -> None:
        """`gains` say by how much each perturbation beat its opposite, in any unit."""
        self._steps += 1
        self._size += (np.linalg.norm(gains) - self._size) / min(self._steps, 20)
        gradient = np.einsum("p,pw->w", gains / (self._size or 1.0), self._directions)
        self._momentum = _MOMENTUM * self._momentum + (1 - _MOMENTUM) * gradient
        moved = self._weights + rate * (self._momentum + _PULL * (self._start - self._weights))
        self._weights = moved.clip(-LARGEST_WEIGHT, LARGEST_WEIGHT)
        self.average = self.average + (self._weights - self.average) * 6 / (self._steps + 5)
