"""The adapter for contextual problems, whose observation is one context for all the arms."""

from collections.abc import Callable

import numpy as np

from agents.base.adapter import REFUSED, masked, too_large
from agents.base.features import FeaturePlayer
from agents.base.inputs import Inputs
from agents.engine import Policy
from agents.engine.candidates import new_candidates
from agents.engine.feedback import new_feedback
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, bind
from drift_gym.core.interfaces import Action, Info, Mask, Observation
from drift_gym.core.locks import lazy
from drift_gym.core.problem import Problem


class ContextAdapter:
    """The policy sees the context with a 1 after it, so that each arm has an intercept."""

    def __init__(
        self, policy: Policy, problem: Problem, rng: Array, inputs: Inputs, limit: float
    ) -> None:
        self._dim, self._arms, self._inputs = problem.dim, problem.n_actions or 1, inputs
        column = np.ones((problem.dim + 1, 1))  # which all arms share
        candidates = new_candidates(0, self._arms, rng)._replace(features=column, work=0 * column)
        feedback = new_feedback(1, 0)._replace(features=np.ones(len(column)))
        self.player = FeaturePlayer(policy, candidates, feedback, samples=False, limit=limit)

    def act(self, obs: Observation, mask: Mask) -> int:
        context = self._context(obs)
        arm = self._act(context) if mask is None else masked(self.player, mask, self._act, context)
        if arm == REFUSED:
            raise too_large(self.player.limit)
        if type(obs) is not np.ndarray:
            self._inputs.columns.remember(obs)
        return arm

    def update(self, obs: Observation, action: Action, reward: float, info: Info | None) -> None:
        context, arm = self._context(obs), checks.index(action, self._arms)
        if type(reward) is not float or not self._inputs.low <= reward <= self._inputs.high:
            reward = self._inputs.reward(reward)
        if not self._update(context, arm, reward):
            raise too_large(self.player.limit)
        if type(obs) is not np.ndarray:
            self._inputs.columns.remember(obs)

    def fit(self, count: int) -> None:
        """The arms never change."""

    def _context(self, obs: Observation) -> Array:
        if type(obs) is np.ndarray and obs.dtype.kind == "f":
            context = obs.astype(float)
        else:
            context = checks.array("obs", self._inputs.columns.align(obs), 1, 2)
        if context.shape not in ((self._dim,), (1, self._dim)):
            raise ValueError(
                f"obs must be one context of shape ({self._dim},), got {context.shape}"
            )
        return context.reshape(1, -1)

    @lazy
    def _act(self) -> Callable[[Array], int]:
        return bind(self.player.act, np.zeros((1, 0)))

    @lazy
    def _update(self) -> Callable[[Array, int, float], bool]:
        return bind(self.player.update, np.zeros((1, 0)), 0, 0.0)
