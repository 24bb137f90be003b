"""LearnedUCB's arithmetic, its rule outside the network, and its files. See also the contracts."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, actions_of, make, mean_regret

import agents
import drift_gym
from agents import LearnedUCB
from agents.learned import network, policy
from drift_gym import Problem

GENERAL = network.read_weights(network.GENERAL)
SAMPLES = FIXTURES / "learned-1"
QUIET = {"jobs": 1, "progress": False}


def changed(**parts):
    weights = GENERAL.copy()
    for name, value in parts.items():
        weights.view(network.LAYOUT)[0][name] = value
    return weights


def plays(agent, rewards):
    """`rewards` has a row for each round."""
    chosen = []
    for row in rewards.tolist():
        chosen.append(agent.act(None))
        agent.update(None, chosen[-1], row[chosen[-1]])
    return np.array(chosen)


def test_the_network_is_two_layers_and_a_shortcut():
    rng = np.random.default_rng(0)
    [net] = rng.normal(size=network.SIZE).view(network.LAYOUT)
    powers, leads = rng.integers(-9, 10, 16), rng.uniform(-1, 1, 16)
    logs = powers.clip(-6, 6) / 4
    sums = net.hidden + logs @ net.from_inputs + leads @ net.from_leads
    hidden = 2 * sums / (1 + np.abs(sums))
    trust, knobs = network.forward(net, 2.0**powers, leads)
    assert trust == pytest.approx(net.trust + hidden @ net.to_trust)
    assert knobs == pytest.approx(net.knobs + hidden @ net.to_knobs + logs @ net.inputs_to_knobs)


def test_an_average_that_neither_forgets_nor_follows_a_level_is_the_plain_mean():
    weights = changed(forgetting=-60, level_gain=-200, trust=[60] + 15 * [-60], to_trust=0)
    weights.view(network.LAYOUT)[0].knobs[policy.SHRINKAGE] = -200
    agent, rng = LearnedUCB(Problem("armed", 3), weights=weights), np.random.default_rng(0)
    arms, rewards = rng.integers(3, size=500), rng.normal(size=500)
    agent.warm_up((None, arm, reward) for arm, reward in zip(arms, rewards, strict=True))
    assert agent.estimate == pytest.approx([rewards[arms == arm].mean() for arm in range(3)])


@pytest.mark.parametrize(("unit", "zero"), [(2.0**-200, 0), (2.0**200, 0), (1, -1000), (1e-3, 5)])
def test_neither_the_unit_nor_the_zero_of_the_rewards_matters(unit, zero):
    rewards = np.random.default_rng(0).normal([0.2, 0.5, 0.4], 0.3, (1500, 3))
    rewards[700:, 0] += 0.5
    first, second = (LearnedUCB(Problem("armed", 3)) for _ in range(2))
    assert plays(first, rewards).tolist() == plays(second, zero + unit * rewards).tolist()


def test_even_weights_that_never_explore_try_every_arm_and_give_none_up():
    greedy, arms = changed(knobs=-60, to_knobs=0, inputs_to_knobs=0, level_gain=-60), 24
    rewards = np.tile(np.linspace(1, 0, arms), (25_000, 1))
    chosen = plays(LearnedUCB(Problem("armed", arms), weights=greedy), rewards)
    assert (chosen == 0).mean() > 0.99
    for arm in range(1, arms):
        rounds = np.flatnonzero(chosen == arm)
        assert rounds[0] <= max(arm**2 / 8 + 1, arm)
        assert np.diff(rounds).tolist() == [400 * arms + 1] * 2


def test_it_finds_the_best_of_many_arms_without_noise_though_an_early_one_looks_good():
    means = [[0.3, *[0.1] * 38, 0.9]]
    regret = mean_regret("Armed", "learned-ucb", drift={"values": means}, noise=0, horizon=20_000)
    assert regret["learned-ucb"] < 0.02 * regret["random play"]


@pytest.mark.parametrize("others", [0, 8])
def test_it_finds_an_unplayed_arm_that_becomes_the_best_at_round_500_000(others):
    means = [[0.5, *[0.3] * others, 0.2], [0.5, *[0.3] * others, 0.8]]
    world = {"drift": {"values": means}, "rewards": "bernoulli", "horizon": 10**6}
    results = drift_gym.evaluate(
        "DriftingArmed-v0", "learned-ucb", env_kwargs=world, seeds=2, keep_actions=True, **QUIET
    )
    chosen = results.actions["learned-ucb"]
    assert (chosen[:, 400_000:500_000] == 0).mean(axis=1).min() > 0.95
    assert (chosen[:, 600_000:] == others + 1).mean(axis=1).min() > 0.95


def test_a_batch_is_spread_over_arms_that_look_alike():
    agent, rng = LearnedUCB(Problem("armed", 4)), np.random.default_rng(0)
    agent.warm_up((None, arm, reward) for reward in rng.normal(size=8) for arm in range(4))
    assert np.bincount([agent.act(None) for _ in range(200)]).max() < 150


def test_lost_rewards_are_not_awaited_for_ever():
    agent, rng = LearnedUCB(Problem("armed", 2)), np.random.default_rng(0)
    for _ in range(5000):
        arm = agent.act(None)
        if rng.random() < 0.5:
            agent.update(None, arm, rng.normal(arm, 0.3))
    assert agent._policy.memory.arms["pending"].max() < 30


def test_a_saved_agent_needs_neither_its_file_nor_the_general_weights_that_it_began_with():
    network.write_weights(changed(trust=0), "own.npz")
    env = make("Armed", n_arms=4, horizon=600, drift="abrupt")
    LearnedUCB(env, weights="own.npz").save("agent.npz")
    expected = actions_of(env, LearnedUCB(env, weights="own.npz")).tolist()
    Path("own.npz").unlink()
    assert actions_of(env, agents.load("agent.npz")).tolist() == expected
    assert actions_of(env, LearnedUCB(env)).tolist() != expected


def test_files_of_format_1_play_as_they_did():
    expected = json.loads((SAMPLES / "expected.json").read_text())
    env = make("Armed", **expected["options"])
    fresh = LearnedUCB(env, weights=SAMPLES / "weights.npz")
    assert actions_of(env, fresh).tolist() == expected["fresh"]
    assert actions_of(env, agents.load(SAMPLES / "agent.npz")).tolist() == expected["saved"]


def test_a_result_folder_notices_that_the_weights_were_trained_further():
    def regret():
        return drift_gym.evaluate(
            "DriftRL/Armed-v0", {"a": "learned-ucb,weights=w.npz"}, seeds=2, out="out", **QUIET
        ).final_regret["a"]

    network.write_weights(GENERAL, "w.npz")
    before = regret()
    network.write_weights(changed(knobs=5), "w.npz")
    assert regret().sum() > before.sum()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"format": 2}, "newer than format 1"),
        ({"weights": GENERAL}, "not a whole file of weights"),
        ({"format": 1, "weights": GENERAL[1:]}, "not a whole file of weights"),
        ({"format": 1, "weights": GENERAL * np.nan}, "not a whole file of weights"),
        ({"format": 1, "weights": GENERAL.astype(object)}, "not a whole file of weights"),
    ],
)
def test_a_file_that_holds_no_usable_weights_is_refused(arrays, message):
    np.savez("bad.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        LearnedUCB(Problem("armed", 2), weights="bad.npz")


def test_missing_cut_or_made_up_weights_are_refused():
    Path("cut.npz").write_bytes(network.GENERAL.read_bytes()[:-100])
    for given, message in [
        ("no.npz", "no file"),
        ("cut.npz", "not a whole"),
        (3, "must be a file"),
    ]:
        with pytest.raises(ValueError, match=message):
            LearnedUCB(Problem("armed", 2), weights=given)
