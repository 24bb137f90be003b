"""The tables that come with the package. `data` takes their names in place of a path."""

import os
from pathlib import Path
from typing import Any, NamedTuple


class Bundled(NamedTuple):
    path: Path
    columns: dict[str, str]
    title: str
    task: str


_NAME = "flights"
FLIGHTS = Bundled(
    Path(__file__).with_name("flights.csv"),
    {"time": "date", "arm": "carrier", "reward": "on_time", "count": "scheduled"},
    "New York's 2013 flights",
    "choosing the airline likeliest to be on time",
)
DEMO_OPTIONS: dict[str, Any] = {"data": _NAME, "period": "week", "n_arms": 10, "fit": "smooth"}


def bundled(data: object) -> Bundled | None:
    """The bundled table that `data` names, if it names one."""
    return FLIGHTS if isinstance(data, str) and data == _NAME else None


def source_name(data: object) -> str:
    """What to call a `data` argument in a report."""
    if isinstance(data, list | tuple):
        return ", ".join(map(source_name, data))
    if known := bundled(data):
        return known.title
    if isinstance(data, str | os.PathLike):
        return Path(data).name
    return "" if data is None else "a DataFrame"
