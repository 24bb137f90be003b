"""Each agent's time for a round, here over that in another checkout. Above 1, it has slowed down.

python benchmarks/slowdown.py OTHER_CHECKOUT

A shared machine's speed comes and goes, so each figure is the best of many short runs.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import pandas as pd

import drift_gym
from agents.registry import BANDITS, find_agent

WORLDS = {
    "armed": ("DriftingArmed-v0", {"n_arms": 10}),
    "linear": ("DriftingLinear-v0", {"actions": "fixed"}),
    "glm": ("DriftingGLM-v0", {}),
    "combinatorial": ("DriftingCombinatorial-v0", {}),
    "contextual": ("DriftingContextual-v0", {}),
}
AGENTS = [name for name in BANDITS if name not in ("restart-oracle", "moving-window")]
LARGE = {"dim": 100, "n_actions": 1000, "horizon": 50}
ROUNDS, CALLS, REPEATS, TURNS = 2000, 200, 6, 8


def compiled_loop(agent: str, env_id: str, options: dict[str, Any]) -> float:
    settings = {"env_kwargs": {"horizon": ROUNDS} | options, "jobs": 1, "progress": False}
    runs = drift_gym.evaluate(env_id, {"it": agent}, seeds=REPEATS, **settings).runs()
    return runs.seconds[runs.agent == "it"].min()


def python_loop(agent: str, env_id: str, options: dict[str, Any]) -> float:
    env = gym.make(env_id, **options)
    player, (obs, _), times = find_agent(agent)(env, seed=0), env.reset(seed=0), []
    for _ in range(REPEATS):
        began = time.perf_counter()
        for _ in range(CALLS):
            action = player.act(obs)
            following, reward, _, _, info = env.step(action)
            player.update(obs, action, reward, info)
            obs = following
        times.append(time.perf_counter() - began)
    return min(times)


def measure() -> list[tuple[str, str, str, float]]:
    rows = [("sw-ucb", "large", "compiled", compiled_loop("sw-ucb", "DriftingLinear-v0", LARGE))]
    for family, world in WORLDS.items():
        for agent in (name for name in AGENTS if family in find_agent(name).families):
            rows.append((agent, family, "compiled", compiled_loop(agent, *world)))
            if agent in ("sw-ucb", "bob", "tracker"):
                rows.append((agent, family, "python", python_loop(agent, *world)))
    return rows


def measured_in(checkout: Path) -> pd.Series:
    variables = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    rows = json.loads(subprocess.check_output([sys.executable, __file__], env=variables))
    table = pd.DataFrame(rows, columns=["agent", "family", "loop", "seconds"])
    return table.set_index(["loop", "agent", "family"]).seconds


if __name__ == "__main__" and not sys.argv[1:]:  # as the child of `measured_in`
    warnings.simplefilter("ignore")
    print(json.dumps(measure()))
elif __name__ == "__main__":
    checkouts = Path(__file__).parents[1].resolve(), Path(sys.argv[1]).resolve()
    turns = [[measured_in(checkout) for checkout in checkouts] for _ in range(TURNS)]
    here, there = (pd.concat(side, axis=1).min(axis=1) for side in zip(*turns, strict=True))
    ratios = here / there
    print(ratios.unstack().to_string(float_format="{:.2f}".format, na_rep=""))
    print(f"median {ratios.median():.2f}, worst {ratios.max():.2f}")
