"""Running an experiment: reuse what is stored, do the rest, and keep each run as it ends."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

from drift_gym.bench.analysis.records import Failure, Run
from drift_gym.bench.plan.experiment import Experiment
from drift_gym.bench.plan.scenario import Scenario
from drift_gym.bench.report.kinds import REPLAY, report_name
from drift_gym.bench.report.results import AgentError, Results, results_class, run_set
from drift_gym.bench.run.jobs import Job
from drift_gym.bench.run.progress import progress_bar
from drift_gym.bench.run.settings import setting_of
from drift_gym.bench.run.store import Store
from drift_gym.bench.run.workers import run_jobs
from drift_gym.core import checks

_COMPILED_ROUND, _PYTHON_ROUND = 1e-6, 1e-4  # rough seconds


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
    for problem in (s.testbed.problem for s in experiment.scenarios if keep_actions):
        width = 1 if problem.feasible_set is None else -(-problem.dim // 2)  # a set is float32
        checks.fits_memory("with keep_actions, each run", problem.horizon, width)
    settings = {
        s.name: setting_of(s.testbed, s, detailed=out is not None) for s in experiment.scenarios
    }
    on_log = any(setting.log for setting in settings.values())
    report = REPLAY if on_log else report_name(experiment.report)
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
    with progress_bar(done, total, shown=progress) as advance:
        for outcome in run_jobs(todo, workers, scheduler):
            for result in outcome:
                if isinstance(result, Failure):
                    failures.append(result)
                else:
                    runs.append(result)
                    if store:
                        store.write(result)
            advance(sum(getattr(result, "role", "") != "reference" for result in outcome))

    order = {(s.name, seed): i for s in experiment.scenarios for i, seed in enumerate(s.seeds)}
    runs.sort(key=lambda run: order[run.scenario, run.seed])
    failures.sort(key=lambda failure: order[failure.scenario, failure.seed])
    labels = [entrant.label for scenario in experiment.scenarios for entrant in scenario.entrants]
    entered = {
        s.name: {e.label: e.group or e.label for e in s.entrants} for s in experiment.scenarios
    }
    results = results_class(report)(
        experiment.name, report, settings, labels, runs, entered, experiment.skipped
    )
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
        if keep_actions and any(r and r.role != "reference" and r.actions is None for r in stored):
            return True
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
