"""Fingerprints of scenarios and agents, so that stored runs are reused only where they apply."""

import contextlib
import hashlib
import inspect
import json
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from drift_gym.bench.plan.entrants import Entrant
from drift_gym.bench.plan.env_testbed import EnvTestbed
from drift_gym.bench.plan.scenario import FILE_OPTIONS
from drift_gym.bench.run.asking import model_asked
from drift_gym.bench.run.user_code import imported_files, is_ours, is_users, source_digest
from drift_gym.core.compiled.fingerprint import names_in
from drift_gym.core.files import database_of
from drift_gym.data.bundled import bundled


def digest(value: object) -> str:
    content = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()[:20]


def describe(value: Any, key: str = "") -> Any:
    """Options as JSON, with files, tables and arrays replaced by a digest of their content."""
    if key in FILE_OPTIONS and isinstance(value, str | os.PathLike) and not bundled(value):
        for path in (Path(value).expanduser(), Path(f"{value}.zip")):  # a policy may leave it off
            if main := database_of(path):  # only SQLite may open it, so go by its changes
                files = (file for file in (main, Path(f"{main}-wal")) if file.exists())
                return f"database {digest([file.stat().st_mtime_ns for file in files])}"
            if path.is_file():
                with path.open("rb") as file:
                    return f"file {hashlib.file_digest(file, 'sha256').hexdigest()[:20]}"
    if key in ("drift", "actions") and callable(value):
        return f"function {code_identity(value)}"
    if isinstance(value, Mapping):
        return {str(name): describe(inner, "" if key else name) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        listed = [describe(inner, key * (key in FILE_OPTIONS)) for inner in value]
        return listed if len(json.dumps(listed)) < 400 else f"list {digest(listed)}"
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return describe(value.tolist())
    if isinstance(value, np.ndarray):
        return f"array {value.shape} {digest(value.astype(float).tobytes())}"
    if hasattr(value, "columns") and hasattr(value, "index"):
        return f"table {_table_digest(value)}"
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return f"object {digest(cloudpickle.dumps(value))}"


def _table_digest(table: Any) -> str:
    import pandas as pd

    try:
        rows = pd.util.hash_pandas_object(table)
    except (TypeError, ValueError, NotImplementedError):  # lists or dicts in its cells
        rows = pd.util.hash_pandas_object(table.astype(object).map(repr))
    return digest(rows.to_numpy().tobytes() + repr(list(table.columns)).encode())


def agent_identity(entrant: Entrant) -> str:
    given, bound = entrant.options, getattr(entrant.factory, "keywords", {})
    # A network's weights are often retrained under the same name.
    paths = [value for value in (bound | given).values() if isinstance(value, str | os.PathLike)]
    files = [describe(path, "data") for path in filter(os.path.isfile, paths) if not entrant.name]
    if entrant.reads_text:
        model = model_asked({"agent": entrant.kind} | bound | given)
        return digest([_behaviour(model, {}), *files])
    code = [key for key in given if inspect.isroutine(given[key]) or inspect.isclass(given[key])]
    options = {key: value for key, value in given.items() if key not in code}
    agent = entrant.name or code_identity(entrant.factory)
    return digest([agent, describe(options), *(code_identity(given[key]) for key in code), *files])


def describe_additions(testbed: EnvTestbed) -> dict[str, str]:
    """What a user's own registration adds to an environment's options."""
    found, kind = {}, type(testbed.env)
    if testbed.wrappers:
        found["wrappers"] = ", ".join(
            f"{wrapper.__name__} {digest(_behaviour([wrapper, arguments], {}))[:8]}"
            for wrapper, arguments in testbed.wrappers
        )
    if kind.__module__.partition(".")[0] != "drift_gym":
        found["class"] = f"{kind.__name__} {code_identity(kind)[:8]}"
    return found


def code_identity(value: object) -> str:
    """Changes with a class or function of the user's, or with the file of an installed one."""
    module = inspect.getmodule(getattr(value, "func", value))
    installed = module is not None and not (is_ours(module) or is_users(module))
    file = getattr(module, "__file__", None) if installed else None
    return digest([_behaviour(value, {}), describe(file, "data")])


def _behaviour(value: object, seen: dict[int, object]) -> object:
    """The user's code as it is loaded, with the classes, functions and values that it names."""
    if value is None or isinstance(value, str | int | float | np.number):
        return repr(value)
    if isinstance(value, bytes):
        return digest(value)
    if id(value) in seen:
        return "seen"
    seen[id(value)] = value  # kept alive, so that no other object gets its id
    try:
        return [_behaviour(part, seen) for part in _parts(value)]
    except Exception:  # a lock or an open file says nothing about behaviour
        return type(value).__name__


def _parts(value: Any) -> list[object]:
    """What a value is made of."""
    if isinstance(value, list | tuple | Mapping):
        return list(value.items() if isinstance(value, Mapping) else value)
    if isinstance(value, set | frozenset):
        return [*sorted(digest(_behaviour(member, {})) for member in value)]
    if isinstance(value, property):
        return [value.fget, value.fset, value.fdel]
    if isinstance(value, CodeType):
        return [getattr(value, name) for name in _MEANING_OF_CODE]
    if inspect.ismodule(value):
        return [value.__name__, source_digest(value)]
    if inspect.isclass(value) or inspect.isfunction(value):
        return _parts_of_definition(value)
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if hasattr(type(value), "columns"):
        return [describe(value)]
    if (inspect.isroutine(value) or callable(value)) and hasattr(value, "__wrapped__"):
        return [type(value), value.__wrapped__]  # a cache or a compiler, whose state is no matter
    try:  # whatever pickle would keep
        found = value.__reduce_ex__(4)
    except Exception:
        return [type(value), vars(value)]
    if isinstance(found, str):
        return [found]
    return [list(part) if isinstance(part, Iterator) else part for part in found]


def _parts_of_definition(value: Any) -> list[object]:
    is_class = inspect.isclass(value)
    # A decorator's result claims the module of what it wraps, but its globals tell the truth.
    home = value.__module__ if is_class else value.__globals__.get("__name__", value.__module__)
    module = sys.modules.get(home)
    cells = [] if is_class else value.__closure__ or []
    enclosed = {}
    for name, cell in zip(value.__code__.co_freevars if cells else (), cells, strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            enclosed[name] = cell.cell_contents
    if module is not None and not is_users(module):
        return [home, value.__qualname__, enclosed]  # it may enclose the user's code
    members = {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
    if is_class:
        return [module, type(value), value.__bases__, members]
    named = _named(names_in(value.__code__), [value.__globals__, enclosed])
    files = imported_files(value.__code__, value.__globals__.get("__package__"))
    defaults = value.__defaults__, value.__kwdefaults__
    sources = [file.read_bytes() for file in files]
    return [module, value.__code__, defaults, members, enclosed, named, *sources]


def _named(names: list[str], scopes: list[Mapping[str, object]]) -> list[object]:
    """What these names stand for, followed through the user's modules as `a.b.c` would be."""
    found, opened = [], set()
    for scope in scopes:  # grows on the way
        for value in (scope[name] for name in names if name in scope):
            found.append(value)
            if inspect.ismodule(value) and is_users(value) and id(value) not in opened:
                opened.add(id(value))
                scopes.append(vars(value))
    return found


_MEANING_OF_CODE = ("co_code", "co_consts", "co_names", "co_varnames", "co_exceptiontable")
_BOOKKEEPING = (
    "__annotations__",  # Python adds it when it is first asked for
    "__dict__",
    "__weakref__",
    "__slotnames__",
    "__firstlineno__",
    "_abc_impl",
    "__dataclass_fields__",
    "__dataclass_params__",
)
