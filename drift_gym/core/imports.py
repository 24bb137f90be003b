"""Finding code by its name."""

import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from drift_gym.core import checks

PACKAGES = ("drift_gym", "agents")


class MissingExtra(ImportError, ValueError):
    """An optional library is not installed."""


def from_extra(extra: str, module: str) -> Any:
    """A module that needs one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f'this needs the {extra} extra ({error}): run pip install ".[{extra}]" in the '
            "drift-gym folder"
        ) from None


def check_agents_package() -> None:
    """To be called before `agents` is imported, since other projects use that name too."""
    try:
        found = importlib.import_module("agents")
    except ImportError as error:
        reason = f"fails to import ({error})"
    else:
        if hasattr(found, "SWUCB"):
            return
        reason = f"is not drift-gym's ({getattr(found, '__file__', None)})"
    raise ValueError(
        f"the package `agents` {reason}. openai-agents, or a module of your own, has the same "
        "name; install drift-gym in a virtual environment of its own, or rename the module"
    )


def load_module(name: str, purpose: str) -> ModuleType:
    """A module, which may be in the working directory."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # last, so that it hides no installed package
    try:
        return importlib.import_module(name.removesuffix(".py"))
    except Exception as error:
        raise ValueError(
            f"cannot import {name!r} for {purpose}: {type(error).__name__}: {error}"
        ) from error


def load_class(name: str) -> Any:
    """The class behind `module:Class`."""
    module_name, _, attribute = name.rpartition(":")
    module = load_module(module_name, f"agent {name!r}")
    if not callable(getattr(module, attribute, None)):
        hint = checks.suggest(attribute, dir(module))
        raise ValueError(f"module {module_name!r} has no class {attribute!r}{hint}")
    return getattr(module, attribute)
