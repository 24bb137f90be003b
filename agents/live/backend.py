"""Where `Live` keeps its model and the decisions awaiting rewards: by default, in this process."""

import contextlib
import copy
import dataclasses
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Protocol

from agents.base import forks
from agents.live.ledger import Entry, Ledger, is_foreign, process_of
from agents.live.log import DecisionLog
from agents.live.model import LiveModel
from agents.live.saved import Service
from drift_gym.core import locks

_MOST_AT_ONCE = 1000  # decisions that one call learns from; later calls take the rest


class Backend(Protocol):
    """The caller holds `lock` for the first three methods, and while it uses `model`."""

    model: LiveModel
    lock: threading.Lock

    def advance(self, at: float | None) -> float:
        """Learn from some decisions that are due by `at` (default: now), and return that time."""

    def add(self, entry: Entry) -> None: ...

    def reward(self, id: str, reward: float, at: float | None) -> bool: ...

    def catch_up(self) -> None:
        """Learn from decisions that are now due, before a read of the model that has no `at`."""

    def expire(self, at: float | None) -> None: ...

    def changing(self) -> contextlib.AbstractContextManager[LiveModel]: ...

    def counts(self) -> dict[str, int]: ...

    def snapshot(self) -> contextlib.AbstractContextManager[Service]: ...


class LocalBackend:
    def __init__(self, service: Service, log: DecisionLog) -> None:
        self.model, self._log = service.model, log
        self.lock = locks.of_object(threading.Lock())
        self._wait, self._tally, self._on_clock = service.wait, service.tally, service.on_clock
        self._ledger = Ledger(list(service.waiting), service.set_back)
        self._earlier_selves = {process_of(entry.id) for entry in service.waiting}
        self._has_warned = False
        forks.watch(self)

    def advance(self, at: float | None) -> float:
        now = self._now(at)
        if self._ledger.queue or self._log.unwritten:
            self._settle(now)
        return now

    def add(self, entry: Entry) -> None:
        self._ledger.add(entry)
        self._tally["decisions"] += 1

    def reward(self, id: str, reward: float, at: float | None) -> bool:
        now, entry = self._now(at), self._ledger.unanswered.get(id)
        counts = False
        if entry and now <= entry.deadline:
            entry.reward, counts = reward, True
            del self._ledger.unanswered[id]
        elif not entry and is_foreign(id):
            self._warn_of_other_process(id)
        self._tally["rewarded" if counts else "ignored"] += 1
        self._settle(now)
        return counts

    def catch_up(self) -> None:
        if self._on_clock:
            self._settle(time.time())

    def expire(self, at: float | None) -> None:
        now = self._now(at)
        while True:
            with self.lock:
                if not self._settle(now):
                    return
            time.sleep(0)  # lets another thread take the lock

    @contextlib.contextmanager
    def changing(self) -> Iterator[LiveModel]:
        with self.lock:
            yield self.model

    def counts(self) -> dict[str, int]:
        with self.lock:
            return self._tally | {"waiting": len(self._ledger.unanswered)}

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[Service]:
        """Only references are copied under the lock, since very many decisions may be waiting."""
        with self.lock:
            ledger, model, tally = self._ledger, copy.copy(self.model), dict(self._tally)
            queue, unanswered = list(ledger.queue), ledger.unanswered.copy()
            unlogged, set_back = list(self._log.unwritten), ledger.set_back
        waiting = [dataclasses.replace(e, reward=None) if e.id in unanswered else e for e in queue]
        yield Service(model, self._wait, tally, self._on_clock, waiting, unlogged, set_back)

    def _now(self, at: float | None) -> float:
        self._on_clock = at is None
        return time.time() if at is None else at

    def _settle(self, now: float) -> bool:
        """Learn from the decisions that are due, and log them. True if there may be more."""
        due = self._ledger.due(now, _MOST_AT_ONCE)
        for entry in due:
            self.model.learn(entry.context, entry.arm, entry.reward or 0.0)
            self._ledger.drop_oldest()
            if entry.reward is None:
                self._tally["expired"] += 1
        return self._log.append(due) or len(due) == _MOST_AT_ONCE

    def _warn_of_other_process(self, id: str) -> None:
        if not self._has_warned and process_of(id) not in self._earlier_selves:
            self._has_warned = True
            warnings.warn(
                "a reward was ignored, because another process made its decision, or this one did "
                "before a restart. Give every worker the same Live(..., store='live.db')",
                RuntimeWarning,
                stacklevel=4,
            )

    def _diverge(self, fork: int) -> None:
        self.model.rng[0] = forks.diverged(self.model.rng[0], fork)
