"""What learning and trained networks share: spaces, and randomness of their own."""

import contextlib
import math
import os
import random
import threading
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from agents.base.inputs import ColumnOrder, check_reward
from drift_gym.core import checks, locks
from drift_gym.core.checks import Array
from drift_gym.core.files import refuse_database
from drift_gym.core.interfaces import Action
from drift_gym.core.problem import FAMILIES, Problem, enumerate_sets
from drift_gym.wrappers.recent import RecentSummary

_MAX_SETS = 5000
_GLOBALS = locks.of_module(threading.RLock())
_LEGACY: Any = np.random  # its stubs leave out the functions that swap the global generator


def torch_seed(seed: int | None) -> int:
    return int(np.random.default_rng(checks.seed("seed", seed)).integers(2**31))


def check_available(is_available: object) -> None:
    if not is_available:
        raise ValueError(
            "the policy chose an action that is not available. It must keep to the mask, as "
            "MaskablePPO does, or a function with a parameter `mask`"
        )


class Spaces(gym.Env[Array, Any]):
    """A problem as a network sees it. The library reads the spaces, and never steps it."""

    def __init__(self, problem: Problem, discounts: ArrayLike | None, discrete: bool) -> None:
        self.problem, self.sets = problem, None
        self.columns = ColumnOrder()
        self.shape: tuple[int, ...] = (1,)
        if problem.family in ("linear", "glm"):
            if problem.n_actions is None:
                raise ValueError("a network needs a Problem with n_actions")
            self.shape = problem.n_actions, problem.dim
        elif problem.family == "contextual":
            self.shape = (problem.dim,)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (int(np.prod(self.shape)),))
        self.feedback = None if discounts is None else RecentSummary(problem, discounts)
        if self.feedback:
            self.observation_space = self.feedback.space(self.observation_space)
        if problem.n_actions is not None:
            self.action_space = gym.spaces.Discrete(problem.n_actions)
        elif discrete:
            self.sets = enumerate_sets(problem, _MAX_SETS)
            self.action_space = gym.spaces.Discrete(len(self.sets))
        else:
            self.action_space = gym.spaces.Box(-1, 1, (problem.dim,))

    def encode(self, obs: Array) -> Array:
        values = checks.array("obs", self.columns.align(obs), len(self.shape))
        if values.shape != self.shape:
            raise ValueError(f"obs must have shape {self.shape}, got {values.shape}")
        self.columns.remember(obs)
        seen = self.feedback.observe(values) if self.feedback else values.ravel()
        return seen.astype(np.float32)[None]

    def could_show(self, seen: Array) -> bool:
        """False for an observation that `encode` cannot give, so must have been rescaled."""
        own = seen.ravel()[: math.prod(self.shape)]
        reach = self.problem.action_norm * (1 + 1e-6)
        shows_time = self.problem.family in ("armed", "combinatorial")
        low, high = (0.0, 1.0) if shows_time else (-reach, reach)
        weights = seen.ravel()[seen.size - (self.feedback.weights.size if self.feedback else 0) :]
        return bool(low <= own.min() and own.max() <= high and (weights >= 0).all())

    def decode(self, choice: Array) -> Action:
        if isinstance(self.action_space, gym.spaces.Box):
            return choice[0].clip(-1, 1)
        return int(choice[0]) if self.sets is None else self.sets[choice[0]].copy()

    def record(self, obs: Array, action: Action, reward: float, info: Any) -> float:
        reward = check_reward(reward)
        if self.problem.n_actions is not None:
            action = checks.index(action, self.problem.n_actions)
        if self.feedback:
            self.feedback.record(self.columns.align(obs), action, reward, info)
        return reward


class Network:
    families, sees_as_trainers_do = FAMILIES, False
    model: Any
    _spaces: Spaces
    _generators: Any = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write stable-baselines3's own zip file, which `Pretrained` plays."""
        if isinstance(path, str | os.PathLike):
            refuse_database(path)
        self.model.save(path)

    @contextlib.contextmanager
    def _own_randomness(self) -> Iterator[None]:
        """The library draws from global generators. Swap ours in, so agents stay independent."""
        import torch

        if self._generators is None:
            self._generators = torch.get_rng_state(), np.random.MT19937()
        with _GLOBALS:
            outer = torch.get_rng_state(), _LEGACY.get_bit_generator()
            threads = torch.get_num_threads()
            torch.set_rng_state(self._generators[0])
            _LEGACY.set_bit_generator(self._generators[1])
            torch.set_num_threads(1)  # faster for small networks, and the same on any machine
            try:
                yield
            finally:
                self._generators = torch.get_rng_state(), self._generators[1]
                torch.set_rng_state(outer[0])
                _LEGACY.set_bit_generator(outer[1])
                torch.set_num_threads(threads)

    @contextlib.contextmanager
    def _seeding(self) -> Iterator[None]:
        """The library also seeds `random`, though it never draws from it."""
        with self._own_randomness():
            held = random.getstate()
            try:
                yield
            finally:
                random.setstate(held)
