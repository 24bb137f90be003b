"""Counting choices and rewards, to learn how late the rewards come."""

from typing import NamedTuple

import numpy as np

from agents.engine import State, count
from drift_gym.core.compiled.jit import Array, struct

_REMEMBERED = 20.0  # choices, beyond the latest batch


@struct
class Clock(NamedTuple):
    """Choices change nothing but their count, so all of a batch has the same propensities."""

    rounds: Array  # rewards so far
    unanswered: Array  # choices since the last reward
    outstanding: Array  # earlier choices that still have no reward
    lag: Array  # how many choices a recent choice came after the last reward, on average

    def count_choice(self) -> None:
        self.unanswered[0] += 1

    def count_reward(self) -> None:
        run = self.unanswered[0]
        if run:
            earlier = min(self.rounds[0], _REMEMBERED + 2 * self.lag[0])
            self.lag[0] += run / (run + earlier) * ((run - 1) / 2 - self.lag[0])
        self.outstanding[0] = max(self.outstanding[0] + run - 1, 0.0)
        self.rounds[0], self.unanswered[0] = self.rounds[0] + 1, 0.0

    def wait(self) -> float:
        """By how many rounds the rewards lag behind a choice."""
        return max(self.lag[0], self.outstanding[0])

    def saved(self) -> State:
        return {
            "rounds": count(self.rounds),
            "unanswered": count(self.unanswered),
            "outstanding": count(self.outstanding),
            "lag": count(self.lag),
        }


def new_clock() -> Clock:
    return Clock(*np.zeros((4, 1)))
