"""A check that does not depend on the model: no belief may go on contradicting recent rewards."""

from typing import NamedTuple

from agents.engine import Saved, State
from agents.tracker.constants import Constants
from drift_gym.core.compiled.jit import Array, struct


@struct
class Guard(NamedTuple):
    """For each arm, the discounted sum of the leader's standardised errors, and its variance."""

    errors: Array
    variances: Array

    def contradicts(self, c: Constants, arm: int, error: float) -> bool:
        kept = 1 - 1 / c.recent
        self.errors[arm] = kept * self.errors[arm] + error
        # A large error counts as large noise too, so no single reward can set it off.
        self.variances[arm] = kept**2 * self.variances[arm] + max(error**2, 1.0)
        if self.errors[arm] ** 2 <= c.contradiction**2 * self.variances[arm]:
            return False
        self.errors[arm] = self.variances[arm] = 0.0
        return True

    def saved(self) -> State:
        return {"errors": Saved(self.errors), "variances": Saved(self.variances, 0)}
