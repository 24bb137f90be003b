"""Every agent learns an easy problem, at every batch size and delay in a wide range."""

import math
import warnings

import pytest
from easy import CLICKS, HORIZON, LEARNERS, SOLVED, share
from helpers import builder

import agents
from drift_gym import Problem
from drift_gym.core.timing import Timing

WORLDS = ([[0, 0, 1]], CLICKS), ([[0.2, 0.9, 0.1]], 0.1)
SHORT, LONG = (2, 3, 5, 10, 20, 32), (50, 64, 100, 128, 250, 500, 1000)

# An agent that forgets tries each arm again once it has forgotten it, and an optimist then keeps to
# that arm until a reward comes. So its memory must be many waits long, and its paper's is not.
LONG_MEMORY = {
    "sw-ucb": {"window": HORIZON},
    "sw-ts": {"window": HORIZON},
    "bob": {"grid": [HORIZON], "block": HORIZON},
    "d-ucb": {"discount": 1 - 1 / HORIZON},
    "weight-ucb": {"discount": 1 - 1 / HORIZON},
    "restart-ucb": {"period": HORIZON},
    "sw-ucb,tuning=practical": {"window": HORIZON},
    "bob,tuning=practical": {"grid": [HORIZON // 2, HORIZON]},
}


def unsolved(agent, family, timings, **options):
    shares = {
        timing: max(share(agent, family, *world, timing=timing, **options) for world in WORLDS)
        for timing in timings
    }
    return {timing: value for timing, value in shares.items() if not value < SOLVED}


def timings(waits):
    return [each for n in waits for each in (Timing(0, n), Timing(n, 1), Timing(n // 2, n // 2))]


# Many of MASTER's instances end before their first late reward, whatever its options.
@pytest.mark.parametrize(("agent", "family"), [pair for pair in LEARNERS if pair[0] != "master"])
def test_it_learns_from_late_rewards(agent, family):
    few = slice(None) if family == "armed" else slice(-1, None)  # the others take longer
    assert unsolved(agent, family, timings(SHORT[few])) == {}
    assert unsolved(agent, family, timings(LONG[few]), **LONG_MEMORY.get(agent, {})) == {}


@pytest.mark.parametrize(
    ("agent", "family"),
    [("glr-klucb", "armed"), ("glr-klucb,restart=local", "armed"), ("m-ucb", "armed")],
)
def test_no_batch_size_locks_on_to_a_cycle_of_forced_rounds(agent, family):
    assert unsolved(agent, family, [Timing(0, batch) for batch in range(1, 160)]) == {}


@pytest.mark.parametrize(
    "agent",
    [
        agents.GLRklUCB(Problem("armed", 2, horizon=1000), growing=False),
        agents.MUCB(Problem("armed", 2, horizon=10_000)),
        agents.DAL(Problem("linear", 2, horizon=1000, actions=[[1, 0], [0, 1]]), forced=100),
    ],
    ids=lambda agent: agent.problem.family,
)
def test_forced_rounds_take_their_turns_while_no_reward_comes(agent):
    obs = agent.problem.actions
    agent.warm_up([(obs, 0, 1.0), (obs, 1, 0.0)] * 20)
    cycle = int(2 / agent._policy.forcing.share)
    assert [agent.act(obs) for _ in range(5 * cycle)].count(1) == 5


def test_practical_bob_credits_a_window_only_with_the_rewards_that_it_earned():
    """Rewards come two blocks late. One window earns 1 in each round, and the other 0."""
    bob = agents.BOB(Problem("armed", 2), tuning="practical", grid=[10, 20], block=5, seed=0)
    earned = []
    for round_ in range(3000):
        bob.act(None)
        earned.append(float(bob.value == 20))
        if round_ >= 10:
            bob.update(None, 0, earned[round_ - 10], {"round": round_ - 10})
    assert bob.probabilities[1] > 0.9


def test_practical_bob_does_not_take_lost_rewards_for_a_long_delay():
    bob = agents.BOB(Problem("armed", 2), tuning="practical", grid=[10, 20], block=5, seed=0)
    for round_ in range(3000):
        bob.act(None)
        if round_ >= 2000:
            bob.update(None, 0, float(bob.value == 20), {"round": round_})
    assert bob.probabilities[1] > 0.9


@pytest.mark.parametrize(
    ("agent", "arms", "horizon", "cured"),
    [
        ("m-ucb,changes=10", 10, 5000, "m-ucb,changes=10,forced=0.1"),
        ("glr-klucb", 400, 4000, "glr-klucb,forced=0.1"),
        ("cusum-ucb,changes=300", 2, 1000, "cusum-ucb,changes=3"),
        ("exp3s,budget=100", 10, 5000, "exp3s,budget=1"),
        ("rexp3,budget=100", 10, 5000, "rexp3,period=1000"),
    ],
)
def test_a_formula_that_leaves_no_rounds_to_earn_in_is_reported(agent, arms, horizon, cured):
    problem = Problem("armed", arms, horizon=horizon, rewards="bernoulli")
    with pytest.warns(UserWarning, match="explores blindly in"):
        builder(agent)(problem)
    with warnings.catch_warnings(action="error"):
        builder(cured)(problem)


def test_forced_scales_m_ucbs_share_of_forced_rounds():
    b = math.sqrt(150 * math.log(2 * 10 * 5000**2) / 2)
    alpha = math.sqrt(10 * 10 * (2 * b + 3 * math.sqrt(150)) / (2 * 5000))
    agent = agents.MUCB(Problem("armed", 10, horizon=5000), changes=10, forced=0.1)
    assert agent._policy.forcing.share == pytest.approx(alpha / 10)
