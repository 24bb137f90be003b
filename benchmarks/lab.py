"""The figures of docs/lab.md.

python benchmarks/lab.py [tune] [diagnose] [worst]
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import drift_gym

WINDOWS = {"window": (5, 10_000), "exploration": (0.001, 10.0)}
STEPS = {"epsilon": (0.001, 0.5), "step": (0.001, 1.0)}
SEARCHES = [
    ("sw-ucb", WINDOWS, "DriftingArmed-v0", {"n_arms": 8, "rewards": "bernoulli"}),
    ("eps-greedy", STEPS, "DriftingArmed-v0", {"n_arms": 5, "drift": "abrupt"}),
    ("sw-ucb", WINDOWS, "DriftingLinear-v0", {"n_actions": 10, "drift": "abrupt"}),
    ("eps-greedy", STEPS, "DriftingGLM-v0", {"n_actions": 10}),
    ("sw-ucb", WINDOWS, "DriftingCombinatorial-v0", {"n_items": 10, "size": 3}),
    ("eps-greedy", STEPS, "DriftingContextual-v0", {"drift": "rotation"}),
]
GRID, SEEDS, HORIZON = 20, 30, 8000
ROUND = 1 / 20_000  # seconds


def tune_beside_a_grid() -> None:
    """The grid's best is picked on the very seeds that both are scored on, which favours it."""
    for agent, space, env, world in SEARCHES:
        world = world | {"horizon": HORIZON}
        began = time.perf_counter()
        tuned = drift_gym.tune(agent, space, env, world, trials=40, progress=False)
        seconds = time.perf_counter() - began
        first, second = (
            [f"{name}={type(low)(value)}" for value in np.geomspace(low, high, GRID)]
            for name, (low, high) in space.items()
        )
        agents = {"tuned": tuned.agent, "grid": [f"{agent},{a},{b}" for a in first for b in second]}
        found = drift_gym.evaluate(env, agents, env_kwargs=world, seeds=SEEDS, progress=False)
        ratio = found.final_regret["tuned"].mean() / found.final_regret["grid"].mean()
        print(f"{env:26}{agent:12}{ratio:.2f} of the grid's best, in {seconds:.0f} s: {tuned.best}")


class Slow:
    """It keeps the processor busy, so that it plays 20,000 rounds a second in any family."""

    def __init__(self, problem, seed):
        self.action = np.zeros(problem.dim) if problem.family == "combinatorial" else 0

    def act(self, obs):
        end = time.perf_counter() + ROUND
        while time.perf_counter() < end:
            pass
        return self.action

    def update(self, obs, action, reward, info):
        pass


def time_diagnose() -> None:
    """The whole command, with its page, on an empty cache."""
    for family in ("armed", "linear", "glm", "combinatorial", "contextual"):
        with tempfile.TemporaryDirectory() as folder:
            variables = {
                "NUMBA_CACHE_DIR": folder,
                "PYTHONPATH": str(Path(__file__).parent.resolve()),
            }
            command = [
                sys.executable,
                "-m",
                "drift_gym",
                "diagnose",
                "lab:Slow",
                "--family",
                family,
            ]
            began = time.perf_counter()
            subprocess.run(
                command, cwd=folder, env=os.environ | variables, check=True, capture_output=True
            )
            print(f"diagnose, {family}: {time.perf_counter() - began:.0f} s")


def worst_cases() -> None:
    for agent, versus in (("klucb", "tracker"), ("tracker", "klucb")):
        print(drift_gym.worst_case(agent, versus, progress=False), end="\n\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"tune": tune_beside_a_grid, "diagnose": time_diagnose, "worst": worst_cases}
    for name in sys.argv[1:] or parts:
        parts[name]()
