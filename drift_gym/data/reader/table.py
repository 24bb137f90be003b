"""The one reader: a user's table, with its columns as numbers, times or labels."""

import numbers
import os
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.reader import dates
from drift_gym.data.reader.columns import nested, plain
from drift_gym.data.reader.numbers import Spelling, other
from drift_gym.data.reader.sources import HEAD_ROWS, from_frame, read_sheet

_READ_OPTIONS = ("decimal", "date_order", "encoding", "delimiter", "sheet")


class Labels(NamedTuple):
    codes: Array
    names: list[str]  # sorted, so that the order of rows does not matter


class Times(NamedTuple):
    order: Array
    calendar: Array | None  # None for a column of plain numbers


def tidy(value: object) -> str:
    """A name without stray spaces; 3988.0 from a spreadsheet is 3988."""
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        value = int(value)
    return " ".join(unicodedata.normalize("NFC", str(value)).strip("\ufeff\u200b").split())


def key(value: object) -> str:
    """Names are the same if their keys are."""
    name = unicodedata.normalize("NFKC", tidy(value)).casefold()
    return re.sub(r"^(\d+)\.0+$", r"\1", name)


def listing(names: Iterable[object], most: int = 12) -> str:
    texts = list(map(str, names))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


class Table:
    """`roles` maps what a column is for to its name; `notes` collects what was assumed."""

    def __init__(
        self, data: TableSource | None, roles: dict[str, str], read: Names, notes: list[str]
    ) -> None:
        self.roles, self.notes, self._options = roles, notes, _read_options(read)
        self._mark: str | None = None
        self.name = "the DataFrame"
        if isinstance(data, pd.DataFrame):
            sheet = from_frame(data)
        elif isinstance(data, str | os.PathLike):
            self.name = os.fspath(data)
            try:
                sheet = read_sheet(Path(data).expanduser(), self._options, self._relevance, notes)
            except (ValueError, OSError) as error:
                raise self.error(str(error)) from None
        else:
            raise TypeError(f"data must be a path or a DataFrame, got {type(data).__name__}")
        self._delimiter = sheet.delimiter
        cells = _without_blank_rows(sheet.cells)
        if sheet.has_header:
            self.header = [tidy(name) for name in cells.columns]
        elif len(cells):
            cells = self._take_header(cells)
        if cells.empty:
            raise self.error("it has no rows of data")
        self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    def error(self, message: str) -> ValueError:
        return ValueError(f"cannot use {self.name}: {message}")

    def find(self, name: object) -> int | None:
        """The position of a column."""
        found = [i for i, title in enumerate(self.header) if _title_key(title) == _title_key(name)]
        if len(found) > 1:
            raise self.error(f"it has {len(found)} columns named {tidy(name)!r}")
        return found[0] if found else None

    def has(self, role: str) -> bool:
        return self.find(self.roles[role]) is not None

    def column(self, role: str, name: object = None) -> int:
        """The position of the column with a role, which must be there."""
        found = self.find(self.roles[role] if name is None else name)
        if found is None:
            wanted, found_there = (
                self.roles[role] if name is None else name,
                listing(self.header, 40),
            )
            advice = f"; name it with columns={{{role!r}: ...}} or --column {role}=NAME"
            raise self.error(
                f"it has no column {str(wanted)!r} (role: {role}); its columns are {found_there}"
                + advice * (name is None)
            )
        return found

    def reject(self, column: int, bad: Array, problem: str) -> None:
        """Report the first of the bad cells, if there are any."""
        if bad.any():
            row, more = int(bad.argmax()), int(bad.sum()) - 1
            cell = self._cells.iat[row, column]
            shown = "a blank" if pd.isna(cell) is True or not tidy(cell) else repr(tidy(cell)[:60])
            raise self.error(
                f"row {self._cells.index[row]}, column {self.header[column]!r}: {shown} {problem}"
                + (f" (as with {more:,} more rows)" if more else "")
            )

    def numbers(self, column: int, whole: bool = False, hint: str = "") -> Array:
        """NaN where a cell is blank. `whole` says that 1.234 cannot be a fraction."""
        values, bad = self._numbers(column, whole)
        self.reject(column, bad, f"is not a number{hint}")
        self.reject(column, np.abs(values) > checks.MAX_FEATURE, "is too large")
        return values

    def is_text(self, column: int) -> bool:
        """Whether it holds words and no number at all."""
        values, bad = self._numbers(column, whole=False)
        return bool(bad.any() and np.isnan(values).all())

    def is_numeric(self, column: int) -> bool:
        """Whether most cells that are not blank are numbers."""
        values, bad = self._numbers(column, whole=False)
        return bad.sum() <= np.isfinite(values).sum()

    def labels(self, column: int, blanks: bool = False) -> Labels:
        """With `blanks`, a blank cell gets the code -1 instead of an error."""
        codes, distinct = pd.factorize(self._values(column), use_na_sentinel=False)
        names = ["" if pd.isna(value) else tidy(value) for value in distinct]
        if not blanks:
            blank = np.array([not name for name in names])[codes]
            self.reject(column, blank, "is no name; fill it in, or remove the row")
        counts, spelt = np.bincount(codes), dict[str, str]()
        for i in sorted(range(len(names)), key=lambda i: (-counts[i], names[i])):
            if names[i] and spelt.setdefault(key(names[i]), names[i]) != names[i]:
                self.notes.append(f"{self.header[column]!r}: merged spellings of the same name")
        rank = {name: i for i, name in enumerate(sorted(spelt, key=_natural))}
        ranks = np.array([rank.get(key(name), -1) for name in names])
        return Labels(ranks[codes], [spelt[name] for name in rank])

    def times(self, column: int) -> Times:
        cells = self._values(column)
        if cells.dtype.kind == "M":
            self.reject(column, cells.isna().to_numpy(), "is not a time")
            return Times(cells.to_numpy("datetime64[us]"), cells.dt.tz_localize(None).to_numpy())
        sample = Spelling(_texts(cells.iloc[:200]))
        if cells.dtype.kind in "iufm" or (sample.fits["."] | sample.fits[","]).mean() > 0.5:
            values = self.numbers(column)
            self.reject(column, np.isnan(values), "is not a time")
            return Times(values, None)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        try:
            instants, wall = dates.parse_dates(_texts(distinct), self._options.get("date_order"))
        except ValueError as error:
            raise self.error(f"column {self.header[column]!r}: {error}") from None
        self.reject(
            column,
            (np.isnat(instants) | np.isnat(wall))[codes],
            "is not a date or time; correct or remove the row",
        )
        return Times(instants[codes], wall[codes])

    def _values(self, column: int) -> pd.Series:
        cells = plain(self._cells.iloc[:, column])
        self.reject(column, nested(cells), "holds several values; give each its own row or column")
        return cells

    def _numbers(self, column: int, whole: bool) -> tuple[Array, Array]:
        cells = plain(self._cells.iloc[:, column])
        if nested(cells).any():
            return np.full(len(cells), np.nan), nested(cells)
        if cells.dtype.kind == "m":
            self.notes.append(f"read the durations in {self.header[column]!r} as seconds")
            cells = cells.dt.total_seconds()
        if cells.dtype.kind in "biuf":
            return cells.to_numpy(float, na_value=np.nan), np.zeros(len(cells), bool)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        # Numeric cells and decimals are numbers already, whatever they look like as text.
        typed = np.zeros(len(distinct), bool)
        if distinct.dtype != "string":
            typed[:] = [isinstance(value, numbers.Real | Decimal) for value in distinct]
        spelling = Spelling(_texts(distinct[~typed]))
        values, blank = np.empty(len(distinct)), typed.copy()
        values[typed] = np.array(list(distinct[typed]), float)
        values[~typed] = spelling.values(self._decimal_mark(spelling, column, whole))
        blank[~typed] = spelling.blank
        return values[codes], (np.isnan(values) & ~blank)[codes]

    def _decimal_mark(self, spelling: Spelling, column: int, whole: bool) -> str:
        if "decimal" in self._options:
            return self._options["decimal"]
        if spelling.evidence(".") or spelling.evidence(","):
            return max(".,", key=spelling.evidence)
        example = spelling.doubtful()
        if example is None:
            return "."
        if len(marks := self._marks_in_use()) == 1:
            return marks.pop()
        used = "." if "." in example else ","
        if whole or (used == "," and self._delimiter == ","):
            self.notes.append(f"took {used!r} for a thousands separator (read.decimal chooses)")
            self._mark = other(used)
            return self._mark
        if used == "." and self._delimiter == ",":
            return "."
        if used == "." and self._delimiter != ";" and not spelling.has_bare_integers():
            self.notes.append("took '.' for the decimal mark (read.decimal chooses)")
            return "."
        raise self.error(
            f"column {self.header[column]!r}: {example!r} may have a decimal mark or a thousands "
            "separator; set read.decimal to '.' or ','"
        )

    def _marks_in_use(self) -> set[str]:
        """The decimal marks that the top of the table leaves no doubt about."""
        if self._mark is None:
            top = self._cells.iloc[: 10**5 // self._cells.shape[1] + 1].to_numpy(object).ravel()
            spelling = Spelling(_texts([cell for cell in top if isinstance(cell, str)]))
            marks = {mark for mark in ".," if spelling.evidence(mark)}
            if len(marks) != 1:
                return marks
            self._mark = marks.pop()
        return {self._mark}

    def _row_ranks(self, cells: pd.DataFrame) -> list[tuple[int, bool]]:
        """For each top row: how many wanted names it has, and whether it is nearly full."""
        wanted = {_title_key(name) for name in self.roles.values()}
        rows = [[_title_key(cell) for cell in row] for row in cells[:HEAD_ROWS].to_numpy(object)]
        filled = [sum(map(bool, row)) for row in rows]
        return [
            (len(wanted.intersection(row)), count > 0.6 * max(filled))
            for row, count in zip(rows, filled, strict=True)
        ]

    def _relevance(self, cells: pd.DataFrame) -> int:
        return max(self._row_ranks(cells), default=(-1,))[0]

    def _take_header(self, cells: pd.DataFrame) -> pd.DataFrame:
        ranks = self._row_ranks(cells)
        position = ranks.index(max(ranks))
        if position:
            self.notes.append(
                f"skipped the rows above the header, which is row {cells.index[position]}"
            )
        self.header = [tidy(name) for name in cells.iloc[position]]
        while not self.header[-1]:
            self.header.pop()
        cells, width = cells.iloc[position + 1 :], len(self.header)
        extra = _without_blank_rows(cells.iloc[:, width:])
        if len(extra):
            raise self.error(f"row {extra.index[0]} has more cells than the header's {width}")
        return cells.iloc[:, :width]


def _read_options(read: Names) -> dict[str, str]:
    checks.known_keys("read", read or {}, _READ_OPTIONS)
    options = dict(read or {})
    for name, allowed in (("decimal", ".,"), ("date_order", dates.ORDERS)):
        if name in options:
            checks.choice(f"read.{name}", options[name], allowed)
    if not isinstance(mark := options.get("delimiter", ","), str) or len(mark) != 1:
        raise ValueError(f"read.delimiter must be one character, got {mark!r}")
    return options


def roles_of(columns: Names, *roles: str) -> dict[str, str]:
    """Each role's column: the user's choice, or else the role's own name."""
    checks.known_keys("columns", columns or {}, roles)
    return {role: role for role in roles} | dict(columns or {})


def _title_key(name: object) -> str:
    return key(name).replace("_", " ").replace("-", " ")


def _natural(name: str) -> tuple[bool, int, str]:
    return not name.isdecimal(), len(name) if name.isdecimal() else 0, name


def _texts(values: Iterable[object]) -> pd.Series:
    return pd.Series(values).astype("string[pyarrow]").fillna("").reset_index(drop=True)


def _without_blank_rows(cells: pd.DataFrame) -> pd.DataFrame:
    blank = np.arange(len(cells))
    for position in range(cells.shape[1]):
        column = plain(cells.iloc[blank, position])
        if column.dtype.kind in "biufmM":
            blank = blank[column.isna().to_numpy()]
        else:
            blank = blank[(_texts(column).str.strip() == "").to_numpy(bool)]
        if not len(blank):
            return cells
    return cells.iloc[np.setdiff1d(np.arange(len(cells)), blank, assume_unique=True)]
