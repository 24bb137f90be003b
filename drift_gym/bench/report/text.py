"""Numbers and tables as text."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from drift_gym.bench.analysis.stats import Interval

if TYPE_CHECKING:
    import pandas as pd

# Pandoc's rule, under which "$5 or $10" is no formula.
FORMULA = re.compile(r"((?<!\\)\$[^\s$](?:[^$]*[^\s$\\])?\$(?!\d))")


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
    rows = [[_printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = [
        "  ".join(
            (cell.ljust if i < table.text_columns else cell.rjust)(width - _width(cell) + len(cell))
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    return "\n".join(filter(None, [_printable(table.title), *lines, table.note]))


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
