"""Numbers and tables as text."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Callable
from shutil import get_terminal_size
from typing import TYPE_CHECKING, NamedTuple

from drift_gym.bench.analysis.stats import Interval

if TYPE_CHECKING:
    import pandas as pd

# Pandoc's rule, under which "$5 or $10" is no formula.
FORMULA = re.compile(r"((?<!\\)\$[^\s$](?:[^$]*[^\s$\\])?\$(?!\d))")
_LONGEST_LINE = 100


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    text_columns: int = 1  # the leading columns that are aligned left


def number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percent(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.{2 if abs(value) < 0.01 else 1}%}"


def decimals(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.2f}" if value >= 0.1 or value <= 0 else f"{value:.3f}"


def span(low: float, high: float, show: Callable[[float], str] = number) -> str:
    return "-" if math.isnan(low) else f"{show(low)} to {show(high)}"


def with_span(interval: Interval, show: Callable[[float], str] = number) -> str:
    value, low, high = interval
    return show(value) + ("" if math.isnan(low) else f" ({span(low, high, show)})")


def as_text(table: TextTable) -> str:
    """If it is wider than the terminal, titles take several lines, and then columns go below."""
    rows = [[_printable(cell) for cell in row] for row in (table.header, *table.rows)]
    columns, room = (
        [list(column) for column in zip(*rows, strict=True)],
        get_terminal_size().columns,
    )
    is_tight = _span(columns) > room
    for column in columns:  # from here on, a title has a line break wherever it needs one
        narrow = max(map(_width, [*column[1:], *column[0].split(), " "]))
        column[0] = (
            textwrap.fill(column[0], narrow, break_on_hyphens=False) if is_tight else column[0]
        )
    sides = [str.ljust if i < table.text_columns else str.rjust for i in range(len(columns))]
    short = [i for i in range(1, table.text_columns) if _span(columns[: i + 1]) < room / 2]
    labels = [0, *short]  # these are repeated in each block
    blocks = [list(labels)]
    for i in range(len(labels), len(columns)):
        if blocks[-1] != labels and _span([columns[j] for j in [*blocks[-1], i]]) > room:
            blocks.append(list(labels))
        blocks[-1].append(i)
    body = "\n\n".join(_aligned([(columns[i], sides[i]) for i in block]) for block in blocks)
    return "\n".join(
        filter(None, [paragraph(_printable(table.title)), body, paragraph(table.note)])
    )


def paragraph(text: str) -> str:
    """Wrapped to fit the terminal. A name or a path stays whole, so that it can be copied."""
    width = min(get_terminal_size().columns, _LONGEST_LINE)
    return textwrap.fill(text, width, break_on_hyphens=False, break_long_words=False)


def _aligned(columns: list[tuple[list[str], Callable[[str, int], str]]]) -> str:
    height, padded = max(column[0].count("\n") for column, _ in columns), []
    for (title, *cells), pad in columns:
        width = _span([[title, *cells]])
        lines = [""] * (height - title.count("\n")) + [*title.split("\n"), "-" * width, *cells]
        padded.append([pad(line, width - _width(line) + len(line)) for line in lines])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _span(columns: list[list[str]]) -> int:
    widths = (max(map(_width, "\n".join(column).split("\n"))) for column in columns)
    return sum(widths) + 2 * (len(columns) - 1)


def _width(text: str) -> int:
    """In a terminal, where East Asian characters take two cells."""
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def as_csv(frame: "pd.DataFrame") -> str:
    frame = frame.apply(lambda column: column.map(_inert) if column.dtype.kind == "O" else column)
    return frame.rename(columns=_inert).to_csv(index=False)


def _inert(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
