"""What Live learns: from totals, about newcomers, and from contexts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from agents import Live, Tracker
from agents.tracker.likelihood import Bernoulli, Evidence
from drift_gym import Problem
from drift_gym.core.links import LOGISTIC


def run_periods(live, rates, traffic, periods, rng):
    for _ in range(periods):
        counts = {arm: round(share * traffic) for arm, share in live.weights().items()}
        live.observe({arm: (rng.binomial(n, rates[arm]), n) for arm, n in counts.items()})
    return live.weights()


def test_shares_are_trackers_propensities():
    rng, live = np.random.default_rng(0), Live(range(6), seed=0)
    tracker = Tracker(Problem("armed", 6))
    for _ in range(5):
        decisions = [(live.choose(), tracker.act(None))[0] for _ in range(60)]
        for decision in decisions:
            reward = rng.normal(decision.arm / 10)
            live.reward(decision.id, reward)
            tracker.update(None, decision.arm, reward)
        assert list(live.weights().values()) == pytest.approx(tracker.propensities(), abs=0.03)


@pytest.mark.parametrize(("clicks", "views"), [(30, 1000), (0, 500), (40_000, 10**6)])
def test_a_total_moves_the_belief_as_bayes_rule_does(clicks, views):
    z = np.linspace(-12, 4, 400_001)
    joint = stats.norm(-3, 0.5).pdf(z) * stats.binom.pmf(clicks, views, expit(z)) * (z[1] - z[0])
    mean = z @ joint / joint.sum()
    seen = Evidence(*np.zeros((3, 1)))
    Bernoulli(LOGISTIC).weigh_average(clicks / views, views, 0, [-3.0], [0.25], seen)
    gain = 0.25 / (0.25 + seen.noise[0])
    assert -3 + gain * seen.residual[0] == pytest.approx(mean, abs=0.04)
    assert (1 - gain) * 0.25 == pytest.approx((z - mean) ** 2 @ joint / joint.sum(), rel=0.03)
    orders = stats.binom.logpmf(clicks, views, 0.5) + views * np.log(2)
    assert seen.likelihood[0] + orders == pytest.approx(np.log(joint.sum()), abs=0.02)


@pytest.mark.parametrize("traffic", [3000, 10**9])
def test_totals_find_the_best_arm_and_then_a_new_one(traffic):
    rng, live = np.random.default_rng(0), Live(list("abc"), rewards="bernoulli", floor=0.01)
    assert run_periods(live, {"a": 0.03, "b": 0.06, "c": 0.04}, traffic, 20, rng)["b"] > 0.9
    weights = run_periods(live, {"a": 0.09, "b": 0.04, "c": 0.04}, traffic, 20, rng)
    assert weights["a"] > 0.9 and min(weights.values()) >= 0.01
    assert sum(weights.values()) == pytest.approx(1)


def test_totals_of_amounts_need_no_scale():
    rng, live = np.random.default_rng(0), Live(["a", "b"])
    live.observe({"a": (400 * 5060, 400), "b": (400 * 5050, 400)})
    assert live.weights()["a"] < 0.8  # one period says nothing about the noise
    for _ in range(20):
        live.observe(
            {arm: (rng.normal(400 * m, 20 * 900), 400) for arm, m in [("a", 5000), ("b", 5100)]}
        )
    assert live.weights()["b"] > 0.9


@pytest.mark.parametrize(("rate", "low", "high"), [(0.09, 0.9, 1), (0.02, 0, 0.05)])
def test_a_newcomer_gets_a_trial_and_then_its_due(rate, low, high):
    rng, rates = np.random.default_rng(0), {"a": 0.04, "b": 0.05, "c": 0.06, "new": rate}
    live = Live(list("abc"), rewards="bernoulli")
    run_periods(live, rates, 5000, 30, rng)
    live.add("new")
    assert 0.1 < live.weights()["new"] < 0.6
    assert low <= run_periods(live, rates, 5000, 5, rng)["new"] <= high


@pytest.mark.parametrize("visitors", [0, 50])
def test_an_arm_that_comes_back_is_remembered(visitors):
    live = Live(["best", "fair", "poor"], rewards="bernoulli")
    for _ in range(5):
        live.observe({"best": (300, 1000), "fair": (200, 1000), "poor": (50, 1000)})
    live.remove("best"), live.remove("poor")
    for visitor in range(visitors):
        live.add(visitor), live.remove(visitor)
    live.add("poor"), live.add("best")
    assert live.weights()["best"] > 0.95 and live.weights()["poor"] < 0.001
    assert len(live.__getstate__()["policy.filters.offset"]) < 40


@pytest.mark.parametrize("towns", [2, 30])  # so many need a smaller bank of filters
def test_contexts_work_in_their_own_units_as_categories_appear(towns):
    rng, right = np.random.default_rng(0), []
    live = Live(["a", "b"], rewards="bernoulli", features=["device", "price", "town"], seed=0)
    for t in range(2500):
        device, price = rng.choice(["phone", "desk", "tv"][: 2 + (t > 1000)]), rng.normal(3e5, 5e4)
        town = f"town {rng.integers(towns)}" if t > 1500 else None
        decision = live.choose({"device": device, "price": price, "town": town})
        right.append((decision.arm == "a") == (device == "tv" or price > 3e5))
        live.reward(decision.id, right[-1])
    assert np.mean(right[1500:1800]) > 0.8 and np.mean(right[-500:]) > 0.88
    assert live.weights({"device": "never seen", "price": 4.5e5})["a"] > 0.9
    row = pd.Series({"town": pd.NA, "price": np.nan, "device": "tv"})
    assert live.weights(row) == live.weights(["tv", None, None]) == live.weights({"device": "tv"})


def test_more_room_changes_no_belief():
    rng, live = np.random.default_rng(0), Live(["a", "b"], features=["x"], seed=0)
    for x in rng.normal(size=300):
        decision = live.choose([x])
        live.reward(decision.id, rng.normal(x if decision.arm == "a" else 0))
    before = [live.weights([x])["a"] for x in np.linspace(-0.5, 0.5, 41)]
    live.add("c"), live.remove("c")
    assert [live.weights([x])["a"] for x in np.linspace(-0.5, 0.5, 41)] == pytest.approx(before)
    assert before[0] < 0.1 and before[-1] > 0.9
