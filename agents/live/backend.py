"""Where `Live` keeps its model and the decisions awaiting rewards: by default, in this process."""

import collections
import contextlib
import copy
import dataclasses
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Protocol

from agents.base import forks
from agents.live.ledger import Entry, is_foreign, process_of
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
    """A decision leaves the queue only after all earlier ones have.

    If clicks were learnt as they came, and silence only after the wait, then every arm would look
    too good, and most of all the one that is played most or reports soonest.
    """

    def __init__(self, service: Service, log: DecisionLog) -> None:
        self.model, self._log = service.model, log
        self.lock = locks.of_object(threading.Lock())
        self._wait, self._tally, self._on_clock = service.wait, service.tally, service.on_clock
        self._queue = collections.deque(service.waiting)
        self._unanswered = {entry.id: entry for entry in self._queue if entry.reward is None}
        self._set_back = service.set_back  # when the oldest was first found to lie in the future
        self._earlier_selves = {process_of(entry.id) for entry in service.waiting}
        self._has_warned = False
        forks.watch(self)

    def advance(self, at: float | None) -> float:
        now = self._now(at)
        if self._queue or self._log.unwritten:
            self._settle(now)
        return now

    def add(self, entry: Entry) -> None:
        self._queue.append(entry)
        self._unanswered[entry.id] = entry
        self._tally["decisions"] += 1

    def reward(self, id: str, reward: float, at: float | None) -> bool:
        now, entry = self._now(at), self._unanswered.get(id)
        counts = False
        if entry and now <= entry.deadline:
            entry.reward, counts = reward, True
            del self._unanswered[id]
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
            return self._tally | {"waiting": len(self._unanswered)}

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[Service]:
        """Only references are copied under the lock, since very many decisions may be waiting."""
        with self.lock:
            model, tally = copy.copy(self.model), dict(self._tally)
            queue, unanswered = list(self._queue), self._unanswered.copy()
            unlogged, set_back = list(self._log.unwritten), self._set_back
        waiting = [dataclasses.replace(e, reward=None) if e.id in unanswered else e for e in queue]
        yield Service(model, self._wait, tally, self._on_clock, waiting, unlogged, set_back)

    def _now(self, at: float | None) -> float:
        self._on_clock = at is None
        return time.time() if at is None else at

    def _settle(self, now: float) -> bool:
        """Learn from the decisions that are due, and log them. True if there may be more."""
        due = self._due(now)
        for entry in due:
            self.model.learn(entry.context, entry.arm, entry.reward or 0.0)
            self._unanswered.pop(self._queue.popleft().id, None)
            if entry.reward is None:
                self._tally["expired"] += 1
        return self._log.append(due) or len(due) == _MOST_AT_ONCE

    def _due(self, now: float) -> list[Entry]:
        """The oldest decisions, as far as each has a reward or is past its deadline."""
        found: list[Entry] = []
        for entry in self._queue:
            deadline = entry.deadline
            if entry.time > now:  # the clock was set back, so the wait is counted from then
                self._set_back = now if self._set_back is None else min(self._set_back, now)
                deadline = self._set_back + (entry.deadline - entry.time)
            else:
                self._set_back = None
            if (entry.reward is None and now <= deadline) or len(found) == _MOST_AT_ONCE:
                return found
            found.append(entry)
        self._set_back = None
        return found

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
