"""LearnedUCB's index: the network says which of an arm's averages to trust, and what to add.

    index = Σ trust·mean + a·standard error + b·disagreement + c·staleness + d / plays

The network's other outputs are *knobs*, such as a to d. Its inputs are ratios, so neither the
rewards' unit nor their zero matters.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.engine import Candidates, Feedback, Saved, State
from agents.learned import memory as kept
from agents.learned.memory import SINCE_ANY_ALARM, SLOW, TINY, Memory
from agents.learned.network import LARGEST_WEIGHT, LAYOUT, forward, softsign
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.compiled.lanes import exp2, lanes, log2, root, store, total

# The knobs: the bonus's parts; the pull towards a typical arm; the level and the CUSUM test.
ERROR, DISAGREEMENT, STALENESS, NOVELTY, SHRINKAGE, LEVEL_GAIN, SLACK, THRESHOLD = range(8)
# And what makes an average trusted.
BY_LEAD, BY_COUNT, BY_OWN_FIT, BY_FIT, BY_FIT_AFTER_ABSENCE = range(8, 13)
KNOBS = 13
LONGEST_WAIT = 400  # rounds for each arm that there is
_FIRST_TRIES, _SLOWEST_TRIES = 8, 30.0  # arm i is tried by round i²/8, and by round 30·i
_SIGNED = {"index", "estimate", "latest", "means", "fit", "fit_after_absence"}
_SIGNED |= {"above", "highest", "levels", "typical"}


class Inputs(NamedTuple):
    """What the network is told of an arm. Each is scaled to be near 1."""

    clock: float  # the rounds so far
    arms: float  # their number
    contrast: float  # their spread, over the noise
    delay: float  # the longest wait for any reward
    misses: float  # errors of prediction, over the noise: high if drift is quick
    skew: float  # the odds that a reward is above its mean: low for rare clicks
    headroom: float  # from the best estimate up to the highest reward, over the spread
    plays: float  # of this arm
    play_share: float  # the same, over an even share of the rounds
    absence: float  # the rounds since its latest reward
    absence_share: float  # the same, over the clock
    noise: float  # its variance, over that of all arms
    pending: float  # its rewards that are on their way
    gap: float  # from its estimate to the best, over its noise
    trend: float  # the CUSUM's evidence of a rise, over that of a fall
    unbroken: float  # the share of its plays that came after the last alarm


@struct
class LearnedPolicy(NamedTuple):
    memory: Memory

    def score(self, candidates: Candidates) -> None:
        self.choose(candidates.allowed, candidates.scores)

    def learn(self, feedback: Feedback) -> None:
        self.hear(feedback.action, feedback.reward)

    def choose(self, allowed: Array, scores: Array) -> int:
        world, arms, best = self.memory.world[0], self.memory.arms, -1
        if arms[int(world.last_choice)].pending:  # its bonus shrinks, which spreads a batch
            self._rescore(int(world.last_choice))
        top = -math.inf
        for i, arm in enumerate(arms):
            score = math.inf if world.choices >= arm.due else arm.index + self.memory.level(arm)
            scores[i] = score
            if allowed[i] and (best < 0 or score > top):
                best, top = i, score
        self._count_choice(best)
        return best

    def hear(self, i: int, reward: float) -> None:
        memory, world, arm = self.memory, self.memory.world[0], self.memory.arms[i]
        if not arm.pending:  # it comes from a log
            self._count_choice(i)
        arm.pending, world.silence = arm.pending - 1, 0
        memory.add(arm, reward)
        first, stop = i, i + 1
        if world.heard >= world.next_sweep:  # the others' indices change slowly
            first, stop = 0, len(memory.arms)
            world.next_sweep = world.heard + min(memory.clock / 4, 3.0 * stop)
            memory.survey()
        for each in range(first, stop):
            self._rescore(each)

    def _count_choice(self, i: int) -> None:
        world, arm = self.memory.world[0], self.memory.arms[i]
        world.choices, world.silence, world.last_choice = world.choices + 1, world.silence + 1, i
        world.longest_silence = max(world.longest_silence, world.silence)
        arm.chosen, arm.pending = world.choices, arm.pending + 1

    def _due(self, i: int) -> float:
        """The rule outside the network, by which no arm is given up for good."""
        chosen, count = self.memory.arms[i].chosen, len(self.memory.arms)
        if not self.memory.world[0].spread:  # nothing tells the arms apart yet, so they take turns
            return chosen + count - 1 if chosen else 0.0
        return (
            chosen + LONGEST_WAIT * count if chosen else i * min(i / _FIRST_TRIES, _SLOWEST_TRIES)
        )

    def _inputs(self, arm: Any, counts: Array, noise: float, best: float) -> Inputs:
        memory, world = self.memory, self.memory.world[0]
        clock, count, absence = memory.clock, len(memory.arms), world.heard - arm.heard + 1
        return Inputs(
            clock=clock / 1000,
            arms=count / 10,
            contrast=2 * world.spread / math.sqrt(memory.pooled_variance),
            delay=math.sqrt(world.longest_silence),
            misses=(world.misses + 0.1) ** 2,
            skew=(1 + world.above) / (1 - world.above + TINY),
            headroom=0.1 + max(world.highest - best, 0.0) / (2 * world.spread + TINY),
            plays=(counts[SLOW] + 0.2) / 12,
            play_share=(counts[SLOW] + 1) * count / clock,
            absence=absence / 30,
            absence_share=30 * absence / clock,
            noise=noise**2 / memory.pooled_variance,
            pending=1 + arm.pending,
            gap=0.1 + 3 * abs(best - arm.estimate - memory.level(arm)) / noise,
            trend=(1 + arm.rise) / (1 + arm.fall),
            unbroken=(counts[SINCE_ANY_ALARM] + 1) / (counts[SLOW] + 1),
        )

    def _rescore(self, i: int) -> None:
        memory, world, arm = self.memory, self.memory.world[0], self.memory.arms[i]
        # Rewards that are later than any has been are taken for lost.
        arm.pending = min(arm.pending, max(world.longest_silence + arm.chosen - world.choices, 0.0))
        leader = memory.arms[int(world.leader)]
        best, noise = leader.estimate + memory.level(leader), math.sqrt(memory.variance(arm))
        means, counts = memory.means(arm), memory.counts(arm)
        errors = noise / root(counts + (arm.pending + 0.5))
        leads = softsign((means - best) / (2.0 * errors + 0.6 * world.spread))

        inputs = lanes(self._inputs(arm, counts, noise, best))
        trust, logs = forward(memory.network[0], inputs, leads)
        trust = trust + logs[BY_LEAD] * leads + 0.3 * logs[BY_COUNT] * log2(counts + 1.0)
        trust = trust + logs[BY_OWN_FIT] * softsign(lanes(arm.fit))
        trust = trust + 2 * logs[BY_FIT] * softsign(lanes(world.fit))
        trust = trust + 2 * logs[BY_FIT_AFTER_ABSENCE] * softsign(lanes(world.fit_after_absence))
        trust, knobs = exp2(trust), exp2(logs)
        trust = trust * (1 / total(trust))

        clock, absence, plays = memory.clock, world.heard - arm.heard + 1, counts[SLOW] + 1
        typical = lanes(world.typical) + lanes(world.levels)
        shrinkage = knobs[SHRINKAGE] / (knobs[SHRINKAGE] + plays)
        estimate = total(trust * (means + (typical - means) * shrinkage))
        staleness = absence / math.sqrt(clock * (max(clock - absence, 0.0) + 5 * len(memory.arms)))
        doubt = knobs[DISAGREEMENT] * total(trust * abs(means - estimate))
        doubt += knobs[STALENESS] * world.spread * staleness
        bonus = knobs[ERROR] * total(trust * errors) + doubt / (1 + arm.pending)
        bonus += knobs[NOVELTY] * world.spread / (plays + arm.pending)

        store(arm.trust, trust)
        arm.estimate = estimate - memory.level(arm)
        arm.index, arm.due, arm.gain = arm.estimate + bonus, self._due(i), knobs[LEVEL_GAIN]
        arm.slack, arm.threshold = math.sqrt(knobs[SLACK]) / 2.5, 10 * math.sqrt(knobs[THRESHOLD])
        if not leader.heard or (arm.heard and estimate > best):
            world.leader = i

    def saved(self) -> State:
        network, world, arms = self.memory
        found = {
            "weights": Saved(network.view(LAYOUT).view(float), -LARGEST_WEIGHT, LARGEST_WEIGHT)
        }
        parts = {f"arms.{name}": arms[name] for name in kept.ARM + kept.ARM_LANES}
        parts |= {name: world[name] for name in kept.WORLD + kept.WORLD_LANES}
        for name, array in parts.items():
            found[name] = Saved(array) if name.split(".")[-1] in _SIGNED else Saved(array, 0)
        return found | {n: Saved(world[n], 0, len(arms) - 1) for n in ("leader", "last_choice")}


def new_policy(weights: Array, arms: int) -> LearnedPolicy:
    world = kept.new_records(1, kept.WORLD, kept.WORLD_LANES)
    network = np.array(weights, float).view(LAYOUT)
    return LearnedPolicy(Memory(network, world, kept.new_records(arms, kept.ARM, kept.ARM_LANES)))
