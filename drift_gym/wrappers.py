"""Wrappers that let general reinforcement learning agents work on drifting bandits."""

from typing import Any, SupportsFloat

import gymnasium as gym
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Action, Info
from drift_gym.core.problem import enumerate_sets, problem_of
from drift_gym.core.recent import DISCOUNTS, RecentSummary

__all__ = ["EnumerateActions", "RecentFeedback"]


class RecentFeedback(gym.Wrapper[Array, Action, Array, Action], gym.utils.RecordConstructorArgs):
    """Adds recent feedback to the observation, since a policy with no memory cannot follow drift.

    The new observation is flat: the old one, the last action (its indicator, or its features),
    the last reward, and for each discount two statistics of each arm, item or feature. For arms
    and items these are the discounted mean reward and the discounted share of rounds played.
    For features they are the discounted averages of x·reward and of x².
    """

    def __init__(self, env: gym.Env[Array, Action], discounts: ArrayLike = DISCOUNTS) -> None:
        self._feedback = RecentSummary(problem_of(env), discounts)
        gym.utils.RecordConstructorArgs.__init__(self, discounts=self._feedback.discounts.tolist())
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._feedback.space(env.observation_space)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        self._obs, info = self.env.reset(seed=seed, options=options)
        self._feedback.clear()
        return self._feedback.observe(self._obs), info

    def step(self, action: Action) -> tuple[Array, SupportsFloat, bool, bool, Info]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        self._feedback.record(self._obs, action, float(reward), info)
        self._obs = obs
        return self._feedback.observe(obs), reward, terminated, truncated, info


class EnumerateActions(gym.ActionWrapper[Array, Any, Array], gym.utils.RecordConstructorArgs):
    """Lists a small combinatorial family as `Discrete`, for agents such as DQN.

    Attributes:
        sets: the 0/1 indicator of each action.
    """

    def __init__(self, env: gym.Env[Array, Array], limit: int = 1000) -> None:
        self.sets = enumerate_sets(problem_of(env), limit)
        gym.utils.RecordConstructorArgs.__init__(self, limit=limit)
        gym.ActionWrapper.__init__(self, env)
        self.action_space = gym.spaces.Discrete(len(self.sets))

    def action(self, action: Action) -> Array:
        return self.sets[checks.index(action, len(self.sets))]
