import math

import numpy as np
import pytest
from helpers import actions_of, make, mean_regret, rounds

import drift_gym
from agents import BOB, EXP2, SWUCB
from agents.paper.bob import window_grid
from drift_gym import Problem

T = 2500


@pytest.mark.parametrize(
    ("name", "H", "Q"),
    [
        ("Linear", 250, 500 + 0.4 * math.sqrt(250 * math.log(T / math.sqrt(250)))),
        ("Armed", 70, 140 + 0.4 * math.sqrt(70 * math.log(T / math.sqrt(70)))),
        ("GLM", 250, 500),
        ("Combinatorial", 111, 888),
    ],
)
def test_probabilities_follow_the_papers_recursion(name, H, Q):
    env = make(name, horizon=T)
    agent = BOB(env, seed=0)
    size = math.ceil(math.log(H)) + 1
    gamma = min(1, math.sqrt(size * math.log(size) / ((math.e - 1) * math.ceil(T / H))))
    weights, total = np.ones(size), 0
    obs, _ = env.reset(seed=0)
    for t in range(T):
        action = agent.act(obs)
        if t % H == 0:
            fresh = SWUCB(env, window=agent.value)
        assert np.array_equal(action, fresh.act(obs))
        following, reward, _, _, info = env.step(action)
        agent.update(obs, action, reward, info), fresh.update(obs, action, reward, info)
        obs, total = following, total + reward
        if (t + 1) % H == 0:
            j = agent.grid.index(agent.value)
            chance = (1 - gamma) * weights[j] / weights.sum() + gamma / size
            weights[j] *= math.exp(gamma / (size * chance) * (0.5 + total / Q))
            total = 0
            assert agent.probabilities == pytest.approx(
                (1 - gamma) * weights / weights.sum() + gamma / size
            )
    assert np.ptp(agent.probabilities) > 0


def test_first_update_matches_a_value_worked_out_on_paper():
    # γ = √(2 ln 2 / ((e − 1)·100)) = 0.08982, Q = 20, so the weight is exp(0.08982·0.9) = 1.08420.
    agent = BOB(Problem("armed", 2, horizon=1000, noise=0), grid=[2, 5], block=10, seed=0)
    for _ in range(10):
        agent.update(None, agent.act(None), 0.8)
    assert agent.probabilities.max() == pytest.approx(
        0.91018 * 1.08420 / 2.08420 + 0.04491, abs=1e-5
    )


def test_values_are_drawn_with_their_probabilities():
    problem, drawn, expected = Problem("armed", 2, horizon=50, noise=0), 0, 0
    for seed in range(400):
        agent = BOB(problem, grid=[2, 5], block=1, seed=seed)
        agent.update(None, agent.act(None), 12.0)
        first, chance = agent.value, agent.probabilities.max()
        agent.act(None)
        drawn, expected = drawn + (agent.value == first), expected + chance
    assert expected > 260 and drawn == pytest.approx(expected, abs=28)


def test_grid_is_floored_exactly():
    assert window_grid(1) == [1]
    assert window_grid(8) == [1, 2, 4, 8]
    assert window_grid(3**7)[-1] == 3**7
    for H in range(2, 3000):
        steps = math.ceil(math.log(H))
        assert all(w**steps <= H**j < (w + 1) ** steps for j, w in enumerate(window_grid(H)))


def test_probabilities_are_finite_after_a_million_rounds():
    built = []

    def remembered(problem, seed):
        built.append(BOB(problem, seed=seed, block=100))
        return built[-1]

    options = {"horizon": 10**6, "noise": 50}
    drift_gym.evaluate("DriftingArmed-v0", {"bob": remembered}, seeds=1, env_kwargs=options, jobs=1)
    assert built[0].rounds == 10**6 and built[0].probabilities.sum() == pytest.approx(1)


class Constant:
    def __init__(self, problem, *, arm, seed):
        self.arm = arm

    def act(self, obs):
        return self.arm

    def update(self, obs, action, reward, info=None):
        pass


def test_it_tunes_any_parameter_of_any_agent():
    env = make("Armed", drift=np.tile([0.0, 0.9, 0.1], (4000, 1)))
    agent = BOB(env, base=Constant, parameter="arm", grid=[0, 1, 2], block=5, seed=0)
    assert (actions_of(env, agent)[-1000:] == 1).mean() > 0.8
    with pytest.raises(TypeError, match="only built-in"):
        agent.save("bob.npz")


def test_it_tunes_the_restart_period_of_exp2():
    env = make("Linear", actions="fixed", horizon=900)
    agent = BOB(env, base=EXP2, seed=0)
    assert all(agent._base.period == agent.value for _ in rounds(env, agent))
    regret = mean_regret(
        "Linear", ["bob,base=exp2"], actions="fixed", drift="stationary", horizon=40_000, dim=2
    )
    assert regret["bob,base=exp2"] < 0.95 * regret["random play"]


def test_late_rewards_go_to_the_block_that_earned_them():
    problem = Problem("armed", 2, horizon=1000, noise=0)
    agent = BOB(problem, grid=[2, 5], block=10, seed=0)
    played = [(agent.rounds, agent.act(None), agent.grid.index(agent.value)) for _ in range(35)]
    before = agent._master.log_s.copy()
    with pytest.raises(ValueError, match="action"):
        agent.update(None, -1, 1.0, {"round": 3})
    with pytest.raises(ValueError, match="cannot tell"):  # the latest action, but not its obs
        agent.update([0.1], played[-1][1], 1.0)
    with pytest.raises(ValueError, match=r"info=\{'round'"):
        agent.update(None, 1 - played[-1][1], 1.0)
    number, action, choice = played[3]
    agent.update(None, action, 0.8, {"round": number})
    # Drawn with probability 1/2 from 2 values, so the gain is γ·0.8/Q.
    assert agent._master.log_s - before == pytest.approx(
        np.eye(2)[choice] * 0.08982 * 0.04, abs=1e-6
    )
    assert agent._base.estimate.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": []}, "grid"),
        ({"grid": [5, 0]}, "window"),
        ({"window": 5}, "tunes"),
        ({"blok": 3}, "blok"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        BOB(make("Armed"), **options)
