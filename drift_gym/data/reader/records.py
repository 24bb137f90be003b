"""JSON Lines, or a JSON list of records, as a table. `{"a": {"b": 1}}` gives the column a.b."""

import io
import json
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.json

from drift_gym.data.notes import note

_START = re.compile(rb'\s*(\[\s*)?\{[{\s]*"')
# No whole line of JSON ends in these. A crash can leave half a character there, or zeros.
_CUT_END = re.compile(rb"(?<![\0\x80-\xff])[\0\x80-\xff]++(?=\r?$)", re.MULTILINE)
_PIECE = 2**24  # bytes
_SHAPE = (
    "JSON must hold one record for each row, as a list or one on each line: "
    '[{"time": "2025-03-01", "arm": "a", "reward": 1}, ...]'
)


def is_json(raw: bytes) -> bool:
    return bool(_START.match(raw[:1000]))


def without_cut_characters(raw: bytes) -> bytes:
    return _CUT_END.sub(b"", raw)


def read_records(raw: bytes) -> pd.DataFrame:
    broken: list[int] = []
    try:
        frame = _with_arrow(raw, broken)
    except pa.ArrowException:  # a list, a column of mixed types, or much damage
        broken.clear()
        frame = pd.json_normalize(_with_python(raw, broken))
    if broken:
        note(f"left out {len(broken)} lines that are not whole JSON, from line {broken[0]}")
    if len(frame) == 1 and all("." in name or np.ndim(frame[name].iloc[0]) for name in frame):
        raise ValueError(f"it is one nested object, but {_SHAPE}")
    return frame


def _with_arrow(raw: bytes, broken: list[int]) -> pd.DataFrame:
    """Much faster and smaller, for lines whose columns each keep one type."""
    pieces, start = [], 0
    while start < len(raw):  # at once, Arrow would need three times the file's size
        stop = raw.find(b"\n", start + _PIECE) + 1 or len(raw)
        try:
            pieces.append(_read_lines(raw[start:stop]))
        except pa.ArrowException:
            whole = b"".join(_whole_lines(raw[start:stop], raw.count(b"\n", 0, start), broken))
            if _too_many(broken, raw):
                raise
            pieces += [_read_lines(whole)] if whole else []
        start = stop
    if not pieces:
        raise pa.ArrowInvalid("no whole line")
    table = pa.concat_tables(pieces, promote_options="permissive")
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def _read_lines(raw: bytes) -> pa.Table:
    table = pyarrow.json.read_json(pa.BufferReader(raw))
    schema = pa.schema(_as_written(pa.struct(table.schema)))
    if schema != table.schema:
        options = pyarrow.json.ParseOptions(explicit_schema=schema)
        table = pyarrow.json.read_json(pa.BufferReader(raw), parse_options=options)
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _as_written(kind: pa.DataType) -> pa.DataType:
    """Arrow takes any text that looks like a date for one, and drops its time zone."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_as_written(field.type)) for field in kind])
    if pa.types.is_list(kind):
        return pa.list_(_as_written(kind.value_type))
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _with_python(raw: bytes, broken: list[int]) -> list[object]:
    try:
        whole = json.loads(raw)
        records = whole if isinstance(whole, list) else [whole]
    except RecursionError:
        raise ValueError(f"it is nested too deeply; {_SHAPE}") from None
    except ValueError as error:
        records = list(map(json.loads, _whole_lines(raw, 0, broken)))
        if _too_many(broken, raw):
            raise ValueError(f"it is not valid JSON ({error}); {_SHAPE}") from None
    if not all(isinstance(record, dict) for record in records):
        raise ValueError(_SHAPE)
    return records


def _whole_lines(raw: bytes, lines_before: int, broken: list[int]) -> Iterator[bytes]:
    """The numbers of the other lines are added to `broken`."""
    for number, line in enumerate(io.BytesIO(raw), start=lines_before + 1):
        try:
            json.loads(line)
        except (ValueError, RecursionError):
            broken += [number] if line.strip() else []
        else:
            yield line


def _too_many(broken: list[int], raw: bytes) -> bool:
    """A crash can cut a line short, so a few such lines are left out."""
    whole = raw.count(b"\n") + (not raw.endswith(b"\n")) - len(broken)
    return not whole or len(broken) > 1 + whole // 100
