"""The fair rival, the ratios, and `run wild`."""

import collections
import hashlib
import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import unwrapped

import drift_gym
from drift_gym.bench.analysis.comparisons import Sweep
from drift_gym.bench.analysis.records import Run, Setting
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.lab import tuning
from drift_gym.bench.plan import rivals, selection
from drift_gym.bench.plan.entrants import parse_entrants
from drift_gym.bench.plan.experiment import BUILT_IN, load_experiment
from drift_gym.bench.plan.worlds import scenario_table
from drift_gym.bench.report import leaderboard
from drift_gym.bench.run import workers
from drift_gym.core.interfaces import RANDOM, RIVAL, SINGLE


def run_set(regrets, role="candidate"):
    """From {scenario: {label: regret by seed}}. Labels in capitals are the rival's members."""
    runs = [
        Run(scenario, label, seed, "agent", np.array([final]), np.zeros(1))
        for scenario, rows in regrets.items()
        for label, finals in rows.items()
        for seed, final in enumerate(finals)
    ]
    for run in runs:
        if run.agent.isupper():
            run.role, run.group = role, RIVAL
    settings = {name: Setting("", 1, None, name, {}) for name in regrets}
    return RunSet("", settings, [run.agent for run in runs], runs, {})


def test_each_seed_is_played_by_the_member_that_did_best_on_the_others():
    regrets = {"s": {"A": [0, 10, 10], "B": [8, 8, 8]}}
    assert run_set(regrets).final("s", RIVAL).tolist() == [8, 10, 10]
    assert run_set(regrets, role="agent").final("s", RIVAL).tolist() == [0, 10, 10]
    assert run_set({"s": {"A": [3], "B": [2]}}).final("s", RIVAL).tolist() == [2]


def test_the_rival_gains_nothing_from_the_luck_of_equal_members():
    rng = np.random.default_rng(0)
    regrets = {str(s): {f"M{m}": rng.exponential(1, 3) for m in range(40)} for s in range(200)}
    fair, hindsight = (
        np.mean([runs.final(s, RIVAL) for s in regrets])
        for runs in (run_set(regrets), run_set(regrets, role="agent"))
    )
    assert fair == pytest.approx(1, abs=0.12) and hindsight < 0.25


def test_a_world_that_everyone_solves_does_not_decide_the_ranking():
    runs = run_set(
        {
            "solved": {"mine": [1, 1], "A": [0, 0], RANDOM: [1000, 1000]},
            "hard": {"mine": [90, 90], "A": [190, 190], RANDOM: [1000, 1000]},
        }
    )
    assert runs.relative("mine", RIVAL, runs.settings).value == pytest.approx(np.sqrt(1.1 * 0.5))
    assert runs.share("mine", ["hard"]).value == pytest.approx(0.09)
    assert runs.share(RIVAL, runs.settings).value == pytest.approx(np.sqrt(0.01 * 0.2) - 0.01)
    first, *_ = leaderboard.overall(runs).rows
    assert (first[0], *first[-2:]) == ("1. mine", "1.04", "1.10")


def test_the_best_single_setting_plays_everywhere_and_need_win_nowhere():
    runs = run_set(
        {
            "s": {"A": [1], "B": [50], "C": [4], "ONLY": [0], RANDOM: [100]},
            "t": {"A": [50], "B": [1], "C": [4], RANDOM: [100]},
        }
    )
    assert [runs.member(s, row) for row in (RIVAL, SINGLE) for s in "st"] == ["ONLY", "B", "C", "C"]
    assert runs.final("t", SINGLE).tolist() == [4]


def test_the_reported_worlds_cover_what_they_claim_and_never_change():
    tables = [scenario_table(number) for number in range(160)]
    families = collections.Counter(table["properties"]["family"] for table in tables)
    assert sorted(families.values()) == [15, 15, 15, 15, 100]
    arms = [table["options"].get("n_arms", 2) for table in tables]
    rounds = [table["options"]["horizon"] for table in tables]
    assert min(arms) == 2 and max(arms) >= 300 and min(rounds) < 500 and max(rounds) >= 30_000
    having = collections.Counter(pair for table in tables for pair in table["properties"].items())
    assert len(having) == 41 and min(having.values()) >= 5
    assert hashlib.sha256(json.dumps(tables).encode()).hexdigest()[:12] == "e777e369e301"


def test_worlds_for_tuning_can_all_be_built(monkeypatch):
    monkeypatch.setattr(rivals, "members", lambda wide: {})
    assert len(load_experiment("wild", 1, [], {}, worlds="1000-1199").scenarios) == 200


@pytest.fixture
def few_rivals(monkeypatch):
    monkeypatch.setattr(rivals, "members", lambda wide: dict.fromkeys(["ts", "ucb"], ("armed",)))


def test_a_worst_worlds_command_shows_it_again(cli, few_rivals, monkeypatch):
    monkeypatch.setattr(leaderboard, "MOST_LISTED", 3)
    monkeypatch.setenv("COLUMNS", "300")  # so that no title is wrapped
    command = "run wild --worlds 1000-1004 --agent sw-ucb,window=50 --seeds 2 --batch 3 --jobs 1"
    status, out, _ = cli(command)
    assert status == 0 and "By property" in out and "90th percentile" in out
    [page] = Path("results").glob("*/report.html")
    whole = drift_gym.load_results(page.parent)
    assert str(whole) == out.rstrip("\n") and "Every scenario" in page.read_text()
    line = next(
        line for line in out.splitlines() if re.match("sw-ucb,window=50 .* drift-gym", line)
    )
    _, again, _ = cli(*shlex.split(line.partition(" drift-gym ")[2])[:-3], "--json --jobs 1")
    rows = json.loads(again)["results"]
    regrets = whole[rows[0]["scenario"]].final_regret
    for row in rows[:2] + [row for row in rows if row["agent"] == "sw-ucb,window=50"]:
        assert row["regret"] == pytest.approx(regrets[row["agent"]].mean())
    assert json.loads(again)["folder"] != str(page.parent)


def test_only_keeps_the_scenarios_of_some_names(few_rivals):
    plan = load_experiment("published", 1, [], {}, only=["Baudry*", "Russac, slow"])
    assert [s.name for s in plan.scenarios] == [
        "Russac, slow",
        "Baudry, Bernoulli",
        "Baudry, Gaussian",
    ]
    assert plan.scenarios[0].command == "drift-gym run published --only 'Russac, slow' --seeds 1"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("wild --worlds 9-3", "worlds must look like"),
        ("wild --worlds many", "worlds must look like"),
        ("wild --worlds 0-99999999999", "from 1 to 10,000 worlds"),
        ("suite --worlds 3", "no numbered worlds"),
        ("real --only tweet", "did you mean 'tweets'"),
    ],
)
def test_a_bad_selection_is_refused(cli, arguments, message):
    status, _, err = cli("run", arguments)
    assert status == 2 and message in err


def test_our_sliding_window_thompson_matches_baudrys():
    plan = load_experiment("published", None, [], {}, only="Baudry*")
    for scenario in plan.scenarios:
        [entrant] = [entrant for entrant in scenario.entrants if entrant.label == "SW-TS"]
        agent = f"sw-ts,window={entrant.options['window']}"
        found = drift_gym.evaluate(scenario.env_id, [agent], env_kwargs=scenario.options, jobs=1)
        assert found.final_regret[agent].mean() == pytest.approx(
            scenario.published["SW-TS"], rel=0.15
        )


def test_the_rival_is_picked_by_either_name_and_a_wrong_one_lists_the_right_ones():
    def entrants(name):
        [scenario] = load_experiment("wild", 1, [], {}, worlds="1000", only_agents=name).scenarios
        return [entrant.label for entrant in scenario.entrants]

    assert entrants("rival") == entrants("best tuned rival") == entrants("best*")
    with pytest.raises(ValueError, match=r"it has .*'tracker'"):
        entrants("nobody")


def test_a_leaderboards_latex_is_its_ranking():
    scenario = '[[scenario]]\nenv = "DriftingArmed-v0"\nsweep.horizon = [200, 400]'
    Path("board.toml").write_text(f'report = "leaderboard"\nagents = ["random", "ucb"]\n{scenario}')
    lines = drift_gym.run_experiment("board.toml", seeds=2, jobs=1).to_latex().splitlines()
    assert [line.split(" & ")[:2] for line in lines[4:6]] == [["1. ucb", "2"], ["2. random", "2"]]
    assert r"\%" in lines[4]


def results_of(regrets):
    found = drift_gym.Results("", "leaderboard", {}, [], [])
    found._runs = run_set(regrets)
    return found


@pytest.mark.parametrize(("of_worlds", "of_seeds"), [(0.8, 0.0), (0.0, 0.3), (0.3, 0.3)])
def test_the_interval_covers_another_draw_of_worlds_and_seeds(of_worlds, of_seeds):
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):  # the two agents are equally good
        logs = of_worlds * rng.normal(size=(2, 12, 1)) + of_seeds * rng.normal(size=(2, 1, 4))
        a, b = np.exp(logs + 0.1 * rng.normal(size=(2, 12, 4)))
        runs = run_set({str(w): {"a": a[w], "b": b[w], RANDOM: np.ones(4)} for w in range(12)})
        _, low, high = runs.relative("a", "b", runs.settings)
        covered.append(low < 1 < high)
    assert 0.92 < np.mean(covered) < 0.995


def test_chances_the_profile_and_the_ranking_by_hand():
    found = results_of(
        {
            "s": {"a": [9, 9, 9, 9], "b": [9, 19, 19, 29], RANDOM: [100] * 4},
            "t": {"a": [39] * 4, "b": [0, 0, 0, 40], RANDOM: [100] * 4},
        }
    )
    chances = found.chances().set_index(["agent", "versus"]).chance
    assert (chances["a", "b"], chances["b", "a"]) == ((3.5 / 4 + 1 / 4) / 2, (0.5 / 4 + 3 / 4) / 2)
    wilson = found["t"].chances().query("agent == 'b'")[["low", "high"]].to_numpy()[0]
    assert wilson == pytest.approx([0.3006, 0.9544], abs=1e-4)  # of 3 in 4
    steps = [["b", 1, 0.5], ["b", 2, 1], ["a", 1, 0.5], ["a", pytest.approx(40 / 11), 1]]
    assert found.profile().round(12).to_numpy().tolist() == steps
    ranking = found.ranking()
    assert ranking[["rank", "agent", "versus"]].to_numpy().tolist() == [
        [1, "b", "b"],
        [2, "a", "b"],
    ]
    assert ranking.ratio[1] == pytest.approx((10 / 20 * 40 / 11) ** 0.5)
    assert [axes.get_title("left") for axes in found.plot().axes] == ["s", "t"]
    assert len(found.plot(kind="profile").axes[0].lines) == 2


def test_a_sweep_names_its_best_value_and_plays_the_other_agents_once(monkeypatch):
    played, run_job = collections.Counter(), workers.run_job

    def count(job):
        played.update([entrant.label for entrant in job.entrants] + [RANDOM] * job.references)
        return run_job(job)

    monkeypatch.setattr(workers, "run_job", count)
    sweep = {"agent.window": [2, 60, 3000], "noise": [0.1, 0.2]}
    options = {"env_kwargs": {"horizon": 3000, "drift": "abrupt"}, "seeds": 3, "jobs": 1}
    found = drift_gym.evaluate(
        "DriftingArmed-v0", ["sw-ucb", "ucb"], sweep=sweep, out="s", **options
    )
    assert played == {"sw-ucb": 18, "ucb": 6, RANDOM: 6} and "it turns" in str(found)
    slopes = found.slopes().query("option == 'agent.window' and noise == 0.1").set_index("agent")
    assert (
        slopes.best["sw-ucb"] == 60 and np.isnan([slopes.slope["sw-ucb"], slopes.best["ucb"]]).all()
    )
    options["env_kwargs"]["noise"] = 0.2
    alone = drift_gym.evaluate("DriftingArmed-v0", "ucb", **options).final_regret["ucb"]
    last = drift_gym.load_results("s")["DriftingArmed-v0, agent.window=3000, noise=0.2"]
    assert last.final_regret["ucb"].tolist() == alone.tolist()


@pytest.mark.parametrize(
    ("means", "turns"),
    [([6, 5, 8, 66, 198], False), ([9, 5, 8], True), ([5, 9, 8], True), ([50, 49, 50], False)],
)
def test_only_a_real_turn_costs_a_sweep_its_slope(means, turns):
    runs = run_set({str(i): {"a": [mean]} for i, mean in enumerate(means, start=1)})
    sweep = Sweep("", "horizon", {}, list(runs.settings), list(map(int, runs.settings)), ["a"])
    assert np.isnan(sweep.slope(runs, "a").value) == turns


FAMILIES = ["linear", "glm", "contextual", "combinatorial"]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_sixty_reported_worlds_with_a_breakdown_of_its_own(family):
    plan = tomllib.loads(BUILT_IN[family].read_text())
    tables = selection.select(family, plan, None, None)
    worlds = {place: table for place, table in tables.items() if not table.get("apart")}
    assert len(worlds) == 60 and max(int(place.split()[1]) for place in worlds) < 1000
    assert {table["properties"]["family"] for table in worlds.values()} == {family}
    own = {"linear": "decision sets", "glm": "link", "contextual": "arms"}.get(family, "structure")
    assert len({table["properties"][own] for table in worlds.values()}) > 1
    assert len(tables) >= 62 and all("data" in table["options"] for table in plan["scenario"])
    first = next(iter(worlds))
    assert list(selection.select(family, plan, first.split()[1], None)) == [first]
    with pytest.raises(ValueError, match=f"none of those worlds is {family}"):
        selection.select(family, plan, [0], None)


def test_real_sets_are_ranked_apart_and_never_change_the_overall_ranking(cli, own_modules):
    """Arm 0 is best in both worlds, and arm 1 in the set that is apart."""
    Path("picks.py").write_text(
        "class First:\n    arm = 0\n    def __init__(self, problem, seed): pass\n"
        "    def act(self, obs): return self.arm\n    def update(self, *_): pass\n"
        "class Second(First):\n    arm = 1\n"
    )
    tables = "".join(
        f'[[scenario]]\nname = "{name}"\nenv = "DriftingArmed-v0"\napart = {apart}\n'
        f"options = {{ horizon = 20, drift = {{ values = [{means}] }} }}\n"
        for name, apart, means in [
            ("a", "false", [1, 0]),
            ("b", "false", [2, 0]),
            ("c", "true", [0, 9]),
        ]
    )
    agents = '[agents]\nfirst = "picks:First"\nsecond = "picks:Second"\n'
    Path("plan.toml").write_text(f'report = "leaderboard"\nseeds = 2\n{agents}{tables}')
    status, out, _ = cli("run plan.toml --jobs 1 --out out")
    results = drift_gym.load_results("out")
    assert status == 0 and "Real sets" in out and "Overall, without the real sets" in out
    assert results.ranking()[["agent", "scenarios"]].values.tolist() == [
        ["first", 2],
        ["second", 2],
    ]
    assert results.chances().chance.tolist() == [1, 0] and results.profile().ratio[0] == 1
    assert results["real sets"].ranking().agent.tolist() == ["second", "first"]
    assert "Real sets" in Path("out/report.html").read_text()


def test_tuning_on_a_familys_leaderboard_plays_only_its_development_worlds():
    [agent] = parse_entrants("ts")
    _, scenarios = tuning._scenarios(agent, "glm", {}, {}, "1000-1031", None)
    assert [s.name for s in scenarios] == ["world 1007", "world 1021", "world 1030"]
    with pytest.raises(ValueError, match="for reporting"):
        tuning._scenarios(agent, "glm", {}, {}, "0-31", None)


def test_a_real_set_alone_still_gives_its_mean_rewards_and_a_folder_follows_its_plan():
    Path("rows.csv").write_text("time,x,reward\n1,1,0\n1,2,1\n")
    table = 'env = "DriftingLinear-v0"\noptions = { data = "rows.csv", n_actions = 2 }\n'
    plan = f'report = "leaderboard"\nagents = ["random"]\nseeds = 2\n[[scenario]]\n{table}'
    for apart in (False, True):
        Path("plan.toml").write_text(plan + "apart = true" * apart)
        with pytest.warns(drift_gym.DataWarning):
            drift_gym.run_experiment("plan.toml", out="out", jobs=1)
        assert ("no agent can foresee" in unwrapped(drift_gym.load_results("out"))) == apart
