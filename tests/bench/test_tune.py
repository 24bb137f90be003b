"""`tune` and `worst_case`."""

import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import unwrapped
from planted import Planted

import drift_gym
from drift_gym.bench.lab.search import Range
from drift_gym.bench.run import workers

QUIET = {"jobs": 1, "progress": False}
WORLD = {"drift": {"values": [[1.0, 0.0]]}, "horizon": 200, "noise": 0}


class Bowl:
    """Its regret in WORLD is known: 10 at size=100 and rate=0.3, and more around that."""

    def __init__(self, problem, seed, size=1, rate=0.0):
        if size == 13:
            raise ArithmeticError("unlucky")
        self.mistakes = round(10 + 10 * math.log10(size / 100) ** 2 + 100 * (rate - 0.3) ** 2)

    def act(self, obs):
        self.mistakes -= 1
        return int(self.mistakes >= 0)

    def update(self, obs, action, reward, info):
        pass


@pytest.fixture
def played(monkeypatch):
    """Every job that runs in this process."""
    jobs, run_job = [], workers.run_job
    monkeypatch.setattr(workers, "run_job", lambda job: jobs.append(job) or run_job(job))
    return jobs


def tune(space, **options):
    return drift_gym.tune(Bowl, space, env_kwargs=WORLD, **QUIET | {"seeds": 8} | options)


@pytest.mark.filterwarnings("error")
def test_it_finds_the_bottom_on_seeds_of_its_own_and_stops_hopeless_trials(played):
    tuned = tune({"size": (20, 100_000), "rate": (0.0, 1.0)})
    assert tuned.regret <= 11 and type(tuned.best["size"]) is int
    trials = tuned.trials
    known = [Bowl(None, 0, size, rate).mistakes for size, rate in trials[["size", "rate"]].values]
    assert len(trials) == 40 and trials.regret.tolist() == pytest.approx(known)
    assert set(trials.episodes[trials.regret > 50]) == {2} and trials.episodes.max() == 8
    searched = {job.seed for job in played if any("=" in e.label for e in job.entrants)}
    assert len(searched) == 8 and searched.isdisjoint(tuned.results.seeds)
    assert min(job.seed for job in played) >= 100_000  # the most that a count of seeds reaches
    again = drift_gym.evaluate("DriftingArmed-v0", tuned.agent, env_kwargs=WORLD, **QUIET)
    assert [*map(np.mean, again.final_regret.values())] == [tuned.regret]
    assert f"{tuned.regret / 59:.2f}" in str(tuned)  # the untuned agent makes 59 mistakes
    assert [axes.get_xlabel() for axes in tuned.plot().axes] == ["size", "rate"]


@pytest.mark.parametrize(
    ("values", "edge"), [((1000, 10**6), "lower"), ([1, 3, 10], "upper"), ((1, 8), "upper")]
)
def test_it_warns_of_a_best_value_at_the_edge(values, edge):
    with pytest.warns(UserWarning, match=f"best size, .* near the {edge} edge"):
        tune({"size": values}, trials=20, seeds=1)


def test_a_trial_that_raises_is_recorded_and_the_search_goes_on():
    tuned = tune({"size": [13, 100, 1000]})
    assert tuned.best == {"size": 100} and "ArithmeticError: unlucky" in tuned.trials.error[0]
    assert tuned.trials.state.tolist() == ["failed", "finished", "stopped"]
    ours = drift_gym.tune("sw-ucb", {"window": [0, 50]}, env_kwargs=WORLD, seeds=1, **QUIET)
    assert ours.agent == "sw-ucb,window=50" and "at least 1" in ours.trials.error[0]
    with pytest.raises(ValueError, match=r"(?s)every trial failed.*unlucky"):
        tune({"size": [13]})


def test_a_folder_resumes_and_extends_a_search(played):
    space = {"size": (20, 1000), "rate": (0.0, 1.0)}
    first = tune(space, trials=12, seeds=2, out="search")
    played.clear()
    assert tune(space, trials=12, seeds=2, out="search").trials.equals(first.trials) and not played
    longer = tune(space, trials=16, seeds=2, out="search")
    labels = {e.label for job in played for e in job.entrants} - {"tuned"}
    assert len(labels) == 4 and longer.trials.equals(tune(space, trials=16, seeds=2).trials)
    assert "best setting" in Path("search/tuning.html").read_text()


@pytest.mark.slow
def test_cores_and_a_cluster_give_the_same_search():
    distributed = pytest.importorskip("distributed")

    class Local(Bowl):
        pass

    def trials(**where):
        options = {"env_kwargs": WORLD, "trials": 14, "seeds": 4, "progress": False, **where}
        return drift_gym.tune(Local, {"size": (20, 1000)}, **options).trials

    alone = trials(jobs=1)
    assert trials(jobs=2).equals(alone)
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as c:
        assert trials(scheduler=c.scheduler_address).equals(alone)


def test_a_leaderboard_is_tuned_on_its_development_worlds_by_its_own_measure(played):
    tuned = drift_gym.tune(
        "sw-ucb", {"window": [3, 3000]}, "wild", worlds="1000-1004", seeds=1, **QUIET
    )
    assert {job.scenario.split(",")[0] for job in played} == {
        f"world {n}" for n in range(1000, 1005)
    }
    runs = tuned.results.runs().pivot(index="scenario", columns="agent", values="regret")
    shares = runs["tuned"] / runs["random play"]
    assert tuned.regret == pytest.approx(np.exp(np.log(shares + 0.01).mean()) - 0.01)
    gain = np.exp(np.log((shares + 0.01) / (runs["untuned"] / runs["random play"] + 0.01)).mean())
    assert f"That is {gain:.2f} (" in unwrapped(tuned)


def test_an_experiment_file_is_tuned_on_whatever_the_case_of_its_ending():
    world = "{ horizon = 200, drift.values = [[1, 0]] }"
    Path("mine.TOML").write_text(f'[[scenario]]\nenv = "DriftingArmed-v0"\noptions = {world}')
    assert drift_gym.tune(Bowl, {"size": [1, 100]}, "mine.TOML", seeds=1, **QUIET).regret == 19


def test_a_new_class_resumes_and_its_tuned_agent_keeps_its_family(played):
    class New(Bowl):
        families = ("linear",)

    def search():
        world = {"horizon": 20, "n_actions": 2}
        return drift_gym.tune(New, {"size": [1, 9]}, env_kwargs=world, seeds=4, out="s", **QUIET)

    search(), played.clear()
    tuned = search()
    assert not played and "incomplete" not in str(
        drift_gym.load_results("s")[tuned.results.scenarios[0]]
    )
    with pytest.raises(ValueError, match="it serves linear"):
        drift_gym.evaluate("DriftingArmed-v0", tuned.agent)


def test_it_says_when_the_best_setting_is_no_gain_or_fails_later():
    assert "keep the agent as it is" in unwrapped(tune({"rate": [0.9, 1.0]}))

    def fragile(problem, seed, size):
        assert seed < 2_000_000, "a rare fault"
        return Bowl(problem, seed, size)

    with pytest.warns(UserWarning, match="fails on fresh seeds.*a rare fault"):
        tuned = drift_gym.tune(fragile, {"size": [1, 100]}, env_kwargs=WORLD, seeds=2, **QUIET)
    assert tuned.best == {"size": 100} and math.isnan(tuned.regret) and "rare fault" in str(tuned)


@pytest.mark.parametrize(
    ("ends", "scale", "middle"),
    [
        ((10, 100_000), "log", 1000),
        ((0, 100), "linear", 50),
        ((2.0, 5), "linear", 3.5),
        ((0.9, 0.99999), "near one", 0.999),
        ((0.001, 0.999), "log", 0.032),
        ((1000.1, 1000.3), "linear", 1000.2),
    ],
)
def test_a_range_gets_the_scale_that_fits(ends, scale, middle):
    found = Range("x", ends)
    assert (found.scale, found.ticks()[2]) == (scale, pytest.approx(middle, rel=0.07))
    assert found.place(middle) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"space": {"sise": (1, 9)}}, "did you mean 'size'"),
        ({"space": {"size": (9, 1)}}, "low < high"),
        ({"space": {"size": (1, 2, 3)}}, "a list of values, or two numbers"),
        ({"space": {"size": []}}, "a list of values"),
        ({"space": {"size": (1, math.inf)}}, "size must be between"),
        ({"space": {}}, "space must be a dict"),
        ({"trials": 0}, "trials must be at least 1"),
        ({"env": "real"}, "for reporting"),
        ({"env": "wild", "worlds": "990-1010"}, "below 1000 are for reporting"),
        ({"agent": "rival"}, "a group of agents"),
        ({"agent": "klucb", "space": {"c": (0, 1)}, "env": "DriftingLinear-v0"}, "has no|family"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        drift_gym.tune(**{"agent": Bowl, "space": {"size": (1, 9)}} | arguments)


def test_the_commands(cli):
    world = "--set horizon=500 --set drift=abrupt --jobs 1 --json"
    status, out, err = cli(
        "tune sw-ucb --space window=2..400 --space exploration=[0.1,1] --trials 6 --seeds 2", world
    )
    found = json.loads(out)
    assert status == 0 and 2 <= found["best"]["window"] <= 400 and "tuning.html" in err
    assert cli("tune sw-ucb --space window=5")[0] == 2
    status, out, _ = cli("worst-case random --versus ts --trials 2 --delay 0", world)
    assert status == 0 and json.loads(out)["env_kwargs"]["drift"] == "abrupt"


def test_the_worst_case_is_the_weakness_and_its_ratio_repeats(played):
    class Hasty(Planted):
        def __init__(self, problem, seed):
            super().__init__(problem, seed, "credits its latest action")

    fixed = {"horizon": 600, "n_arms": 4}
    found = drift_gym.worst_case(Hasty, Planted, env_kwargs=fixed, trials=12, **QUIET)
    assert found.env == "DriftDelayed-v0" and found.ratio > 2
    last = set(found.results.seeds)
    assert sum(job.seed in last for job in played) == 3 * len(last)  # none was searched on
    agents, seeds = [Hasty, Planted], found.results.seeds
    for env, options in (
        (found.env, found.env_kwargs),
        (gym.make(found.env, **found.env_kwargs), {}),
    ):
        again = drift_gym.evaluate(
            env, agents, env_kwargs=options, seeds=seeds, **QUIET
        ).final_regret
        assert again["Hasty"].mean() / again["Planted"].mean() == pytest.approx(found.ratio)
    dots = found.plot().axes[0].lines[-1]
    [seed] = [s for s in seeds if str(s) in found.plot().axes[-1].get_xlabel()]
    env = gym.make(found.env, **found.env_kwargs).unwrapped
    env.reset(seed=seed)
    actions = found.results.actions["Hasty"][seeds.index(seed)]
    assert dots.get_ydata().tolist() == [env.tape.theta(t)[a] for t, a in enumerate(actions)]


def test_worlds_that_the_fixed_arguments_rule_out_are_passed_over():
    agents, options = (
        ("random", {"same": "random"}),
        {"family": "combinatorial", "trials": 8, **QUIET},
    )
    found = drift_gym.worst_case(
        *agents, env_kwargs={"horizon": 20, "n_items": 3}, delay=0, **options
    )
    assert found.ratio == 1 and "not clearly behind" in unwrapped(found)
    with pytest.raises(ValueError, match="did you mean 'horizon'"):
        drift_gym.worst_case(*agents, env_kwargs={"horizn": 20}, **options)


def test_a_world_where_an_agent_raises_is_reported():
    class Small(Planted):
        def __init__(self, problem, seed):
            assert problem.dim < 30, "too many arms"
            super().__init__(problem, seed)

    found = drift_gym.worst_case(Small, "ts", env_kwargs={"horizon": 300}, trials=8, **QUIET)
    assert found.env_kwargs["n_arms"] < 30 and "too many arms" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["linear", "glm", "combinatorial", "contextual"])
def test_every_family_has_a_worst_case(family):
    options = {"family": family, "env_kwargs": {"horizon": 500}, "trials": 4, "out": "worst"}
    found = drift_gym.worst_case("random", "eps-greedy", **options, **QUIET)
    assert found.ratio > 1.2 and Path("worst/worst-case.png").exists()
