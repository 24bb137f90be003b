"""Finding code by its name, also by a name that it had in an earlier release."""

import importlib
import sys
from collections.abc import Mapping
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


class _Moved(ModuleType):
    def __init__(self, old: str, new: str) -> None:
        super().__init__(old)
        self._new = new

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # tools that scan sys.modules must not set off an import
            raise AttributeError(name)
        return getattr(importlib.import_module(self._new), name)


def forward(moved: Mapping[str, str]) -> None:
    """Let old pickles find what they name: each old module's names resolve in a new one."""
    sys.modules.update({old: _Moved(old, new) for old, new in moved.items()})
