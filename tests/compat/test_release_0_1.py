"""What release 0.1.0 stored and promised. It wrote the samples itself: never write them again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import BY_FAMILY, FIXTURES, actions_of, make
from surface import command_surface, python_surface

import agents
from agents.registry import AGENTS
from drift_gym.bench.cli import main

PICKLES = json.loads((FIXTURES / "pickles-1/next-actions.json").read_text())
ESTIMATES = json.loads((FIXTURES / "tracker-estimates-0.1.0.json").read_text())
SURFACE = json.loads((FIXTURES / "surface-0.1.0.json").read_text())


@pytest.mark.parametrize("name", [name for name in PICKLES if "tracker" not in name])
def test_a_pickled_agent_continues_and_pickles_again(name):
    sample = PICKLES[name]
    env = make(sample["env"], horizon=100, **sample["options"])
    agent = pickle.loads((FIXTURES / f"pickles-1/{name}.pickle").read_bytes())
    for player in (pickle.loads(pickle.dumps(agent)), agent):
        assert actions_of(env, player, seed=1, count=40).tolist() == sample["actions"]


@pytest.mark.parametrize("name", ESTIMATES)
def test_a_stored_tracker_has_the_same_estimate_and_goes_on_from_it(name):
    path = FIXTURES / name
    agent = agents.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    released = ESTIMATES[name]
    assert agent.estimate == pytest.approx(released["estimate"], abs=1e-9)
    assert agent.uncertainty == pytest.approx(released["uncertainty"], rel=0.35)
    env_name, options = BY_FAMILY[agent.problem.family]
    actions_of(make(env_name, horizon=100, **options), agent, count=1)
    moved = np.abs(agent.estimate - released["estimate"]) / released["uncertainty"]
    assert 0 < moved.max() < 12


def test_an_experiment_file_gives_the_same_json(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(FIXTURES / "experiments-1/plan.toml"), "--json", "--out", "out"])
    now = json.loads(capsys.readouterr().out)
    then = json.loads((FIXTURES / "experiments-1/output.json").read_text())
    assert (now["format"], Path(now["folder"])) == (then["format"], Path(then["folder"]))
    for row, released in zip(now["results"], then["results"], strict=True):
        assert (row["rounds_per_second"] is None) == (released.pop("rounds_per_second") is None)
        assert {key: row[key] for key in released} == pytest.approx(released)


def test_every_call_that_worked_still_binds():
    now = python_surface()
    for name, released in SURFACE["python"].items():
        assert name in now
        if released is None:
            continue
        by_position = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert all(parameter in now[name] for parameter in released), name
        added = [parameter for parameter in now[name] if parameter not in released]
        assert all(default is not None for _, _, default in added), name


def test_every_command_flag_and_agent_name_is_still_there():
    now = command_surface()
    for command, flags in SURFACE["commands"].items():
        for flag, released in flags.items():  # a flag may have learnt to repeat
            repeats = released["repeats"] or now[command][flag]["repeats"]
            assert now[command][flag] == released | {"repeats": repeats}, flag
        assert not any(now[command][flag]["required"] for flag in now[command].keys() - flags)
    assert set(SURFACE["agents"]) <= set(AGENTS)
