"""A stream of contexts, with what each arm pays for each of them."""

from typing import NamedTuple

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.features import MAX_LEVELS, column_names, read_features
from drift_gym.data.notes import note, reported
from drift_gym.data.reader.names import listing
from drift_gym.data.reader.table import Table, roles_of


class Stream(NamedTuple):
    contexts: Array
    rewards: Array
    arms: list[str]
    features: list[str]


@reported()
def read_stream(
    data: TableSource,
    columns: Names,
    read: Names,
    features: object,
    arms: object,
    horizon: int | None,
) -> Stream:
    """The rows in the table's own order: all of them, or the first `horizon`."""
    wanted, paying = column_names("features", features), column_names("arms", arms)
    hints = {f"column {i}": str(name) for i, name in enumerate(wanted + paying)}  # find the header
    table = Table(data, roles_of(columns, "label") | hints, read)
    if paying and columns:
        raise ValueError("give a label column or the arms' reward columns, not both")
    if columns or (not paying and (table.has("label") or not wanted)):
        outcomes = [table.column("label")]
        rewards, names = _labels(table, *outcomes)
    else:
        rest = _other_columns(
            table, [table.column("feature", name) for name in wanted], numeric=True
        )
        outcomes = [table.column("arm", name) for name in paying or rest]
        names = [table.header[column] for column in outcomes]
        if not paying:
            note(f"there is no label, so these columns are arms' rewards: {listing(names)}")
        rewards = np.array([table.numbers(column) for column in outcomes]).T
    if len(names) < 2:
        raise table.error(
            f"it needs two or more labels or reward columns, but has {listing(names) or 'none'}"
        )
    wanted = wanted or _other_columns(table, outcomes, numeric=False)
    if leaks := [name for name in wanted if table.find(name) in outcomes]:
        raise table.error(f"{listing(leaks)} cannot be a feature, since it gives the reward away")
    values, _ = read_features(table, wanted, every_level=True)
    if not values:
        raise table.error("it has no column that can be a feature")
    contexts = np.array(list(values.values()), np.float32).T
    rows = np.flatnonzero(~(np.isnan(contexts).any(axis=1) | np.isnan(rewards).any(axis=1)))
    if not len(rows):
        raise table.error("every row has a blank feature, label or reward")
    if len(rows) < len(table):
        note(f"dropped {len(table) - len(rows):,} rows with a blank value")
    if horizon is not None and checks.integer("horizon", horizon) > len(rows):
        raise table.error(f"horizon is {horizon:,}, but it has only {len(rows):,} usable rows")
    rows = rows if horizon is None else rows[: int(horizon)]
    return Stream(
        np.ascontiguousarray(contexts[rows]),
        np.ascontiguousarray(rewards[rows]),
        names,
        list(values),
    )


def _labels(table: Table, column: int) -> tuple[Array, list[str]]:
    codes, names = table.labels(column, blanks=True)
    checks.fits_memory(f"{len(table):,} rows with {len(names):,} labels", len(table), len(names))
    return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(names))), names


def _other_columns(table: Table, taken: list[int], numeric: bool) -> list[object]:
    """The names of the remaining columns, but for the time and for text that cannot serve."""
    kept: list[object] = []
    left_out: list[object] = []
    for column, name in enumerate(table.header):
        if name and column not in taken:
            usable = column != table.find("time") and (
                table.is_numeric(column)
                or (not numeric and len(table.labels(column, blanks=True).names) <= MAX_LEVELS)
            )
            (kept if usable else left_out).append(name)
    if left_out:
        note(f"left out the columns {listing(left_out)}")
    return kept
