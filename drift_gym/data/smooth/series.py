"""Independent time series, each a constant plus an AR(1) drift plus noise, in linear time."""

import numpy as np
from scipy.linalg import lapack

from drift_gym.core.checks import Array

_LEAST_DRIFT = 1e-14
_ONE_THREAD = 10_000  # OpenBLAS wakes its threads for a longer dot product, which costs far more


class Series:
    """Each row has the covariance Σ = spread·11ᵀ + drift·C + diag(1/precision), C_st = ρ^|s−t|.

    A precision of 0 marks a missing value. C has a tridiagonal inverse, so nothing is dense.
    """

    def __init__(self, precision: Array, spread: float, drift: Array | float, rho: float) -> None:
        self._precision, self._spread, self._rho = precision, spread, rho
        rows, length = precision.shape
        self._drift = np.broadcast_to(np.maximum(drift, _LEAST_DRIFT), (rows, 1))
        diagonal, beside = np.full(length, 1 + rho**2), np.full(length, -rho)
        diagonal[0] -= rho**2
        diagonal[-1] -= rho**2
        beside[-1] = 0.0  # where the next row begins
        # Q = (drift·C)⁻¹, and Q + diag(precision) = LDLᵀ.
        self._scale = self._drift * (1 - rho**2)
        self._diagonal, self._beside = diagonal / self._scale, beside / self._scale
        joint = (self._diagonal + precision).ravel()
        self._factors = lapack.dpttrf(joint, self._beside.ravel()[: max(joint.size - 1, 1)])[:2]
        self._ones = self._without_spread(np.ones_like(precision))
        self._shrink = 1 / (1 + spread * self._ones.sum(axis=1, keepdims=True))

    def solve(self, values: Array) -> Array:
        """Σ⁻¹·values, with the Sherman–Morrison formula for the constant."""
        found = self._without_spread(values)
        return found - self._ones * (self._spread * self._shrink * found.sum(axis=1, keepdims=True))

    def log_likelihood(self, values: Array) -> float:
        rows, length = values.shape
        # ln|Σ| = ln|Q + precision| − ln|Q| − ln|precision| + ln(1 + spread·1ᵀΣ₀⁻¹1)
        log_size = np.log(self._factors[0].reshape(rows, length) * self._scale).sum()
        log_size -= rows * np.log(1 - self._rho**2) + np.log(self._shrink).sum()
        log_size -= np.log(self._precision[self._precision > 0]).sum()
        left, right = values.ravel(), self.solve(values).ravel()
        pieces = (slice(start, start + _ONE_THREAD) for start in range(0, left.size, _ONE_THREAD))
        return float(-(log_size + sum(left[piece] @ right[piece] for piece in pieces)) / 2)

    def signal(self, values: Array) -> Array:
        """The mean of constant plus drift, given the values."""
        constant = self._spread * self._shrink * (self._ones * values).sum(axis=1, keepdims=True)
        return constant + self._smoothed(values - constant)

    def draw_signal(self, rng: np.random.Generator) -> Array:
        """Constant plus drift, from the prior."""
        rows, length = self._precision.shape
        steps = np.sqrt(self._scale) * rng.standard_normal((rows, length))
        steps[:, 0] /= np.sqrt(1 - self._rho**2)
        # x_t − ρ·x_(t−1) = step_t, solved as a banded system.
        bands = np.array([np.ones(length), np.full(length, -self._rho)])
        drift = lapack.dtbtrs(bands, steps.T, uplo="L")[0].T
        return drift + np.sqrt(self._spread) * rng.standard_normal((rows, 1))

    def _smoothed(self, values: Array) -> Array:
        weighted = (self._precision * values).ravel()
        return lapack.dpttrs(*self._factors, weighted, overwrite_b=True)[0].reshape(values.shape)

    def _without_spread(self, values: Array) -> Array:
        return self._precision * (values - self._smoothed(values))
