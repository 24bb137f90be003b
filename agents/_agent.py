"""The methods that every built-in bandit agent has."""

import copy
import os
import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from agents._inputs import ColumnOrder, expected_rewards
from drift_gym import _checks as checks
from drift_gym._jit import Array
from drift_gym._problem import FAMILIES, problem_of


class Agent:
    """The base of the built-in agents. Your own needs only `act` and `update`.

    Attributes:
        problem: what the agent was told.
        families: the problem families that it serves.
    """

    families: tuple[str, ...] = FAMILIES

    def __init__(self, env: Any, seed: int | None, **options: Any) -> None:
        self.problem = problem_of(env)
        if self.problem.family not in self.families:
            raise ValueError(
                f"{type(self).__name__} does not fit a {self.problem.family} problem; "
                f"it serves {', '.join(self.families)}"
            )
        self._seed = checks.seed("seed", seed)
        self._options = options
        self._lock = threading.RLock()
        self._columns, self._rewards = ColumnOrder(), expected_rewards(self.problem)

    def act(self, obs: Any, mask: Any = None) -> Any:
        """Choose an action, among those that `mask` marks as available."""
        raise NotImplementedError

    def update(self, obs: Any, action: Any, reward: Any, info: Any = None) -> None:
        """Learn from one round. Rounds may come late, in any order, or never."""
        raise NotImplementedError

    def scores(self, obs: Any = None, mask: Any = None) -> Array:
        """The score of each action or item that the next `act` would use. Changes nothing.

        An action that `mask` rules out scores -inf.
        """
        with self._lock:
            twin = copy.deepcopy(self)
        twin.act(obs, mask)
        found = twin._last_scores()
        return found if mask is None else np.where(mask, found, -np.inf)

    def warm_up(self, log: Iterable[tuple[Any, ...]]) -> None:
        """Learn from past rounds, each `(obs, action, reward)` or `(obs, action, reward, info)`.

        If one is bad, none is learnt.
        """
        entries = list(log)
        for position, entry in enumerate(entries):
            if not isinstance(entry, tuple | list) or len(entry) not in (3, 4):
                raise ValueError(
                    f"log entry {position} must be (obs, action, reward), got {entry!r}"
                )
        with self._lock:
            twin = copy.deepcopy(self)
            twin._foresee(entries)
            for position, entry in enumerate(entries):
                try:
                    twin._study(*entry)
                except (TypeError, ValueError) as error:
                    raise ValueError(f"log entry {position}: {error}") from None
            self.__dict__.update(twin.__dict__, _lock=self._lock)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the agent to one file, atomically; `agents.load` reads it back."""
        from agents._storage import save

        with self._lock:
            save(self, path)

    def __repr__(self) -> str:
        options = "".join(f", {k}={v!r}" for k, v in self._options.items() if v is not None)
        return f"{type(self).__name__}({self.problem.family}{options})"

    def _foresee(self, log: list[tuple[Any, ...]]) -> None:
        """A look at a whole log, before its entries are checked and studied."""

    def _study(self, obs: Any, action: Any, reward: Any, info: Any = None) -> None:
        self.update(obs, action, reward, info)

    def _last_scores(self) -> Array:
        raise NotImplementedError

    def _state(self) -> dict[str, Array]:
        """Everything that the constructor would not rebuild."""
        raise NotImplementedError

    def _restore(self, state: Mapping[str, Array]) -> None:
        raise NotImplementedError

    def _reseed(self, seed: int) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._columns, self._rewards = ColumnOrder(), expected_rewards(state["problem"])
        self.__dict__.update(state, _lock=threading.RLock())
