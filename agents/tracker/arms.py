"""Tracking arms and items, each with filters of its own.

An arm's filters catch up only when it is played. The leader's view of all arms is kept
current, so a round costs O(arms + filters).
"""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import NO_ITEM, Candidates, Feedback, Saved, State, algebra, within
from agents.tracker.bank import Moments, advance, doublings, prior
from agents.tracker.judge import LEADER, LINK_VARIANCE, ROUNDS, Judge
from drift_gym.core import checks
from drift_gym.core.jit import Array, kernel, struct
from drift_gym.core.links import IDENTITY

_REWARD, _CHANGE, _EARLIER, _VARIANCE, _SAMPLES = range(5)  # the columns of own_noise


@kernel
def _read(state: Array, k: int) -> Moments:
    return state[0, k], state[1, k], state[2, k], state[3, k], state[4, k]


@kernel
def _write(state: Array, k: int, values: Moments) -> None:
    state[0, k], state[1, k], state[2, k], state[3, k], state[4, k] = values


@struct
class ArmTracker(NamedTuple):
    judge: Judge
    motions: Array
    filters: Array  # (arms, 5, filters), as of each arm's last round
    last_round: Array
    played: Array
    jumps: Array  # variance that each filter's jumps have added so far
    jumps_applied: Array
    present: Array  # (5, arms): the leader's, as of now
    last_level: Array
    own_noise: Array
    crowd: float  # arms for each one that a round can try
    optimism: float

    def score(self, candidates: Candidates) -> None:
        judge = self.judge
        noise, doubt = judge.noise[int(judge.tally[LEADER])], judge.doubt(self.crowd)
        now, scores = judge.tally[ROUNDS], candidates.scores
        for i in range(len(scores)):
            variance = (
                noise * max(self.present[2, i], 0.0) + doubt * (now - self.last_round[i]) ** 2
            )
            # An arm that was falling when last seen may have turned since.
            scores[i] = max(self.present[0, i], self.last_level[i]) + self.optimism * math.sqrt(
                variance
            )
        for i in range(len(scores)):
            fresh = judge.link == IDENTITY and not self.played[i]
            scores[i] = math.inf if fresh else judge.reward_of(scores[i])

    def learn(self, feedback: Feedback) -> None:
        judge, arms = self.judge, len(self.played)
        leader = int(judge.tally[LEADER])
        jumps_before = self.jumps[leader]
        for k in range(len(feedback.actions)):
            if feedback.actions[k] != NO_ITEM:
                self.observe(feedback.actions[k], feedback.rewards[k])
                self.look(feedback.actions[k], leader)
        successor = judge.close_round(algebra.variance(self.last_level))
        if successor == leader and self.jumps[leader] == jumps_before:
            for i in range(arms):
                _write(self.present, i, advance(judge.bank, leader, _read(self.present, i)))
        else:
            for i in range(arms):
                self.look(i, successor)

    def caught_up(self, arm: int, m: int) -> Moments:
        state, idle, power = _read(self.filters[arm], m), self.idle(arm), 0
        while idle:
            if idle & 1:
                state = advance(self.motions[power], m, state)
            idle, power = idle >> 1, power + 1
        level, companion, a, b, c = state
        return level, companion, a + (self.jumps[m] - self.jumps_applied[arm, m]), b, c

    def idle(self, arm: int) -> int:
        return int(self.judge.tally[ROUNDS] - self.last_round[arm])

    def look(self, arm: int, m: int) -> None:
        _write(self.present, arm, self.caught_up(arm, m))
        self.last_level[arm] = self.filters[arm, 0, m]

    def listen(self, arm: int, reward: float) -> None:
        """Gauge an arm's own noise from rewards that came too close together to have drifted."""
        own = self.own_noise[arm]
        close = self.played[arm] and self.idle(arm) <= 4 * self.crowd
        change = (reward - own[_REWARD]) ** 2 if close else -1.0
        # A jump makes one large change and an outlier two in a row; only noise keeps it up.
        sample = min(change, own[_EARLIER])
        if sample >= 0:
            own[_SAMPLES] = min(own[_SAMPLES] + 1, 50)
            own[_VARIANCE] += (sample - own[_VARIANCE]) / own[_SAMPLES]
        own[_REWARD], own[_CHANGE], own[_EARLIER] = reward, change, own[_CHANGE]

    def observe(self, arm: int, reward: float) -> None:
        judge, state = self.judge, self.filters[arm]
        doubt = judge.doubt(self.crowd) * float(self.idle(arm)) ** 2
        most = 1e6 if judge.link == IDENTITY else LINK_VARIANCE
        for m in range(len(self.jumps)):
            _write(state, m, self.caught_up(arm, m))
            state[2, m] = max(state[2, m], 0.0) + min(doubt / judge.noise[m], most)
            self.jumps_applied[arm, m] = self.jumps[m]
            judge.mean[m], judge.variance[m] = state[0, m], state[2, m]
        self.listen(arm, reward)
        self.last_round[arm], self.played[arm] = judge.tally[ROUNDS], True
        judge.weigh(reward, self.own_noise[arm, _VARIANCE])
        for m in range(len(self.jumps)):
            level, companion, a, b, c = _read(state, m)
            gain, shrink = judge.gain[m], judge.shrink[m]
            moved = level + a * gain, companion + b * gain
            _write(state, m, (*moved, a - a * a * shrink, b - a * b * shrink, c - b * b * shrink))
            self.jumps[m] += judge.jump[m]  # a jump seen on one arm puts all of them in doubt

    def saved(self) -> State:
        return within("judge", self.judge.saved()) | {
            "filters": Saved(self.filters),
            "last_round": Saved(self.last_round, 0, self.judge.tally[ROUNDS]),
            "played": Saved(self.played),
            "jumps": Saved(self.jumps),
            "jumps_applied": Saved(self.jumps_applied),
            "present": Saved(self.present),
            "last_level": Saved(self.last_level),
            "own_noise": Saved(self.own_noise),
        }


def arm_tracker(judge: Judge, arms: int, size: int, variance: float, optimism: float) -> ArmTracker:
    count = len(judge.scores)
    checks.fits_memory(f"dim={arms}", arms, 6, count)
    filters = np.zeros((arms, 5, count))
    filters[:, 2:] = prior(judge.bank, variance)
    return ArmTracker(
        judge,
        doublings(judge.bank),
        filters,
        last_round=np.zeros(arms),
        played=np.zeros(arms, bool),
        jumps=np.zeros(count),
        jumps_applied=np.zeros((arms, count)),
        present=filters[:, :, 0].T.copy(),
        last_level=np.zeros(arms),
        own_noise=np.tile([0.0, -1.0, -1.0, 0.0, 0.0], (arms, 1)),
        crowd=arms / size,
        optimism=optimism,
    )
