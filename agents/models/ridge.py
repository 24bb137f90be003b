"""Linear models: ridge regression, with V = λI + Σxxᵀ and θ̂ = V⁻¹·Σxy."""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Candidates, Feedback, Saved, State, count
from agents.engine.algebra import add_outer, cholesky, combine_rows, dot, invert, set_diagonal
from agents.engine.draws import normal
from drift_gym.core.compiled.jit import Array, kernel, matmul, struct

_LEAST_DIVISOR = 1e-6  # below it, taking an observation out loses most digits
_LARGEST_DIAGONAL = 1.001  # of λV⁻¹, which is at most 1 in exact arithmetic


@struct
class Ridge(NamedTuple):
    """The paper's SW-RLSE (Section 5), once a `Window` feeds it. It keeps V⁻¹, and never V."""

    inverse: Array  # V⁻¹
    moments: Array  # ΣX_s·Y_s
    theta: Array  # θ̂
    seen: Array
    gain: Array
    root: Array
    penalty: float  # λ

    def add(self, feedback: Feedback, weight: float) -> bool:
        """V += weight·xxᵀ, by the Sherman–Morrison formula. False if V⁻¹ lost its precision."""
        x = feedback.features
        combine_rows(x, self.inverse, self.gain)  # gain = V⁻¹x
        divisor = 1.0 + weight * max(dot(x, self.gain), 0.0)
        if divisor < _LEAST_DIVISOR:
            return False
        add_outer(self.inverse, -weight / divisor, self.gain)  # V⁻¹ −= weight·gain·gainᵀ / divisor
        sound = True
        for i in range(len(x)):
            self.moments[i] += weight * feedback.reward * x[i]
            sound &= self.inverse[i, i] * self.penalty < _LARGEST_DIAGONAL
        self.seen[0] += weight
        return sound

    def clear(self) -> None:
        set_diagonal(self.inverse, 1.0 / self.penalty)
        self.moments.fill(0.0)
        self.seen.fill(0.0)

    def refit(self) -> None:
        combine_rows(self.moments, self.inverse, self.theta)  # θ̂ = V⁻¹·ΣX_s·Y_s, equation (2)

    def observations(self) -> float:
        return self.seen[0]

    def predict(self, candidates: Candidates) -> None:
        combine_rows(self.theta, candidates.features, candidates.scores)  # ⟨x, θ̂⟩ for each x
        set_widths(self.inverse, candidates)

    def sample(self, candidates: Candidates, scale: float) -> None:
        _score_draw(self.theta, self.inverse, scale, self.root, self.gain, candidates)

    def saved(self) -> State:
        return {
            "inverse": Saved(self.inverse),
            "moments": Saved(self.moments),
            "theta": Saved(self.theta),
            "seen": count(self.seen),
        }


@kernel
def set_widths(matrix: Array, candidates: Candidates) -> None:
    """Set each action's width to its norm in `matrix`, √(xᵀ·matrix·x)."""
    features, products, widths = candidates.features, candidates.work, candidates.widths
    matmul(matrix, features, products)
    widths.fill(0.0)
    for i in range(len(matrix)):
        for k in range(len(widths)):
            widths[k] += features[i, k] * products[i, k]
    for k in range(len(widths)):
        widths[k] = math.sqrt(max(widths[k], 0.0))


def ridge(dim: int, penalty: float) -> Ridge:
    vectors = np.zeros(dim), np.zeros(dim), np.zeros(1), np.zeros(dim)
    return Ridge(np.eye(dim) / penalty, *vectors, np.zeros((dim, dim)), penalty)


@struct
class DiscountedRidge(NamedTuple):
    """The model of D-LinUCB and WeightUCB. Its penalty does not decay, so V is inverted anew."""

    gram: Array
    squared: Array  # Ṽ, discounted by the square of the factor
    inverse: Array
    sandwich: Array  # V⁻¹ṼV⁻¹
    moments: Array
    theta: Array
    seen: Array
    gain: Array
    root: Array
    penalty: float
    has_squares: bool  # False for WeightUCB, whose Ṽ is V itself

    def add(self, feedback: Feedback, weight: float) -> bool:
        x = feedback.features
        add_outer(self.gram, weight, x)
        add_outer(self.squared, weight, x)
        for i in range(len(x)):
            self.moments[i] += weight * feedback.reward * x[i]
        self.seen[0] += weight
        return True

    def decay(self, factor: float) -> None:
        second = factor**2 if self.has_squares else factor
        for i in range(len(self.gram)):
            for j in range(len(self.gram)):
                self.gram[i, j] *= factor
                self.squared[i, j] *= second
            self.gram[i, i] += (1 - factor) * self.penalty
            self.squared[i, i] += (1 - second) * self.penalty
            self.moments[i] *= factor
        self.seen[0] *= second

    def refit(self) -> None:
        invert(self.gram, self.root, self.inverse)
        combine_rows(self.moments, self.inverse, self.theta)
        if self.has_squares:
            matmul(self.inverse, self.squared, self.root)
            matmul(self.root, self.inverse, self.sandwich)

    def observations(self) -> float:
        return self.seen[0]

    def predict(self, candidates: Candidates) -> None:
        combine_rows(self.theta, candidates.features, candidates.scores)
        set_widths(self.sandwich if self.has_squares else self.inverse, candidates)

    def sample(self, candidates: Candidates, scale: float) -> None:
        _score_draw(self.theta, self.inverse, scale, self.root, self.gain, candidates)

    def saved(self) -> State:
        return {
            "gram": Saved(self.gram),
            "squared": Saved(self.squared),
            "inverse": Saved(self.inverse),
            "sandwich": Saved(self.sandwich),
            "moments": Saved(self.moments),
            "theta": Saved(self.theta),
            "seen": count(self.seen),
        }


def discounted_ridge(dim: int, penalty: float, has_squares: bool = True) -> DiscountedRidge:
    eye = np.eye(dim)
    matrices = eye * penalty, eye * penalty, eye / penalty, eye / penalty
    vectors = np.zeros(dim), np.zeros(dim), np.zeros(1), np.zeros(dim)
    return DiscountedRidge(*matrices, *vectors, np.zeros((dim, dim)), penalty, has_squares)


@kernel
def _score_draw(
    theta: Array, inverse: Array, scale: float, root: Array, draw: Array, candidates: Candidates
) -> None:
    """Score the actions under one draw from N(θ̂, scale²·V⁻¹)."""
    cholesky(inverse, root)
    for i in range(len(draw)):
        draw[i] = scale * normal(candidates.rng)
    for i in range(len(draw) - 1, -1, -1):
        draw[i] = theta[i] + dot(root[i, : i + 1], draw)
    combine_rows(draw, candidates.features, candidates.scores)
