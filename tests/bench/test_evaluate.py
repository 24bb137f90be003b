import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import make
from scipy import stats

import drift_gym
from agents import SWUCB
from drift_gym import AgentError, check_agent, evaluate
from drift_gym.bench.analysis.stats import Interval, geometric_mean_ratio, slope
from drift_gym.bench.report.claims import Claim
from drift_gym.bench.run import workers

ARMED, SHORT = "DriftingArmed-v0", {"horizon": 300}


class First:
    def __init__(self, problem, seed=None):
        self.seed, self.round = seed, 0

    def act(self, obs):
        return 0

    def update(self, obs, action, reward, info=None):
        self.round += 1


class Faulty(First):
    def act(self, obs):
        return 1 // (self.round != 7 or self.seed != 1)


class Crashing(First):
    def act(self, obs):
        os._exit(3)


def test_a_users_agent_sees_the_problem_the_seed_and_no_oracle():
    seen = []

    class Spy(First):
        def __init__(self, problem, seed):
            seen.append((problem, seed))

        def act(self, obs):
            return np.zeros(20)

        def update(self, obs, action, reward, info):
            seen.append(set(info))

    evaluate("DriftingCombinatorial-v0", {"spy": Spy}, seeds=[3], env_kwargs={"horizon": 1})
    assert seen == [
        (make("Combinatorial", horizon=1).unwrapped.problem, 3),
        {"chosen", "item_rewards", "round"},
    ]


def test_a_subclass_of_ours_keeps_its_own_act():
    class Stubborn(SWUCB):
        def act(self, obs, mask=None):
            return 0

    regret = evaluate(
        ARMED, {"a": Stubborn, "b": First}, seeds=2, env_kwargs=SHORT, jobs=2
    ).final_regret
    assert (regret["a"] == regret["b"]).all()


def test_reference_rows_match_values_worked_out_on_paper():
    path = np.repeat([[1.0, 0.0, 0.2], [0.0, 0.6, 0.3]], [100, 300], axis=0)
    results = evaluate(ARMED, {"first": First}, seeds=2, env_kwargs={"drift": path})
    summary = results.summary().set_index("agent")
    assert dict(summary.regret) == pytest.approx(
        {"first": 180, "random play": 150, "best fixed action": 100}
    )
    assert summary.share_of_random["first"] == pytest.approx(1.2)
    curve = results.curves().query("agent == 'first' and seed == 0").set_index("round")
    assert (curve.regret[100], curve.regret[200], curve.reward[400]) == pytest.approx((0, 60, 100))
    assert "best fixed" not in str(
        evaluate("DriftingLinear-v0", ["random"], seeds=1, env_kwargs=SHORT)
    )


def test_best_fixed_set_is_found():
    path = np.repeat([[0.9, 0.1, 0.5], [0.1, 0.6, 0.5]], 10, axis=0)
    results = evaluate(
        "DriftingCombinatorial-v0", ["random"], seeds=1, env_kwargs={"drift": path, "size": 2}
    )
    assert results.summary().set_index("agent").regret["best fixed action"] == pytest.approx(5)


def test_intervals_and_paired_differences_are_students():
    results = evaluate(ARMED, ["sw-ucb", "random"], seeds=[9, 3, 5, 1], env_kwargs=SHORT)
    ours, theirs = results.final_regret.values()
    assert results.seeds == [9, 3, 5, 1]
    assert tuple(results.summary().loc[0, ["low", "high"]]) == pytest.approx(
        stats.ttest_1samp(ours, 0).confidence_interval()
    )
    assert tuple(results.differences().loc[0, ["low", "high"]]) == pytest.approx(
        stats.ttest_rel(theirs, ours).confidence_interval()
    )


def test_slopes_ratios_and_verdicts():
    luck = np.array([0.5, 1, 2])
    assert slope([10, 100, 1000], [luck * size**0.75 for size in (10, 100, 1000)]) == pytest.approx(
        [0.75] * 3
    )
    assert geometric_mean_ratio([(2 * luck, luck), (8 * luck, luck)]) == pytest.approx([4] * 3)
    spans = [(0.1, 0.4), (0.4, 0.6), (0.6, 0.7), (math.nan, math.nan)]
    assert [Claim("", "", Interval(0, *span), high=0.5).verdict for span in spans] == [
        "holds",
        "unclear",
        "FAILS",
        "unclear",
    ]


def test_oracles_get_the_true_budget_and_are_marked():
    env = make("Armed", **SHORT)
    env.reset(seed=0)
    told = f"sw-ucb,budget={env.unwrapped.variation_budget}"
    windows = ["sw-ucb,window=2", "sw-ucb,window=20"]
    agents = {"o": "sw-ucb,budget=oracle", "t": told, "h": windows, "w": windows[1]}
    results = evaluate(ARMED, agents, seeds=1, env_kwargs=SHORT)
    regret = results.final_regret
    assert regret["o"] == regret["t"] and regret["h"] == regret["w"]
    assert all(
        text in str(results)
        for text in ("o (oracle)", "t (told B)", "h (oracle) [sw-ucb,window=20]")
    )


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failure_names_agent_seed_and_round_and_spares_the_rest(jobs):
    with pytest.raises(
        AgentError,
        match=r"(?s)'bad'.*seed 1, in round 7.*test_evaluate.py.*return 1 //.*ZeroDivision",
    ) as caught:
        evaluate(ARMED, {"bad": Faulty, "good": "sw-ucb"}, seeds=3, env_kwargs=SHORT, jobs=jobs)
    assert [len(regret) for regret in caught.value.results.final_regret.values()] == [2, 3]


@pytest.mark.slow
def test_an_agent_that_kills_its_process_spares_the_rest():
    with pytest.raises(AgentError, match="process died") as caught:
        evaluate(ARMED, {"bad": Crashing, "good": "sw-ucb"}, seeds=2, env_kwargs=SHORT, jobs=2)
    assert len(caught.value.results.final_regret["good"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"env": "DriftingArm-v0"}, "did you mean 'DriftingArmed-v0'"),
        ({"env": "CartPole-v1"}, "not a drift-gym"),
        ({"env": "DriftingLinear-v0", "agents": ["exp3s"]}, "does not fit"),
        ({"agents": ["swucb"]}, "did you mean 'sw-ucb'"),
        ({"agents": ["sw-ucb,windw=3"]}, "did you mean 'window'"),
        ({"agents": ["sw-ucb,window=0"]}, "window"),
        ({"agents": ["sw-ucb,500"]}, "key=value"),
        ({"agents": ["bob", "bob"]}, "taken"),
        ({"agents": []}, "at least one"),
        ({"agents": [First(None)]}, "classes"),
        ({"agents": {"a": lambda problem: None}}, "seed="),
        ({"seeds": 0}, "seeds"),
        ({"seeds": [1, 1]}, "seeds"),
        ({"jobs": 0}, "jobs"),
        ({"env_kwargs": {"horizn": 5}}, "did you mean 'horizon'"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(**{"env": ARMED, "agents": ["random"], **arguments})


def test_users_names_stay_text():
    labels = ["<b>x</b>", "=1+1", r"$\x$", "../x", "_hidden"]
    data = pd.DataFrame({"time": [1, 2], "<script>": [0, 1], r"$\y$": [1, 0]})
    results = evaluate(
        ARMED,
        dict.fromkeys(labels, "random"),
        seeds=2,
        env_kwargs={"data": data, **SHORT},
        out="a/b",
    )
    page = Path("a/b/report.html").read_text("utf-8")
    assert (
        "&lt;b&gt;x" in page and "<b>" not in page and "<script" not in page and "http" not in page
    )
    assert pd.read_csv("a/b/summary.csv").agent[1] == "'=1+1"
    assert [text.get_text() for text in results.plot().axes[0].get_legend().get_texts()][
        :5
    ] == labels
    assert list(drift_gym.load_results("a/b").final_regret) == labels
    assert [path.name for path in Path("a").iterdir()] == ["b"]


def test_check_agent_finds_each_fault():
    class Invalid(First):
        def act(self, obs):
            return 2

    class Unseeded(First):
        calls = iter(range(10**6))

        def act(self, obs):
            return int(next(self.calls) % 3 == 0)

    class Unpicklable(First):
        def update(self, *feedback):
            self.stream = (x for x in ())

    class Forgetful(Faulty):
        def __getstate__(self):
            return {"seed": 0, "round": 0}

        def act(self, obs):
            return int(self.round > 120)

    check_agent(First)
    faults = {
        Invalid: "invalid action",
        Unseeded: "not repeatable",
        Unpicklable: "cannot be pickled",
        Forgetful: "after pickling",
    }
    for agent, message in faults.items():
        with pytest.raises(ValueError, match=message):
            check_agent(agent)


def test_the_rival_is_the_best_of_many_and_includes_plain_thompson_sampling():
    results = evaluate(
        ARMED, ["rival", "ts", "sw-ucb,window=32"], seeds=2, env_kwargs=SHORT, jobs=1
    )
    rival, *members = (regret.mean() for regret in results.final_regret.values())
    assert rival <= min(members) and "best tuned rival (oracle) [" in str(results)


@pytest.mark.parametrize("seeds", [2, 3, 10])
def test_intervals_of_slopes_and_ratios_hold_the_truth_as_often_as_they_say(seeds):
    rng, sizes, held = np.random.default_rng(0), [100, 200, 400], []
    for _ in range(500):
        regrets = [size**0.7 * rng.gamma(8, 1 / 8, seeds) for size in sizes]
        found = slope(sizes, regrets), geometric_mean_ratio([(regrets[1], regrets[0])])
        held.append([f.low < truth < f.high for f, truth in zip(found, (0.7, 2**0.7), strict=True)])
    assert np.mean(held, axis=0) == pytest.approx([0.95, 0.95], abs=0.025)


@pytest.mark.parametrize(("dim", "is_shared_out"), [(5, False), (25, True)])
def test_a_short_run_with_many_features_is_worth_several_cores(dim, is_shared_out, monkeypatch):
    asked = []
    monkeypatch.setattr(workers, "run_job", lambda job: [])
    monkeypatch.setattr(workers.Workers, "_on_cores", lambda self, jobs: asked.append(jobs) or [])
    drift_gym.evaluate("DriftingGLM-v0", "random", env_kwargs={"dim": dim, "horizon": 30_000})
    assert bool(asked) == is_shared_out
