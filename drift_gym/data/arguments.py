"""The types of the arguments that say which table to read, and how."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

if TYPE_CHECKING:
    import pandas as pd

OneSource: TypeAlias = Union[str, os.PathLike[str], "pd.DataFrame"]
TableSource: TypeAlias = OneSource | list[OneSource]
Names: TypeAlias = Mapping[str, Any] | None  # `columns` and `read`
Period: TypeAlias = str | int | None
