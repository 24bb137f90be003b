"""Reading a saved agent or service. That runs no code from the file."""

import hashlib
import io
import json
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from agents.base.snapshot import FORMAT
from agents.base.storage import LIVE
from agents.engine.draws import seeds
from agents.live.inputs import check_floor
from agents.live.saved import from_arrays
from agents.live.service import Live, Store
from agents.registry import BANDITS, find_agent
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.files import check_format, refuse_database
from drift_gym.core.problem import from_json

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
_LARGE_ARRAYS = 4  # the most that an agent holds, each within the memory limit


def load(
    path: str | os.PathLike[str],
    seed: int | None = None,
    store: Store = None,
    wait: float | None = None,
    floor: float | None = None,
) -> Any:
    """Read an agent that `save` wrote. It continues exactly as the original would.

    With a `seed` it draws new random numbers instead. Give each process its own.

    A saved `Live` can take another `wait` or `floor`, and be moved into a new `store`. Loading it
    there again only joins that service, as it has since become.

    Examples:
        >>> Live(["red", "blue"]).save("service.npz")
        >>> list(load("service.npz").arms)
        ['red', 'blue']
    """
    settings = {} if wait is None else {"wait": checks.number("wait", wait)}
    settings |= {} if floor is None else {"floor": checks.number("floor", floor, 0, 1)}
    seed, damaged = checks.seed("seed", seed), f"{path} is not a whole saved agent"
    refuse_database(path, "open a store with agents.Live(..., store=)")
    with Path(path).open("rb") as file:
        try:
            arrays = _read_arrays(file)
            header = dict(json.loads(str(arrays.pop("header"))))
        except _DAMAGE as error:
            raise ValueError(f"{damaged} (truncated, or another kind of file): {error}") from None
    check_format(path, header.get("format"), FORMAT)
    if (store is not None or settings) and header.get("agent") != LIVE:
        raise ValueError(f"only a saved Live takes a store, wait or floor, and {path} is none")
    try:
        if header["agent"] != LIVE:
            return _rebuild(header, arrays, seed)
        service = from_arrays(arrays, **settings)
    except _DAMAGE as error:
        raise ValueError(f"{damaged}: {type(error).__name__}: {error}") from None
    if seed is not None:
        service.model.rng[:] = seeds(seed).generate_state(1, np.uint64)
    check_floor(service.model.floor, len(service.model.available))
    service.origin = service.origin or hashlib.sha256(arrays["live"].tobytes()).hexdigest()
    return Live.__new__(Live)._resume(service, store)


def _read_arrays(file: io.BufferedReader) -> dict[str, Array]:
    with zipfile.ZipFile(file) as listing:
        size = sum(entry.file_size for entry in listing.infolist())
        if "policy.pth" in listing.namelist():
            raise ValueError("it is a stable-baselines3 model; use agents.Pretrained")
        if "weights.npy" in listing.namelist():
            raise ValueError("it holds only weights; use agents.LearnedUCB(env, weights=...)")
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
        header | {"problem": problem, "columns": names, "arrays": arrays, "attributes": {}}
    )
    return agent
