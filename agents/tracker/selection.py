"""Which filter leads. Weights follow Bayes' rule, and the kind of drift may change at any time.

So a filter that falls far behind starts again from the leader's state, with the prior weight of
such a change. A jump filter is the hypothesis that the means jumped when it last started.
"""

from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State, count
from agents.tracker.bank import JUMP, OWN_DRIFT, REVERTING, SHARED_DRIFT, Filter
from agents.tracker.kalman import Filters
from agents.tracker.likelihood import Likelihood
from drift_gym.core.jit import Array, struct

_MOST_GAIN, _MOST_LOSS = 400.0, 1e-9  # on the leader, from one reward: no freak can decide alone
_NEGLIGIBLE = 1e-100
_BEHIND, _JUMP_BEHIND = 0.1, 0.2  # of its prior weight, before a filter starts again
# A fall in the arm being played is its own until other arms show it too.
_TO_SHARED, _TO_FAST_SHARED, _FAST_SHARED = 1e-4, 1e-8, 5e-3
_ACCEPTED = 0.05  # a jump is, once the filter that it came from has this share of its weight
_LIKELIEST_JUMP = 0.1
_CALM_START = 1000.0  # rounds that count as having had one jump
_LARGE_JUMP, _SPREADS = 5.0, 2.0  # from this size on, a jump is at least as wide as a new draw


@struct
class Selection(NamedTuple):
    weights: Array  # the leader's is 1
    leader: Array
    jumps: Array  # how many were accepted
    parents: Array  # of the jump filters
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

    def renew(self, filters: Filters, noise: Likelihood, rounds: float, spread: float) -> None:
        """Accept a proven jump, and start again the filters that have fallen behind."""
        weights, leader = self.weights, self.leader[0]
        if self.roles[leader] == JUMP:
            parent = self.parents[leader]
            if weights[parent] > _ACCEPTED:
                return
            self.restart(filters, noise, leader, parent, JUMP)
            weights[parent], weights[leader] = 1.0, 0.0
            self.jumps[0] += 1
            self.leader[0] = leader = parent
        hazard = (self.jumps[0] + 1) / (rounds + _CALM_START)
        for m in range(len(weights)):
            role, entry = self.roles[m], self.entries[m]
            if role == JUMP:
                entry = min(hazard * entry, _LIKELIEST_JUMP)
                if weights[m] < _JUMP_BEHIND * entry:
                    self.restart(filters, noise, leader, m, role)
                    wide = _SPREADS * spread / noise.unit(leader) * (self.sizes[m] >= _LARGE_JUMP)
                    # With a wider logit, one failure would send a rate to zero for good.
                    filters.widen(m, min(max(self.sizes[m], wide), _SPREADS * noise.widest))
                    weights[m], self.parents[m] = entry, leader
            elif role == REVERTING:  # a new start would lose the long-run means that it has learnt
                if weights[m] < entry:
                    weights[m], filters.shared_noise[m] = entry, filters.shared_noise[leader]
            else:
                if role == SHARED_DRIFT and filters.shared_noise[m] > filters.shared_noise[leader]:
                    entry = (
                        _TO_FAST_SHARED if filters.shared_noise[m] > _FAST_SHARED else _TO_SHARED
                    )
                if weights[m] < _BEHIND * entry:
                    self.restart(filters, noise, leader, m, role)
                    weights[m] = entry

    def restart(self, filters: Filters, noise: Likelihood, source: int, m: int, role: int) -> None:
        """Filter m becomes the source in all but what its role sets."""
        if role != OWN_DRIFT:
            for i in range(len(filters.motion)):
                filters.motion[i, m] = filters.motion[i, source]
        if role != SHARED_DRIFT:
            filters.shared_noise[m] = filters.shared_noise[source]
        filters.copy(source, m, role != OWN_DRIFT)
        noise.copy(source, m)

    def saved(self) -> State:
        last = len(self.weights) - 1
        return {
            "weights": Saved(self.weights, 0, 2),
            "leader": Saved(self.leader, 0, last),
            "jumps": count(self.jumps),
            "parents": Saved(self.parents, 0, last),
        }


def new_selection(bank: list[Filter], step: int, patience: float) -> Selection:
    """A jump of size J takes about `patience`/J rounds to show."""
    entries = [max(patience / f.jump, step) if f.jump else f.entry for f in bank]
    weights, roles = np.array([f.weight for f in bank]), np.array([f.role for f in bank])
    leader, parents, sizes = (
        np.zeros(1, int),
        np.zeros(len(bank), int),
        np.array([f.jump for f in bank], float),
    )
    return Selection(weights, leader, np.zeros(1), parents, roles, np.array(entries, float), sizes)
