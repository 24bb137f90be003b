"""A store's model. Any process may take the next turn to learn, so none is needed for long."""

import contextlib
import dataclasses
import io
import json
import math
import secrets
import time
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import sqlalchemy as sa

from agents.live import store
from agents.live.alerts import warn_in_service
from agents.live.database import FORMAT, Database, StoreGone
from agents.live.ledger import Entry
from agents.live.log import DecisionLog
from agents.live.model import Arm
from agents.live.saved import Service, from_arrays, to_arrays
from agents.live.store import SERVICE
from drift_gym.core.files import check_format

INTERVAL = 0.1  # seconds between two writes of a process, and between two turns to learn
GRACE = 5.0  # seconds of silence after which a process is taken for dead
_LONGEST_TURN = 0.2  # seconds, since it locks a SQLite file
_MODEL_BYTES_A_SECOND = 1e6  # each turn writes the whole model, so a large one takes fewer turns
_SETTLING = 1.0  # seconds in which every process notices that a store is gone, and lets go of it
_FEWEST_READ, _MOST_READ = 256, 8192


class StoreLearner:
    """`latest` is the newest service that this process has seen, without its waiting decisions."""

    def __init__(self, database: Database, service: Service) -> None:
        self.database, self.latest = database, service
        self.is_joined = False
        self.joins = 0  # more than one, if the store was gone in between
        self.awaits_others = False  # silent processes, which may yet come back
        self._version, self._pause = -1, 0.0
        self._listed = list(service.model.available)  # the arms that every process has named
        self._connected_since = time.monotonic()
        self._gone: tuple[float, str] | None = None  # when, and why
        self._to_read, self._is_behind = _FEWEST_READ, False

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        began = time.monotonic()
        try:
            with self.database.transaction() as connection:
                yield connection
        except StoreGone as error:
            self.is_joined, self._gone = False, (time.monotonic(), str(error))
            raise
        finally:
            if time.monotonic() > began + GRACE / 2:  # the others may have been held up too
                self._connected_since = time.monotonic()

    def join(self) -> None:
        """Start the store from `latest`, or check that it holds the same service."""
        own = self.latest
        if self._gone:
            self.database.disconnect()
            if time.monotonic() < self._gone[0] + _SETTLING:
                raise StoreGone(self._gone[1])
            own = dataclasses.replace(own, origin=None)  # whatever has replaced it will do
            self.database.restore_folder()
        with self.transaction() as connection:
            has_tables = sa.inspect(connection).has_table(SERVICE.name)
            if not (has_tables and connection.execute(store.HEAD).first()):
                self._create(connection)
            row = connection.execute(sa.select(SERVICE.c.format, SERVICE.c.listed)).one()
            check_format(self.database.name, row.format, FORMAT)
            version, stored = self._read(connection)
            listed = json.loads(row.listed)
            if conflict := _conflict(own, stored, listed):
                raise ValueError(f"{self.database.name} holds {conflict}")
            if (kept := [arm for arm in listed if arm in own.model.is_available]) != listed:
                connection.execute(SERVICE.update().values(listed=json.dumps(kept)))
        if self.joins and stored.origin != self.latest.origin:
            warn_in_service(
                f"{self.database.name} now holds another service, which a new process has started. "
                "This one joins it, and what the old service had learnt is lost"
            )
        self._version, self.latest, self._listed = version, stored, kept
        self.joins, self.is_joined = self.joins + 1, True

    def _create(self, connection: sa.Connection) -> None:
        service = dataclasses.replace(self.latest, origin=self.latest.origin or secrets.token_hex())
        if self.joins:  # the counts went with the old store
            service.tally = dict.fromkeys(service.tally, 0)
        waiting, tally = list(service.waiting), service.tally
        row = {
            "format": FORMAT,
            "model": _packed(service),
            "on_clock": service.on_clock,
            "listed": json.dumps(self._listed),
            "rewarded": tally["rewarded"] - sum(entry.reward is not None for entry in waiting),
        }
        if store.create(connection, row):
            writer = {"id": store.RETIRED, "decisions": tally["decisions"], "seen": 0}
            writer["rewards"] = tally["rewarded"] + tally["ignored"]
            store.send(connection, writer, [], [])
            store.fill(connection, waiting)

    def _read(self, connection: sa.Connection) -> tuple[int, Service]:
        row = connection.execute(SERVICE.select()).one()
        self._pause = len(row.model) / _MODEL_BYTES_A_SECOND
        with np.load(io.BytesIO(row.model), allow_pickle=False) as arrays:
            return row.version, from_arrays(dict(arrays), on_clock=row.on_clock)

    def refresh(self) -> bool:
        """Load a newer model, if there is one. True if it is time to learn."""
        with self.transaction() as connection:
            version, due = connection.execute(store.HEAD).one()
            if version != self._version:
                self._version, self.latest = self._read(connection)
        return not 0 < due - time.time() < GRACE + self._pause  # or a wrong clock set it

    @contextlib.contextmanager
    def turn(self, only_if_due: bool = False) -> Iterator[tuple[sa.Connection, Service] | None]:
        """Lock the service. What the block does to it is stored, unless it raises."""
        now = time.time()
        is_early = SERVICE.c.due.between(now, now + GRACE + self._pause)
        with self.transaction() as connection:
            claim = SERVICE.update().values(version=SERVICE.c.version + 1)
            claim = claim.where(~is_early) if only_if_due else claim
            if not connection.execute(claim).rowcount:
                yield None
                return
            began, (version, service) = time.time(), self._read(connection)
            self._is_behind = False
            yield connection, service
            # The lock then stays free for half as long as it was held, so that the others can send.
            now = time.time()
            due = max(now + (now - began) / 2, 0 if self._is_behind else began + self._pause)
            connection.execute(SERVICE.update().values(model=_packed(service), due=due))
        self._version, self.latest = version, service

    def has_work(self) -> bool:
        with self.transaction() as connection:
            self.awaits_others = False
            if (first := connection.execute(store.FIRST).first()) is None:
                return False
            made, rewarded = first
            in_time = rewarded is not None and rewarded <= made + self.latest.wait
            return in_time or made + self.latest.wait < self._progress(connection)[0]

    def learn(self, connection: sa.Connection, service: Service, log: DecisionLog) -> list[Entry]:
        """From the oldest decisions, as far as each has a reward or can no longer get one."""
        store.retire_writers(connection)
        model, (horizon, decisions) = service.model, self._progress(connection)
        # Tracker explores by how far the rewards lag behind the choices, of all processes.
        model.count_choices(decisions - service.tally["decisions"])
        service.tally["decisions"] = decisions
        learnt, lines, end = [], [], time.thread_time() + _LONGEST_TURN
        for entry in store.oldest(connection, self._to_read, model.available):
            if entry.reward is None and entry.deadline >= horizon:
                break
            model.learn_of_others(entry.context, entry.arm, entry.reward or 0.0)
            learnt.append(entry)
            lines.append(log.line(entry))
            self._is_behind = time.thread_time() > end or len(learnt) == self._to_read
            if self._is_behind:
                break
        self._to_read = min(_FEWEST_READ + 4 * len(learnt), _MOST_READ)
        if learnt:
            store.retire(connection, learnt, b"".join(lines))
            rewarded = SERVICE.c.rewarded + sum(entry.reward is not None for entry in learnt)
            connection.execute(SERVICE.update().values(rewarded=rewarded))
        return learnt

    def _progress(self, connection: sa.Connection) -> tuple[float, int]:
        """The time up to which every process has sent its rewards, and all their decisions."""
        now, writers = time.time(), connection.execute(store.WRITERS.select()).all()
        timed = [writer for writer in writers if writer.through is not None]
        heard = [writer for writer in timed if writer.seen > now - GRACE]
        decisions = sum(writer.decisions for writer in writers)
        # After an outage, the others need a moment to come back with what they have held. Some may
        # have started meanwhile, and have no row yet. One that starts now cannot know of an outage.
        is_back = time.monotonic() < self.database.last_fault + GRACE
        is_new = time.monotonic() < self._connected_since + GRACE
        self.awaits_others = is_back or (is_new and len(heard) < len(timed))
        times = [-math.inf] if is_back else [w.through for w in (timed if is_new else heard)]
        if not times:
            times = [now if connection.scalar(sa.select(SERVICE.c.on_clock)) else -math.inf]
        return min(times), decisions

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[Service]:
        """Of one moment, but with no lock, since very many decisions may be waiting."""
        with self.transaction() as connection:
            self.database.begin_long_read(connection)
            service = self._read(connection)[1]
            service.tally = store.counts(connection, service.wait)
            service.waiting = store.waiting(connection, service.model.available)
            yield service


def _conflict(own: Service, stored: Service, listed: list[Arm]) -> str | None:
    """Why a process may not join. One that has joined can always do so again."""
    if own.origin not in (None, stored.origin):
        return "a service that this file is no copy of. Load the file into a new store"
    for (name, given), held in zip(_settings(own).items(), _settings(stored).values(), strict=True):
        if given != held:
            cure = "save the service, and load it into a new store with that value"
            return (
                f"a service with {name}={held!r}, not {given!r}. To change it, "
                f"{cure if name in ('wait', 'floor') else 'start a new store'}"
            )
    arms, model = own.model.is_available, stored.model
    if not all(map(model.knows, arms)) or model.is_available.intersection(listed) - arms:
        return f"a service with arms={list(model.available)}. Call add or remove on it first"
    return None


def _settings(service: Service) -> dict[str, object]:
    model = service.model
    features, wait = model.encoder.features, service.wait
    return {"rewards": model.rewards, "features": features, "wait": wait, "floor": model.floor}


def _packed(service: Service) -> bytes:
    buffer, bare = io.BytesIO(), dataclasses.replace(service, waiting=[], unlogged=[], log=None)
    np.savez(buffer, **cast(Any, to_arrays(bare)))
    return buffer.getvalue()
