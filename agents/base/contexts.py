"""The adapter for contextual problems, whose observation is one context for all the arms."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.base.adapter import REFUSED, masked, too_large
from agents.base.inputs import Inputs
from agents.engine import Candidates, Feedback, Policy
from agents.engine.algebra import within_limit
from agents.engine.candidates import new_candidates
from agents.engine.feedback import new_feedback
from drift_gym.core import checks
from drift_gym.core.interfaces import Action, Info, Mask, Observation, Rounds
from drift_gym.core.jit import Array, bind, struct
from drift_gym.core.problem import Problem


@struct
class ContextPlayer(NamedTuple):
    """The policy sees the context with a 1 after it, so that each arm has an intercept."""

    policy: Policy
    candidates: Candidates  # its features are one column, which all arms share
    feedback: Feedback
    limit: float

    def choose(self, context: Array) -> int:
        for i in range(len(context)):
            self.candidates.features[i, 0] = context[i]
        self.policy.score(self.candidates)
        return self.candidates.choose(False)

    def record(self, context: Array, arm: int, reward: float, feedback: Feedback) -> None:
        feedback.record(arm, reward)
        for i in range(len(context)):
            feedback.features[i] = context[i]
        feedback.features[len(context)] = 1.0

    def act(self, context: Array) -> int:
        return self.choose(context) if within_limit(context, self.limit) else REFUSED

    def update(self, context: Array, arm: int, reward: float) -> bool:
        """False, with nothing learnt, if the context is bad."""
        if not within_limit(context, self.limit):
            return False
        self.record(context, arm, reward, self.feedback)
        self.policy.learn(self.feedback)
        return True

    def play(self, rounds: Rounds, t: int, feedback: Feedback) -> None:
        arm = self.choose(rounds.obs[t])
        rounds.actions[t], rounds.rewards[t] = arm, rounds.outcomes[t, arm]
        self.record(rounds.obs[t], arm, rounds.rewards[t], feedback)


class ContextAdapter:
    def __init__(
        self, policy: Policy, problem: Problem, rng: Array, inputs: Inputs, limit: float
    ) -> None:
        self._dim, self._arms, self._inputs = problem.dim, problem.n_actions or 1, inputs
        column = np.ones((problem.dim + 1, 1))
        candidates = new_candidates(0, self._arms, rng)._replace(features=column, work=0 * column)
        self.player = ContextPlayer(policy, candidates, new_feedback(1, len(column)), limit)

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
        return context.ravel()

    @functools.cached_property
    def _act(self) -> Callable[[Array], int]:
        return bind(self.player.act, np.zeros(0))

    @functools.cached_property
    def _update(self) -> Callable[[Array, int, float], bool]:
        return bind(self.player.update, np.zeros(0), 0, 0.0)
