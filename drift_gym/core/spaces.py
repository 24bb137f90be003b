"""Action spaces whose `sample` keeps to the available actions, and the spaces of wrappers."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from drift_gym.core.checks import Array


class MaskedDiscrete(gym.spaces.Discrete):
    """Samples among the actions that are available now, unless it is given another mask."""

    available: Array | None = None

    def sample(self, mask: Array | None = None, probability: Array | None = None) -> Any:
        mask = self.available if mask is None and probability is None else mask
        return super().sample(None if mask is None else np.asarray(mask, np.int8), probability)


class MaskedMultiDiscrete(gym.spaces.MultiDiscrete):
    """Likewise for a vector of environments. `available` gives a mask for each."""

    def __init__(self, sizes: Array, available: Callable[[], ArrayLike]) -> None:
        super().__init__(sizes)
        self._available = available

    def sample(self, mask: Any = None, probability: Any = None) -> Array:
        if mask is not None or probability is not None:
            return super().sample(mask, probability)
        masks = np.array(self._available())
        return np.where(masks, self.np_random.random(masks.shape), -1).argmax(axis=1)


class WrappedSpaces(NamedTuple):
    """An environment's spaces, as its wrappers show them to a trainer."""

    observations: gym.Space[Any]
    actions: gym.Space[Any]


# Set while the runner builds an agent, which it hands only a `Problem`.
WRAPPED_SPACES: ContextVar[WrappedSpaces | None] = ContextVar("spaces", default=None)
