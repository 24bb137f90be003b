"""Result folders, interruptions and clusters."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import FIXTURES
from pandas.testing import assert_frame_equal

import drift_gym
from agents.registry import find_agent
from drift_gym import evaluate, load_results
from drift_gym.bench.plan.entrants import parse_entrants
from drift_gym.bench.run.identity import agent_identity

ARMED, OPTIONS = "DriftingArmed-v0", {"horizon": 40}
SLOW = """
import time

class Slow:
    def __init__(self, problem, seed):
        self.arm = seed % 2
        time.sleep(0.15)

    def act(self, obs):
        return self.arm

    def update(self, obs, action, reward, info):
        self.arm ^= reward < 0.4
"""
AGENTS = ["bob", "slow_agent:Slow"]
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture
def slow_agent(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("slow_agent.py").write_text(SLOW)
    yield
    sys.modules.pop("slow_agent", None)


def stored(folder="out"):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("runs/*.json")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.slow
@posix
def test_a_run_killed_at_several_points_ends_like_an_unbroken_one(slow_agent):
    command = [
        sys.executable,
        "-m",
        "drift_gym",
        "compare",
        ARMED,
        "--set=horizon=40",
        "--seeds=24",
    ]
    command += ["--jobs=2", "--out=out", *(f"--agent={agent}" for agent in AGENTS)]
    for files, stop in (
        (0, signal.SIGKILL),
        (5, signal.SIGKILL),
        (30, signal.SIGINT),
        (55, signal.SIGKILL),
    ):
        run = subprocess.Popen(
            command,
            start_new_session=True,
            # A shell's background job ignores Ctrl-C, and the command would inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            stderr=subprocess.PIPE,
            text=True,
        )
        wait_until(lambda files=files: Path("out").exists() and len(stored()) >= files)
        os.killpg(run.pid, stop)
        if stop == signal.SIGINT:
            said = run.communicate()[1]
            assert "interrupted" in said and "Traceback" not in said and run.returncode == 130
        run.wait()
    before = stored()
    subprocess.run(command, check=True, capture_output=True)
    assert len(before) < len(stored()) == 96
    assert len(before.items() - stored().items()) <= 1  # one seed's reference rows go together
    serial = evaluate(ARMED, AGENTS, seeds=24, env_kwargs=OPTIONS, jobs=1)
    assert_frame_equal(load_results("out").curves(), serial.curves(), check_exact=True)


@pytest.mark.slow
@posix
def test_workers_do_not_outlive_a_killed_command(slow_agent):
    command = [sys.executable, "-m", "drift_gym", "compare", ARMED, "--set=horizon=40", "--jobs=2"]
    command += ["--seeds=500", "--out=out", f"--agent={AGENTS[1]}"]
    run = subprocess.Popen(command, stderr=subprocess.PIPE)
    wait_until(lambda: len(stored()) > 60)
    run.kill()
    run.communicate(timeout=100)  # returns once every process has closed the pipe
    assert run.returncode == -signal.SIGKILL


def test_a_full_disk_loses_nothing(monkeypatch):
    def fsync(_):
        if len(stored()) >= 6:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync)
        evaluate(ARMED, ["bob"], seeds=4, env_kwargs=OPTIONS, out="out")
    assert len(list(Path("out/runs").iterdir())) == 6
    resumed = evaluate(ARMED, ["bob"], seeds=4, env_kwargs=OPTIONS, out="out")
    assert_frame_equal(
        resumed.curves(), evaluate(ARMED, ["bob"], seeds=4, env_kwargs=OPTIONS).curves()
    )


def test_more_seeds_and_agents_cost_only_the_new_runs():
    evaluate(ARMED, ["bob"], seeds=2, env_kwargs=OPTIONS, out="out")
    before = stored()
    results = evaluate(ARMED, ["bob", "ucb"], seeds=3, env_kwargs=OPTIONS, out="out")
    assert before.items() < stored().items() and len(stored()) == 12
    assert_frame_equal(load_results("out").summary(), results.summary())


def test_other_settings_or_changed_data_are_never_mixed_in():
    Path("log.csv").write_text("time,a,b\n1,0,1\n2,1,0\n")
    options = {"data": "log.csv", **OPTIONS}
    evaluate(ARMED, ["random"], seeds=1, env_kwargs=options, out="out")
    before = stored()
    with pytest.raises(ValueError, match="horizon was 40, and is now 41"):
        evaluate(ARMED, ["random"], seeds=1, env_kwargs={**options, "horizon": 41}, out="out")
    Path("log.csv").write_text("time,a,b\n1,0,1\n2,1,1\n")
    with pytest.raises(ValueError, match="data was file"):
        evaluate(ARMED, ["random"], seeds=1, env_kwargs=options, out="out")
    with pytest.raises(ValueError, match="holds results of"):
        evaluate("DriftingLinear-v0", ["random"], out="out")
    Path("summary.csv").write_text("mine")
    with pytest.raises(ValueError, match="would be overwritten"):
        evaluate(ARMED, ["random"], out=".")
    assert stored() == before


def test_an_edited_agent_or_a_damaged_run_is_done_again(slow_agent, capsys):
    def run():
        sys.modules.pop("slow_agent", None)
        return evaluate(ARMED, AGENTS[1:], seeds=1, env_kwargs=OPTIONS, out="out").final_regret[
            AGENTS[1]
        ]

    first = run()
    Path("slow_agent.py").write_text(SLOW.replace("reward < 0.4", "reward > 0.4 or False"))
    second = run()
    assert "has changed" in capsys.readouterr().err and first != second
    for path in Path("out/runs").iterdir():
        path.write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        load_results("out")
    assert run() == second and "running it again" in capsys.readouterr().err


def test_an_agents_identity_follows_its_loaded_code_and_what_that_names(slow_agent):
    def identity(agent):
        return agent_identity(*parse_entrants([agent]))

    def closed_over(arm):
        return lambda problem, seed: arm

    class Factory:
        def __init__(self, arm):
            self.arm = arm

        def build(self, problem, seed):
            return self.arm

    for variant in (closed_over, lambda arm: Factory(arm).build):
        assert identity(variant(0)) == identity(variant(0)) != identity(variant(1))
    child = type("Child", (find_agent(AGENTS[1]),), {})
    agents = [AGENTS[1], child, f"bob,base={AGENTS[1]}"]
    before = set(map(identity, agents))
    Path("slow_agent.py").write_text("# edited, but not loaded again")
    assert before == set(map(identity, agents))
    sys.modules["slow_agent"].Slow.act = lambda self, obs: 0
    assert before.isdisjoint(map(identity, agents))


def test_a_folder_of_format_1_still_opens_and_a_newer_one_is_refused():
    shutil.copytree(FIXTURES / "results-1", "old")
    results = load_results("old")
    # θ is (1, 0) for 2 rounds and then (0, 0.5) for 3, and a window of 1 alternates.
    assert results.final_regret["sw-ucb,window=1"].tolist() == [2.0]
    assert results.curves().query("agent == 'random play'").regret.tolist() == [
        0.5,
        1,
        1.25,
        1.5,
        1.75,
    ]
    assert "best fixed action" in str(results)
    Path("old/experiment.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="newer"):
        load_results("old")


@pytest.mark.slow
@posix
def test_a_dask_cluster_survives_a_killed_worker_and_needs_no_files(slow_agent, tmp_path_factory):
    elsewhere, address_file = tmp_path_factory.mktemp("cluster"), Path("scheduler.json").resolve()

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--scheduler-file={address_file}"]
        return subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL)

    def kill_a_worker():
        wait_until(lambda: len(stored()) > 30)
        processes[1].kill()
        done_by_then.append(len(stored()))

    pd.DataFrame({"time": [1, 2], "a": [0, 1], "b": [1, 0]}).to_csv("log.csv", index=False)
    options, done_by_then = {"data": "log.csv", **OPTIONS}, []
    processes = [start("scheduler", "--port=0")]
    processes += [start("worker", "--nthreads=1", "--no-nanny") for _ in range(2)]
    try:
        import distributed

        with distributed.Client(scheduler_file=str(address_file), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            threading.Thread(target=kill_a_worker, daemon=True).start()
            address = client.scheduler.address
            remote = evaluate(
                ARMED, AGENTS, seeds=20, env_kwargs=options, scheduler=address, out="out"
            )
            assert len(client.nthreads()) == 1 and done_by_then[0] < 80
    finally:
        for process in processes:
            process.kill(), process.wait()
    serial = drift_gym.evaluate(ARMED, AGENTS, seeds=20, env_kwargs=options, jobs=1)
    assert_frame_equal(remote.curves(), serial.curves(), check_exact=True)


@posix
def test_workers_leave_ctrl_c_to_the_parent():
    class Interrupted:
        def __init__(self, problem, seed, parent=os.getpid()):  # noqa: B008
            if os.getpid() != parent:
                signal.raise_signal(signal.SIGINT)

        def act(self, obs):
            return 0

        def update(self, obs, action, reward, info):
            pass

    assert evaluate(ARMED, Interrupted, seeds=4, env_kwargs=OPTIONS, jobs=2).seeds == [0, 1, 2, 3]
