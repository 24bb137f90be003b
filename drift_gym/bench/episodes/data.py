"""Collected episodes, as a user gets them."""

import os
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from drift_gym.bench.episodes import folder
from drift_gym.bench.episodes.folder import Arrays, Origin
from drift_gym.core.imports import from_extra
from drift_gym.drift import wild
from drift_gym.wrappers.prompts import CHARACTERS

if TYPE_CHECKING:
    import pandas as pd

TRAITS = "kind", *wild.TRAITS  # the columns of the array `traits`
_MINARI_NAME = re.compile(r"(\w[-\w/]*\w/)?[-\w]+-v\d+")


class Episodes:
    """What `collect` and `load_episodes` return. An array has the shape (episodes, T, ...).

    `episodes[i]` is a dict of one episode's arrays, so torch's `DataLoader` takes it as it is.

    Attributes:
        observations: what the environment showed before each action.
        actions: an index, or the indicator of a set of items.
        rewards: each round's own, even if the agent was told of it late.
        optimal_actions: an action with no regret. None if the environment has no such method.
        regrets: of each round.
        masks: the available actions. None if all of them always are.
        item_rewards: what each played item paid. None if there are no items.
        propensities: each action's probability. None unless they were asked for.
        unreadable: the rounds that a language model's reply left to chance. None for others.
        final_observations: what followed the last round, (episodes, ...).
        seeds: the one that resets the environment to each episode.

    Examples:
        >>> import drift_gym
        >>> drift_gym.collect("DriftRL/Armed-v0", "ts", episodes=3)
        3 episodes of 500 rounds, by ts on DriftRL/Armed-v0, from the seed 3000000
    """

    def __init__(self, origin: Origin, arrays: Arrays, path: str | os.PathLike[str] | None) -> None:
        self._origin, self._arrays, self._path = origin, arrays, path and Path(path).resolve()
        self.observations, self.actions = arrays["observations"], arrays["actions"]
        self.rewards, self.regrets = arrays["rewards"], arrays["regrets"]
        self.optimal_actions, self.masks = arrays.get("optimal_actions"), arrays.get("masks")
        self.item_rewards, self.unreadable = arrays.get("item_rewards"), arrays.get("unreadable")
        self.propensities = arrays.get("propensities")
        self.final_observations = arrays["final_observations"]
        self.seeds = range(origin["seed"], origin["seed"] + len(self))

    def __len__(self) -> int:
        return len(self.actions)

    def __getitem__(self, index: Any) -> Arrays:
        return {k: np.array(rows[index]) for k, rows in self._arrays.items() if k != "traits"}

    def __reduce__(self) -> tuple[object, ...]:
        """A set on disk goes to another process by its path, since it may not fit in memory."""
        if self._path:
            return _reopened, (self._path, len(self))
        return Episodes, (self._origin, self._arrays, None)

    def __repr__(self) -> str:
        return (
            f"{len(self):,} episode{'s' * (len(self) != 1)} of {self.actions.shape[1]:,} rounds, "
            f"by {self._origin['agent']} on {self._origin['env']}, from the seed {self.seeds[0]}"
        )

    @property
    def traits(self) -> "pd.DataFrame":
        """A row for each episode, with the kind of drift and the traits that it drew."""
        import pandas as pd

        columns = zip(TRAITS, self._arrays["traits"].T, strict=True)
        return pd.DataFrame({name: column for name, column in columns if (column != "").any()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write them into a new folder, which `load_episodes` opens."""
        with folder.writing(Path(path), self._origin, 0) as written:
            if written.count:
                raise ValueError(f"{path} holds episodes already; choose another folder")
            written.add(self._arrays)

    def to_minari(self, name: str, **metadata: Any) -> Any:
        """Make a local Minari data set with a name such as "drift/armed-v0", and return it.

        `metadata`, such as `author`, goes to Minari's `create_dataset_from_buffers`.
        """
        if not _MINARI_NAME.fullmatch(name):  # Minari would leave a folder that it cannot list
            raise ValueError(f"a name for Minari must look like drift/armed-v0, got {name!r}")
        minari = from_extra("minari", "minari")
        from_extra("minari", "h5py")
        origin = self._origin
        # Minari can then make the environment again.
        env = gym.make(origin["env"], **origin["env_kwargs"]) if origin["can_be_made"] else None
        usual = {"env": env, "eval_env": env, "algorithm_name": origin["agent"]}
        usual |= {"description": repr(self), **self._spaces(env)}
        episodes = map(self._for_minari, range(len(self)))
        buffers = (minari.data_collector.EpisodeBuffer(**episode) for episode in episodes)
        return minari.create_dataset_from_buffers(name, buffers, **usual | metadata)

    def _spaces(self, env: gym.Env[Any, Any] | None) -> dict[str, gym.Space[Any]]:
        """Plain ones, since Minari knows no others."""
        obs, count = self.final_observations[0], self._origin["n_actions"]
        sets = self.actions.shape[2:]
        actions = gym.spaces.Discrete(count) if count else gym.spaces.Box(-1, 1, sets)
        shown: gym.Space[Any]
        if env:
            shown = env.observation_space
        elif isinstance(obs, str):
            shown = gym.spaces.Text(self.observations.itemsize // 4, charset=CHARACTERS)
        else:
            shown = gym.spaces.Box(-np.inf, np.inf, obs.shape, np.result_type(obs, np.float32).type)
        return {"observation_space": shown, "action_space": actions}

    def _for_minari(self, episode: int) -> dict[str, Any]:
        """There an info goes with each observation, so it has one more row than the actions."""
        infos, ends = {}, np.arange(self.actions.shape[1]) == self.actions.shape[1] - 1
        for name, (key, is_before) in _MINARI_INFOS.items():
            if name in self._arrays:
                rows = self._arrays[name][episode]
                infos[key] = np.insert(rows, len(rows) * is_before, 0, axis=0)
        obs = np.concatenate([self.observations[episode], self.final_observations[[episode]]])
        return {
            "seed": self.seeds[episode],
            "observations": obs.tolist() if obs.dtype.kind == "U" else obs,
            "actions": self.actions[episode],
            "rewards": self.rewards[episode],
            "terminations": np.zeros_like(ends),
            "truncations": ends,
            "infos": infos,
        }


# Each array's key in Minari's infos, and whether it is known before the round's action.
_MINARI_INFOS = {
    "optimal_actions": ("optimal_action", True),
    "masks": ("action_mask", True),
    "propensities": ("propensities", True),
    "regrets": ("regret", False),
    "unreadable": ("unreadable", False),
    "item_rewards": ("item_rewards", False),
}


def load_episodes(path: str | os.PathLike[str]) -> Episodes:
    """The episodes in a folder. Their arrays stay on disk, and are read as they are indexed.

    Examples:
        >>> import drift_gym
        >>> drift_gym.collect("DriftRL/Armed-v0", "ts", episodes=3).save("teacher")
        >>> load_episodes("teacher").optimal_actions.shape
        (3, 500)
    """
    manifest, arrays = folder.read(Path(path))
    if (count := manifest["episodes"]) < max(manifest["wanted"], 1):
        text = f"{path} has {count:,} of its episodes; repeat the call that wrote it, to go on"
        if not count:
            raise ValueError(text)
        warnings.warn(text, stacklevel=2)
    try:
        return Episodes(manifest["origin"], arrays, path)
    except KeyError as error:
        raise ValueError(f"{path} is damaged (it has no {error})") from None


def _reopened(path: Path, count: int) -> Episodes:
    manifest, arrays = folder.read(path)
    return Episodes(manifest["origin"], {name: rows[:count] for name, rows in arrays.items()}, path)
