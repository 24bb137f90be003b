"""Saved agents: an .npz archive of arrays with a JSON header. Loading one runs no code."""

import io
import json
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from agents.base.snapshot import FORMAT, Snapshot
from agents.engine.draws import seeds
from agents.registry import BANDITS, bandit_name, find_agent
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.files import check_format, write_atomically
from drift_gym.core.problem import from_json, to_json
from drift_gym.core.version import __version__

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)
LIVE = "live"
_LARGE_ARRAYS = 4  # the most that an agent holds, each within the memory limit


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


def load(
    path: str | os.PathLike[str],
    seed: int | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Any:
    """Read an agent that `save` wrote. It continues exactly as the original would.

    With a `seed` it draws new random numbers instead. Give each process its own. A saved `Live` can
    be moved into a new `store`. Loading it there again joins that service, as it has since become.
    """
    seed, damaged = checks.seed("seed", seed), f"{path} is not a whole saved agent"
    with Path(path).open("rb") as file:
        try:
            arrays = _read_arrays(file)
            header = dict(json.loads(str(arrays.pop("header"))))
        except _DAMAGE as error:
            raise ValueError(f"{damaged} (truncated, or another kind of file): {error}") from None
    check_format(path, header.get("format"), FORMAT)
    if store is not None and header.get("agent") != LIVE:
        raise ValueError(f"only a saved Live can be moved into a store, and {path} is none")
    try:
        if header["agent"] != LIVE:
            return _rebuild(header, arrays, seed)
        live = _rebuild_live(arrays, seed)
    except _DAMAGE as error:
        raise ValueError(f"{damaged}: {type(error).__name__}: {error}") from None
    if store is not None:  # apart, since a fault of the store is none of the file
        live.__setstate__(arrays, store)
    return live


def _read_arrays(file: io.BufferedReader) -> dict[str, Array]:
    with zipfile.ZipFile(file) as listing:
        size = sum(entry.file_size for entry in listing.infolist())
        if "policy.pth" in listing.namelist():
            raise ValueError("it is a stable-baselines3 model; use agents.Pretrained")
    checks.fits_memory("it", size // 8 // _LARGE_ARRAYS)
    file.seek(0)
    with np.load(file, allow_pickle=False) as archive:
        return dict(archive)


def _rebuild(header: dict[str, Any], arrays: dict[str, Array], seed: int | None) -> object:
    options, columns = header["options"], header.get("columns")
    # A file may name only built-in bandit agents: any other name would import a module.
    bases = options["grid"] if options.get("parameter") == "base" else []
    for name in (header["agent"], options.get("base", "sw-ucb"), *bases):
        checks.choice("agent", name, BANDITS)
    kind, problem = find_agent(header["agent"]), from_json(header["problem"])
    if seed is not None:
        fresh = kind(problem, seed=seed, **options).__getstate__()["arrays"]
        arrays |= {name: array for name, array in fresh.items() if name.endswith("rng")}
    names = None if columns is None else list(map(str, columns))
    agent = kind.__new__(kind)
    agent.__setstate__(
        Snapshot(
            format=header["format"],
            problem=problem,
            options=options,
            columns=names,
            arrays=arrays,
            attributes={},
        )
    )
    return agent


def _rebuild_live(arrays: dict[str, Array], seed: int | None) -> Any:
    if seed is not None:
        arrays["rng"] = seeds(seed).generate_state(1, np.uint64)
    kind: Any = find_agent("agents:Live")
    live = kind.__new__(kind)
    live.__setstate__(arrays)
    return live


def _stored_name(agent: object) -> str:
    name = agent if isinstance(agent, str) else bandit_name(agent)
    if name not in BANDITS:
        raise TypeError(f"only built-in agents and parts can be saved, not {agent!r}; use pickle")
    return name


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"the option {value!r} cannot be saved as JSON")
