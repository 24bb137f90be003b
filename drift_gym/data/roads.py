"""A road network, and its links' travel times by period."""

from typing import NamedTuple

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data import periods
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.data.periods import Totals
from drift_gym.data.reader.table import Table, key, listing, roles_of


class Roads(NamedTuple):
    names: list[str]
    links: list[tuple[str, str]]
    source: str
    target: str
    delays: Array | None  # (periods, links), in the table's unit


def fit_roads(
    data: TableSource | None,
    network: TableSource | None,
    columns: Names,
    period: Period,
    read: Names,
    source: object,
    target: object,
    horizon: int,
) -> Roads:
    if source is None or target is None:
        raise ValueError("a network of your own needs source and target")
    notes: list[str] = []
    roles = roles_of(columns, "time", "link", "delay", "from", "to")
    times = None if data is None else Table(data, roles, read, notes)
    if network is not None:
        links = _links(Table(network, roles, read, notes))
    elif times is not None and times.has("from"):
        links = _links(times)
    else:
        raise ValueError("data needs network, a table of links with their from and to nodes")
    delays = None
    if times is not None:
        totals = periods.drop_empty(times, _travel_times(times, period), "link")
        timed = {key(name): i for i, name in enumerate(totals.names)}
        if unknown := [name for name in totals.names if key(name) not in links]:
            notes.append(
                f"dropped the times of links that are not in the network: {listing(unknown)}"
            )
        if untimed := [link[0] for name, link in links.items() if name not in timed]:
            notes.append(f"dropped the links that have no travel times: {listing(untimed)}")
        links = {name: link for name, link in links.items() if name in timed}
        if not links:
            raise times.error(
                f"none of its links is in the network; it has {listing(totals.names)}"
            )
        delays = periods.filled_means(totals.keep([timed[name] for name in links]), notes)
        periods.note_short_horizon(len(delays), horizon, notes)
    checks.warn_once(notes)
    ends = [(tail, head) for _, tail, head in links.values()]
    return Roads([link[0] for link in links.values()], ends, key(source), key(target), delays)


def _links(table: Table) -> dict[str, tuple[str, str, str]]:
    """Each link's (name, from, to), by the key of its name."""
    column = table.column("link")
    ids, tails, heads = (table.labels(table.column(role)) for role in ("link", "from", "to"))
    first = np.unique(ids.codes, return_index=True)[1]
    origin = first[ids.codes]
    moved = (tails.codes != tails.codes[origin]) | (heads.codes != heads.codes[origin])
    table.reject(column, moved, "was given before, between other nodes")
    return {
        key(name): (name, key(tails.names[tails.codes[row]]), key(heads.names[heads.codes[row]]))
        for name, row in zip(ids.names, first, strict=True)
    }


def _travel_times(table: Table, period: Period) -> Totals:
    link = table.find(table.roles["link"])
    link = table.find("link") if link is None else link
    if link is None:
        grouped = periods.group_rows(table, period)
        columns = periods.wide_columns(table, "link")
    else:
        used = {link, *(table.find(table.roles[role]) for role in ("time", "from", "to"))}
        spare = [i for i, name in enumerate(table.header) if name and i not in used]
        implied = len(spare) == 1 and table.roles["delay"] == "delay"
        delay = spare[0] if implied else table.column("delay")
        columns = {delay: table.numbers(delay)}
    for column, values in columns.items():
        table.reject(column, values < 0, "is a negative travel time")
    if link is None:
        return periods.total_wide(table, grouped, columns)
    return periods.total_long(
        table, period, table.labels(link), columns[delay], np.ones(len(table))
    )
