import copy
import itertools
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import NAMES, ORACLE_KEYS, env_id, make, thetas
from scipy import stats
from scipy.special import expit, ndtr

from drift_gym import Problem
from drift_gym.drift.kinds import KINDS

pytestmark = pytest.mark.filterwarnings("error", "ignore:noise has no effect")
every_env = pytest.mark.parametrize("name", NAMES)


def trace(env, steps, seed=1):
    env.action_space.seed(seed)
    found = [env.step(env.action_space.sample()) for _ in range(steps)]
    return [(obs.tolist(), reward, info["cumulative_regret"]) for obs, reward, _, _, info in found]


def test_all_registered_environments_are_tested():
    assert {name for name in gym.registry if name.startswith("Drifting")} == set(map(env_id, NAMES))


@every_env
@pytest.mark.parametrize("drift", [None, "wild"])
def test_gymnasium_checker_passes_without_warning(name, drift):
    check_env(make(name, drift=drift).unwrapped)


@every_env
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(name, clone):
    env = make(name, horizon=2000)
    env.unwrapped.tape.rows = 64  # so that the copy draws chunks of its own
    env.reset(seed=3)
    trace(env, 100)
    twin = clone(env)
    assert trace(twin, 300) == trace(env, 300)


@every_env
@pytest.mark.parametrize("drift", [None, "random_walk", "sinusoid", "wild"])
def test_the_tape_does_not_depend_on_chunk_size(name, drift):
    small, usual = make(name, horizon=600, drift=drift), make(name, horizon=600, drift=drift)
    small.unwrapped.tape.rows = 7
    small.reset(seed=5), usual.reset(seed=5)
    assert trace(small, 600) == trace(usual, 600)


@pytest.mark.parametrize(
    ("name", "reward", "regret"),
    [
        ("Linear", 22.0758, 687.4596),
        ("Armed", -94.2411, 273.4603),
        ("GLM", 534.0000, 321.0237),
        ("Combinatorial", 2220.0000, 739.2143),
        ("Contextual", 10.2523, 383.7172),
        ("Pricing", 98.8642, 113.1326),
        ("Ads", 21.0000, 20.3011),
        ("Routing", -6729.9833, 1677.8647),
    ],
)
def test_what_a_seed_produces_is_pinned(name, reward, regret):
    """If these change, the environment needs a new version in its id."""
    env = make(name, horizon=1000)
    env.reset(seed=0)
    action = 1 if env.action_space.shape == () else np.linspace(-1, 0, env.action_space.shape[0])
    steps = [env.step(action) for _ in range(1000)]
    assert sum(step[1] for step in steps) == pytest.approx(reward, abs=1e-3)
    assert steps[-1][4]["cumulative_regret"] == pytest.approx(regret, abs=1e-3)


@every_env
@pytest.mark.parametrize("drift", [None, "wild", *KINDS])
def test_optimal_play_has_no_regret_and_bounds_are_true(name, drift):
    env = make(name, horizon=300, drift=drift)
    problem, (obs, _), path = env.unwrapped.problem, env.reset(seed=2), []
    for t in range(300):
        path.append(env.unwrapped.theta)
        assert obs in env.observation_space
        if obs.ndim == 2:
            assert np.linalg.norm(obs.astype(float), axis=1).max() <= problem.action_norm
        obs, _, terminated, truncated, info = env.step(env.unwrapped.optimal_action())
        assert (info["regret"], terminated, truncated) == (0, False, t == 299)
        assert all(type(info[key]) is float for key in ORACLE_KEYS)
    assert np.linalg.norm(path, axis=1).max() <= problem.theta_norm + 1e-12
    path = np.reshape(path, (300, -1))
    if obs.shape == (1,):
        assert problem.mean_range[0] <= np.min(path) <= np.max(path) <= problem.mean_range[1]
    order = np.inf if obs.shape == (1,) else 2
    moved = np.linalg.norm(np.diff(path, axis=0), ord=order, axis=1).sum()
    assert env.unwrapped.variation_budget == pytest.approx(moved)


@pytest.mark.parametrize(
    ("name", "options", "link"),
    [
        ("Linear", {}, lambda z: z),
        ("Linear", {"actions": "orthogonal"}, lambda z: z),
        ("Pricing", {}, lambda z: z),
        ("GLM", {}, expit),
        ("GLM", {"link": "probit"}, ndtr),
        ("GLM", {"link": "identity", "actions": "fresh"}, lambda z: z),
        ("Ads", {}, expit),
        ("Armed", {"n_arms": 4}, lambda z: z),
        ("Contextual", {}, lambda z: z),
        ("Contextual", {"rewards": "bernoulli"}, expit),
    ],
)
@pytest.mark.parametrize("drift", [None, "wild"])
def test_regret_equals_brute_force(name, options, link, drift):
    env, total = make(name, horizon=50, drift=drift, **options), 0
    obs, _ = env.reset(seed=0)
    for t in range(50):
        theta, x = env.unwrapped.theta, np.eye(4) if name == "Armed" else obs.astype(float)
        means = link(theta @ x if name == "Contextual" else x @ theta)
        obs, _, _, _, info = env.step(t % 4)
        total += means.max() - means[t % 4]
        assert info["expected_reward"] == pytest.approx(means[t % 4], abs=1e-12)
        assert info["cumulative_regret"] == pytest.approx(total, abs=1e-10)
        assert info["regret"] >= 0


@pytest.mark.parametrize("structure", ["top_m", "matching", "path", "blocks"])
@pytest.mark.parametrize("drift", [None, "wild"])
def test_item_regret_equals_brute_force(structure, drift):
    env = make("Combinatorial", n_items=12, size=3, structure=structure, horizon=40, drift=drift)
    sets = np.array(list(env.unwrapped.problem.feasible_set))
    env.reset(seed=0)
    for scores in np.random.default_rng(0).uniform(-1, 1, (40, 12)):
        values = sets @ env.unwrapped.theta
        _, reward, _, _, info = env.step(scores)
        assert info["regret"] == pytest.approx(values.max() - values[np.argmax(sets @ scores)])
        assert reward == info["item_rewards"].sum()
        assert not info["item_rewards"][info["chosen"] == 0].any()


@every_env
def test_regret_does_not_depend_on_noise(name):
    quiet, loud = make(name, noise=0, horizon=50), make(name, noise=3, horizon=50)
    quiet.reset(seed=0), loud.reset(seed=0)
    assert [step[2] for step in trace(quiet, 50)] == [step[2] for step in trace(loud, 50)]


def test_rewards_have_the_stated_distribution():
    path = np.tile([0.2, 0.7], (4000, 1))
    gaussian, binary = (
        make("Armed", drift=path, noise=0.5),
        make("Armed", drift=path, rewards="bernoulli"),
    )
    gaussian.reset(seed=0), binary.reset(seed=0)
    assert stats.kstest([gaussian.step(1)[1] for _ in path], stats.norm(0.7, 0.5).cdf).pvalue > 0.01
    assert stats.binomtest(int(sum(binary.step(0)[1] for _ in path)), 4000, 0.2).pvalue > 0.01


def test_fresh_actions_are_uniform_on_the_sphere():
    obs, _ = make("Linear", dim=3, n_actions=20_000).reset(seed=0)
    along = obs @ np.array([1, 2, -2]) / 3  # Archimedes: uniform in three dimensions
    assert stats.kstest(along, stats.uniform(-1, 2).cdf).pvalue > 0.01
    assert np.linalg.norm(obs, axis=1) == pytest.approx(1, abs=1e-6)


def test_orthogonal_actions_meet_the_papers_assumption():
    env = make("Linear", actions="orthogonal", dim=3, n_actions=6)
    rows = np.vstack([env.reset(seed=0)[0], env.step(0)[0]])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    assert set(np.abs(rows @ rows.T).round(4).ravel()) == {0, 1}


def test_users_arrays_are_used_as_given_with_true_bounds():
    rng = np.random.default_rng(0)
    path, sets = 5 * rng.normal(size=(9, 3)), 4 * rng.normal(size=(9, 6, 3)).astype(np.float32)
    env = make("Linear", drift=path, actions=sets)
    problem = env.unwrapped.problem
    assert (problem.horizon, problem.dim, problem.n_actions) == (9, 3, 6)
    assert problem.theta_norm == pytest.approx(np.linalg.norm(path, axis=1).max())
    assert problem.action_norm == pytest.approx(np.linalg.norm(sets, axis=2).max())
    assert (thetas(env) == path).all() and (env.reset()[0] == sets[0]).all()


@every_env
def test_bad_actions_are_refused_and_change_nothing(name):
    env, twin = make(name, horizon=5), make(name, horizon=5)
    env.reset(seed=0), twin.reset(seed=0)
    trace(env, 1), trace(twin, 1)
    bad = [-1, 10**6, 0.5, None, "1", True, np.array([0, 1])]
    if shape := env.action_space.shape:
        bad += [np.full(shape, np.nan), np.full(shape, 2.0), np.zeros((1, *shape))]
    for action in bad:
        with pytest.raises((TypeError, ValueError), match="action"):
            env.step(action)
    assert trace(env, 4) == trace(twin, 4)
    with pytest.raises(ValueError, match=r"ended.*reset"):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("early", [True, False])
def test_a_refused_first_step_does_no_harm(early):
    env = make("Armed")
    if not early:
        env.reset(seed=0)
    with pytest.raises(gym.error.ResetNeeded if early else ValueError):
        env.step(-1)
    if early:
        env.reset(seed=0)
    assert [env.step(0)[0][0] for _ in range(3)] == pytest.approx([1e-5, 2e-5, 3e-5])


def test_numpy_integers_and_0d_arrays_are_actions():
    env = make("Armed")
    rewards = {(env.reset(seed=0), env.step(a))[1][1] for a in (1, np.int8(1), np.array(1))}
    assert len(rewards) == 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Linear", {"horizon": 0}, "horizon"),
        ("Linear", {"horizon": 2.5}, "horizon"),
        ("Linear", {"noise": float("nan")}, "noise"),
        ("Linear", {"drift": "sine"}, "drift kind"),
        ("Linear", {"drift": {"kind": "sinusoid", "buget": 1}}, "did you mean 'budget'"),
        ("Linear", {"drift": np.ones((5, 2)), "horizon": 6}, "horizon=6"),
        ("Linear", {"drift": np.ones((5, 2)), "actions": np.ones((3, 4))}, "dim"),
        ("Linear", {"drift": [[np.inf]]}, "finite"),
        ("Linear", {"dim": 10**9}, "limit"),
        ("Linear", {"n_actions": 10**9}, "limit"),
        ("Ads", {"data": "x.csv"}, "DriftingGLM-v0 takes a table"),
        ("Linear", {"horizn": 5}, "horizn"),
        ("Armed", {"n_arms": 10**9}, "limit"),
        ("Armed", {"rewards": "bernoulli", "drift": [[2.0]]}, "between 0 and 1"),
        ("Armed", {"period": "week"}, "without data"),
        ("GLM", {"link": "logit"}, "link"),
        ("Combinatorial", {"size": 30}, "size"),
        ("Combinatorial", {"n_items": 10**9}, "limit"),
        ("Combinatorial", {"structure": "matching", "n_items": 10}, "multiple"),
        ("Combinatorial", {"structure": [[0, 2]]}, "only 0 and 1"),
    ],
)
def test_bad_arguments_are_named(name, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(name, **options)


@pytest.mark.parametrize(("name", "kind"), list(itertools.product(NAMES[:4], KINDS)))
def test_smallest_problems_work(name, kind):
    one = {"Armed": {"n_arms": 1}, "Combinatorial": {"n_items": 1}}.get(
        name, {"dim": 1, "n_actions": 1}
    )
    drift = {"kind": kind, **dict.fromkeys(KINDS[kind][1], 0)}
    env = make(name, horizon=1, noise=0, drift=drift, **one)
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[3] and env.unwrapped.variation_budget == 0


def test_problem_is_frozen_checked_and_comparable():
    problem = make("GLM").unwrapped.problem
    assert problem == pickle.loads(pickle.dumps(problem)) != make("GLM", dim=4).unwrapped.problem
    with pytest.raises(AttributeError):
        problem.dim = 3
    with pytest.raises(ValueError, match="feasible_set"):
        Problem("combinatorial", 4)


@every_env
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("autoreset", list(gym.vector.AutoresetMode))
def test_vector_environments_match_single_ones(name, mode, autoreset):
    settings = {"vectorization_mode": mode, "vector_kwargs": {"autoreset_mode": autoreset}}
    envs = gym.make_vec(f"drift_gym:{env_id(name)}", 2, horizon=3, **settings)
    single = make(name, horizon=3)
    envs.reset(seed=0), single.reset(seed=1), envs.action_space.seed(0)
    for _ in range(3):
        actions = envs.action_space.sample()
        _, rewards, _, truncated, info = envs.step(actions)
        _, reward, _, _, expected = single.step(actions[1])
        assert (rewards[1], info.get("final_info", info)["regret"][1]) == (
            reward,
            expected["regret"],
        )
    assert truncated.all()
    if autoreset is gym.vector.AutoresetMode.DISABLED:
        envs.reset(options={"reset_mask": truncated})
    assert not envs.step(actions)[3].any()
    envs.close()


@every_env
def test_standard_wrappers_and_spec_work(name):
    plain = make(name, horizon=4)
    spec = gym.envs.registration.EnvSpec.from_json(plain.spec.to_json())
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.FlattenObservation(gym.make(spec)))
    assert env.reset(seed=0)[0].ndim == 1
    steps = [env.step(env.unwrapped.optimal_action()) for _ in range(4)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


@every_env
def test_rendering_follows_the_episode(name):
    picture, text = (make(name, horizon=50, render_mode=mode) for mode in ("rgb_array", "ansi"))
    picture.reset(seed=0), text.reset(seed=0)
    before = picture.render()
    regret = trace(text, 20)[-1][2]
    trace(picture, 20)
    assert before.shape == (480, 640, 3) and (before != picture.render()).any()
    assert "round 20 of 50" in text.render() and f"{regret:,.2f}" in text.render()


def test_import_only_registers():
    heavy = "{'numba', 'pandas', 'matplotlib', 'torch', 'scipy', 'agents'}"
    subprocess.run(
        [sys.executable, "-c", f"import sys, drift_gym; assert not {heavy} & set(sys.modules)"],
        check=True,
    )
