"""Telling one language model from another, so that its stored replies are not paid for twice."""

import argparse
import dis
import functools
import inspect
import os
import sys
from collections.abc import Mapping
from types import SimpleNamespace

from drift_gym.bench.run.generators import is_followed, references

_WRITES = "STORE_ATTR", "STORE_DEREF", "STORE_GLOBAL"
_HOLDERS = tuple, type, functools.partial, argparse.Namespace, SimpleNamespace, property
_NO_MATTER = "retries", "__firstlineno__"


def model_asked(roots: Mapping[str, object]) -> list[object]:
    """The user's code that they lead to, and the texts and numbers that no call assigns.

    Counters, logs, caches and a library's clients change with every call, so they are left out.
    """
    code, settings, seen, found = [], [], {}, list(roots.items())
    for name, value in found:  # it grows
        if name in _NO_MATTER or id(value) in seen:
            continue
        if isinstance(value, str | int | float | os.PathLike):
            settings.append((name, str(value)))
        elif _may_hold_settings(value):
            seen[id(value)] = value  # kept alive, so that no other object gets its id
            found += references(name, value, set())
            if inspect.isfunction(value) and is_followed(value.__globals__.get("__name__"), set()):
                code.append(value.__code__)
                found += (value.__kwdefaults__ or {}).items()
    in_calls = (each for each in code if each.co_name != "__init__")
    steps = (step for each in in_calls for step in dis.get_instructions(each))
    written = {step.argval for step in steps if step.opname in _WRITES}
    return [code, sorted(setting for setting in settings if setting[0] not in written)]


def _may_hold_settings(value: object) -> bool:
    if isinstance(value, _HOLDERS) or inspect.isroutine(value):
        return True
    is_decorated = callable(value) and hasattr(value, "__wrapped__")
    return is_decorated or is_followed(type(value).__module__, set())


def note_reuse(label: str) -> None:
    note = f"stored episodes of {label!r} are reused; if its model has changed, use a new folder"
    print(f"note: {note}", file=sys.stderr)
