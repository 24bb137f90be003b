"""The unit of work that goes to a core or a cluster: some agents on one seed."""

import contextlib
import functools
import traceback
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drift_gym.bench.analysis.records import MOST_CHANGES, Failure, Run
from drift_gym.bench.plan.entrants import Entrant, parse_entrants
from drift_gym.bench.plan.env_testbed import EnvTestbed
from drift_gym.bench.plan.log_testbed import LogTestbed
from drift_gym.bench.plan.testbed import Testbed
from drift_gym.bench.run.curves import Marks, References
from drift_gym.bench.run.generators import seeded
from drift_gym.bench.run.play import Episode
from drift_gym.bench.run.replaying import replay_agents
from drift_gym.core.interfaces import RANDOM, Tape
from drift_gym.core.problem import FEATURE_FAMILIES, Problem

Outcome = list[Run | Failure]
_COMPILED_ROUND, _PYTHON_ROUND = 1e-6, 1e-4  # rough seconds
_FEATURES = 5  # beyond so many, a compiled round costs more, with their square


@dataclass
class Job:
    """The environment travels with its fitted drift, so workers need no data file."""

    scenario: str
    testbed: Testbed
    seed: int
    entrants: list[Entrant]
    references: bool = False
    keep_actions: bool = False
    explain: bool | None = False  # whether to probe the agents; None if they are not compiled
    cost: float = 0.0  # a rough guess at its seconds

    @property
    def size(self) -> int:
        """The number of agents' runs."""
        return len(self.entrants)

    def run(self) -> Outcome:
        with self.seeded(self.seed):
            if isinstance(testbed := self.testbed, LogTestbed):
                return replay_agents(
                    self.scenario, testbed, self.seed, self.entrants, self.references
                )
            assert isinstance(testbed, EnvTestbed)
            return _play(testbed, self)

    def seeded(self, seed: int) -> contextlib.AbstractContextManager[None]:
        """An agent of the user's always has a job to itself."""
        world = self.testbed.users_code()
        agent = {name: code for each in self.entrants for name, code in each.users_code().items()}
        return seeded(world, agent, seed) if world or agent else contextlib.nullcontext()

    def fail(self, reason: str) -> Outcome:
        return [Failure(self.scenario, e.label, self.seed, None, reason) for e in self.entrants]


def cost_of(problem: Problem, is_compiled: bool) -> float:
    """A rough guess at the seconds of one agent's episode."""
    features = problem.dim * (problem.family in FEATURE_FAMILIES)
    compiled_round = _COMPILED_ROUND * max(features / _FEATURES, 1) ** 2
    return problem.horizon * (compiled_round if is_compiled else _PYTHON_ROUND)


def run_job(job: Job) -> Outcome:
    return job.run()


def _play(testbed: EnvTestbed, job: Job) -> Outcome:
    """Compiled agents share one pass over the tape. One agent's error spares the others."""
    outcome = Outcome()
    testbed.begin(job.seed)
    problem = testbed.problem
    traits, changes = testbed.episode(MOST_CHANGES)
    marks = Marks(problem.horizon, changes)
    playing: dict[str, Episode] = {}

    @contextlib.contextmanager
    def blame(label: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit):
            reached = playing.pop(label).round if label in playing else None
            outcome.append(Failure(job.scenario, label, job.seed, reached, traceback.format_exc()))

    entrants, from_tape = job.entrants, job.references and not testbed.has_own_rules
    if job.references and not from_tape:
        entrants = [*entrants, *parse_entrants({RANDOM: "random"})]
    for entrant in entrants:
        with blame(entrant.label):
            agent = entrant.build(testbed, job.seed)
            keep = job.keep_actions or entrant.reads_text  # or asking later would cost money
            playing[entrant.label] = Episode(agent, testbed, marks, keep, job.explain)

    compiled = [label for label, episode in playing.items() if episode.loop]
    # Each seed starts with another agent, so that workers compile different ones at once.
    first = job.seed % max(len(compiled), 1)
    compiled = compiled[first:] + compiled[:first]
    if compiled or from_tape:
        tape: Tape = testbed.env.tape
        references = References(tape, marks, problem.n_actions or problem.dim)
        for chunk in tape.chunks(problem.horizon):
            if from_tape:
                references.extend(chunk)
            for label in filter(playing.__contains__, compiled):
                with blame(label):
                    playing[label].play_chunk(tape, chunk)
    for label in playing.keys() - compiled:
        with blame(label):
            playing[label].play_by_steps(testbed.fresh(), job.seed)

    record = functools.partial(Run, job.scenario, seed=job.seed, traits=traits)
    if from_tape:
        outcome += (record(name, role="reference", **sums) for name, sums in references.sums())
    for entrant in entrants:
        if done := playing.get(entrant.label):
            role = "reference" if entrant.label == RANDOM else entrant.role
            run = record(entrant.label, role=role, **done.curves.sums())
            run.seconds, run.group, run.transcript = done.seconds, entrant.group, done.transcript
            if done.probe:
                run.shown, run.note = done.probe.curves(), done.probe.note
            if done.actions:
                run.actions, run.regrets = map(np.concatenate, (done.actions, done.regrets))
            outcome.append(run)
    return outcome
