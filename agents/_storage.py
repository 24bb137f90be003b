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

import drift_gym
from agents._agent import Agent
from drift_gym import _checks as checks
from drift_gym._files import check_format, write_atomically
from drift_gym._problem import from_json, to_json
from drift_gym.bench.registry import AGENTS, builtin_name, find_agent

FORMAT = 2  # format 1 also held scratch arrays, and no column names


def save(agent: Agent, path: str | os.PathLike[str]) -> None:
    options = dict(agent._options)
    if "base" in options:
        options["base"] = _stored_name(options["base"])
    header = {
        "format": FORMAT,
        "version": drift_gym.__version__,
        "agent": _stored_name(type(agent)),
        "options": options,
        "columns": agent._columns.names,
        "problem": to_json(agent.problem),
    }
    arrays: dict[str, Any] = {"header": json.dumps(header, default=_plain), **agent._state()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    write_atomically(Path(path), buffer.getvalue())


def load(path: str | os.PathLike[str], seed: int | None = None) -> Any:
    """Read an agent that `save` wrote. It continues exactly as the original would.

    With a `seed` it draws new random numbers instead. Give each process its own.
    """
    seed = checks.seed("seed", seed)
    damaged = f"{path} is not a whole saved agent"
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as listing:
                size = sum(entry.file_size for entry in listing.infolist())
                if "policy.pth" in listing.namelist():
                    raise ValueError("it is a stable-baselines3 model; use agents.Pretrained")
            checks.fits_memory("it", size // 32)  # an agent holds up to four large arrays
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                state = dict(archive)
            header = dict(json.loads(str(state.pop("header"))))
        except _DAMAGE as error:
            raise ValueError(f"{damaged} (truncated, or another kind of file): {error}") from None
    check_format(path, header.get("format"), FORMAT)
    try:
        # A file may name only built-in bandit agents: any other name would import a module.
        options = header["options"]
        bases = options["grid"] if options.get("parameter") == "base" else []
        for name in (header["agent"], options.get("base", "sw-ucb"), *bases):
            checks.choice("agent", name, _savable())
        agent = find_agent(header["agent"])(from_json(header["problem"]), **header["options"])
        agent._restore(state)
        if header.get("columns") is not None:
            agent._columns.names = list(map(str, header["columns"]))
    except (*_DAMAGE, AttributeError, IndexError) as error:
        raise ValueError(f"{damaged}: {type(error).__name__}: {error}") from None
    if seed is not None:
        agent._reseed(seed)
    return agent


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    ArithmeticError,
    RuntimeError,
    OSError,
    tokenize.TokenError,
    TypeError,
    ValueError,
)


def _savable() -> list[str]:
    return [name for name, place in AGENTS.items() if "._sb3." not in place]


def _stored_name(agent: Any) -> str:
    name = agent if isinstance(agent, str) else builtin_name(agent)
    if name not in _savable():
        raise TypeError(f"only built-in bandit agents can be saved without code, not {agent!r}")
    return str(name)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"the option {value!r} cannot be saved as JSON")
