"""Ways to forget: by a window, by discounting, by restarts, or never."""

from typing import NamedTuple

import numpy as np

from agents.engine.feedback import NO_ITEM, Feedback
from agents.engine.protocols import Clearable, Discountable, Model
from agents.engine.saved import MAX_COUNT, Saved, State, count
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, kernel, struct
from drift_gym.core.compiled.structs import row, stack

_NEXT, _FILLED, _SINCE_REBUILD = range(3)  # the entries of a window's cursor
_SWAMPING = 1e8  # a reward this many times another leaves a sum half of the other's digits
_REBUILD_WINDOWS, _REBUILD_ROUNDS = 4, 1024


@struct
class Window(NamedTuple):
    """Keeps the last observations, in a ring."""

    history: Feedback  # a stack of them
    cursor: Array
    size: Array  # an array, so that a stack of windows can have several
    n_items: int  # how many arms or items the history may name; 0 for no limit

    def absorb(self, model: Clearable, feedback: Feedback) -> None:
        size, cursor = self.size[0], self.cursor
        oldest = row(self.history, cursor[_NEXT])
        sound = model.add(feedback, 1.0)  # the new round enters
        if cursor[_FILLED] == size:
            sound &= model.add(oldest, -1.0)  # and the one from `size` rounds ago leaves
            for k in range(len(oldest.rewards)):
                sound &= abs(oldest.rewards[k]) < _SWAMPING * max(abs(feedback.rewards[k]), 1.0)
        else:
            cursor[_FILLED] += 1
        oldest.copy_from(feedback)
        cursor[_NEXT] = cursor[_NEXT] + 1 if cursor[_NEXT] + 1 < size else 0
        cursor[_SINCE_REBUILD] += 1
        # Subtraction leaves rounding errors behind. Starting over now and then keeps them
        # from adding up, at a cost per round that does not depend on the window.
        if not sound or cursor[_SINCE_REBUILD] >= max(_REBUILD_WINDOWS * size, _REBUILD_ROUNDS):
            model.clear()
            for age in range(cursor[_FILLED], 0, -1):
                model.add(row(self.history, (cursor[_NEXT] - age) % size), 1.0)
            cursor[_SINCE_REBUILD] = 0

    def clear(self, model: Clearable) -> None:
        self.cursor.fill(0)
        model.clear()

    def saved(self) -> State:
        size = self.size[0]
        bounds = 0 if self.history.features.size else NO_ITEM, (self.n_items or MAX_COUNT) - 1
        return {
            "actions": Saved(self.history.actions, *bounds),
            "rewards": Saved(self.history.rewards),
            "features": Saved(self.history.features),
            "cursor": Saved(self.cursor, 0, [size - 1, size, MAX_COUNT]),
        }


def window(size: int, feedback: Feedback, n_items: int) -> Window:
    """A window for rounds that are shaped like `feedback`."""
    checks.fits_memory(f"window={size}", size, sum(map(len, feedback)))
    return Window(stack(feedback, size), np.zeros(3, int), np.array([size]), n_items)


@struct
class Keep(NamedTuple):
    """Never forgets."""

    weight: float = 1.0

    def absorb(self, model: Model, feedback: Feedback) -> None:
        model.add(feedback, self.weight)

    def clear(self, model: Clearable) -> None:
        model.clear()

    def saved(self) -> State:
        return {}


@struct
class Discount(NamedTuple):
    """Multiplies the weight of all earlier observations by `factor` each round."""

    factor: float

    def absorb(self, model: Discountable, feedback: Feedback) -> None:
        model.decay(self.factor)
        model.add(feedback, 1.0)

    def saved(self) -> State:
        return {}


@struct
class Restart(NamedTuple):
    """Forgets everything every `period` observations."""

    period: int
    age: Array

    def absorb(self, model: Clearable, feedback: Feedback) -> None:
        model.add(feedback, 1.0)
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
