"""Finding agents by name. The `agents` package is loaded only when one is asked for."""

import importlib
from typing import Any

from drift_gym.core.imports import check_agents_package, load_class


def agent_names() -> list[str]:
    return list(_registry().AGENTS)


def find_agent(name: str) -> Any:
    """The class behind a built-in name, or behind `module:Class`."""
    return load_class(name) if ":" in name else _registry().find_agent(name)


def _registry() -> Any:
    check_agents_package()
    return importlib.import_module("agents.registry")
