"""What an agent learns from one round."""

from typing import NamedTuple

import numpy as np

from drift_gym.core.compiled.jit import Array, struct

NO_ITEM = -1


@struct
class Feedback(NamedTuple):
    """Read `action` and `reward`, or for a set of items, `actions` and `rewards`."""

    actions: Array  # padded with NO_ITEM
    rewards: Array
    features: Array  # of the action; empty for arms and items

    @property
    def action(self) -> int:
        return self.actions[0]

    @property
    def reward(self) -> float:
        return self.rewards[0]

    def record(self, action: int, reward: float) -> None:
        self.actions[0], self.rewards[0] = action, reward

    def copy_from(self, other: "Feedback") -> None:
        for k in range(len(self.actions)):
            self.actions[k], self.rewards[k] = other.actions[k], other.rewards[k]
        for i in range(len(self.features)):
            self.features[i] = other.features[i]


def new_feedback(size: int, dim: int) -> Feedback:
    """Room for `size` items, or for one action with `dim` features."""
    return Feedback(np.zeros(size, int), np.zeros(size), np.zeros(dim))
