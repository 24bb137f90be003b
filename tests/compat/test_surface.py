"""Every call, flag and name of a release still works."""

import importlib
import json

import pytest
from helpers import FIXTURES
from surface import command_surface, python_surface

from agents.registry import AGENTS
from drift_gym.bench.plan.experiment import BUILT_IN
from drift_gym.core.moved import MOVED

RELEASES = {"0.1.0": "surface-0.1.0.json"}
RELEASES |= {version: f"release-{version}/surface.json" for version in ("0.3.0", "0.4.0")}


@pytest.fixture(params=RELEASES)
def surface(request):
    return json.loads((FIXTURES / RELEASES[request.param]).read_text())


def test_every_call_that_worked_still_binds(surface):
    now = python_surface()
    for name, released in surface["python"].items():
        assert name in now
        if released is None:
            continue
        by_position = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert all(parameter in now[name] for parameter in released), name
        added = [parameter for parameter in now[name] if parameter not in released]
        assert all(default is not None for _, _, default in added), name


def test_every_command_flag_and_agent_name_is_still_there(surface):
    now = command_surface()
    for command, flags in surface["commands"].items():
        for flag, released in flags.items():  # a flag may have learnt to repeat
            repeats = released["repeats"] or now[command][flag]["repeats"]
            assert now[command][flag] == released | {"repeats": repeats}, flag
        assert not any(now[command][flag]["required"] for flag in now[command].keys() - flags)
    assert set(surface["agents"]) <= set(AGENTS)
    assert set(surface.get("experiments", ())) <= set(BUILT_IN)


@pytest.mark.parametrize("old", MOVED)
def test_a_module_that_has_moved_still_imports(old):
    module, new = importlib.import_module(old), importlib.import_module(MOVED[old])
    names = [name for name in vars(new) if not name.startswith("_")]
    assert module.__name__ == old
    assert all(getattr(module, name) is getattr(new, name) for name in names)
