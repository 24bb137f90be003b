"""Simpson's paradox: an arm that leads only because of who saw it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from drift_gym.advice.reading import Change, Finding, Log, segments_of
from drift_gym.advice.recognition.columns import Column
from drift_gym.core.checks import Array
from drift_gym.data.notes import note
from drift_gym.data.reader.names import listing

_MOST_SEGMENTS, _CODES = 250, 24  # enough for countries, and for hours
_CLEAR, _LARGE_SHIFT = 2.0, 3.0  # standard errors: of a lead, and of what the mix adds to it
_ENOUGH = 10.0  # the expected number of rewards below which a segment is too small to judge


def mix(log: Log, columns: list[Column]) -> Iterator[Finding]:
    """Find a confounder among `columns`, which are those that the reading does not use."""
    rows = log.rows[log.rows["count"] > 0]
    if log.reading.goal == "min":
        rows = rows.assign(reward=log.arms.binary * rows["count"] - rows["reward"])
    cell = {c: log.table.text(log.table.column(c)) for c in ("arm", "time") if log.table.has(c)}
    is_split, summed = pd.DataFrame(cell).duplicated().any(), []
    for column in columns:
        is_trait = len(column.sizes) <= _MOST_SEGMENTS
        if column.numbers is not None:  # in aggregated data, most numeric columns are totals too
            has_few_values = len(column.sizes) <= min(len(rows) / 2, _CODES)
            is_code = is_split and column.is_whole and has_few_values
            is_trait = column.kind in ("", "id") and (is_code or not log.reading.count)
        if not is_trait or len(column.sizes) < 2 or rows.empty:
            continue
        split = rows.assign(segment=segments_of(log.table, column.title)[rows.index])
        if _is_outcome(split) or split.groupby("arm")["segment"].nunique().max() < 2:
            continue
        summed.append(repr(column.title))
        if _misleads(split, log.arms.binary):
            choices: list[Change] = [{}, {"segment": column.title}]
            if column.numbers is None:
                choices += [{"where": {column.title: value}} for value in column.sizes.index[:2]]
            yield Finding(
                f"The arms got different mixes of {column.title!r}, and that changes the lead. "
                "Unless the mix is the arms' own doing, make that column the segment.",
                choices,
            )
            return
    if summed:
        note(f"summed the rows over {listing(summed, 6)}")


def _is_outcome(rows: pd.DataFrame) -> bool:
    """Whether the segment depends on the reward, as a payment method is blank without a sale."""
    rewarded = (rows["reward"] != 0).groupby(rows["segment"]).sum()
    due = rows.groupby("segment")["count"].sum() * rewarded.sum() / rows["count"].sum()
    return bool(((rewarded == 0) & (due > _ENOUGH)).any())


def _misleads(rows: pd.DataFrame, binary: bool) -> bool:
    """Whether the leader's lead over some arm differs within segments (Mantel and Haenszel)."""
    cells = rows.groupby(["arm", "segment"])[["reward", "count"]].sum().unstack(fill_value=0)
    sums, counts = cells["reward"].to_numpy(), cells["count"].to_numpy()
    means, noise = sums / counts.clip(1e-300), _noise(rows, binary)
    overall = sums.sum(axis=1) / counts.sum(axis=1)
    leader = (overall - _CLEAR * noise / np.sqrt(counts.sum(axis=1))).argmax()
    shared = counts[leader] * counts / (counts[leader] + counts).clip(1e-300)
    weight = shared.sum(axis=1).clip(1e-300)
    lead = overall[leader] - overall
    within = (shared * (means[leader] - means)).sum(axis=1) / weight
    error = noise / np.sqrt(weight)

    def side(leads: Array) -> Array:
        return np.sign(leads) * (np.abs(leads) > _CLEAR * error)

    comparable = weight * noise**2 > _ENOUGH / 2 if binary else shared.any(axis=1)
    shifted = comparable & (np.abs(lead - within) > _LARGE_SHIFT * error)
    # A rival changes the winner if it is no longer behind. An arm that falls back matters only
    # if the leader is then ahead of them all.
    before, after = np.delete(side(lead), leader), np.delete(side(within), leader)
    shifted = np.delete(shifted, leader)
    caught_up, fell_back = shifted & (after < before), shifted & (after > before)
    return bool(caught_up.any() or (fell_back.any() and (after > 0).all()))


def _noise(rows: pd.DataFrame, binary: bool) -> float:
    """The standard deviation of one reward, with overdispersion if there are enough rows."""
    cells = rows.groupby(["arm", "segment"])
    means = cells["reward"].transform("sum") / cells["count"].transform("sum")
    if len(rows) == cells.ngroups and not binary:
        means = rows["reward"].sum() / rows["count"].sum()
    squares = (rows["reward"] - rows["count"] * means) ** 2 / rows["count"]
    rate = np.clip(rows["reward"].sum() / rows["count"].sum(), 0, 1)
    variance = squares.sum() / (len(rows) - cells.ngroups or len(rows))
    return float(np.sqrt(max(variance, binary * rate * (1 - rate))))
