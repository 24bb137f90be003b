"""One service over several `Live`s, processes and web workers, on SQLite and on PostgreSQL."""

import contextlib
import json
import os
import pickle
import sqlite3
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from helpers import FIXTURES, python
from servers import PASSWORD, Gunicorn, history, visit
from stores import ARMS, eventually, rewards_in, rows_in

import agents
import drift_gym
from agents import Live
from agents.live import store as tables

pytestmark = [
    pytest.mark.filterwarnings("ignore::drift_gym.DataWarning"),
    pytest.mark.usefixtures("no_threads_left"),
]


def test_a_reward_counts_once_and_only_in_time_whoever_gets_it(store):
    first, second = (Live(ARMS, wait=1000, store=store) for _ in range(2))
    now = time.time()
    twice, late, never = (first.choose(at=now + step).id for step in range(3))
    assert second.reward(twice, 5, at=now) and second.reward(late, 7, at=now + 1002)
    assert not second.reward("no id'; DROP TABLE x\0", 7, at=now)
    second.expire(at=now + 1)
    first.reward(twice, 9, at=now + 3)
    first.expire(at=now + 2000)
    assert first.counts == {"decisions": 3, "rewarded": 1, "expired": 0, "ignored": 3, "waiting": 2}
    second.expire(at=now + 2000)  # until now, it might still have had their rewards
    assert rewards_in(store) == [(twice, 5), (late, 0), (never, 0)]
    assert first.counts == second.counts and first.counts["expired"] == 2


def test_what_one_learns_the_others_use_with_names_and_contexts_as_they_were(store):
    arms, towns = ["'); --\0", 7, "広告\ud800"], ['"\\', "%s:x\0"]
    first, second = (Live(arms, features=["town"], store=store) for _ in range(2))
    rng = np.random.default_rng(0)
    for number in range(600):
        arm = arms[number % 3]
        decision = first.choose([towns[number % 2]], [arm])
        second.reward(decision.id, rng.normal(arm == arms[number % 2], 0.1))
    eventually(lambda: len(history(store)) == 600)
    for town, best in zip(towns, arms, strict=False):
        eventually(lambda town=town, best=best: first.weights([town])[best] > 0.9)
    assert history(store)[2].items() >= {"arms": arms[2:], "context": {"town": towns[0]}}.items()


def test_a_store_learns_what_one_process_does_from_the_same_events():
    alone, stored = Live(ARMS), Live(ARMS, store="live.db")
    rewards = np.random.default_rng(0).normal(0, 1, 100)
    for live in (alone, stored):
        with getattr(live._backend, "_sending", contextlib.nullcontext()):  # all in one batch
            made = [live.choose(arms=[ARMS[number % 2]], at=0).id for number in range(300)]
            for key, reward in zip(made, rewards, strict=False):
                live.reward(key, reward, at=1), live.reward(key, 99, at=1)
        live.expire(at=1)
    assert 0.01 < alone.weights()["a"] < 0.99
    assert stored.weights() == pytest.approx(alone.weights()) and stored.counts == alone.counts


def test_a_list_of_arms_stays_in_the_store_while_it_is_in_use():
    live = Live(ARMS, store="live.db")
    first = live.choose(arms=["b"])
    assert live.counts["waiting"] == 1
    with sqlite3.connect("live.db") as connection:
        connection.execute("UPDATE drift_gym_offers SET time = time - 7200")
    for decision in (first, live.choose(arms=["b"])):
        live.reward(decision.id, 1)
        live.expire()
    assert [line["arms"] for line in history("live.db")] == [["b"], ["b"]]


def test_arms_and_totals_reach_the_others_and_a_restart(store):
    first, second = (Live(ARMS, rewards="bernoulli", store=store) for _ in range(2))
    first.add("c")
    with pytest.raises(ValueError, match="already an arm"):
        second.add("c")
    second.remove("a")
    second.observe({"b": (10, 1000), "c": (90, 1000)})
    assert second.arms == ["b", "c"]
    eventually(lambda: first.weights().get("c", 0) > 0.9 and first.arms == ["b", "c"])
    for arms in (ARMS, ["c", "b"]):
        assert Live(arms, rewards="bernoulli", store=store).weights() == first.weights()


@pytest.mark.parametrize(
    "other",
    [
        {"wait": 5},
        {"floor": 0.1},
        {"rewards": "bernoulli"},
        {"features": ["x"]},
        {"arms": ["a", "z"]},
        {"arms": ["a"]},
    ],
)
def test_other_settings_are_refused(other):
    Live(ARMS, store="live.db")
    with pytest.raises(ValueError, match=f"holds a service with {next(iter(other))}="):
        Live(**{"arms": ARMS} | other, store="live.db")


def test_a_worker_that_has_started_can_start_again_whatever_became_of_the_arms(store):
    admin, deployed = Live(ARMS, store=store), [ARMS]
    changes = (admin.add, "c"), (admin.remove, "a"), (admin.remove, "c"), (admin.add, "a")
    for change, arm in changes:
        change(arm)
        deployed.append(admin.arms)
        for arms in deployed:
            assert Live(arms, store=store).arms == admin.arms


def test_a_backup_joins_its_store_and_starts_a_new_one_with_another_wait(store):
    live = Live(ARMS, store=store)
    live.observe({"a": (1, 10), "b": (90, 10)})
    live.save("backup.npz")
    learnt = live.weights()
    live.add("c")
    assert agents.load("backup.npz", store=store).arms == ["a", "b", "c"]
    agents.load("backup.npz", store="new.db", wait=5)
    assert Live(ARMS, wait=5, store="new.db").weights() == learnt != Live(ARMS).weights()
    agents.load("backup.npz").save("parted.npz")  # it may since have learnt what the store has not
    with pytest.raises(ValueError, match="no copy of"):
        agents.load("parted.npz", store=store)
    with pytest.raises(ValueError, match=r"open a store with agents\.Live"):
        agents.load("new.db")


def test_a_newer_store_and_what_is_no_store_are_refused():
    Live(ARMS, store="live.db")
    with sqlite3.connect("live.db") as connection:
        connection.execute("UPDATE drift_gym_service SET format = 2")
    Path("notes.txt").write_text("mine" * 99)
    causes = {"live.db": "has format 2", "notes.txt": "not a database", "no/x.db": "unable to open"}
    causes |= dict.fromkeys(
        [
            "host=h dbname=d",
            "mysql://u:pass@h/d",
            "postgresql://u:pa@ss@h/d",
            Path("postgresql://u:pw@h/d"),
        ],
        "must be a file's",
    )
    for store, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            Live(ARMS, store=store)
    assert Path("notes.txt").read_text() == "mine" * 99


def test_a_saved_service_moves_into_a_store_and_out_again(store):
    live = Live(ARMS, wait=10)
    done, waiting, answered = (live.choose(at=0).id for _ in range(3))
    live.reward(done, 1, at=1), live.reward(answered, 2, at=1), live.reward(done, 1, at=1)
    live.save("live.npz")
    first, second = (agents.load("live.npz", store=store) for _ in range(2))
    assert first.counts == live.counts and first.weights() == live.weights()
    copy = pickle.loads(pickle.dumps(first))
    assert copy.counts == live.counts and copy.reward(waiting, 3, at=2)
    second.reward(waiting, 3, at=2)
    second.expire(at=2)
    assert dict(rewards_in(store)) == {waiting: 3, answered: 2}
    Live(ARMS, wait=10).save("other.npz")
    with pytest.raises(ValueError, match="no copy of"):
        agents.load("other.npz", store=store)


@pytest.mark.filterwarnings("ignore:decisions are no longer logged")
@pytest.mark.parametrize(
    "saved", sorted(FIXTURES.glob("release-0.3.0/live/*.npz")), ids=lambda p: p.stem
)
def test_a_released_service_moves_into_a_store(saved):
    assert agents.load(saved, store="live.db").counts == agents.load(saved).counts


def test_the_store_stays_small_and_feeds_replay(store, monkeypatch):
    monkeypatch.setattr(tables, "HISTORY_BYTES", 4000)
    arms = [f"product {number}" for number in range(50)]
    live = Live(arms, rewards="bernoulli", floor=0.02, store=store)
    for _ in range(8):
        made = [live.choose().id for _ in range(100)]
        assert live.counts["waiting"] == 100
        assert sum(len(row.record) for row in rows_in(store, tables.DECISIONS)) < 100 * 200
        for key in made:
            live.reward(key, 1)
        live.expire()
    assert not rows_in(store, tables.DECISIONS) + rows_in(store, tables.REWARDS)
    assert 100 <= len(history(store)) < 800 and history(store)[-1]["arms"] == arms
    found = drift_gym.replay(store, ["random"], seeds=2, jobs=1, progress=False, out="out")
    assert found.summary()["value"].tolist() == [1, 1]
    written = b"".join(file.read_bytes() for file in Path("out").rglob("*") if file.is_file())
    assert PASSWORD not in f"{found}{live}{pickle.dumps(live)}{written}"


def test_a_batch_whose_commit_got_no_reply_counts_once(monkeypatch):
    live, send, failed = Live(ARMS, store="live.db"), tables.send, []

    def lose_the_reply(connection, writer, entries, rewards):
        send(connection, writer, entries, rewards)
        if rewards and not failed:
            connection.connection.commit()
            failed.append(True)
            eventually(lambda: history("live.db"))
            raise sa.exc.OperationalError("", None, OSError("database is locked"))

    monkeypatch.setattr(tables, "send", lose_the_reply)
    with pytest.warns(RuntimeWarning):
        with live._backend._sending:
            live.reward(live.choose().id, 1)
        eventually(lambda: failed and not live._backend._batch)
    live.expire()
    assert len(history("live.db")) == live.counts["decisions"] == live.counts["rewarded"] == 1


def test_a_restart_on_the_callers_own_time_expires_nothing():
    first = Live(ARMS, wait=10, store="live.db")
    key = first.choose(at=100).id
    first._backend.stopped = True
    assert first.counts["waiting"] == 1
    second = Live(ARMS, wait=10, store="live.db")
    second._backend._send(), second._backend._learn(only_if_due=False)
    second.reward(key, 1, at=105)
    assert second.counts["rewarded"] == 1


def test_dead_processes_hold_nothing_up_and_their_counts_stay(monkeypatch):
    monkeypatch.setattr("agents.live.learner.GRACE", 0.5)
    live = Live(ARMS, wait=0.01, store="live.db")
    with sqlite3.connect("live.db") as connection:
        connection.execute("INSERT INTO drift_gym_writers VALUES ('long dead', 7, 2, 5, 5)")
    live.choose()
    time.sleep(0.02)
    live.expire()
    assert live.counts == {"decisions": 8, "rewarded": 0, "expired": 8, "ignored": 2, "waiting": 0}
    assert "long dead" not in {row.id for row in rows_in("live.db", tables.WRITERS)}


def test_a_wrong_password_is_refused_and_not_shown(postgres):
    with pytest.raises(ValueError, match="authentication failed") as raised:
        Live(ARMS, store=postgres.new_store().replace(PASSWORD, "hunter2"))
    assert "hunter2" not in str(raised.getrepr(funcargs=False, style="native").reprcrash)


def test_serving_goes_on_through_an_outage_and_catches_up(postgres, monkeypatch):
    monkeypatch.setattr("agents.live.shared.GRACE", 0.2)
    store = postgres.new_store()
    first = Live(ARMS, wait=30, store=store)
    postgres.stop()
    with pytest.warns(RuntimeWarning) as said:
        try:
            monkeypatch.setattr("agents.live.shared.MOST_UNSENT", 50)
            newcomer = Live(ARMS, wait=30, store=store)
            made = [first.choose().id for _ in range(20)]
            assert all(newcomer.reward(key, 1) for key in ["0" * 16 + "-0"] * 40 + made)
            with pytest.raises(ConnectionError, match="cannot use"):
                first.add("c")
        finally:
            postgres.start()
        eventually(lambda: any("10 records were dropped" in str(w.message) for w in said))
        eventually(lambda: rewards_in(store) == [(key, 1) for key in made])
    text = " ".join(str(warning.message) for warning in said)
    assert "Serving goes on" in text and PASSWORD not in text


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_rewards_count_though_their_process_began_in_an_outage_and_joins_last(
    postgres, monkeypatch
):
    monkeypatch.setattr("agents.live.shared.GRACE", 0.2)
    store = postgres.new_store()
    first = Live(ARMS, wait=1, store=store)
    postgres.stop()
    try:
        newcomer = Live(ARMS, wait=1, store=store)
        newcomer.reward(key := first.choose().id, 1)
        time.sleep(1)
        newcomer._backend._learning.acquire()
    finally:
        postgres.start()
    time.sleep(0.6)
    newcomer._backend._learner.database.last_fault -= 60  # as after a slow restart
    with newcomer._backend._sending:  # its turn to learn may come before it has sent anything
        newcomer._backend._learning.release()
        time.sleep(0.5)
    eventually(lambda: history(store))
    assert rewards_in(store) == [(key, 1)]


def test_a_second_outage_is_reported_too():
    live = Live(ARMS, store="live.db")
    with warnings.catch_warnings(record=True, action="default") as said:
        for _ in range(2):
            live._backend._report("test", ConnectionError("it is away"))
            live._backend._faults.clear()
    assert len(said) == 2


def test_a_copy_keeps_the_callers_time_and_the_lines_that_are_not_yet_logged():
    Path("logs").mkdir()
    live = Live(ARMS, wait=10, store="live.db", log="logs/d.jsonl")
    Path("logs").rename("away")
    with pytest.warns(RuntimeWarning, match="cannot write"):
        live.reward(done := live.choose(at=100).id, 1, at=100)
        waiting = live.choose(at=101).id
        live.expire(at=101)
    saved = pickle.dumps(live)
    Path("away").rename("logs")
    copy = pickle.loads(saved)
    copy.log = "copy.jsonl"
    copy.weights()  # by the clock, the second decision would expire here
    assert copy.reward(waiting, 1, at=102)
    assert [json.loads(line)["id"] for line in Path("copy.jsonl").read_text().splitlines()] == [
        done,
        waiting,
    ]


@pytest.mark.skipif(os.name != "posix", reason="needs forks")
def test_what_is_unsent_is_written_when_a_program_or_its_fork_ends():
    done = python(
        "import agents, atexit, multiprocessing, threading, time\n"
        "live = agents.Live(['a', 'b'], store='live.db'); key = live.choose().id\n"
        "def work(): time.sleep(0.3); live.reward(key, 4)\n"
        "child = multiprocessing.get_context('fork').Process(target=work)\n"
        "def fork(): child.start(); child.join()\n"
        "thread = threading.Thread(target=fork, daemon=True); thread.start(); thread.join()\n"
        "atexit.register(live.choose)"
    )
    counts = Live(ARMS, store="live.db").counts
    assert (counts["decisions"], counts["rewarded"], counts["ignored"]) == (2, 1, 0), done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("store", "preload"), [("sqlite", True), ("postgres", False)], indirect=["store"]
)
def test_web_workers_lose_only_what_a_killed_one_had_just_heard(store, preload, request):
    with Gunicorn(store, wait=2, preload=preload) as server:
        accidents = {1000: lambda: (time.sleep(1), server.kill_a_worker())}
        if store.startswith("postgres"):
            postgres = request.getfixturevalue("postgres")
            accidents |= {2000: postgres.stop, 3000: postgres.start}
        visits = visit(server, 4000, 0, accidents)
        counts = server.settled_counts()
    assert len({key.partition("-")[0] for _, key, *_ in visits}) > 1
    assert sorted(rewards_in(store)) == sorted(each[1:3] for each in visits)
    assert counts["rewarded"] == sum(each[2] for each in visits)
