"""Speed and regret beside the peers, on one core. Needs the `bench` extra.

python benchmarks/speed.py [w1 w2 step vector families sets growth large conditions tracker cores
start]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import functools
import gc
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
import peers
from timing import Side, compare, in_turns, timed

import drift_gym
from agents import SWUCB, Tracker
from drift_gym.core.problem import problem_of

ARMED, LINEAR = "DriftingArmed-v0", "DriftingLinear-v0"
ITEMS, GLM = "DriftingCombinatorial-v0", "DriftingGLM-v0"
CONTEXTUAL = "DriftingContextual-v0"
W1 = {"horizon": 30_000, "drift": "sinusoid"}
W1_FAST = {"horizon": 30_000, "drift": {"kind": "sinusoid", "growth": 1 / 3}}
QUIET = {"jobs": 1, "progress": False}


def through_evaluate(
    env_id: str, agent: str, seeds: int = 3, delay: int = 0, batch: int = 1, **options: Any
) -> Side:
    """The whole call, environment included."""
    settings = {"seeds": seeds, "env_kwargs": options, "delay": delay, "batch": batch, **QUIET}
    rounds = seeds * problem_of(gym.make(env_id, **options)).horizon
    return timed(lambda: drift_gym.evaluate(env_id, [agent], **settings), rounds)


def through_step(env_id: str, build: Callable[[Any], Any], **options: Any) -> Side:
    env = gym.make(env_id, **options)

    def work() -> None:
        agent, (obs, _), done = build(problem_of(env)), env.reset(seed=0), False
        while not done:
            action = agent.act(obs)
            following, reward, _, done, info = env.step(action)
            agent.update(obs, action, reward, info)
            obs = following

    return timed(work, problem_of(env).horizon)


class Recording:
    """Seed 0's episode, with what every action would have paid."""

    def __init__(self, env_id: str, **options: Any) -> None:
        env: Any = gym.make(env_id, **options).unwrapped
        env.reset(seed=0)
        chunks = list(env.tape.chunks(env.problem.horizon))
        self.problem = env.problem
        self.obs, self.means, outcomes = (
            np.concatenate([getattr(chunk, part) for chunk in chunks])
            for part in ("obs", "means", "outcomes")
        )
        self.payoffs = outcomes.tolist()

    def play(self, loop: peers.Loop, actions: list[int], rounds: int, convert: Any = None) -> float:
        """Add the next `rounds` to `actions`, and return their rate. `convert` is not timed."""
        part = slice(len(actions), len(actions) + rounds)
        tape = list(zip(map(convert or np.copy, self.obs[part]), self.payoffs[part], strict=True))
        gc.disable()
        rate = timed(lambda: actions.extend(loop(tape)), rounds)()
        gc.enable()
        return rate

    def regret(self, actions: list[int]) -> float:
        return (self.means.max(axis=1) - self.means[np.arange(len(actions)), actions]).sum()


def w1() -> None:
    slow, fast = Recording(ARMED, **W1), Recording(ARMED, **W1_FAST)
    problem = slow.problem
    builds: dict[str, Callable[[], peers.Loop]] = {
        "river EpsilonGreedy": lambda: peers.river_loop("greedy"),
        "river UCB": lambda: peers.river_loop("ucb"),
        "pymab SlidingWindowUCBPolicy": peers.pymab_loop,
        "NumPy SW-UCB": lambda: peers.agent_loop(
            peers.NumpyAverages(problem, SWUCB(problem).window)
        ),
        "SW-UCB": lambda: peers.agent_loop(SWUCB(problem)),
        "Tracker": lambda: peers.agent_loop(Tracker(problem, seed=0)),
    }
    sides: dict[str, Side] = {}
    for name, build in builds.items():
        regrets = []
        for recording in (slow, fast):
            recording.play(build(), actions := [], problem.horizon)
            regrets.append(recording.regret(actions))
        print(f"  {name}: regret {regrets[0]:,.0f} / {regrets[1]:,.0f}")
        sides[name] = lambda build=build: slow.play(build(), [], problem.horizon)
    for agent in ("sw-ucb", "tracker"):
        sides[f"{agent} through evaluate"] = through_evaluate(ARMED, agent, 10, **W1)
    *rivals, alone, _, compiled, _ = in_turns(sides, 21)
    fastest = max(rivals, key=np.median)
    compare("SW-UCB through evaluate / fastest peer", compiled / fastest, "15")
    compare("SW-UCB act + update / fastest peer", alone / fastest, "1")


def w2() -> None:
    """The peers are slow, so a turn is one part of the episode."""
    recording, window, turns = Recording(LINEAR), 256, 20
    problem = recording.problem
    players = {
        "gittins": (peers.gittins_loop(), peers.gittins_format),
        "Vowpal Wabbit": (peers.vowpal_loop(), peers.vowpal_format),
        "NumPy SW-UCB": (peers.agent_loop(peers.NumpySWUCB(problem, window)), None),
        "SW-UCB": (peers.agent_loop(SWUCB(problem, window=window)), None),
        "Tracker": (peers.agent_loop(Tracker(problem, seed=0)), None),
    }
    actions: dict[str, list[int]] = {name: [] for name in players}
    rounds = problem.horizon // turns
    sides: dict[str, Side] = {
        name: functools.partial(recording.play, loop, actions[name], rounds, convert)
        for name, (loop, convert) in players.items()
    }
    sides["sw-ucb through evaluate"] = through_evaluate(LINEAR, f"sw-ucb,window={window}")
    sides["tracker through evaluate"] = through_evaluate(LINEAR, "tracker")
    sides["NumPy SW-UCB in a gym.make loop"] = through_step(
        LINEAR, lambda p: peers.NumpySWUCB(p, window), horizon=rounds
    )
    gittins, vowpal, _, alone, _, compiled, tracker, looped = in_turns(sides, turns)
    for name, played in actions.items():
        print(f"  {name}: regret {recording.regret(played):,.0f}")
    fastest = max(gittins, vowpal, key=np.median)
    compare("SW-UCB through evaluate / fastest peer", compiled / fastest, "20")
    compare("SW-UCB act + update / fastest peer", alone / fastest, "10")
    compare("SW-UCB through evaluate / NumPy in a gym.make loop", compiled / looped, "7")
    compare("Tracker through evaluate / Vowpal Wabbit", tracker / vowpal, "30")


def step() -> None:
    import river.bandit

    def stepping(env_id: str, **options: Any) -> Side:
        env, rounds = gym.make(env_id, **options), 100_000

        def work() -> None:
            env.reset(seed=0)
            for _ in range(rounds):
                env.step(1)

        return timed(work, rounds)

    testbed = stepping("river_bandits/KArmedTestbed-v0", max_episode_steps=100_000)
    river, ours = in_turns({"river's testbed": testbed, ARMED: stepping(ARMED)}, 41)
    compare("ours / river", ours / river, "1")


def vector() -> None:
    """Steps a second over 256 environments, with their resets and refills."""

    def stepping(envs: Any, steps: int) -> Side:
        actions = envs.action_space.sample()

        def work() -> None:
            for _ in range(steps):
                envs.step(actions)

        envs.reset(seed=0)
        return timed(work, envs.num_envs * steps)

    theirs, ours = gym.make_vec("CartPole-v1", 256), drift_gym.make_vec(ARMED, 256)
    cart_pole, arms = in_turns({"CartPole": stepping(theirs, 4096), ARMED: stepping(ours, 4096)})
    compare("against CartPole", arms / cart_pole, "1")
    for env_id in (ARMED, LINEAR, GLM, CONTEXTUAL, ITEMS):
        for options, target in (({}, "10"), ({"horizon": 200}, "5")):
            # Each side must run long enough to pay for its chunks, or for whole episodes.
            our_steps, sync_steps = (1005, 201) if options else (4096, 2000)
            sides = {
                f"{env_id} {options}": stepping(
                    drift_gym.make_vec(env_id, 256, **options), our_steps
                ),
                "SyncVectorEnv": stepping(gym.make_vec(env_id, 256, "sync", **options), sync_steps),
            }
            native, sync = in_turns(sides, 11 if options else 5)
            compare("against SyncVectorEnv", native / sync, target)
        tracemalloc.start()
        drift_gym.make_vec(env_id, 4096).reset(seed=0)
        print(f"  4,096 of them take {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MiB")
        tracemalloc.stop()


def families() -> None:
    linear, glm, items = in_turns({e: through_evaluate(e, "sw-ucb") for e in (LINEAR, GLM, ITEMS)})
    compare("GLM time / linear time", linear / glm, "at most 3")
    compare("top-m time / linear time", linear / items, "at most 3")


def sets() -> None:
    print("Decision sets from a pool, a function or a table")
    agent, rng = "sw-ucb,window=256", np.random.default_rng(0)
    sides = {"fresh": through_evaluate(LINEAR, agent)}
    for size in (1000, 100_000):
        pool = rng.normal(size=(size, 5)) / 4
        sides[f"a pool of {size:,}"] = through_evaluate(LINEAR, agent, actions={"pool": pool})
    fresh, *pools = in_turns(sides)
    for name, rates in zip(list(sides)[1:], pools, strict=True):
        compare(f"{name} over fresh", rates / fresh, "0.7")
    table = pd.DataFrame(pool, columns=list("abcde")).assign(reward=pool[:, 0], time=1)
    sources = {
        "a pool": {"actions": {"pool": pool}},
        "a function": {"actions": lambda rounds, rng: rng.normal(size=(rounds, 40, 5))},
        "a table": {"data": table, "period": 1000},
    }
    warnings.simplefilter("ignore", drift_gym.DataWarning)  # that rows are offered many times
    for name, options in sources.items():
        peaks = []
        for horizon in (10**4, 10**5, 10**7):  # the first only warms up
            work = through_evaluate(LINEAR, agent, seeds=1, horizon=horizon, **options)
            tracemalloc.start()
            work()
            peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
            tracemalloc.stop()
        print(f"  {name}: a peak of {peaks[1]:.1f} MiB at T = 10^5, and {peaks[2]:.1f} at 10^7")


def growth() -> None:
    def side(window: int = 1000, **options: Any) -> Side:
        return through_evaluate(LINEAR, f"sw-ucb,window={window}", 1, **options)

    larger = {
        "T": side(horizon=10**6),
        "w": side(10_000),
        "K": side(n_actions=400, horizon=20_000),
        "d": side(dim=50, horizon=20_000),
    }
    base, *rates = in_turns({"the default sizes": side(), **larger})
    for size, rate in zip(larger, rates, strict=True):
        target = "0.8 to 1.2" if size in ("T", "w") else "none"
        compare(f"time a round at ten times {size}", base / rate, target)


def large() -> None:
    cases: list[tuple[str, dict[str, Any], Any]] = [
        (
            LINEAR,
            {"dim": 100, "n_actions": 1000, "horizon": 1500},
            lambda p: peers.NumpySWUCB(p, 500),
        ),
        (ARMED, {"n_arms": 1000, "horizon": 20_000}, lambda p: peers.NumpyAverages(p, 500)),
        (
            ITEMS,
            {"n_items": 1000, "size": 10, "horizon": 10_000},
            lambda p: peers.NumpyAverages(p, 500, 10),
        ),
    ]
    for env_id, options, plain in cases:
        print(f"  {env_id} {options}")
        sides = {
            "NumPy SW-UCB in a gym.make loop": through_step(env_id, plain, **options),
            "ours in that loop": through_step(env_id, lambda p: SWUCB(p, window=500), **options),
            "ours through evaluate": through_evaluate(env_id, "sw-ucb,window=500", 1, **options),
        }
        theirs, looped, compiled = in_turns(sides, 9)
        compare("ours in the same loop / NumPy", looped / theirs, "1")
        compare("ours through evaluate / NumPy", compiled / theirs, "1")


def conditions() -> None:
    cases = (ARMED, "sw-ucb", 10**6), (ARMED, "bob", 10**6), (LINEAR, "tracker", 20_000)
    for env_id, agent, horizon in cases:
        side = functools.partial(through_evaluate, env_id, agent, 2, horizon=horizon)
        sides = {
            f"{agent} on {env_id}": side(),
            "delay": side(delay=1000),
            "batch": side(batch=1000),
        }
        prompt, *late = in_turns(sides, 9)
        compare("time a round, late / prompt", prompt / min(late, key=np.median), "at most 1.5")


def tracker() -> None:
    """Its time a round at large sizes, and what its approximations there cost in regret."""
    cases = [(CONTEXTUAL, {"n_arms": 20, "dim": 10, "horizon": 5000})]
    cases += [
        (LINEAR, {"dim": d, "horizon": T})
        for d, T in ((200, 2000), (256, 2000), (257, 2000), (5000, 300))
    ]
    for env_id, options in cases:
        settings = {"env_kwargs": {**options, "drift": "stationary"}, **QUIET}
        row = drift_gym.evaluate(env_id, ["tracker"], seeds=2, **settings).summary().iloc[0]
        speed, share = 1e6 / row.rounds_per_second, row.share_of_random
        print(f"  {env_id} {options}: {speed:,.0f} µs a round, {share:.0%} of random play's regret")


def launch(*arguments: str, **settings: Any) -> float:
    """The seconds that a new Python process takes."""
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **settings)
    return time.perf_counter() - began


def cores() -> None:
    def command(jobs: int) -> float:
        call = f"evaluate('{LINEAR}', ['tracker', 'sw-ucb'], seeds=80, jobs={jobs}, progress=False)"
        return launch("-c", f"from drift_gym import evaluate; {call}")

    compare("two cores against one", np.array([command(1) / command(2) for _ in range(3)]), "1.7")


def start() -> None:
    extra = [launch("-c", "import drift_gym") - launch("-c", "import gymnasium") for _ in range(21)]
    print(f"  import drift_gym: {np.median(extra):.3f} s over gymnasium (target 0.05)")
    helps = [launch("-m", "drift_gym", "--help") for _ in range(21)]
    print(f"  drift-gym --help: {np.median(helps):.2f} s (target 0.5)")
    with tempfile.TemporaryDirectory() as folder:
        cold = os.environ | {"NUMBA_CACHE_DIR": folder}
        seconds = launch("-m", "drift_gym", "compare", cwd=folder, env=cold)
        print(f"  drift-gym compare, with nothing compiled: {seconds:.1f} s")


if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for section in (
        w1,
        w2,
        step,
        vector,
        families,
        sets,
        growth,
        large,
        conditions,
        tracker,
        cores,
        start,
    ):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(section.__name__)
            section()
