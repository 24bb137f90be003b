"""What release 0.3.0 stored. It wrote the samples itself: never write them again."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import FIXTURES, actions_of, make
from stored import assert_goes_on, assert_same_rows, opened, records

import agents
import drift_gym

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
RELEASE = FIXTURES / "release-0.3.0"


def sample(name):
    return json.loads((RELEASE / name).read_text())


AGENTS, SERVICES = sample("agents/expected.json"), sample("live/expected.json")


@pytest.mark.parametrize("name", [name for name in AGENTS if "tracker" not in name])
def test_a_stored_agent_plays_on_as_it_would_have(name):
    agent, then = opened(RELEASE / "agents" / name), AGENTS[name]
    env = make(then["env"], horizon=100, **then["options"])
    assert actions_of(env, agent, seed=1, count=30).tolist() == then["actions"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in AGENTS if "tracker" in name])
def test_a_stored_tracker_has_the_same_estimate_and_goes_on_from_it(name):
    agent, then = opened(RELEASE / "agents" / name), AGENTS[name]
    assert abs(agent.estimate - then["estimate"]).max() < 1e-9
    assert abs(agent.uncertainty / then["uncertainty"] - 1).max() < 1e-9
    assert_goes_on(agent, make(then["env"], **then["options"]))


@pytest.mark.parametrize("name", ["contexts.npz", "contexts.pickle", "totals.npz", "start.npz"])
def test_a_stored_service_keeps_its_arms_counts_and_split(name):
    live, then = opened(RELEASE / "live" / name), SERVICES[Path(name).stem]
    assert (live.arms, live.counts) == (then["arms"], then["counts"])
    for context, weights in then["weights"]:
        assert list(live.weights(context).values()) == pytest.approx(weights, abs=0.02)


def test_stored_decisions_still_take_their_rewards_and_join_the_old_log():
    live, waiting = agents.load(RELEASE / "live/contexts.npz"), SERVICES["contexts"]["waiting"]
    live.log = shutil.copy(RELEASE / "live/decisions.jsonl", "log.jsonl")
    assert all(live.reward(key, 1, at=419) for key in waiting)
    lines = [json.loads(line) for line in Path("log.jsonl").read_text("utf-8").splitlines()]
    assert [line["time"] for line in lines] == list(range(420))
    assert {line["reward"] for line in lines if line["id"] in waiting} == {1}


def test_a_stored_service_remembers_an_arm_that_left_long_ago():
    live = agents.load(RELEASE / "live/totals.npz")
    live.add("gone")  # it paid 3.0, where the others paid 2.0 and 2.4
    assert live.weights()["gone"] > 0.9


@pytest.mark.parametrize("name", ["results", "replay"])
def test_a_result_folder_opens_whole(name):
    results = drift_gym.load_results(RELEASE / name)
    assert_same_rows(records(results.summary()), sample(f"{name}.json")["results"])
    assert all(row["agent"] in str(results) for row in records(results.summary())[:2])


@pytest.mark.parametrize(
    ("name", "command", "file"),
    [
        ("results", "run", "plan.toml"),
        (
            "replay",
            "replay --agent sw-ucb,window=50 --agent random --seeds 2",
            "live/decisions.jsonl",
        ),
    ],
)
def test_an_experiment_file_and_a_decision_log_give_the_same_json(name, command, file, cli):
    status, printed, _ = cli(command, RELEASE / file, f"--json --jobs 1 --out {name}")
    now, then = json.loads(printed), sample(f"{name}.json")
    assert (status, now["format"], now["folder"]) == (0, then["format"], then["folder"])
    assert_same_rows(now["results"], then["results"])


def test_advice_as_json_keeps_its_keys_and_its_answer(cli):
    now = json.loads(cli("advise", RELEASE / "clicks.csv", "--json --out advice")[1])
    then = sample("advice.json")
    assert all(type(now[key]) is type(value) for key, value in then.items())
    assert all(now[key] == then[key] for key in ("format", "folder", "verdict", "agent"))
    assert now["weights"] == pytest.approx(then["weights"], abs=0.02)


def test_a_tracker_whose_logits_had_run_away_recovers():
    env = make("Armed", drift={"values": [[0, 1]]}, rewards="bernoulli", horizon=1000)
    assert actions_of(env, agents.load(RELEASE / "runaway.npz")).mean() > 0.98
