"""Wrappers for a vector of environments."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Info
from drift_gym.core.problem import Problem, problem_of
from drift_gym.wrappers.recent import DISCOUNTS, RecentSummary


class VectorRecentFeedback(VectorWrapper):
    """`RecentFeedback` for every environment of a vector, with the same numbers.

    Examples:
        >>> import drift_gym
        >>> envs = VectorRecentFeedback(drift_gym.make_vec("DriftingArmed-v0", 8))
        >>> envs.reset(seed=0)[0].shape
        (8, 12)
    """

    def __init__(self, env: VectorEnv, discounts: ArrayLike = DISCOUNTS) -> None:
        super().__init__(env)
        self._feedback = RecentSummary(_problem_of(env), discounts, (env.num_envs,))
        self.single_observation_space = self._feedback.space(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._restarting = np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Array, Info]:
        mask = (options or {}).get("reset_mask", ...)
        self._obs, info = self.env.reset(seed=seed, options=options)
        self._feedback.clear(mask)
        self._restarting[mask] = False
        return self._feedback.observe(self._obs), info

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        if "feedback" in info:
            raise ValueError("VectorRecentFeedback cannot read late rewards; use RecentFeedback")
        feedback, done = self._feedback, terminated | truncated
        if not self._restarting.all():
            played = np.asarray(actions)
            played = np.where(self._restarting, 0, played) if played.ndim == 1 else played
            feedback.record(self._obs, played, rewards, _of_the_round(info))
        if self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP and done.any():
            last = obs.copy()
            last[done] = np.stack(info["final_obs"][done])
            for index, row in zip(np.flatnonzero(done), feedback.observe(last)[done], strict=True):
                info["final_obs"][index] = row
            self._restarting, done = done, np.zeros_like(done)
        feedback.clear(self._restarting)
        self._obs, self._restarting = obs, done
        return feedback.observe(obs), rewards, terminated, truncated, info


def _of_the_round(info: Info) -> Info:
    """Each of these is in `final_info` for an environment that has just restarted, and else 0."""
    parts = info, info.get("final_info", {})
    return {key: sum(part.get(key, 0) for part in parts) for key in ("chosen", "item_rewards")}


def _problem_of(env: VectorEnv) -> Problem:
    bare: Any = env.unwrapped
    return problem_of(bare.envs[0] if hasattr(bare, "envs") else getattr(bare, "problem", bare))
