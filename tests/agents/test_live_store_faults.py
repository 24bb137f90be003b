"""A store under misuse, load and accidents: it loses nothing, or says what it lost."""

import contextlib
import os
import shutil
import sqlite3
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import gymnasium as gym
import pytest
import sqlalchemy as sa
from helpers import python
from servers import history
from stores import ARMS, eventually, rewards_in, rows_in

import agents
import drift_gym
from agents import Live
from agents.live import store as tables
from agents.live.database import Database

pytestmark = [
    pytest.mark.filterwarnings("ignore::drift_gym.DataWarning"),
    pytest.mark.usefixtures("no_threads_left"),
]
QUIET = {"seeds": 1, "jobs": 1, "progress": False}
PROBLEM = drift_gym.Problem("armed", 2)


def serve(live, count):
    made = [live.choose().id for _ in range(count)]
    assert all(live.reward(key, 1) for key in made)
    return [(key, 1) for key in made]


def administer(store, *statements):
    import psycopg

    with psycopg.connect(store, autocommit=True) as connection:
        connection.execute("SET default_transaction_read_only = off")
        for statement in statements:
            connection.execute(statement.replace("THIS", store.rpartition("/")[2]))


def said_by(heard):
    return " ".join(str(warning.message) for warning in heard)


def locked_files():
    """The inodes on which this process holds a POSIX lock."""
    rows = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
    return {int(row[5].split(":")[2]) for row in rows if row[1:5:3] == ["POSIX", str(os.getpid())]}


class Reader(agents.Random):
    def __init__(self, problem, seed=None, data=None):
        super().__init__(problem, seed=seed)


TAKE_A_PATH = {
    "load": agents.load,
    "save": lambda path: Live(ARMS).save(path),
    "save an agent": agents.UCB(PROBLEM).save,
    "log": lambda path: Live(ARMS, log=path),
    "advise": drift_gym.advise,
    "replay several": lambda path: drift_gym.replay([path, path]),
    "experiment": drift_gym.run_experiment,
    "data": lambda path: gym.make("DriftingArmed-v0", data=path),
    "network": lambda path: gym.make("DriftingRouting-v0", network=path, source=1, target=2),
    "policy": lambda path: agents.Pretrained(PROBLEM, policy=path),
    "array": lambda path: drift_gym.evaluate(
        "DriftingArmed-v0", "random", env_kwargs={"drift": f"{path}.npy"}
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc/locks")
def test_no_function_that_is_handed_a_stores_file_drops_its_locks():
    live = Live(ARMS, floor=0.3, store="live.db")
    made = serve(live, 60)
    live.expire()
    held = {Path(name).stat().st_ino for name in ("live.db", "live.db-shm")}
    os.link("live.db", "hard.csv")
    for path in ("live.db", "live.db-shm", "live.db-wal", "hard.csv"):
        Path(f"{path}.npy").symlink_to(path)
        for name, take in TAKE_A_PATH.items():
            with pytest.raises(ValueError, match="SQLite database"):
                take(path)
            assert held <= locked_files(), (name, path)
    with pytest.raises(ValueError, match="SQLite database"):
        drift_gym.replay("live.db-shm")
    drift_gym.replay("live.db", "random", **QUIET, out="replayed")
    reader = f"{__name__}:Reader,data=live.db"
    drift_gym.evaluate("DriftingArmed-v0", reader, env_kwargs={"horizon": 5}, **QUIET, out="out")
    assert held <= locked_files() and rewards_in("live.db") == made


@pytest.mark.parametrize("log", ["new.db", "new.db-wal"])
def test_the_log_cannot_be_a_file_of_a_store_that_is_yet_to_be_made(log):
    with pytest.raises(ValueError, match="cannot both use"):
        Live(ARMS, log=log, store="new.db")


def test_a_burst_waits_for_a_healthy_store_and_loses_nothing(store, monkeypatch):
    monkeypatch.setattr("agents.live.shared.MOST_UNSENT", 400)
    live = Live(ARMS, store=store)
    with warnings.catch_warnings(action="error"):
        serve(live, 2000)
    zeros = dict.fromkeys(["expired", "ignored", "waiting"], 0)
    assert live.counts == {"decisions": 2000, "rewarded": 2000, **zeros}


def refuse_writes(monkeypatch):
    def fail(*_):
        raise sa.exc.OperationalError("", None, OSError("no room"))

    monkeypatch.setattr(tables, "send", fail)


def test_what_an_outage_drops_is_reported_while_it_lasts_and_counted(monkeypatch):
    monkeypatch.setattr("agents.live.shared.MOST_UNSENT", 50)
    live = Live(ARMS, store="live.db")
    with pytest.warns(RuntimeWarning) as heard:
        with monkeypatch.context() as outage:
            refuse_writes(outage)
            eventually(lambda: heard)
            for _ in range(200):
                live.choose()
            eventually(lambda: "no room for more" in said_by(heard))
        eventually(lambda: "is back" in said_by(heard))
    counts = live.counts
    assert counts["lost"] >= 100 and counts["lost"] + counts["decisions"] == 200
    assert f"is back; {counts['lost']} records were dropped" in said_by(heard)


def test_a_process_that_ends_in_an_outage_says_what_it_takes_with_it(monkeypatch):
    live = Live(ARMS, store="live.db")
    refuse_writes(monkeypatch)
    with pytest.warns(RuntimeWarning) as heard:
        serve(live, 7)
        del live
        eventually(lambda: "is back; 14 records were dropped" in said_by(heard))
    assert "this process ends before" in said_by(heard)


def test_it_stores_everything_after_a_read_only_spell(postgres):
    live = Live(ARMS, store=(store := postgres.new_store()))
    with pytest.warns(RuntimeWarning) as heard:
        others = "FROM pg_stat_activity WHERE datname = 'THIS' AND pid <> pg_backend_pid()"
        read_only = "ALTER DATABASE THIS SET default_transaction_read_only = on"
        administer(store, read_only, f"SELECT pg_terminate_backend(pid) {others}")
        made = serve(live, 10)
        eventually(lambda: "read-only" in str(live._backend._faults))
        administer(store, "ALTER DATABASE THIS RESET default_transaction_read_only")
        eventually(lambda: rewards_in(store) == made and "is back; 0" in said_by(heard))


def test_a_server_that_does_not_answer_is_taken_to_be_away(postgres, monkeypatch):
    monkeypatch.setattr("agents.live.postgres._LONGEST_SILENCE", 0.5)
    database = Database(postgres.new_store())
    with pytest.raises(ConnectionError, match="has not answered"), database.transaction() as slow:
        slow.exec_driver_sql("SELECT pg_sleep(20)")
    with database.transaction() as connection:
        assert connection.exec_driver_sql("SELECT 7").scalar() == 7


def test_a_databases_own_defaults_do_not_matter(postgres):
    server, _, name = (first := postgres.new_store()).rpartition("/")
    administer(
        first,
        "CREATE DATABASE THIS_old ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0",
        "ALTER DATABASE THIS_old SET default_transaction_isolation = 'serializable'",
    )
    live = Live(["広告", "b"], store=(store := f"{server}/{name}_old"))
    made = serve(live, 5)
    eventually(lambda: rewards_in(store) == made)
    with Database(store).transaction() as connection:
        assert connection.exec_driver_sql("SHOW transaction_isolation").scalar() == "read committed"


def test_a_urls_options_take_the_place_of_ours(postgres):
    with Database(f"{postgres.new_store()}?connect_timeout=30").transaction() as connection:
        given = connection.connection.driver_connection.info.get_parameters()
    assert (given["connect_timeout"], given["keepalives_interval"]) == ("30", "2")
    with Database("sqlite+pysqlite:///live.db?timeout=30").transaction() as connection:
        assert connection.exec_driver_sql("PRAGMA busy_timeout").scalar() == 30_000
    assert {file.name.partition("-")[0] for file in Path().iterdir()} == {"live.db"}


@pytest.mark.parametrize(
    ("store", "cause"),
    [
        ("sqlite://", "all processes"),
        (":memory:", "all processes"),
        ("sqlite:///:memory:?timeout=1", "all processes"),
        ("sqlite:///file:live.db?uri=true", "all processes"),
        ("sqlite:///live.db?mode=ro", "no 'mode'"),
        ("sqlite:///live.db?timeout=long", "number of seconds"),
    ],
)
def test_a_url_that_names_no_plain_file_is_refused(store, cause):
    with pytest.raises(ValueError, match=cause):
        Live(ARMS, store=store)
    assert not list(Path().iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs a file with ? in its name")
def test_a_store_that_an_earlier_release_named_after_a_url_still_opens():
    Live(ARMS, store="live.db?timeout=30").add("c")
    with pytest.warns(UserWarning, match="plain name"):
        assert Live(ARMS, store="sqlite:///live.db?timeout=30").arms == ["a", "b", "c"]


def test_replay_makes_no_store():
    with pytest.raises(ValueError, match="no such file"):
        drift_gym.replay("sqlite:///missing.db")
    assert not list(Path().iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs files that can be deleted while open")
@pytest.mark.parametrize("deleted", ["live.db*", "live.db", "live.db-*", "live.db-wal", "tables"])
def test_a_deleted_store_is_reported_and_starts_again_from_the_model(deleted, request):
    store = request.getfixturevalue("postgres").new_store() if deleted == "tables" else "live.db"
    first, second = (Live(ARMS, store=store) for _ in range(2))
    first.add("c")
    first.observe({"a": (1, 100), "b": (2, 100), "c": (90, 100)})
    before = serve(first, 5)
    eventually(lambda: rewards_in(store) == before and second.weights().get("c", 0) > 0.9)
    with pytest.warns(RuntimeWarning) as heard:
        if deleted == "tables":
            administer(store, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        for file in Path().glob(deleted):
            file.unlink()
        after = serve(first, 3) + serve(second, 3)
        eventually(lambda: said_by(heard).count("is back") >= 2)
    kept = before * deleted.startswith("live.db-") + after
    eventually(lambda: sorted(rewards_in(store)) == sorted(kept))
    newcomer = Live(ARMS, store=store)
    assert newcomer.weights()["c"] > 0.9 and "a new one starts" in said_by(heard)
    assert newcomer.counts["decisions"] == newcomer.counts["rewarded"] == len(kept)


@pytest.mark.skipif(sys.platform == "win32", reason="deletes open files")
def test_a_deleted_folder_is_made_again():
    Path("data").mkdir()
    live = Live(ARMS, store="data/live.db")
    live.observe({"a": (1, 100), "b": (90, 100)})
    before = live.weights()
    with pytest.warns(RuntimeWarning) as heard:
        shutil.rmtree("data")
        eventually(lambda: "is back" in said_by(heard))
    assert Live(ARMS, store="data/live.db").weights() == before and before["b"] > 2 * before["a"]


@pytest.mark.skipif(sys.platform == "win32", reason="deletes open files")
def test_a_model_that_a_newcomers_store_replaces_is_reported_lost():
    live = Live(ARMS, store="live.db")
    live.observe({"a": (1, 100), "b": (90, 100)})
    with pytest.warns(RuntimeWarning) as heard:
        with live._backend._learning:  # so that the newcomer is first
            for file in Path().glob("live.db*"):
                file.unlink()
            Live(ARMS, store="live.db")
        eventually(lambda: "had learnt is lost" in said_by(heard))


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files")
def test_a_worker_that_starts_on_a_full_disk_serves_and_stores_it_all_later():
    Live(ARMS).save("warm.npz")  # so that nothing has to be compiled on the full disk
    done = python(
        "import agents, resource, signal, time, agents.live.shared as shared\n"
        "agents.load('warm.npz', store='other.db'); shared.GRACE = 0.2\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))\n"
        "live = agents.Live(['a', 'b'], store='live.db'); live.reward(live.choose().id, 1)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)"
    )
    assert "Serving goes on" in done.stderr
    assert Live(ARMS, store="live.db").counts["rewarded"] == 1


def test_a_large_model_is_written_seldom_but_a_backlog_is_not_held_up(monkeypatch):
    monkeypatch.setattr("agents.live.learner._MODEL_BYTES_A_SECOND", 1)
    live = Live(ARMS, store="live.db")
    with live._backend._sending:  # all in one batch, of more than the first turn reads
        made = serve(live, 1000)
    eventually(lambda: rewards_in("live.db") == made)
    [before] = rows_in("live.db", tables.SERVICE)
    made += serve(live, 5)
    time.sleep(0.5)
    assert rows_in("live.db", tables.SERVICE) == [before]
    live.expire()
    assert rewards_in("live.db") == made


def test_waiting_decisions_are_saved_and_restored_in_batches(store, monkeypatch):
    monkeypatch.setattr(tables, "BATCH", 7)
    live = Live(ARMS, wait=1000, store=store)
    times = {live.choose(at=number // 10).id: number // 10 for number in range(45)}
    last = list(times)[-1]
    live.reward(last, 3, at=5)
    live.save("backup.npz")
    restored = agents.load("backup.npz", store="new.db")
    restored.expire(at=2000)
    lines = history("new.db")
    assert [line["time"] for line in lines] == sorted(times.values())
    assert {line["id"]: line["reward"] for line in lines} == dict.fromkeys(times, 0) | {last: 3}


def test_a_save_takes_no_more_memory_for_more_waiting_decisions(monkeypatch):
    monkeypatch.setattr(tables, "BATCH", 500)
    monkeypatch.setattr("agents.live.service._HELD_BYTES", 1000)
    live, peaks = Live(ARMS, store="live.db"), []
    for count in (2000, 18_000):
        for _ in range(count):
            live.choose()
        assert live.counts["waiting"] >= count
        tracemalloc.start()
        live.save("backup.npz")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0] and agents.load("backup.npz").counts["waiting"] == 20_000


def test_replay_reads_a_store_as_its_log_and_only_the_latest_part_of_a_huge_one(monkeypatch):
    arms = ['a", "context": {', 7, "c"]
    live = Live(arms, features=["town"], floor=0.3, store="live.db", log="log.jsonl")
    for batch in range(6):
        for number in range(50):
            offered = arms[: 2 + number % 2]
            live.reward(live.choose([', "arms": ' * (number % 3)], offered).id, batch // 3)
        live.expire()
    stored, logged = (drift_gym.replay(log, "random", **QUIET) for log in ("live.db", "log.jsonl"))
    assert stored.summary().value.tolist() == logged.summary().value.tolist()
    monkeypatch.setattr("drift_gym.data.reader.history.MOST_BYTES", 12_000)
    with pytest.warns(drift_gym.DataWarning, match=r"only the store's latest \d+ decisions"):
        assert drift_gym.replay("live.db", "random", **QUIET).summary().value.tolist() == [1, 1]


def test_another_programs_database_is_refused_and_left_as_it_was():
    with contextlib.closing(sqlite3.connect("shop.db")) as connection:
        connection.execute("CREATE TABLE orders (price)")
    before = Path("shop.db").read_bytes()
    with pytest.raises(ValueError, match=r"Is it the store of an agents\.Live"):
        drift_gym.replay("shop.db")
    assert Path("shop.db").read_bytes() == before


def test_a_table_of_a_databases_size_is_still_a_table():
    text = "arm,reward,propensity\n" + "a,1,0.5\nb,0,0.5\n" * 30
    Path("log.csv").write_text(text.ljust(512, "\n"))
    assert drift_gym.replay("log.csv", "random", **QUIET).summary().value.tolist() == [0.5, 0.5]
