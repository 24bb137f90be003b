"""Decision sets from a pool or a function, and the radius of θ."""

import collections
import importlib
import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import env_id, make, thetas
from scipy import stats

import drift_gym

POOL = np.random.default_rng(0).normal(size=(30, 3))


def two_draws(rounds, rng):
    """Its result for one round depends on how many it is asked for."""
    return rng.normal(size=(rounds, 4, 3)) * rng.uniform(size=(rounds, 1, 1))


def offered(env, seed=0):
    first, _ = env.reset(seed=seed)
    return np.array([first, *(env.step(0)[0] for _ in range(env.unwrapped.problem.horizon - 1))])


both = pytest.mark.parametrize("actions", [{"pool": POOL}, two_draws], ids=["pool", "function"])


@both
@pytest.mark.parametrize("name", ["Linear", "GLM"])
@pytest.mark.filterwarnings("error")
def test_sets_follow_the_seed_alone(name, actions, monkeypatch):
    monkeypatch.setattr("drift_gym.envs.base.action_sets._LONGEST_BLOCK", 16)
    usual, small = (make(name, actions=actions, n_actions=4, horizon=100) for _ in range(2))
    check_env(usual.unwrapped)
    small.unwrapped.tape.rows = 7
    sets = offered(usual)
    assert (sets == offered(pickle.loads(pickle.dumps(small)))).all()
    assert (sets != offered(usual, seed=1)).mean() > 0.9
    assert len(np.unique(sets, axis=0)) == 100 and all(s in usual.observation_space for s in sets)


@both
def test_a_vector_sees_the_same_sets(actions):
    options = {"actions": actions, "n_actions": 4, "horizon": 50}
    envs = drift_gym.make_vec(env_id("Linear"), 2, **options)
    seen = [envs.reset(seed=5)[0], *(envs.step(np.zeros(2, int))[0] for _ in range(49))]
    assert (np.array(seen)[:, 1] == offered(make("Linear", **options), seed=6)).all()


def test_every_ordered_choice_from_a_pool_is_equally_likely():
    env = make("Linear", actions={"pool": np.arange(5.0)[:, None]}, n_actions=3, horizon=6000)
    counts = collections.Counter(map(tuple, offered(env)[..., 0]))
    assert set(counts) == set(itertools.permutations(range(5), 3))
    assert stats.chisquare(list(counts.values())).pvalue > 0.01
    assert env.unwrapped.problem.action_norm == 4


def test_a_small_pool_is_offered_whole():
    assert make("Linear", actions={"pool": POOL}).action_space.n == 30


@both
def test_a_very_long_episode_draws_only_its_first_chunk(actions):
    env = make("Linear", actions=actions, n_actions=4, horizon=10**12)
    env.reset(seed=0)
    assert len(env.unwrapped.tape.chunk.obs) == 8192


@pytest.mark.parametrize("name", ["Linear", "GLM"])
def test_the_radius_is_the_length_of_theta_whatever_the_actions(name):
    env = make(name, actions={"pool": 9 * POOL}, radius=5, drift="abrupt", horizon=30)
    assert np.linalg.norm(thetas(env), axis=1) == pytest.approx(5)
    assert env.unwrapped.problem.theta_norm == 5


def test_beside_a_path_of_your_own_the_radius_is_what_agents_are_told():
    assert make("Linear", drift=[[1, 0]], radius=2).unwrapped.problem.theta_norm == 2


def test_a_folder_refuses_runs_of_an_edited_function(own_modules):
    def run(scale):
        Path("mine.py").write_text(f"def sets(n, rng): return {scale} * rng.random((n, 2, 2))")
        options = {"horizon": 9, "actions": importlib.reload(importlib.import_module("mine")).sets}
        drift_gym.evaluate(
            env_id("Linear"), "random", seeds=1, env_kwargs=options, out="out", jobs=1
        )

    run(1), run(1)
    with pytest.raises(ValueError, match="actions"):
        run(0.5)


def test_the_circle_is_wangs_path():
    angles = 2 * np.pi * np.arange(1, 101) / 100
    path = thetas(make("GLM", dim=3, radius=5, drift="circle", horizon=100))
    assert path == pytest.approx(5 * np.c_[np.cos(angles), np.sin(angles), 0 * angles])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"actions": {"pool": POOL}, "n_actions": 31}, "the pool has 30 rows"),
        ({"actions": {"pool": POOL}, "dim": 4}, "dim=4 does not match"),
        ({"actions": {"pol": POOL}}, "did you mean 'pool'"),
        ({"actions": {"pool": POOL * np.nan}}, "finite"),
        ({"actions": two_draws, "n_actions": 5}, "the actions function, which gives 4"),
        ({"actions": lambda rounds, rng: POOL}, "3-D array"),
        ({"actions": lambda rounds, rng: POOL[None]}, r"must return the shape .* got \(1, 30, 3\)"),
        ({"actions": lambda n, rng: np.random.default_rng().random((n, 2, 2))}, "only from its"),
        ({"radius": 0}, "radius must be above 0"),
        ({"radius": 2, "drift": [[3, 0]]}, "radius is 2, but the drift reaches 3"),
        ({"scaled": True}, "scaled cannot be used without data"),
    ],
)
def test_bad_sets_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make("Linear", **options)


def test_a_glm_says_why_it_takes_no_other_rewards():
    with pytest.raises(ValueError, match=r'gives a probability.*link="identity"'):
        make("GLM", rewards="gaussian")
