"""Speed and regret beside the peers, on one core. Needs the `bench` extra.

python benchmarks/speed.py [w1 w2 step vector families growth large conditions tracker cores start]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import gc
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import peers

import drift_gym
from agents import SWUCB, Tracker

ARMED, LINEAR = "DriftingArmed-v0", "DriftingLinear-v0"
ITEMS, GLM = "DriftingCombinatorial-v0", "DriftingGLM-v0"
CONTEXTUAL = "DriftingContextual-v0"
W1 = {"horizon": 30_000, "drift": "sinusoid"}
W1_FAST = {"horizon": 30_000, "drift": {"kind": "sinusoid", "growth": 1 / 3}}


def seconds(work: Callable[[], Any], repeats: int = 7) -> float:
    """The best of a few tries, after one that warms caches."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times[1:])


def through_evaluate(env: str, agent: str, seeds: int = 3, **options: Any) -> tuple[float, float]:
    """Rounds a second over the whole call, environment included, and seed 0's regret."""

    def work() -> drift_gym.Results:
        return drift_gym.evaluate(
            env, [agent], seeds=seeds, env_kwargs=options, jobs=1, progress=False
        )

    return seeds * options.get("horizon", 100_000) / seconds(work), work().final_regret[agent][0]


def through_step(env_id: str, build: Callable[[Any], Any], **options: Any) -> float:
    env = gym.make(env_id, **options)

    def work() -> None:
        agent, (obs, _), done = build(problem_of(env)), env.reset(seed=0), False
        while not done:
            action = agent.act(obs)
            following, reward, _, done, info = env.step(action)
            agent.update(obs, action, reward, info)
            obs = following

    return problem_of(env).horizon / seconds(work, 2)


def problem_of(env: Any) -> drift_gym.Problem:
    return env.unwrapped.problem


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

    def race(
        self, build: Callable[[], peers.Loop], convert: Any = None, repeats: int = 3
    ) -> tuple[float, float]:
        """Rounds a second and regret. Converting observations to a peer's format is not timed."""
        best = np.inf
        for _ in range(repeats):
            loop, spent, actions = build(), 0.0, []
            for start in range(0, len(self.obs), 5000):
                observations = map(convert or np.copy, self.obs[start : start + 5000])
                tape = list(zip(observations, self.payoffs[start : start + 5000], strict=True))
                gc.disable()
                began = time.perf_counter()
                actions += loop(tape)
                spent += time.perf_counter() - began
                gc.enable()
            best = min(best, spent)
        regret = (self.means.max(axis=1) - self.means[np.arange(len(actions)), actions]).sum()
        return len(actions) / best, regret


def show(name: str, rate: float, *regrets: float) -> float:
    print(
        f"  {name:54}{rate:14,.0f} rounds/s   {' / '.join(f'{r:,.0f}' for r in regrets)}".rstrip()
    )
    return rate


def compare(name: str, ratio: float, target: str) -> None:
    print(f"  => {name}: {ratio:.2f} (target {target})")


def w1() -> None:
    tapes = Recording(ARMED, **W1), Recording(ARMED, **W1_FAST)
    problem = tapes[0].problem

    def both(name: str, build: Callable[[], peers.Loop]) -> float:
        (rate, slow), (_, fast) = (tape.race(build, repeats=5) for tape in tapes)
        return show(name, rate, slow, fast)

    fastest = max(
        both("river EpsilonGreedy", lambda: peers.river_loop("greedy")),
        both("river UCB", lambda: peers.river_loop("ucb")),
        both("pymab SlidingWindowUCBPolicy", peers.pymab_loop),
        both(
            "NumPy SW-UCB",
            lambda: peers.agent_loop(peers.NumpyAverages(problem, SWUCB(problem).window)),
        ),
    )
    python = both("SW-UCB, act + update", lambda: peers.agent_loop(SWUCB(problem)))
    both("Tracker, act + update", lambda: peers.agent_loop(Tracker(problem)))
    rates = {}
    for agent in ("sw-ucb", "tracker"):
        (rate, slow), (_, fast) = (through_evaluate(ARMED, agent, 10, **w) for w in (W1, W1_FAST))
        rates[agent] = show(f"{agent} through evaluate", rate, slow, fast)
    compare("SW-UCB through evaluate / fastest peer", rates["sw-ucb"] / fastest, "15")
    compare("SW-UCB act + update / fastest peer", python / fastest, "1")


def w2() -> None:
    tape = Recording(LINEAR)
    problem, window = tape.problem, 256
    gittins = show("gittins", *tape.race(peers.gittins_loop, peers.gittins_format, 2))
    vowpal = show("Vowpal Wabbit", *tape.race(peers.vowpal_loop, peers.vowpal_format, 1))
    plain = show(
        "NumPy SW-UCB, w=256",
        *tape.race(lambda: peers.agent_loop(peers.NumpySWUCB(problem, window))),
    )
    python = show(
        "SW-UCB, w=256, act + update",
        *tape.race(lambda: peers.agent_loop(SWUCB(problem, window=window))),
    )
    show("Tracker, act + update", *tape.race(lambda: peers.agent_loop(Tracker(problem))))
    ours = show(
        "SW-UCB, w=256, through evaluate", *through_evaluate(LINEAR, f"sw-ucb,window={window}")
    )
    tracker = show("Tracker through evaluate", *through_evaluate(LINEAR, "tracker"))
    looped = show(
        "NumPy SW-UCB in a gym.make loop",
        through_step(LINEAR, lambda p: peers.NumpySWUCB(p, window)),
    )
    compare("SW-UCB through evaluate / fastest peer", ours / max(gittins, vowpal), "20")
    compare("SW-UCB act + update / fastest peer", python / max(gittins, vowpal), "10")
    compare("SW-UCB through evaluate / NumPy agent alone", ours / plain, "none")
    compare("SW-UCB act + update / NumPy agent alone", python / plain, "none")
    compare("Tracker through evaluate / Vowpal Wabbit", tracker / vowpal, "30")
    compare("SW-UCB through evaluate / NumPy in a gym.make loop", ours / looped, "7")


def step() -> None:
    import river.bandit

    def rate(env_id: str, **options: Any) -> float:
        env = gym.make(env_id, **options)

        def work() -> None:
            env.reset(seed=0)
            for _ in range(100_000):
                env.step(1)

        return show(env_id, 100_000 / seconds(work, 7))

    river = rate("river_bandits/KArmedTestbed-v0", max_episode_steps=100_000)
    compare("ours / river", rate(ARMED) / river, "1")


def vector() -> None:
    """Steps a second over 256 environments, with their resets and refills."""

    def rate(envs: Any, steps: int) -> float:
        actions = envs.action_space.sample()

        def work() -> None:
            for _ in range(steps):
                envs.step(actions)

        envs.reset(seed=0)
        return envs.num_envs * steps / seconds(work, 2)

    cart_pole = show("Gymnasium's CartPole", rate(gym.make_vec("CartPole-v1", 256), 4096))
    for env_id in (ARMED, LINEAR, GLM, CONTEXTUAL, ITEMS):
        for options, target in (({}, "10"), ({"horizon": 200}, "5")):
            ours = show(
                f"{env_id} {options}", rate(drift_gym.make_vec(env_id, 256, **options), 4096)
            )
            # Its chunks are long, so it must run as long to pay for them too.
            steps = 402 if options or env_id == ITEMS else 2000
            sync = rate(gym.make_vec(env_id, 256, "sync", **options), steps)
            compare(f"against SyncVectorEnv's {sync:,.0f}", ours / sync, target)
            if env_id == ARMED and not options:
                compare("against CartPole", ours / cart_pole, "1")
        tracemalloc.start()
        drift_gym.make_vec(env_id, 4096).reset(seed=0)
        print(f"  4,096 of them take {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MiB")
        tracemalloc.stop()


def families() -> None:
    linear, glm, items = (show(e, through_evaluate(e, "sw-ucb")[0]) for e in (LINEAR, GLM, ITEMS))
    compare("GLM time / linear time", linear / glm, "at most 3")
    compare("top-m time / linear time", linear / items, "at most 3")


def growth() -> None:
    def rate(window: int = 1000, **options: Any) -> float:
        name = ", ".join(f"{k}={v}" for k, v in {"window": window, **options}.items())
        return show(name, through_evaluate(LINEAR, f"sw-ucb,window={window}", 1, **options)[0])

    base = rate()
    compare("time a round at ten times T", base / rate(horizon=10**6), "0.8 to 1.2")
    compare("time a round at ten times w", base / rate(10_000), "0.8 to 1.2")
    for options in ({"n_actions": 400}, {"dim": 50}):
        compare("time a round at ten times that", base / rate(horizon=20_000, **options), "none")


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
        theirs = show("NumPy SW-UCB in a gym.make loop", through_step(env_id, plain, **options))
        looped = through_step(env_id, lambda p: SWUCB(p, window=500), **options)
        compiled = through_evaluate(env_id, "sw-ucb,window=500", 1, **options)[0]
        compare("ours in the same loop / NumPy", looped / theirs, "1")
        compare("ours through evaluate / NumPy", compiled / theirs, "1")


def conditions() -> None:
    def time_of(env: str, agent: str, horizon: int, **timing: int) -> float:
        settings = {"seeds": 2, "env_kwargs": {"horizon": horizon}, "jobs": 1, "progress": False}
        return seconds(lambda: drift_gym.evaluate(env, [agent], **settings, **timing), 3)

    for case in ((ARMED, "sw-ucb", 10**6), (ARMED, "bob", 10**6), (LINEAR, "tracker", 20_000)):
        late = max(time_of(*case, delay=1000), time_of(*case, batch=1000))
        compare(f"{case[1]} on {case[0]}, late / prompt", late / time_of(*case), "at most 1.5")


def tracker() -> None:
    """Its time a round at large sizes, and what its approximations there cost in regret."""
    cases = [(CONTEXTUAL, {"n_arms": 20, "dim": 10, "horizon": 5000})]
    cases += [
        (LINEAR, {"dim": d, "horizon": T})
        for d, T in ((200, 2000), (256, 2000), (257, 2000), (5000, 300))
    ]
    for env_id, options in cases:
        settings = {"env_kwargs": {**options, "drift": "stationary"}, "jobs": 1, "progress": False}
        row = drift_gym.evaluate(env_id, ["tracker"], seeds=2, **settings).summary().iloc[0]
        speed, share = 1e6 / row.rounds_per_second, row.share_of_random
        print(f"  {env_id} {options}: {speed:,.0f} µs a round, {share:.0%} of random play's regret")


def cores() -> None:
    def command(jobs: int) -> float:
        call = f"evaluate('{LINEAR}', ['tracker', 'sw-ucb'], seeds=80, jobs={jobs}, progress=False)"
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", f"from drift_gym import evaluate; {call}"], check=True
        )
        return time.perf_counter() - began

    one, two = command(1), command(2)
    compare(f"two cores ({two:.1f} s) against one ({one:.1f} s)", one / two, "1.7")


def start() -> None:
    def launch(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 10)

    extra = launch("-c", "import drift_gym") - launch("-c", "import gymnasium")
    print(f"  import drift_gym: {extra:.3f} s over gymnasium (target 0.05)")
    print(f"  drift-gym --help: {launch('-m', 'drift_gym', '--help'):.2f} s (target 0.5)")
    with tempfile.TemporaryDirectory() as folder:
        command, began = [sys.executable, "-m", "drift_gym", "compare"], time.perf_counter()
        cold = os.environ | {"NUMBA_CACHE_DIR": folder}
        subprocess.run(command, check=True, capture_output=True, cwd=folder, env=cold)
        print(f"  drift-gym compare, with nothing compiled: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for section in (
        w1,
        w2,
        step,
        vector,
        families,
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
