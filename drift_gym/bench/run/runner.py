"""Running an experiment: reuse what is stored, do the rest, and keep each run as it ends."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from drift_gym.bench.analysis.records import Failure, Run
from drift_gym.bench.plan.entrants import Entrant
from drift_gym.bench.plan.experiment import Experiment
from drift_gym.bench.plan.log_testbed import LogTestbed
from drift_gym.bench.plan.scenario import Scenario
from drift_gym.bench.report.kinds import PLAIN, REPLAY, REPORTS
from drift_gym.bench.report.results import AgentError, Results, results_class, run_set
from drift_gym.bench.run.asking import note_reuse
from drift_gym.bench.run.batches import BatchJob, most_seeds
from drift_gym.bench.run.jobs import Job, cost_of
from drift_gym.bench.run.progress import progress_bar
from drift_gym.bench.run.settings import setting_of
from drift_gym.bench.run.shipped import shipped_runs
from drift_gym.bench.run.store import Store
from drift_gym.bench.run.workers import Workers
from drift_gym.core import checks

Folder = str | os.PathLike[str] | None
Played = tuple[Results, list[Failure]]


def run(
    experiment: Experiment,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Folder = None,
    progress: bool = True,
    on_start: Callable[[], None] = lambda: None,
    on_stale_report: Callable[[str], None] = warnings.warn,
) -> Results:
    """`play`, and then write the report and raise any failures."""
    with Workers(jobs, scheduler) as workers:
        results, failures = play(experiment, workers, out, progress, on_start)
    if out is not None:
        from drift_gym.bench.report.page import write_report

        for error in write_report(run_set(results), _report(experiment), Path(out), failures):
            on_stale_report(
                f"{error.filename} is out of date, because it could not be replaced "
                f"({error.strerror}). If a program has it open, close it and repeat the call: "
                "finished runs are kept"
            )
    if failures:
        raise AgentError(failures, results)
    return results


def play(
    experiment: Experiment,
    workers: Workers,
    out: Folder,
    progress: bool = False,
    on_start: Callable[[], None] = lambda: None,
) -> Played:
    scenarios, report = experiment.scenarios, _report(experiment)
    for problem in (s.testbed.problem for s in scenarios if experiment.keep_actions):
        width = 1 if problem.feasible_set is None else -(-problem.dim // 2)  # a set is float32
        checks.fits_memory("with keep_actions, each run", problem.horizon, width)
    settings = {s.name: setting_of(s, detailed=out is not None) for s in scenarios}
    store = None if out is None else Store(Path(out), experiment, report, settings)
    on_start()
    ledger = _Ledger(experiment, store)
    todo = [job for scenario in scenarios for job in ledger.missing(scenario)]
    runs, failures = ledger.runs, list[Failure]()
    if store and (shipped := [run for run in runs if run.is_shipped]):
        store.write_shipped(shipped)
    for label in dict.fromkeys(run.agent for run in runs if run.transcript):
        note_reuse(label)
    done = sum(run.role != "reference" and not run.is_shipped for run in runs)
    with progress_bar(done, done + sum(job.size for job in todo), progress) as advance:
        for outcome in workers.run(todo):
            for result in outcome:
                if isinstance(result, Failure):
                    failures.append(result)
                else:
                    ledger.add(result)
            advance(sum(getattr(result, "role", "") != "reference" for result in outcome))
    ledger.share()
    for label, note in dict.fromkeys((run.agent, run.note) for run in runs if run.note):
        warnings.warn(f"agent {label!r}: {note.strip()}", stacklevel=4)

    order = {(s.name, seed): i for s in scenarios for i, seed in enumerate(s.seeds)}
    runs.sort(key=lambda run: order[run.scenario, run.seed])
    failures.sort(key=lambda failure: order[failure.scenario, failure.seed])
    labels = [entrant.label for scenario in scenarios for entrant in scenario.entrants]
    entered = {s.name: {e.label: e.row for e in s.entrants} for s in scenarios}
    name, skipped = experiment.name, experiment.skipped
    return results_class(report)(name, report, settings, labels, runs, entered, skipped), failures


def _report(experiment: Experiment) -> str:
    if any(isinstance(scenario.testbed, LogTestbed) for scenario in experiment.scenarios):
        return REPLAY
    asked = experiment.report
    return PLAIN if asked is None else checks.choice("report", asked, REPORTS)


class _Ledger:
    """An experiment's runs so far: stored, shipped, played, or shared within a sweep."""

    def __init__(self, experiment: Experiment, store: Store | None) -> None:
        self._experiment, self._store = experiment, store
        self.runs: list[Run] = []
        shipped = [] if experiment.fresh else shipped_runs(experiment.name, experiment.scenarios)
        self._shipped = {(run.scenario, run.agent, run.seed): run for run in shipped}

    def add(self, run: Run) -> None:
        self.runs.append(run)
        if self._store:
            self._store.write(run)

    def share(self) -> None:
        borrowers: dict[tuple[str, str], list[str]] = {}
        for scenario in self._experiment.scenarios:
            for label, origin in scenario.borrowed.items():
                borrowers.setdefault((origin, label), []).append(scenario.name)
        for run in list(self.runs):
            for name in borrowers.get((run.scenario, run.agent), ()):
                self.add(dataclasses.replace(run, scenario=name))

    def missing(self, scenario: Scenario) -> list[Job]:
        """The jobs that a scenario still needs. Its other runs join `runs`."""
        testbed, plan, jobs, singly = scenario.testbed, self._experiment, list[Job](), []
        job = functools.partial(BatchJob, scenario.name, testbed, keep_actions=plan.keep_actions)

        def lacking(*labels: str) -> list[int]:
            return [seed for seed in scenario.seeds if self._lacks(scenario, seed, labels, False)]

        unreferenced = set(lacking(*testbed.references))
        for entrant in scenario.entrants:
            if plan.explain or not entrant.plays_seeds_at_once(testbed):
                singly.append(entrant)
                continue
            seeds, cost = lacking(entrant.label), cost_of(testbed.problem, is_compiled=False)
            most = most_seeds(testbed)
            for part in (seeds[i : i + most] for i in range(0, len(seeds), most)):
                if references := unreferenced.issuperset(part):
                    unreferenced.difference_update(part)
                jobs.append(job(part[0], [entrant], references, cost=cost, seeds=part))
        for seed in scenario.seeds:
            jobs += self._on_seed(scenario, seed, singly, seed in unreferenced)
        return jobs

    def _on_seed(
        self, scenario: Scenario, seed: int, entrants: list[Entrant], references: bool
    ) -> list[Job]:
        testbed, problem = scenario.testbed, scenario.testbed.problem
        job = functools.partial(
            Job, scenario.name, testbed, seed, keep_actions=self._experiment.keep_actions
        )
        jobs, together = [], []
        for entrant in entrants:
            explain = self._experiment.explain
            if entrant.only or (entrant.name and explain is None):  # ours, only on request
                explain = False
            is_probed = explain or (explain is None and not hasattr(entrant.kind, "compiled_loop"))
            if not self._lacks(scenario, seed, [entrant.label], is_probed):
                continue
            if entrant.label in scenario.shared and not explain:
                together.append(entrant)
            else:
                jobs.append(job([entrant], explain=explain, cost=cost_of(problem, False)))
        if together or references:
            jobs.insert(0, job(together, references, cost=cost_of(problem, True) * len(together)))
        return jobs

    def _lacks(self, scenario: Scenario, seed: int, labels: Sequence[str], is_probed: bool) -> bool:
        if labels[0] in scenario.borrowed:
            return False
        found = []
        for label in labels:
            stored = self._store.read(scenario.name, label, seed) if self._store else None
            run = stored or self._shipped.get((scenario.name, label, seed))
            if run is None or (is_probed and run.shown is None):
                return True
            if self._experiment.keep_actions and run.role != "reference" and run.actions is None:
                return True
            found.append(run)
        self.runs += found
        return False
