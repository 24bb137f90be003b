import os
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

import pytest
from helpers import python

import drift_gym
from drift_gym.bench.run import progress
from drift_gym.core.compiled import cache
from drift_gym.core.compiled.fingerprint import fingerprint

COUNT_COMPILATIONS = """
from numba.core import event
import agents, drift_gym
with event.install_recorder("numba:compile") as recorder:
    agents.Random(drift_gym.Problem("armed", 2)).act(None)
print(len(recorder.buffer))
"""


def test_a_second_process_does_not_compile(tmp_path):
    first, second = (python(COUNT_COMPILATIONS, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert int(first.stdout) > 0 == int(second.stdout)


@pytest.mark.slow
def test_processes_that_start_together_compile_each_entry_point_once(tmp_path):
    script = COUNT_COMPILATIONS + (
        "names = [e.data['dispatcher'].__name__ for _, e in recorder.buffer if e.is_start]\n"
        "print(names.count('act'))"
    )
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(python, script, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert sorted(int(run.result().stdout.split()[-1]) for run in runs) == [0, 1]


def test_it_runs_with_nowhere_to_cache_and_says_so():
    Path("a file").touch()
    done = python(COUNT_COMPILATIONS, NUMBA_CACHE_DIR="a file")
    assert int(done.stdout) > 0 and "every start compiles" in done.stderr


def test_a_read_only_cache_is_used(tmp_path):
    """Root ignores a file's mode, so the calls themselves are refused."""
    refuse = (
        "import os, tempfile\n"
        "def refuse(*arguments, **options): raise PermissionError\n"
        "tempfile.TemporaryFile = os.utime = os.replace = refuse\n"
    )
    place = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert "every start compiles" in python(refuse + COUNT_COMPILATIONS, **place).stderr
    python(COUNT_COMPILATIONS, **place)
    done = python(refuse + COUNT_COMPILATIONS, **place)
    assert (int(done.stdout), done.stderr) == (0, "")


@pytest.mark.parametrize("damage", ["emptied", "cut short", "a sector of zeros", "one bit"])
def test_a_damaged_file_is_never_loaded(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    cache.write("entry", "1", content := bytes(range(256)) * 8)
    assert cache.read("entry", "1") == content
    [file] = tmp_path.iterdir()
    whole = file.read_bytes()
    damaged = {
        "emptied": b"",
        "cut short": whole[:-1],
        "a sector of zeros": whole[:512] + bytes(512) + whole[1024:],
        "one bit": whole[:-1] + bytes([whole[-1] ^ 1]),
    }
    file.write_bytes(damaged[damage])
    assert cache.read("entry", "1") is None


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_once(tmp_path):
    python(COUNT_COMPILATIONS, NUMBA_CACHE_DIR=str(tmp_path))
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:1024] + bytes(512) + file.read_bytes()[1536:])
    second, third = (python(COUNT_COMPILATIONS, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert int(second.stdout) > 0 == int(third.stdout)


def test_only_the_latest_versions_of_an_entry_point_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    cache.write("other", "0", b"code")
    for version in range(6):
        cache.write("entry", str(version), b"code")
        os.utime(tmp_path / f"entry-{version}.nbc", (version, version))
    assert [v for v in range(6) if cache.read("entry", str(v))] == [2, 3, 4, 5]
    assert cache.read("other", "0")


@pytest.mark.slow
def test_numbas_settings_move_no_file_and_get_code_of_their_own(tmp_path):
    settings = {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator",
    }
    python(COUNT_COMPILATIONS, **settings)
    assert {file.parent.parent.name for file in tmp_path.rglob("*.nbc")} == {"drift-gym"}
    assert int(python(COUNT_COMPILATIONS, **settings, NUMBA_BOUNDSCHECK="1").stdout) > 0
    assert int(python(COUNT_COMPILATIONS, **settings).stdout) == 0


FIRST_DRAW = COUNT_COMPILATIONS + (
    "print(agents.Random(drift_gym.Problem('armed', 1000), seed=0).act(None))"
)


@pytest.mark.slow
def test_only_an_edit_to_compiled_code_replaces_it_even_in_a_zip(tmp_path):
    for package in ("drift_gym", "agents"):
        source = Path(drift_gym.__file__).parent.with_name(package)
        shutil.copytree(source, f"source/{package}", ignore=shutil.ignore_patterns("__pycache__"))

    def after_edit(file, old, new):
        [path] = Path("source").rglob(file)
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
        home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
        done = python(FIRST_DRAW, **home, PYTHONPATH=shutil.make_archive("libs", "zip", "source"))
        compilations, action = map(int, done.stdout.split())
        return compilations > 0, action

    compiles, action = after_edit("draws.py", "", "")
    assert compiles and list((tmp_path / "home").rglob("*.nbc"))
    assert after_edit("checks.py", "must be", "has to be") == (False, action)
    assert after_edit("draws.py", "import math", "import math\n\n# A comment.") == (False, action)
    compiles, other = after_edit("draws.py", "0x9E3779B97F4A7C15", "0x9E3779B97F4A7C17")
    assert compiles and other != action


MODULE = """
import numpy as np
from typing import NamedTuple
LIMIT, TABLE, UNUSED = 1.0, np.array([2.0]), 3.0
def inner(x, step=4.0): return [x + step + 5.0 for _ in (6.0,)]
class Part(NamedTuple):
    size: float = 7.0
    def score(self): return 8.0
    @property
    def half(self): return 9.0
def entry(x): return inner(LIMIT) + TABLE[0] + Part().score() + other.RATE + other.helper()
"""
OTHER = "RATE = 10.0\ndef helper(): return 11.0\ndef unused(): return 12.0"


@pytest.mark.parametrize("number", range(1, 13))
def test_a_fingerprint_follows_all_that_numba_could_compile_in(number):
    def of_entry(edit):
        main, other = ModuleType("agents.main"), ModuleType("agents.other")
        exec(edit(OTHER), vars(other))
        main.other = other
        exec(edit(MODULE), vars(main))
        return fingerprint(main.entry)

    edited = of_entry(lambda text: re.sub(rf"\b{number}\.0", "99.0", text))
    assert (edited == of_entry(str)) == (number in (3, 12))


FORK_WHILE_BUSY = """
import os, signal, threading, time, agents, drift_gym
from numba.core import event
signal.alarm(120)
user = {make}
class Compiling(event.Listener):
    def on_start(self, _): begun.set(); time.sleep(0.01)
    def on_end(self, _): pass
begun = threading.Event()
event.register("numba:compile", Compiling())
threading.Thread(target=lambda: {use}).start()
assert begun.wait(60)
if not os.fork():
    signal.alarm(60)
    {use}
    print("the child ends", flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs forks")
@pytest.mark.parametrize(
    ("make", "use"),
    [
        ("__import__('gymnasium').make('DriftingArmed-v0', horizon=9)", "user.reset()"),
        ("agents.BOB(drift_gym.Problem('armed', 2))", "user.act(None)"),
        ("agents.Live(['a', 'b'])", "user.weights()"),
    ],
)
def test_a_child_can_use_what_another_thread_was_compiling_at_the_fork(make, use, tmp_path):
    done = python(FORK_WHILE_BUSY.format(make=make, use=use), NUMBA_CACHE_DIR=str(tmp_path))
    assert "the child ends" in done.stdout, done.stderr


def test_the_end_of_a_file_is_not_called_an_interruption(cli, monkeypatch):
    def truncated(*arguments, **options):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("os.fsync", truncated)
    status, _, err = cli("compare DriftingArmed-v0 --agent random")
    assert status == 1 and "Ran out of input" in err and "interrupted" not in err


@pytest.mark.slow
def test_one_command_compiles_all_that_a_service_needs(cli):
    assert cli("compile")[0] == 0
    done = python(
        "from numba.core import event\n"
        "import agents\n"
        "with event.install_recorder('numba:compile') as recorder:\n"
        "    for rewards, width in [('gaussian', 0), ('bernoulli', 3), ('gaussian', 300)]:\n"
        "        features = [str(number) for number in range(width)]\n"
        "        live = agents.Live(range(3), rewards=rewards, features=features, floor=0.1)\n"
        "        live.reward(live.choose([1.5] * width).id, 1); live.add('new'); live.remove(0)\n"
        "        live.observe({1: (1, 9)}); live.weights(); live.save('live.npz')\n"
        "        agents.load('live.npz', store=f'{width}.db').choose()\n"
        "print(len(recorder.buffer))"
    )
    assert done.stdout.strip() == "0", done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs forks")
def test_a_child_can_import_what_another_thread_was_importing_at_the_fork():
    done = python(
        "import os, signal, sys, threading, time, drift_gym\n"
        "threading.Thread(target=lambda: drift_gym.make_vec).start()\n"
        "while 'drift_gym.envs.vector' not in sys.modules: time.sleep(0.001)\n"
        "if not os.fork(): signal.alarm(60); print(drift_gym.make_vec.__name__); sys.exit()\n"
        "os.wait()"
    )
    assert done.stdout.strip() == "make_vec", done.stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_fork_gives_way_to_a_thread_that_takes_locks_in_another_order():
    """As an unpickled agent does, whose parts are older than itself."""
    done = python(
        "import os, signal, threading, time\n"
        "from drift_gym.core import locks\n"
        "inner, outer = (locks.of_object(threading.RLock()) for _ in range(2))\n"
        "def work():\n"
        "    with outer:\n"
        "        started.set(); time.sleep(0.3)\n"
        "        with inner: pass\n"
        "started = threading.Event(); threading.Thread(target=work).start(); started.wait()\n"
        "signal.alarm(30)\n"
        "if not os.fork(): os._exit(not (outer.acquire(False) and inner.acquire(False)))\n"
        "print(os.wait()[1])"
    )
    assert done.stdout.strip() == "0", done.stderr


@pytest.mark.parametrize("is_cached", [False, True])
def test_the_progress_bar_says_so_only_while_code_compiles(
    is_cached, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(progress, "_INTERVAL", 0.05)
    (left := tmp_path / "of a killed process.compiling").touch()
    os.utime(left, (0, 0))
    if is_cached:
        cache.write("entry", "1", b"code")
    with progress.progress_bar(0, 1, shown=True) as advance:
        with cache.compile_lock("entry", "1"):
            time.sleep(1)
        advance(1)
    shown = capsys.readouterr().err
    assert (progress.COMPILING in shown) != is_cached
    assert progress.COMPILING not in shown.split("\r")[-1] and not cache.is_compiling(since=1)
