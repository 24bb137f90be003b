import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import python

import drift_gym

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
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert "every start compiles" in python(refuse + COUNT_COMPILATIONS, **cache).stderr
    python(COUNT_COMPILATIONS, **cache)
    done = python(refuse + COUNT_COMPILATIONS, **cache)
    assert (int(done.stdout), done.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "content"), [("*.nbc", b""), ("*.nbi", b"\0" * 99)])
def test_a_damaged_cache_is_compiled_again_once(tmp_path, pattern, content):
    python(COUNT_COMPILATIONS, NUMBA_CACHE_DIR=str(tmp_path))
    for file in tmp_path.rglob(pattern):
        file.write_bytes(content)
    second, third = (python(COUNT_COMPILATIONS, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert int(second.stdout) > 0 == int(third.stdout)


@pytest.mark.slow
def test_an_edit_to_any_file_replaces_the_cache_which_is_outside_the_packages(tmp_path):
    for package in ("drift_gym", "agents"):
        source = Path(drift_gym.__file__).parent.with_name(package)
        shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
    python(COUNT_COMPILATIONS, **home)
    before = list(tmp_path.rglob("*.nbc"))
    with next(Path("drift_gym").rglob("*checks.py")).open("a") as file:
        file.write("\n")
    assert int(python(COUNT_COMPILATIONS, **home).stdout) > 0
    assert len(list(tmp_path.rglob("*.nbc"))) == len(before) > 0
    assert all(file.is_relative_to(tmp_path / "home") for file in before)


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
