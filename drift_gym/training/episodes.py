"""Episodes that are recorded once, and then played many times in compiled code."""

import copy
import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from agents.learned.policy import LearnedPolicy, new_policy
from drift_gym.bench.plan.env_testbed import EnvTestbed
from drift_gym.core.compiled.jit import Array, call, without_gil
from drift_gym.drift.paths import Given, Path


class Episode(NamedTuple):
    """A reward is the mean plus a draw, or else a payout if the draw is below the mean."""

    means: Array  # a row for each period
    periods: Array  # of each round
    masks: Array  # no columns if all arms are always there
    draws: Array  # one column, of which any will do; or else one for each arm, round by round
    payouts: Array
    scales: Array  # of each arm's draws
    optimal: float  # the most that play could expect in all
    random: float  # the regret of random play
    delay: int
    batch: int

    def regret(self, weights: Array, luck: int) -> float:
        """With the same `luck`, an arm's n-th play gets the same draw, whenever it comes."""
        rounds, arms = len(self.periods), self.means.shape[1]
        places = (luck + np.arange(arms) * (len(self.draws) // arms + 1)) % len(self.draws)
        room = np.ones(arms, bool), np.empty(arms), np.empty(rounds, int), np.empty(rounds)
        earned = call(_play, new_policy(weights, arms), self, luck % arms, places, *room)
        return max(self.optimal - earned, 0.0)

    @property
    def size(self) -> int:
        return sum(part.nbytes for part in self if isinstance(part, np.ndarray))


@without_gil
def _play(
    policy: LearnedPolicy,
    episode: Episode,
    shift: int,
    places: Array,
    allowed: Array,
    scores: Array,
    choices: Array,
    rewards: Array,
) -> float:
    """The arms are shifted, so that training cannot learn which of them is the good one."""
    earned, told, count, width = 0.0, 0, len(scores), episode.draws.shape[1]
    for t, period in enumerate(episode.periods):
        for i in range(episode.masks.shape[1]):
            allowed[i] = episode.masks[t, (i + shift) % count]
        choices[t] = i = policy.choose(allowed, scores)
        arm, place = (i + shift) % count, t if width > 1 else places[i]
        places[i] = place + 1 if place + 1 < len(episode.draws) else 0
        mean = episode.means[period, arm]
        draw = episode.draws[place, min(arm, width - 1)] * episode.scales[arm]
        rewards[t] = episode.payouts[place] * (draw < mean) if len(episode.payouts) else mean + draw
        earned += mean
        while (t + 1) % episode.batch == 0 and told <= t - episode.delay:
            policy.hear(choices[told], rewards[told])
            told += 1
    return earned


def record(testbed: EnvTestbed, seed: int, start: int = 0) -> Episode:
    """With a `start`, the episode begins at that round and wraps around."""
    if testbed.tape_applies:
        testbed.begin(seed)
        env, rounds = testbed.env, testbed.problem.horizon
        chunks: list[Any] = list(env.tape.chunks(rounds))
        means = np.concatenate([chunk.means for chunk in chunks])
        masks = np.concatenate([c.masks for c in chunks]) if testbed.has_masks else means[:, :0]
        draws, payouts = env._rewards.draw(env.np_random, (2 * rounds, 1), env._noise.df)
        payouts = np.empty(0) if env._rewards.additive else payouts[:, 0]
        scales = env._noise.shares
    else:
        means, draws, masks = _try_every_arm(testbed, seed)
        payouts, scales = np.empty(0), None
    means, masks = np.roll(means, -start, axis=0), np.roll(masks, -start, axis=0).astype(bool)
    offered: Any = masks if masks.size else True
    best = means.max(axis=1, where=offered, initial=-np.inf)
    random = (best[:, None] - means).mean(axis=1, where=offered).sum()
    is_new = np.append(True, (means[1:] != means[:-1]).any(axis=1))
    world = means[is_new], (is_new.cumsum() - 1).astype(np.int32), masks
    noise = draws, payouts, np.ones(means.shape[1]) if scales is None else scales
    return Episode(*world, *noise, float(best.sum()), float(random), *testbed.timing)


def _try_every_arm(testbed: EnvTestbed, seed: int) -> tuple[Array, Array, Array]:
    """For a world with no tape: play the seed once for each arm. A mean is minus a regret."""
    rounds, count = testbed.problem.horizon, testbed.problem.dim
    regrets, rewards = np.full((2, rounds, count), np.nan)
    masks = np.ones((rounds, count), bool)
    # The last run takes the arms in turn, and must find what the others did.
    for wishes in [*np.arange(count)[:, None].repeat(rounds, axis=1), np.arange(rounds) % count]:
        env = testbed.fresh()
        info = env.reset(seed=seed)[1]
        for t, wish in enumerate(wishes):
            masks[t] = info.get("action_mask", True)
            arm = int(wish if masks[t, wish] else masks[t].argmax())
            _, reward, terminated, truncated, info = env.step(arm)
            ends_early = (terminated or truncated) and t + 1 < rounds
            if ends_early or abs(regrets[t, arm] - info["regret"]) > 0:
                raise ValueError(
                    "train needs a world whose seed alone fixes its means and its length, "
                    f"but this one's round {t} depends on the actions before it, or ends it early"
                )
            regrets[t, arm], rewards[t, arm] = info["regret"], reward
    return -np.nan_to_num(regrets), np.nan_to_num(rewards + regrets), masks


def part_of(testbed: EnvTestbed, start: int, stop: int) -> EnvTestbed:
    """The same world, with only these of its rounds."""
    part, env = copy.copy(testbed), testbed.env.twin(testbed.env.tape.rows)
    part.problem = env.problem = dataclasses.replace(env.problem, horizon=stop - start)
    draw = functools.partial(_rounds_of, env._drift.draw, start, stop)
    env._drift = dataclasses.replace(env._drift, draw=draw, horizon=stop - start)
    if env._availability and env._availability._values is not None:
        env._availability._values = env._availability._values[start:stop]
    part.env = env.twin(env.tape.rows)
    part.env._limit = stop - start
    return part


def _rounds_of(draw: Any, start: int, stop: int, rng: Generator) -> Path:
    return Given(draw(rng).at(start, stop))
