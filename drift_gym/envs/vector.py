"""Many copies of an environment, stepped at once."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.feasible import best_rows
from drift_gym.core.interfaces import Info
from drift_gym.core.problem import best_actions, problem_of
from drift_gym.core.spaces import MaskedDiscrete, MaskedMultiDiscrete
from drift_gym.envs.base.env import DriftingEnv, NeedsReset
from drift_gym.envs.base.settings import bare_built_in
from drift_gym.envs.base.tape import EnvTape
from drift_gym.envs.base.tapes import Tapes
from drift_gym.envs.text import TextEnv
from drift_gym.envs.trainable import Trainable
from drift_gym.wrappers.vector import VectorRecentFeedback

_MOST_ENVS = 2**17


def make_vec(
    id: str,
    num_envs: int = 1,
    *,
    autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
    **kwargs: Any,
) -> VectorEnv:
    """A vector environment with the numbers of `gym.make_vec(..., vectorization_mode="sync")`.

    It is that slower one where it must be: for text, for a `render_mode`, and for your own
    subclasses and registered wrappers.

    Examples:
        >>> envs = make_vec("DriftingArmed-v0", 256, n_arms=3)
        >>> obs, info = envs.reset(seed=0)
        >>> obs, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
        >>> info["regret"].shape
        (256,)

    Arguments:
        id: an environment's id.
        num_envs: how many copies. `reset(seed=s)` gives them the seeds s, s + 1, and so on.
        autoreset_mode: one of Gymnasium's three.
        kwargs: as for `gym.make`.
    """
    count, mode = checks.integer("num_envs", num_envs, 1, _MOST_ENVS), AutoresetMode(autoreset_mode)
    env = gym.make(id, **kwargs)
    shown = gym.spaces.flatdim(env.observation_space)
    checks.fits_memory(f"a round of num_envs={count:,} observations", count, -(-shown // 2))
    bare = bare_built_in(env, gym.wrappers.TimeLimit)
    if bare and bare.render_mode is None and not isinstance(bare, TextEnv):
        native = DriftingVectorEnv(env, count, mode)
        return TrainableVector(native) if isinstance(bare, Trainable) else native
    envs: Any = gym.make_vec(id, count, "sync", {"autoreset_mode": mode.value}, **kwargs)
    envs.optimal_actions = functools.partial(_optimal_actions, envs)
    if isinstance(envs.single_action_space, MaskedDiscrete):
        spaces = [each.action_space for each in envs.envs]
        available = functools.partial(_last_offered, spaces)
        envs.action_space = MaskedMultiDiscrete(envs.action_space.nvec, available)
    return envs


# The entry points that `gym.make_vec` finds.
armed_vector = functools.partial(make_vec, "DriftRL/Armed-v0")
linear_vector = functools.partial(make_vec, "DriftRL/Linear-v0")
glm_vector = functools.partial(make_vec, "DriftRL/GLM-v0")
contextual_vector = functools.partial(make_vec, "DriftRL/Contextual-v0")
combinatorial_vector = functools.partial(make_vec, "DriftRL/Combinatorial-v0")


class TrainableVector(VectorRecentFeedback):
    """What `make_vec` returns for a `DriftRL/` id."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "env":
            raise AttributeError(f"this vector has no attribute {name!r}")
        return getattr(self.env, name)


def _optimal_actions(envs: gym.vector.SyncVectorEnv) -> Array:
    return np.array(envs.call("optimal_action"))


def _last_offered(spaces: list[MaskedDiscrete]) -> list[Array]:
    return [np.ones(s.n, bool) if s.available is None else s.available for s in spaces]


class DriftingVectorEnv(VectorEnv):
    """What `make_vec` returns.

    Attributes:
        problem: what a learner may know of each copy.
        names: a name for each arm, item or coefficient.
    """

    _first_info: Info = {}  # noqa: RUF012  # for a pickle of release 0.3.0

    def __init__(
        self,
        env: gym.Env[Array, Any],
        count: int,
        mode: AutoresetMode,
        watch: Callable[[int, EnvTape], None] | None = None,
    ) -> None:
        bare = env.unwrapped
        assert isinstance(bare, DriftingEnv)
        self.problem, self.names, self._first_info = problem_of(env), bare.names, bare.first_info()
        sync = {"num_envs": count, "vectorization_mode": "sync"}
        sync |= {"vector_kwargs": {"autoreset_mode": mode.value}} if mode != mode.NEXT_STEP else {}
        self.spec = env.spec and dataclasses.replace(env.spec, kwargs=env.spec.kwargs | sync)
        self.num_envs, self.autoreset_mode = count, mode
        self.metadata = {"render_modes": [], "autoreset_mode": mode}
        self.single_observation_space = bare.bandit_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(bare.bandit_space, count)
        self.action_space = batch_space(env.action_space, count)
        if isinstance(env.action_space, MaskedDiscrete):
            sizes = np.full(count, env.action_space.n)
            self.action_space = MaskedMultiDiscrete(sizes, self.action_masks)
        bare.limit_to(self.problem.horizon)
        self._tapes, self._expected = Tapes(bare, count), bare.tape.expected
        self._tapes.watch = watch
        self._regrets, self._all = np.zeros(count), np.ones(count, bool)
        self._begun, self._ended = np.zeros(count, bool), np.zeros(count, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Array, Info]:
        """The option `reset_mask` resets only the copies that it marks. Each gets the others."""
        picks = dict(options or {})
        mask = np.asarray(picks.pop("reset_mask", self._all))
        if mask.shape != self._all.shape or mask.dtype != bool:
            raise ValueError(f"reset_mask must hold {self.num_envs} values, each True or False")
        if isinstance(seed, Sequence | np.ndarray):
            seeds = [checks.seed("seed", each) for each in seed]
        else:
            first = checks.seed("seed", seed)
            seeds = [None if first is None else first + i for i in range(self.num_envs)]
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must list {self.num_envs} seeds, got {len(seeds)}")
        self._begin(mask, seeds, picks)
        return self._tapes.observe(), self._offer({}, mask)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        tapes, mode, ended = self._tapes, self.autoreset_mode, self._ended
        waiting = ~self._begun | ended if mode == AutoresetMode.DISABLED else ~self._begun
        if waiting.any():
            raise NeedsReset(f"environment {waiting.argmax()} has no episode: call reset()")
        playing = ~ended
        play = self._play_actions if self.problem.feasible_set is None else self._play_sets
        rewards, expected, extras = play(actions, playing)
        optimal = tapes.optimal.take(tapes.at)
        regrets = np.maximum(optimal - expected, 0.0)
        self._regrets += regrets
        info = {
            "regret": regrets,
            "cumulative_regret": self._regrets.copy(),
            "expected_reward": expected,
            "optimal_reward": optimal,
            **extras,
        }
        tapes.advance(playing)
        if ended.any():  # these copies ignore their actions, and start again
            for values in (rewards, *info.values()):
                values[ended] = 0
            info = info if playing.any() else {}
            self._begin(ended)
        info |= {f"_{key}": playing.copy() for key in info}
        obs, truncated = tapes.observe(), tapes.played == self.problem.horizon
        self._offer(info, self._all)
        if mode == AutoresetMode.SAME_STEP and truncated.any():
            obs, info = self._begin_at_once(obs, info, truncated)
        else:
            self._ended = truncated.copy()
        return obs, rewards, np.zeros(self.num_envs, bool), truncated, info

    def action_masks(self) -> Array:
        """Which actions or items are available to each copy in the round about to be played."""
        tapes = self._tapes
        if tapes.masks is None:
            return np.ones((self.num_envs, tapes.means.shape[1]), bool)
        return tapes.masks.take(tapes.at, axis=0)

    def optimal_actions(self) -> Array:
        """For each copy, an action with no regret in the round about to be played."""
        if not self._begun.all():
            raise NeedsReset(f"environment {self._begun.argmin()} has no episode: call reset()")
        tapes = self._tapes
        masks = None if tapes.masks is None else self.action_masks()
        return best_actions(self.problem, tapes.means.take(tapes.at, axis=0), masks)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each copy's attribute, or what its method returns."""
        if name in ("step", "reset"):
            raise ValueError(f"the copies move together: call the vector's own {name}")
        found = [getattr(env, name) for env in self._copies()]
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """A list or tuple has a value for each copy."""
        listed = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(listed) != self.num_envs:
            raise ValueError(f"values must list {self.num_envs} values, got {len(listed)}")
        for env, value in zip(self._copies(), listed, strict=True):
            setattr(env, name, value)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.get_attr("np_random_seed")

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        return self.get_attr("np_random")

    def _copies(self) -> list[DriftingEnv]:
        return [self._tapes.env(index, begun) for index, begun in enumerate(self._begun)]

    def _play_actions(self, actions: Any, playing: Array) -> tuple[Array, Array, Info]:
        tapes, count, chosen = self._tapes, self._tapes.means.shape[1], np.asarray(actions)
        if chosen.shape != playing.shape or chosen.dtype.kind not in "iu":
            raise ValueError(
                f"actions must be {self.num_envs} integers, one for each environment; "
                f"got {chosen.dtype} in the shape {chosen.shape}"
            )
        chosen = chosen.astype(np.int64) * playing
        _refuse((chosen < 0) | (chosen >= count), chosen, f"must be from 0 to {count - 1}")
        cells = tapes.at * count + chosen
        if tapes.masks is not None:
            _refuse(playing & ~tapes.masks.take(cells), chosen, _UNAVAILABLE)
        return tapes.outcomes.take(cells), tapes.means.take(cells), {}

    def _play_sets(self, actions: Any, playing: Array) -> tuple[Array, Array, Info]:
        tapes, sets = self._tapes, self.problem.feasible_set
        assert sets is not None
        scores = np.array(actions, float, order="C")
        if scores.shape != self.action_space.shape:
            raise ValueError(
                f"actions must have shape {self.action_space.shape}, got {scores.shape}"
            )
        scores[~playing] = 0.0
        _refuse(~(np.abs(scores) <= 1).all(axis=1), scores, "must hold numbers from -1 to 1")
        masks = None if tapes.masks is None else self.action_masks()
        if masks is not None:  # as for one environment, an indicator asks for just that set
            asks = ((scores == 1) & ~masks).any(axis=1)
            asks[asks] = [row in sets for row in scores[asks]]
            _refuse(asks, scores, _UNAVAILABLE)
        chosen = best_rows(sets, scores, masks)
        outcomes, means = (part.take(tapes.at, axis=0) for part in (tapes.outcomes, tapes.means))
        extras = {"chosen": chosen, "item_rewards": np.where(chosen, outcomes, 0.0)}
        return self._expected(outcomes, chosen), self._expected(means, chosen), extras

    def _begin(
        self, mask: Array, seeds: Sequence[int | None] | None = None, picks: Info | None = None
    ) -> None:
        for index in np.flatnonzero(mask).tolist():
            self._tapes.begin(index, None if seeds is None else seeds[index], picks)
        self._regrets[mask], self._begun[mask] = 0.0, True
        self._ended = self._ended & ~mask

    def _begin_at_once(self, obs: Array, info: Info, done: Array) -> tuple[Array, Info]:
        """The last observation and info of those that are done move to `final_obs` and so on."""
        last = np.full(self.num_envs, None, object)
        for index in np.flatnonzero(done):
            last[index] = obs[index]
        final, rest = _only(info, done), _only(info, ~done)
        rest |= {"final_obs": last, "_final_obs": done.copy()}
        rest |= {"final_info": final, "_final_info": done.copy()}
        self._begin(done)
        return self._tapes.observe(), self._offer(rest, self._all)

    def _offer(self, info: Info, mask: Array) -> Info:
        """Add what the marked copies report even if they have just been reset."""
        for key, zero in self._first_info.items():
            info.setdefault(key, np.zeros((self.num_envs, *zero.shape), zero.dtype))
            info[f"_{key}"] = mask.copy()
        if self._tapes.masks is not None:
            info["action_mask"] = self.action_masks() & mask[:, None]
            info["_action_mask"] = mask.copy()
        return info


_UNAVAILABLE = "is not available; see info['action_mask']"


def _refuse(bad: Array, actions: Array, problem: str) -> None:
    if bad.any():
        raise ValueError(f"environment {bad.argmax()}: action {actions[bad.argmax()]} {problem}")


def _only(info: Info, mask: Array) -> Info:
    """Gymnasium gives zeros for the other copies, and no key that no copy has."""
    kept = {key: values.copy() for key, values in info.items()} if mask.any() else {}
    for values in kept.values():
        values[~mask] = 0
    return kept
