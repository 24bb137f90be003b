"""The native vector against Gymnasium's own, number for number."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import AutoresetMode
from helpers import NAMES, env_id

import drift_gym
from drift_gym import wrappers
from drift_gym.envs.base import tapes

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
STREAM = pd.DataFrame({"x": np.arange(30.0), "label": ["a", "b", "b"] * 10})
CASES = [
    *(
        (name, {})
        for name in [
            "Armed",
            "Linear",
            "GLM",
            "Combinatorial",
            "Contextual",
            "Pricing",
            "Ads",
            "Routing",
        ]
    ),
    *(
        (name, {"drift": "wild"})
        for name in ["Armed", "Linear", "GLM", "Combinatorial", "Contextual"]
    ),
    ("Armed", {"rewards": "revenue", "level": "shocks", "drift": "random_walk"}),
    ("Armed", {"n_arms": 5, "available": "random", "rewards": "heavy_tailed", "instance_seed": 3}),
    ("Armed", {"data": "flights", "period": "month", "fit": "smooth"}),
    ("Armed", {"drift": "sinusoid", "max_episode_steps": 14}),
    ("Linear", {"actions": "cube", "available": "turnover", "max_episode_steps": 9}),
    ("Contextual", {"data": STREAM}),
    ("Combinatorial", {"available": {"kind": "outages", "duration": 4}}),
]


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(tapes, "_MOST_ROWS", 7)


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def race(ours, theirs, mode):
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    theirs.action_space.seed(0)
    for step in range(70):
        actions = theirs.action_space.sample()
        if actions.ndim == 1:
            masks = ours.unwrapped.action_masks()
            actions = np.where(masks[range(3), actions], actions, masks.argmax(axis=1))
        assert_same(found := ours.step(actions), theirs.step(actions))
        mask = found[3] & (mode == AutoresetMode.DISABLED) | (np.arange(3) == 1) & (step == 40)
        if mask.any():  # from step 40 on, one of them is out of step
            assert_same(*(envs.reset(options={"reset_mask": mask}) for envs in (ours, theirs)))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("name", "options"), CASES)
def test_the_numbers_are_those_of_sync(name, options, mode):
    env_id, options = f"Drifting{name}-v0", options | {"horizon": 21}
    ours = drift_gym.make_vec(env_id, 3, autoreset_mode=mode, **options)
    race(ours, gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **options), mode)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("name", ["Armed", "Linear", "Contextual", "Combinatorial"])
def test_recent_feedback_is_that_of_each_environment(name, mode):
    env_id, kwargs = f"Drifting{name}-v0", {"autoreset_mode": mode}
    ours = wrappers.VectorRecentFeedback(drift_gym.make_vec(env_id, 3, horizon=21, **kwargs))
    race(ours, gym.make_vec(env_id, 3, "sync", kwargs, [wrappers.RecentFeedback], horizon=21), mode)


def test_gymnasiums_vector_wrappers_work():
    def episode(envs):
        envs = gym.wrappers.vector.NormalizeReward(gym.wrappers.vector.FlattenObservation(envs))
        envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
        envs.reset(seed=0)
        *_, (obs, *_, info) = (envs.step(np.ones(2, int)) for _ in range(11))
        return obs, info["episode"]["r"], info["episode"]["l"]

    ours, theirs = (
        make("DriftingLinear-v0", 2, horizon=5) for make in (drift_gym.make_vec, gym.make_vec)
    )
    assert_same(episode(ours), episode(theirs))


def test_the_sb3_form_has_the_numbers_of_its_dummy_vector():
    from stable_baselines3.common.vec_env import DummyVecEnv

    ours = wrappers.VectorRecentFeedback(drift_gym.make_vec("DriftingArmed-v0", 2, horizon=5))
    theirs = DummyVecEnv(
        [lambda: wrappers.RecentFeedback(gym.make("DriftingArmed-v0", horizon=5))] * 2
    )
    both = wrappers.SB3VecEnv(ours), theirs
    assert_same(*((envs.seed(3), envs.reset()) for envs in both))
    for step in range(12):
        assert_same(*(envs.step(np.array([step % 2, 1])) for envs in both))


@pytest.mark.parametrize(
    ("name", "bad", "message"),
    [
        ("Armed", [0, 2, 0], "environment 1: action 2 must be from 0 to 1"),
        ("Armed", [0, 0, -1], "environment 2"),
        ("Armed", [0.5, 0, 0], "3 integers"),
        ("Armed", [0, 0], "3 integers"),
        ("Combinatorial", [[0] * 20, [0] * 20, [np.nan] * 20], "environment 2"),
    ],
)
def test_a_bad_action_names_its_environment_and_changes_nothing(name, bad, message):
    ours, twin = (drift_gym.make_vec(f"Drifting{name}-v0", 3) for _ in range(2))
    with pytest.raises(gym.error.ResetNeeded):
        ours.step(good := ours.action_space.sample())
    ours.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        ours.step(bad)
    assert_same(ours.step(good), twin.step(good))


def test_an_unavailable_action_is_refused():
    envs = drift_gym.make_vec("DriftingArmed-v0", 2, available=[[True, False]])
    envs.reset()
    with pytest.raises(ValueError, match="environment 1: action 1 is not available"):
        envs.step([0, 1])


def test_rendering_falls_back_on_gymnasiums_vector():
    envs = drift_gym.make_vec("DriftingArmed-v0", 2, render_mode="ansi")
    envs.reset(seed=0)
    assert len(envs.render()) == 2


@pytest.mark.parametrize("options", [{}, {"render_mode": "rgb_array"}], ids=["native", "sync"])
def test_the_sb3_vector_answers_for_each_environment_as_the_librarys_own_does(options):
    from stable_baselines3.common.vec_env import DummyVecEnv

    options = options | {"n_arms": 4, "available": "random"}
    ours = drift_gym.wrappers.SB3VecEnv(drift_gym.make_vec("DriftingArmed-v0", 3, **options))
    theirs = DummyVecEnv([lambda: gym.make("DriftingArmed-v0", **options)] * 3)
    answers = []
    for envs in (ours, theirs):
        envs.seed(0), envs.reset(), envs.step(np.zeros(3, int))
        found = [envs.get_attr(name, 1) for name in ("action_space", "observation_space", "names")]
        found += [envs.has_attr("action_masks"), envs.has_attr("no_such")]
        found += [np.array(envs.env_method("action_masks", indices=[2, 0])).tolist()]
        found += [envs.get_attr("action_masks")[1]().tolist()]
        answers.append([*found, envs.render_mode and envs.render().tobytes()])
    assert answers[0] == answers[1]
    ours.set_options({"noise": 5})
    with pytest.raises(ValueError, match="no 'noise'"):
        ours.reset()
    with pytest.raises(AttributeError, match="cannot be set"):
        ours.set_attr("noise", 5)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("name", ["Armed", "Linear", "GLM", "Contextual", "Combinatorial"])
def test_an_id_for_trainers_has_a_native_vector_with_the_numbers_of_sync(name, mode):
    env_id, options = f"DriftRL/{name}-v0", {"horizon": 21}
    options |= {"available": "random"} if name == "Armed" else {}
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **options)
    assert not hasattr(ours.unwrapped, "envs")
    race(ours, gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **options), mode)


@pytest.mark.parametrize("env_id", ["DriftingArmed-v0", "DriftRL/Combinatorial-v0"])
def test_each_copy_answers_as_in_sync(env_id):
    options = {"horizon": 10, "available": "random"}
    both = drift_gym.make_vec(env_id, 3, **options), gym.make_vec(env_id, 3, "sync", **options)
    assert_same(*((envs.reset(seed=42), envs.np_random_seed) for envs in both))
    for _ in range(25):
        for name in ("theta", "action_masks", "variation_budget", "change_points", "names"):
            assert_same(*(envs.get_attr(name) for envs in both))
        assert_same(*(envs.step(np.array(envs.call("optimal_action"))) for envs in both))
    both[0].set_attr("note", [1, 2, 3])
    assert both[0].get_attr("note") == (1, 2, 3) and gym.make_vec(both[0].spec).num_envs == 3
    with pytest.raises(AttributeError, match="noise cannot be set"):
        both[0].set_attr("noise", 2.0)
    with pytest.raises(ValueError, match="own step"):
        both[0].call("step", 0)


@pytest.mark.parametrize("more", [{}, {"render_mode": "ansi"}])
def test_a_vectors_spec_is_json_in_any_autoreset_mode(more):
    spec = drift_gym.make_vec("DriftRL/Armed-v0", 2, autoreset_mode="SameStep", **more).spec
    assert json.loads(spec.to_json())["kwargs"]["vector_kwargs"] == {"autoreset_mode": "SameStep"}
    assert gym.make_vec(spec).metadata["autoreset_mode"] == gym.vector.AutoresetMode.SAME_STEP


@pytest.mark.parametrize("name", ["theta", "variation_budget", "np_random_seed", "names"])
def test_stable_baselines_gets_each_copys_own_attribute(name):
    from drift_gym.wrappers import SB3VecEnv

    envs, alone = SB3VecEnv(drift_gym.make_vec("DriftRL/Armed-v0", 2)), gym.make("DriftRL/Armed-v0")
    envs.seed(5)
    envs.reset()
    alone.reset(seed=6)
    assert np.array_equal(envs.get_attr(name, 1)[0], alone.get_wrapper_attr(name))
    assert envs.get_attr("optimal_action")[1]() == alone.unwrapped.optimal_action()


@pytest.mark.parametrize("env", [*map(env_id, NAMES), "DriftRL/Armed-v0", "DriftText/Armed-v0"])
@pytest.mark.parametrize("options", [{}, {"available": "random"}])
def test_the_optimal_actions_are_each_copys_own_and_have_no_regret(env, options):
    envs = drift_gym.make_vec(env, 3, horizon=4, **options)
    with pytest.raises(gym.error.ResetNeeded):
        envs.optimal_actions()
    envs.reset(seed=0)
    for _ in range(7):  # into the next episodes
        assert np.array_equal(labels := envs.optimal_actions(), envs.call("optimal_action"))
        assert not np.any(envs.step(labels)[-1].get("regret", 0))


def test_without_discounts_the_feedback_is_the_last_action_and_reward():
    env = wrappers.RecentFeedback(gym.make("DriftingArmed-v0", horizon=4, n_arms=3), discounts=())
    envs = drift_gym.make_vec("DriftingArmed-v0", 1, horizon=4, n_arms=3)
    envs = wrappers.VectorRecentFeedback(envs, discounts=[])
    assert env.reset(seed=0)[0].tolist() == envs.reset(seed=0)[0][0].tolist() == [0] * 5
    obs, reward, *_ = env.step(1)
    assert obs.tolist() == envs.step([1])[0][0].tolist() == [0.25, 0, 1, 0, np.float32(reward)]
