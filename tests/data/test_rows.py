"""A table's rows as the actions of a linear or GLM bandit, and its arms as items."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import env_id, make, thetas, unwrapped
from scipy.special import expit, ndtr

import drift_gym
from drift_gym.data.bundled import REAL_SETS

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
RNG = np.random.default_rng(0)
DAYS = np.repeat(["2025-01-01", "2025-01-02", "2025-01-13", "2025-01-14"], [6, 2, 3, 9])
TABLE = pd.DataFrame(
    {
        "time": DAYS,
        "size": np.arange(20) + 0.5,  # it tells the rows apart
        "colour": RNG.choice(["red", "blue"], 20),
        "reward": RNG.normal(3, 1, 20).round(2),
    }
)


def play(env, seed=0):
    """Each round's offer, and what its first row paid, with its regret."""
    (obs, _), found = env.reset(seed=seed), []
    for _ in range(env.unwrapped.problem.horizon):
        following, reward, _, _, info = env.step(0)
        found.append((obs.tolist(), reward, info["regret"]))
        obs = following
    return found


@pytest.mark.parametrize(("name", "options"), [("Linear", {}), ("GLM", {"link": "identity"})])
def test_a_round_offers_rows_of_its_period_and_pays_the_chosen_ones_reward(name, options):
    with pytest.warns(drift_gym.DataWarning, match="left out 1 of 4 periods.*up to 30, always"):
        env = make(name, data=TABLE, n_actions=3, horizon=90, **options)
    check_env(env.unwrapped)
    problem, firsts = env.unwrapped.problem, set()
    assert env.unwrapped.names == ["size", "colour=blue", "colour=red"]
    for t, (obs, reward, regret) in enumerate(play(env)):
        rows = TABLE.iloc[[int(row[0]) for row in obs]]
        assert rows.index.is_unique and set(rows.time) == {DAYS[[0, 8, 11][t // 30]]}
        assert [row[2] for row in obs] == (rows.colour == "red").tolist()
        assert (reward, regret) == (rows.reward.iloc[0], rows.reward.max() - reward)
        firsts.add(rows.index[0])
    kept = TABLE.drop([6, 7])
    assert firsts == set(kept.index) and problem.action_norm == pytest.approx(np.hypot(19.5, 1))
    assert problem.mean_range == (kept.reward.min(), kept.reward.max())
    assert np.linalg.norm(thetas(env), axis=1).max() == pytest.approx(problem.theta_norm)


def test_by_default_a_row_is_offered_about_once():
    assert make("Linear", data=TABLE, n_actions=3).unwrapped.problem.horizon == 18 // 3


def test_scaled_rows_lie_in_the_unit_ball_whatever_their_units():
    plain, other = (
        make("Linear", data=table, n_actions=3, scaled=True)
        for table in (TABLE, TABLE.assign(size=1000 * TABLE["size"] - 7))
    )
    assert plain.unwrapped.names[-1] == "constant"
    assert 1 - 1e-6 < plain.unwrapped.problem.action_norm <= 1
    assert plain.reset(seed=0)[0] == pytest.approx(other.reset(seed=0)[0])


@pytest.mark.parametrize("period", [None, "week", 4])
def test_a_resaved_file_gives_the_same_episode(period):
    TABLE.to_csv("clean.csv", index=False)
    messy = TABLE.sample(frac=1, random_state=0).rename(columns=str.upper)
    messy["TIME"] = pd.to_datetime(messy.TIME).dt.strftime("%d.%m.%Y")
    text = messy.to_csv(sep=";", decimal=",", index=False) + "Total;;;1\n"
    Path("messy.csv").write_text("Our offers\n\n" + text, "utf-16")
    clean, resaved = (
        play(make("Linear", data=file, n_actions=3, horizon=20, period=period))
        for file in ("clean.csv", "messy.csv")
    )
    assert clean == resaved


def test_periods_cut_from_one_time_are_not_sorted_by_their_features():
    table = pd.DataFrame({"time": 1, "x": np.arange(200), "reward": np.arange(200)})
    paid = [reward for _, reward, _ in play(make("Linear", data=table, period=10))]
    assert abs(np.corrcoef(paid, range(20))[0, 1]) < 0.5


@pytest.mark.parametrize("name", ["Linear", "GLM"])
def test_theta_describes_each_period(name):
    rng = np.random.default_rng(0)
    x, truth = rng.normal(size=(20_000, 2)), np.array([[0.5, -1], [0.9, -0.7]])
    z = (x * truth.repeat(10_000, axis=0)).sum(axis=1)
    reward = z if name == "Linear" else rng.random(len(z)) < expit(z)
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "reward": reward})
    env = make(name, data=table, period=10_000, horizon=2)
    assert thetas(env) == pytest.approx(truth, abs=0.06)


@pytest.mark.parametrize(("link", "mean"), [("logistic", expit), ("probit", ndtr)])
def test_a_period_far_from_the_others_is_fitted_without_overshooting(link, mean):
    rates = np.repeat([0.01] * 9 + [0.3], 1000)
    table = pd.DataFrame({"one": 1, "reward": np.arange(10_000) % 100 < 100 * rates})
    path = thetas(make("GLM", data=table, link=link, period=1000, horizon=10))
    assert mean(path[[0, -1], 0]) == pytest.approx([0.01, 0.3], abs=0.005)


def test_large_numbers_keep_their_precision():
    table = pd.DataFrame({"x": 1.7e9 + np.arange(10), "reward": 1e13 * np.arange(10)})
    env = make("Linear", data=table, period=10, scaled=True)
    assert len(np.unique(env.reset(seed=0)[0][:, 0])) == 10
    smaller = make("Linear", data=table.assign(reward=np.arange(10)), period=10, scaled=True)
    assert thetas(env) == pytest.approx(1e13 * thetas(smaller))


@pytest.mark.parametrize(("paid", "read"), [(1, None), (7.5, {"blank": "zero"})])
def test_a_blank_reward_can_stand_for_nothing_as_it_does_for_arms(paid, read):
    table = pd.DataFrame({"x": np.arange(10), "reward": [paid] * 4 + [None] * 6})
    env = make("Linear", data=table, period=10, horizon=50, read=read)
    assert {reward for _, reward, _ in play(env)} == {0, paid}


def test_the_notes_name_the_features_and_the_column_that_costs_rows():
    table = TABLE.assign(
        remark=["late"] * 15 + [None] * 5, empty=np.nan, **{"Unnamed: 0": range(20)}
    )
    with pytest.warns(drift_gym.DataWarning) as caught:
        make("Linear", data=table, n_actions=3)
    text = str(caught[0].message)
    assert "of 20; 5 lack 'remark'" in text and "left out the columns empty, Unnamed" in text
    assert "took size, colour, remark as features" in text


def test_other_features_leave_the_rewards_on_offer_as_they_were():
    table = TABLE.assign(reward=TABLE.reward > 3)
    both, one = (play(make("GLM", data=table, n_actions=3, features=f)) for f in (None, ["size"]))
    assert [paid for _, *paid in both] == [paid for _, *paid in one]


def test_where_less_is_better_the_cheapest_row_pays_most():
    for obs, reward, _ in play(make("Linear", data=TABLE, n_actions=3, goal="min")):
        assert reward == -TABLE.reward[int(obs[0][0])]


def test_the_table_gives_the_mean_reward_and_says_why():
    options = {"data": TABLE, "n_actions": 3, "horizon": 50}
    results = drift_gym.evaluate(env_id("Linear"), "random", seeds=1, env_kwargs=options, jobs=1)
    assert "no agent can foresee" in unwrapped(results) and "mean reward" in str(results)
    paid = results.runs().set_index("agent").reward / 50
    assert results.summary().set_index("agent").mean_reward.equals(paid.rename("mean_reward"))
    assert 2 < paid["random"] < 4


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Linear", {"data": TABLE}, "would lose 4 of 4 periods.*Set a longer period"),
        ("Linear", {"data": TABLE, "n_actions": 9}, "they hold 11 of 20 rows. Set a longer"),
        ("GLM", {"data": TABLE}, 'row 1, column .reward.* link="identity"'),
        ("Linear", {"data": TABLE.drop(columns="reward")}, "--column reward=NAME"),
        ("Linear", {"data": TABLE.drop(columns="time")}, "--column time=NAME"),
        ("Linear", {"data": TABLE, "features": ["reward"]}, "gives the reward away"),
        ("Linear", {"data": TABLE[["time", "reward"]]}, "no column that can be a feature"),
        ("Linear", {"data": TABLE, "noise": 0.1}, "noise cannot be used with data"),
        ("Linear", {"data": TABLE, "actions": "fresh"}, "actions cannot be used with data"),
        ("GLM", {"data": TABLE, "drift": "abrupt"}, "drift cannot be used with data"),
        ("Linear", {"data": "flights"}, "give it to DriftingArmed-v0 or"),
        ("Armed", {"data": "departures"}, "give it to DriftingLinear-v0 or"),
        ("Contextual", {"data": "tweets"}, "give it to DriftingArmed-v0 or"),
        ("Combinatorial", {"data": "flights", "drift": "abrupt"}, "sets the drift"),
        ("Combinatorial", {"data": "flights", "structure": np.eye(3)}, "table's items=16"),
        ("Combinatorial", {"period": "day"}, "period cannot be used without data"),
    ],
)
def test_what_cannot_work_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        make(name, **options)


@pytest.mark.slow
def test_the_departures_are_bundled_whole():
    path = REAL_SETS["departures"].path
    table = pd.read_parquet(path)
    by_day = pd.read_csv(path.with_name("flights.csv"))
    assert path.stat().st_size < 10**6 and len(table) == by_day.scheduled.sum() == 336_776
    assert table.on_time.sum() == by_day.on_time.sum()
    options = {"data": "departures", "horizon": 5842}  # one round for each hour
    results = drift_gym.evaluate(env_id("GLM"), "random", env_kwargs=options, jobs=1)
    hours = table.groupby("time").on_time.agg(["mean", "size"]).query("size >= 10")
    assert results.summary().mean_reward.tolist() == pytest.approx([hours["mean"].mean()] * 2, 0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"period": "month"},
        {"period": "week", "fit": "smooth", "arms": ["UA", "AA", "DL", "B6", "EV"]},
        {"period": "quarter", "goal": "min", "rewards": "gaussian", "noise": 0.3},
    ],
)
def test_items_take_a_table_as_arms_do(options):
    options = {"data": "flights", "horizon": 60, **options}
    arms, items = make("Armed", **options), make("Combinatorial", **options)
    means = thetas(arms)
    assert (thetas(items) == means).all() and items.unwrapped.names == arms.unwrapped.names
    ours, theirs = items.unwrapped.problem, arms.unwrapped.problem
    assert (ours.rewards, ours.noise) == (theirs.rewards, theirs.noise)
    items.reset(seed=0)
    best = [items.step(items.action_space.sample())[4]["optimal_reward"] for _ in range(60)]
    assert best == pytest.approx(np.sort(means)[:, -4:].sum(axis=1))


def test_a_set_from_a_narrow_table_leaves_a_choice_and_amounts_are_gaussian():
    table = pd.DataFrame({"time": [1, 2], "a": [3, 5], "b": [4, 1], "c": [9, 2]})
    problem = make("Combinatorial", data=table).unwrapped.problem
    assert (problem.feasible_set.size, problem.rewards) == (2, "gaussian")
