"""Play our agents on the leaderboards and the report card, and write the scores that are shipped.

python benchmarks/ship_scores.py [--missing] [EXPERIMENT ...]

Run it whenever one of their results changes. The real sets need their data. With --missing it keeps
the scores that there are, which is enough after adding an agent or a scenario.
"""

import dataclasses
import os
import sys
import warnings

# With AVX-512, NumPy rounds exp and log another way, and a tie between two arms may then turn.
os.environ["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512_ICL AVX512_SPR"

import drift_gym
from drift_gym.bench.analysis.records import Run
from drift_gym.bench.plan.experiment import load_experiment
from drift_gym.bench.run import runner, shipped
from drift_gym.bench.run.workers import Workers
from drift_gym.core.files import write_atomically

EXPERIMENTS = "card", "wild", "real", "suite", "field", "published"
EXPERIMENTS += "linear", "glm", "contextual", "combinatorial"


def scores_of(name: str, fresh: bool) -> list[Run]:
    """Each run once, under the keys of its world and its agent."""
    plan = load_experiment(name, None, [], {})
    if plan.skipped:
        raise SystemExit(f"{name} lacks the data of {', '.join(plan.skipped)}")
    plan.fresh = fresh
    worlds, agents = {}, {}
    for scenario in plan.scenarios:
        worlds[scenario.name] = shipped.world_key(scenario)
        for entrant in scenario.entrants:  # or each group would be reduced to one row
            entrant.group, entrant.only = "", None
            agents[scenario.name, entrant.label] = shipped.agent_key(entrant)
    with Workers(None, None) as workers:
        results, failures = runner.play(plan, workers, None, progress=True)
    if failures:
        raise drift_gym.AgentError(failures, results)
    found = {}
    for scenario, label, runs in runner.run_set(results).all_rows():
        world, agent = worlds[scenario], agents.get((scenario, label), label)
        for run in runs:
            keyed = dataclasses.replace(run, scenario=world, agent=agent, role="")
            found[world, agent, run.seed] = keyed
    return list(found.values())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    shipped.FOLDER.mkdir(exist_ok=True)
    names = [word for word in sys.argv[1:] if word != "--missing"]
    for name in names or EXPERIMENTS:
        runs = scores_of(name, fresh="--missing" not in sys.argv)
        content = shipped.pack(runs, {"version": drift_gym.__version__})
        write_atomically(shipped.FOLDER / f"{name}.npz", content)
        print(f"{name}: {len(content) / 1024:,.0f} KiB")
