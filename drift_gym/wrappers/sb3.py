"""A vector of environments, as stable-baselines3 wants it."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env import VecEnv

from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Info

_METHODS = ("action_masks", "optimal_action", "render")
_AT_ONCE = {"action_masks": "action_masks", "optimal_action": "optimal_actions"}
_SHARED = ("problem", "spec", "metadata", "render_mode", "num_envs")  # the vector's own are right


class SB3VecEnv(VecEnv):
    """A stable-baselines3 `VecEnv` over a Gymnasium vector, with the numbers of its `DummyVecEnv`.

    Examples:
        >>> import drift_gym
        >>> envs = SB3VecEnv(drift_gym.make_vec("DriftingArmed-v0", 8))
        >>> envs.reset().shape
        (8, 1)
    """

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError(f"env must be a vector, such as drift_gym.make_vec's; got {env!r}")
        if env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
            raise ValueError("SB3VecEnv resets the environments itself; leave autoreset_mode out")
        self.env = env
        self._options: list[Info]
        self._copies = getattr(env.unwrapped, "envs", None)  # only a sync vector has them
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        seeds: Any = self._seeds
        options, self._options = self._options, [{} for _ in range(self.num_envs)]
        if any(each != options[0] for each in options):
            raise ValueError("a vector takes one set of options for all its environments")
        obs, info = self.env.reset(seed=seeds, options=options[0] or None)
        self.reset_infos = self._listed(info)
        self._reset_seeds()
        return obs

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        obs, rewards, terminated, truncated, info = self.env.step(self._actions)
        done = terminated | truncated
        infos = self._listed(info | {"TimeLimit.truncated": truncated & ~terminated})
        if done.any():
            last, (obs, info) = obs, self.env.reset(options={"reset_mask": done})
            fresh = self._listed(info)
            for index in np.flatnonzero(done):
                infos[index]["terminal_observation"] = last[index]
                self.reset_infos[index] = fresh[index]
        return obs, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        values = self._attributes(attr_name)
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if self._copies is None:
            raise AttributeError(f"{attr_name} cannot be set: give arguments to make_vec instead")
        for index in self._get_indices(indices):
            self._copies[index].set_wrapper_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        if self._copies is not None:
            return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]
        vector: Any = self.env.unwrapped
        if hasattr(vector, _AT_ONCE.get(method_name, "")):
            rows = getattr(vector, _AT_ONCE[method_name])()  # much faster than asking each
        else:
            rows = vector.call(method_name, *args, **kwargs)
        return [rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [
            self._copies is not None and is_wrapped(self._copies[index], wrapper_class)
            for index in self._get_indices(indices)
        ]

    def _attributes(self, name: str) -> Sequence[Any]:
        """Each copy's own. A method is returned, where the vector's `get_attr` would call it."""
        vector: Any = self.env.unwrapped
        if name in ("action_space", "observation_space"):
            return [getattr(self.env, f"single_{name}")] * self.num_envs
        if self._copies is not None:
            return [each.get_wrapper_attr(name) for each in self._copies]
        if name in _METHODS:
            return [functools.partial(self._call_one, name, i) for i in range(self.num_envs)]
        if name in _SHARED and hasattr(vector, name):
            return [getattr(vector, name)] * self.num_envs
        return vector.get_attr(name)

    def _call_one(self, name: str, index: int) -> Any:
        return self.env_method(name, indices=index)[0]

    def _listed(self, info: Info) -> list[Info]:
        infos: list[Info] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if key.startswith("_"):
                continue
            if isinstance(values, dict):
                values = self._listed(values)
            elif values.ndim == 1:
                values = values.tolist()
            for index in np.flatnonzero(info.get(f"_{key}", [True] * self.num_envs)).tolist():
                infos[index][key] = values[index]
        return infos
