"""Finding agents by name. The `agents` package is loaded only here, and only on demand."""

import importlib
from typing import Any

from drift_gym.core.imports import load_class


def agent_names() -> list[str]:
    return list(_registry().AGENTS)


def find_agent(name: str) -> Any:
    """The class behind a built-in name, or behind `module:Class`."""
    return load_class(name) if ":" in name else _registry().find_agent(name)


def _registry() -> Any:
    try:
        found = importlib.import_module("agents")
    except ImportError as error:
        reason = f"fails to import ({error})"
    else:
        if hasattr(found, "SWUCB"):
            return importlib.import_module("agents.registry")
        reason = f"is not drift-gym's ({getattr(found, '__file__', None)})"
    raise ValueError(
        f"the package `agents` {reason}. openai-agents, or a module of your own, has the same "
        "name; install drift-gym in a virtual environment of its own, or rename the module"
    )
