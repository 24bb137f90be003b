"""The one reader: a user's table, with its columns as numbers, times or labels."""

import copy
import numbers
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.notes import note
from drift_gym.data.reader import dates
from drift_gym.data.reader.columns import nested, plain, texts
from drift_gym.data.reader.grid import read_grid
from drift_gym.data.reader.names import key, listing, natural, tidy, title_key
from drift_gym.data.reader.numbers import Spelling, other, seconds

_CHOICES = {
    "decimal": ".,",
    "date_order": dates.ORDERS,
    "blank": ("zero", "missing"),
    "reward": ("total", "rate"),
    "totals": ("separate", "running"),
    "count": ("none",),
    "segments": ("pool",),
}
_READ_OPTIONS = (*_CHOICES, "encoding", "delimiter", "sheet", "missing", "categories")
_USUAL_CODES = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)  # for a missing value
Roles = dict[str, Any]


class Labels(NamedTuple):
    codes: Array
    names: list[str]  # sorted, so that the order of rows does not matter


class Times(NamedTuple):
    order: Array
    calendar: Array | None  # None for a column of plain numbers


class Table:
    """`roles` maps what a column is for to its name, or to None if it is switched off."""

    def __init__(self, data: TableSource | None, roles: Roles, read: Names) -> None:
        self.roles, self.options = roles, _read_options(read)
        self._mark: str | None = None
        self.parsed_times: dict[int, tuple[Times, Array]] = {}
        grid = read_grid(data, filter(None, roles.values()), self.options)
        self.name, self.header, self._cells, self._delimiter = grid

    def view(self, roles: Roles, read: Names) -> "Table":
        """The same cells with other roles and options. A change to it leaves this one as it is."""
        view = copy.copy(self)
        view.roles, view.options = roles, _read_options(read)
        view.parsed_times = dict(self.parsed_times)
        return view

    def add(self, title: str, values: Array) -> None:
        """Add a column that was worked out from the others."""
        self._cells = self._cells.set_axis(range(len(self.header)), axis=1)
        self._cells[len(self.header)] = values
        self.header = [*self.header, title]

    def __len__(self) -> int:
        return len(self._cells)

    def error(self, message: str) -> ValueError:
        return ValueError(f"cannot use {self.name}: {message}")

    def find(self, name: object) -> int | None:
        """The position of a column."""
        if name is None:
            return None
        found = [i for i, title in enumerate(self.header) if title_key(title) == title_key(name)]
        if len(found) > 1:
            raise self.error(f"it has {len(found)} columns named {tidy(name)!r}")
        return found[0] if found else None

    def has(self, role: str) -> bool:
        return self.find(self.roles[role]) is not None

    def require(self, *roles: str) -> list[int]:
        """The positions of the columns with these roles, which must all be there."""
        if missing := [role for role in roles if not self.has(role)]:
            flags = " ".join(f"--column {role}=NAME" for role in missing)
            pairs = ", ".join(f"{role!r}: ..." for role in missing)
            instead = ""
            if missing[0] == "time":
                instead = " (or set period=N to take N rows at a time, in the order given)"
            raise self.error(
                f"name its {' and '.join(missing)} with {flags} or columns={{{pairs}}}{instead}. "
                f"It has no column {' or '.join(repr(str(self.roles[role])) for role in missing)}; "
                f"its columns are {listing(self.header, 40)}"
            )
        return [self.column(role, self.roles[role]) for role in roles]

    def column(self, role: str, name: object = None) -> int:
        """The position of the column with a role, or with a name, which must be there."""
        if name is None:
            return self.require(role)[0]
        if (found := self.find(name)) is None:
            raise self.error(
                f"it has no column {str(name)!r} (role: {role}); "
                f"its columns are {listing(self.header, 40)}"
            )
        return found

    def cells(self, column: int) -> pd.Series:
        """As they were read."""
        return self._cells.iloc[:, column]

    def text(self, column: int, rows: int | None = None) -> pd.Series:
        """The cells, or the first `rows` of them, as text, with nothing for a blank."""
        return texts(plain(self.cells(column).iloc[:rows])).str.strip()

    def keep(self, rows: Array) -> None:
        """Drop all but the rows that are marked."""
        if not rows.all():
            self._cells, self.parsed_times = self._cells[rows], {}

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

    def numbers(
        self, column: int, whole: bool = False, hint: str = "", durations: bool = False
    ) -> Array:
        """NaN where a cell is blank. `whole` says that 1.234 cannot be a fraction."""
        values, bad = self.try_numbers(column, whole)
        if durations and bad.any() and not np.isnan(spans := seconds(self.text(column))).all():
            note("read durations written as h:mm:ss as seconds")
            values, bad = np.where(bad, spans, values), bad & np.isnan(spans)
        self.reject(column, bad, f"is not a number{hint}")
        self.reject(column, np.abs(values) > checks.MAX_FEATURE, "is too large")
        if (code := self.missing_code(values)) is not None:
            note(
                f"{self.header[column]!r} holds {code:g}: if that stands for a missing value, "
                f"set read.missing={code:g}"
            )
        return values

    def missing_code(self, values: Array) -> float | None:
        """A value such as -999, unless the user has said what stands for a missing one."""
        codes = values[np.isin(values, _USUAL_CODES)]
        return float(codes[0]) if codes.size and "missing" not in self.options else None

    def is_text(self, column: int) -> bool:
        """Whether it holds words and no number at all."""
        values, bad = self.try_numbers(column, whole=False)
        return bool(bad.any() and np.isnan(values).all())

    def is_numeric(self, column: int) -> bool:
        """Whether most cells that are not blank are numbers."""
        values, bad = self.try_numbers(column, whole=False)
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
                note(f"{self.header[column]!r}: merged spellings of the same name")
        rank = {name: i for i, name in enumerate(sorted(spelt, key=natural))}
        ranks = np.array([rank.get(key(name), -1) for name in names])
        return Labels(ranks[codes], [spelt[name] for name in rank])

    def times(self, column: int) -> Times:
        times, bad = self.try_times(column)
        self.reject(column, bad, "is not a date or time; write it like 2025-03-31, or remove it")
        return times

    def try_times(self, column: int) -> tuple[Times, Array]:
        """The times, and which cells are none."""
        if column not in self.parsed_times:
            self.parsed_times[column] = self._parse_times(column)
        return self.parsed_times[column]

    def try_numbers(self, column: int, whole: bool = False) -> tuple[Array, Array]:
        """The numbers, and which cells are neither a number nor blank."""
        values, bad = self._numbers(column, whole)
        if codes := [tidy(code) for code in self.options.get("missing", ())]:
            numeric = Spelling(texts(codes)).values(".")
            coded = np.isin(values, numeric) | self.text(column).isin(codes).to_numpy(bool)
            values, bad = np.where(coded, np.nan, values), bad & ~coded
        return values, bad

    def _parse_times(self, column: int) -> tuple[Times, Array]:
        cells = self._values(column)
        if cells.dtype.kind == "M":
            times = Times(cells.to_numpy("datetime64[us]"), cells.dt.tz_localize(None).to_numpy())
            return times, cells.isna().to_numpy()
        sample = Spelling(texts(cells.iloc[:200]))
        if cells.dtype.kind in "iufm" or (sample.fits["."] | sample.fits[","]).mean() > 0.5:
            values, _ = self.try_numbers(column)
            return Times(values, None), ~(np.abs(values) <= checks.MAX_FEATURE)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        try:
            instants, wall = dates.parse_dates(texts(distinct), self.options.get("date_order"))
        except ValueError as error:
            raise self.error(f"column {self.header[column]!r}: {error}") from None
        return Times(instants[codes], wall[codes]), (np.isnat(instants) | np.isnat(wall))[codes]

    def _values(self, column: int) -> pd.Series:
        cells = plain(self._cells.iloc[:, column])
        self.reject(column, nested(cells), "holds several values; give each its own row or column")
        return cells

    def _numbers(self, column: int, whole: bool) -> tuple[Array, Array]:
        cells = plain(self._cells.iloc[:, column])
        if nested(cells).any():
            return np.full(len(cells), np.nan), nested(cells)
        if cells.dtype.kind == "m":
            note(f"read the durations in {self.header[column]!r} as seconds")
            cells = cells.dt.total_seconds()
        if cells.dtype.kind in "biuf":
            return cells.to_numpy(float, na_value=np.nan), np.zeros(len(cells), bool)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        # Numeric cells and decimals are numbers already, whatever they look like as text.
        typed = np.zeros(len(distinct), bool)
        if distinct.dtype != "string":
            typed[:] = [isinstance(value, numbers.Real | Decimal) for value in distinct]
        spelling = Spelling(texts(distinct[~typed]))
        values, blank = np.empty(len(distinct)), typed.copy()
        values[typed] = np.array(list(distinct[typed]), float)
        values[~typed] = spelling.values(self._decimal_mark(spelling, column, whole))
        blank[~typed] = spelling.blank
        return values[codes], (np.isnan(values) & ~blank)[codes]

    def _decimal_mark(self, spelling: Spelling, column: int, whole: bool) -> str:
        if "decimal" in self.options:
            return self.options["decimal"]
        if spelling.evidence(".") or spelling.evidence(","):
            return max(".,", key=spelling.evidence)
        example = spelling.doubtful()
        if example is None:
            return "."
        if spelling.groups_by_dots and "." in example:
            note("took '.' for a thousands separator; set read.decimal to change that")
            return ","
        if len(marks := self._marks_in_use()) == 1:
            return marks.pop()
        used = "." if "." in example else ","
        if whole or (used == "," and self._delimiter == ","):
            note(f"took {used!r} for a thousands separator; set read.decimal to change that")
            self._mark = other(used)
            return self._mark
        if used == "." and self._delimiter == ",":
            return "."
        if used == "." and self._delimiter != ";" and not spelling.has_bare_integers():
            note("took '.' for the decimal mark; set read.decimal to change that")
            return "."
        raise self.error(
            f"column {self.header[column]!r}: {example!r} may have a decimal mark or a thousands "
            "separator; set read.decimal to '.' or ','"
        )

    def _marks_in_use(self) -> set[str]:
        """The decimal marks that the top of the table leaves no doubt about."""
        if self._mark is None:
            top = self._cells.iloc[: 10**5 // self._cells.shape[1] + 1].to_numpy(object).ravel()
            spelling = Spelling(texts([cell for cell in top if isinstance(cell, str)]))
            marks = {mark for mark in ".," if spelling.evidence(mark)}
            if len(marks) != 1:
                return marks
            self._mark = marks.pop()
        return {self._mark}


def _read_options(read: Names) -> dict[str, Any]:
    checks.known_keys("read", read or {}, _READ_OPTIONS)
    options: dict[str, Any] = dict(read or {})
    for name, allowed in _CHOICES.items():
        if name in options:
            checks.choice(f"read.{name}", options[name], allowed)
    if not isinstance(mark := options.get("delimiter", ","), str) or len(mark) != 1:
        raise ValueError(f"read.delimiter must be one character, got {mark!r}")
    for name in options.keys() & {"missing", "categories"}:  # one, or a list
        options[name] = (
            options[name] if isinstance(options[name], list | tuple) else [options[name]]
        )
    return options


def roles_of(columns: Names, *roles: str) -> Roles:
    """Each role's column: the user's choice, or else the role's own name."""
    checks.known_keys("columns", columns or {}, roles)
    return {role: role for role in roles} | dict(columns or {})
