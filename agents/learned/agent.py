"""LearnedUCB: the agent that was trained, and that can be trained further."""

import os

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.learned import network
from agents.learned.policy import new_policy
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.problem import ProblemSource

_NUMBERS_PER_ARM = 80


class LearnedUCB(CompiledAgent):
    """An index policy for arms, whose estimates and bonuses come from a small trained network.

    It is told only the number of arms, and draws no random numbers. It has no proven regret bound.

    Arguments:
        weights: a file that `drift_gym.train` wrote, or its result's `weights`. By default the
            general ones, which come with the package. A saved agent carries its own.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = LearnedUCB(Problem("armed", 2))
        >>> agent.warm_up([(None, 0, 0.9), (None, 1, 0.1)] * 500)  # arm 0 was better
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 120)  # and now arm 1 is
        >>> agent.act(None)
        1
    """

    families = ("armed",)

    def __init__(
        self,
        env: ProblemSource,
        *,
        weights: str | os.PathLike[str] | Array | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed)  # the weights are saved as state, so their file may go
        if weights is None or isinstance(weights, str | os.PathLike):
            weights = network.read_weights(network.GENERAL if weights is None else weights)
        elif not network.are_weights(weights):
            raise ValueError("weights must be a file or an array that drift_gym.train made")
        checks.fits_memory("the arms' averages", self.problem.dim, _NUMBERS_PER_ARM)
        self._policy = new_policy(weights, self.problem.dim)
        self._install(self._policy)

    @property
    def estimate(self) -> Array:
        """The mean reward of each arm."""
        with self._lock:
            memory = self._policy.memory
            return np.array([arm.estimate + memory.level(arm) for arm in memory.arms])
