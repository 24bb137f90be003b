"""The books of a service over many processes. Two threads keep the store off the requests' path."""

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
from agents.live.learner import GRACE, INTERVAL, Learner
from agents.live.ledger import Entry, is_an_id
from agents.live.log import DecisionLog
from agents.live.model import Model
from agents.live.saved import Service
from agents.live.store import Reward
from drift_gym.core.notes import warn_in_service

MOST_UNSENT = 200_000  # decisions and rewards that are held while the store is away
_BATCH = 10_000
_SENT_BY = 0.03  # seconds after the beat


class SharedBooks:
    """The locks are taken in this order: `_sending`, `_learning`, `lock`."""

    def __init__(self, learner: Learner, log: DecisionLog) -> None:
        self.model, self.stopped = learner.latest.model, False
        self._learner, self._log = learner, log
        self.lock, self._sending, self._learning = (threading.Lock() for _ in range(3))
        self._faults: dict[str, Exception] = {}  # by the name of the thread's task
        self._join()
        self._on_clock = False  # until a call, which shows whose time counts
        self._at: float | None = None  # the latest time that the caller gave
        self._publish()
        self._start()
        _open.add(self)

    def advance(self, at: float | None) -> float:
        self._on_clock, self._at = at is None, at
        return time.time() if at is None else at

    def add(self, entry: Entry | Reward) -> None:
        self._lost += len(self._unsent) == MOST_UNSENT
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
    def changing(self) -> Iterator[Model]:
        with self._joined(), self._learner.turn() as turn:
            assert turn
            yield turn[1].model

    def counts(self) -> dict[str, int]:
        self._send()
        with self._joined(), self._learner.transaction() as connection:
            return store.counts(connection, self._learner.latest.wait)

    def snapshot(self) -> Service:
        self._send()
        with self._joined():
            service = self._learner.snapshot()
            service.unlogged = list(self._log.unwritten)
        return service

    def _join(self) -> None:
        """A worker that starts during an outage must serve too."""
        give_up = time.monotonic() + GRACE / 2
        while self._learner.version is None:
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
            if self._learner.version is None:
                self._learner.join()
            yield
            if self._learner.latest.model is not self.model:
                self._publish()

    def _publish(self) -> None:
        model = self._learner.latest.model
        model.serve_only(secrets.randbits(64))
        with self.lock:
            self.model = model

    def _start(self) -> None:
        self._unsent = collections.deque[Entry | Reward](maxlen=MOST_UNSENT)
        self._batch: list[Entry | Reward] = []  # it is sent again until it is known to be stored
        self._writer: dict[str, Any] = {"id": secrets.token_hex(8), "decisions": 0, "rewards": 0}
        self._lost = 0
        for task, phase in ((self._send, 0.0), (self._learn, _SENT_BY)):
            _Thread(target=self._repeat, args=[task, phase], daemon=False).start()

    def _repeat(self, task: Callable[[], object], phase: float) -> None:
        """Until the service is dropped or the program ends, and then once more.

        All processes keep the clock's beat, so that what they send is learnt within the same one.
        """
        while not self.stopped:
            time.sleep(INTERVAL - (time.time() - phase) % INTERVAL)
            self.stopped = self.stopped or not _program_runs()
            self._attempt(task)
        self._attempt(self._send)

    def _attempt(self, task: Callable[[], object]) -> None:
        try:
            task()
        except Exception as error:  # the thread must outlive any fault
            self._report(task.__name__, error)
        else:
            if self._faults.pop(task.__name__, None) and not self._faults:
                lost, self._lost = self._lost, 0
                warn_in_service(
                    f"{self._learner.database.name} is back; {lost:,} records were dropped"
                )

    def _report(self, task: str, error: Exception) -> None:
        if type(error) not in map(type, list(self._faults.values())):
            warn_in_service(
                f"{error}. Serving goes on with the last model, and the latest {MOST_UNSENT:,} "
                "decisions and rewards are kept until the store can be used"
            )
        self._faults[task] = error

    def _send(self) -> None:
        if self._learner.version is None:
            with self._joined():
                pass
        with self._sending:
            more = True
            while more:
                with self.lock:
                    if not self._batch:
                        size = min(len(self._unsent), _BATCH)
                        self._batch = [self._unsent.popleft() for _ in range(size)]
                    more, through = bool(self._unsent), time.time() if self._on_clock else self._at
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
                self._writer, self._batch = writer, []

    def _learn(self, only_if_due: bool = True) -> bool:
        learner, learnt = self._learner, []
        with self._joined():
            if (learner.refresh() or not only_if_due) and learner.has_work():
                with learner.turn(only_if_due) as turn:
                    learnt = learner.learn(*turn, self._log) if turn else []
                if not turn:  # it has waited for another process's
                    learner.refresh()
            self._log.append(learnt)
            while self._log.append([]):
                pass
        return bool(learnt)

    def _pause(self) -> None:
        """A connection must not cross a fork."""
        self._sending.acquire()
        self._learning.acquire()
        self._learner.database.engine.dispose()

    def _resume(self, in_child: bool) -> None:
        for lock in (self._sending, self._learning, self.lock):
            lock.release()
        if in_child:
            self._publish()
            self._start()


class _Thread(threading.Thread):
    """No daemon, so that what is unsent is still written when the program ends."""


def _program_runs() -> bool:
    others = (thread for thread in threading.enumerate() if not isinstance(thread, _Thread))
    lasting = [threading.main_thread(), *(thread for thread in others if not thread.daemon)]
    return any(thread.is_alive() for thread in lasting)


_open = weakref.WeakSet[SharedBooks]()
_paused: list[SharedBooks] = []
_forking = threading.Lock()


@atexit.register
def _send_the_last() -> None:
    """What other exit handlers have added, after the threads had ended."""
    for books in list(_open):
        if books._unsent:
            books._attempt(books._send)


def _before_fork() -> None:
    _forking.acquire()
    _paused[:] = _open
    for books in _paused:
        books._pause()
    for books in _paused:  # last, so that no request waits for a database
        books.lock.acquire()


def _after_fork(in_child: bool) -> None:
    while _paused:
        books = _paused.pop()
        books._resume(in_child and not books.stopped)
    _forking.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _after_fork(in_child=False),
        after_in_child=lambda: _after_fork(in_child=True),
    )
