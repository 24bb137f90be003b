"""What LearnedUCB remembers of its rewards: 16 running averages for each arm.

The averages differ in how fast they forget, as a share of the time that has passed. Each is taken
of the reward less a level that all arms share, and follows that level at its own gain, which for
some is nil. Four also start again when a CUSUM test finds a change.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.learned.network import softsign
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.compiled.lanes import WIDTH, exp2, lanes, store, total

SLOW, BRISK, SINCE_OWN_ALARM, SINCE_ANY_ALARM = 0, 2, 4, 5  # averages that are read by themselves
_OUTLASTS_OWN_ALARM = np.isin(range(WIDTH), (4, 5, 14, 15), invert=True) * 1.0
_OUTLASTS_ANY_ALARM = np.where(np.isin(range(WIDTH), (5, 15)), 0.01, 1.0)
TINY = 1e-300
_LONGEST_CLOCK, _CLOCK_PER_ARM = 20_000, 50.0  # rounds
_LARGEST_SURPRISE = 4.0  # standard deviations

ARM = (
    "index",  # its estimate plus its bonus, less the level
    "due",  # the choice at which it is played whatever its index
    "estimate",  # less the level
    "chosen",  # the number of its latest choice
    "heard",  # and of its latest reward
    "latest",  # that reward
    "pending",  # its rewards that are on their way
    "squares",  # of the steps between its rewards, which measure noise and hardly any drift
    "pairs",  # how many steps those are
    "rise",  # the CUSUM sums
    "fall",
    "slack",  # what each reward takes off those sums
    "threshold",  # where they set off an alarm
    "gain",  # how much its rewards move the level
)
ARM_LANES = "trust", "means", "counts", "fit"
WORLD = (
    "choices",
    "last_choice",
    "heard",
    "silence",  # choices since the latest reward
    "longest_silence",
    "swept",  # the reward at which every arm was last scored
    "next_sweep",
    "leader",  # the arm with the best estimate
    "spread",  # how far apart the arms lie; 0 until two rewards have differed
    "squares",  # as an arm's, over all of them
    "pairs",
    "misses",  # the brisk average's squared errors, in units of the noise
    "above",  # the share of rewards above their arm's mean, less the share below
    "highest",  # reward
)
WORLD_LANES = "levels", "typical", "fit", "fit_after_absence"


def new_records(count: int, numbers: tuple[str, ...], vectors: tuple[str, ...]) -> Array:
    fields = [(name, float) for name in numbers] + [(name, float, (WIDTH,)) for name in vectors]
    return np.zeros(count, np.dtype((np.record, fields)))


@struct
class Memory(NamedTuple):
    """Arrays of records, of which the first two hold one each."""

    network: Array
    world: Array
    arms: Array

    @property
    def clock(self) -> float:
        """It stops, so that a run of any length forgets and explores as those in training did."""
        return min(self.world[0].heard + 1, _LONGEST_CLOCK + _CLOCK_PER_ARM * len(self.arms))

    @property
    def pooled_variance(self) -> float:
        world = self.world[0]
        return world.squares / (world.pairs + TINY) + (0.01 * world.spread) ** 2 + TINY

    def variance(self, arm: Any) -> float:
        return (arm.squares + 4 * self.pooled_variance) / (arm.pairs + 4)

    def means(self, arm: Any) -> Array:
        world = self.world[0]
        return lanes(arm.means if arm.heard else world.typical) + lanes(world.levels)

    def counts(self, arm: Any) -> Array:
        absence = (self.world[0].heard - arm.heard) / self.clock
        return lanes(arm.counts) * exp2(exp2(lanes(self.network[0].forgetting)) * -absence)

    def level(self, arm: Any) -> float:
        return total(lanes(arm.trust) * lanes(self.world[0].levels))

    def add(self, arm: Any, reward: float) -> None:
        world = self.world[0]
        world.heard += 1
        errors, counts = reward - self.means(arm), self.counts(arm)
        if world.heard > 1:
            gains = exp2(lanes(self.network[0].level_gain)) * arm.gain
            gains = gains * (counts + 0.3) / (counts + 2.0)  # a new arm says little of the level
            store(world.levels, lanes(world.levels) + errors * gains / (1.0 + gains))
        if arm.heard:
            self._measure_noise(arm, reward, counts[SLOW])
            self._judge_averages(arm, errors, counts)
            if self._sounds_alarm(arm, errors[SINCE_OWN_ALARM], counts[SINCE_OWN_ALARM]):
                counts = counts * lanes(_OUTLASTS_OWN_ALARM)
        steps = (reward - lanes(world.levels) - lanes(arm.means)) / (counts + 1.0)
        store(arm.means, lanes(arm.means) + steps)
        store(arm.counts, counts + 1.0)
        arm.heard, arm.latest = world.heard, reward
        world.highest = max(world.highest, reward) if world.heard > 1 else reward

    def survey(self) -> None:
        """Find the arms' typical means, and their spread."""
        world, known, squares = self.world[0], 0, 0.0
        typical = lanes(world.typical)
        for arm in self.arms:
            if arm.heard:  # Welford's running variance
                known += 1
                step = lanes(arm.means) - typical
                typical = typical + step * (1 / known)
                squares += step[SLOW] ** 2 * (known - 1) / known
        store(world.typical, typical)
        doubt = world.squares / (world.pairs + TINY) / (self.clock / len(self.arms) + 1)
        spread = math.sqrt(squares / known) + math.sqrt(doubt)
        rate = min(10 * (world.heard - world.swept) / self.clock, 1.0)
        world.spread += (spread - world.spread) * rate
        world.swept = world.heard

    def _measure_noise(self, arm: Any, reward: float, plays: float) -> None:
        world, square = self.world[0], (reward - arm.latest) ** 2 / 2
        own, shared = 1 - 1.5 / (plays + 3), 1 - 2 / (self.clock + 4)
        arm.squares, arm.pairs = own * arm.squares + square, own * arm.pairs + 1
        world.squares, world.pairs = shared * world.squares + square, shared * world.pairs + 1

    def _judge_averages(self, arm: Any, errors: Array, counts: Array) -> None:
        """Credit those that foresaw the reward better than the others did."""
        world, variance, losses = self.world[0], self.variance(arm), errors * errors
        usual, fade = total(losses) / WIDTH, 3 / (self.clock + 20)
        merit = softsign((usual - losses) * (1 / (8 * variance + 0.8 * usual)))
        merit = merit * (counts[SLOW] / (counts[SLOW] + 3))
        absence = world.heard - arm.heard
        away = absence / (absence + 10 + 2 * len(self.arms) + world.longest_silence)
        store(arm.fit, lanes(arm.fit) * 0.95 + merit)
        store(world.fit, lanes(world.fit) * (1 - fade) + merit)
        store(world.fit_after_absence, lanes(world.fit_after_absence) * (1 - fade) + merit * away)
        miss = losses[BRISK] * counts[BRISK] / ((counts[BRISK] + 1) * variance)
        world.misses += (min(miss, _LARGEST_SURPRISE**2) - world.misses) * fade
        world.above += (np.sign(errors[SLOW]) - world.above) * fade

    def _sounds_alarm(self, arm: Any, error: float, count: float) -> bool:
        surprise = error * math.sqrt(count / ((count + 1) * self.variance(arm)))
        surprise = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
        arm.rise = max(arm.rise + surprise - arm.slack, 0.0)
        arm.fall = max(arm.fall - surprise - arm.slack, 0.0)
        if max(arm.rise, arm.fall) < arm.threshold:
            return False
        arm.rise = arm.fall = self.world[0].next_sweep = 0.0
        for each in self.arms:
            store(each.counts, lanes(each.counts) * lanes(_OUTLASTS_ANY_ALARM))
        return True
