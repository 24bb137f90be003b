"""A table's columns as features: numbers, and categories."""

import re
from collections.abc import Iterable

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data.notes import note
from drift_gym.data.reader.names import listing
from drift_gym.data.reader.table import Table

MAX_LEVELS = 50
_FEW_CODES = 12
_INDEX = re.compile(r"Unnamed: \d+$")  # what pandas calls a saved index
Levels = dict[str, list[str] | None]  # each feature's categories; None for a number


def column_names(argument: str, given: object) -> list[object]:
    """From a list, or from text with commas."""
    if not isinstance(given, str | list | tuple | None):
        raise TypeError(f"{argument} must be a list of column names, got {given!r}")
    return [*(given.split(",") if isinstance(given, str) else given or ())]


def read_features(
    table: Table, names: Iterable[object], every_level: bool = False
) -> tuple[dict[str, Array], Levels]:
    """Numbers as they are; a category as one 0/1 column a level, by default but the first."""
    values: dict[str, Array] = {}
    kinds: Levels = {}
    categories = [table.column("category", name) for name in table.options.get("categories", ())]
    for name in names:
        column = table.column("feature", name)
        title = table.header[column]
        if column not in categories and table.is_numeric(column):
            values[title], kinds[title] = table.numbers(column), None
            if _looks_like_codes(values[title]):
                note(
                    f"feature {title!r} is taken as a quantity; if its numbers name categories, "
                    f"set read.categories={title}"
                )
            continue
        codes, levels = table.labels(column, blanks=True)
        kinds[title] = levels
        if len(levels) > MAX_LEVELS:
            raise table.error(
                f"feature {title!r} has {len(levels):,} levels; the limit is {MAX_LEVELS}"
            )
        note(f"feature {title!r} is a category: {listing(levels)}")
        for i, level in enumerate(levels):
            if i or every_level:
                values[f"{title}={level}"] = np.where(codes < 0, np.nan, codes == i)
    checks.fits_memory(
        f"{len(table):,} rows of {len(values)} features", len(table), len(values) + 1
    )
    return values, kinds


def feature_matrix(
    table: Table, wanted: list[object], outcomes: list[int], rewards: Array
) -> tuple[Array, list[str], Array]:
    """The features that go with some columns of rewards, their names, and the rows with no blank.

    By default they are all the columns that can serve.
    """
    wanted = wanted or other_columns(table, outcomes, numeric=False)
    if leaks := [name for name in wanted if table.find(name) in outcomes]:
        raise table.error(f"{listing(leaks)} cannot be a feature, since it gives the reward away")
    values, _ = read_features(table, wanted, every_level=True)
    if not values:
        raise table.error("it has no column that can be a feature")
    features = np.array(list(values.values())).T
    blanks = np.isnan(features)
    usable: Array = ~np.isnan(features.sum(axis=1) + rewards.sum(axis=1))
    worst = list(values)[blanks.sum(axis=0).argmax()].partition("=")[0]
    where = f"; {blanks.sum(axis=0).max():,} lack {worst!r}" * bool(blanks.any())
    if not usable.any():
        raise table.error(f"every row has a blank feature, label or reward{where}")
    if not usable.all():
        note(f"dropped {(~usable).sum():,} rows with a blank value, of {len(table):,}{where}")
    return features, list(values), usable


def other_columns(table: Table, taken: list[int], numeric: bool) -> list[object]:
    """The names of the remaining columns, but for the time and for those that cannot serve."""
    kept: list[object] = []
    left_out: list[object] = []
    time = table.find(table.roles.get("time", "time"))
    for column, name in enumerate(table.header):
        if name and column not in taken and column != time:
            usable = table.is_numeric(column) or (
                not numeric and len(table.labels(column, blanks=True).names) <= MAX_LEVELS
            )
            usable = usable and not _INDEX.match(name) and (table.text(column) != "").any()
            (kept if usable else left_out).append(name)
    if left_out:
        note(f"left out the columns {listing(left_out)}")
    return kept


def _looks_like_codes(values: Array) -> bool:
    """A few whole numbers that repeat. With only two, a category would be the same thing."""
    distinct = np.unique(values[~np.isnan(values)])
    return 2 < len(distinct) <= min(_FEW_CODES, len(values) / 2) and not (distinct % 1).any()
