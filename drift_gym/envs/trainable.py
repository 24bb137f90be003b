"""The `DriftRL/` environments, for a trainer that takes only an id."""

import collections
from typing import Any

import gymnasium as gym
import numpy as np

from drift_gym.core.checks import Array
from drift_gym.core.interfaces import ORACLE_KEYS, Action, Info
from drift_gym.core.timing import AT_ONCE
from drift_gym.envs.armed import DriftingArmed
from drift_gym.envs.base.env import DriftingEnv, Step
from drift_gym.envs.combinatorial import DriftingCombinatorial
from drift_gym.envs.contextual import DriftingContextual
from drift_gym.envs.glm import DriftingGLM
from drift_gym.envs.linear import DriftingLinear
from drift_gym.wrappers.recent import RecentSummary


class Trainable(DriftingEnv):
    """Its observation is that of `RecentFeedback`, and `info` always has the same keys and types.

    Attributes:
        feedback_timing: when rewards reach the observation. `DelayedFeedback` sets it.
    """

    feedback_timing = AT_ONCE

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        self._latest, info = super().reset(seed=seed, options=options)
        self._forget()
        self._held: collections.deque[tuple[Array, Action, float, Info]] = collections.deque()
        return self._observe(), self.first_info() | info

    def step(self, action: Any) -> Step:
        obs, reward, terminated, truncated, info = super().step(action)
        self._held.append((self._latest, np.array(action), reward, dict(info)))
        self._latest, played = obs, self.problem.horizon - self._left
        while played - len(self._held) < self.feedback_timing.told_after(played):
            self._record(*self._held.popleft())
        info |= {key: np.float64(info[key]) for key in ORACLE_KEYS}
        return self._observe(), reward, terminated, truncated, info

    @property
    def plain_observation(self) -> Array:
        """What a bandit agent would have seen, without the feedback."""
        return self._latest

    def first_info(self) -> Info:
        info: Info = dict.fromkeys(ORACLE_KEYS, np.float64(0))
        if self.problem.feasible_set is not None:
            info["chosen"] = np.zeros(self.problem.dim, np.float32)
            info["item_rewards"] = np.zeros(self.problem.dim)
        return info

    def _space_shown(self) -> gym.spaces.Box:
        self._summary = RecentSummary(self.problem)
        return self._summary.space(self.bandit_space)

    def _forget(self) -> None:
        self._summary.clear()

    def _record(self, obs: Array, action: Action, reward: float, info: Info) -> None:
        self._summary.record(obs, action, reward, info)

    def _observe(self) -> Array:
        return self._summary.observe(self._latest)


class Armed(Trainable, DriftingArmed):
    """DriftingArmed-v0, ready for training: 5 arms in a new wild world every 500 rounds."""


class Linear(Trainable, DriftingLinear):
    """DriftingLinear-v0, likewise: 6 new actions a round, with 3 features."""


class GLM(Trainable, DriftingGLM):
    """DriftingGLM-v0, likewise: 6 new actions a round, with 3 features."""


class Contextual(Trainable, DriftingContextual):
    """DriftingContextual-v0, likewise: 3 arms and 3 features."""


class Combinatorial(Trainable, DriftingCombinatorial):
    """DriftingCombinatorial-v0, likewise: 2 of 8 items."""
