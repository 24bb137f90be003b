"""Grouping rows into periods, and averaging each arm or link within them."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data.arguments import Period
from drift_gym.data.notes import note
from drift_gym.data.reader.dates import from_numbers
from drift_gym.data.reader.names import listing, tidy
from drift_gym.data.reader.table import Labels, Table

_CALENDAR = {"hour": "h", "day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}
AUTO = "auto"
_MOST_OWN_PERIODS, _MOST_PERIODS, _FEWEST_PERIODS = 5000, 400, 5
_SPARE_ROWS = 3
_ROWS_A_CELL = 30  # what an automatic period gives each arm, if it can
FEW_ROWS = 3  # for each arm and time: what an export of totals has, and a log of events seldom
_FULL_GRID = 0.75  # above the 0.5 of two arms whose events each have a time of their own


class Periods(NamedTuple):
    codes: Array  # each row's period, numbered in order of time
    starts: Array  # each period's first time
    name: str = "period"

    def label(self, period: int) -> str:
        start = self.starts[period]
        if not isinstance(start, np.datetime64):
            return f"time {tidy(start)}"
        return str(pd.Timestamp(start).floor("min"))[:-3].removesuffix(" 00:00")


def is_grid(table: Table, labels: Array) -> bool:
    """Whether most times have a row or a few for every arm, as an export of totals does."""
    times = table.try_times(table.column("time"))[0].order if table.has("time") else np.zeros(1)
    return _FULL_GRID <= len(table) / len(pd.unique(times)) / len(pd.unique(labels)) <= FEW_ROWS


def pick_period(table: Table, labels: Array | None, summed: bool) -> Period:
    """An export's own periods if it has them. For events, the shortest with enough rows."""
    arms = 1 if labels is None else int(labels.max()) + 1
    wanted = int(np.clip(len(table) / arms / _ROWS_A_CELL, _FEWEST_PERIODS, _MOST_PERIODS))
    period: Period = -(-len(table) // wanted)
    spacing = "period"
    if table.has("time"):
        order, calendar = table.times(table.column("time"))
        calendar, times = _calendar_or_none(order, calendar), len(pd.unique(order))
        regular = (labels is None or summed) and times * arms / 2 <= len(table)
        if times <= (_MOST_OWN_PERIODS if regular or (summed and times < len(table)) else wanted):
            spacing = "period" if calendar is None else _spacing(np.unique(calendar))
            period = spacing if order.dtype.kind != "M" and spacing in _CALENDAR else None
        elif calendar is not None:
            span = pd.DatetimeIndex([calendar.min(), calendar.max()])
            for name, code in _CALENDAR.items():
                length = np.ptp(span.to_period(code).asi8) + 1
                if length <= wanted:
                    period = name if length > 1 else period
                    break
    elif labels is not None and (summed or np.count_nonzero(np.diff(labels)) < wanted * arms):
        period = len(table)  # its order is not that of time
    own = spacing if spacing in _CALENDAR else "distinct time"
    what = f"{period:,} rows" if isinstance(period, int) else f"each {period or own}"
    note(f"took {what} as a period; set period to change that")
    return period


def _calendar_or_none(order: Array, calendar: Array | None) -> Array | None:
    try:
        return from_numbers(order)[0] if calendar is None else calendar
    except ValueError:
        return None


def group_rows(table: Table, period: Period, *tie_breaks: Array) -> Periods:
    """`tie_breaks` order the rows of one time, so that the file's own order does not matter."""
    by_rows = period is not None and not isinstance(period, str)
    if isinstance(period, str) and period not in _CALENDAR:
        raise ValueError(
            f"period must be {', '.join(_CALENDAR)} or a number of rows; got {period!r}"
        )
    if by_rows and table.roles["time"] in ("time", None) and not table.has("time"):
        size = checks.integer("period", period)
        if size < len(table):
            note("found no column of times, so rows were taken in the order given")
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
            note(f"read {table.header[column]!r} as {reading}")
        codes, spans = pd.factorize(
            pd.DatetimeIndex(calendar).to_period(_CALENDAR[str(period)]), sort=True
        )
        if empty := spans[-1].ordinal - spans[0].ordinal + 1 - len(spans):
            note(f"left out {empty:,} {period}s that have no rows")
        return Periods(codes, spans.start_time.to_numpy(), str(period))
    codes, starts = pd.factorize(order, sort=True)
    return Periods(codes, starts, _spacing(starts))


def _spacing(starts: Array) -> str:
    """What to call the periods between these times."""
    if starts.dtype.kind != "M" or len(starts) < 2:
        return "period"
    hours = np.median(np.diff(starts) / np.timedelta64(1, "h"))
    usual = dict(zip(_CALENDAR, (1, 24, 168, 730, 2190, 8760), strict=True))
    return next((name for name in usual if abs(hours / usual[name] - 1) < 0.1), "period")


class Totals(NamedTuple):
    """(periods, names) sums of the values, of their weights, and so on."""

    names: list[str]
    sums: Array
    weights: Array
    rows: Array
    squares: Array  # weighted squares of the rows' means around their cell's
    periods: Periods

    @property
    def means(self) -> Array:
        """NaN where there is no data."""
        return self.sums / np.where(self.weights > 0, self.weights, np.nan)

    @property
    def noise(self) -> float | None:
        """The standard deviation of one reward, if some cells have rows enough to show it."""
        spare = (self.rows - 1).clip(0).sum()
        return float(np.sqrt(self.squares.sum() / spare)) if spare >= _SPARE_ROWS else None

    def keep(self, positions: Array | list[int]) -> "Totals":
        sums, weights, rows, squares = (
            part[:, positions] for part in (self.sums, self.weights, self.rows, self.squares)
        )
        return Totals(
            [self.names[i] for i in positions], sums, weights, rows, squares, self.periods
        )


def total_long(
    table: Table, period: Period, labels: Labels, values: Array, weights: Array
) -> Totals:
    """From one row an observation."""
    periods = group_rows(table, period, labels.codes, values, weights)
    usable = ~np.isnan(values + weights)
    if not usable.all():
        note(f"dropped {(~usable).sum():,} rows with a blank value")
    shape = len(periods.starts), len(labels.names)
    _check_size(*shape)
    cells = (periods.codes * shape[1] + labels.codes)[usable]
    sums, totals, rows, squares = _sums(cells, values[usable], weights[usable], shape)
    return Totals(labels.names, sums, totals, rows, squares, periods)


def _sums(cells: Array, values: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    """The four arrays of `Totals`."""
    size, used = math.prod(shape), weights > 0
    sums, totals, rows = (np.bincount(cells, part, size) for part in (values, weights, used))
    gaps = values[used] / weights[used] - sums[cells[used]] / totals[cells[used]]
    squares = np.bincount(cells[used], weights[used] * gaps**2, size)
    return np.array([sums, totals, rows, squares], float).reshape(4, *shape)


def wide_columns(table: Table, role: str) -> dict[int, Array]:
    """Every named column but the time, as numbers."""
    time = table.find(table.roles["time"])
    columns = [i for i, name in enumerate(table.header) if name and i != time]
    if len(columns) < len(table.header) - (time is not None):
        note("left out the columns that have no name")
    timed = role == "link" or all(map(table.is_text, columns))  # else 12:00:00 is a time of day
    hint = f" (with no {role!r} column among {listing(table.header)}, each is read as one {role})"
    values, remarks = {}, []
    for column in columns:
        try:
            values[column] = table.numbers(column, hint=hint, durations=timed)
        except ValueError:
            # Remarks can go, but text beside repeated times is likelier a long table's role.
            if not table.is_text(column) or time is None or _repeats(table.times(time).order):
                raise
            remarks.append(table.header[column])
        else:
            table.find(table.header[column])  # refuses a name that is used twice
    if remarks:
        note(f"left out the text columns {listing(remarks)}")
    if not values:
        raise table.error(f"it has no column but the time; it needs one for each {role}")
    return values


def _repeats(times: Array) -> bool:
    return len(np.unique(times)) < len(times)


def total_wide(table: Table, periods: Periods, columns: dict[int, Array]) -> Totals:
    """From one column an arm or link."""
    count = len(periods.starts)
    _check_size(count, len(columns))
    sums, weights, rows, squares = np.stack(
        [
            _sums(periods.codes, np.nan_to_num(v), 1.0 - np.isnan(v), (count,))
            for v in columns.values()
        ],
        axis=-1,
    )
    if blanks := sum(int(np.isnan(values).sum()) for values in columns.values()):
        note(f"skipped {blanks:,} blank cells")
    return Totals([table.header[i] for i in columns], sums, weights, rows, squares, periods)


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
        note(f"dropped the {what}s that have no data: {missing}")
    return totals.keep(np.flatnonzero(seen))


def filled_means(totals: Totals) -> Array:
    """A gap takes the mean of the period before it, or at the start, of the one after."""
    gaps = totals.weights == 0
    if gaps.any():
        note(
            f"filled {gaps.sum():,} of {gaps.size:,} period means that have no data "
            "from the period before (at the start, the one after)"
        )
    shares = gaps.mean(axis=0)
    if patchy := [
        f"{totals.names[i]} ({shares[i]:.0%})"
        for i in np.argsort(-shares, kind="stable")
        if shares[i] > 0.5
    ]:
        note(f"these are mostly filled in, yet playable throughout: {listing(patchy, 6)}")
    return np.ascontiguousarray(pd.DataFrame(totals.means).ffill().bfill().to_numpy(copy=True))


def note_short_horizon(periods: int, horizon: int) -> None:
    if periods > horizon:
        note(f"a horizon of {horizon:,} skips {periods - horizon:,} of {periods:,} periods")
