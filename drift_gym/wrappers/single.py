"""Wrappers for one environment."""

import collections
import copy
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import ORACLE_KEYS, Action, Info
from drift_gym.core.locks import lazy
from drift_gym.core.problem import enumerate_sets, problem_of
from drift_gym.core.spaces import MaskedDiscrete
from drift_gym.core.timing import AT_ONCE, timing
from drift_gym.wrappers.recent import DISCOUNTS, RecentSummary


class Released(list[Any]):
    """A list that NumPy takes for one object, so that libraries can stack those of any lengths."""

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        whole = np.empty((), object)
        whole[()] = self
        return whole


class DelayedFeedback(gym.Wrapper[Array, Action, Array, Action], gym.utils.RecordConstructorArgs):
    """Holds rewards back. After every `batch` rounds it releases those `delay` or more rounds old.

    `info["feedback"]` lists the rounds that a step released, oldest first, each as the
    arguments of `update`: (obs, action, reward, info), with the round's number in its info.
    The step's own reward is their sum. What is held when the episode ends is never released.

    Examples:
        >>> env = DelayedFeedback(gym.make("DriftingArmed-v0"), batch=3)
        >>> obs, info = env.reset(seed=0)
        >>> [len(env.step(0)[-1]["feedback"]) for _ in range(4)]
        [0, 0, 3, 0]
    """

    def __init__(self, env: gym.Env[Array, Action], delay: int = 0, batch: int = 1) -> None:
        self._timing = timing(delay, batch)
        gym.utils.RecordConstructorArgs.__init__(self, **self._timing._asdict())
        gym.Wrapper.__init__(self, env)
        inner: Any = self
        while isinstance(inner, gym.Wrapper):
            inner = inner.env
            if hasattr(inner, "feedback_timing"):  # or its observation would tell at once
                inner.feedback_timing = self._timing

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._obs, self._played = copy.copy(obs), 0
        self._held: collections.deque[tuple[Array, Action, float, Info]] = collections.deque()
        info.pop("item_rewards", None)
        return obs, info | {"feedback": Released()}

    def step(self, action: Action) -> tuple[Array, float, bool, bool, Info]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        told = {key: value for key, value in info.items() if key not in ORACLE_KEYS}
        told["round"] = self._played
        self._held.append((self._obs, copy.copy(action), float(reward), told))
        self._obs, self._played = copy.copy(obs), self._played + 1
        due = self._timing.told_after(self._played) - (self._played - len(self._held))
        info["feedback"] = released = Released(self._held.popleft() for _ in range(due))
        info.pop("item_rewards", None)
        return obs, sum((paid for _, _, paid, _ in released), 0.0), terminated, truncated, info


def delayed(env: str, delay: int, batch: int, **options: Any) -> DelayedFeedback:
    """Another environment with late rewards, for where only an id and arguments can be given.

    Arguments:
        env: its id (DriftingArmed-v0). It gets all the other arguments.
        delay, batch: as for DelayedFeedback (0 and 1).
    """
    return DelayedFeedback(gym.make(env, disable_env_checker=True, **options), delay, batch)


class RecentFeedback(gym.Wrapper[Array, Action, Array, Action], gym.utils.RecordConstructorArgs):
    """Adds recent feedback to the observation, since a policy with no memory cannot follow drift.

    The new observation is flat: the old one, the last action (its indicator, or its features),
    the last reward, and for each discount two statistics of each arm, item or feature. For arms
    and items these are the discounted mean reward and the discounted share of rounds played.
    For features they are the discounted averages of x·reward and of x². For contexts they are
    those, for each arm. On either side of `DelayedFeedback`, it sees rewards late too.
    With `discounts=()` it adds only the last action and reward, as RL² gives a recurrent policy.

    Examples:
        >>> RecentFeedback(gym.make("DriftingArmed-v0")).reset(seed=0)[0].shape
        (12,)
    """

    feedback_timing, _played = AT_ONCE, 0  # a `DelayedFeedback` around it sets the first

    def __init__(self, env: gym.Env[Array, Action], discounts: ArrayLike = DISCOUNTS) -> None:
        self._feedback = RecentSummary(problem_of(env), discounts)
        gym.utils.RecordConstructorArgs.__init__(self, discounts=self._feedback.discounts.tolist())
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._feedback.space(env.observation_space)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        self._obs, info = self.env.reset(seed=seed, options=options)
        self._feedback.clear()
        self._held.clear()
        self._played = 0
        return self._feedback.observe(self._obs), info

    def step(self, action: Action) -> tuple[Array, SupportsFloat, bool, bool, Info]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        entry = self._obs, copy.copy(action), float(reward), dict(info)
        self._held.extend(info.get("feedback", [entry]))
        self._obs, self._played = obs, self._played + 1
        while len(self._held) > self._played - self.feedback_timing.told_after(self._played):
            self._feedback.record(*self._held.popleft())
        return self._feedback.observe(obs), reward, terminated, truncated, info

    @lazy
    def _held(self) -> collections.deque[tuple[Array, Action, float, Info]]:
        return collections.deque()


class ObserveMask(gym.ObservationWrapper[Info, Action, Array], gym.utils.RecordConstructorArgs):
    """Observes `{"obs": ..., "mask": ...}`, for libraries that look for the mask there.

    Examples:
        >>> ObserveMask(gym.make("DriftRL/Armed-v0", available="random")).reset()[0]["mask"]
        array([ True,  True,  True,  True,  True])
    """

    def __init__(self, env: gym.Env[Array, Action]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        actions: Any = env.action_space
        mask = gym.spaces.Box(0, 1, actions.shape or (actions.n,), np.bool_)  # type: ignore[arg-type]
        self.observation_space = gym.spaces.Dict(obs=env.observation_space, mask=mask)

    def observation(self, observation: Array) -> Info:
        return {"obs": observation, "mask": self.env.get_wrapper_attr("action_masks")()}


class EnumerateActions(gym.ActionWrapper[Array, Any, Array], gym.utils.RecordConstructorArgs):
    """Lists a small combinatorial family as `Discrete`, for agents such as DQN.

    Attributes:
        sets: the 0/1 indicator of each action.

    Examples:
        >>> env = gym.make("DriftingCombinatorial-v0", n_items=4, size=2)
        >>> EnumerateActions(env).action_space
        Discrete(6)
    """

    def __init__(self, env: gym.Env[Array, Array], limit: int = 1000) -> None:
        self.sets = enumerate_sets(problem_of(env), limit)
        gym.utils.RecordConstructorArgs.__init__(self, limit=limit)
        gym.ActionWrapper.__init__(self, env)
        self.action_space = gym.spaces.Discrete(len(self.sets))
        if env.get_wrapper_attr("tape").has_masks:
            self.action_space = MaskedDiscrete(len(self.sets))

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        return self._offering(super().reset(seed=seed, options=options))

    def step(self, action: Action) -> tuple[Array, SupportsFloat, bool, bool, Info]:
        return self._offering(super().step(action))

    def _offering(self, result: Any) -> Any:
        if isinstance(self.action_space, MaskedDiscrete):
            self.action_space.available = self.action_masks()
        return result

    def action(self, action: Action) -> Array:
        return self.sets[checks.index(action, len(self.sets))]

    def action_masks(self) -> Array:
        """Which sets have all their items available."""
        return self.sets @ ~self.env.get_wrapper_attr("action_masks")() == 0
