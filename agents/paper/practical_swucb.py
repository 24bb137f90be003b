"""SW-UCB with `tuning="practical"`: a bonus of 1.25 standard errors, in place of the paper's β."""

import math
from typing import NamedTuple

from agents.engine import Candidates
from agents.engine.forgetting import Window
from agents.engine.learner import Learner
from agents.engine.protocols import Clearable, Model
from agents.paper.settings import Settings, coefficients, whole_rounds
from drift_gym.core.compiled.jit import struct
from drift_gym.core.problem import Problem, set_size

_STANDARD_ERRORS = 1.25
LONGEST_WINDOW = 2**17  # rounds, so that any horizon fits in memory


@struct
class StandardErrors(NamedTuple):
    """mean + z standard errors. A Bernoulli reward's noise follows from its estimated rate."""

    z: float
    noise: float
    binary: bool
    untried: float  # the width of an action with no observation

    def score(self, model: Model, candidates: Candidates) -> None:
        model.predict(candidates)
        for k in range(len(candidates.scores)):
            mean, width, noise = candidates.scores[k], candidates.widths[k], self.noise
            if width >= self.untried:
                candidates.scores[k] = math.inf
                continue
            if self.binary:  # with half a success and half a failure added
                rate = (min(max(mean, 0.0), 1.0) + width**2 / 2) / (1 + width**2)
                noise = math.sqrt(rate * (1 - rate))
            candidates.scores[k] += self.z * noise * width


def practical_policy(model: Clearable, window: Window, settings: Settings) -> Learner[Clearable]:
    p = settings.problem
    noise = p.noise if settings.family == "glm" else settings.noise
    untried = 1.0 if settings.family == "combinatorial" else math.inf
    z = _STANDARD_ERRORS * settings.exploration
    return Learner(model, window, StandardErrors(z, noise, p.rewards == "bernoulli", untried))


def practical_window(p: Problem, B: float) -> int:
    """Every family uses twice the window of Theorem 13."""
    length = 2 * (coefficients(p) / set_size(p) * p.horizon**2) ** (1 / 3) / B ** (2 / 3)
    return whole_rounds(length, min(p.horizon, LONGEST_WINDOW), math.floor)
