"""Each operation on lanes, compiled and in plain Python, against NumPy's own."""

import numba
import numpy as np
import pytest

from drift_gym.core.compiled.lanes import at_least, at_most, exp2, lanes, log2, root, store, total

X, Y = np.random.default_rng(0).normal(size=(2, 16))


def every_operation(x, y, out):
    a, b = lanes(x), lanes(y)
    store(out[0], (a + b) * (a - b) / b)
    store(out[1], (2 - a) / 4.0 + 3 / b + 0.5 * a * 3)
    store(out[2], root(abs(a)) * b[5])
    store(out[3], at_least(at_most(a, 0.5), -0.25))
    store(out[4], log2(abs(a)) + total(b))
    store(out[5], exp2(40 * a))
    store(out[6], lanes((1.0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, x[0])))


def test_compiled_lanes_and_arrays_agree_exactly_and_match_numpy():
    compiled, plain = np.zeros((2, 7, 16))
    numba.njit(every_operation)(X, Y, compiled)
    every_operation(X, Y, plain)
    assert compiled.tolist() == plain.tolist()
    powers = np.arange(-70.0, 70)
    expected = [
        (X**2 - Y**2) / Y,
        0.5 + 1.25 * X + 3 / Y,
        np.abs(X) ** 0.5 * Y[5],
        X.clip(-0.25, 0.5),
        np.interp(np.abs(X), 2**powers, powers) + Y.sum(),
        np.interp((40 * X).clip(-60, 60), powers, 2**powers),
        [*range(1, 16), X[0]],
    ]
    assert compiled == pytest.approx(np.array(expected), rel=1e-9, abs=0)
