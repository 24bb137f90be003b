"""A log of decisions: for each event the arm, its reward, and the probability that it had."""

import contextlib
import json
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.files import check_format
from drift_gym.data import exports
from drift_gym.data.arguments import Names, TableSource, is_min
from drift_gym.data.features import MAX_LEVELS, column_names, read_features
from drift_gym.data.notes import note
from drift_gym.data.reader.names import key, listing
from drift_gym.data.reader.table import Table, roles_of

_USUAL = {
    "time": exports.TIMES,
    "arm": exports.ARMS,
    "reward": exports.EVENT_REWARDS,
    "propensity": exports.PROBABILITIES,
    "arms": ["arms", "offered", "available"],
}
_LIVE_FORMAT, _CONTEXT = 1, "context."
_MOMENT = re.compile(r"^(?!context ).* (at|time|timestamp)$")
_JOIN = "\x1f"  # between the arms on offer; pandas 2 would cut text at a NUL
_ROUNDING = 1e-6
# How far an arm's weighted count may be from its events on offer: in deviations, and as a share.
_SURPRISE, _MISMATCH = 4.5, 0.05
_STEADY_RANGE = 20.0  # of an arm's probabilities; with a wider one, some may have been 0


class Decisions(NamedTuple):
    """In time order. Event t had the arms `offers[offer[t]]` on offer."""

    names: list[str]
    arms: Array
    rewards: Array
    propensities: Array
    contexts: Array  # (events, features), with no columns if there are none
    offers: Array
    offer: Array


def read_decisions(
    data: TableSource,
    columns: Names = None,
    read: Names = None,
    features: object = None,
    uniform: bool = False,
    goal: str | None = None,
) -> Decisions:
    hints = {f"usual {name}": name for names in _USUAL.values() for name in names}
    table = Table(data, roles_of(columns, *_USUAL) | hints, read)
    table.require(*(columns or {}))
    picked = {
        role: titles[0]
        for role, names in _USUAL.items()
        if role not in (columns or {})
        and (titles := exports.present(table, names, (columns or {}).values()))
    }
    if "time" not in (*picked, *(columns or {})) and (moment := _other_time(table)):
        picked["time"] = moment
    table.roles |= picked
    exports.note_picked({role: title for role, title in picked.items() if key(title) != role})
    _check_live_log(table)
    arm, reward = table.require("arm", "reward")
    codes, names = table.labels(arm)
    rewards = table.numbers(reward)
    if table.options.get("blank") == "zero":
        rewards = np.nan_to_num(rewards)
    table.reject(reward, np.isnan(rewards), "is no reward; if it stands for 0, set read.blank=zero")
    rewards = _towards_goal(table, rewards, goal)
    if len(names) < 2:
        raise table.error(f"it has only one arm, {names[0]}, so no agent has a choice")
    # Numbers sort by value, as they do already. Other names sort as Python's `sorted` does.
    order = np.arange(len(names)) if "".join(names).isdecimal() else np.argsort(names)
    codes, names = order.argsort()[codes], [names[k] for k in order]
    offers, offer, sizes = _offers(table, names)
    table.reject(arm, ~offers[offer, codes], "is not among the arms on offer")
    chances = _propensities(table, uniform, sizes[offer])
    log = Decisions(names, codes, rewards, chances, _contexts(table, features), offers, offer)
    _check_frequencies(log)
    if not table.has("time"):
        note("found no column of times, so events were taken in the order given")
    elif (np.diff(times := table.times(table.column("time")).order).astype(float) < 0).any():
        note("sorted the events by time")
        rows = np.argsort(times, kind="stable")
        by_event = ("arms", "rewards", "propensities", "contexts", "offer")
        log = log._replace(**{name: getattr(log, name)[rows] for name in by_event})
    return log


def _other_time(table: Table) -> str | None:
    """A column such as sent_at, if it has a date for every event."""
    for column, title in enumerate(table.header):
        if moment := _MOMENT.search(" ".join(exports.words(title))):
            with contextlib.suppress(ValueError):  # a "load time" in numbers is a duration
                if table.times(column).calendar is not None or moment[1] != "time":
                    return title
    return None


def _towards_goal(table: Table, rewards: Array, goal: str | None) -> Array:
    title = table.header[table.column("reward")]
    if goal is None and exports.sounds_bad(title) and (rewards > 0).any():
        raise table.error(f"is less {title!r} better? Say --goal min, or else --goal max")
    if not is_min(goal):
        return rewards
    are_shares = ((rewards >= 0) & (rewards <= 1)).all()
    note(f"less is better, so the reward is {'1 − ' if are_shares else '−'}{title}")
    return 1 - rewards if are_shares else -rewards


def _check_live_log(table: Table) -> None:
    if not {"format", "id", "arms", "probability"} <= set(table.header):
        return
    formats = table.numbers(table.column("format", "format"))
    check_format(table.name, int(np.nanmax(formats)), _LIVE_FORMAT)
    # After a crash, decisions that were waiting at the last save are logged again.
    if (again := table.cells(table.column("id", "id")).duplicated().to_numpy()).any():
        note(f"left out {again.sum():,} decisions that were logged a second time")
        table.keep(~again)


def _offers(table: Table, names: list[str]) -> tuple[Array, Array, Array]:
    """The distinct sets of logged arms on offer, each event's set, and each set's full size."""
    if not table.has("arms"):
        return np.ones((1, len(names)), bool), np.zeros(len(table), int), np.array([len(names)])
    cells = table.cells(table.column("arms"))
    if isinstance(cells.dtype, pd.ArrowDtype) and pa.types.is_list(cells.dtype.pyarrow_dtype):
        # Joined, since a Python list for each of millions of events would not fit in memory.
        joined = pc.binary_join(pa.array(cells).cast(pa.list_(pa.string())), _JOIN)
        cells = pd.Series(pd.arrays.ArrowExtensionArray(joined))
    elif cells.dtype == object:
        cells = cells.map(lambda cell: _JOIN.join(map(str, cell)) if np.ndim(cell) else cell)
    elif not isinstance(cells.dtype, pd.CategoricalDtype):  # which holds each set only once
        cells = table.text(table.column("arms"))
    offer, distinct = pd.factorize(cells, use_na_sentinel=False)
    checks.fits_memory("the sets of arms on offer", len(distinct), len(names) // 8)
    position, unlogged = {key(name): k for k, name in enumerate(names)}, set[str]()
    offers, sizes = np.zeros((len(distinct), len(names)), bool), np.zeros(len(distinct))
    for row, cell in enumerate(distinct):
        listed = set(map(key, _members(cell, position))) or position.keys()
        offers[row, [position[name] for name in listed if name in position]] = True
        sizes[row], unlogged = len(listed), unlogged | (listed - position.keys())
    if unlogged:
        note(
            "these arms were on offer but never logged, so no agent can play them: "
            + listing(sorted(unlogged))
        )
    return offers, offer, sizes


def _members(cell: object, known: dict[str, int]) -> list[object]:
    """From a joined list, a JSON list, or names between bars, semicolons or commas."""
    text = "" if pd.isna(cell) else str(cell)
    if _JOIN in text or key(text) in known:
        return list(text.split(_JOIN))
    try:
        return list(json.loads(text))
    except (ValueError, TypeError):
        return [word.strip(" '\"") for word in re.split(r"[|;,]", text.strip("[]")) if word.strip()]


def _propensities(table: Table, uniform: bool, offered: Array) -> Array:
    if not isinstance(uniform, bool):
        raise TypeError(f"uniform must be True or False, got {uniform!r}")
    if not table.has("propensity"):
        if not uniform:
            raise table.error(
                "was each arm chosen uniformly at random? If so, say --uniform or uniform=True. If "
                "not, replay needs each decision's probability: name its column with --column "
                f"propensity=NAME. The columns are {listing(table.header, 40)}"
            )
        note("took each arm for chosen uniformly at random, as told")
        return 1 / offered
    column = table.column("propensity")
    if uniform:
        raise table.error(f"it has probabilities in {table.header[column]!r}, so leave uniform out")
    chances = table.numbers(column)
    valid = (chances > 1 / checks.MAX_FEATURE) & (chances <= 1 + _ROUNDING)
    table.reject(column, ~valid, "is not a probability above 0 and at most 1")
    return chances.clip(max=1)


def _contexts(table: Table, features: object) -> Array:
    """By default the columns context.*, as in the logs of Live and Vowpal Wabbit."""
    names = column_names("features", features)
    if features is None:
        for column, title in enumerate(table.header):
            if not title.startswith(_CONTEXT):
                continue
            is_text = pd.api.types.is_string_dtype(table.cells(column)) and "format" in table.header
            if is_text and table.cells(column).nunique() > MAX_LEVELS:
                note(f"left out {title!r}, which has more than {MAX_LEVELS} categories")
                continue
            names.append(title)
            if is_text:  # Live's text stays text, even where it looks like a number
                table.options["categories"] = [*table.options.get("categories", ()), title]
    outcomes = {table.find(table.roles[role]) for role in ("arm", "reward", "propensity")}
    if leaks := [name for name in names if table.column("feature", name) in outcomes]:
        raise table.error(
            f"{listing(leaks)} cannot be a feature: it is not known before the choice"
        )
    values, _ = read_features(table, names, every_level=True)
    contexts, gaps = np.zeros((len(table), len(values)), np.float32), 0
    for i, column_values in enumerate(values.values()):
        blank = np.isnan(column_values)
        usual = 0.0 if blank.all() else column_values[~blank].mean()
        contexts[:, i], gaps = np.where(blank, usual, column_values), gaps + int(blank.sum())
    if gaps:
        note("filled in the features' blanks with their means")
    return contexts


def _check_frequencies(log: Decisions) -> None:
    """If the probabilities are true, an arm's Σ1/p is about the number of its offers."""
    weights, count = 1 / log.propensities, len(log.names)
    offered = np.bincount(log.offer, minlength=len(log.offers)) @ log.offers
    total, squares = (np.bincount(log.arms, weights**power, count) for power in (1, 2))
    deviation = np.sqrt((squares / total - 1).clip(0) * np.maximum(total, offered))
    ranges = pd.Series(weights).groupby(log.arms).agg(["min", "max"])
    steady = (ranges["max"] < _STEADY_RANGE * ranges["min"]).to_numpy()
    off = np.abs(total - offered) > np.maximum(_SURPRISE * deviation, _MISMATCH * offered)
    if (wrong := off & (steady | (total > offered))).any():
        shown = (f"{log.names[k]} ({total[k] / offered[k]:.2g}×)" for k in np.flatnonzero(wrong))
        note(
            "the log contradicts its probabilities, so the estimates may be biased. These arms "
            f"were logged more or less often than those say: {listing(shown, 6)}"
        )
    implied = round(weights.mean())
    if np.ptp(weights) < _ROUNDING and len(log.offers) == 1 and implied > count:
        note(f"its probabilities suggest {implied} arms, so {implied - count} were never logged")
