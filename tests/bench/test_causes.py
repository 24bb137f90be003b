"""Why an agent lost: recovery, traits, its greedy choice and its diagnostics."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import BY_FAMILY, env_id, make, rounds, thetas

import drift_gym
from drift_gym.bench.report.results import run_set

QUIET = {"jobs": 1, "progress": False}


class Learner:
    """It plays at random in a fifth of its rounds, and is otherwise greedy on its `estimate`."""

    def __init__(self, problem, seed, epsilon=0.2):
        self.family, self.epsilon, self.rng = problem.family, epsilon, np.random.default_rng(seed)
        rows = [problem.n_actions] * (problem.family == "contextual")
        self.estimate, self.updates = self.rng.normal(size=(*rows, problem.dim)), 0

    def scores(self, obs):
        if self.family in ("armed", "combinatorial"):
            return self.estimate
        return self.estimate @ obs if self.family == "contextual" else obs @ self.estimate

    def choose(self, scores, mask):
        if self.family == "combinatorial":
            return np.tanh(scores / 9)
        return int(np.argmax(scores if mask is None else np.where(mask, scores, -np.inf)))

    def act(self, obs, mask=None):
        scores = self.scores(obs)
        is_blind = self.rng.random() < self.epsilon
        return self.choose(self.rng.random(len(scores)) if is_blind else scores, mask)

    def update(self, obs, action, reward, info):
        self.estimate += 0.1 * self.rng.normal(size=self.estimate.shape)
        self.updates += 1

    @property
    def diagnostics(self):
        return {"updates": self.updates, "regret": -1}


@pytest.mark.parametrize("available", [None, "random"])
@pytest.mark.parametrize("family", BY_FAMILY)
def test_the_greedy_regret_is_that_of_really_playing_the_estimate(family, available):
    name, options = BY_FAMILY[family]
    options = options | {"horizon": 300, "available": available}
    found = drift_gym.evaluate(env_id(name), Learner, env_kwargs=options, seeds=1, **QUIET)
    env = make(name, **options)
    agent, (obs, info) = Learner(env.unwrapped.problem, 0), env.reset(seed=0)
    for _ in range(300):  # its estimate does not depend on what is played
        agent.act(obs)
        obs, *_, info = env.step(agent.choose(agent.scores(obs), info.get("action_mask")))
        agent.update(None, None, None, None)
    run = found.runs().iloc[0]
    assert run.greedy_regret == pytest.approx(info["cumulative_regret"])
    assert run.exploration_regret == pytest.approx(run.regret - run.greedy_regret) != 0


def test_diagnostics_are_curves_that_a_folder_keeps():
    options = {"env_kwargs": {"horizon": 400, "drift": "abrupt"}, "seeds": 2, "out": "runs"}
    found = drift_gym.evaluate("DriftingArmed-v0", [Learner, "ucb"], **options, **QUIET)
    curves = found.curves().query("agent == 'Learner'")
    assert (curves.updates == curves["round"]).all() and (curves["agent.regret"] == -1).all()
    assert found.plot(kind="updates").axes[0].lines[0].get_ydata()[-1] == 400
    assert "a wrong estimate" in str(found) and found.runs().greedy_regret.count() == 2
    loaded = drift_gym.load_results("runs")
    assert loaded.curves().equals(found.curves()) and loaded.recovery().equals(found.recovery())
    ours = drift_gym.evaluate("DriftingArmed-v0", "ucb", explain=True, **options, **QUIET)
    assert ours.runs().greedy_regret.count() == 2
    assert ours.final_regret["ucb"].tolist() == found.final_regret["ucb"].tolist()


def test_a_split_that_a_folder_lacks_is_played_again():
    options = {"env_kwargs": {"horizon": 50}, "seeds": 1, "out": "runs", **QUIET}
    for explain in (False, None):
        runs = drift_gym.evaluate("DriftingArmed-v0", Learner, explain=explain, **options).runs()
        assert ("greedy_regret" in runs) == (explain is None)


def test_an_estimate_that_is_never_known_splits_nothing():
    class Blind(Learner):
        def act(self, obs):
            self.estimate = np.full(2, np.nan)
            return 1

    found = drift_gym.evaluate("DriftingArmed-v0", Blind, env_kwargs={"horizon": 50}, **QUIET)
    assert "greedy_regret" not in found.runs()


def test_a_tie_is_not_taken_for_exploring():
    class Blank(Learner):
        def act(self, obs):
            self.estimate = np.zeros(2)
            return 1

    found = drift_gym.evaluate("DriftingArmed-v0", Blank, env_kwargs={"horizon": 50}, **QUIET)
    assert (found.runs().exploration_regret.dropna() == 0).all()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"estimate": lambda self: 1 / 0}, "make it a property"),
        ({"estimate": np.zeros(7)}, r"must have the shape \(2,\)"),
        ({"diagnostics": property(lambda self: self.typo)}, "no attribute 'typo'"),
        ({"diagnostics": {"mode": "calm"}}, "'mode' is left out"),
    ],
)
def test_what_cannot_be_read_costs_no_run(members, message):
    methods = {"__init__": lambda *_, seed: None, "act": lambda *_: 0, "update": lambda *_: None}
    agent = type("Odd", (), methods | members | {"__init__": lambda self, problem, seed: None})
    with pytest.warns(UserWarning, match=message):
        found = drift_gym.evaluate("DriftingArmed-v0", agent, env_kwargs={"horizon": 9}, **QUIET)
    assert len(found.final_regret["Odd"]) == 10 and "greedy_regret" not in found.runs()


@pytest.mark.parametrize("agent", ["sw-ucb,window=40", Learner])
def test_recovery_is_the_regret_by_the_rounds_since_a_change(agent):
    options = {"horizon": 9000, "drift": {"kind": "abrupt", "changes": 7}}
    found = drift_gym.evaluate(
        "DriftingArmed-v0", {"a": agent}, env_kwargs=options, seeds=3, keep_actions=True, **QUIET
    )
    env, ages = make("Armed", **options), np.full((3, 9000), -1)
    for seed in range(3):
        env.reset(seed=seed)
        for change in env.unwrapped.change_points:
            ages[seed, change:] = np.arange(9000 - change)
    table = found.recovery().query("agent == 'a'")
    assert table.since_change[:6].tolist() == [0, 1, 2, 3, 4, 6]
    assert table["rounds"].sum() == (ages >= 0).sum()
    for row in table.itertuples():
        inside = (row.since_change <= ages) & (ages < row.until)
        assert row.regret == pytest.approx(found.regrets["a"][inside].mean())
    first = [found.regrets["a"][seed][ages[seed] == 0].mean() for seed in range(3)]
    assert table.high[0] == pytest.approx(
        np.mean(first) + 4.3027 * np.std(first, ddof=1) / 3**0.5, 1e-4
    )
    assert (
        found.plot(kind="recovery").axes[0].lines[0].get_ydata().tolist() == table.regret.tolist()
    )


@pytest.mark.parametrize("drift", ["stationary", "sinusoid"])
def test_recovery_needs_changes_with_calm_between_them(drift):
    options = {"horizon": 200, "drift": drift}
    found = drift_gym.evaluate("DriftingArmed-v0", "ucb", env_kwargs=options, seeds=1, **QUIET)
    with pytest.raises(ValueError, match='such as drift="abrupt"'):
        found.plot(kind="recovery")


@pytest.mark.parametrize("options", [{}, {"instance_seed": 3}, {"level": "cycle"}])
def test_naming_the_traits_that_a_seed_drew_changes_nothing(options):
    env, seen = make("Armed", drift="wild", horizon=40, n_arms=4, **options), []
    for seed in range(8):
        env.reset(seed=seed)
        seen.append(traits := env.unwrapped.traits)
        named = make("Armed", drift=traits, horizon=40, n_arms=4, **options)
        agents = (Learner(env.unwrapped.problem, 0) for _ in range(2))
        first, second = (
            [r[2] for r in rounds(e, a, seed)] for e, a in zip((env, named), agents, strict=True)
        )
        assert first == second and (thetas(env, seed) == thetas(named, seed)).all()
    assert list(traits) == ["kind", "means", "change", "level", "noise"]
    world = {"drift": "wild", "horizon": 40, "n_arms": 4, **options}
    runs = drift_gym.evaluate("DriftingArmed-v0", "ucb", env_kwargs=world, seeds=8, **QUIET).runs()
    assert runs.query("agent == 'ucb'")[list(traits)].to_dict("records") == seen


@pytest.mark.parametrize(
    ("options", "kind"),
    [({}, "piecewise_linear"), ({"drift": [[0, 1]]}, "values"), ({"data": "flights"}, "table")],
)
@pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
def test_other_drifts_have_only_a_kind(options, kind):
    env = gym.make("DriftingArmed-v0", **options)
    env.reset(seed=0)
    assert env.unwrapped.traits == {"kind": kind}


def test_runs_that_were_pickled_without_the_newer_fields_still_make_a_table():
    found = drift_gym.evaluate("DriftingArmed-v0", "ucb", env_kwargs={"horizon": 9}, **QUIET)
    for run in (run for *_, row in run_set(found).all_rows() for run in row):
        for name in ("traits", "recovery", "shown", "note", "is_shipped"):
            delattr(run, name)
    assert len(found.runs()) == 30 and "ucb" in str(found)
