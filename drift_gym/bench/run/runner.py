"""Running an experiment: reuse what is stored, do the rest, and keep each run as it ends."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from tqdm import tqdm

from drift_gym.bench.analysis.records import Failure, Run, Setting, checkpoints
from drift_gym.bench.plan.experiment import Experiment, Scenario
from drift_gym.bench.plan.testbed import Testbed
from drift_gym.bench.report.kinds import REPLAY, report_name
from drift_gym.bench.report.results import AgentError, Results, results_class, run_set
from drift_gym.bench.run.identity import describe, describe_additions
from drift_gym.bench.run.jobs import Job
from drift_gym.bench.run.store import Store
from drift_gym.bench.run.workers import run_jobs
from drift_gym.core import checks
from drift_gym.data.arms import ArmLog
from drift_gym.data.bundled import source_name

_COMPILED_ROUND, _PYTHON_ROUND = 1e-6, 1e-4  # rough seconds
_SHOWN_COORDINATES = 10


def run(
    experiment: Experiment,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    keep_actions: bool = False,
    on_start: Callable[[], None] = lambda: None,
    on_stale_report: Callable[[str], None] = warnings.warn,
) -> Results:
    workers = None if jobs in (None, -1) else checks.integer("jobs", jobs, 1, 4096)
    if keep_actions and out is not None:
        raise ValueError("keep_actions cannot be used with out: a result folder holds no actions")
    on_log = not isinstance(experiment.scenarios[0].testbed, Testbed)
    report = REPLAY if on_log else report_name(experiment.report)
    settings = {s.name: _setting(s, detailed=out is not None) for s in experiment.scenarios}
    store = None if out is None else Store(Path(out), experiment, report, settings)
    on_start()
    runs: list[Run] = []
    todo = [
        job
        for scenario in experiment.scenarios
        for seed in scenario.seeds
        for job in _missing(scenario, seed, store, runs, keep_actions)
    ]
    failures: list[Failure] = []
    done = sum(run.role != "reference" for run in runs)
    total = done + sum(len(job.entrants) for job in todo)
    with tqdm(
        total=total, initial=done, unit="run", delay=0.5, mininterval=1, disable=not progress
    ) as bar:
        for outcome in run_jobs(todo, workers, scheduler):
            for result in outcome:
                if isinstance(result, Failure):
                    failures.append(result)
                else:
                    runs.append(result)
                    if store:
                        store.write(result)
            bar.update(sum(getattr(result, "role", "") != "reference" for result in outcome))

    order = {(s.name, seed): i for s in experiment.scenarios for i, seed in enumerate(s.seeds)}
    runs.sort(key=lambda run: order[run.scenario, run.seed])
    failures.sort(key=lambda failure: order[failure.scenario, failure.seed])
    labels = [entrant.label for scenario in experiment.scenarios for entrant in scenario.entrants]
    entered = {
        s.name: {e.label: e.group or e.label for e in s.entrants} for s in experiment.scenarios
    }
    results = results_class(report)(experiment.name, report, settings, labels, runs, entered)
    if store:
        from drift_gym.bench.report.page import write_report

        for error in write_report(run_set(results), report, store.folder, failures):
            on_stale_report(
                f"{error.filename} is out of date, because it could not be replaced "
                f"({error.strerror}). If a program has it open, close it and repeat the call: "
                "finished runs are kept"
            )
    if failures:
        raise AgentError(failures, results)
    return results


def _missing(
    scenario: Scenario, seed: int, store: Store | None, found: list[Run], keep_actions: bool
) -> list[Job]:
    """The jobs that one seed still needs. Its stored runs are added to `found`."""

    def needed(*labels: str) -> bool:
        stored = [store.read(scenario.name, label, seed) if store else None for label in labels]
        if all(stored):
            found.extend(filter(None, stored))
        return not all(stored)

    testbed, horizon = scenario.testbed, scenario.testbed.problem.horizon
    entrants = [entrant for entrant in scenario.entrants if needed(entrant.label)]
    shared = [entrant for entrant in entrants if entrant.label in scenario.shared]
    references = needed(*testbed.references)
    jobs = [
        Job(scenario.name, testbed, seed, [entrant], False, keep_actions, horizon * _PYTHON_ROUND)
        for entrant in entrants
        if entrant.label not in scenario.shared
    ]
    if shared or references:
        cost = horizon * _COMPILED_ROUND * len(shared)
        jobs.insert(0, Job(scenario.name, testbed, seed, shared, references, keep_actions, cost))
    return jobs


def _setting(scenario: Scenario, detailed: bool) -> Setting:
    testbed = scenario.testbed
    if not isinstance(testbed, Testbed):
        rewards = testbed.log.rewards
        setting = Setting(REPLAY, len(rewards), None, scenario.series, {}, *testbed.timing)
        setting.log = {"share": testbed.share, "low": rewards.min(), "high": rewards.max()}
        setting.log["deviation"] = rewards.std()
        setting.source, setting.notes = source_name(scenario.options["data"]), scenario.notes
        setting.options = describe(scenario.options) if detailed else {}
        return setting
    env = testbed.env
    setting = Setting(
        scenario.env_id,
        testbed.problem.horizon,
        env.unit,
        scenario.series,
        scenario.point,
        *testbed.timing,
        scenario.published,
    )
    if detailed:
        env.reset(seed=scenario.seeds[0])
        path = np.array([env.tape.theta(t - 1) for t in checkpoints(setting.horizon).tolist()])
        liveliest = np.sort(np.argsort(-path.std(axis=0), kind="stable")[:_SHOWN_COORDINATES])
        setting.drift = {env.theta_names[i]: path[:, i].tolist() for i in liveliest}
        setting.options, setting.variation = describe(scenario.options), testbed.variation_budget
        setting.options |= describe_additions(testbed)
        setting.not_shown, setting.notes = path.shape[1] - len(liveliest), scenario.notes
        setting.source = source_name(scenario.options.get("data"))
        if env.log:
            _add_log(setting, env.log, env.problem.horizon)
    return setting


def _add_log(setting: Setting, log: ArmLog, horizon: int) -> None:
    totals = log.totals
    periods = (checkpoints(setting.horizon) - 1) * len(totals.sums) // horizon
    means, setting.measure = totals.means[periods], log.measure
    if totals.periods.starts.dtype.kind == "M":
        setting.dates = np.datetime_as_string(totals.periods.starts[periods], "s").tolist()
    for name in setting.drift:
        column = means[:, totals.names.index(name)]
        setting.raw[name] = np.where(np.isnan(column), np.array(None), column).tolist()
