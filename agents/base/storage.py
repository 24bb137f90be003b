"""Saved agents: an .npz archive of arrays with a JSON header. `agents.loading` reads them."""

import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from agents.base.snapshot import FORMAT, Snapshot
from agents.registry import BANDITS, bandit_name
from drift_gym.core.files import write_atomically
from drift_gym.core.problem import to_json
from drift_gym.core.version import __version__

LIVE = "live"


def save(kind: type, snapshot: Snapshot, path: str | os.PathLike[str]) -> None:
    options = dict(snapshot["options"])
    if "base" in options:
        options["base"] = _stored_name(options["base"])
    header = {
        "agent": _stored_name(kind),
        "options": options,
        "columns": snapshot["columns"],
        "problem": to_json(snapshot["problem"]),
    }
    write(header, snapshot["arrays"], path)


def write(header: dict[str, Any], arrays: dict[str, Any], path: str | os.PathLike[str]) -> None:
    text = json.dumps({"format": FORMAT, "version": __version__, **header}, default=_plain)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, header=text, **arrays)
    write_atomically(Path(path), buffer.getvalue())


def _stored_name(agent: object) -> str:
    name = agent if isinstance(agent, str) else bandit_name(agent)
    if name not in BANDITS:
        raise TypeError(f"only built-in agents and parts can be saved, not {agent!r}; use pickle")
    return name


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"the option {value!r} cannot be saved as JSON")
