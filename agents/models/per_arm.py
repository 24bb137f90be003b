"""The model for contexts: one linear model for each arm, at O(K·d²) a round."""

from typing import Any, NamedTuple

import numpy as np

from agents.engine import Candidates, Feedback, State
from agents.engine.algebra import assign
from agents.engine.candidates import new_candidates
from agents.engine.draws import normal
from agents.engine.protocols import Estimator
from agents.engine.saved import Saved
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.compiled.structs import row, stack


@struct
class PerArm(NamedTuple):
    """It can do whatever its models can."""

    models: Any  # a stack of them
    single: Candidates  # room to score one arm
    changed: Array
    turn: Array  # the next arm to take in its decay

    @property
    def theta(self) -> Array:
        return self.models.theta

    def add(self, feedback: Feedback, weight: float) -> bool:
        self.changed[feedback.action] = True
        return row(self.models, feedback.action).add(feedback, weight)

    def clear(self) -> None:
        self.changed.fill(True)
        for arm in range(len(self.changed)):
            row(self.models, arm).clear()

    def decay(self, factor: float) -> None:
        """A refit then costs O(d³), so the arms that are not played take turns at it."""
        for arm in range(len(self.changed)):
            row(self.models, arm).decay(factor)
        self.turn[0] = (self.turn[0] + 1) % len(self.changed)
        self.changed[self.turn[0]] = True

    def refit(self) -> None:
        for arm in range(len(self.changed)):
            if self.changed[arm]:
                row(self.models, arm).refit()
        self.changed.fill(False)

    def observations(self) -> float:
        total = 0.0
        for arm in range(len(self.changed)):
            total += row(self.models, arm).observations()
        return total

    def predict(self, candidates: Candidates) -> None:
        assign(self.single.features[:, 0], candidates.features[:, 0])
        for arm in range(len(self.changed)):
            row(self.models, arm).predict(self.single)
            candidates.scores[arm] = self.single.scores[0]
            candidates.widths[arm] = self.single.widths[0]

    def sample(self, candidates: Candidates, scale: float) -> None:
        """The arms are independent, so one number for each does as well as a whole θ."""
        self.predict(candidates)
        for arm in range(len(self.changed)):
            candidates.scores[arm] += scale * candidates.widths[arm] * normal(candidates.rng)

    def saved(self) -> State:
        return self.models.saved() | {"turn": Saved(self.turn, 0, len(self.changed) - 1)}


def per_arm(model: Estimator, arms: int) -> PerArm:
    checks.fits_memory(
        f"n_actions={arms}", arms, sum(part.array.size for part in model.saved().values())
    )
    single = new_candidates(len(model.theta), 1, np.zeros(1, np.uint64))
    return PerArm(stack(model, arms), single, np.zeros(arms, bool), np.zeros(1, int))
