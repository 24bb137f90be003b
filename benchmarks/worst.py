"""A search of the development worlds for Tracker's worst cases.

python benchmarks/worst.py [WORLDS]

Every world is screened on two seeds, against a few windows and radii of SW-UCB. The worst were
partly unlucky there, so they are played again on eight other seeds, and those ratios are shown.
"""

import sys
import warnings

import joblib

import drift_gym
from drift_gym.bench.plan.worlds import parse_worlds, scenario_table
from drift_gym.bench.report.results import run_set

RIVALS = [f"sw-ucb,window={w},exploration={r}" for w in (128, 1024, 32768) for r in (0.1, 0.03)]
SUSPECTS = 0.05  # of the worlds


def ratio(world, seeds):
    warnings.simplefilter("ignore")
    table, entrants = scenario_table(world), {"tracker": "tracker", "best": RIVALS}
    timing = {key: table[key] for key in ("delay", "batch") if key in table}
    settings = {"env_kwargs": table["options"], "seeds": seeds, "jobs": 1, "progress": False}
    results = drift_gym.evaluate(table["env"], entrants, **settings, **timing)
    return run_set(results).relative("tracker", "best", results.scenarios).value, world


def worst_first(worlds, seeds):
    found = joblib.Parallel(n_jobs=-1)(joblib.delayed(ratio)(world, seeds) for world in worlds)
    return sorted(found, reverse=True)


def main(worlds="1000-1399"):
    screened = worst_first(parse_worlds(worlds), [1, 2])
    suspects = [world for _, world in screened[: max(int(SUSPECTS * len(screened)), 1)]]
    for value, world in worst_first(suspects, range(10, 18)):
        properties = ", ".join(scenario_table(world)["properties"].values())
        print(f"{value:5.1f}  world {world}: {properties}")


if __name__ == "__main__":
    main(*sys.argv[1:])
