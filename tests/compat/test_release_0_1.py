"""What release 0.1.0 stored and promised. It wrote the samples itself: never write them again."""

import json
import pickle

import pytest
from helpers import BY_FAMILY, FIXTURES, actions_of, make
from stored import assert_goes_on, assert_same_rows, opened

from drift_gym.cli.main import main

PICKLES = json.loads((FIXTURES / "pickles-1/next-actions.json").read_text())
ESTIMATES = json.loads((FIXTURES / "tracker-estimates-0.1.0.json").read_text())


@pytest.mark.parametrize("name", [name for name in PICKLES if "tracker" not in name])
def test_a_pickled_agent_continues_and_pickles_again(name):
    sample = PICKLES[name]
    env = make(sample["env"], horizon=100, **sample["options"])
    agent = pickle.loads((FIXTURES / f"pickles-1/{name}.pickle").read_bytes())
    for player in (pickle.loads(pickle.dumps(agent)), agent):
        assert actions_of(env, player, seed=1, count=40).tolist() == sample["actions"]


@pytest.mark.parametrize("name", ESTIMATES)
def test_a_stored_tracker_has_the_same_estimate_and_goes_on_from_it(name):
    agent, released = opened(FIXTURES / name), ESTIMATES[name]
    assert agent.estimate == pytest.approx(released["estimate"], abs=1e-9)
    assert agent.uncertainty == pytest.approx(released["uncertainty"], rel=0.35)
    env_name, options = BY_FAMILY[agent.problem.family]
    assert_goes_on(agent, make(env_name, **options))


def test_an_experiment_file_gives_the_same_json(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(FIXTURES / "experiments-1/plan.toml"), "--json", "--out", "out"])
    then = json.loads((FIXTURES / "experiments-1/output.json").read_text())
    now = json.loads(capsys.readouterr().out)
    assert (now["format"], now["folder"]) == (then["format"], then["folder"])
    assert_same_rows(now["results"], then["results"])
