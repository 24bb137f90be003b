"""The tables of a store, and the statements on them. Each function runs within one transaction.

Many rows pass as one JSON value. A driver takes the interpreter's lock anew for each row, and would
hardly get a turn in a busy process.
"""

import hashlib
import json
import time
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from agents.live.ledger import Entry
from drift_gym.core.database import HISTORY, TABLES

HISTORY_BYTES = 2**27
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
    settings=sa.Text,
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

_BOTH = DECISIONS.outerjoin(REWARDS, DECISIONS.c.id == REWARDS.c.id)
# An idle process asks these ten times a second, so they are built once.
HEAD = sa.select(SERVICE.c.version, SERVICE.c.due)
FIRST = (
    sa.select(DECISIONS.c.time, REWARDS.c.time)
    .select_from(_BOTH)
    .order_by(DECISIONS.c.time)
    .limit(1)
)
OFF_CLOCK = SERVICE.update().where(SERVICE.c.on_clock).values(on_clock=False)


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
    first = _insert(connection, SERVICE).values(id="", version=0, due=0, **service)
    return bool(connection.execute(first.on_conflict_do_nothing()).rowcount)


def _insert(connection: sa.Connection, table: sa.Table) -> Any:
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    return dialect.insert(table).execution_options(preserve_rowcount=True)


def _each(rows: dict[str, Any]) -> Any:
    return sa.func.json_each(sa.literal(rows, sa.JSON)).table_valued(
        "key", sa.column("value", sa.JSON)
    )


def _append(connection: sa.Connection, table: sa.Table, rows: dict[str, tuple[float, str]]) -> None:
    """In order of id, so that two writers never wait for each other in turn."""
    if rows:
        each = _each(rows)
        values = sa.select(each.c.key, each.c.value[0].as_float(), each.c.value[1].as_string())
        insert = _insert(connection, table)
        insert = insert.from_select(table.c.keys(), values.where(sa.true()).order_by(each.c.key))
        if table is OFFERS:
            insert = insert.on_conflict_do_update(
                index_elements=["id"], set_={"time": insert.excluded.time}
            )
        connection.execute(insert if table is OFFERS else insert.on_conflict_do_nothing())


def send(
    connection: sa.Connection,
    writer: dict[str, Any],
    entries: Sequence[Entry],
    rewards: Sequence[Reward],
) -> None:
    """`writer` has the counts with this batch. It may come twice, if a commit's reply was lost."""
    sent = writer["decisions"] + writer["rewards"] - bool(entries or rewards)
    own = WRITERS.c.id == writer["id"], WRITERS.c.decisions + WRITERS.c.rewards <= sent
    if not connection.execute(WRITERS.update().where(*own), writer).rowcount:
        first = _insert(connection, WRITERS).on_conflict_do_nothing()
        if not connection.execute(first, writer).rowcount:
            return
    offers = {id(entry.arms): entry.arms for entry in entries}
    texts = {key: json.dumps(arms) for key, arms in offers.items()}
    names = {key: hashlib.sha256(text.encode()).hexdigest()[:16] for key, text in texts.items()}
    _append(connection, OFFERS, {names[key]: (time.time(), texts[key]) for key in offers})
    records = {
        e.id: (e.time, json.dumps([e.time, e.id, names[id(e.arms)], *e.fields()[3:-1]]))
        for e in entries
    }
    _append(connection, DECISIONS, records)
    firsts = {each.id: (each.time, json.dumps(each[1:])) for each in reversed(rewards)}
    _append(connection, REWARDS, firsts)


def _records(connection: sa.Connection, record: Any, query: Any) -> list[Any]:
    rows = query.add_columns(record.label("record")).subquery()
    joined = connection.scalar(sa.select(sa.func.aggregate_strings(rows.c.record, "\n")))
    return list(map(json.loads, (joined or "").splitlines()))


def oldest(connection: sa.Connection, count: int | None, arms: tuple[Any, ...]) -> list[Entry]:
    """Waiting decisions, with the rewards that came in time. `arms` stand in for a lost offer."""
    pair = "[" + DECISIONS.c.record + "," + sa.func.coalesce(REWARDS.c.record, "null") + "]"
    query = sa.select().select_from(_BOTH).order_by(DECISIONS.c.time).limit(count)
    pairs = _records(connection, pair, query)
    wanted = _each({decision[2]: 0 for decision, _ in pairs})
    offer = '["' + OFFERS.c.id + '",' + OFFERS.c.record + "]"
    named = _records(connection, offer, sa.select().where(OFFERS.c.id.in_(sa.select(wanted.c.key))))
    offers, entries = {name: tuple(listed) for name, listed in named}, []
    for (made, key, name, context, arm, probability, deadline), reward in pairs:
        value = reward[1] if reward and reward[0] <= deadline else None
        offered = offers.get(name, arms)
        entries.append(Entry(made, key, offered, tuple(context), arm, probability, deadline, value))
    return sorted(entries, key=lambda entry: entry.time)


def retire(connection: sa.Connection, entries: list[Entry], lines: bytes, before: float) -> None:
    """Move decisions into the history, and drop whatever was of use only `before` that time."""
    ids = sa.select(_each({entry.id: 0 for entry in entries}).c.key)
    for table in (DECISIONS, REWARDS):
        connection.execute(table.delete().where(table.c.id.in_(ids)))
    connection.execute(REWARDS.delete().where(REWARDS.c.time < before - _HOUR))
    connection.execute(OFFERS.delete().where(OFFERS.c.time < min(time.time(), before) - _HOUR))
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
