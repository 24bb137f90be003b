"""A batched agent's way through many seeds' episodes at once."""

import collections
import functools
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from drift_gym.bench.analysis.records import MOST_CHANGES, Failure, Run
from drift_gym.bench.plan.calling import chooser, rows_of
from drift_gym.bench.plan.env_testbed import EnvTestbed
from drift_gym.bench.plan.testbed import Testbed
from drift_gym.bench.run.curves import Curves, Marks, References
from drift_gym.bench.run.jobs import Job, Outcome
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.envs.base.tape import EnvTape
from drift_gym.envs.trainable import Trainable
from drift_gym.envs.vector import DriftingVectorEnv
from drift_gym.wrappers.recent import RecentSummary

_MOST_SEEDS = 4096  # in one batch
_BLOCK_VALUES = 2**18  # rounds × seeds that are held before they are summed
_TOLD = "action_mask", "chosen", "item_rewards"  # the keys of `info` that an agent may see


def most_seeds(testbed: Testbed) -> int:
    """In one batch. Each holds its whole path of θ, which a drift function gives round by round."""
    assert isinstance(testbed, EnvTestbed)
    testbed.begin(0)
    return min(max(checks.MEMORY_LIMIT // testbed.env.tape.path_bytes, 1), _MOST_SEEDS)


class Batch:
    """The episodes of some seeds, side by side."""

    round: int | None = None  # the one being played

    def __init__(self, testbed: EnvTestbed, seeds: list[int]) -> None:
        self._testbed, self.curves, self.references = testbed, list[Curves](), list[References]()
        mode = AutoresetMode.DISABLED
        self.envs = DriftingVectorEnv(testbed.fresh(), len(seeds), mode, self._add_to_references)
        self._start = self.envs.reset(seed=seeds)

    def _add_to_references(self, row: int, tape: EnvTape) -> None:
        """Drawing each world again for them would take as long as a small network's play."""
        problem = self._testbed.problem
        if row == len(self.references):
            marks = Marks(problem.horizon, tape.change_points(problem.horizon, MOST_CHANGES))
            self.curves.append(Curves(marks))
            self.references.append(References(tape, marks, problem.n_actions or problem.dim))
        if left := problem.horizon - self.references[row].random.played:
            self.references[row].extend(tape.chunk.first(left))

    def blocks(self, agent: Any) -> Iterator[list[Array]]:
        """The actions, and the best and the chosen expected rewards: each (seeds, rounds, ...)."""
        block, rounds = [], max(_BLOCK_VALUES // self.envs.num_envs, 1)
        for played in self._rounds(agent):
            block.append(played)
            if len(block) == rounds or self.round == self._testbed.problem.horizon - 1:
                yield [np.stack(part, axis=1) for part in zip(*block, strict=True)]
                block = []

    def _rounds(self, agent: Any) -> Iterator[tuple[Array, Array, Array]]:
        testbed, seeds, (obs, info) = self._testbed, self.envs.num_envs, self._start
        choose, summary = chooser(agent, testbed), None
        if getattr(agent, "sees_as_trainers_do", None) and isinstance(testbed.env, Trainable):
            summary = RecentSummary(testbed.env.problem, batch=(seeds,))
        held = collections.deque[Any]()  # rounds that the agent has not been told of
        for now in range(testbed.problem.horizon):
            self.round, seen = now, summary.observe(obs) if summary else obs
            actions = rows_of(choose(seen, info.get("action_mask")), seeds)
            following, rewards, _, _, info = self.envs.step(actions)
            yield (
                info.get("chosen", actions).copy(),
                info["optimal_reward"],
                info["expected_reward"],
            )
            told = {key: info[key] for key in _TOLD if key in info} | {"round": now}
            held.append((obs, seen, actions, rewards, told))
            while len(held) > now + 1 - testbed.timing.told_after(now + 1):
                plain, shown, *feedback = held.popleft()
                if summary:
                    summary.record(plain, *feedback)
                agent.update(shown, *feedback)
            obs = following


@dataclass(kw_only=True)
class BatchJob(Job):
    """One agent on many seeds, of which `seed` is the first."""

    seeds: list[int]

    @property
    def size(self) -> int:
        return len(self.seeds)

    def run(self) -> Outcome:
        testbed = self.testbed
        assert isinstance(testbed, EnvTestbed)
        batch, [entrant], kept = Batch(testbed, self.seeds), self.entrants, []
        try:
            with self.seeded(self.seed):
                agent, began = entrant.build_batch(testbed, self.seeds), time.perf_counter()
                for actions, optimal, expected in batch.blocks(agent):
                    for row, curves in enumerate(batch.curves):
                        curves.extend(optimal[row], expected[row])
                    if self.keep_actions:
                        kept.append((actions, np.maximum(optimal - expected, 0.0)))
        except (Exception, SystemExit):
            failures = self.fail(traceback.format_exc(), batch.round)
            apart = (Job(self.scenario, testbed, seed, [], True) for seed in self.seeds)
            return failures + [run for job in apart if self.references for run in job.run()]
        seconds, outcome = (time.perf_counter() - began) / self.size, Outcome()
        for row, traits in enumerate(batch.envs.call("traits")):
            record = functools.partial(Run, self.scenario, seed=self.seeds[row], traits=traits)
            for name, sums in batch.references[row].sums() if self.references else ():
                outcome.append(record(name, role="reference", **sums))
            run = record(entrant.label, role=entrant.role, **batch.curves[row].sums())
            run.seconds, run.group = seconds, entrant.group
            if kept:
                run.actions = np.concatenate([actions[row] for actions, _ in kept])
                run.regrets = np.concatenate([regrets[row] for _, regrets in kept])
            outcome.append(run)
        return outcome

    def fail(self, reason: str, round: int | None = None) -> Outcome:
        label = self.entrants[0].label
        return [Failure(self.scenario, label, seed, round, reason) for seed in self.seeds]
