"""From a file to a grid of raw cells, whatever program saved it."""

import contextlib
import csv
import functools
import gzip
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from drift_gym.core.files import database_of
from drift_gym.data.reader.records import is_json, read_records, without_cut_characters
from drift_gym.data.reader.text import decode
from drift_gym.data.reader.vowpal import is_vowpal, read_vowpal

MAX_BYTES = 2**30
MAX_CELLS = 10**8
HEAD_ROWS = 60  # the header is among these
_ZIP = b"PK\x03\x04"
_TABLE_FILE = re.compile(r"(?i)(^|/)[^./][^/]*\.(csv|tsv|jsonl?|parquet|xlsx)$")  # none hidden


class Sheet(NamedTuple):
    """Cells indexed by their row number in the file."""

    cells: pd.DataFrame
    has_header: bool = False  # the columns are named already
    delimiter: str | None = None


def read_sheets(path: Path, options: dict[str, str]) -> dict[str, Callable[[int | None], Sheet]]:
    """A reader for each sheet of a workbook or file of a zip; for any other file, one named "".

    A reader may stop after the number of rows that it is given. The format is told by content.
    """
    if not path.is_file():
        raise ValueError("it is a folder, not a file" if path.is_dir() else "there is no such file")
    if database_of(path):
        raise ValueError("it is a SQLite database; export a CSV file, or give one store to replay")
    _check_size(path.stat().st_size)
    return _sheets(path.read_bytes(), options)


def _sheets(raw: bytes, options: dict[str, str]) -> dict[str, Callable[[int | None], Sheet]]:
    if raw.startswith(b"\x1f\x8b"):
        raw = _gunzip(raw)
    if not raw.startswith(_ZIP):
        return {"": _once(raw, options)}
    with _unzipping():
        archive = zipfile.ZipFile(io.BytesIO(raw))
        _check_size(sum(entry.file_size for entry in archive.infolist()))
        if "[Content_Types].xml" in archive.namelist():
            book = pd.ExcelFile(io.BytesIO(raw), engine="openpyxl")
            return {name: functools.partial(_worksheet, book, name) for name in book.sheet_names}
        names = [name for name in archive.namelist() if _TABLE_FILE.search(name)]
        files = {name: archive.read(name) for name in names}
    if not files:
        raise ValueError("it is a zip file with no CSV, JSON, Parquet or xlsx file in it")
    if len(files) == 1 and names[0].endswith(".xlsx"):
        return _sheets(files[names[0]], options)
    return {name: _once(content, options) for name, content in files.items()}


def _once(raw: bytes, options: dict[str, str]) -> Callable[[int | None], Sheet]:
    whole = functools.cache(lambda: _sheet(raw, options))
    return lambda rows: whole()


def _sheet(raw: bytes, options: dict[str, str]) -> Sheet:
    if raw.startswith(b"PAR1"):
        return _parquet(raw)
    if raw.startswith(_ZIP):  # a workbook among the files of a zip
        return next(iter(_sheets(raw, options).values()))(None)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old .xls workbook; save it as .xlsx or CSV")
    if not (is_json(raw) and raw.isascii()):  # a large log is spared a copy
        raw = without_cut_characters(raw) if is_json(raw) else raw
        text = decode(raw, options.get("encoding"))
        if is_vowpal(text):
            return Sheet(read_vowpal(text), has_header=True)
        if not is_json(text[:1000].encode()):
            return _delimited(text, options.get("delimiter"))
        raw = text.encode()
    return from_frame(read_records(raw))


def from_frame(frame: pd.DataFrame) -> Sheet:
    """A DataFrame's named or dated index becomes a column."""
    dated = frame.index.dtype.kind == "M" or frame.index.inferred_type in ("date", "period")
    if dated and not frame.index.name:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return Sheet(frame.set_axis(range(1, len(frame) + 1)), has_header=True)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it holds more than the limit of {MAX_BYTES >> 20} MiB, uncompressed")


def _gunzip(raw: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(raw)) as file:
            size = 0
            while block := file.read(2**24):  # measured first, so a huge file is never held
                size += len(block)
                _check_size(size)
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"it is a damaged gzip file ({error})") from None


def _parquet(raw: bytes) -> Sheet:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise ValueError(f"it holds more than the limit of {MAX_CELLS:,} cells")
        return from_frame(file.read().to_pandas(integer_object_nulls=True))
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"it is a damaged Parquet file ({error})") from None


@contextlib.contextmanager
def _unzipping() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl's remarks on styles
            yield
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, RuntimeError) as error:
        raise ValueError(f"it is not a whole xlsx workbook or an open zip file ({error})") from None


def _worksheet(book: pd.ExcelFile, name: str, rows: int | None) -> Sheet:
    with _unzipping():
        cells = book.parse(name, header=None, dtype=object, na_filter=False, nrows=rows)
    cells = cells.where(cells.notna(), "#ERROR")  # how pandas reads #DIV/0! and the like
    return Sheet(cells.set_axis(range(1, len(cells) + 1)))


def _delimited(text: str, delimiter: str | None) -> Sheet:
    if not text or text.isspace():
        raise ValueError("it is empty")
    if text.startswith('="'):  # every cell is a formula, so that Excel leaves long ids alone
        text = re.sub(r'(?m)(^|"[\t,;])="', r'\1"', text)
    head = text[: 2**22]
    try:
        delimiter = delimiter or _sniff(head)
        width = max(map(len, _head_rows(head, delimiter)))
        # The spare column catches a row with too many cells, which pandas might cut silently.
        pieces = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            names=range(width + 1),
            index_col=False,
            dtype="string[pyarrow]",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=max(2**21 // width, 1),
        )
        cells = pd.concat(pieces)
    except (pd.errors.ParserError, csv.Error) as error:
        reason = str(error).split("C error: ")[-1].strip()
        raise ValueError(f"its rows do not line up, or a quote is not closed: {reason}") from None
    return Sheet(cells.set_axis(range(1, len(cells) + 1)), delimiter=delimiter)


def _head_rows(head: str, delimiter: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
    return list(itertools.islice(filter(None, rows), HEAD_ROWS))


def _sniff(head: str) -> str:
    """The delimiter that splits most rows alike. The comma is last, as it also marks decimals."""
    widths = {mark: _widths(head, mark) for mark in "\t;|,"}
    splits = {mark: Counter(width for width in widths[mark] if width > 1) for mark in widths}
    scores = {mark: split.total() + max(split.values()) for mark, split in splits.items() if split}
    likely = [mark for mark, score in scores.items() if score >= 0.85 * max(scores.values())]

    def misses_the_header(mark: str, other: str) -> bool:
        """As a mark does that stands within cells, like the bar in "Brand | Search"."""
        start = next(row for row, width in enumerate(widths[mark]) if width > 1)
        [(usual, _)] = splits[other].most_common(1)
        return start > 0 and widths[other][start - 1 : start + 1] == [usual, usual]

    fitting = (mark for mark in likely if not any(misses_the_header(mark, o) for o in likely))
    return next(fitting, ",")


def _widths(head: str, delimiter: str) -> list[int]:
    try:
        return [len(row) for row in _head_rows(head, delimiter) if "".join(row).strip()]
    except csv.Error:
        return []
