"""A road network, and its links' travel times by period."""

from typing import NamedTuple

import numpy as np

from drift_gym.core.checks import Array
from drift_gym.data import periods
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.data.notes import note, reported
from drift_gym.data.periods import Totals
from drift_gym.data.reader.names import key, listing
from drift_gym.data.reader.table import Labels, Table, roles_of


class Roads(NamedTuple):
    names: list[str]
    links: list[tuple[str, str]]
    source: str
    target: str
    delays: Array | None  # (periods, links), in the table's unit


@reported()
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
    roles = roles_of(columns, "time", "link", "delay", "from", "to")
    times = None if data is None else Table(data, roles, read)
    if network is not None:
        links = _links(Table(network, roles, read))
    elif times is not None and times.has("from"):
        links = _links(times)
    else:
        raise ValueError("data needs network, a table of links with their from and to nodes")
    delays = None
    if times is not None:
        totals = periods.drop_empty(times, _travel_times(times, period), "link")
        timed = {key(name): i for i, name in enumerate(totals.names)}
        if unknown := [name for name in totals.names if key(name) not in links]:
            note(f"dropped the times of links that are not in the network: {listing(unknown)}")
        if untimed := [link[0] for name, link in links.items() if name not in timed]:
            note(f"dropped the links that have no travel times: {listing(untimed)}")
        links = {name: link for name, link in links.items() if name in timed}
        if not links:
            raise times.error(
                f"none of its links is in the network; it has {listing(totals.names)}"
            )
        delays = periods.filled_means(totals.keep([timed[name] for name in links]))
        periods.note_short_horizon(len(delays), horizon)
        if (share := _passing_share(delays)) > 0:
            note(
                f"about {share:.0%} of the variance of the travel times lasts only one period: "
                "sampling noise or brief incidents, which the fit keeps as drift"
            )
    else:
        note("there is no data, so the delays on this network are generated, in no unit")
    ends = [(tail, head) for _, tail, head in links.values()]
    return Roads([link[0] for link in links.values()], ends, key(source), key(target), delays)


def _links(table: Table) -> dict[str, tuple[str, str, str]]:
    """Each link's (name, from, to), by the key of its name."""
    tails, heads = map(table.labels, table.require("from", "to"))
    if table.roles["link"] == "link" and not table.has("link"):
        column, ids = table.column("from"), _by_ends(table)
    else:
        column, ids = table.column("link"), table.labels(table.column("link"))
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
    by_ends = link is None and table.has("from") and table.has("to")
    if link is None and not by_ends:
        grouped = periods.group_rows(table, period)
        columns = periods.wide_columns(table, "link")
    else:
        used = {link, *(table.find(table.roles[role]) for role in ("time", "from", "to"))}
        spare = [i for i, name in enumerate(table.header) if name and i not in used]
        implied = len(spare) == 1 and table.roles["delay"] == "delay"
        delay = spare[0] if implied else table.column("delay")
        columns = {delay: table.numbers(delay, durations=True)}
    for column, values in columns.items():
        table.reject(column, values < 0, "is a negative travel time")
    if link is None and not by_ends:
        return periods.total_wide(table, grouped, columns)
    labels = _by_ends(table) if link is None else table.labels(link)
    return periods.total_long(table, period, labels, columns[delay], np.ones(len(table)))


def _by_ends(table: Table) -> Labels:
    """Without a link column, a link is named from>to."""
    tails, heads = map(table.labels, table.require("from", "to"))
    pairs, codes = np.unique(tails.codes * len(heads.names) + heads.codes, return_inverse=True)
    ends = zip(*np.divmod(pairs, len(heads.names)), strict=True)
    return Labels(codes, [f"{tails.names[tail]}>{heads.names[head]}" for tail, head in ends])


def _passing_share(delays: Array) -> float:
    """Noise of variance v makes successive changes covary by −v, while a random walk's do not."""
    changes, variance = np.diff(delays, axis=0), delays.var(axis=0).sum()
    if len(changes) < 2 or not variance:
        return 0.0
    return min(-float((changes[1:] * changes[:-1]).mean(axis=0).sum() / variance), 1.0)
