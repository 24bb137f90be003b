"""From pandas' and Arrow's many column types to the few that the reader knows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa


def plain(column: pd.Series) -> pd.Series:
    """The same values as numbers, times, durations, text, or Python objects."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _decoded(column)
    if isinstance(dtype, pd.SparseDtype):
        return plain(column.sparse.to_dense())
    if isinstance(dtype, pd.ArrowDtype):
        return plain(_from_arrow(pa.array(column)).set_axis(column.index))
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.start_time
    if dtype == np.float16:  # pandas cannot index it
        return column.astype(float)
    if dtype == np.dtype(object):
        return _from_objects(column)
    return column


def nested(column: pd.Series) -> np.ndarray:
    """Marks the cells that hold several values, such as a list or a dict."""
    if column.dtype != np.dtype(object) or pd.api.types.infer_dtype(column) == "string":
        return np.zeros(len(column), bool)
    return np.array([isinstance(cell, list | dict | set | np.ndarray) for cell in column], bool)


def _decoded(column: pd.Series) -> pd.Series:
    categories, codes = plain(pd.Series(column.cat.categories)), column.cat.codes.to_numpy()
    if categories.dtype.kind in "iu":  # a blank would turn long ids into rounded floats
        categories = categories.convert_dtypes()
    return pd.Series(categories.array.take(codes, allow_fill=True), column.index)


def _from_arrow(values: Any) -> pd.Series:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if pa.types.is_nested(values.type) or isinstance(values.type, pa.BaseExtensionType):
        return pd.Series(values.to_pylist(), dtype=object)
    return values.to_pandas(date_as_object=False, integer_object_nulls=True)


def _from_objects(column: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(column)
    if kind == "bytes":
        return column.map(_text_of_bytes, na_action="ignore")
    if kind == "timedelta":
        return pd.to_timedelta(column)
    if kind == "period":
        return pd.to_datetime(column.map(lambda period: period.start_time, na_action="ignore"))
    return column


def _text_of_bytes(cell: bytes) -> str:
    return cell.decode(errors="backslashreplace")


def texts(values: Iterable[object]) -> pd.Series:
    return pd.Series(values).astype("string[pyarrow]").fillna("").reset_index(drop=True)
