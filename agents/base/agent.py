"""The methods that every built-in bandit agent has."""

import copy
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from agents.base import forks, storage
from agents.base.inputs import Inputs
from agents.base.snapshot import FORMAT, Snapshot, upgraded
from drift_gym.core import checks, locks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Action, Info, Mask, Observation
from drift_gym.core.problem import FAMILIES, ProblemSource, problem_of

_BUILT_IN = ("agents.paper.", "agents.baselines.", "agents.tracker.", "agents.learned.")
LogEntry = Sequence[Any]  # obs, action, reward, and perhaps info


class BanditAgent:
    """The base of the built-in agents. Your own needs only `act` and `update`.

    Attributes:
        problem: what the agent was told.
        families: the problem families that it serves.
    """

    families: tuple[str, ...] = FAMILIES
    sees_as_trainers_do = False  # so the runner plays it past any wrappers for training

    def __init__(self, env: ProblemSource, seed: int | None, **options: Any) -> None:
        """`options` are the subclass's own arguments: a saved agent is rebuilt from them."""
        self._own_names = set(vars(self))  # for now the others: see _end_construction
        self._lock = locks.of_object(threading.RLock())
        self.problem = problem_of(env)
        if self.problem.family not in self.families:
            raise ValueError(
                f"{type(self).__name__} does not fit a {self.problem.family} problem; "
                f"it serves {', '.join(self.families)}"
            )
        self._seed = checks.seed("seed", seed)
        self._options = options
        self._inputs = Inputs(self.problem)

    def act(self, obs: Observation, mask: Mask = None) -> Any:
        """Choose an action, among those that `mask` marks as available."""
        raise NotImplementedError

    def update(
        self, obs: Observation, action: Action, reward: float, info: Info | None = None
    ) -> None:
        """Learn from one round. Rounds may come late, in any order, or never."""
        raise NotImplementedError

    def scores(self, obs: Observation = None, mask: Mask = None) -> Array:
        """The score of each action or item that the next `act` would use. Changes nothing.

        An action that `mask` rules out scores -inf.
        """
        with self._lock:
            twin = copy.deepcopy(self)
        found = twin._next_scores(obs, mask)
        return found if mask is None else np.where(mask, found, -np.inf)

    def propensities(self, obs: Observation = None, mask: Mask = None) -> Array:
        """The probability of each action at the next `act`. Changes nothing."""
        raise NotImplementedError

    def warm_up(self, log: Iterable[LogEntry]) -> None:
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
            before = copy.deepcopy(self.__getstate__())
            try:
                self._learn_log(entries)
            except BaseException:
                self._return_to(before)
                raise

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the agent to one file, atomically; `agents.load` reads it back."""
        with self._lock:  # held to the end, or an older state could replace a newer one
            storage.save(type(self), self.__getstate__(), path)

    def __repr__(self) -> str:
        options = "".join(f", {k}={v!r}" for k, v in self._options.items() if v is not None)
        return f"{type(self).__name__}({self.problem.family}{options})"

    def __getstate__(self) -> Snapshot:
        with self._lock:
            return Snapshot(
                format=FORMAT,
                problem=self.problem,
                options=self._options,
                columns=self._inputs.columns.names,
                arrays=self._arrays(),
                attributes=self._attributes(),
            )

    def __setstate__(self, state: Snapshot) -> None:
        """Build anew, as the built-in class that this is or derives from, and fill in the rest."""
        snapshot = upgraded(state)
        ours = (kind for kind in type(self).__mro__ if kind.__module__.startswith(_BUILT_IN))
        build: Any = next(ours, type(self))
        build.__init__(self, snapshot["problem"], **snapshot["options"])
        self._return_to(snapshot)

    def _return_to(self, snapshot: Snapshot) -> None:
        self._inputs.columns.names = snapshot["columns"]
        self._restore(snapshot["arrays"])
        vars(self).update(snapshot["attributes"])

    def _end_construction(self) -> None:
        """Note which attributes the constructor made. Any others are a user's, and are pickled."""
        self._own_names = set(vars(self)) - self._own_names
        if self._seed is None:
            forks.watch(self)

    def _attributes(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in self._own_names}

    def _overrides(self, base: "type[BanditAgent]") -> bool:
        return type(self).act is not base.act or type(self).update is not base.update

    def _learn_log(self, log: list[LogEntry]) -> None:
        for position, entry in enumerate(log):
            try:
                self._learn_logged(*entry)
            except (TypeError, ValueError) as error:
                raise ValueError(f"log entry {position}: {error}") from None

    def _learn_logged(self, *entry: Any) -> None:
        self.update(*entry)

    def _diverge(self, fork: int) -> None:
        """Draw other random numbers from now on: see `forks`."""
        raise NotImplementedError

    def _next_scores(self, obs: Observation, mask: Mask) -> Array:
        """It may change the agent."""
        raise NotImplementedError

    def _arrays(self) -> dict[str, Array]:
        """Copies of everything that the constructor would not rebuild."""
        raise NotImplementedError

    def _restore(self, arrays: Mapping[str, Array]) -> None:
        raise NotImplementedError
