"""The tapes of many environments, side by side, so that one array operation reads them all."""

from collections.abc import Callable

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk, Info
from drift_gym.core.problem import FEATURE_FAMILIES
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.base.tape import EnvTape

_BYTES = 2**27  # of drawn rounds, over all the environments
_MOST_ROWS = 2048


class Tapes:
    """Each environment has a block of rows in every array, which is refilled when it is used up.

    Attributes:
        at: each environment's current row.
        played: the rounds that it has played in its episode.
        watch: is called with an environment's number and its tape, whenever that has a new chunk.
    """

    watch: Callable[[int, EnvTape], None] | None = None

    def __init__(self, env: DriftingEnv, count: int) -> None:
        problem, shape = env.problem, env.bandit_space.shape
        self._horizon, actions = problem.horizon, problem.n_actions or problem.dim
        self._has_features = problem.family in FEATURE_FAMILIES
        row_bytes = 4 * int(np.prod(shape)) + 17 * actions + 8
        checks.fits_memory(f"a round of num_envs={count:,} environments", count, actions)
        self._rows = max(min(_BYTES // (count * row_bytes), _MOST_ROWS, self._horizon), 1)
        self._envs, size = [env.twin(self._rows) for _ in range(count)], count * self._rows
        self.obs, self.optimal = np.zeros((size, *shape), np.float32), np.zeros(size)
        self.means, self.outcomes = np.zeros((size, actions)), np.zeros((size, actions))
        self.masks = np.ones((size, actions), bool) if env.tape.has_masks else None
        self._starts = np.arange(count) * self._rows
        self._ends = self._starts + self._rows
        self.at, self.played = self._starts.copy(), np.zeros(count, np.int64)

    def begin(self, index: int, seed: int | None, options: Info | None) -> None:
        self._envs[index].begin(seed, options)
        self.played[index] = 0
        self._fill(index)

    def advance(self, moving: Array) -> None:
        """Go on to the next round. After the last there is none, and the row stays."""
        self.played += moving
        self.at += moving & (self.played < self._horizon)
        for index in np.flatnonzero(self.at == self._ends).tolist():
            self._envs[index].tape.advance()
            self._fill(index)

    def observe(self) -> Array:
        obs = self.obs.take(self.at, axis=0)
        if not self._has_features:
            obs[self.played == self._horizon] = 1.0  # all of the horizon has elapsed
        return obs

    def env(self, index: int, begun: bool) -> DriftingEnv:
        """One environment, able to answer for its coming round if it has one."""
        env, row = self._envs[index], [self.at[index]]
        if begun:
            theta = env.tape.theta(min(int(self.played[index]), self._horizon - 1))[None]
            masks, best = None if self.masks is None else self.masks[row], self.optimal[row]
            rounds = self.obs[row], theta, self.means[row], self.outcomes[row], best, best
            env.show(Chunk(*rounds, masks=masks))
        return env

    def _fill(self, index: int) -> None:
        tape, start = self._envs[index].tape, index * self._rows
        rows = slice(start, start + len(tape.chunk.optimal))
        self.obs[rows], self.optimal[rows] = tape.chunk.obs, tape.chunk.optimal
        self.means[rows], self.outcomes[rows] = tape.chunk.means, tape.chunk.outcomes
        if self.masks is not None:
            self.masks[rows] = tape.chunk.masks
        self.at[index] = start
        if self.watch:
            self.watch(index, tape)
        # A chunk for each would double the memory. With none, the allocator would give its pages
        # back to the system and fetch them again at every refill.
        self._latest = tape.chunk
        del tape.chunk
