"""Saved agents: an .npz archive of arrays with a JSON header. `agents.loading` reads them."""

import json
import os
import shutil
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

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
    """An array of bytes may come as an open file, which then never has to fit in memory."""
    text = json.dumps({"format": FORMAT, "version": __version__, **header}, default=_plain)

    def write_archive(file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, array in {"header": text, **arrays}.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    _write_array(member, array)

    write_atomically(Path(path), write_archive)


def _write_array(member: IO[bytes], array: Any) -> None:
    if not hasattr(array, "read"):
        return npy.write_array(member, np.asarray(array), allow_pickle=False)
    shape = (array.seek(0, os.SEEK_END),)
    npy.write_array_header_1_0(member, {"descr": "|u1", "fortran_order": False, "shape": shape})
    array.seek(0)
    shutil.copyfileobj(array, member)


def _stored_name(agent: object) -> str:
    name = agent if isinstance(agent, str) else bandit_name(agent)
    if name not in BANDITS:
        raise TypeError(f"only built-in agents and parts can be saved, not {agent!r}; use pickle")
    return name


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"the option {value!r} cannot be saved as JSON")
