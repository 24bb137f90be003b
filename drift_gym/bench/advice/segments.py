"""Noticing Simpson's paradox: an arm that leads only because of who saw it."""

import numpy as np
import pandas as pd

from drift_gym.bench.advice.rows import excesses, spare_columns
from drift_gym.core.checks import Array
from drift_gym.data.arms import ArmLog
from drift_gym.data.reader.names import listing
from drift_gym.data.reader.table import Table

_MOST_SEGMENTS = 250  # enough for countries
_FIRST_ROWS = 2000  # which rule out a column of ids or of free text without reading it all
_CLEAR, _LARGE_SHIFT = 2.0, 3.0  # standard errors: of a lead, and of what the mix adds to it
_NO_CHANCE = 10.0  # a segment that earns nothing, where so many rewards were due, is an outcome


def doubt_segments(table: Table, log: ArmLog, users: list[int]) -> None:
    """Ask if an unused column of words, such as the device, changes which arm is ahead."""
    if "segments" in table.options or not table.has("arm"):
        return
    columns = [c for c in spare_columns(table) if c not in users and _has_few_words(table, c)]
    if not columns:
        return
    rows, summed = excesses(table, log), []
    for column in columns:
        title, codes = table.header[column], pd.factorize(table.text(column))[0]
        split = rows.assign(segment=codes[rows.index])
        varies = split.groupby("arm")["segment"].nunique().max() > 1
        if not varies or codes.max() >= _MOST_SEGMENTS or _is_outcome(split):
            continue
        summed.append(title)
        if pair := _misleading_pair(split, log.binary):
            first, second = (log.totals.names[arm] for arm in pair)
            table.questions.append(
                f"did the arms get different mixes of {title!r}? Against {first}, {second} fares "
                f"one way in the sums, and another among rows of the same {title!r}. Ask again "
                f"with the rows of one {title!r} at a time. If the mix is the arms' own doing, "
                "set read.segments=pool"
            )
    if summed and log.totals.rows.max() > 1:
        table.notes.append(f"summed the rows over {listing(map(repr, summed))}")


def _has_few_words(table: Table, column: int) -> bool:
    few = table.text(column, _FIRST_ROWS).nunique() <= _MOST_SEGMENTS
    return few and not table.is_numeric(column)


def _is_outcome(rows: pd.DataFrame) -> bool:
    """Such as the means of payment, which is blank where nothing was bought."""
    rewarded = (rows["reward"] != 0).groupby(rows["segment"]).sum()
    due = rows.groupby("segment")["count"].sum() * rewarded.sum() / rows["count"].sum()
    return bool(((rewarded == 0) & (due > _NO_CHANCE)).any())


def _misleading_pair(rows: pd.DataFrame, binary: bool) -> tuple[int, int] | None:
    """The leader, and an arm over which its lead differs within segments (Mantel–Haenszel)."""
    cells = rows.groupby(["arm", "segment"])[["excess", "count"]].sum().unstack(fill_value=0)
    sums, counts = cells["excess"].to_numpy(), cells["count"].to_numpy()
    means, noise = sums / counts.clip(1e-300), _noise(rows, binary)
    overall = sums.sum(axis=1) / counts.sum(axis=1)
    leader = (overall - _CLEAR * noise / np.sqrt(counts.sum(axis=1))).argmax()
    shared = counts[leader] * counts / (counts[leader] + counts).clip(1e-300)
    comparable = shared.any(axis=1)
    weight = np.where(comparable, shared.sum(axis=1), 1.0)
    lead, within = (
        overall[leader] - overall,
        (shared * (means[leader] - means)).sum(axis=1) / weight,
    )
    error = noise / np.sqrt(weight)

    def side(leads: Array) -> Array:
        return np.sign(leads) * (np.abs(leads) > _CLEAR * error)

    shifted = comparable & (np.abs(lead - within) > _LARGE_SHIFT * error)
    misleading = shifted & (side(lead) != side(within))
    if not misleading.any():
        return None
    return cells.index[leader], cells.index[misleading.argmax()]


def _noise(rows: pd.DataFrame, binary: bool) -> float:
    """The standard deviation of one reward, with swings if there are rows enough to show them."""
    cells = rows.groupby(["arm", "segment"])
    means = cells["excess"].transform("sum") / cells["count"].transform("sum")
    squares = (rows["excess"] - rows["count"] * means) ** 2 / rows["count"]
    rate = np.clip(rows["reward"].sum() / rows["count"].sum(), 0, 1)
    variance = squares.sum() / max(len(rows) - cells.ngroups, 1)
    return float(np.sqrt(max(variance, binary * rate * (1 - rate))))
