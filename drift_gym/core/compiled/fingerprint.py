"""A digest of the code behind an entry point, which names its machine code in the cache.

It reads the functions as they are loaded, and not their files: those may be in a zip, or may have
been edited since. It follows global names, as Numba does, so unrelated edits do not change it.
"""

import hashlib
import inspect
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from drift_gym.core.imports import PACKAGES

_LITERALS = str, bytes, int, float, complex, slice, np.generic, np.dtype


def fingerprint(*roots: object) -> str:
    """A hash of all this project's functions, classes and constants reachable from `roots`."""
    digest, seen = hashlib.sha256(), set()
    waiting: list[Any] = list(roots)
    while waiting:
        value = waiting.pop()
        digest.update(f"{_label(value)}\0".encode())
        is_definition = inspect.isclass(value) or inspect.isfunction(value)
        if not is_definition:
            waiting += _members(value)
        elif is_ours(value) and value not in seen:
            seen.add(value)
            waiting += _of_class(value) if inspect.isclass(value) else _of_function(value)
    return digest.hexdigest()[:16]


def is_ours(definition: Any) -> bool:
    return str(getattr(definition, "__module__", "")).partition(".")[0] in PACKAGES


def _label(value: Any) -> str:
    if value is None or isinstance(value, _LITERALS):
        return repr(value)
    if isinstance(value, tuple | frozenset):
        return f"{type(value).__name__} of {len(value)}"
    if inspect.ismodule(value):
        return value.__name__
    named = value if inspect.isclass(value) or hasattr(value, "__name__") else type(value)
    return f"{getattr(named, '__module__', '')}.{named.__name__}"


def _members(value: object) -> list[object]:
    """The parts of a value to hash. Lists and dicts give none: Numba cannot embed them in code."""
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, frozenset):
        return sorted(value, key=repr)
    if isinstance(value, np.ndarray):
        return [value.dtype, value.shape, value.tobytes()]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, CodeType):  # without line numbers, which any comment changes
        names = value.co_names, value.co_varnames
        return [value.co_code, value.co_exceptiontable, value.co_consts, *names]
    return [value.__wrapped__] if callable(value) and hasattr(value, "__wrapped__") else []


def _of_class(kind: type) -> list[object]:
    members = {
        name: member
        for name, member in vars(kind).items()
        if inspect.isfunction(member) or not name.startswith("__")
    }
    return [kind.__bases__, *members.items(), *getattr(kind, "_field_defaults", {}).items()]


def _of_function(function: FunctionType) -> list[object]:
    names = names_in(function.__code__)
    found: list[object] = [function.__code__, function.__defaults__]
    found += [cell.cell_contents for cell in function.__closure__ or ()]
    scopes = [function.__globals__]
    for scope in scopes:  # our modules are appended as we go, to resolve `module.name`
        for value in (scope[name] for name in names if name in scope):
            found.append(value)
            is_our_module = inspect.ismodule(value) and value.__name__.startswith(PACKAGES)
            if is_our_module and all(vars(value) is not other for other in scopes):
                scopes.append(vars(value))
    return found


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that it uses, also in the functions that it defines."""
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted(set(code.co_names).union(*inner))
