"""Which filter leads. Weights follow Bayes' rule, and the dynamics may change at any time.

The first filter is the incumbent. Each other one is the guess that its own change came when it
last started. As in Page's CUSUM, it starts again, from the incumbent's state, once a change since
then is likelier. One that clearly beats the incumbent takes its place.
"""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State, count
from agents.tracker import bank
from agents.tracker.bank import JUMP, LARGE_JUMP, UNCOUNTED, WALK
from agents.tracker.constants import Constants
from agents.tracker.kalman import Filters
from drift_gym.core.compiled.jit import Array, struct

INCUMBENT = 0
_NEGLIGIBLE, _MOST_LOSS = 1e-100, 1e-9


@struct
class Selection(NamedTuple):
    weights: Array  # the leader's is 1
    leader: Array
    started: Array  # the round in which each last did
    changes: Array  # (kinds, filters): how many each has had in its past
    # From the bank.
    settings: Array
    expected: Array
    kinds: Array

    def weigh(self, likelihood: Array, most_gain: float) -> None:
        weights, top, scale = self.weights, 0.0, 1 / likelihood[self.leader[0]]
        for m in range(len(weights)):
            weights[m] *= min(max(likelihood[m] * scale, _MOST_LOSS), most_gain)
        for m in range(len(weights)):
            if weights[m] > top:
                top, self.leader[0] = weights[m], m
        for m in range(len(weights)):
            weights[m] = max(weights[m] / top, _NEGLIGIBLE)

    def renew(self, filters: Filters, c: Constants, now: float, step: float, spread: float) -> None:
        """Before `step` rounds of drift. `spread` is the usual variance among the means."""
        weights, leader = self.weights, self.leader[0]
        if weights[INCUMBENT] < c.plausible:
            self.restart(filters, leader, INCUMBENT, spread)
            weights[INCUMBENT], weights[leader], self.leader[0] = 1.0, 0.0, INCUMBENT
        for m in range(INCUMBENT + 1, len(weights)):
            rate = (self.expected[m] + self.changes[self.kinds[m], INCUMBENT]) / (now + c.calm)
            prior = min(rate * max(now - self.started[m], step), c.plausible)
            if weights[m] < c.behind * prior:
                self.restart(filters, INCUMBENT, m, spread)
                weights[m], self.started[m] = prior, now

    def restart(self, filters: Filters, source: int, m: int, spread: float) -> None:
        """Filter m becomes the source, in all but what it sets itself."""
        for row in range(len(self.settings)):
            own = self.settings[row, m]
            if row >= JUMP and own >= LARGE_JUMP:
                own = max(own, 2 * spread)
            filters.dynamics[row, m] = filters.dynamics[row, source] if math.isnan(own) else own
        filters.copy(source, m, math.isnan(self.settings[WALK, m]))
        for kind in range(UNCOUNTED + 1, len(self.changes)):
            self.changes[kind, m] = self.changes[kind, source] + (kind == self.kinds[m])

    def saved(self) -> State:
        return {
            "weights": Saved(self.weights, 0, 1),
            "leader": Saved(self.leader, 0, len(self.weights) - 1),
            "started": count(self.started),
            "changes": count(self.changes),
        }


def new_selection(members: list[bank.Filter]) -> Selection:
    weights, expected = np.array([(f.weight, f.expected) for f in members], float).T.copy()
    started, changes = np.zeros(len(members)), np.zeros((len(bank.KINDS), len(members)))
    settings, kinds = bank.settings(members), np.array([f.kind for f in members])
    return Selection(weights, np.zeros(1, int), started, changes, settings, expected, kinds)
