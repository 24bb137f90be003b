"""The scores that come with the package. If one is stale, run benchmarks/ship_scores.py."""

import os
from pathlib import Path

import numpy as np
import pytest
from planted import Planted
from ship_scores import EXPERIMENTS

import drift_gym
from drift_gym.bench.plan.experiment import load_experiment
from drift_gym.bench.run import shipped, workers
from drift_gym.bench.run.jobs import Job, run_job
from drift_gym.core.problem import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
QUIET = {"jobs": 1, "progress": False}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_score_is_there_and_a_sample_is_played_again(name):
    has_data, is_family = "DRIFT_GYM_DATA" in os.environ, name in FAMILIES
    if name == "real" and not has_data:
        pytest.skip("needs the real sets")
    only = "world *" if is_family and not has_data else None
    scenarios = load_experiment(name, None, [], {}, only=only).scenarios
    known = {(r.scenario, r.agent, r.seed): r for r in shipped.shipped_runs(name, scenarios)}
    rows = (len(s.seeds) * (len(s.entrants) + len(s.testbed.references)) for s in scenarios)
    assert len(known) == sum(rows)
    # Each agent in its shortest scenario of each kind. The long ones only on arms.
    tried = set()
    for scenario in sorted(scenarios, key=lambda scenario: scenario.testbed.problem.horizon):
        testbed, seed, sample = scenario.testbed, scenario.seeds[-1], []
        for entrant in scenario.entrants:
            kind = testbed.problem.family, testbed.problem.rewards, testbed.timing == (0, 1)
            key = entrant.name, entrant.options.get("tuning"), kind
            is_short = is_family or name in ("wild", "card") or scenario.name == "Wang, linear"
            if key not in tried and (is_short or kind[0] == "armed"):
                tried.add(key)
                sample.append(entrant)
        for run in run_job(Job(scenario.name, testbed, seed, sample, True, False, False, 0)):
            kept, final = known[scenario.name, run.agent, seed], run.regret[-1]
            assert kept.regret[-1] == pytest.approx(final, rel=1e-9), (scenario.name, run.agent)
            assert kept.regret[9::10] == pytest.approx(run.regret[9::10], abs=0.002 * final + 1e-9)
            assert (kept.reward[-1], kept.traits) == (pytest.approx(run.reward[-1]), run.traits)


@pytest.fixture
def played(monkeypatch):
    labels = []

    def note(job):
        labels.extend([entrant.label for entrant in job.entrants] + ["references"] * job.references)
        return run_job(job)

    monkeypatch.setattr(workers, "run_job", note)
    return labels


def test_ranking_an_agent_plays_only_that_agent_and_the_folder_is_whole(played):
    part = {"worlds": "0-1", "seeds": 2, "out": "wild", **QUIET}
    found = drift_gym.run_experiment("wild", agents=Planted, **part)
    assert played == ["Planted"] * 4 and "--fresh" in str(found)
    assert {"tracker", "best tuned rival", "Planted"} < set(found.ranking().agent)
    loaded = drift_gym.load_results("wild")
    assert str(loaded) == str(found) and loaded.runs().regret.equals(found.runs().regret)
    assert np.allclose(loaded.curves().regret, found.curves().regret)


@pytest.mark.parametrize(
    "other",
    [
        {"fresh": True},
        {"delay": 1},
        {"env_kwargs": {"n_arms": 3}},
        {"seeds": [4]},
        {"keep_actions": True},
    ],
)
def test_other_settings_are_played_afresh(played, other):
    part = {"worlds": [0], "only_agents": "ts", "seeds": 1, **QUIET}
    assert "--fresh" in str(drift_gym.run_experiment("wild", **part)) and not played
    drift_gym.run_experiment("wild", **part | other)
    assert "ts" in played


def test_a_label_that_now_means_another_agent_does_not_get_the_old_score(played):
    part = {"only": "armed still", "seeds": 1, "out": "card", **QUIET}
    old = drift_gym.run_experiment("card", agents={"mine": "ts"}, **part).final_regret
    assert old["mine"] == old["ts"] and not played

    def broken(problem, seed):
        raise KeyError

    with pytest.raises(drift_gym.AgentError):
        drift_gym.run_experiment("card", agents={"mine": broken}, **part)
    assert "mine" not in drift_gym.load_results("card").final_regret


def test_a_damaged_copy_is_named_and_mended():
    part = {"only": "armed still", "seeds": 1, "out": "card", **QUIET}
    found = drift_gym.run_experiment("card", **part)
    [copy] = Path("card/runs").glob("shipped-*")
    copy.write_bytes(copy.read_bytes()[:500])
    with pytest.raises(ValueError, match="is damaged"):
        drift_gym.load_results("card")
    drift_gym.run_experiment("card", **part)
    assert str(drift_gym.load_results("card")) == str(found)


def test_a_speed_counts_only_the_runs_that_were_played():
    found = drift_gym.run_experiment(
        "card", only="armed still", only_agents="ts", seeds=13, **QUIET
    )
    [seconds] = found.runs().seconds.dropna()
    assert found.summary().rounds_per_second[0] == pytest.approx(4000 / seconds)


def test_wangs_panel_agrees_with_the_authors_algorithms():
    """Both sides are means of 100 seeds, so their gap has √2 times our standard error."""
    found = drift_gym.run_experiment("published", only="Wang*", **QUIET)
    [scenario] = load_experiment("published", None, [], {}, only="Wang*").scenarios
    assert len(scenario.published) == 7
    for label, theirs in scenario.published.items():
        ours = found.final_regret[label]
        assert abs(ours.mean() - theirs) < 2 * np.sqrt(2) * ours.std(ddof=1) / 10, label
