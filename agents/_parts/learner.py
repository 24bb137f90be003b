"""The paper's template: a model, a way to forget, and a way to explore.

A model has `add(row, weight)`, which returns False if it lost precision; `clear()`;
`refit()`, called once a round; `predict(board)`, which sets means and widths;
`sample(board, scale)`, a posterior draw; and, if it can be discounted, `decay(factor)`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents._parts.algebra import assign
from agents._parts.chance import uniform
from agents._parts.players import Board, scatter
from agents._parts.saved import LARGEST, MAX_COUNT, Saved, State, count, within
from drift_gym import _checks as checks
from drift_gym._jit import Array, kernel, struct


@struct
class Learner(NamedTuple):
    model: Any
    forgetting: Any
    exploring: Any

    def score(self, board: Board) -> None:
        self.exploring.rank(self.model, board)

    def learn(self, row: Array) -> None:
        self.forgetting.absorb(self.model, row)
        self.model.refit()

    def saved(self) -> State:
        return within("model", self.model.saved()) | within("forgetting", self.forgetting.saved())


@struct
class Window(NamedTuple):
    """Keeps the last `len(rows)` observations."""

    rows: Array
    cursor: Array  # next slot, slots filled, rounds since the last rebuild
    n_items: int = 0  # how many arms or items the rows may name; 0 for features

    def absorb(self, model: Any, row: Array) -> None:
        size, slot = len(self.rows), self.cursor[0]
        sound = model.add(row, 1.0)
        if self.cursor[1] == size:
            sound &= model.add(self.rows[slot], -1.0)
            for k in range(1, len(row), 2):  # a huge reward took the others' digits with it
                sound &= abs(self.rows[slot, k]) < 1e8 * max(abs(row[k]), 1.0)
        else:
            self.cursor[1] += 1
        assign(self.rows[slot], row)
        self.cursor[0] = slot + 1 if slot + 1 < size else 0
        self.cursor[2] += 1
        # Subtraction leaves rounding errors behind. Starting over now and then keeps them
        # from adding up, at a cost per round that does not depend on the window.
        if not sound or self.cursor[2] >= max(4 * size, 1024):
            model.clear()
            for age in range(self.cursor[1], 0, -1):
                model.add(self.rows[self.cursor[0] - age], 1.0)
            self.cursor[2] = 0

    def saved(self) -> State:
        size, width = self.rows.shape
        low, high = np.full(width, -LARGEST), np.full(width, LARGEST)
        if self.n_items:
            low[::2], high[::2] = -1, self.n_items - 1
        else:
            low[0], high[0] = 0, MAX_COUNT
        cursor = Saved(self.cursor, 0, [size - 1, size, MAX_COUNT])
        return {"rows": Saved(self.rows, low, high), "cursor": cursor}


def window(size: int, width: int, n_items: int) -> Window:
    checks.fits_memory(f"window={size}", size, width)
    return Window(np.zeros((size, width)), np.zeros(3, int), n_items)


@struct
class Keep(NamedTuple):
    """Never forgets."""

    weight: float = 1.0

    def absorb(self, model: Any, row: Array) -> None:
        model.add(row, self.weight)

    def saved(self) -> State:
        return {}


@struct
class Discount(NamedTuple):
    """Multiplies the weight of all earlier observations by `factor` each round."""

    factor: float

    def absorb(self, model: Any, row: Array) -> None:
        model.decay(self.factor)
        model.add(row, 1.0)

    def saved(self) -> State:
        return {}


@struct
class Restart(NamedTuple):
    """Forgets everything every `period` observations."""

    period: int
    age: Array

    def absorb(self, model: Any, row: Array) -> None:
        model.add(row, 1.0)
        if tick(self.age, self.period):
            model.clear()

    def saved(self) -> State:
        return {"age": count(self.age)}


def restart(period: int) -> Restart:
    return Restart(period, np.zeros(1, int))


@kernel
def tick(age: Array, period: int) -> bool:
    """Count a round; True when a period ends."""
    age[0] = age[0] + 1 if age[0] + 1 < period else 0
    return age[0] == 0


@struct
class Optimism(NamedTuple):
    """mean + β·width."""

    beta: float

    def rank(self, model: Any, board: Board) -> None:
        model.predict(board)
        _add_bonus(board, self.beta)


@struct
class GrowingOptimism(NamedTuple):
    """OFUL's radius after n observations: base + noise·√(confidence + d·ln(1 + n·growth))."""

    base: float
    noise: float
    confidence: float
    growth: float

    def rank(self, model: Any, board: Board) -> None:
        model.predict(board)
        volume = len(board.features) * math.log1p(model.seen[0] * self.growth)
        _add_bonus(board, self.base + self.noise * math.sqrt(self.confidence + volume))


@kernel
def _add_bonus(board: Board, beta: float) -> None:
    for k in range(len(board.scores)):
        width = board.widths[k]
        board.scores[k] += beta * width if width < math.inf else width


@struct
class Sampling(NamedTuple):
    """Thompson sampling: the means of one posterior draw."""

    scale: float

    def rank(self, model: Any, board: Board) -> None:
        model.sample(board, self.scale)


@struct
class Epsilon(NamedTuple):
    """Greedy, but random with probability `epsilon`."""

    epsilon: float

    def rank(self, model: Any, board: Board) -> None:
        if uniform(board.rng) < self.epsilon:
            scatter(board)
        else:
            model.predict(board)
