"""Grouping rows into periods, and averaging each arm or link within them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data.arguments import Period
from drift_gym.data.reader.dates import from_numbers
from drift_gym.data.reader.table import Labels, Table, listing

_CALENDAR = {"hour": "h", "day": "D", "week": "W", "month": "M", "quarter": "Q"}


class Periods(NamedTuple):
    codes: Array  # each row's period, numbered in order of time
    starts: Array  # each period's first time


def group_rows(table: Table, period: Period, *tie_breaks: Array) -> Periods:
    """`tie_breaks` order the rows of one time, so that the file's own order does not matter."""
    by_rows = period is not None and not isinstance(period, str)
    if isinstance(period, str) and period not in _CALENDAR:
        raise ValueError(
            f"period must be {', '.join(_CALENDAR)} or a number of rows; got {period!r}"
        )
    if by_rows and table.roles["time"] == "time" and not table.has("time"):
        table.notes.append("there is no time column, so rows were taken in the order given")
        size = checks.integer("period", period)
        return Periods(np.arange(len(table)) // size, np.arange(0, len(table), size))
    column = table.column("time")
    order, calendar = table.times(column)
    if by_rows:
        size, ranked = checks.integer("period", period), np.lexsort([*tie_breaks[::-1], order])
        codes = np.empty(len(table), int)
        codes[ranked] = np.arange(len(table)) // size
        return Periods(codes, order[ranked[::size]])
    if period is not None:
        if calendar is None:
            try:
                calendar, reading = from_numbers(order)
            except ValueError as error:
                raise table.error(f"column {table.header[column]!r}: {error}") from None
            table.notes.append(f"read {table.header[column]!r} as {reading}")
        codes, spans = pd.factorize(
            pd.DatetimeIndex(calendar).to_period(_CALENDAR[str(period)]), sort=True
        )
        if empty := spans[-1].ordinal - spans[0].ordinal + 1 - len(spans):
            table.notes.append(f"left out {empty:,} {period}s that have no rows")
        return Periods(codes, spans.start_time.to_numpy())
    return Periods(*pd.factorize(order, sort=True))


class Totals(NamedTuple):
    """(periods, names) sums of the values and of their weights."""

    names: list[str]
    sums: Array
    weights: Array

    def keep(self, positions: Array | list[int]) -> "Totals":
        return Totals(
            [self.names[i] for i in positions], self.sums[:, positions], self.weights[:, positions]
        )


def total_long(
    table: Table, period: Period, labels: Labels, values: Array, weights: Array
) -> Totals:
    """From one row an observation."""
    periods = group_rows(table, period, labels.codes, values, weights)
    usable = ~np.isnan(values + weights)
    if not usable.all():
        table.notes.append(f"dropped {(~usable).sum():,} rows with a blank value")
    shape = len(periods.starts), len(labels.names)
    _check_size(*shape)
    cells = (periods.codes * shape[1] + labels.codes)[usable]
    sums, totals = (
        np.bincount(cells, part[usable], shape[0] * shape[1]).reshape(shape).astype(float)
        for part in (values, weights)
    )
    return Totals(labels.names, sums, totals)


def wide_columns(table: Table, role: str) -> dict[int, Array]:
    """Every named column but the time, as numbers."""
    time = table.find(table.roles["time"])
    columns = [i for i, name in enumerate(table.header) if name and i != time]
    if len(columns) < len(table.header) - (time is not None):
        table.notes.append("left out the columns that have no name")
    hint = f" (with no {role!r} column among {listing(table.header)}, each is read as one {role})"
    values, remarks = {}, []
    for column in columns:
        try:
            values[column] = table.numbers(column, hint=hint)
        except ValueError:
            # Remarks can go, but text beside repeated times is likelier a long table's role.
            if not table.is_text(column) or time is None or _repeats(table.times(time).order):
                raise
            remarks.append(table.header[column])
        else:
            table.find(table.header[column])  # refuses a name that is used twice
    if remarks:
        table.notes.append(f"left out the text columns {listing(remarks)}")
    if not values:
        raise table.error(f"it has no column but the time; it needs one for each {role}")
    return values


def _repeats(times: Array) -> bool:
    return len(np.unique(times)) < len(times)


def total_wide(table: Table, periods: Periods, columns: dict[int, Array]) -> Totals:
    """From one column an arm or link."""
    count = len(periods.starts)
    _check_size(count, len(columns))
    sums = [np.bincount(periods.codes, np.nan_to_num(v), count) for v in columns.values()]
    weights = [np.bincount(periods.codes, ~np.isnan(v), count) for v in columns.values()]
    if blanks := sum(int(np.isnan(values).sum()) for values in columns.values()):
        table.notes.append(f"skipped {blanks:,} blank cells")
    return Totals([table.header[i] for i in columns], np.array(sums).T, np.array(weights).T)


def _check_size(periods: int, names: int) -> None:
    checks.fits_memory(
        f"{periods:,} periods by {names:,} names (try a longer period)", periods, names
    )


def drop_empty(table: Table, totals: Totals, what: str) -> Totals:
    seen = totals.weights.sum(axis=0) > 0
    if not seen.any():
        raise table.error("it has no values at all")
    if not seen.all():
        missing = listing(np.array(totals.names)[~seen])
        table.notes.append(f"dropped the {what}s that have no data: {missing}")
    return totals.keep(np.flatnonzero(seen))


def filled_means(totals: Totals, notes: list[str]) -> Array:
    """A gap takes the mean of the period before it, or at the start, of the one after."""
    gaps = totals.weights == 0
    if gaps.any():
        notes.append(
            f"filled {gaps.sum():,} of {gaps.size:,} period means that have no data "
            "from the period before (at the start, the one after)"
        )
    shares = gaps.mean(axis=0)
    if patchy := [
        f"{totals.names[i]} ({shares[i]:.0%})"
        for i in np.argsort(-shares, kind="stable")
        if shares[i] > 0.5
    ]:
        notes.append(f"these are mostly filled in, yet playable throughout: {listing(patchy, 6)}")
    means = totals.sums / np.where(gaps, np.nan, totals.weights)
    return np.ascontiguousarray(pd.DataFrame(means).ffill().bfill().to_numpy(copy=True))


def note_short_horizon(periods: int, horizon: int, notes: list[str]) -> None:
    if periods > horizon:
        notes.append(f"a horizon of {horizon:,} skips {periods - horizon:,} of {periods:,} periods")
