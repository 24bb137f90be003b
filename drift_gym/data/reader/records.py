"""JSON Lines, or a JSON list of records, as a table. `{"a": {"b": 1}}` gives the column a.b."""

import io
import json
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.json

_START = re.compile(rb'\s*(\[\s*)?\{\s*"')
_PIECE = 2**24  # bytes
_SHAPE = (
    "JSON must hold one record for each row, as a list or one on each line: "
    '[{"time": "2025-03-01", "arm": "a", "reward": 1}, ...]'
)


def is_json(raw: bytes) -> bool:
    return bool(_START.match(raw[:1000]))


def read_records(raw: bytes, notes: list[str]) -> pd.DataFrame:
    try:
        frame = _with_arrow(raw)
    except pa.ArrowException:  # a list, a column of mixed types, or damage
        frame = pd.json_normalize(_with_python(raw, notes))
    if len(frame) == 1 and all("." in name or np.ndim(frame[name].iloc[0]) for name in frame):
        raise ValueError(f"it is one nested object, but {_SHAPE}")
    return frame


def _with_arrow(raw: bytes) -> pd.DataFrame:
    """Much faster and smaller, for lines whose columns each keep one type."""
    pieces, start = [], 0
    while start < len(raw):  # at once, Arrow would need three times the file's size
        stop = raw.find(b"\n", start + _PIECE) + 1 or len(raw)
        pieces.append(_read_lines(raw[start:stop]))
        start = stop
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


def _with_python(raw: bytes, notes: list[str]) -> list[object]:
    try:
        whole = json.loads(raw)
        records = whole if isinstance(whole, list) else [whole]
    except RecursionError:
        raise ValueError(f"it is nested too deeply; {_SHAPE}") from None
    except ValueError as error:
        records = _lines(raw, notes, error)
    if not all(isinstance(record, dict) for record in records):
        raise ValueError(_SHAPE)
    return records


def _lines(raw: bytes, notes: list[str], as_a_whole: ValueError) -> list[object]:
    """A crash can cut a line short, so a few such lines are left out."""
    records, broken = [], []
    for number, line in enumerate(io.BytesIO(raw), start=1):
        try:
            records += [json.loads(line)] if line.strip() else []
        except ValueError:
            broken.append(number)
    if not records or len(broken) > 1 + len(records) // 100:
        raise ValueError(f"it is not valid JSON ({as_a_whole}); {_SHAPE}")
    if broken:
        notes.append(f"left out {len(broken)} lines that are not whole JSON, from line {broken[0]}")
    return records
