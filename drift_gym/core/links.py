"""Link functions: a GLM's expected reward is μ(⟨x, θ⟩)."""

import math

from drift_gym.core.compiled.jit import Array, call, kernel

LINKS = ("identity", "logistic", "probit")
IDENTITY, LOGISTIC, PROBIT = range(3)


@kernel
def response(link: int, z: float) -> tuple[float, float]:
    """μ(z) and its slope."""
    if link == LOGISTIC:
        mean = 1.0 / (1.0 + math.exp(min(-z, 700.0)))
        return mean, mean * (1.0 - mean)
    if link == PROBIT:
        return 0.5 * math.erfc(-z / math.sqrt(2.0)), math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return z, 1.0


def linked(link: str | None, values: Array) -> Array:
    """μ of each entry of a matrix, which it overwrites."""
    call(_apply_link, LINKS.index(link or "identity"), values)
    return values


def _apply_link(link: int, values: Array) -> None:
    for t in range(values.shape[0]):
        for k in range(values.shape[1]):
            values[t, k] = response(link, values[t, k])[0]
