from typing import NamedTuple

import numpy as np

from drift_gym.core.compiled.jit import bind, call
from drift_gym.core.compiled.structs import row, stack, struct


@struct
class Counter(NamedTuple):
    total: np.ndarray
    step: float

    def add(self, times):
        self.total[0] += times * self.step


@struct
class Pair(NamedTuple):
    """Its `total` is a method, and its `add` takes other arguments than a counter's."""

    counters: Counter

    def add(self, which, times):
        row(self.counters, which).add(times)
        return self.total()

    def total(self):
        return self.counters.total.sum()


def test_structs_have_names_of_their_own_and_rows_are_views():
    pair = Pair(stack(Counter(np.zeros(1), 0.5), 2))
    add = bind(pair.add, 0, 0)
    assert [add(1, 4), add(0, 1), call(Pair.add, pair, 1, 2), pair.add(0, 1)] == [2, 2.5, 3.5, 4]
    assert pair.counters.total.tolist() == [[1], [3]]
