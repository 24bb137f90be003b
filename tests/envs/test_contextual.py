from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import make, rounds

import agents
import drift_gym
from drift_gym import DataWarning, Problem

TABLE = "price,device,label\n300000,phone,buy\n0.5,pc,skip\n,pc,skip\n20,phone,skip\n"


def test_a_table_is_played_in_order_and_in_its_own_units():
    Path("log.csv").write_text(TABLE)
    with pytest.warns(DataWarning, match="dropped 1 rows"):
        env = make("Contextual", data="log.csv").unwrapped
    assert (env.names, env.features) == (["buy", "skip"], ["price", "device=pc", "device=phone"])
    assert (env.problem.horizon, env.problem.rewards) == (3, "bernoulli")
    seen = [env.reset(seed=0)[0].tolist()]
    steps = [env.step(0) for _ in range(3)]
    assert seen + [step[0].tolist() for step in steps[:2]] == [[3e5, 0, 1], [0.5, 1, 0], [20, 0, 1]]
    assert [(step[1], step[4]["regret"]) for step in steps] == [(1, 0), (0, 1), (0, 1)]


@pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
def test_each_arm_may_have_a_reward_column():
    log = pd.DataFrame({"time": [1, 2], "age": [30, 40], "red": [5.0, 1], "blue": [2.0, 7]})
    for options in ({"features": ["age"]}, {"arms": ["red", "blue"]}):
        env = make("Contextual", data=log, **options).unwrapped
        assert (env.names, env.reset(seed=0)[0].tolist()) == (["red", "blue"], [30])
        assert [env.step(1)[4]["regret"] for _ in range(2)] == [3, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": ["price", "label"]}, "gives the reward away"),
        ({"features": ["prize"]}, "no column 'prize'"),
        ({"columns": {"label": "class"}}, "no column 'class'"),
        ({"horizon": 4}, "only 3 usable rows"),
        ({"drift": "abrupt"}, "cannot be used with data"),
    ],
)
def test_mistakes_are_named(options, message):
    Path("log.csv").write_text(TABLE)
    with pytest.raises(ValueError, match=message):
        make("Contextual", data="log.csv", **options)


@pytest.mark.parametrize(
    ("build", "options", "weight"),
    [
        (agents.SWUCB, {"window": 25}, lambda age: age < 25),
        (agents.UCB, {}, lambda age: age >= 0),
        (agents.DiscountedUCB, {"discount": 0.9}, lambda age: 0.9**age),
    ],
)
def test_each_arm_has_its_own_ridge_regression_with_an_intercept(build, options, weight):
    env = make("Contextual", dim=3, n_arms=2, horizon=90)
    agent = build(env, **options)
    x, arms, y = map(np.array, list(zip(*rounds(env, agent), strict=True))[:3])
    x = np.c_[x, np.ones(90)]
    for arm in (arms[-1], *([] if build is agents.DiscountedUCB else [1 - arms[-1]])):
        weighted = x.T * weight(np.arange(90)[::-1]) * (arms == arm)
        direct = np.linalg.solve(np.eye(4) + weighted @ x, weighted @ y)
        assert agent.estimate[arm] == pytest.approx(direct[:3], abs=1e-8)


def test_a_row_of_a_dataframe_is_read_by_name():
    agent = agents.UCB(Problem("contextual", 2, n_actions=2))
    agent.update(pd.Series({"a": 1.0, "b": 0.0}), 1, 1.0)
    assert (agent.scores(pd.Series({"b": 0.0, "a": 1.0})) == agent.scores([1, 0])).all()


def test_win_stay_pays_once_for_each_change_of_label():
    log = pd.DataFrame({"x": range(9), "label": list("aaabbbbaa")})
    results = drift_gym.evaluate(
        "DriftingContextual-v0", "win-stay", seeds=1, env_kwargs={"data": log}
    )
    assert results.final_regret["win-stay"] == [2]
