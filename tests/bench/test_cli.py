import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import python

import drift_gym
from agents.registry import AGENTS
from drift_gym.bench.plan.experiment import BUILT_IN, load_experiment
from drift_gym.data.bundled import FLIGHTS

PLAN = """
name = "café"
seeds = 2
agents = ["sw-ucb", "exp3s"]

[[scenario]]
name = "arms"
env = "DriftingArmed-v0"
options.drift = "abrupt"
sweep = { horizon = [100, 200], drift.changes = [1, 3] }

[[scenario]]
env = "DriftingLinear-v0"
options.horizon = 50
"""


def test_compare_defaults_to_the_flights(cli):
    status, out, err = cli("compare --seeds 2 --set horizon=500")
    assert status == 0 and all(
        word in out for word in ("tracker", "bob", "best fixed action", "95%")
    )
    assert err.count("note: kept the 10 arms") == 1
    (folder,) = Path("results").iterdir()
    assert (folder / "regret.png").stat().st_size > 10_000
    assert pd.read_csv(folder / "curves.csv")["round"].max() == 500


def test_compare_on_a_file_as_json(cli):
    columns = (
        "--column time=date --column arm=carrier --column reward=on_time --column count=scheduled"
    )
    settings = (
        "--set period=month --set n_arms=10 --set horizon=1_200 --agent sw-ucb,window=50 --json"
    )
    _, out, _ = cli("compare DriftingArmed-v0 --data", FLIGHTS.path, columns, settings)
    regret = {row["agent"]: row["regret"] / 1200 for row in json.loads(out)["results"]}
    assert (regret["random play"], regret["best fixed action"]) == pytest.approx(
        (0.0941, 0.0224), abs=1e-4
    )


def test_list_shows_every_agent_and_option(cli):
    out = cli("list")[1]
    assert all(
        word in out for word in (*AGENTS, "DriftingAds-v0", "n_items", "exploration", "turns")
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare Nope-v0", "unknown environment"),
        ("compare DriftingArmed-v0 --agent sw-ucb,window=0", "window"),
        ("compare DriftingArmed-v0 --agent nowhere:Agent", "cannot import"),
        ("compare DriftingArmed-v0 --set horizon", "key=value"),
        ("compare DriftingArmed-v0 --set drift.turns=2", "turns"),
        ("compare DriftingLinear-v0 --set dim=1000000000", "limit"),
        ("compare --data nowhere.csv", "no such file"),
        ("compare --seeds many", "--seeds"),
        ("compare --sedes 3", "--sedes"),
        ("compare --set horizon=5 --set horizon=6", "twice"),
        ("compare --horizon 5", "--set"),
        ("compare --agent nope", "unknown agent"),
        ("compare --jobs 0", "jobs"),
        ("compare --data x.csv --column price=p", "DriftingPricing-v0"),
        ("run nothing", "built-in"),
        ("show nothing", "paper"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(cli, command, message):
    status, out, err = cli(command)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert not Path("results").exists()


@pytest.mark.slow
def test_own_agent_from_the_current_folder_and_its_failure(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("folder_agent.py").write_text(
        "class Agent:\n"
        "    def __init__(self, problem, seed, arm=0): self.arm = arm\n"
        "    def act(self, obs): return self.arm\n"
        "    def update(self, *feedback): pass\n"
    )
    agents = "--agent folder_agent:Agent --agent folder_agent:Agent,arm=5"
    status, out, err = cli("compare DriftingArmed-v0 --set horizon=20 --seeds 2 --jobs 2", agents)
    assert status == 1 and "folder_agent:Agent " in out and "seed 0, in round 0" in err


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_experiment_file_sweeps_and_skips_unfit_agents(encoding):
    Path("plan.toml").write_bytes(PLAN.replace("\n", "\r\n").encode(encoding))
    results = drift_gym.run_experiment("plan.toml")
    assert results.name == "café" and len(results.scenarios) == 5
    assert list(results["DriftingLinear-v0"].final_regret) == ["sw-ucb"]
    options = {"horizon": 200, "drift": {"kind": "abrupt", "changes": 3}}
    direct = drift_gym.evaluate("DriftingArmed-v0", ["exp3s"], seeds=2, env_kwargs=options)
    assert (
        results["arms, horizon=200, drift.changes=3"].final_regret["exp3s"]
        == direct.final_regret["exp3s"]
    ).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds = 2", "sedes = 2", "did you mean 'seeds'"),
        ("seeds = 2", "seeds = 'two'", "seeds"),
        ("seeds = 2", "format = 2", "newer"),
        ("options.horizon = 50", "option.horizon = 50", "scenario 2: it has no 'option'"),
        ("options.horizon = 50", "options.horizon = -5", "scenario 2: horizon"),
        ("options.horizon = 50", "agents = ['exp3s,budget=1']", "does not fit"),
        ("[1, 3]", "3", "sweep drift.changes"),
        ("[100, 200]", "[100, 100]", "two scenarios"),
        ("[100, 200]", "[100, 200", "cannot read"),
    ],
)
def test_a_wrong_experiment_is_refused_before_any_work(cli, old, new, message):
    Path("plan.toml").write_text(PLAN.replace(old, new), "utf-8")
    status, _, err = cli("run plan.toml")
    assert status == 2 and message in err and not Path("results").exists()


@pytest.mark.slow
def test_a_copied_suite_ranks_agents_and_draws_its_heat_map(cli):
    head, first, *rest = cli("show suite")[1].split("[[scenario]]")
    Path("mine.toml").write_text("[[scenario]]".join([head, first, rest[6]]), "utf-8")
    status, out, _ = cli(
        "run mine.toml --seeds 2 --jobs 1 --set horizon=3000 --agent random --out out"
    )
    ranks = [line.split()[1] for line in out.split("Overall")[1].splitlines() if line[:1].isdigit()]
    assert status == 0 and ranks.index("tracker") < ranks.index("bob") and ranks[-1] == "random"
    assert Path("out/figures/01-heat-map.png").exists()


@pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
@pytest.mark.parametrize(
    ("name", "scenarios"), [("paper", 38), ("suite", 25), ("field", 20), ("published", 15)]
)
def test_built_in_experiments_are_valid(name, scenarios):
    assert len(load_experiment(name, None, None, {}).scenarios) == scenarios and name in BUILT_IN


def test_another_package_called_agents_is_named():
    Path("agents.py").write_text("")
    done = python("from drift_gym.cli.main import main; main(['compare', 'DriftingArmed-v0'])")
    assert done.returncode == 2 and "openai-agents" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_huge_requests_are_refused_under_a_memory_cap():
    done = python(
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
        "import agents, pytest\nfrom drift_gym import Problem\n"
        "for family in ('armed', 'linear', 'glm'):\n"
        "    for build in (agents.SWUCB, agents.Tracker, agents.BOB, agents.UCB):\n"
        "        quadratic = family != 'armed' and build != agents.Tracker\n"
        "        for dim in (10**9, 10**5)[: 1 + quadratic]:\n"
        "            with pytest.raises(ValueError, match='limit'): build(Problem(family, dim))\n"
        "    with pytest.raises(ValueError, match='limit'):\n"
        "        agents.SWUCB(Problem(family, 2), window=10**9)\n"
    )
    assert done.returncode == 0, done.stderr
