"""Small dense linear algebra that allocates nothing."""

import math

from drift_gym.core.compiled.jit import Array, kernel


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def variance(values: Array) -> float:
    total = squares = 0.0
    for i in range(len(values)):
        offset = values[i] - values[0]
        total, squares = total + offset, squares + offset * offset
    return max(squares / len(values) - (total / len(values)) ** 2, 0.0)


@kernel
def assign(out: Array, values: Array) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@kernel
def combine_rows(weights: Array, matrix: Array, out: Array) -> None:
    """out = weightsᵀ·matrix, in the order that vectorises."""
    out.fill(0.0)
    for i in range(len(weights)):
        weight = weights[i]
        for j in range(len(out)):
            out[j] += weight * matrix[i, j]


@kernel
def add_outer(matrix: Array, weight: float, x: Array) -> None:
    """matrix += weight·xxᵀ, exactly symmetric."""
    for i in range(len(x)):
        value = x[i]
        for j in range(len(x)):
            matrix[i, j] += weight * (value * x[j])


@kernel
def set_diagonal(matrix: Array, value: float) -> None:
    matrix.fill(0.0)
    for i in range(len(matrix)):
        matrix[i, i] = value


@kernel
def cholesky(matrix: Array, root: Array) -> None:
    """The lower triangle L with LLᵀ = matrix. A pivot lost to rounding is kept positive."""
    for i in range(len(root)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j:
                root[i, i] = math.sqrt(max(rest, 1e-13 * abs(matrix[i, i]), 1e-200))
            else:
                reach = math.sqrt(abs(matrix[i, i]))  # true of any L, and stops errors growing
                root[i, j] = min(max(rest / root[j, j], -reach), reach)


@kernel
def solve_lower(root: Array, x: Array) -> None:
    """x ← L⁻¹x."""
    for i in range(len(x)):
        rest = x[i]
        for k in range(i):
            rest -= root[i, k] * x[k]
        x[i] = rest / root[i, i]


@kernel
def solve_upper(root: Array, x: Array) -> None:
    """x ← L⁻ᵀx."""
    for i in range(len(x) - 1, -1, -1):
        rest = x[i]
        for k in range(i + 1, len(x)):
            rest -= root[k, i] * x[k]
        x[i] = rest / root[i, i]


@kernel
def invert(matrix: Array, root: Array, inverse: Array) -> None:
    """The inverse of a positive definite matrix; `root` gets its Cholesky factor."""
    cholesky(matrix, root)
    set_diagonal(inverse, 1.0)
    # All the forward solves come first, so that the processor can overlap their divisions.
    for i in range(len(root)):
        solve_lower(root[i:, i:], inverse[i, i:])  # the entries before i stay 0
    for i in range(len(root)):
        solve_upper(root, inverse[i])


@kernel
def within_limit(array: Array, limit: float) -> bool:
    """False if it holds a NaN, or a value whose size is above the limit."""
    values, faults = array.flat, 0
    for k in range(array.size):
        faults += not abs(values[k]) <= limit
    return faults == 0
