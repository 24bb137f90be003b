"""The types of the arguments that say which table to read, and how."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias, Union

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = Union[str, os.PathLike[str], "pd.DataFrame"]
Names: TypeAlias = Mapping[str, str] | None  # `columns` and `read`
Period: TypeAlias = str | int | None
