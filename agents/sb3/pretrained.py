"""Playing a policy that was trained beforehand."""

import contextlib
import functools
import inspect
import json
import os
import pickle
import sys
import warnings
import zipfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from agents.sb3.network import Network, Spaces, check_available, torch_seed
from drift_gym.core.checks import Array
from drift_gym.core.files import refuse_database
from drift_gym.core.imports import from_extra
from drift_gym.core.interfaces import Action, Info, Mask
from drift_gym.core.problem import ProblemSource, problem_of
from drift_gym.core.spaces import WRAPPED_SPACES, WrappedSpaces
from drift_gym.wrappers.recent import DISCOUNTS

_NEUTRAL = gym.wrappers.PassiveEnvChecker, gym.wrappers.OrderEnforcing, gym.wrappers.TimeLimit


class Pretrained(Network):
    """Plays a policy that was trained beforehand, and trains it no further.

    Arguments:
        policy: a model of stable-baselines3 or sb3-contrib, or the path of its zip file. Loading
            one runs pickled code. Or any object with their `predict`, or a function from an
            observation to an action, which gets the mask too if it has a parameter `mask`.
        discounts: those of the `RecentFeedback` wrapper that it was trained with. By default those
            that the model recorded, or else the wrapper's own default.
        normalize: the `VecNormalize` that it was trained under, or the path of its file, which
            is a pickle. By default the model's own. False says that there was none.
        deterministic: play the likeliest action instead of sampling.

    Attributes:
        sees_as_trainers_do: it takes the observations of the environment's outermost wrapper.
            If not, it takes plain ones, and builds the model's own from them.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("drift_gym:DriftRL/Armed-v0")
        >>> Pretrained(env, policy=lambda obs: 3).act(env.reset(seed=0)[0])
        3
    """

    _starting = True
    _memory: Any = None  # a recurrent policy's hidden state

    def __init__(
        self,
        env: ProblemSource,
        *,
        policy: Any,
        discounts: ArrayLike = DISCOUNTS,
        normalize: object = None,
        deterministic: bool = False,
        seed: int | None = None,
    ) -> None:
        self.problem, self._deterministic = problem_of(env), deterministic
        is_file = isinstance(policy, str | os.PathLike)
        self.sees_as_trainers_do = True
        if is_file or hasattr(policy, "get_vec_normalize_env"):
            library = from_extra("sb3", "stable_baselines3")
            with self._seeding():
                self.model = _load_model(library, policy) if is_file else policy
            self.sees_as_trainers_do = discounts is DISCOUNTS and self._fits_wrappers(env)
            if not self.sees_as_trainers_do:
                self._spaces = self._fitting_spaces(discounts)
            self._normalizer = self._find_normalizer(library, normalize)
        elif normalize or discounts is not DISCOUNTS:
            raise ValueError("normalize and discounts apply only to a stable-baselines3 model")
        elif callable(getattr(policy, "predict", policy)):
            self._policy = policy
        else:
            raise TypeError(f"policy must be a model, its file or a function; got {policy!r}")
        if torch := sys.modules.get("torch"):  # a network may sample from the global generators
            start = torch_seed(seed)
            with self._seeding():
                torch.manual_seed(start)
                np.random.seed(start)  # noqa: NPY002

    def act(self, obs: Array, mask: Mask = None) -> Any:
        if self.sees_as_trainers_do:
            normalizer = getattr(self, "_normalizer", None)
            return self._choose(normalizer.normalize_obs(obs) if normalizer else obs, mask)
        shape, spaces = self.model.observation_space.shape, self._spaces
        seen = obs if self._has_feedback(obs) else spaces.encode(obs)
        seen = np.reshape(seen, (1, *shape))
        if self._normalizer is not None:
            seen = self._normalizer.normalize_obs(seen)
        if mask is not None and spaces.sets is not None:
            mask = spaces.sets @ ~np.asarray(mask, bool) == 0
        return spaces.decode(self._choose(seen, mask))

    def update(self, obs: Array, action: Action, reward: float, info: Info | None = None) -> None:
        if not (self.sees_as_trainers_do or self._has_feedback(obs)):
            self._spaces.record(obs, action, reward, info)

    def for_seeds(self, seeds: list[int]) -> Any:
        """For the runner: a batched agent that plays as this one would on each seed, or None."""
        if self.sees_as_trainers_do:
            return None
        from agents.sb3.batch import ModelBatch, is_batchable

        with self._own_randomness():
            if not is_batchable(self._player, self._deterministic):
                return None
        parts = self._player, self._spaces, self._normalizer, self._deterministic
        return ModelBatch(*parts, self._own_randomness, seeds)

    @functools.cached_property
    def _parameters(self) -> dict[str, Any]:
        """The kind of each parameter that the policy takes."""
        parameters = inspect.signature(getattr(self._player, "predict", self._player)).parameters
        return {name: parameter.kind for name, parameter in parameters.items()}

    @property
    def _player(self) -> Any:
        # Not a model's own predict: DQN's adds the random moves that it trained with.
        return self.model.policy if hasattr(self, "model") else self._policy

    def _predict(self, obs: Array, mask: Mask) -> Any:
        offered = {
            "state": self._memory,
            "episode_start": np.array([self._starting]),
            "deterministic": self._deterministic,
        }
        if mask is not None:
            offered["action_masks"] = mask
        if inspect.Parameter.VAR_KEYWORD not in self._parameters.values():
            offered = {name: offered[name] for name in offered.keys() & self._parameters}
        self._starting = False
        choice, self._memory = self._player.predict(obs, **offered)
        return choice

    def _call(self, obs: Array, mask: Mask) -> Any:
        if "mask" not in self._parameters:
            return self._player(obs)
        if mask is None:
            mask = np.ones(self.problem.n_actions or self.problem.dim, bool)
        return self._player(obs, mask=mask)

    def _choose(self, obs: Array, mask: Mask) -> Any:
        ask = self._predict if hasattr(self._player, "predict") else self._call
        with self._own_randomness() if self._generators else contextlib.nullcontext():
            choice = np.asarray(ask(obs, mask))
        is_index = choice.size == 1 and choice.dtype.kind in "iu"
        if is_index and mask is not None:
            check_available(np.asarray(mask)[choice.item()])
        return choice if choice.ndim else choice.item()

    def _has_feedback(self, obs: Array) -> bool:
        """Whether the environment has added it, as the `DriftRL/` ones do."""
        space = self._spaces.observation_space
        return self._spaces.feedback is not None and np.shape(obs) == space.shape

    def _fits_wrappers(self, env: ProblemSource) -> bool:
        """Whether the environment has wrappers that show the spaces which the model knows."""
        spaces = WRAPPED_SPACES.get()
        if _has_wrappers_for_training(env):
            spaces = WrappedSpaces(env.observation_space, env.action_space)  # type: ignore[union-attr]
        if spaces is None or spaces.actions != self.model.action_space:
            return False
        return _form(spaces.observations) == _form(self.model.observation_space)

    def _fitting_spaces(self, discounts: ArrayLike) -> Spaces:
        size = gym.spaces.flatdim(self.model.observation_space)
        discrete = isinstance(self.model.action_space, gym.spaces.Discrete)
        if discounts is DISCOUNTS:
            discounts = getattr(self.model.observation_space, "discounts", DISCOUNTS)
        for option in (None, discounts):
            spaces = Spaces(self.problem, option, discrete)
            fits = gym.spaces.flatdim(spaces.observation_space) == size
            if fits and spaces.action_space == self.model.action_space:
                return spaces
        raise ValueError(
            f"policy does not fit this problem: it takes {size} inputs "
            f"and plays {self.model.action_space}, but the problem has "
            f"{gym.spaces.flatdim(spaces.observation_space)} inputs with RecentFeedback, "
            f"and needs {spaces.action_space}. If it was trained under other wrappers, register an "
            "id that has them, and play it there"
        )

    def _unchanged_spaces(self) -> Spaces | None:
        """The problem's own, unless the wrappers that it was trained under have changed them."""
        try:
            spaces = self._fitting_spaces(DISCOUNTS)
        except ValueError:
            return None
        return spaces if spaces.observation_space == self.model.observation_space else None

    def _find_normalizer(self, library: Any, given: object) -> Any:
        if given is False:
            return None
        found = self.model.get_vec_normalize_env() if given is None else given
        if found is None:
            return self._check_unscaled()
        if isinstance(found, str | os.PathLike):
            refuse_database(found)
            try:
                found = pickle.loads(Path(found).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError) as error:
                raise ValueError(
                    f"normalize {given} is not a saved VecNormalize: {error}"
                ) from None
        if not isinstance(found, library.common.vec_env.VecNormalize):
            raise TypeError(f"normalize must be a VecNormalize, its file, or False; got {given!r}")
        if _form(found.observation_space)[0] != _form(self.model.observation_space)[0]:
            raise ValueError("normalize was fitted to other observations than the policy's")
        # Only the statistics: the environments behind it need not be copied or pickled.
        return _Statistics(found) if found.norm_obs else None

    def _check_unscaled(self) -> None:
        """A zip file holds no statistics, but its last observation can show that some were used."""
        last, original = self.model._last_obs, self.model._last_original_obs
        advice = "give normalize= the VecNormalize or its file, or False if there was none"
        spaces = self._unchanged_spaces() if self.sees_as_trainers_do else self._spaces
        if spaces and last is not None and not all(map(spaces.could_show, last)):
            raise ValueError(f"policy was trained on rescaled observations; {advice}")
        is_off_policy = hasattr(self.model, "replay_buffer")  # those always keep an original
        if original is not None and not is_off_policy:
            warnings.warn(f"policy was trained under VecNormalize; {advice}", stacklevel=4)


def _load_model(library: Any, path: str | os.PathLike[str]) -> Any:
    """From the library or sb3-contrib. The file names no algorithm, so its policy has to tell."""
    if not Path(path).exists() and Path(f"{path}.zip").exists():
        path = f"{path}.zip"
    refuse_database(path)
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        stored = json.dumps({"class": data["policy_class"]})
        policy = library.common.save_util.json_to_data(stored)["class"]
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise ValueError(f"policy {path} is not a saved stable-baselines3 model: {error}") from None
    except ImportError as error:
        raise ValueError(f"policy {path} needs a package that is not installed: {error}") from None
    # Algorithms that share a policy play it alike, so the first will do.
    contrib = vars(sys.modules.get("sb3_contrib", library)).values()
    algorithms = [library.PPO if "clip_range" in data else library.A2C]
    algorithms += [library.TD3, *vars(library).values(), *contrib]
    for kind in policy.__mro__:
        for algorithm in algorithms:
            if kind in getattr(algorithm, "policy_aliases", {}).values():
                return algorithm.load(path, device="cpu")
    raise ValueError(f"policy {path} is of an unknown algorithm: load it, and give the model")


def _has_wrappers_for_training(env: object) -> bool:
    while type(env) in _NEUTRAL:
        env = env.env  # type: ignore[attr-defined]
    return isinstance(env, gym.Wrapper)


def _form(space: gym.Space[Any]) -> tuple[object, object]:
    """The shape of its observations, and the discounts of any feedback in them."""
    if isinstance(space, gym.spaces.Dict):
        return {name: part.shape for name, part in space.items()}, None
    return space.shape, getattr(space, "discounts", None)


class _Statistics:
    """A `VecNormalize`'s rescaling of observations, or of one key of them, as of now."""

    parts: dict[str, "_Statistics"] | None = None

    def __init__(self, source: Any, key: str | None = None) -> None:
        moments = source.obs_rms if key is None else source.obs_rms[key]
        if isinstance(moments, dict):
            self.parts = {name: _Statistics(source, name) for name in moments}
        else:
            self.mean, self.limit = moments.mean.copy(), source.clip_obs
            self.spread = np.sqrt(moments.var + source.epsilon)

    def normalize_obs(self, obs: Any) -> Any:
        if self.parts is not None:
            return obs | {name: part.normalize_obs(obs[name]) for name, part in self.parts.items()}
        return ((obs - self.mean) / self.spread).clip(-self.limit, self.limit).astype(np.float32)
