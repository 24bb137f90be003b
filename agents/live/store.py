"""The tables of a store, and the statements on them. Each function runs within one transaction.

Many rows pass as one JSON value. A driver takes the interpreter's lock anew for each row, and would
hardly get a turn in a busy process.
"""

import functools
import hashlib
import json
import math
import time
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from agents.live.database import HISTORY, TABLES
from agents.live.inputs import interned
from agents.live.ledger import Entry

HISTORY_BYTES = 2**27
BATCH = 10_000  # the most rows that pass as one value
_HOUR, _WEEK = 3600.0, 7 * 24 * 3600.0
RETIRED = ""  # the writer whose row has the counts of all that are gone


def _table(name: str, **columns: Any) -> sa.Table:
    """`time` is indexed, for finding the oldest rows."""
    rest = (sa.Column(title, kind, index=title == "time") for title, kind in columns.items())
    return sa.Table(f"drift_gym_{name}", TABLES, sa.Column("id", sa.Text, primary_key=True), *rest)


# Its one row is locked by whoever changes the model. `due` is when the next round of learning is.
SERVICE = _table(
    "service",
    format=sa.Integer,
    listed=sa.Text,  # the arms that every process has named
    version=sa.BigInteger,
    due=sa.Double,
    rewarded=sa.BigInteger,
    on_clock=sa.Boolean,  # False once any decision's time was the caller's
    model=sa.LargeBinary,
)
# What each process has sent so far, and `through` what time. It was last heard from at `seen`.
WRITERS = _table(
    "writers", decisions=sa.BigInteger, rewards=sa.BigInteger, through=sa.Double, seen=sa.Double
)
DECISIONS = _table("decisions", time=sa.Double, record=sa.Text)  # those that still wait
REWARDS = _table("rewards", time=sa.Double, record=sa.Text)
OFFERS = _table("offers", time=sa.Double, record=sa.Text)  # lists of arms, which decisions share

# Statements are built once. Building one takes longer than running it, and leaves cyclic garbage.
_EACH = sa.func.json_each(sa.bindparam("rows", type_=sa.JSON)).table_valued(
    "key", sa.column("value", sa.JSON)
)
_KEYS, _BEFORE = sa.select(_EACH.c.key), sa.bindparam("before", type_=sa.Double)
_BOTH = DECISIONS.outerjoin(REWARDS, DECISIONS.c.id == REWARDS.c.id)
_BY_AGE = sa.select().select_from(_BOTH).order_by(DECISIONS.c.time)


def _lines(query: Any, record: Any) -> Any:
    rows = query.add_columns(record.label("record")).subquery()
    return sa.select(sa.func.aggregate_strings(rows.c.record, "\n"))


HEAD = sa.select(SERVICE.c.version, SERVICE.c.due)
FIRST = _BY_AGE.add_columns(DECISIONS.c.time, REWARDS.c.time).limit(1)
OFF_CLOCK = SERVICE.update().where(SERVICE.c.on_clock).values(on_clock=False)
_PAIR = "[" + DECISIONS.c.record + "," + sa.func.coalesce(REWARDS.c.record, "null") + "]"
_COUNT = sa.bindparam("count", type_=sa.BigInteger)
_OLDEST = _lines(_BY_AGE.limit(_COUNT), _PAIR)
# A page starts at a time and an id, since many decisions may share a time.
_SINCE = sa.bindparam("time", type_=sa.Double)
_ONWARDS = _BY_AGE.order_by(DECISIONS.c.id).where(
    DECISIONS.c.time >= _SINCE, (DECISIONS.c.time > _SINCE) | (DECISIONS.c.id >= sa.bindparam("id"))
)
_PAGE = _lines(_ONWARDS.limit(_COUNT), _PAIR)
_NEXT_PAGE = _ONWARDS.add_columns(DECISIONS.c.time, DECISIONS.c.id).offset(_COUNT).limit(1)
_OFFERED = _lines(
    sa.select().where(OFFERS.c.id.in_(_KEYS)), '["' + OFFERS.c.id + '",' + OFFERS.c.record + "]"
)
_PROGRESS = WRITERS.update().where(
    WRITERS.c.id == sa.bindparam("writer"),
    WRITERS.c.decisions + WRITERS.c.rewards <= sa.bindparam("sent"),
)
_RETIRE = (
    DECISIONS.delete().where(DECISIONS.c.id.in_(_KEYS)),
    REWARDS.delete().where(REWARDS.c.id.in_(_KEYS)),
    REWARDS.delete().where(REWARDS.c.time < _BEFORE),
    OFFERS.delete().where(OFFERS.c.time < _BEFORE),
)
Rows = dict[str, tuple[float, str]]  # a time and a record, by id


class Reward(NamedTuple):
    id: str
    time: float
    value: float


def create(connection: sa.Connection, service: dict[str, Any]) -> bool:
    """False if there is a service already."""
    if connection.dialect.name == "postgresql":  # whose IF NOT EXISTS is not safe in a race
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(b"drift_gym"))))
    for table in TABLES.sorted_tables:
        connection.execute(sa.schema.CreateTable(table, if_not_exists=True))
        for index in table.indexes:
            connection.execute(sa.schema.CreateIndex(index, if_not_exists=True))
    first = _insert(connection.dialect.name, SERVICE).values(id="", version=0, due=0, **service)
    return bool(connection.execute(first.on_conflict_do_nothing()).rowcount)


def _insert(dialect: str, table: sa.Table) -> Any:
    insert = sqlite.insert if dialect == "sqlite" else postgresql.insert
    return insert(table).execution_options(preserve_rowcount=True)


@functools.cache
def _append(dialect: str, table: sa.Table, renews: bool) -> Any:
    """Of a time and a record by id. A known id keeps its row, but `renews` its time."""
    values = _KEYS.add_columns(_EACH.c.value[0].as_float(), _EACH.c.value[1].as_string())
    # In order, so that two writers never wait for each other in turn. SQLite needs the WHERE.
    ordered = values.where(sa.true()).order_by(_EACH.c.key)
    insert = _insert(dialect, table).from_select(table.c.keys(), ordered)
    if renews:
        return insert.on_conflict_do_update(
            index_elements=["id"], set_={"time": insert.excluded.time}
        )
    return insert.on_conflict_do_nothing()


def send(
    connection: sa.Connection,
    writer: dict[str, Any],
    entries: Sequence[Entry],
    rewards: Sequence[Reward],
) -> None:
    """`writer` has the counts with this batch. It may come twice, if a commit's reply was lost."""
    rows = _as_rows(entries, rewards)  # first, since the next statement locks a SQLite file
    sent = writer["decisions"] + writer["rewards"] - bool(entries or rewards)
    if not connection.execute(_PROGRESS, writer | {"writer": writer["id"], "sent": sent}).rowcount:
        first = _insert(connection.dialect.name, WRITERS).on_conflict_do_nothing()
        if not connection.execute(first, writer).rowcount:
            return
    _add(connection, rows)


def fill(connection: sa.Connection, waiting: Sequence[Entry]) -> None:
    """Put a saved service's decisions, and their rewards, into a new store."""
    for start in range(0, len(waiting), BATCH):
        entries = waiting[start : start + BATCH]
        rewards = [Reward(e.id, e.time, e.reward) for e in entries if e.reward is not None]
        _add(connection, _as_rows(entries, rewards))


def _as_rows(entries: Sequence[Entry], rewards: Sequence[Reward]) -> dict[sa.Table, Rows]:
    offers = {id(entry.arms): entry.arms for entry in entries}
    texts = {key: json.dumps(arms) for key, arms in offers.items()}
    names = {key: hashlib.sha256(text.encode()).hexdigest()[:16] for key, text in texts.items()}
    listed = {names[key]: (time.time(), texts[key]) for key in offers}
    records = {e.id: (e.time, json.dumps(e.record(names[id(e.arms)]))) for e in entries}
    firsts = {each.id: (each.time, json.dumps(each[1:])) for each in reversed(rewards)}
    return {OFFERS: listed, DECISIONS: records, REWARDS: firsts}


def _add(connection: sa.Connection, tables: dict[sa.Table, Rows]) -> None:
    for table, rows in tables.items():
        if rows:
            append = _append(connection.dialect.name, table, renews=table is OFFERS)
            connection.execute(append, {"rows": rows})


def _records(connection: sa.Connection, query: Any, **values: Any) -> list[Any]:
    return list(map(json.loads, (connection.scalar(query, values) or "").splitlines()))


def oldest(connection: sa.Connection, count: int, arms: tuple[Any, ...]) -> list[Entry]:
    """Waiting decisions, with the rewards that came in time. `arms` stand in for a lost offer."""
    return _entries(connection, _records(connection, _OLDEST, count=count), arms)


def waiting(connection: sa.Connection, arms: tuple[Any, ...]) -> Iterator[Entry]:
    """All of them, as `oldest` gives them, but with only a batch in memory at a time."""
    start: Any = -math.inf, ""
    while start:
        page = {"time": start[0], "id": start[1], "count": BATCH}
        yield from _entries(connection, _records(connection, _PAGE, **page), arms)
        start = connection.execute(_NEXT_PAGE, page).first()


def _entries(connection: sa.Connection, pairs: list[Any], arms: tuple[Any, ...]) -> list[Entry]:
    named = _records(connection, _OFFERED, rows={decision[2]: 0 for decision, _ in pairs})
    offers, entries = {name: interned(tuple(listed)) for name, listed in named}, []
    for (made, key, name, context, arm, probability, deadline), reward in pairs:
        value = reward[1] if reward and reward[0] <= deadline else None
        offered = offers.get(name, arms)
        entries.append(Entry(made, key, offered, tuple(context), arm, probability, deadline, value))
    return sorted(entries, key=lambda entry: entry.time)


def retire(connection: sa.Connection, entries: list[Entry], lines: bytes) -> None:
    """Move the oldest decisions into the history, and drop what was of use only before them."""
    ids, before = {entry.id: 0 for entry in entries}, min(entries[0].time, time.time()) - _HOUR
    for statement in _RETIRE:
        connection.execute(statement, {"rows": ids, "before": before})
    packed = zlib.compress(lines, 1)
    until = (connection.scalar(sa.select(sa.func.max(HISTORY.c.until))) or 0) + len(packed)
    connection.execute(HISTORY.insert().values(until=until, lines=packed))
    connection.execute(HISTORY.delete().where(HISTORY.c.until < until - HISTORY_BYTES))


def retire_writers(connection: sa.Connection) -> None:
    """Those long gone are added to the retired ones. The service must be locked."""
    gone = WRITERS.c.id != RETIRED, WRITERS.c.seen < time.time() - _WEEK
    for row in connection.execute(WRITERS.select().where(*gone)).all():
        sums = {name: WRITERS.c[name] + getattr(row, name) for name in ("decisions", "rewards")}
        connection.execute(WRITERS.update().where(WRITERS.c.id == RETIRED).values(sums))
        connection.execute(WRITERS.delete().where(WRITERS.c.id == row.id))


def counts(connection: sa.Connection, wait: float) -> dict[str, int]:
    """In one statement, so that they are all of one moment."""
    in_time = DECISIONS.c.id == REWARDS.c.id, REWARDS.c.time <= DECISIONS.c.time + wait
    queries = [
        sa.select(sa.func.sum(WRITERS.c.decisions)),
        sa.select(sa.func.sum(WRITERS.c.rewards)),
        sa.select(SERVICE.c.rewarded),
        sa.select(sa.func.count()).select_from(DECISIONS),
        sa.select(sa.func.count()).select_from(DECISIONS.join(REWARDS, sa.and_(*in_time))),
    ]
    row = connection.execute(sa.select(*(query.scalar_subquery() for query in queries))).one()
    decisions, rewards, learnt, unsettled, answered = map(int, row)
    return {
        "decisions": decisions,
        "rewarded": learnt + answered,
        "expired": decisions - learnt - unsettled,
        "ignored": rewards - learnt - answered,
        "waiting": unsettled - answered,
    }
