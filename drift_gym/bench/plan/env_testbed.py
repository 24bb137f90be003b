"""The `Testbed`s of environments, with the time limit and wrappers they were registered with."""

import copy
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec, load_env_creator

from drift_gym.bench.plan.views import with_outer_mask
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import BEST_FIXED, LOGGED, ORACLE_KEYS, RANDOM, Action, Info
from drift_gym.core.problem import Problem, problem_of
from drift_gym.core.spaces import WrappedSpaces
from drift_gym.core.timing import AT_ONCE, Timing, timing
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.base.settings import is_built_in
from drift_gym.envs.text import TextEnv
from drift_gym.wrappers import DelayedFeedback, RecentFeedback

_HARMLESS = {"__init__", "_draw", "_features", "render", "close"}
_ROUNDING = 1e-6  # of float32 means


class EnvTestbed:
    """The `Testbed` of one of our environments.

    Attributes:
        env: the bare environment.
        wrappers: each class with its arguments, innermost first.
    """

    def __init__(self, env: DriftingEnv, spec: EnvSpec, late: Timing) -> None:
        self.env, self.timing = env, late
        self.has_masks = env.tape.has_masks
        self.wrappers: list[tuple[Callable[..., Any], Mapping[str, object]]] = []
        if spec.max_episode_steps is not None:
            limit = {"max_episode_steps": spec.max_episode_steps}
            self.wrappers.append((gym.wrappers.TimeLimit, limit))
        for place, wrapper in enumerate(spec.additional_wrappers, start=1):
            if wrapper.kwargs is None:
                raise ValueError(
                    f"{spec.id} has the wrapper {wrapper.name}, which cannot be rebuilt: "
                    "derive it from gymnasium.utils.RecordConstructorArgs"
                )
            build: Any = load_env_creator(wrapper.entry_point)
            outer = spec.additional_wrappers[place:]
            if build is not DelayedFeedback:
                self.wrappers.append((build, wrapper.kwargs))
            elif self.timing == AT_ONCE and all(map(_only_observes, outer)):
                self.timing = timing(wrapper.kwargs.get("delay", 0), wrapper.kwargs.get("batch", 1))
            else:
                raise ValueError(
                    f"{spec.id} has DelayedFeedback, which cannot be combined with delay or batch. "
                    "Only wrappers of the observation may come after it"
                )
        self.problem = problem_of(outermost := self.fresh())
        self.spaces = None if self._has_only_limits else _spaces_of(outermost)
        env.limit_to(self.problem.horizon)
        self._check_timing()

    def _check_timing(self) -> None:
        if self.timing != AT_ONCE and not self.timing.told_after(self.problem.horizon - 1):
            warnings.warn(
                f"with delay={self.timing.delay} and batch={self.timing.batch}, agents are told "
                f"no reward in their {self.problem.horizon:,} rounds",
                stacklevel=2,
            )

    @property
    def has_own_rules(self) -> bool:
        """Whether a subclass overrides a method that the tape bypasses, such as `step`."""
        kinds = type(self.env).__mro__
        ours = next(kind for kind in kinds if is_built_in(kind))
        own = {name for kind in kinds[: kinds.index(ours)] for name in vars(kind)} - _HARMLESS
        return any(callable(getattr(ours, name, None)) for name in own)

    @property
    def tape_applies(self) -> bool:
        """Whether the tape shows what `step` would: any wrapper but a time limit may change it."""
        return self._has_only_limits and not self.has_own_rules

    @property
    def has_vector(self) -> bool:
        """A user's code may draw from global generators, which the seeds would then share."""
        return self.tape_applies and not self.users_code() and not isinstance(self.env, TextEnv)

    @property
    def _has_only_limits(self) -> bool:
        return all(wrapper is gym.wrappers.TimeLimit for wrapper, _ in self.wrappers)

    @property
    def references(self) -> tuple[str, ...]:
        if self.has_own_rules:  # overrides may change regret, so random play must really be run
            return (RANDOM,)
        tape = self.env.tape
        return RANDOM, *[BEST_FIXED] * tape.keeps_actions, *[LOGGED] * tape.has_log

    def begin(self, seed: int) -> None:
        """Reset the environment, so that its tape holds this seed's episode."""
        self.env.reset(seed=seed)

    def episode(self, most: int) -> tuple[dict[str, str], list[int]]:
        """The traits of the episode that has begun, and its changes unless they are over `most`."""
        return self.env.traits, self.env.tape.change_points(self.problem.horizon, most)

    def truths(self) -> dict[str, Callable[[], object]]:
        tape, rounds = self.env.tape, self.problem.horizon
        return {
            "budget": lambda: tape.variation(rounds),
            "changes": lambda: tape.change_points(rounds),
        }

    def users_code(self) -> dict[str, object]:
        found: dict[str, object] = {} if is_built_in(type(self.env)) else {"world": self.env}
        for place, (wrapper, arguments) in enumerate(self.wrappers):
            is_library = wrapper.__module__.startswith(("gymnasium.", "drift_gym."))
            if not is_library or any(map(callable, arguments.values())):
                found[f"wrapper {place}"] = functools.partial(wrapper, **arguments)
        return found

    @property
    def draws_from_the_seed(self) -> bool:
        return bool(self.users_code())  # built-in code derives separate streams from the seed

    def fresh(self) -> gym.Env[Array, Action]:
        """The environment in new wrappers, so that none remembers another agent's episode."""
        env: gym.Env[Array, Action] = self.env
        for wrapper, arguments in self.wrappers:
            env = wrapper(env=env, **arguments)
        return env


class UserTestbed(EnvTestbed):
    """A user's environment, which has no tape. Each episode is played on a copy of it."""

    has_own_rules = True

    def __init__(self, env: Any, late: Timing) -> None:
        if not isinstance(getattr(env.unwrapped, "problem", None), Problem):
            raise ValueError(
                f"{type(env.unwrapped).__name__} is not a drift-gym environment: it needs the "
                'attribute `problem`, a drift_gym.Problem, and must report info["regret"]'
            )
        self.env, self.timing, self.wrappers, self.problem = env, late, [], problem_of(env)
        self.spaces = _spaces_of(env) if hasattr(env, "observation_space") else None
        space, count = env.action_space, self.problem.n_actions
        fits = isinstance(space, gym.spaces.Discrete) and (space.start, space.n) == (0, count)
        if count and not (fits or isinstance(env.unwrapped, TextEnv)):
            raise ValueError(
                f"its `problem` has the actions Discrete({count}), but its action_space is {space}"
            )
        self.has_masks = "action_mask" in self.fresh().reset(seed=0)[1]
        self._check_timing()

    def begin(self, seed: int) -> None:
        pass

    def episode(self, most: int) -> tuple[dict[str, str], list[int]]:
        return {}, []

    def truths(self) -> dict[str, Callable[[], object]]:
        return {}

    def users_code(self) -> dict[str, object]:
        return {"world": self.env, "bare world": self.env.unwrapped}

    def fresh(self) -> gym.Env[Array, Action]:
        try:
            return _Checked(copy.deepcopy(self.env))
        except TypeError as error:
            raise ValueError(f"each run needs a copy of the environment, but: {error}") from None


class _Checked(gym.Wrapper[Array, Action, Array, Action]):
    """Checks a user's environment and fills in `info`. `expected_reward` defaults to the reward."""

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._regret = 0.0
        return copy.copy(obs), self._with_mask(info)  # the environment may reuse the array

    def step(self, action: Action) -> Any:
        if isinstance(space := self.action_space, gym.spaces.Discrete):
            action = checks.index(action, int(space.n))
            if self._mask is not None and not self._mask[action]:
                raise ValueError(f"action {action} is not available; see info['action_mask']")
        obs, reward, terminated, truncated, info = self.env.step(action)
        if "regret" not in info:
            raise ValueError('the environment must report info["regret"] at each step')
        checks.number("the reward", float(reward), -checks.MAX_REWARD, checks.MAX_REWARD)
        expected = float(info.get("expected_reward", reward))
        checks.number('info["expected_reward"]', expected, -checks.MAX_REWARD, checks.MAX_REWARD)
        regret = checked_regret(info["regret"], expected)
        self._regret += regret
        known = zip(ORACLE_KEYS, (regret, self._regret, expected, expected + regret), strict=True)
        return copy.copy(obs), reward, terminated, truncated, self._with_mask(info) | dict(known)

    def _with_mask(self, info: Info) -> Info:
        mask, bare = with_outer_mask(self.env, info).get("action_mask"), self.unwrapped
        if mask is None and hasattr(bare, "action_masks") and not isinstance(bare, DriftingEnv):
            mask = bare.action_masks()  # where sb3-contrib looks
        self._mask = None if mask is None else np.array(mask, bool)
        return info if mask is None else info | {"action_mask": self._mask}


def checked_regret(given: Any, expected: float) -> float:
    regret = checks.number('info["regret"]', float(given), -checks.MAX_FEATURE)
    if regret < -_ROUNDING * max(abs(expected), 1.0):
        raise ValueError(
            f'the environment reported info["regret"] = {regret:g}, but regret is never negative. '
            "It is the best available action's mean minus the chosen one's, without the noise"
        )
    return max(regret, 0.0)


def _spaces_of(env: gym.Env[Any, Any]) -> WrappedSpaces:
    return WrappedSpaces(env.observation_space, env.action_space)


def _only_observes(wrapper: WrapperSpec) -> bool:
    """Whether it changes only observations, and so commutes with `DelayedFeedback`."""
    kind = load_env_creator(wrapper.entry_point)
    observers = gym.ObservationWrapper, gym.wrappers.FrameStackObservation, RecentFeedback
    return isinstance(kind, type) and issubclass(kind, observers)
