"""What each kind of agent sees of an environment that has wrappers for training.

A trained policy needs the observations and actions that it was trained on. A bandit agent needs
those of its `Problem`, so it plays past the wrappers that reshape them.
"""

import copy
import math
from typing import Any

import gymnasium as gym
import numpy as np

from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Info
from drift_gym.core.problem import Problem
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.text import TextEnv
from drift_gym.envs.trainable import Trainable
from drift_gym.wrappers.single import Released

Env = gym.Env[Any, Any]


def view_for(agent: object, env: Env, problem: Problem) -> Env:
    """It may change `env`'s wrappers. An agent that does not say gets all but a `DriftRL/` id's."""
    as_trainers_do = getattr(agent, "sees_as_trainers_do", None)
    reads_prompts = getattr(agent, "reads_text", False) and isinstance(env.unwrapped, TextEnv)
    if as_trainers_do or reads_prompts:
        return _OwnMasks(env)
    if as_trainers_do is False and isinstance(env.unwrapped, DriftingEnv):
        env = _without_action_wrappers(env)
    if isinstance(env.unwrapped, Trainable):
        return _Plain(env, env.unwrapped, problem)
    shape = _plain_shape(problem)
    fitting = [layer for layer in _layers(env) if _observed_shape(layer) == shape]
    if as_trainers_do is False and fitting and fitting[0] is not env:
        return _Plain(env, fitting[0], problem)
    return env


def action_wrapper_of(env: Any) -> str | None:
    """The name of one that changes the actions."""
    while isinstance(env, gym.Wrapper):
        if isinstance(env, gym.ActionWrapper) or env.action_space != env.env.action_space:
            return type(env).__name__
        env = env.env
    return None


def _layers(env: Env) -> list[Env]:
    """From the outermost wrapper to the bare environment."""
    return [env, *_layers(env.env)] if isinstance(env, gym.Wrapper) else [env]


def _observed_shape(env: Env) -> object:
    """A user's own environment need not declare its observations."""
    return env.observation_space.shape if hasattr(env, "observation_space") else None


def _plain_shape(problem: Problem) -> tuple[int, ...]:
    if problem.family in ("linear", "glm"):
        return problem.n_actions or 0, problem.dim
    return (problem.dim,) if problem.family == "contextual" else (1,)


def _without_action_wrappers(env: Env) -> Env:
    if not isinstance(env, gym.Wrapper):
        return env
    changes_actions = env.action_space != env.env.action_space
    env.env = _without_action_wrappers(env.env)
    return env.env if changes_actions else env


class _Tap(gym.ObservationWrapper[Any, Any, Any]):
    def observation(self, observation: Any) -> Any:
        self.latest = copy.copy(getattr(self.env, "plain_observation", observation))
        return observation


class _Plain(gym.Wrapper[Array, Any, Any, Any]):
    """Shows the observations of an inner layer. Rewards and `info` still pass every wrapper."""

    def __init__(self, env: Env, source: Env, problem: Problem) -> None:
        super().__init__(env)
        self._tap, self._shape = _Tap(source), _plain_shape(problem)
        [outside] = [layer for layer in _layers(self) if getattr(layer, "env", None) is source]
        outside.env = self._tap  # type: ignore[attr-defined]

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        _, info = self.env.reset(seed=seed, options=options)
        self._round, self._untold = 0, dict[int, Array]()
        self._shown = self._observe()
        return self._shown, info

    def step(self, action: Any) -> Any:
        _, reward, terminated, truncated, info = self.env.step(action)
        if isinstance(feedback := info.get("feedback"), Released):  # from a wrapper further in
            self._untold[self._round] = self._shown
            told = ((self._untold.pop(entry[-1]["round"]), *entry[1:]) for entry in feedback)
            info["feedback"] = Released(told)
        self._round, self._shown = self._round + 1, self._observe()
        return self._shown, reward, terminated, truncated, info

    def _observe(self) -> Array:
        return np.ravel(self._tap.latest)[: math.prod(self._shape)].reshape(self._shape)


class _OwnMasks(gym.Wrapper[Any, Any, Any, Any]):
    def reset(self, *, seed: int | None = None, options: Info | None = None) -> Any:
        obs, info = self.env.reset(seed=seed, options=options)
        return obs, with_outer_mask(self.env, info)

    def step(self, action: Any) -> Any:
        *others, info = self.env.step(action)
        return *others, with_outer_mask(self.env, info)


def with_outer_mask(env: Env, info: Info) -> Info:
    """`info` has the bare environment's mask, but a wrapper with other actions has its own."""
    differs = "action_mask" in info and env.action_space != env.unwrapped.action_space
    if differs and env.has_wrapper_attr("action_masks"):
        return info | {"action_mask": env.get_wrapper_attr("action_masks")()}
    return info
