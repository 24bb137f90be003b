"""Ways to explore: optimism, and sampling from the posterior."""

import math
from typing import NamedTuple

from agents.engine.candidates import Candidates
from agents.engine.draws import normal
from agents.engine.protocols import Model
from drift_gym.core.compiled.jit import kernel, struct


@struct
class Optimism(NamedTuple):
    """mean + β·width."""

    beta: float

    def score(self, model: Model, candidates: Candidates) -> None:
        model.predict(candidates)
        _add_bonus(candidates, self.beta)


@struct
class GrowingOptimism(NamedTuple):
    """OFUL's radius after n observations: base + noise·√(confidence + d·ln(1 + n·growth))."""

    base: float
    noise: float
    confidence: float
    growth: float
    randomised: bool = False  # times the size of one normal draw a round
    discount: float = 1.0  # γ, to turn the model's n = Σγ^s into Σγ^2s

    def score(self, model: Model, candidates: Candidates) -> None:
        model.predict(candidates)
        n = model.observations()
        n *= (2 - (1 - self.discount) * n) / (1 + self.discount)
        volume = len(candidates.features) * math.log1p(n * self.growth)
        beta = self.base + self.noise * math.sqrt(self.confidence + volume)
        _add_bonus(candidates, beta * abs(normal(candidates.rng)) if self.randomised else beta)


@kernel
def _add_bonus(candidates: Candidates, beta: float) -> None:
    for k in range(len(candidates.scores)):
        width = candidates.widths[k]
        candidates.scores[k] += beta * width if width < math.inf else width


@struct
class Sampling(NamedTuple):
    """Thompson sampling: the means of one posterior draw."""

    scale: float

    def score(self, model: Model, candidates: Candidates) -> None:
        model.sample(candidates, self.scale)
