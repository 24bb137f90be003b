"""One round's actions, and choosing among them by their scores."""

import math
from typing import NamedTuple

import numpy as np

from agents.engine.draws import uniform
from drift_gym.core.compiled.jit import Array, struct

_LEAST_PROBABILITY = 1e-300


@struct
class Candidates(NamedTuple):
    """The actions or items on offer, and room to score them."""

    features: Array  # (d, K), so that loops over actions vectorise; (0, K) for arms and items
    allowed: Array
    scores: Array
    widths: Array  # of each score's confidence interval
    means: Array  # of each score, where it is a random draw
    spreads: Array  # and its standard deviation
    work: Array
    rng: Array
    ceiling: float  # no reward can be higher

    def score_at_random(self) -> None:
        for k in range(len(self.scores)):
            self.scores[k] = -1.0 + (1.0 + min(1.0, self.ceiling)) * uniform(self.rng)

    def normalise(self) -> None:
        """Rescale the scores to probabilities over the allowed actions."""
        total = 0.0
        for k in range(len(self.scores)):
            self.scores[k] = max(self.scores[k], _LEAST_PROBABILITY) if self.allowed[k] else 0.0
            total += self.scores[k]
        for k in range(len(self.scores)):
            self.scores[k] /= total

    def choose(self, samples: bool) -> int:
        """The best allowed action; with `samples`, one drawn with its score as its probability."""
        if not samples:
            return self.best(self.scores)
        drawn, left = -1, uniform(self.rng)
        for k in range(len(self.scores)):
            if self.allowed[k] and left > 0:
                drawn, left = k, left - self.scores[k]
        return drawn

    def best(self, values: Array) -> int:
        """The first allowed action with the highest value."""
        best, top = -1, -math.inf
        for k in range(len(values)):
            if self.allowed[k] and (best < 0 or values[k] > top):
                best, top = k, values[k]
        return best


def new_candidates(dim: int, count: int, rng: Array, ceiling: float = math.inf) -> Candidates:
    features, work = np.zeros((dim, count)), np.zeros((dim, count))
    scores, widths, means, spreads = np.zeros((4, count))
    return Candidates(
        features, np.ones(count, bool), scores, widths, means, spreads, work, rng, ceiling
    )
