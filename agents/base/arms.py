"""The adapter for arms, which have no observation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.base.adapter import check_no_features, masked
from agents.base.inputs import Inputs
from agents.engine import Candidates, Feedback, Policy
from agents.engine.candidates import new_candidates
from agents.engine.feedback import new_feedback
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, bind, struct
from drift_gym.core.interfaces import Action, Info, Mask, Observation, Rounds
from drift_gym.core.locks import lazy


@struct
class ArmPlayer(NamedTuple):
    policy: Policy
    candidates: Candidates
    feedback: Feedback
    samples: bool

    def act(self) -> int:
        self.policy.score(self.candidates)
        return self.candidates.choose(self.samples)

    def record(self, arm: int, reward: float, feedback: Feedback) -> None:
        feedback.record(arm, reward)
        for i in range(len(feedback.features)):
            feedback.features[i] = self.candidates.features[i, arm]

    def update(self, arm: int, reward: float) -> None:
        self.record(arm, reward, self.feedback)
        self.policy.learn(self.feedback)

    def play(self, rounds: Rounds, t: int, feedback: Feedback) -> None:
        arm = self.act()
        rounds.actions[t], rounds.rewards[t] = arm, rounds.outcomes[t, arm]
        self.record(arm, rounds.rewards[t], feedback)


class ArmAdapter:
    """With `as_vectors`, the policy sees the arms as unit vectors."""

    def __init__(
        self, policy: Policy, arms: int, rng: Array, inputs: Inputs, samples: bool, as_vectors: bool
    ) -> None:
        dim = arms if as_vectors else 0
        checks.fits_memory("the decision set", dim + 2, arms, 2)
        candidates = new_candidates(dim, arms, rng)
        np.fill_diagonal(candidates.features, 1.0)
        self.player = ArmPlayer(policy, candidates, new_feedback(1, dim), samples)
        self._arms, self._inputs = arms, inputs

    def act(self, obs: Observation, mask: Mask) -> int:
        if obs is not None and getattr(obs, "size", 0) != 1:
            check_no_features(obs)
        return self._act() if mask is None else masked(self.player, mask, self._act)

    def update(self, obs: Observation, action: Action, reward: float, info: Info | None) -> None:
        if obs is not None and getattr(obs, "size", 0) != 1:
            check_no_features(obs)
        if type(action) is not int or not 0 <= action < self._arms:
            action = checks.index(action, self._arms)
        if type(reward) is not float or not self._inputs.low <= reward <= self._inputs.high:
            reward = self._inputs.reward(reward)
        self._update(action, reward)

    def fit(self, count: int) -> None:
        """The arms never change."""

    @lazy
    def _act(self) -> Callable[[], int]:
        return bind(self.player.act)

    @lazy
    def _update(self) -> Callable[[int, float], None]:
        return bind(self.player.update, 0, 0.0)
