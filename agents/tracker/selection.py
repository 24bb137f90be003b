"""Which filter leads. Weights follow Bayes' rule, and the kind of drift may change at any time.

So a filter that falls far behind starts again from the leader's state, with the prior weight of
such a change. A jump filter is the hypothesis that the means, or the level that they share, jumped
when it last started.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State
from agents.tracker.bank import (
    JUMP,
    LEVEL_NOISE,
    OWN_DRIFT,
    REVERTING,
    SHARED_DRIFT,
    SHARED_JUMP,
    Filter,
)
from agents.tracker.kalman import Filters
from agents.tracker.likelihood import Likelihood
from drift_gym.core.jit import Array, kernel, struct

_MOST_GAIN, _MOST_LOSS = 100.0, 1e-9  # on the leader, from one reward: no freak can decide alone
_NEGLIGIBLE = 1e-100
_BEHIND, _JUMP_BEHIND = 0.1, 0.2  # of its prior weight, before a filter starts again
# A fall in the arm being played is its own until other arms show it too.
_TO_SHARED, _TO_FAST_SHARED, _FAST_SHARED = 1e-4, 1e-6, 5e-3
_ACCEPTED = 0.05  # a jump is, once the filter that it came from has this share of its weight
_LIKELIEST_JUMP = 0.1
# So many rounds before the first count as having had so many jumps.
_CALM_START, _OWN_JUMPS, _SHARED_JUMPS = 1000.0, 1.0, 0.02
_LARGE_JUMP, _SPREADS = 5.0, 2.0  # from this size on, a jump is at least as wide as a new draw


@struct
class Selection(NamedTuple):
    weights: Array  # the leader's is 1
    leader: Array
    jumps: Array  # how many were accepted, by role
    parents: Array  # of the jump filters
    rivals: Array  # for a jump filter, the role that has since been credited with its jump, or 0
    roles: Array
    entries: Array  # prior weights; for a jump filter, the rounds that one start covers
    sizes: Array

    def weigh(self, likelihood: Array) -> int:
        """Returns the leader."""
        weights, leader, top = self.weights, self.leader[0], 0.0
        scale = 1 / likelihood[leader]
        for m in range(len(weights)):
            weights[m] *= min(max(likelihood[m] * scale, _MOST_LOSS), _MOST_GAIN)
        for m in range(len(weights)):
            if weights[m] > top:
                top, leader = weights[m], m
        scale = 1 / top
        for m in range(len(weights)):
            weights[m] = max(weights[m] * scale, _NEGLIGIBLE)
        self.leader[0] = leader
        return leader

    def weigh_logs(self, log_likelihood: Array) -> int:
        """Likewise for the total of many rewards, which may decide alone."""
        weights, leader = self.weights, 0
        for m in range(len(weights)):
            weights[m] = math.log(max(weights[m], _NEGLIGIBLE)) + log_likelihood[m]
            if weights[m] > weights[leader]:
                leader = m
        top, self.leader[0] = weights[leader], leader
        for m in range(len(weights)):
            weights[m] = max(math.exp(weights[m] - top), _NEGLIGIBLE)
        return leader

    def renew(
        self, filters: Filters, noise: Likelihood, rounds: float, spread: float, span: int
    ) -> None:
        """Accept a proven jump, and start again the filters that have fallen behind.

        A jump may have come in any of the last `span` rounds.
        """
        if self.sizes[self.leader[0]]:
            if self.weights[self.parents[self.leader[0]]] > _ACCEPTED:
                return
            self.accept(filters, noise)
        weights, leader, steps = self.weights, self.leader[0], filters.level_motion[LEVEL_NOISE]
        by_round = 1 / (rounds + _CALM_START)
        for m in range(len(weights)):
            role, entry = self.roles[m], self.entries[m]
            if self.sizes[m]:
                entry = min(self.jumps[role] * by_round * max(entry, span), _LIKELIEST_JUMP)
                if weights[m] < _JUMP_BEHIND * entry:
                    self.start_jump(filters, noise, m, spread)
                    weights[m] = entry
            elif role == REVERTING:  # a new start would lose the long-run means that it has learnt
                if weights[m] < entry:
                    _copy_column(filters.level_motion, leader, m)
                    weights[m] = entry
            else:
                if role == SHARED_DRIFT and steps[m] > steps[leader]:
                    entry = _TO_FAST_SHARED if steps[m] > _FAST_SHARED else _TO_SHARED
                if weights[m] < _BEHIND * entry:
                    self.restart(filters, noise, leader, m, role)
                    weights[m] = entry

    def accept(self, filters: Filters, noise: Likelihood) -> None:
        """The leader, a jump filter, hands its state to the filter that it came from."""
        jumper, parent = self.leader[0], self.parents[self.leader[0]]
        self.restart(filters, noise, jumper, parent, JUMP)
        self.weights[parent], self.weights[jumper], self.leader[0] = 1.0, 0.0, parent
        if self.rivals[jumper]:  # one jump, explained better
            self.jumps[self.rivals[jumper]] -= 1
        self.jumps[self.roles[jumper]] += 1
        self.rivals.fill(self.roles[jumper])

    def start_jump(self, filters: Filters, noise: Likelihood, m: int, spread: float) -> None:
        leader, size = self.leader[0], self.sizes[m]
        self.restart(filters, noise, leader, m, JUMP)
        self.parents[m], self.rivals[m] = leader, 0
        if self.roles[m] == JUMP and size >= _LARGE_JUMP:
            size = max(size, _SPREADS * spread / noise.unit(leader))
        # With a wider logit, one failure would send a rate to zero for good.
        size = min(size, _SPREADS * noise.widest)
        if self.roles[m] == JUMP:
            filters.widen(m, size)
        else:
            filters.widen_level(m, size)

    def restart(self, filters: Filters, noise: Likelihood, source: int, m: int, role: int) -> None:
        """Filter m becomes the source in all but what its role sets."""
        if role != OWN_DRIFT:
            _copy_column(filters.motion, source, m)
        if role != SHARED_DRIFT:
            _copy_column(filters.level_motion, source, m)
        filters.copy(source, m, role != OWN_DRIFT)
        noise.copy(source, m)

    def saved(self) -> State:
        last = len(self.weights) - 1
        return {
            "weights": Saved(self.weights, 0, 2),
            "leader": Saved(self.leader, 0, last),
            "jumps": Saved(self.jumps, 0),
            "parents": Saved(self.parents, 0, last),
            "rivals": Saved(self.rivals, 0, SHARED_JUMP),
        }


@kernel
def _copy_column(table: Array, source: int, target: int) -> None:
    for i in range(len(table)):
        table[i, target] = table[i, source]


def new_selection(bank: list[Filter], patience: float) -> Selection:
    """A jump of size J takes about `patience`/J rounds to show."""
    entries = np.array([patience / f.jump if f.jump else f.entry for f in bank], float)
    weights, sizes = np.array([(f.weight, f.jump) for f in bank], float).T.copy()
    jumps, roles = np.zeros(SHARED_JUMP + 1), np.array([f.role for f in bank])
    jumps[JUMP], jumps[SHARED_JUMP] = _OWN_JUMPS, _SHARED_JUMPS
    parents, rivals = np.zeros((2, len(bank)), int)
    return Selection(weights, np.zeros(1, int), jumps, parents, rivals, roles, entries, sizes)
