"""The tables that come with the package. `data` takes their names in place of a path."""

from pathlib import Path
from typing import NamedTuple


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
DEMO_OPTIONS: dict[str, object] = {"data": _NAME, "period": "week", "n_arms": 10}


def bundled(data: object) -> Bundled | None:
    """The bundled table that `data` names, if it names one."""
    return FLIGHTS if isinstance(data, str) and data == _NAME else None
