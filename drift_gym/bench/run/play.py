"""One agent's way through one seed's episode: in the compiled loop, or through `step`."""

import math
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from drift_gym.bench.plan.calling import chooser, transcript_of
from drift_gym.bench.plan.env_testbed import EnvTestbed, checked_regret
from drift_gym.bench.plan.views import view_for
from drift_gym.bench.run.curves import Curves, Marks
from drift_gym.bench.run.probe import Probe
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import ORACLE_KEYS, Agent, Chunk, Info, Rounds, Tape, loop_of
from drift_gym.core.timing import AT_ONCE
from drift_gym.wrappers.single import DelayedFeedback, Released


class Episode:
    """`loop` is None for an agent that has to play through `step`."""

    def __init__(
        self,
        agent: Agent,
        testbed: EnvTestbed,
        marks: Marks,
        keep_actions: bool,
        explain: bool | None,
    ) -> None:
        self.agent, self.testbed = agent, testbed
        self.loop = None
        if testbed.tape_applies and not explain:
            self.loop = loop_of(agent, testbed.timing, 0, testbed.problem.horizon)
        self.probe = None if self.loop or explain is False else Probe(agent, testbed)
        self.curves, self.seconds, self.round = Curves(marks), 0.0, 0
        self.actions: list[Array] | None = [] if keep_actions else None
        self.regrets: list[Array] = []  # of each round, beside the actions
        self._replies: list[Info] = []

    @property
    def transcript(self) -> list[Info] | None:
        """`Chat` keeps its own, since it reads the replies itself."""
        return transcript_of(self.agent) or self._replies or None

    def play_chunk(self, tape: Tape, chunk: Chunk) -> None:
        assert self.loop is not None
        count, items = len(chunk.optimal), self.testbed.problem.feasible_set is not None
        actions = np.empty(chunk.means.shape, np.float32) if items else np.empty(count, int)
        masks = np.empty((count, 0), bool) if chunk.masks is None else chunk.masks
        rounds = Rounds(chunk.obs, chunk.outcomes, masks, actions, np.empty(count))
        if not self.round:
            self.loop(rounds.between(0, 0))  # compiling is not playing
        began = time.perf_counter()
        self.loop(rounds)
        self.seconds += time.perf_counter() - began
        self.round += count
        expected = tape.expected(chunk.means, actions)
        self.curves.extend(chunk.optimal, expected)
        if self.actions is not None:
            self.actions.append(actions)
            self.regrets.append(np.maximum(chunk.optimal - expected, 0.0))

    def play_by_steps(
        self,
        env: gym.Env[Any, Any],
        seed: int,
        watch: Callable[[Array, Array | None], None] | None = None,
    ) -> None:
        """The agent gets `info` without the oracle's keys. `watch` is called before each `act`."""
        env = view_for(self.agent, env, self.testbed.problem)
        wrapped, regrets = not self.testbed.tape_applies, []
        late, choose = self.testbed.timing != AT_ONCE, chooser(self.agent, self.testbed)
        env = DelayedFeedback(env, *self.testbed.timing) if late else env
        obs, info = env.reset(seed=seed)
        mask = info.get("action_mask")
        marks, regret, reward_sum, actions = self.curves.marks.rounds.tolist(), 0.0, 0.0, []
        probe, checkpoints = self.probe, set(self.curves.marks.checkpoints.tolist())
        began = time.perf_counter()
        for point, mark in enumerate(marks):
            while self.round < mark:
                if watch:
                    watch(obs, mask)
                action = choose(obs, mask)
                if probe:
                    probe.after_act(self.round, action)
                next_obs, reward, terminated, truncated, info = env.step(action)
                if wrapped:
                    ended_early = (terminated or truncated) and self.round + 1 < marks[-1]
                    _check_wrappers(ended_early, regret, info)
                oracle = {key: info.pop(key) for key in ORACLE_KEYS}
                regret = oracle["cumulative_regret"]
                reward_sum += oracle["expected_reward"]
                if isinstance(action, str) and "unreadable" in info:
                    read = {"action": int(info["chosen"]), "unreadable": bool(info["unreadable"])}
                    self._replies.append({"prompt": str(obs), "reply": action} | read)
                if self.actions is not None:
                    actions.append(np.array(info.get("chosen", action)))
                    regrets.append(oracle["regret"])
                mask, info["round"] = info.get("action_mask"), self.round
                is_late = isinstance(info.get("feedback"), Released)
                for entry in info["feedback"] if is_late else [(obs, action, float(reward), info)]:
                    self.agent.update(*entry)
                obs, self.round = next_obs, self.round + 1
            self.curves.regret[point], self.curves.reward[point] = regret, reward_sum
            if probe and mark in checkpoints:
                probe.at_checkpoint(regret)
        self.seconds = time.perf_counter() - began - (probe.seconds if probe else 0.0)
        if self.actions is not None:
            self.actions.append(np.array(actions))
            self.regrets.append(np.array(regrets))


def _check_wrappers(ended_early: bool, regret_before: float, info: Info) -> None:
    """Regrets can be compared only if every agent plays the same rounds."""
    if missing := [key for key in ORACLE_KEYS if key not in info]:
        raise ValueError(
            f"a wrapper or subclass of this environment removed {missing[0]!r} from info"
        )
    checked_regret(info["regret"], info["expected_reward"])
    if ended_early or not math.isclose(info["cumulative_regret"], regret_before + info["regret"]):
        raise ValueError(
            "the environment or a wrapper ended the episode early, skipped rounds, or changed "
            "regret but not cumulative_regret; to shorten episodes, set the horizon"
        )
