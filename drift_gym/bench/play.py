"""Playing agents through one seed's episode."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from drift_gym._jit import Array, call, specialise
from drift_gym.bench.records import BEST_FIXED, LOGGED, RANDOM
from drift_gym.bench.testbed import Testbed
from drift_gym.envs.base import ORACLE_KEYS, Chunk, DriftingEnv


class Curves:
    """Running sums of regret and expected reward, sampled at the checkpoints."""

    def __init__(self, marks: Array) -> None:
        self.marks, self.played = marks, 0
        self.regret, self.reward = np.zeros(len(marks)), np.zeros(len(marks))
        self.totals = np.zeros(2)

    def extend(self, optimal: Array, expected: Array) -> None:
        sums = self.totals, self.regret, self.reward
        call(_accumulate, optimal, expected, self.marks, self.played, *sums)
        self.played += len(optimal)


def _accumulate(
    optimal: Array,
    expected: Array,
    marks: Array,
    played: int,
    totals: Array,
    regrets: Array,
    rewards: Array,
) -> None:
    """Adds in the order that `step` does, so both give the same sums to the last bit."""
    regret, reward, mark = totals[0], totals[1], 0
    while marks[mark] <= played:
        mark += 1
    for t in range(len(optimal)):
        regret, reward = regret + max(optimal[t] - expected[t], 0.0), reward + expected[t]
        if played + t + 1 == marks[mark]:
            regrets[mark], rewards[mark] = regret, reward
            mark += 1
    totals[0], totals[1] = regret, reward


class Contestant:
    """One agent's progress through an episode."""

    def __init__(self, agent: Any, marks: Array, keep_actions: bool) -> None:
        self.agent, self.curves, self.seconds = agent, Curves(marks), 0.0
        self.actions: list[Array] | None = [] if keep_actions else None
        self.round = 0

    def play_chunk(self, env: DriftingEnv, chunk: Chunk) -> None:
        """The compiled loop: the agent lends its state for as many rounds as it likes."""
        rows = len(chunk.optimal)
        items = env.problem.family == "combinatorial"
        actions = np.empty(chunk.means.shape, np.float32) if items else np.empty(rows, int)
        rewards = np.empty(rows)
        arrays = chunk.obs.reshape(rows, chunk.obs.shape[1], -1), chunk.outcomes, actions, rewards
        done = 0
        while done < rows:
            began = time.perf_counter()
            player, count = self.agent._lend(rows - done)
            self.seconds += time.perf_counter() - began
            loop = specialise(type(player).play, player, *arrays)
            began = time.perf_counter()  # compiling is not playing
            loop(player, *(array[done : done + count] for array in arrays))
            self.agent._settle(rewards[done : done + count])
            self.seconds += time.perf_counter() - began
            done, self.round = done + count, self.round + count
        self.curves.extend(chunk.optimal, env._expected(chunk.means, actions))
        if self.actions is not None:
            self.actions.append(actions)

    def play_by_steps(self, testbed: Testbed, seed: int) -> None:
        """Any agent, through `step`, with the oracle's keys taken out of `info`."""
        env, bare, wrapped = testbed.wrapped(), testbed.env, not testbed.has_tape
        obs, _ = env.reset(seed=seed)
        marks, reward_sum, actions = self.curves.marks.tolist(), 0.0, []
        began = time.perf_counter()
        for point, mark in enumerate(marks):
            while self.round < mark:
                action = self.agent.act(obs)
                next_obs, reward, terminated, truncated, info = env.step(action)
                if wrapped:
                    ended = (terminated or truncated) and self.round + 1 < marks[-1]
                    _check_wrappers(ended, bare.problem.horizon - bare._left - self.round, info)
                oracle = {key: info.pop(key) for key in ORACLE_KEYS}
                reward_sum += oracle["expected_reward"]
                if self.actions is not None:
                    actions.append(np.array(info.get("chosen", action)))
                self.agent.update(obs, action, reward, info)
                obs, self.round = next_obs, self.round + 1
            self.curves.regret[point] = oracle["cumulative_regret"]
            self.curves.reward[point] = reward_sum
        self.seconds = time.perf_counter() - began
        if self.actions is not None:
            self.actions.append(np.array(actions))


def _check_wrappers(ended_early: bool, rounds_played: int, info: dict[str, Any]) -> None:
    """Regrets can be compared only if every agent plays the same rounds."""
    if ended_early or rounds_played != 1:
        raise ValueError(
            "a wrapper of this environment ended the episode early or skipped rounds, "
            "which evaluate cannot honour; shorten episodes with max_episode_steps"
        )
    if missing := [key for key in ORACLE_KEYS if key not in info]:
        raise ValueError(f"a wrapper of this environment removed {missing[0]!r} from info")


class References:
    """What agents are held against: random play, the best fixed action, and the user's log."""

    def __init__(self, env: DriftingEnv, marks: Array) -> None:
        self.env, self.marks = env, marks
        self.random, self.logged = Curves(marks), Curves(marks)
        # Total expected reward of each action between one checkpoint and the next.
        self.stretches = np.zeros((len(marks), env._count if env._actions_keep_meaning else 0))

    def extend(self, chunk: Chunk) -> None:
        if self.stretches.size:
            call(_add_stretches, chunk.means, self.marks, self.random.played, self.stretches)
        self.random.extend(chunk.optimal, chunk.typical)
        if chunk.logged is not None:
            self.logged.extend(chunk.optimal, self.env._expected(chunk.means, chunk.logged))

    @staticmethod
    def names(env: DriftingEnv) -> list[str]:
        return [RANDOM] + [BEST_FIXED] * env._actions_keep_meaning + [LOGGED] * env._has_log

    def curves(self) -> Iterator[tuple[str, Array, Array]]:
        """(name, regret, reward) of each reference that applies."""
        yield RANDOM, self.random.regret, self.random.reward
        if self.stretches.size:
            totals = self.stretches.cumsum(axis=0)
            reward = totals @ self.env._best_fixed(totals[-1])
            regret = self.random.regret + self.random.reward - reward
            rounding = 1e-9 * np.abs(reward)
            yield BEST_FIXED, np.where(regret > rounding, regret, 0.0), reward
        if self.logged.played:
            yield LOGGED, self.logged.regret, self.logged.reward


def _add_stretches(means: Array, marks: Array, played: int, stretches: Array) -> None:
    mark = 0
    for t in range(len(means)):
        while marks[mark] <= played + t:
            mark += 1
        for k in range(means.shape[1]):
            stretches[mark, k] += means[t, k]
