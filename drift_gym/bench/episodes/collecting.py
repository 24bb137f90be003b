"""`collect`: sharing the episodes out among the cores, and keeping them in order as they come."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
import numpy as np

from drift_gym.bench.analysis.records import Failure
from drift_gym.bench.episodes import folder, recording
from drift_gym.bench.episodes.data import Episodes
from drift_gym.bench.episodes.folder import Arrays, Origin
from drift_gym.bench.episodes.recording import BATCHED, BY_STEPS, COMPILED, Part, RecordingJob
from drift_gym.bench.plan.entrants import Entrant, one_agent
from drift_gym.bench.plan.env_testbed import EnvTestbed, UserTestbed
from drift_gym.bench.plan.options import Options
from drift_gym.bench.plan.scenario import TRAINING_SEEDS, Scenario, make_scenario
from drift_gym.bench.plan.views import action_wrapper_of
from drift_gym.bench.report.results import AgentError
from drift_gym.bench.run.asking import note_reuse
from drift_gym.bench.run.batches import most_seeds
from drift_gym.bench.run.identity import agent_identity, code_identity, describe, describe_additions
from drift_gym.bench.run.jobs import Job, cost_of
from drift_gym.bench.run.progress import progress_bar
from drift_gym.bench.run.workers import Workers
from drift_gym.core import checks
from drift_gym.core.timing import AT_ONCE, timing
from drift_gym.core.version import __version__

_MOST_IN_MEMORY, _PART_BYTES = 2**32, 2**25
_SETTING_UP = 1e-3  # rough seconds to draw an episode's world and build its agent
_PART_EPISODES, _JOBS_AT_A_TIME = 256, 512
_ROUND_BYTES, _ACTION_BYTES = 32, 17  # at most, beside the observation


def collect(
    env: str | gym.Env[Any, Any],
    agent: object,
    episodes: int = 100,
    seed: int = TRAINING_SEEDS,
    *,
    env_kwargs: Options | None = None,
    delay: int = 0,
    batch: int = 1,
    propensities: bool = False,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Episodes:
    """Record an agent's episodes, with the optimal action and the regret of every round.

    Arguments:
        agent: one agent, in any form that `evaluate` takes. Each episode has a fresh one.
        episodes: how many.
        seed: episode i is that of `reset(seed=seed + i)`. The default is far from the seeds on
            which `evaluate` and `tune` test.
        propensities: record what the agent's method of that name gives. It is much slower.
        out: a folder that gets the episodes part by part, so they need not fit in memory.
            A second call resumes, or adds more.

    The other arguments are as for `evaluate`.

    Raises:
        AgentError: if the agent raises. Its `results` are the episodes so far, if there are any.

    Examples:
        >>> data = collect("DriftRL/Armed-v0", "ts", episodes=3)
        >>> data.observations.shape, data.optimal_actions.shape
        ((3, 500, 27), (3, 500))
    """
    count, seed = checks.integer("episodes", episodes), checks.integer("seed", seed, 0, 2**62)
    label, [entrant, *others] = one_agent("agent", agent)
    if others:
        raise ValueError(f"{label!r} is a group of agents; collect from one of them")
    scenario = make_scenario(env, env_kwargs or {}, [seed], late=timing(delay, batch))
    scenario.enter([entrant])
    plan = _Plan(scenario, entrant, checks.flag("propensities", propensities))
    if out is None and count * plan.bytes > _MOST_IN_MEMORY:
        size = f"{count * plan.bytes / 2**30:,.0f} GiB"
        raise ValueError(f"{count:,} episodes may need {size}; give out= a folder to keep them in")
    origin, failures = plan.origin(), []
    with contextlib.ExitStack() as stack:
        kept: folder.Folder | _Memory = _Memory(count)
        if out is not None:
            kept = stack.enter_context(folder.writing(Path(out), origin, count))
        if kept.count and entrant.reads_text:
            note_reuse(label)
        workers, done = stack.enter_context(Workers(jobs, None)), min(kept.count, count)
        advance = stack.enter_context(progress_bar(done, count, progress, "episode"))
        for part in _in_order(workers, plan.jobs(range(seed + done, seed + count), workers)):
            if isinstance(part, Failure):
                failures.append(part)
                break
            kept.add(part.arrays)
            advance(len(part.arrays["actions"]))
    arrays = kept.arrays if isinstance(kept, _Memory) else folder.read(Path(str(out)))[1]
    arrays = {name: rows[: min(kept.count, count)] for name, rows in arrays.items()}
    data = Episodes(origin, arrays, out) if kept.count else None
    if failures:
        raise AgentError(failures, cast(Any, data))
    if "unreadable" in arrays and (share := arrays["unreadable"].mean()):
        text = f"{share:.1%} of the replies were unreadable, so their actions are random"
        warnings.warn(f"{text}; the array `unreadable` marks them", stacklevel=2)
    return cast(Episodes, data)


class _Plan:
    """How one agent's episodes are played, and how many `bytes` each may take."""

    def __init__(self, scenario: Scenario, entrant: Entrant, propensities: bool) -> None:
        testbed = scenario.testbed
        assert isinstance(testbed, EnvTestbed)
        self._scenario, self._testbed, self._entrant = scenario, testbed, entrant
        self._propensities, problem = propensities, testbed.problem
        if propensities and problem.feasible_set is not None:
            raise ValueError("propensities are for single actions, not for sets of items")
        is_class = isinstance(entrant.kind, type)  # a function may build any agent
        if propensities and is_class and not hasattr(entrant.kind, "propensities"):
            raise ValueError(f"agent {entrant.label!r} has no method propensities(obs, mask)")
        self._way = BY_STEPS
        if recording.has_plain_tape(testbed) and not propensities:
            if entrant.label in scenario.shared:
                self._way = COMPILED
            elif entrant.plays_seeds_at_once(testbed):
                self._way = BATCHED
        if wrapper := action_wrapper_of(env := testbed.fresh()):
            raise ValueError(
                f"{wrapper} changes the actions, so the labels would not match them; collect on "
                "the environment without it"
            )
        obs = recording.as_array(env.reset(seed=scenario.seeds[0])[0], env)
        has_rows = propensities or testbed.has_masks or problem.feasible_set is not None
        by_action = _ACTION_BYTES * (problem.n_actions or problem.dim) * has_rows
        self.bytes = problem.horizon * (obs.nbytes + _ROUND_BYTES + by_action)
        checks.fits_memory(f"one episode of {problem.horizon:,} rounds", self.bytes // 8)

    def jobs(self, seeds: range, workers: Workers) -> Iterator[list[Job]]:
        """Some at a time, since each carries a copy of the agent."""
        size = min(_PART_BYTES // self.bytes, _PART_EPISODES, -(-len(seeds) // workers.cores))
        size = 1 if self._way == BY_STEPS else max(size, 1)
        size = min(size, most_seeds(self._testbed)) if self._way == BATCHED else size
        for first in range(0, len(seeds), size * _JOBS_AT_A_TIME):
            some = seeds[first : first + size * _JOBS_AT_A_TIME]
            yield [self._job(list(some[i : i + size])) for i in range(0, len(some), size)]

    def origin(self) -> Origin:
        scenario, testbed = self._scenario, self._testbed
        options = describe(scenario.options)
        if isinstance(testbed, UserTestbed):
            additions = {"environment": code_identity(testbed.env)}
        else:
            additions = describe_additions(testbed)
        is_plain = json.dumps(options) == json.dumps(scenario.options, default=repr)
        return {
            "env": scenario.env_id,
            "env_kwargs": options,
            "additions": additions,
            **testbed.timing._asdict(),
            "agent": self._entrant.label,
            "agent's code and options": agent_identity(self._entrant),
            "seed": scenario.seeds[0],
            "propensities": self._propensities,
            "version": __version__,
            "n_actions": testbed.problem.n_actions,
            "can_be_made": is_plain and not additions and testbed.timing == AT_ONCE,
        }

    def _job(self, seeds: list[int]) -> Job:
        cost = (_SETTING_UP + cost_of(self._testbed.problem, self._way != BY_STEPS)) * len(seeds)
        return RecordingJob(
            self._scenario.name,
            self._testbed,
            seeds[0],
            [self._entrant],
            cost=cost,
            seeds=seeds,
            way=self._way,
            propensities=self._propensities,
        )


def _in_order(workers: Workers, waves: Iterator[list[Job]]) -> Iterator[Part | Failure]:
    """A failure stands in the place of the part that it spoilt."""
    for jobs in waves:
        due, early = [job.seed for job in reversed(jobs)], dict[int, Any]()
        for result, *_ in workers.run(jobs):
            early[next(seed for seed in due if seed <= result.seed)] = result
            while due and due[-1] in early:
                yield early.pop(due.pop())


class _Memory:
    """Takes the place of a `Folder`."""

    def __init__(self, wanted: int) -> None:
        self._wanted, self.count, self.arrays = wanted, 0, Arrays()

    def add(self, arrays: Arrays) -> None:
        for name, rows in arrays.items():
            if not self.count:
                self.arrays[name] = np.empty((self._wanted, *rows.shape[1:]), rows.dtype)
            self.arrays[name][self.count : self.count + len(rows)] = rows
        self.count += len(arrays["actions"])
