"""One agent's way through one seed's episode: in the compiled loop, or through `step`."""

import time

import numpy as np

from drift_gym.bench.plan.testbed import Testbed
from drift_gym.bench.run.curves import Curves
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import ORACLE_KEYS, Agent, Chunk, Info, Rounds, Tape, loop_of


class Episode:
    """`loop` is None for an agent that has to play through `step`."""

    def __init__(self, agent: Agent, testbed: Testbed, marks: Array, keep_actions: bool) -> None:
        self.agent, self.testbed = agent, testbed
        self.loop = loop_of(agent) if testbed.tape_applies else None
        self.curves, self.seconds, self.round = Curves(marks), 0.0, 0
        self.actions: list[Array] | None = [] if keep_actions else None

    def play_chunk(self, tape: Tape, chunk: Chunk) -> None:
        assert self.loop is not None
        count, items = len(chunk.optimal), self.testbed.problem.feasible_set is not None
        actions = np.empty(chunk.means.shape, np.float32) if items else np.empty(count, int)
        rounds = Rounds(chunk.obs, chunk.outcomes, actions, np.empty(count))
        if not self.round:
            self.loop(rounds.between(0, 0))  # compiling is not playing
        began = time.perf_counter()
        self.loop(rounds)
        self.seconds += time.perf_counter() - began
        self.round += count
        self.curves.extend(chunk.optimal, tape.expected(chunk.means, actions))
        if self.actions is not None:
            self.actions.append(actions)

    def play_by_steps(self, seed: int) -> None:
        """The agent gets `info` without the oracle's keys."""
        env, wrapped = self.testbed.wrapped(), not self.testbed.tape_applies
        obs, _ = env.reset(seed=seed)
        marks, regret, reward_sum, actions = self.curves.marks.tolist(), 0.0, 0.0, []
        began = time.perf_counter()
        for point, mark in enumerate(marks):
            while self.round < mark:
                action = self.agent.act(obs)
                next_obs, reward, terminated, truncated, info = env.step(action)
                if wrapped:
                    _check_wrappers(
                        (terminated or truncated) and self.round + 1 < marks[-1], regret, info
                    )
                oracle = {key: info.pop(key) for key in ORACLE_KEYS}
                regret, reward_sum = (
                    oracle["cumulative_regret"],
                    reward_sum + oracle["expected_reward"],
                )
                if self.actions is not None:
                    actions.append(np.array(info.get("chosen", action)))
                self.agent.update(obs, action, float(reward), info)
                obs, self.round = next_obs, self.round + 1
            self.curves.regret[point], self.curves.reward[point] = regret, reward_sum
        self.seconds = time.perf_counter() - began
        if self.actions is not None:
            self.actions.append(np.array(actions))


def _check_wrappers(ended_early: bool, regret_before: float, info: Info) -> None:
    """Regrets can be compared only if every agent plays the same rounds."""
    if missing := [key for key in ORACLE_KEYS if key not in info]:
        raise ValueError(f"a wrapper of this environment removed {missing[0]!r} from info")
    if ended_early or info["cumulative_regret"] != regret_before + info["regret"]:
        raise ValueError(
            "a wrapper of this environment ended the episode early or skipped rounds, "
            "which evaluate cannot honour; shorten episodes with max_episode_steps"
        )
