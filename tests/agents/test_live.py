"""Live's bookkeeping: decisions, rewards, the log and saved files."""

import json
import pickle
import sys
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import agents
from agents import Live
from drift_gym import DataWarning


def logged(path="log.jsonl"):
    return [json.loads(line) for line in Path(path).read_text("utf-8").splitlines()]


def state(live):
    return {name: array.tobytes() for name, array in live.__getstate__().items()}


def rounds_learnt(live):
    return live.__getstate__()["policy.clock.rounds"][0]


def test_a_reward_counts_once_and_only_in_time():
    live = Live(["a", "b"], wait=10, log="log.jsonl")
    first, second = live.choose(at=0), live.choose(at=1)
    assert live.reward(first.id, 5, at=10)
    assert not live.reward(first.id, 7, at=10)
    assert not live.reward("no such id", 7, at=10)
    assert not live.reward(second.id, 7, at=11.5)
    assert [line["reward"] for line in logged()] == [5, 0]
    assert live.counts == {"decisions": 2, "rewarded": 1, "expired": 1, "ignored": 3, "waiting": 0}


def test_an_arm_that_reports_sooner_gains_nothing():
    rng, arriving = np.random.default_rng(0), {}
    live = Live(["quick", "slow"], rewards="bernoulli", wait=500, seed=0)
    for t in range(8000):
        decision = live.choose(at=t)
        rate, lag = {"quick": (0.1, 0), "slow": (0.16, 450)}[decision.arm]
        if rng.random() < rate:
            arriving.setdefault(t + lag, []).append(decision.id)
        for key in arriving.pop(t, ()):
            live.reward(key, 1, at=t)
        assert rounds_learnt(live) < 5 if t == 400 else live.counts["waiting"] <= 501
    assert live.weights()["slow"] > 0.8


def test_one_time_from_the_far_future_holds_nothing_up():
    live = Live(["a", "b"], wait=5)
    for t in [1e12, *range(50)]:
        live.choose(at=t)
    assert live.counts["waiting"] == 6


@pytest.mark.slow
def test_frequencies_match_the_stated_probabilities():
    rng, rates = np.random.default_rng(0), {"a": 0.10, "b": 0.11, "c": 0.12, "d": 0.02}
    live = Live(list(rates), rewards="bernoulli", wait=200, floor=0.02, seed=0)
    seen, expected, variance = Counter(), Counter(), Counter()
    for t in range(100_000):
        live.expire(at=t)
        weights, decision = live.weights(), live.choose(at=t)
        assert decision.probability == weights[decision.arm] >= 0.02
        seen[decision.arm] += 1
        for arm, share in weights.items():
            expected[arm] += share
            variance[arm] += share * (1 - share)
        if rng.random() < rates[decision.arm]:
            live.reward(decision.id, 1, at=t)
    assert all(abs(seen[arm] - expected[arm]) < 3.5 * variance[arm] ** 0.5 for arm in rates)


CALLS = ["choose"] * 4 + ["reward"] * 4 + ["wait", "add", "remove", "reload"]


@settings(max_examples=30, deadline=None, derandomize=True, suppress_health_check=HealthCheck)
@given(st.lists(st.tuples(st.sampled_from(CALLS), st.integers(0, 99)), min_size=30, max_size=60))
def test_no_order_of_calls_loses_or_repeats_a_reward(calls):
    Path("log.jsonl").unlink(missing_ok=True)
    live, now, made, rewards = Live([0, 1], wait=10, log="log.jsonl"), 0, [], {}
    for call, number in calls:
        if call == "choose" and live.arms:
            made.append((live.choose(at=now), now))
            assert made[-1][0].arm in live.arms
        elif call == "reward" and made:
            decision, then = made[-1 - number % min(len(made), 5)]
            counts = decision.id not in rewards and now <= then + 10
            assert live.reward(decision.id, number, at=now) == counts
            rewards |= {decision.id: number} if counts else {}
        elif call == "wait":
            now += number % 8
        elif call == "add" and number % 5 not in live.arms:
            live.add(number % 5)
        elif call == "remove" and live.arms:
            live.remove(live.arms[number % len(live.arms)])
        elif call == "reload":
            live.save("live.npz")
            live = agents.load("live.npz")
    live.expire(at=now + 11)
    assert [(line["id"], line["arm"], line["reward"]) for line in logged()] == [
        (decision.id, decision.arm, rewards.get(decision.id, 0)) for decision, _ in made
    ]
    assert rounds_learnt(live) == len(made)


def test_eight_threads_lose_and_repeat_no_reward():
    live, sent = Live(["a", "b"], log="log.jsonl"), {}

    def serve(number):
        for turn in range(300):
            decision = live.choose()
            if turn % 100 == 0:
                live.add((number + 1) * 1000 + turn)
                live.save("live.npz")
                live.remove((number + 1) * 1000 + turn)
            if live.reward(decision.id, number) and not live.reward(decision.id, 99):
                sent[decision.id] = number

    usual, threads = (
        sys.getswitchinterval(),
        [threading.Thread(None, serve, args=[n]) for n in range(8)],
    )
    sys.setswitchinterval(1e-5)
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    sys.setswitchinterval(usual)
    assert {line["id"]: line["reward"] for line in logged()} == sent
    assert len(sent) == len(logged()) == rounds_learnt(live) == 2400


def test_a_saved_service_goes_on_alike_but_with_new_ids():
    live = Live(["a", "b", 3], features=["device", "age"], seed=0)
    for t in range(60):
        decision = live.choose({"device": "xyz"[t % 3], "age": t}, at=t)
        if t < 50:
            live.reward(decision.id, t % 2, at=t)
    live.remove("b")
    live.save("live.npz")
    twins = [agents.load("live.npz"), pickle.loads(pickle.dumps(live)), live]
    assert all(twin.reward(decision.id, 1, at=60) for twin in twins)
    later = [[twin.choose(["x", 5], at=700) for _ in range(20)] for twin in twins]
    assert len({tuple(decision[1:] for decision in row) for row in later}) == 1
    assert len({decision.id for row in later for decision in row}) == 60


def test_the_log_keeps_text_as_text_and_survives_a_cut_line():
    arms = ["007", "=1+1", "広告\u2028\n", 7]
    live = Live(arms, features=["zip"], log="log.jsonl")
    live.reward(live.choose({"zip": "01234"}, at=5).id, 1, at=5)
    assert logged()[0].items() >= {"arms": arms, "context": {"zip": "01234"}, "time": 5}.items()
    Path("log.jsonl").write_text('{"format": 1, "ti')
    live.reward(live.choose().id, 2)
    assert json.loads(Path("log.jsonl").read_text("utf-8").splitlines()[1])["reward"] == 2


def test_only_a_decision_log_is_written_to():
    Path("notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="not a decision log"):
        Live(["a"], log="notes.txt")
    Live(["a"], log="start.sh").save("live.npz")
    with pytest.warns(UserWarning, match="no longer logged"):
        assert agents.load("live.npz").log is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda live: live.choose({"devise": "x"}), "did you mean 'device'"),
        (lambda live: live.choose({"device": "new", "age": np.inf}), "'age' must be finite"),
        (lambda live: live.choose({"device": ["x"]}), "must be a number, text or None"),
        (lambda live: live.choose(["x"]), "has 1 values"),
        (lambda live: live.choose({"device": "new"}, ["red", "blu"]), "did you mean 'blue'"),
        (lambda live: live.choose(arms="red"), "must be a list"),
        (lambda live: live.choose(arms=[]), "at least one"),
        (lambda live: live.choose(at=float("nan")), "at, in seconds"),
        (lambda live: live.reward("x", 2), "from 0 to 1"),
        (lambda live: live.reward("x", float("nan")), "finite"),
        (lambda live: live.reward(3, 1), "decision's `id`"),
        (lambda live: live.observe({"red": (1, 9), "blue": (9, 1)}), "the order is"),
        (lambda live: live.observe({"red": (1, 9), "green": (1, 9)}), "no arm 'green'"),
        (lambda live: live.observe({"red": 0.3}), "total reward, count"),
        (lambda live: live.add("red"), "already"),
        (lambda live: live.add("green"), "more than all the traffic"),
        (lambda live: live.remove("green"), "no arm 'green'"),
    ],
)
def test_a_bad_call_names_its_cause_and_changes_nothing(call, message):
    live = Live(["red", "blue"], rewards="bernoulli", features=["device", "age"], floor=0.4)
    live.choose(at=0)
    before = state(live)
    with pytest.raises((TypeError, ValueError), match=message):
        call(live)
    assert state(live) == before


@pytest.mark.filterwarnings("error")
def test_rates_in_the_place_of_totals_get_a_warning_and_shared_conversions_do_not():
    live = Live(["red", "blue"], rewards="bernoulli")
    with pytest.warns(DataWarning, match="look like rates"):
        live.observe({"red": (0.03, 1000), "blue": (0.01, 800)})
    with pytest.warns(DataWarning, match="look like rates"):
        live.observe({"red": (0.03, 1000)})
    live.observe({"red": (2.5, 1000), "blue": (0.5, 800)})
    live.observe({"red": (0, 1000), "blue": (0.5, 800)})


@pytest.mark.parametrize("call", ["choose", "weights", "reward"])
def test_no_request_pays_for_a_backlog_and_none_of_it_is_lost(call):
    live = Live(["a", "b"], wait=1, log="log.jsonl")
    made = [live.choose(at=0).id for _ in range(3500)]
    live.reward("", 1) if call == "reward" else live.choose()
    assert rounds_learnt(live) == len(logged()) == 1000
    if call == "weights":
        live.weights()
        assert rounds_learnt(live) == 2000
    live.expire()
    assert [line["id"] for line in logged()][: len(made)] == made


@pytest.mark.parametrize("named", [False, True])
def test_waiting_decisions_share_the_names_of_their_arms(named):
    arms = [f"product {number:04}" for number in range(300)]
    live = Live(arms)
    for _ in range(200):
        live.choose(arms=arms[1:] if named else None)
    twin = pickle.loads(pickle.dumps(live))
    assert state(twin)["live"].count(b"product 0150") < 10


def test_a_reward_for_a_long_removed_arm_still_counts():
    live = Live(["a", "b"], features=["town"], log="log.jsonl")
    decision = live.choose(["Bern"], ["a"], at=0)
    live.remove("a")
    for number in range(40):
        live.add(number)
        live.remove(number)
    twin = pickle.loads(pickle.dumps(live))
    assert twin.reward(decision.id, 3, at=1)
    assert [(line["arm"], line["reward"]) for line in logged()] == [("a", 3)]
    assert twin._backend.model._splitter.feedback.features.tolist() == [1]


@pytest.mark.filterwarnings("error")
def test_another_processs_reward_gets_one_warning_that_names_the_cure():
    live = Live(["a"])
    own = live.choose().id
    assert [live.reward(key, 1) for key in (own, own, "typo")] == [True, False, False]
    with pytest.warns(RuntimeWarning, match="store="):
        live.reward(f"{'0' * 16}-1", 1)
    assert not live.reward(f"{'1' * 16}-1", 1)


def test_numbers_that_come_as_text_are_warned_of_once():
    live = Live(["a", "b"], features=["basket"])
    with pytest.warns(DataWarning, match="'basket' has reached 50 categories with '49'") as said:
        for basket in range(60):
            live.choose([str(basket)])
    assert len(said) == 1


def test_wait_and_floor_change_on_loading_and_not_by_assignment():
    live = Live(["a", "b"], rewards="bernoulli", wait=10)
    live.observe({"a": (900_000, 10**6), "b": (0, 10**6)})
    live.save("live.npz")
    for name in ("wait", "floor"):
        with pytest.warns(UserWarning, match=f"setting {name} has no effect"):
            setattr(live, name, 0.2)
    changed = agents.load("live.npz", wait=100, floor=0.2)
    assert changed.weights()["b"] == pytest.approx(0.2, abs=0.001)
    assert changed.reward(changed.choose(at=0).id, 1, at=99)
    with pytest.raises(ValueError, match="more than all the traffic"):
        agents.load("live.npz", floor=0.6)
