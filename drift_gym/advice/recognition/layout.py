"""Opening a table so that each row has one arm and one time, whichever way it was laid out."""

import os
import re
import zipfile
from typing import Any, cast

import numpy as np
import pandas as pd

from drift_gym.core.files import database_of
from drift_gym.data import exports
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.notes import collected, note
from drift_gym.data.reader.grid import FILE_COLUMN, SHEET_COLUMN
from drift_gym.data.reader.names import title_key
from drift_gym.data.reader.table import Table

_ARMS = ("test", "ad")
_WORD = re.compile(r"[^\W_]+|%")


def open_export(data: TableSource, named: dict[str, Any], read: Names) -> Table:
    """`named` has the titles that the user gave, by role."""
    titles = {title: title for title in (*exports.USUAL_TITLES, FILE_COLUMN)} | named
    is_file = isinstance(data, str | os.PathLike) and not database_of(data)
    if is_file and zipfile.is_zipfile(cast(str, data)):
        with collected():
            is_whole = _has_arm_column(Table(data, titles, read), named)
        if not is_whole:
            titles[SHEET_COLUMN] = SHEET_COLUMN
    table = Table(data, titles, read)
    if not _has_arm_column(table, named) and table.find(named.get("reward")) is None:
        table = _stacked(table, read)
    _add_date(table)
    return table


def _has_arm_column(table: Table, named: dict[str, Any]) -> bool:
    """Whether some column looks like the arm column, and has more than one value."""
    known = [*exports.ARMS, title_key(named.get("arm", ""))]
    for column, title in enumerate(table.header):
        is_label = exports.kind(title)[0] in ("", "id") and exports.kind(title, False)[0] in _ARMS
        if (is_label or title_key(title) in known) and table.text(column).nunique() > 1:
            return True
    return False


def _stacked(table: Table, read: Names) -> Table:
    """Columns such as visitors_A, sales_A, visitors_B and sales_B become rows of A and of B."""
    words = {title: _WORD.findall(title) for title in table.header}
    for kind in sorted(set(map(exports.kind, words))):
        counts = [words[title] for title in words if exports.kind(title) == kind]
        if kind[0] not in ("impression", "visit") or len(counts) < 2:
            continue
        shared = {w for w in counts[0] if all(w in own for own in counts) and exports.kind(w)[0]}
        parts = {
            " ".join(arm): {
                " ".join(word for word in words[title] if word not in arm): table.cells(column)
                for column, title in enumerate(table.header)
                if set(arm) < set(words[title])
            }
            for count in counts
            if (arm := [word for word in count if word not in shared])
        }
        stack = pd.concat(map(pd.DataFrame, [*parts.values(), {}][: len(counts)]), join="inner")
        if len(parts) == len(counts) and stack.shape[1] > 1:
            stack["arm"] = np.repeat(list(parts), len(table))
            for column, title in enumerate(table.header):
                if not any(set(arm.split()) < set(words[title]) for arm in parts):
                    stack[title] = np.tile(table.cells(column), len(parts))
            note("read the columns that stand side by side as one set for each arm")
            stacked = Table(stack, table.roles, read)
            stacked.name = table.name
            return stacked
    return table


def _add_date(table: Table) -> None:
    """Google Analytics' Week and Day start again at 1, so they need the Year beside them."""
    parts = {
        title_key(title): pd.Series(table.try_numbers(table.column("time", title))[0])
        for title in exports.present(table, ["year", "month", "week", "day"])
    }
    parts = {name: values for name, values in parts.items() if values.notna().any()}
    if table.find("date") is None and "year" in parts and parts.keys() & {"month", "week"}:
        if "week" in parts and not parts.keys() >= {"month", "day"}:
            parts = {"year": parts["year"], "week": parts["week"]}
        weeks = pd.to_timedelta(7 * (parts.pop("week", 1) - 1) * ("day" not in parts), "D")
        dates = pd.to_datetime(pd.DataFrame({"month": 1, "day": 1} | parts), errors="coerce")
        table.add("date", (dates + weeks).to_numpy())
