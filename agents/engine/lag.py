"""How far a policy's rewards lag behind its choices."""

from typing import NamedTuple

import numpy as np

from agents.engine.saved import State, count
from drift_gym.core.compiled.jit import Array, struct


@struct
class Lag(NamedTuple):
    unanswered: Array  # choices whose rewards have not come
    first_wait: Array  # how many of those there were when the first reward came

    def chose(self) -> None:
        self.unanswered[0] += 1

    def heard(self) -> None:
        if not self.first_wait[0]:
            self.first_wait[0] = self.unanswered[0]
        self.unanswered[0] = max(self.unanswered[0] - 1, 0)

    def skip_lost(self, wait: int) -> None:
        """Before the first reward, whose wait is known: older choices' rewards have been lost."""
        if not self.first_wait[0]:
            self.unanswered[0] = min(self.unanswered[0], wait)

    @property
    def awaited(self) -> int:
        """After a choice: the rewards on their way, its own included. Others may never come."""
        return max(min(self.unanswered[0], self.first_wait[0]), 1)

    def chance(self, before: float, latest: float) -> float:
        """After a choice: what to divide an action's next reward by.

        That reward may come from a round in which the action was far likelier than it now is, and
        would then count for far too much. So this falls only as fast as rewards come in.
        """
        return max((before * (self.awaited - 1) + latest) / self.awaited, latest)

    def saved(self) -> State:
        return {"unanswered": count(self.unanswered), "first_wait": count(self.first_wait)}


def new_lag() -> Lag:
    return Lag(np.zeros(1, int), np.zeros(1, int))
