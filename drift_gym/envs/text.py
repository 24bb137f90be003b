"""The `DriftText/` environments, for language models."""

from typing import Any

import gymnasium as gym
import numpy as np

from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Action, Info
from drift_gym.envs.armed import DriftingArmed
from drift_gym.envs.base.env import Step
from drift_gym.envs.linear import DriftingLinear
from drift_gym.envs.trainable import Trainable
from drift_gym.wrappers.prompts import CHARACTERS, Prompts, action_named

_LONGEST_SAMPLE = 1000  # of the action space; `step` takes a reply of any length


class TextEnv(Trainable):
    """Its observation is a prompt, and its action is a reply, or else an action's index.

    A reply that names no available action plays one at random. `info` says if it was so
    `unreadable`, and which action was `chosen`.
    """

    def __init__(self, *, history: str = "summary", **options: Any) -> None:
        self._kind_of_history = history
        super().__init__(**options)
        self.action_space = gym.spaces.Text(_LONGEST_SAMPLE, min_length=0, charset=CHARACTERS)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        first = super().reset(seed=seed, options=options)
        # Not from `np_random` itself, or the replies would change the next episode's world.
        self._fallback = np.random.Generator(self.np_random.bit_generator.jumped())  # type: ignore[attr-defined]
        return first

    def step(self, action: Any) -> Step:
        if not self._left:
            raise self._over()
        is_unreadable = False
        if isinstance(action, str):
            action = action_named(action, available := self.action_masks())
            if is_unreadable := action is None:
                action = self._fallback.choice(np.flatnonzero(available))
        step = super().step(action)
        step[-1].update(chosen=np.int64(action), unreadable=np.bool_(is_unreadable))
        return step

    def first_info(self) -> Info:
        return super().first_info() | {"chosen": np.int64(0), "unreadable": np.False_}

    def _space_shown(self) -> Any:
        self._prompts = Prompts(self.problem, self._kind_of_history)
        return self._prompts.space()

    def _forget(self) -> None:
        self._prompts.clear()

    def _record(self, obs: Array, action: Action, reward: float, info: Info) -> None:
        self._prompts.record(obs, int(action), reward)

    def _observe(self) -> Any:
        played = min(self.problem.horizon - self._left, self.problem.horizon - 1)
        return self._prompts.write(played, self._latest, self.action_masks())


class Armed(TextEnv, DriftingArmed):
    """DriftingArmed-v0 in words: 3 arms, whose means jump twice in 60 rounds.

    Arguments:
        history: "summary" (the default), or "raw" for a list of the last 50 rounds.
    """


class Linear(TextEnv, DriftingLinear):
    """DriftingLinear-v0, likewise: 4 new actions a round, with 2 features."""
