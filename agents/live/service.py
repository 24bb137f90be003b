"""`Live`: the calls that a service makes."""

import contextlib
import os
import tempfile
import threading
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from agents.base import storage
from agents.live import inputs
from agents.live.backend import Backend, LocalBackend
from agents.live.contexts import Encoder
from agents.live.ledger import Entry, new_id
from agents.live.log import DecisionLog
from agents.live.model import Arm, LiveModel
from agents.live.saved import Service, describe, from_arrays, model_arrays, to_arrays
from drift_gym.core import checks, locks
from drift_gym.core.checks import Array

Store = str | os.PathLike[str] | None
_HELD_BYTES = 2**22  # of waiting decisions, while they are saved; the rest go to a temporary file


class Decision(NamedTuple):
    """An arm, the probability with which it was chosen, and the id to report its reward by."""

    id: str
    arm: Arm
    probability: float


class Live:
    """Tracker for a running service: named arms, late rewards, or a period's totals.

    It is safe on many threads. A bad call raises an error, and changes nothing.

    Examples:
        >>> live = Live(["red", "blue"], rewards="bernoulli", seed=0)
        >>> decision = live.choose()
        >>> live.reward(decision.id, 1)
        True
        >>> live.observe({"red": (60, 1000), "blue": (10, 800)})
        >>> live.weights()["red"] > 0.9
        True

    Arguments:
        arms: their names, as text or integers.
        rewards: "bernoulli" for clicks and the like, from 0 to 1; "gaussian" for any amounts.
        features: the names of a context's values.
        wait: the seconds after which a decision with no reward counts as 0.
        floor: the least probability of each arm on offer.
        log: a file to which each decision is added as a line of JSON, once it is learnt from.
        seed: for the choices. It has no effect with a store.
        store: a SQLite file's path, or a `postgresql://` URL. All processes that open it are one
            service.
    """

    def __init__(
        self,
        arms: Iterable[Arm],
        *,
        rewards: str = "gaussian",
        features: Iterable[str] | None = None,
        wait: float = 600.0,
        floor: float = 0.0,
        log: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        store: Store = None,
    ) -> None:
        names, floor = inputs.arm_names(arms), checks.number("floor", floor, 0, 1)
        inputs.check_floor(floor, len(names))
        encoder = Encoder(() if features is None else features)
        model = LiveModel(list(names), encoder, rewards, floor, checks.seed("seed", seed))
        self._log = DecisionLog(encoder.features)
        self._log.open(log)
        self._start(Service(model, checks.number("wait", wait)), store)

    def _start(self, service: Service, store: Store) -> None:
        self._wait, self._saving = service.wait, locks.of_object(threading.Lock())
        self._backend: Backend
        if store is None:
            self._backend = LocalBackend(service, self._log)
            return
        from agents.live.database import Database
        from agents.live.learner import StoreLearner
        from agents.live.shared import StoreBackend

        database = Database(store)
        if self.log and database.has_file(self.log):
            raise ValueError(f"log and store cannot both use {self.log}; give log another file")
        service.model.compile()
        self._backend = StoreBackend(StoreLearner(database, service), self._log)
        weakref.finalize(self, setattr, self._backend, "stopped", True)

    @property
    def arms(self) -> list[Arm]:
        """The arms that can be chosen now."""
        return list(self._backend.model.available)

    @property
    def counts(self) -> dict[str, int]:
        """Of the `decisions` so far, how many were `rewarded`, `expired`, or are `waiting`.

        `ignored` counts the rewards that came with a repeated, unknown or expired id. If this
        process dropped decisions or rewards while its store was away, `lost` counts them.
        """
        return self._backend.counts()

    @property
    def log(self) -> Path | None:
        """The decision log's path, or None. It can be set at any time."""
        return self._log.target.path if self._log.target else None

    @log.setter
    def log(self, path: str | os.PathLike[str] | None) -> None:
        with self._backend.lock:
            self._log.open(path)

    def choose(
        self, context: Any = None, arms: Iterable[Arm] | None = None, *, at: float | None = None
    ) -> Decision:
        """Choose for one request.

        Arguments:
            context: a dict, or a row in the order of `features`. Text is a category. None, NaN
                and a key that is left out are missing values.
            arms: choose only among these.
            at: the time in seconds; by default the clock's.
        """
        backend = self._backend
        with backend.lock:
            model = backend.model
            values, offered = model.encoder.read(context), _offered(model, arms)
            now = backend.advance(None if at is None else inputs.seconds(at))
            arm, probability = model.choose(values, offered)
            key = new_id()
            backend.add(Entry(now, key, offered, values, arm, probability, now + self._wait))
        return Decision(key, arm, probability)

    def reward(self, id: str, reward: float, *, at: float | None = None) -> bool:
        """Report a decision's reward. False, and ignored, for a repeated, unknown or expired id.

        With a store, True means only that it is on its way; `counts` shows what became of it.
        """
        if not isinstance(id, str):
            raise TypeError(f"id must be the text in a decision's `id`, got {id!r}")
        backend = self._backend
        if type(reward) not in (float, int) or not 0 <= reward <= 1:
            reward = inputs.reward(reward, backend.model.rewards)
        with backend.lock:
            return backend.reward(id, float(reward), None if at is None else inputs.seconds(at))

    def expire(self, *, at: float | None = None) -> None:
        """Count all overdue decisions as 0 now. `choose` and `reward` do so for a few at a time."""
        self._backend.expire(None if at is None else inputs.seconds(at))

    def observe(self, totals: Mapping[Arm, tuple[float, float]], context: Any = None) -> None:
        """Learn from one period's `(total reward, count)` by arm, in one context if any."""
        if not hasattr(totals, "items"):
            raise TypeError(
                f"totals must be a dict of (total reward, count) by arm, got {totals!r}"
            )
        with self._backend.changing() as model:
            values, checked = model.encoder.read(context), {}
            for given, pair in totals.items():
                arm = inputs.arm_name(given)
                if not model.knows(arm):
                    raise inputs.unknown_arm(arm, model.available)
                checked[arm] = inputs.total_and_count(arm, pair, model.rewards)
            if model.rewards == "bernoulli":
                inputs.warn_of_rates(checked.values())
            model.give_slots(checked)
            if any(count for _, count in checked.values()):
                model.learn_totals(values, checked)

    def weights(self, context: Any = None, arms: Iterable[Arm] | None = None) -> dict[Arm, float]:
        """Each arm's share of the coming traffic: the probabilities that `choose` would use."""
        with self._backend.lock:
            model = self._backend.model
            values, offered = model.encoder.read(context), _offered(model, arms)
            self._backend.catch_up()
            return model.split(values, offered)

    def add(self, arm: Arm) -> None:
        """Offer a new arm, which starts from what the others suggest, or one that was removed."""
        arm = inputs.arm_name(arm)
        with self._backend.changing() as model:
            if arm in model.is_available:
                raise ValueError(f"there is already an arm {arm!r}")
            inputs.check_floor(model.floor, len(model.available) + 1)
            model.add(arm)

    def remove(self, arm: Arm) -> None:
        """Stop offering an arm. Its waiting decisions still count, and it is remembered."""
        arm = inputs.arm_name(arm)
        with self._backend.changing() as model:
            if arm not in model.is_available:
                raise inputs.unknown_arm(arm, model.available)
            model.remove(arm)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file, atomically; `agents.load` reads it back.

        The file knows nothing of a store: it holds a copy of the service. So does a pickle.
        """
        with (
            self._saving,  # or an older state could replace a newer one
            tempfile.SpooledTemporaryFile(_HELD_BYTES, dir=str(Path(path).parent)) as spool,
        ):
            with self._snapshot() as service:
                arrays = model_arrays(service)
                for piece in describe(service):
                    spool.write(piece)
            storage.write({"agent": storage.LIVE}, arrays | {"live": spool}, path)

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("wait", "floor") and type(self) is Live:  # a subclass may have a use for it
            cure = f"save the service, and call agents.load(path, {name}=...)"
            warnings.warn(f"setting {name} has no effect: {cure}", stacklevel=2)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Live({self.arms}, rewards={self._backend.model.rewards!r}, wait={self._wait:g})"

    def __getstate__(self) -> dict[str, Array]:
        with self._snapshot() as service:
            return to_arrays(service)

    def __setstate__(self, arrays: dict[str, Array]) -> None:
        self._resume(from_arrays(arrays))

    @contextlib.contextmanager
    def _snapshot(self) -> Iterator[Service]:
        with self._backend.snapshot() as service:
            service.log = str(self.log) if self.log else None
            yield service

    def _resume(self, service: Service, store: Store = None) -> "Live":
        self._log = DecisionLog(service.model.encoder.features)
        if service.log:
            self._log.reopen(service.log)
        self._log.unwritten.extend(service.unlogged)
        self._start(service, store)
        return self


def _offered(model: LiveModel, arms: Iterable[Arm] | None) -> tuple[Arm, ...]:
    if arms is None:
        if not model.available:
            raise ValueError("every arm has been removed; add one first")
        return model.available
    names = inputs.arm_names(arms)
    for arm in names:
        if arm not in model.is_available:
            raise inputs.unknown_arm(arm, model.available)
    return inputs.interned(names)
