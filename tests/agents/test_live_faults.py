"""Live under a full disk, a wrong clock, a fork and a lack of memory."""

import json
import os
import threading
import warnings
from pathlib import Path

import pytest
from helpers import python

import agents
from agents import Live
from drift_gym import DataWarning

posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes, limits and forks")


def rewards_in(text):
    return [json.loads(line)["reward"] for line in text.splitlines()]


def serve(live, rewards):
    assert all(live.reward(live.choose().id, reward) for reward in rewards)


def test_serving_goes_on_without_the_log_which_then_catches_up_even_after_a_restart():
    Path("logs").mkdir()
    live = Live(["a"], log="logs/log.jsonl")
    serve(live, [0])
    Path("logs").rename("away")
    with pytest.warns(RuntimeWarning, match="cannot write to .*log.jsonl") as said:
        serve(live, [1, 2, 3])
    live.save("live.npz")
    Path("away").rename("logs")
    serve(agents.load("live.npz"), [4])
    assert len(said) == 1 and rewards_in(Path("logs/log.jsonl").read_text()) == [0, 1, 2, 3, 4]


def test_what_waits_for_the_log_is_bounded_and_the_loss_is_told(monkeypatch):
    monkeypatch.setattr("agents.live.log.MOST_UNWRITTEN", 2)
    Path("logs").mkdir()
    live = Live(["a"], log="logs/log.jsonl")
    Path("logs").rename("away")
    with pytest.warns(RuntimeWarning, match="cannot write"):
        serve(live, range(5))
    with pytest.warns(RuntimeWarning, match="lacks 3 decisions"):
        live.log = "other.jsonl"
        live.expire()
    assert rewards_in(Path("other.jsonl").read_text()) == [3, 4]


@posix
def test_a_disk_that_fills_within_a_line_loses_and_repeats_no_decision():
    done = python(
        "import agents, resource, signal\n"
        "live = agents.Live(['a'], log='log.jsonl'); live.reward(live.choose().id, 0)\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "usual = resource.getrlimit(resource.RLIMIT_FSIZE)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))\n"
        "for reward in range(1, 30): live.reward(live.choose().id, reward)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, usual); live.expire()"
    )
    assert done.returncode == 0 and "cannot write" in done.stderr
    whole = [line for line in Path("log.jsonl").read_text().splitlines() if line.endswith(".0}")]
    assert rewards_in("\n".join(whole)) == list(range(30))


@posix
def test_the_log_may_go_to_standard_output_also_after_a_restart():
    done = python(
        "import agents; agents.Live(['a'], log='/dev/stdout').save('live.npz')\n"
        "live = agents.load('live.npz'); live.reward(live.choose().id, 7)"
    )
    assert rewards_in(done.stdout) == [7]


@posix
def test_a_pipe_whose_reader_stalls_holds_up_one_call_at_most(monkeypatch):
    monkeypatch.setattr("agents.live.log._PATIENCE", 20)
    os.mkfifo("pipe")
    reader, read = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), []
    live = Live(["a"], log="pipe")
    with pytest.warns(RuntimeWarning, match="nothing is reading it"):
        serve(live, range(2000))  # several times what a pipe holds
    os.set_blocking(reader, True)
    with os.fdopen(reader) as pipe:
        thread = threading.Thread(target=lambda: read.extend(next(pipe) for _ in range(2000)))
        thread.start()
        while thread.is_alive():
            live.expire()
    assert rewards_in("".join(read)) == list(range(2000))


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("back", [3, 100, 10**6])
def test_a_clock_that_is_set_back_holds_up_learning_for_two_waits_at_most(back, restarts):
    live = Live(["a", "b"], wait=5)
    for _ in range(20):
        live.choose(at=back)
    for now in range(11):
        live.reward(live.choose(at=now).id, 1, at=now)
        if restarts:
            live.save("live.npz")
            live = agents.load("live.npz")
    assert (live.counts["expired"], live.counts["waiting"]) == (20, 0)


def test_one_time_from_the_far_past_costs_no_reward():
    live = Live(["a", "b"], wait=5)
    waiting = [live.choose(at=1000) for _ in range(3)]
    live.choose(at=0)
    assert all(live.reward(decision.id, 1, at=1004) for decision in waiting)


def test_categories_beyond_the_memory_look_alike_and_spoil_nothing(monkeypatch):
    for module in ("drift_gym.core.checks", "agents.tracker.assembly"):
        monkeypatch.setattr(f"{module}.MEMORY_LIMIT", 2**17, raising=False)
    live = Live(["a", "b"], features=["town", "age"], seed=0)
    with pytest.warns(DataWarning, match="no memory for more"):
        for town in range(30):
            live.reward(live.choose({"town": f"town {town}"}).id, town % 2)
    assert live.weights({"town": "town 28"}) == live.weights({"town": "town 29"})
    before = live.__getstate__()
    with warnings.catch_warnings(action="error"), pytest.raises(DataWarning):
        live.choose({"town": "another", "age": 40})
    with pytest.raises(ValueError, match="memory"):
        live.add("c")
    assert all((array == before[name]).all() for name, array in live.__getstate__().items())
    live.save("live.npz")
    assert agents.load("live.npz").weights({"town": "town 1"}) == live.weights({"town": "town 1"})


FORKED = """
import os, agents, drift_gym
problem = drift_gym.Problem("armed", 4, rewards="bernoulli")
agents.Live(range(4)).save("live.npz"); agents.Thompson(problem).save("agent.npz")
lives = [agents.Live(range(4)), agents.Live(range(4), seed=0), agents.load("live.npz")]
others = [agents.Tracker(problem), agents.BOB(problem, base="sw-ts"), agents.load("agent.npz")]
others.append(agents.Thompson(problem, seed=0))
draws = [lambda live=live: live.choose().arm for live in lives]
draws += [lambda agent=agent: agent.act(None) for agent in others]
[draw() for draw in draws]
for _ in range(3):
    if not os.fork():
        print(*("".join(str(draw()) for _ in range(30)) for draw in draws), flush=True)
        os._exit(0)
    os.wait()
"""


@pytest.mark.slow
@posix
def test_forked_workers_draw_numbers_of_their_own_and_seeded_programs_still_repeat():
    first, again = ([line.split() for line in python(FORKED).stdout.splitlines()] for _ in range(2))
    # An agent with a seed is the exception: it plays in a child as it would have in the parent.
    assert [len(set(draws)) for draws in zip(*first, strict=True)] == [3] * 6 + [1]
    assert [child[1] for child in first] == [child[1] for child in again]
