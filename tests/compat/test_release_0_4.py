"""What release 0.4.0 stored. It wrote the samples itself: never write them again."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import FIXTURES, actions_of, make
from servers import history
from stored import assert_same_rows, opened, records

import agents
import drift_gym

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RELEASE = FIXTURES / "release-0.4.0"


def sample(name):
    return json.loads((RELEASE / name).read_text())


AGENTS, SERVICES = sample("agents/expected.json"), sample("live/expected.json")


@pytest.mark.parametrize("name", AGENTS)
def test_a_stored_agent_plays_on_as_it_would_have(name):
    agent, then = opened(RELEASE / "agents" / name), AGENTS[name]
    env = make(then["env"], horizon=100, **then["options"])
    assert actions_of(env, agent, seed=1, count=30).tolist() == then["actions"]


@pytest.mark.parametrize("name", ["contexts.npz", "contexts.pickle", "totals.npz"])
def test_a_stored_service_keeps_its_arms_counts_and_split(name):
    live, then = opened(RELEASE / "live" / name), SERVICES[Path(name).stem]
    assert (live.arms, live.counts) == (then["arms"], then["counts"])
    for context, weights in then["weights"]:
        assert list(live.weights(context).values()) == pytest.approx(weights)


@pytest.mark.parametrize("name", ["results", "replay"])
def test_a_result_folder_opens_whole(name):
    results = drift_gym.load_results(RELEASE / name)
    assert_same_rows(records(results.summary()), sample(f"{name}.json")["results"])


def test_a_result_folder_keeps_each_rounds_action_and_regret():
    results = drift_gym.load_results(RELEASE / "results")["wild, agent.window=5"]
    assert results.actions["window"].shape == (2, 30)
    assert results.regrets["window"].sum(axis=1) == pytest.approx(results.final_regret["window"])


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
    assert status == 0
    assert_same_rows(json.loads(printed)["results"], sample(f"{name}.json")["results"])


def test_advice_as_json_keeps_its_keys_and_its_answer(cli):
    log = FIXTURES / "release-0.3.0/clicks.csv"
    now, then = json.loads(cli("advise", log, "--json --out advice")[1]), sample("advice.json")
    assert all(type(now[key]) is type(value) for key, value in then.items())
    assert all(now[key] == then[key] for key in ("format", "folder", "verdict", "agent"))


def test_a_store_keeps_its_model_its_history_and_its_waiting_decisions():
    """Phones click on red and desktops on 7. Of 203 decisions, the last three have not settled."""
    store = shutil.copy(RELEASE / "live.db", "live.db")
    live = agents.Live(["red", 7], rewards="bernoulli", features=["device"], wait=10, store=store)
    counts = {"decisions": 203, "rewarded": 101, "expired": 100, "ignored": 1, "waiting": 2}
    assert (live.arms, live.counts) == (["red", 7, "new"], counts)
    assert (
        live.weights(["phone"], ["red", 7])["red"] > 0.9 < live.weights(["desktop"], ["red", 7])[7]
    )
    live.expire(at=2000)
    lines = history(store)
    assert len(lines) == 203 and [line["reward"] for line in lines[-3:]] == [0, 1, 0]
    assert lines[-1].items() >= {"arms": ["red", 7, "new"], "context": {"device": None}}.items()
