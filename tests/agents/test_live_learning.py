"""What Live learns: from totals, about newcomers, and from contexts."""

import numpy as np
import pandas as pd
import pytest

import agents
from agents import Live, Tracker, load
from drift_gym import Problem


def run_periods(live, rates, traffic, periods, rng):
    for _ in range(periods):
        counts = {arm: round(share * traffic) for arm, share in live.weights().items()}
        live.observe({arm: (rng.binomial(n, rates[arm]), n) for arm, n in counts.items()})
    return live.weights()


@pytest.mark.slow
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


@pytest.mark.parametrize("traffic", [3000, 10**9])
def test_totals_find_the_best_arm_and_then_a_new_one(traffic):
    rng, live = np.random.default_rng(0), Live(list("abc"), rewards="bernoulli", floor=0.01)
    assert run_periods(live, {"a": 0.03, "b": 0.06, "c": 0.04}, traffic, 20, rng)["b"] > 0.9
    weights = run_periods(live, {"a": 0.09, "b": 0.04, "c": 0.04}, traffic, 20, rng)
    assert weights["a"] > 0.9 and min(weights.values()) >= 0.01
    assert sum(weights.values()) == pytest.approx(1)


@pytest.mark.slow
def test_totals_of_amounts_need_no_scale():
    rng, live = np.random.default_rng(0), Live(["a", "b"])
    live.observe({"a": (400 * 5060, 400), "b": (400 * 5050, 400)})
    assert live.weights()["a"] < 0.8  # one period says nothing about the noise
    for _ in range(20):
        live.observe(
            {arm: (rng.normal(400 * m, 20 * 900), 400) for arm, m in [("a", 5000), ("b", 5100)]}
        )
    assert live.weights()["b"] > 0.9


def share_of_random_regret(means, traffic, rewards):
    """Of a service with no floor, in the second half of these periods."""
    rng, live, lost = np.random.default_rng(0), Live(range(means.shape[1]), rewards=rewards), []
    for row in means:
        weights = np.array(list(live.weights().values()))
        counts = rng.multinomial(traffic, weights / weights.sum())
        clicks = rewards == "bernoulli"
        totals = rng.binomial(counts, row) if clicks else rng.normal(counts * row, counts**0.5 / 20)
        live.observe(dict(enumerate(zip(totals.tolist(), counts.tolist(), strict=True))))
        lost.append((row.max() - weights @ row, row.max() - row.mean()))
    ours, randoms = np.sum(lost[len(lost) // 2 :], axis=0)
    return ours / randoms


@pytest.mark.parametrize("rewards", ["bernoulli", "gaussian"])
@pytest.mark.parametrize("cycle", [7, 24])
def test_totals_teach_a_weekly_or_daily_pattern(rewards, cycle):
    pattern = np.random.default_rng(1).uniform(0.02, 0.1, (cycle, 3))
    assert share_of_random_regret(np.tile(pattern, (12, 1)), 100_000, rewards) < 0.1


@pytest.mark.parametrize("rewards", ["bernoulli", "gaussian"])
@pytest.mark.parametrize("traffic", [1000, 10**7])
def test_swings_that_last_one_period_are_not_chased(rewards, traffic):
    means = [0.13, 0.1, 0.1] * np.exp(np.random.default_rng(1).normal(0, 0.2, (200, 3)))
    late = means[100:]
    staying = (late.max(axis=1) - late[:, 0]).sum() / (late.max(axis=1) - late.mean(axis=1)).sum()
    assert share_of_random_regret(means, traffic, rewards) < staying + 0.1


def test_with_no_floor_totals_show_a_loser_that_overtakes():
    means = np.repeat([[0.06, 0.03, 0.04], [0.06, 0.09, 0.04]], 40, axis=0)
    assert share_of_random_regret(means, 100_000, "bernoulli") < 0.15


def test_what_totals_taught_is_saved_and_gives_way_to_rewards_by_request():
    rng, live = np.random.default_rng(0), Live(list("abc"), rewards="bernoulli", seed=0)
    weights = run_periods(live, {"a": 0.03, "b": 0.3, "c": 0.04}, 1000, 9, rng)
    live.save("live.npz")
    assert load("live.npz").weights() == weights and weights["a"] > 0.002
    decision = live.choose()
    assert decision.probability == weights[decision.arm]
    live.reward(decision.id, 0)
    assert live.weights()["a"] < 0.0005  # a request needs no sliver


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
    sliver = 1.2 / np.sqrt(3000) / 3  # the most that every arm gets, so that its totals are seen
    assert live.weights()["best"] > 0.95 and live.weights()["poor"] < sliver + 0.001
    assert len(live.__getstate__()["policy.filters.mean"]) < 40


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


BANNERS = {
    "phone": {"red": 0.08, "blue": 0.03, "green": 0.04},
    "desktop": {"red": 0.03, "blue": 0.07, "green": 0.04},
}


def favourite(weights):
    return max(weights, key=weights.get)


def test_it_finds_each_devices_banner_from_clicks_alone():
    rng = np.random.default_rng(0)
    live = Live(["red", "blue", "green"], rewards="bernoulli", features=["device"], seed=0)
    for second in range(20_000):
        device = rng.choice(["phone", "desktop"])
        decision = live.choose({"device": device}, at=second)
        if rng.random() < BANNERS[device][decision.arm]:
            live.reward(decision.id, 1, at=second)
    assert [favourite(live.weights({"device": device})) for device in BANNERS] == ["red", "blue"]


def test_a_nightly_job_follows_a_change():
    rng, weekly = np.random.default_rng(0), []
    Live(["red", "blue", "green"], rewards="bernoulli", floor=0.02).save("live.npz")
    for day in range(1, 29):
        live, rates = agents.load("live.npz"), BANNERS["phone" if day <= 14 else "desktop"]
        views = {arm: round(5000 * share) for arm, share in live.weights().items()}
        live.observe({arm: (rng.binomial(n, rates[arm]), n) for arm, n in views.items()})
        live.save("live.npz")
        weekly += [favourite(live.weights())] if day % 7 == 0 else []
    assert weekly == ["red", "red", "blue", "blue"]
