import pickle

import numpy as np
import pytest
from helpers import actions_of, make, mean_regret, rounds

from agents import Tracker
from drift_gym import Problem

WINDOWS = [f"sw-ucb,window={4**k}" for k in range(2, 8)]


def overtake(horizon=40_000):
    path = np.tile([0.5, 0.3, 0.2], (horizon, 1))
    path[horizon * 3 // 4 :, 2] = 0.8
    return path


@pytest.mark.parametrize(
    ("column", "motion", "noise", "prior"),
    [
        (7, [[1, 0], [0, 0]], [0.1, 0], [1e6, 0]),  # a random walk
        (19, [[1, 1], [0, 1 - 0.1 / 30]], [0, 1e-4], [1e6, 1e-3]),  # a velocity
    ],
)
def test_a_filter_is_a_textbook_kalman_filter(column, motion, noise, prior):
    """Dense matrices with literal constants. An agent that never acts adds no doubt."""
    rng, agent = np.random.default_rng(0), Tracker(Problem("linear", 2))
    F, Q = np.kron(motion, np.eye(3)), np.kron(np.diag(noise), np.diag([1, 1, 0.1]))
    state, P = np.zeros(6), np.kron(np.diag(prior), np.eye(3))
    for t in range(60):
        row, reward = rng.uniform(-0.7, 0.7, 2), t and rng.normal(t / 20)
        x = np.array([*row, 1, 0, 0, 0])
        agent.update([row], 0, reward)
        judge = agent._policy.judge
        assert judge.mean[column] == pytest.approx(x @ state, abs=1e-5)
        assert judge.variance[column] == pytest.approx(x @ P @ x, rel=1e-5)
        gain = P @ x / (1 + x @ P @ x)
        state = F @ (state + gain * (reward - x @ state))
        P = F @ (P - np.outer(gain, x @ P)) @ F.T + Q


@pytest.mark.parametrize(
    ("name", "options"),
    [("Armed", {"n_arms": 4}), ("Linear", {}), ("Combinatorial", {"rewards": "gaussian"})],
)
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1000, -5e4)])
def test_scale_and_offset_do_not_matter(name, options, scale, offset):
    env = make(name, horizon=1500, **options)
    agent, shifted, same = Tracker(env), Tracker(env), []
    for obs, action, reward, info in rounds(env, agent):
        same.append(np.array_equal(shifted.act(obs), action))
        moved = {**info, "item_rewards": scale * info.get("item_rewards", 0) + offset}
        shifted.update(obs, action, scale * reward + offset, moved)
    assert all(same)


def test_it_is_told_no_horizon_or_noise():
    env = make("Linear", horizon=500)
    misled = Tracker(Problem("linear", 5, horizon=3, noise=50, theta_norm=99))
    assert (actions_of(env, misled) == actions_of(env, Tracker(env))).all()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Armed", {}),
        ("Armed", {"rewards": "bernoulli"}),
        ("Armed", {"noise": 0}),
        ("Linear", {"actions": np.eye(3)}),
    ],
)
def test_it_finds_an_arm_that_overtakes_after_a_long_calm(name, options):
    regret = mean_regret(name, ["tracker"], drift=overtake(), **options)
    assert regret["tracker"] < 0.25 * 0.3 * 10_000  # never noticing costs 0.3 a round


@pytest.mark.parametrize(
    ("name", "options", "bound"),
    [
        ("Armed", {"drift": "sinusoid"}, 1),
        ("Armed", {"n_arms": 5, "rewards": "bernoulli", "drift": "abrupt"}, 0.8),
        (
            "Armed",
            {
                "n_arms": 5,
                "rewards": "bernoulli",
                "drift": {"kind": "stationary", "low": 0.01, "high": 0.05},
            },
            0.7,
        ),
        ("Linear", {}, 0.5),
        ("GLM", {}, 0.5),
        ("Combinatorial", {}, 0.7),
    ],
)
def test_it_beats_the_best_window_in_hindsight(name, options, bound):
    regret = mean_regret(name, {"tracker": "tracker", "best": WINDOWS}, horizon=20_000, **options)
    assert regret["tracker"] < bound * regret["best"]


@pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
def test_it_beats_the_best_fixed_carrier():
    regret = mean_regret("Armed", ["tracker"], data="flights", period="week", n_arms=10)
    assert regret["tracker"] < 0.8 * regret["best fixed action"]


def test_a_noisy_best_arm_is_not_abandoned_for_quiet_ones():
    rng, agent, best = np.random.default_rng(0), Tracker(Problem("armed", 3)), 0
    for luck in rng.normal(size=20_000):
        arm = agent.act(None)
        agent.update(None, arm, [0.8, 0.5, 0.3][arm] + [1, 0.02, 0.02][arm] * luck)
        best += arm == 0
    assert best > 18_000


@pytest.mark.parametrize("family", ["armed", "glm"])
def test_a_long_run_of_failures_leaves_rates_plausible(family):
    agent, obs = (
        Tracker(Problem(family, 4, rewards="bernoulli")),
        np.eye(4) if family == "glm" else None,
    )
    for _ in range(400):
        agent.update(obs, agent.act(obs), 0.0)
    # After 100 failures each, a rate of 1% is still likely, and one of 10% is not.
    assert (agent.scores(obs) > 0.005).all() and (agent.scores(obs) < 0.1).all()


@pytest.mark.parametrize("payout", [1.0, 40.0])
def test_rare_rewards_work_without_being_declared(payout):
    rng, agent, rates, best = (
        np.random.default_rng(0),
        Tracker(Problem("armed", 3)),
        [0.01, 0.05, 0.02],
        0,
    )
    for luck in rng.random(30_000):
        arm = agent.act(None)
        agent.update(None, arm, payout * float(luck < rates[arm]))
        best += arm == 1
    assert best > 20_000


@pytest.mark.parametrize(
    ("name", "options"),
    [("Armed", {}), ("Armed", {"rewards": "bernoulli"}), ("Linear", {}), ("GLM", {})],
)
def test_it_shows_its_estimate_and_uncertainty_in_constant_memory(name, options):
    env = make(name, horizon=4000, drift="stationary", **options)
    agent = Tracker(env)
    size, before = len(pickle.dumps(agent)), agent.uncertainty
    actions_of(env, agent)
    assert (np.abs(agent.estimate - env.unwrapped.theta) < 4 * agent.uncertainty).all()
    assert agent.uncertainty.min() < before.min() / 3 and agent.uncertainty.min() < 0.6
    assert len(pickle.dumps(agent)) == pytest.approx(size, abs=50)


def test_memory_shortens_when_drift_is_fast():
    def memory(step):
        env = make("Armed", n_arms=1, horizon=5000, drift={"kind": "random_walk", "step": step})
        agent = Tracker(env)
        actions_of(env, agent)
        return agent.memory

    # A random walk's best memory is noise/step: here 0.1 / (0.4·0.025) = 10 rounds.
    assert 5 < memory(0.025) < 20 and memory(0) > 500
