"""A stream of contexts, with what each arm pays for each of them."""

from typing import NamedTuple

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.bundled import CONTEXTS, resolved
from drift_gym.data.features import column_names, feature_matrix, other_columns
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
    data, columns = resolved(data, columns, CONTEXTS)
    table = Table(data, roles_of(columns, "label") | hints, read)
    if paying and columns:
        raise ValueError("give a label column or the arms' reward columns, not both")
    if columns or (not paying and (table.has("label") or not wanted)):
        outcomes = [table.column("label")]
        rewards, names = _labels(table, *outcomes)
    else:
        rest = other_columns(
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
    contexts, titles, usable = feature_matrix(table, wanted, outcomes, rewards)
    rows = np.flatnonzero(usable)
    if horizon is not None and checks.integer("horizon", horizon) > len(rows):
        raise table.error(f"horizon is {horizon:,}, but it has only {len(rows):,} usable rows")
    rows = rows if horizon is None else rows[: int(horizon)]
    return Stream(
        np.ascontiguousarray(contexts[rows], np.float32),
        np.ascontiguousarray(rewards[rows]),
        names,
        titles,
    )


def _labels(table: Table, column: int) -> tuple[Array, list[str]]:
    codes, names = table.labels(column, blanks=True)
    checks.fits_memory(f"{len(table):,} rows with {len(names):,} labels", len(table), len(names))
    return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(names))), names
