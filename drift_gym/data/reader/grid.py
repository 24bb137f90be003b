"""From one or several files, or a DataFrame, to cells under a header."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drift_gym.data.notes import collected, note
from drift_gym.data.reader.columns import plain, texts
from drift_gym.data.reader.names import TOTAL_WORD, listing, tidy, title_key
from drift_gym.data.reader.sources import HEAD_ROWS, Sheet, from_frame, read_sheets

# Several files or sheets get such a column if it is asked for, with each one's name.
FILE_COLUMN, SHEET_COLUMN = "file", "sheet"
_SUFFIX = re.compile(r"\.[A-Za-z]\w*$")
_NUMBER = re.compile(r"\W*\d[\d\W]*")
_MOST_BLOCKS = 1000  # rows that are looked at for a new header


class Grid(NamedTuple):
    name: str
    header: list[str]
    cells: pd.DataFrame  # indexed by where each row is in its file
    delimiter: str | None


def read_grid(data: Any, wanted: Iterable[str], options: dict[str, str]) -> Grid:
    """The header is the row with the most `wanted` names."""
    keys = set(map(title_key, wanted))
    sources = list(data) if isinstance(data, list | tuple) and data else [data]
    grids = [grid for source in sources for grid in _read_one(source, keys, options)]
    paths = [Path(source).resolve() for source in sources if not isinstance(source, pd.DataFrame)]
    if len(set(paths)) < len(paths):
        raise ValueError(f"data names {max(paths, key=paths.count).name} twice")
    whole = grids[0] if len(grids) == 1 else _join(grids, keys)
    return whole._replace(name=str(sources[0])) if len(grids) > len(sources) == 1 else whole


def _read_one(data: object, wanted: set[str], options: dict[str, str]) -> list[Grid]:
    if not isinstance(data, pd.DataFrame | str | os.PathLike):
        raise TypeError(f"data must be a path or a DataFrame, got {type(data).__name__}")
    name = "the DataFrame" if isinstance(data, pd.DataFrame) else os.fspath(data)
    try:
        if isinstance(data, pd.DataFrame):
            return [_grid(name, from_frame(data), wanted)]
        sheets = read_sheets(Path(data).expanduser(), options)
        picked = _pick(sheets, wanted, options.get("sheet"))
        if len(picked) < len(sheets):
            name += f" (only {picked[0]!r}; read.sheet picks from {listing(sheets)})"
        names = picked if len(picked) > 1 else [name]
        return [_grid(n, sheets[part](None), wanted) for n, part in zip(names, picked, strict=True)]
    except (ValueError, OSError) as error:
        raise ValueError(f"cannot use {name}: {error}") from None


def _pick(sheets: dict[str, Callable[..., Sheet]], wanted: set[str], named: object) -> list[str]:
    """The sheet with the most `wanted` names. With it, all that have its header, if they are the
    files of a zip or their names are wanted.
    """
    if named is not None and "" not in sheets:
        if str(named) not in sheets:
            raise ValueError(f"it has no sheet {named!r}, only {listing(sheets)}")
        return [str(named)]
    if len(sheets) == 1:
        return list(sheets)
    headers = dict.fromkeys(sheets, frozenset[str]())
    for name, read in sheets.items():
        with contextlib.suppress(ValueError), collected():  # such as an empty sheet
            headers[name] = frozenset(map(title_key, _grid(name, read(HEAD_ROWS), wanted).header))
    best = max(sheets, key=lambda name: (len(wanted & headers[name]), bool(headers[name])))
    alike = [name for name in sheets if _are_alike(headers[name], headers[best])]
    picked = alike if SHEET_COLUMN in wanted or _SUFFIX.search(best) else [best]
    if rest := [repr(name) for name in sheets if name not in picked]:
        note(
            f"read sheet {listing(map(repr, picked))} and not {listing(rest)}; "
            "set read.sheet to change that"
        )
    return picked


def _are_alike(first: frozenset[str], second: frozenset[str]) -> bool:
    """One may have more columns, as when someone has worked in the margin."""
    return first == second or (len(first & second) > 1 and (first <= second or second <= first))


def _grid(name: str, sheet: Sheet, wanted: set[str]) -> Grid:
    cells = _without_blank_rows(sheet.cells)
    header = [tidy(title) for title in cells.columns]
    if len(cells) and not sheet.has_header:
        header, cells = _take_header(cells, wanted, sheet.delimiter is None)
    if cells.empty:
        raise ValueError("it has no rows of data")
    return Grid(name, header, cells, sheet.delimiter)


def _join(grids: list[Grid], wanted: set[str]) -> Grid:
    """One under the other, in the columns that they all have."""
    name = listing((grid.name for grid in grids), 3)
    places = [{title_key(title): i for i, title in enumerate(grid.header)} for grid in grids]
    shared = [key for key in places[0] if key and all(key in place for place in places)]
    if not shared:
        raise ValueError(f"cannot use {name}: they have no column in common")
    titles = (title for grid in grids for title in grid.header if title)
    if odd := dict.fromkeys(title for title in titles if title_key(title) not in shared):
        note(f"left out the columns that not every file has: {listing(odd)}")
    header, parts = [grids[0].header[places[0][key]] for key in shared], []
    for grid, place in zip(grids, places, strict=True):
        part = grid.cells.iloc[:, [place[key] for key in shared]].set_axis(shared, axis=1)
        parts.append(part.set_axis(part.index.astype(str) + f" of {grid.name}"))
    cells = pd.concat(parts)
    origins = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    rows = cells.astype(str).assign(**{"\0origin": origins}).drop_duplicates()
    if repeats := int(rows.duplicated(shared).sum()):
        note(f"{repeats:,} rows are in more than one file, and count each time")
    stems = [_SUFFIX.sub("", Path(grid.name).name) for grid in grids]
    names = stems if len(set(stems)) == len(stems) else [grid.name for grid in grids]
    title = SHEET_COLUMN if SHEET_COLUMN in wanted and stems[0] == grids[0].name else FILE_COLUMN
    if title in wanted and title not in shared:
        header, cells[title] = [*header, title], np.array(names)[origins]
    return Grid(name, header, cells, grids[0].delimiter)


def _row_ranks(cells: pd.DataFrame, wanted: set[str]) -> list[tuple[int, bool]]:
    """For each top row: how many wanted names it has, and whether it is nearly full.

    A number counts against it, since "treatment" may be a value as well as a title.
    """
    rows = [[title_key(cell) for cell in row] for row in cells[:HEAD_ROWS].to_numpy(object)]
    filled = [sum(map(bool, row)) for row in rows]
    return [
        (len(wanted.intersection(row)) - any(map(str.isdecimal, row)), count > 0.6 * max(filled))
        for row, count in zip(rows, filled, strict=True)
    ]


def _take_header(
    cells: pd.DataFrame, wanted: set[str], is_worksheet: bool
) -> tuple[list[str], pd.DataFrame]:
    ranks = _row_ranks(cells, wanted)
    position = ranks.index(max(ranks))
    if position:
        note(f"skipped the rows above the header, which is row {cells.index[position]}")
    header = [tidy(name) for name in cells.iloc[position]]
    while not header[-1]:
        header.pop()
    cells, width = _own_rows(cells.iloc[position + 1 :], header), len(header)
    for row, extra in _without_blank_rows(cells.iloc[:, width:]).iterrows():
        if is_worksheet:  # whose cells cannot slip into the next column
            note("left out the cells to the right of the header")
        elif not TOTAL_WORD.match(tidy(extra.iloc[0])):  # where Google Analytics labels its total
            raise ValueError(f"row {row} has more cells than the header's {width}")
    return header, cells.iloc[:, :width]


def _own_rows(cells: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Without repeats of the header and the captions above them. Another table is refused."""
    first = texts(plain(cells.iloc[:, 0])).str.strip()
    follows_gap = np.diff(cells.index, prepend=cells.index[:1] - 1) > 1
    starts = follows_gap | first.str.startswith("#").to_numpy(bool)
    suspects = (first == header[0]).to_numpy(bool) | starts | np.roll(starts, 1)
    kept = np.ones(len(cells), bool)

    def filled(row: int) -> list[str]:
        return [tidy(cell) for cell in cells.iloc[row : row + 1].to_numpy().flat if tidy(cell)]

    for row in np.flatnonzero(suspects)[:_MOST_BLOCKS].tolist():
        titles, has_numbers = filled(row), any(map(_NUMBER.fullmatch, filled(row + 1)))
        if titles == [title for title in header if title] and len(titles) > 1:
            kept[row] = False
            while row and len(filled(row := row - 1)) == 1 and not _NUMBER.match(filled(row)[0]):
                kept[row] = False
        elif row and len(titles) > 1 and has_numbers and not any(map(_NUMBER.match, titles)):
            raise ValueError(
                f"it holds several tables, and another begins in row {cells.index[row]}, with "
                f"{listing(titles)}. Copy the one that you want into a file of its own"
            )
    if not kept.all():
        note(f"skipped repeats of the header, in the rows {listing(cells.index[~kept], 6)}")
    return cells if kept.all() else cells[kept]


def _without_blank_rows(cells: pd.DataFrame) -> pd.DataFrame:
    blank = np.arange(len(cells))
    for position in range(cells.shape[1]):
        column = plain(cells.iloc[blank, position])
        if column.dtype.kind in "biufmM":
            blank = blank[column.isna().to_numpy()]
        else:
            blank = blank[(texts(column).str.strip() == "").to_numpy(bool)]
        if not len(blank):
            return cells
    return cells.iloc[np.setdiff1d(np.arange(len(cells)), blank, assume_unique=True)]
