"""The `DriftRL/` ids, as a trainer that takes only an id meets them."""

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
from gymnasium.utils.env_checker import check_env
from helpers import ORACLE_KEYS
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import agents
import drift_gym
from drift_gym.wrappers import DelayedFeedback, ObserveMask, RecentFeedback

NAMES = ["Armed", "Linear", "GLM", "Contextual", "Combinatorial"]


def pair(name, **options):
    """The id, and the environment that it is made from."""
    env = gym.make(f"DriftRL/{name}-v0", **options)
    return env, gym.make(f"Drifting{name}-v0", **env.spec.kwargs)


def episode(env, seed=0):
    steps = [env.reset(seed=seed)]
    env.action_space.seed(0)
    while len(steps) == 1 or not steps[-1][3]:
        steps.append(env.step(env.action_space.sample()))
    return steps


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
def test_the_checkers_pass_and_every_reset_is_a_new_world(name):
    env = gym.make(f"DriftRL/{name}-v0").unwrapped
    check_env(env), sb3_check_env(env)
    assert len({env.reset() and env.theta.tobytes() for _ in range(5)}) > 1
    assert len(episode(env)) == 501


@pytest.mark.parametrize("late", [{}, {"delay": 3, "batch": 2}])
@pytest.mark.parametrize("name", NAMES)
def test_it_shows_what_the_wrappers_would_and_no_reward_early(name, late):
    ours, plain = pair(name, horizon=15)
    if late:
        ours, plain = DelayedFeedback(ours, **late), DelayedFeedback(plain, **late)
    for mine, theirs in zip(episode(ours), episode(RecentFeedback(plain)), strict=True):
        np.testing.assert_array_equal(mine[0], theirs[0], strict=True)
        assert mine[1:-1] == theirs[1:-1] and mine[-1]["regret"] == theirs[-1].get("regret", 0)


@pytest.mark.parametrize("options", [{}, {"available": "random"}])
@pytest.mark.parametrize("name", NAMES)
def test_info_always_has_the_same_keys_and_numpy_types(name, options):
    layouts = [
        {key: (value.dtype, value.shape) for key, value in step[-1].items()}
        for step in episode(pair(name, horizon=5, **options)[0])
    ]
    assert layouts[0].keys() >= ORACLE_KEYS and all(each == layouts[0] for each in layouts)


@pytest.mark.parametrize("name", NAMES)
def test_both_libraries_train_on_the_id(name):
    env_id, sizes = f"DriftRL/{name}-v0", {"n_steps": 8, "batch_size": 8}
    for algorithm in (stable_baselines3.PPO, sb3_contrib.TRPO):
        model = algorithm("MlpPolicy", env_id, seed=0, **sizes)
        before = model.policy.parameters_to_vector()
        assert (model.learn(8).policy.parameters_to_vector() != before).any()


def test_late_rounds_of_any_number_stack_as_one_object_each():
    steps = episode(DelayedFeedback(gym.make("DriftingArmed-v0", horizon=3), batch=2))
    stacked = np.stack([np.asanyarray(step[-1]["feedback"]) for step in steps])
    assert [len(rounds) for rounds in stacked] == [0, 0, 2, 0]


@pytest.mark.parametrize("name", ["Armed", "Combinatorial"])
def test_the_mask_can_be_part_of_the_observation(name):
    env = ObserveMask(pair(name, horizon=9, available="random")[0])
    for obs, *_, info in episode(env):
        assert obs in env.observation_space and (obs["mask"] == info["action_mask"]).all()


@pytest.mark.parametrize("name", NAMES)
def test_bandit_agents_play_the_same_episodes_as_on_the_plain_id(name):
    class Plain(agents.Random):
        def act(self, obs):
            assert obs in plain.observation_space
            return super().act(obs)

    ours, plain = pair(name, horizon=30)
    found = [
        drift_gym.evaluate(env, {"a": "random", "b": Plain}, seeds=2, delay=2, jobs=1).runs().regret
        for env in (ours, plain)
    ]
    assert found[0].tolist() == found[1].tolist() and found[0][0] == found[0][2] > 0


def test_an_id_that_is_already_delayed_can_be_evaluated():
    env = gym.make("DriftRL/Armed-v0", horizon=30)
    wrapped = drift_gym.evaluate(DelayedFeedback(env, 5), ["ucb"], seeds=2).final_regret["ucb"]
    assert (wrapped == drift_gym.evaluate(env, ["ucb"], seeds=2, delay=5).final_regret["ucb"]).all()


def test_what_a_seed_produces_is_pinned():
    found = [episode(gym.make(f"DriftRL/{name}-v0"), seed=5)[1:] for name in NAMES]
    best = [sum(step[-1]["optimal_reward"] for step in steps) for steps in found]
    assert best == pytest.approx([304.86353, 351.38906, 434.93246, 149.14731, 452.02354])
