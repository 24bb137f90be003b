"""Lists of kinds and traits, and the options of `reset`."""

import collections
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import NAMES, make, thetas

import drift_gym

KINDS = ["abrupt", "piecewise_linear", "wild"]
MIXED = {"kind": KINDS, "changes": 2, "change": ["cycles", "outages"]}


def episode(env, seed, options=None):
    env.reset(seed=seed, options=options)
    traits, rounds = env.unwrapped.traits, []
    for _ in range(env.unwrapped.problem.horizon):
        theta = env.unwrapped.theta
        rounds.append([*theta.ravel(), env.step(env.unwrapped.optimal_action())[1]])
    return traits, np.array(rounds)


def alone(traits):
    own = {"change": traits["change"]} if traits["kind"] == "wild" else {"changes": 2}
    return {"kind": traits["kind"], **own}


@pytest.mark.parametrize(
    ("name", "options"), [*((name, {}) for name in NAMES), ("Armed", {"level": "shocks"})]
)
def test_an_episode_is_the_one_that_its_kind_alone_gives_on_that_seed(name, options):
    mixed, seen = make(name, horizon=12, drift=MIXED, **options), set()
    for seed in range(10):
        traits, rounds = episode(mixed, seed)
        single = make(name, horizon=12, drift=alone(traits), **options)
        assert traits == episode(single, seed)[0]
        assert np.array_equal(rounds, episode(single, seed)[1])
        assert single.unwrapped.problem.theta_norm <= mixed.unwrapped.problem.theta_norm
        seen.add(traits["kind"])
    assert seen == set(KINDS)


def test_each_listed_value_is_as_common_as_it_is_listed_and_no_other_comes():
    drift = {"kind": "wild", "change": ["decay", "decay", "slides"], "noise": ["uneven", "even"]}
    envs = drift_gym.make_vec("DriftRL/Armed-v0", 600, horizon=2, drift=drift)
    envs.reset(seed=0)
    counts = collections.Counter((each["change"], each["noise"]) for each in envs.call("traits"))
    expected = {
        (c, n): 200 if c == "decay" else 100 for c in drift["change"] for n in drift["noise"]
    }
    assert counts == pytest.approx(expected, abs=35)


def test_each_member_of_a_list_may_have_its_own_options():
    env = make("Armed", horizon=50, drift=[{"kind": "abrupt", "changes": n} for n in (1, 4)])
    counts = {env.reset(seed=s) and len(env.unwrapped.change_points) for s in range(9)}
    assert counts == {1, 4}
    with pytest.raises(ValueError, match="lower_bound sets the structure"):
        make("Combinatorial", drift=["lower_bound", "abrupt"])


def test_the_bounds_cover_the_widest_kind():
    problem = make("Armed", drift=["abrupt", "piecewise_linear"]).unwrapped.problem
    assert problem.mean_range == (-1, 1)
    assert make("Armed", drift="abrupt").unwrapped.problem.mean_range == (0, 1)


@pytest.mark.parametrize("name", ["Armed", "Contextual"])
def test_a_plain_list_names_kinds_and_a_list_of_one_is_that_kind(name):
    listed, single = (make(name, horizon=9, drift=drift) for drift in (["abrupt"], "abrupt"))
    assert np.array_equal(thetas(listed), thetas(single))


@pytest.mark.parametrize("picks", [{"change": "decay"}, {"world": 7}, {"kind": "abrupt"}])
def test_reset_picks_a_world_for_one_episode(picks):
    env = make("Armed", horizon=20, drift=["abrupt", "wild"], level="shocks")
    before = episode(env, 3)
    single = make("Armed", horizon=20, drift={"kind": "wild"} | picks, level="shocks")
    for seed in range(4):
        np.testing.assert_equal(episode(env, seed, picks), episode(single, seed))
    np.testing.assert_equal(episode(pickle.loads(pickle.dumps(env)), 3), before)


def test_a_single_drift_forgets_the_pick_and_takes_its_own_traits_back():
    env = gym.make("DriftRL/Armed-v0", horizon=20)
    usual = episode(env, 1)
    assert episode(env, 1, {"means": "needle"})[0]["means"] == "needle" != usual[0]["means"]
    np.testing.assert_equal(episode(env, 1), usual)
    np.testing.assert_equal(episode(env, 1, usual[0]), usual)


def test_a_vector_picks_as_the_sync_one_does():
    native = drift_gym.make_vec("DriftRL/Armed-v0", 3, horizon=5)
    sync = gym.make_vec("DriftRL/Armed-v0", 3, "sync", horizon=5)
    for envs in (native, sync):
        envs.reset(seed=0, options={"change": "bursts"})
    assert {traits["change"] for traits in native.call("traits")} == {"bursts"}
    for _ in range(9):
        np.testing.assert_equal(native.step([0, 1, 2])[:2], sync.step([0, 1, 2])[:2])


def test_an_instance_seed_fixes_the_kind_too():
    env = make("Armed", horizon=9, drift=KINDS, instance_seed=5)
    assert all(np.array_equal(thetas(env, seed), thetas(env, 0)) for seed in range(1, 6))


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        ({"kind": "wild", "world": [1, 2, -3]}, "drift world must be at least 0"),
        ({"kind": []}, "kind must list at least one"),
        (["abrupt", "abrubt"], "drift kind must be one of .* got 'abrubt'"),
        ({"kind": "wild", "change": ["decay", "slides", "x"]}, "drift change must be one of"),
        ({"kind": ["abrupt", "circle"], "step": 1}, "'abrupt' or 'circle' has no 'step'"),
    ],
)
def test_a_bad_list_is_refused_when_the_environment_is_made(drift, message):
    with pytest.raises(ValueError, match=message):
        make("Armed", drift=drift)


@pytest.mark.parametrize(
    ("drift", "picks", "message"),
    [
        ("wild", {"kind": "abrupt"}, "must be one of wild"),
        ("wild", {"chnage": "decay"}, "did you mean 'change'"),
        ("wild", {"change": "x"}, "drift change must be one of"),
        (KINDS, {"kind": "abrupt", "change": "decay"}, "'abrupt' has no 'change'"),
        ([[0.1, 0.2]] * 9, {"kind": "wild"}, "without a named kind of drift"),
    ],
)
def test_a_bad_pick_is_refused_and_the_episode_goes_on(drift, picks, message):
    env, twin = (make("Armed", horizon=9, drift=drift) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.reset(seed=1, options=picks)
    assert env.step(0)[1:] == twin.step(0)[1:] and env.unwrapped.traits == twin.unwrapped.traits
