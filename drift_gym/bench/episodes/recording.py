"""Writing down every round of some episodes: from the tape where it can, or else step by step."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from drift_gym.bench.analysis.records import Failure
from drift_gym.bench.episodes.data import TRAITS
from drift_gym.bench.episodes.folder import Arrays
from drift_gym.bench.plan.calling import stated_chances
from drift_gym.bench.plan.env_testbed import EnvTestbed
from drift_gym.bench.run.batches import Batch, BatchJob
from drift_gym.bench.run.curves import Marks
from drift_gym.bench.run.play import Episode
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk, Info
from drift_gym.core.problem import FEATURE_FAMILIES, best_actions
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.text import TextEnv
from drift_gym.envs.trainable import Trainable
from drift_gym.wrappers.recent import RecentSummary

COMPILED, BATCHED, BY_STEPS = "compiled", "batched", "by steps"  # the ways to play
_TRAIT_TYPE = "U16"


class Part(NamedTuple):
    seed: int  # of the first episode
    arrays: Arrays  # each with a row for each episode


def has_plain_tape(testbed: EnvTestbed) -> bool:
    """Whether the observations can be read off the tape, or be worked out from it."""
    return testbed.tape_applies and not testbed.wrappers and not isinstance(testbed.env, TextEnv)


def as_array(obs: object, env: gym.Env[Any, Any]) -> Array:
    if isinstance(obs, str) and isinstance(space := env.observation_space, gym.spaces.Text):
        return np.array(obs, f"U{space.max_length}")
    if (array := np.array(obs)).dtype.kind not in "biuf":
        raise ValueError(f"collect needs observations that are arrays, got a {type(obs).__name__}")
    return array


@dataclass(kw_only=True)
class RecordingJob(BatchJob):
    """Its outcome is one `Part`, or one `Failure`."""

    way: str
    propensities: bool

    def run(self) -> list[Any]:
        testbed, seed = self.testbed, self.seed
        assert isinstance(testbed, EnvTestbed)
        sheet = _Sheet(testbed, len(self.seeds))  # not an attribute, since a job outlives its part
        try:
            actions = self._of_batch(testbed, sheet) if self.way == BATCHED else None
            for row, seed in enumerate(self.seeds):
                with self.seeded(seed):
                    testbed.begin(seed)
                    self._record(testbed, sheet, row, None if actions is None else actions[row])
        except (Exception, SystemExit):
            label, reached = self.entrants[0].label, getattr(sheet.playing, "round", None)
            return [Failure(self.scenario, label, seed, reached, traceback.format_exc())]
        if self.way != BY_STEPS:
            _finish_observations(sheet.arrays, testbed)
        return [Part(self.seed, sheet.arrays)]

    def _of_batch(self, testbed: EnvTestbed, sheet: "_Sheet") -> Array:
        sheet.playing = batch = Batch(testbed, self.seeds)
        with self.seeded(self.seed):
            blocks = batch.blocks(self.entrants[0].build_batch(testbed, self.seeds))
            return np.concatenate([actions for actions, _, _ in blocks], axis=1)

    def _record(
        self, testbed: EnvTestbed, sheet: "_Sheet", row: int, actions: Array | None
    ) -> None:
        seed, sheet.playing = self.seeds[row], None
        traits = testbed.env.traits if isinstance(testbed.env, DriftingEnv) else {}
        sheet.note(row, "traits", np.array([traits.get(name, "") for name in TRAITS], _TRAIT_TYPE))
        if actions is not None:
            sheet.copy_tape(row, lambda chunk, rounds: actions[rounds])
            return
        agent: Any = self.entrants[0].build(testbed, seed)
        marks, is_compiled = Marks(testbed.problem.horizon, []), self.way == COMPILED
        sheet.playing = episode = Episode(agent, testbed, marks, is_compiled, explain=False)

        def play(chunk: Chunk, rounds: slice) -> Array:
            episode.play_chunk(testbed.env.tape, chunk)
            assert episode.actions
            return episode.actions[-1]

        def ask(obs: Array, mask: Array | None) -> None:
            chances = stated_chances(agent, obs, mask, testbed.problem.n_actions or 0)
            sheet.write(row, episode.round, propensities=chances)

        if is_compiled:
            sheet.copy_tape(row, play)
        else:
            recorder = _Recorder(testbed.fresh(), sheet, row)
            episode.play_by_steps(recorder, seed, ask if self.propensities else None)
        if turns := episode.transcript:
            sheet.note(row, "unreadable", np.array([turn["unreadable"] for turn in turns]))


class _Sheet:
    """Each array is made when it is first written to."""

    playing: Batch | Episode | None = None  # it knows the round, if the agent raises

    def __init__(self, testbed: EnvTestbed, episodes: int) -> None:
        self._testbed, self._episodes, self.arrays = testbed, episodes, Arrays()

    def note(self, row: int, name: str, value: Array) -> None:
        """Something that an episode has once."""
        self._array(name, value.shape, value.dtype)[row] = value

    def write(self, row: int, rounds: int | slice, **values: Array | None) -> None:
        for name, value in values.items():
            if value is not None:
                shape = self._testbed.problem.horizon, *value.shape[isinstance(rounds, slice) :]
                self._array(name, shape, value.dtype)[row, rounds] = value

    def copy_tape(self, row: int, play: Callable[[Chunk, slice], Array]) -> None:
        tape, problem, played = self._testbed.env.tape, self._testbed.problem, 0
        for chunk in tape.chunks(problem.horizon):
            rounds = slice(played, played := played + len(chunk.optimal))
            actions = play(chunk, rounds)
            is_sets = problem.feasible_set is not None
            actions = actions if is_sets else actions.astype(np.int64)
            self.write(
                row,
                rounds,
                observations=chunk.obs,
                actions=actions,
                rewards=tape.expected(chunk.outcomes, actions),
                optimal_actions=best_actions(problem, chunk.means, chunk.masks),
                regrets=np.maximum(chunk.optimal - tape.expected(chunk.means, actions), 0.0),
                masks=chunk.masks,
                item_rewards=np.where(actions, chunk.outcomes, 0.0) if is_sets else None,
            )

    def _array(self, name: str, shape: tuple[int, ...], dtype: Any) -> Array:
        if name not in self.arrays:
            self.arrays[name] = np.zeros((self._episodes, *shape), dtype)
        return self.arrays[name]


class _Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """It sees what a trainer would, whatever the agent is shown."""

    def __init__(self, env: gym.Env[Any, Any], sheet: _Sheet, row: int) -> None:
        super().__init__(env)
        self._sheet, self._row, self._round = sheet, row, 0
        self._label = getattr(env.unwrapped, "optimal_action", None)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> Any:
        obs, info = self.env.reset(seed=seed, options=options)
        self._obs, self._mask = as_array(obs, self), info.get("action_mask")
        return obs, info

    def step(self, action: Any) -> Any:
        self._write(
            observations=self._obs, masks=self._mask, optimal_actions=self._label and self._label()
        )
        obs, reward, terminated, truncated, info = self.env.step(action)
        played = np.asarray(info.get("chosen", action))
        self._write(
            actions=played if played.ndim else int(played),
            rewards=float(reward),
            regrets=float(info["regret"]),
            item_rewards=info.get("item_rewards"),
        )
        self._obs, self._mask = as_array(obs, self), info.get("action_mask")
        self._round += 1
        self._sheet.note(self._row, "final_observations", self._obs)
        return obs, reward, terminated, truncated, info

    def _write(self, **values: Any) -> None:
        arrays = {name: np.asarray(value) for name, value in values.items() if value is not None}
        self._sheet.write(self._row, self._round, **arrays)


def _finish_observations(arrays: Arrays, testbed: EnvTestbed) -> None:
    """Add the one that follows the last round, and the feedback that a `DriftRL/` id shows."""
    plain, problem = arrays["observations"], testbed.problem
    # There is then no new decision set, and all of the horizon has elapsed.
    final = (
        plain[:, -1].copy() if problem.family in FEATURE_FAMILIES else np.ones_like(plain[:, -1])
    )
    if isinstance(testbed.env, Trainable):
        summary, told = RecentSummary(problem, batch=(len(plain),)), 0
        shape = *plain.shape[:2], *testbed.env.observation_space.shape  # type: ignore[misc]
        arrays["observations"] = shown = np.empty(shape, np.float32)
        actions, paid = arrays["actions"], arrays.get("item_rewards")
        for now in range(problem.horizon):
            shown[:, now] = summary.observe(plain[:, now])
            for past in range(told, told := testbed.timing.told_after(now + 1)):
                info = (
                    {}
                    if paid is None
                    else {"chosen": actions[:, past], "item_rewards": paid[:, past]}
                )
                summary.record(plain[:, past], actions[:, past], arrays["rewards"][:, past], info)
        final = summary.observe(final)
    arrays["final_observations"] = final
