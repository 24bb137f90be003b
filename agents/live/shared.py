"""The backend of a service over many processes. Two threads do all the talking to the store."""

import atexit
import collections
import contextlib
import os
import secrets
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from agents.live import store
from agents.live.alerts import warn_in_service
from agents.live.database import Database, StoreGone
from agents.live.learner import GRACE, INTERVAL, StoreLearner
from agents.live.ledger import Entry, is_an_id
from agents.live.log import DecisionLog
from agents.live.model import LiveModel
from agents.live.saved import Service
from agents.live.store import Reward
from drift_gym.core import locks

MOST_UNSENT = 200_000  # decisions and rewards; beyond that callers wait, unless the store is away
_SENT_BY = 0.03  # seconds after the beat


class StoreBackend:
    """The locks are taken in this order: `_sending`, `_learning`, `lock`."""

    def __init__(self, learner: StoreLearner, log: DecisionLog) -> None:
        self.model, self.stopped = learner.latest.model, False
        self._learner, self._log = learner, log
        self._sending, self._learning = (locks.of_object(threading.Lock()) for _ in range(2))
        self._connections = locks.of_object(_Connections(learner.database))
        self.lock = locks.of_object(threading.Lock())
        self._faults: dict[str, Exception] = {}  # by the name of the thread's task
        self._join()
        self._on_clock = False  # until a call, which shows whose time counts
        self._at: float | None = None  # the latest time that the caller gave
        self.start()
        _open.add(self)

    def advance(self, at: float | None) -> float:
        # It waits before the time is taken: by then, all that is older must be in the queue.
        while len(self._unsent) >= MOST_UNSENT and self._can_send and not self.stopped:
            self._room.wait(INTERVAL)
        self._on_clock, self._at = at is None, at
        return time.time() if at is None else at

    def add(self, entry: Entry | Reward) -> None:
        if len(self._unsent) >= MOST_UNSENT:
            self._unsent.popleft()
            self._lost += 1
        self._unsent.append(entry)

    def reward(self, id: str, reward: float, at: float | None) -> bool:
        possible = is_an_id(id)
        self.add(Reward(id if possible else "", self.advance(at), reward))
        return possible

    def catch_up(self) -> None:
        """The threads do."""

    def expire(self, at: float | None) -> None:
        with self.lock:
            self.advance(at)
        self._send()
        while self._learn(only_if_due=False) or self._learner.awaits_others:
            time.sleep(INTERVAL if self._learner.awaits_others else 0)

    @contextlib.contextmanager
    def changing(self) -> Iterator[LiveModel]:
        with self._joined(), self._learner.turn() as turn:
            assert turn
            yield turn[1].model

    def counts(self) -> dict[str, int]:
        self._send()
        with self._joined(), self._learner.transaction() as connection:
            counts = store.counts(connection, self._learner.latest.wait)
        return counts | {"lost": self._lost} if self._lost else counts

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[Service]:
        self._send()
        with self._joined(), self._learner.snapshot() as service:
            service.unlogged = list(self._log.unwritten)
            yield service

    def _join(self) -> None:
        """A worker that starts during an outage must serve too."""
        give_up = time.monotonic() + GRACE / 2
        while not self._learner.is_joined:
            try:
                self._learner.join()
            except ConnectionError as error:
                if time.monotonic() > give_up:
                    return self._report("_learn", error)
                time.sleep(INTERVAL)

    @contextlib.contextmanager
    def _joined(self) -> Iterator[None]:
        """For using the learner. Requests get its model afterwards."""
        with self._learning:
            if not self._learner.is_joined:
                self._learner.join()
            yield
            if self._learner.latest.model is not self.model:
                self._publish()

    def _publish(self) -> None:
        model = self._learner.latest.model
        model.serve_only(secrets.randbits(64))
        with self.lock:
            self.model = model

    def start(self) -> None:
        """Also in a forked child, which has none of the threads. The queue is the parent's."""
        self._publish()
        self._unsent = collections.deque[Entry | Reward]()
        self._batch: list[Entry | Reward] = []  # it is sent again until it is known to be stored
        self._writer: dict[str, Any] = {}
        self._writes_since = 0  # which of the learner's joins
        self._room, self._can_send = threading.Condition(self.lock), True
        self._lost = self._lost_when_told = 0
        for task, phase in ((self._send, 0.0), (self._learn, _SENT_BY)):
            _Thread(target=self._repeat, args=[task, phase], daemon=False).start()

    def _repeat(self, task: Callable[[], object], phase: float) -> None:
        """Until the service is dropped or the program ends.

        All processes keep the clock's beat, so that what they send is learnt within the same one.
        """
        while not self.stopped:
            time.sleep(INTERVAL - (time.time() - phase) % INTERVAL)
            self.stopped = self.stopped or not _program_runs()
            self._attempt(task)
        if task == self._send:
            self.finish()

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def finish(self) -> None:
        """Send what is left, or say that it is lost."""
        self._attempt(self._send)
        with self._sending, self.lock:
            self._lost += len(self._batch) + len(self._unsent)
            self._batch, self._unsent = [], collections.deque()
        if self._lost > self._lost_when_told:
            self._tell_of_losses("this process ends before {} is back")

    def _attempt(self, task: Callable[[], object]) -> None:
        try:
            task()
        except Exception as error:  # the thread must outlive any fault
            self._report(task.__name__, error)
            if self._lost and not self._lost_when_told:
                self._tell_of_losses("{} is still away, and there is no room for more")
        else:
            if self._faults.pop(task.__name__, None) and not self._faults:
                self._tell_of_losses("{} is back")

    def _report(self, task: str, error: Exception) -> None:
        if type(error) not in map(type, list(self._faults.values())):
            plan = (
                f"Serving goes on with the last model, and the latest {MOST_UNSENT:,} decisions "
                "and rewards are kept until the store can be used"
            )
            if isinstance(error, StoreGone):
                plan += ". If there is none, a new one starts from that model, without the old log"
            warn_in_service(f"{error}. {plan}")
        self._faults[task] = error

    def _tell_of_losses(self, event: str) -> None:
        self._lost_when_told = self._lost
        event = event.format(self._learner.database.name)
        warn_in_service(f"{event}; {self._lost:,} records were dropped in all")

    def _send(self) -> None:
        """All that is unsent by now. In a long burst, others must get a turn at `_sending`."""
        try:
            if not self._learner.is_joined:
                with self._joined():
                    pass
            with self._sending:
                for _ in range(2 + len(self._unsent) // store.BATCH):
                    if not self._send_batch():
                        break
        except Exception:
            self._can_send = False
            raise

    def _send_batch(self) -> bool:
        """True if there is more."""
        with self.lock:
            if not self._batch:
                size = min(len(self._unsent), store.BATCH)
                self._batch = [self._unsent.popleft() for _ in range(size)]
                self._room.notify_all()
            more, through = bool(self._unsent), time.time() if self._on_clock else self._at
        if self._writes_since != self._learner.joins:  # a new store knows of nothing sent before
            self._writer = {"id": secrets.token_hex(8), "decisions": 0, "rewards": 0}
            self._writes_since = self._learner.joins
        entries = [each for each in self._batch if isinstance(each, Entry)]
        rewards = [each for each in self._batch if isinstance(each, Reward)]
        writer = self._writer | {"seen": time.time()}
        writer["decisions"] += len(entries)
        writer["rewards"] += len(rewards)
        writer["through"] = None if self.stopped else through
        if more:
            writer["through"] = self._batch[-1].time
        with self._learner.transaction() as connection:
            store.send(connection, writer, entries, rewards)
            if entries and not self._on_clock:
                connection.execute(store.OFF_CLOCK)
        self._writer, self._batch, self._can_send = writer, [], True
        return more

    def _learn(self, only_if_due: bool = True) -> bool:
        learner, learnt = self._learner, []
        with self._joined():
            # Until it has sent the rewards that it holds, it would count their decisions as 0.
            if (learner.refresh() or not only_if_due) and self._can_send and learner.has_work():
                with learner.turn(only_if_due) as turn:
                    learnt = learner.learn(*turn, self._log) if turn else []
                if not turn:  # it has waited for another process's
                    learner.refresh()
            self._log.append(learnt)
            while self._log.append([]):
                pass
        return bool(learnt)


class _Connections:
    """A fork takes it as it would a lock. That closes them, since none must cross a fork."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def acquire(self, *, timeout: float = -1) -> bool:
        self._database.disconnect()
        return True

    def release(self) -> None:
        """They open again when they are needed."""


class _Thread(threading.Thread):
    """No daemon, so that what is unsent is still written when the program ends."""


def _program_runs() -> bool:
    others = (thread for thread in threading.enumerate() if not isinstance(thread, _Thread))
    lasting = [threading.main_thread(), *(thread for thread in others if not thread.daemon)]
    return any(thread.is_alive() for thread in lasting)


_open = weakref.WeakSet[StoreBackend]()


@atexit.register
def _send_the_last() -> None:
    """What other exit handlers have added, after the threads had ended."""
    for backend in list(_open):
        if backend.has_unsent:
            backend.finish()


def _restart_all() -> None:
    for backend in list(_open):
        if not backend.stopped:
            backend.start()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restart_all)
