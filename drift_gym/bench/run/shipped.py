"""Our own agents' scores on the leaderboards. They come with the package, to spare a rerun.

`benchmarks/ship_scores.py` makes the files. A run keeps its final regret exactly. Its curve keeps
20 points, each to 0.2% of the final regret, and is read as straight lines between them.
"""

import dataclasses
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drift_gym.bench.analysis.records import CURVE_POINTS, Run
from drift_gym.bench.plan.entrants import Entrant
from drift_gym.bench.plan.env_testbed import EnvTestbed
from drift_gym.bench.plan.scenario import Scenario
from drift_gym.bench.run.identity import agent_identity, describe, digest
from drift_gym.core.files import check_format

FORMAT = 1
FOLDER = Path(__file__).with_name("scores")
_KEPT = np.arange(9, CURVE_POINTS, 10)  # of the checkpoints
_LEVELS = 255  # a byte's


def world_key(scenario: Scenario) -> str | None:
    """Equal only for the same episodes. None for a world that holds anything of the user's."""
    testbed = scenario.testbed
    if not isinstance(testbed, EnvTestbed) or testbed.wrappers or testbed.users_code():
        return None
    horizon = testbed.problem.horizon
    return digest([scenario.env_id, horizon, testbed.timing, describe(scenario.options)])


def agent_key(entrant: Entrant) -> str | None:
    return None if entrant.users_code() else agent_identity(entrant)


def shipped_runs(experiment: str, scenarios: Sequence[Scenario]) -> list[Run]:
    """All the runs of these scenarios that the experiment's file holds."""
    files = {path.stem: path for path in FOLDER.glob("*.npz")}
    if experiment not in files:
        return []
    known = {(run.scenario, run.agent, run.seed): run for run in unpack(files[experiment])[0]}
    found = []
    for scenario in scenarios:
        rows = [(name, name, "reference", "") for name in scenario.testbed.references]
        rows += [(agent_key(e) or "", e.label, e.role, e.group) for e in scenario.entrants]
        world = world_key(scenario) or ""
        for seed in scenario.seeds:
            found += [
                dataclasses.replace(
                    run, scenario=scenario.name, agent=label, role=role, group=group
                )
                for key, label, role, group in rows
                if (run := known.get((world, key, seed)))
            ]
    return found


def pack(runs: Sequence[Run], about: object) -> bytes:
    """A NumPy archive that holds no pickle. `about` is any JSON, for `unpack` to give back."""
    episodes = {(run.scenario, run.seed): run for run in runs}
    agents = dict.fromkeys((run.agent, run.role, run.group) for run in runs)
    place = {key: i for keys in (episodes, agents) for i, key in enumerate(keys)}
    header = {
        "format": FORMAT,
        "about": about,
        "episodes": [[*key, run.traits] for key, run in episodes.items()],
        "agents": list(agents),
    }
    regrets = np.array([run.regret[_KEPT] for run in runs])
    finals = regrets[:, -1]
    levels = np.round(_LEVELS * regrets / np.where(finals > 0, finals, 1)[:, None])
    content = io.BytesIO()
    np.savez_compressed(
        content,
        header=np.frombuffer(json.dumps(header).encode(), np.uint8),
        episode=np.array([place[run.scenario, run.seed] for run in runs], np.int32),
        agent=np.array([place[run.agent, run.role, run.group] for run in runs], np.int32),
        final=finals,
        steps=np.diff(np.maximum.accumulate(levels, axis=1), prepend=0).astype(np.uint8),
        optimal=np.array([(run.regret + run.reward)[_KEPT] for run in episodes.values()]),
    )
    return content.getvalue()


def unpack(path: Path) -> tuple[list[Run], Any]:
    with np.load(io.BytesIO(path.read_bytes())) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].tobytes())
    check_format(path, header.get("format"), FORMAT)
    # Row i weighs kept point i at each checkpoint. Before the first, a curve comes from 0.
    hats = np.eye(len(_KEPT) + 1)[1:]
    lines = np.array([np.interp(range(CURVE_POINTS), [-1, *_KEPT], hat) for hat in hats])
    regrets = (arrays["steps"].cumsum(axis=1) / _LEVELS) @ lines * arrays["final"][:, None]
    optimal, runs = arrays["optimal"] @ lines, []
    for episode, agent, regret in zip(arrays["episode"], arrays["agent"], regrets, strict=True):
        scenario, seed, traits = header["episodes"][episode]
        label, role, group = header["agents"][agent]
        curves = regret, optimal[episode] - regret
        runs.append(
            Run(scenario, label, seed, role, *curves, None, group, traits=traits, is_shipped=True)
        )
    return runs, header["about"]
