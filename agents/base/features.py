"""The adapter for linear and GLM problems, whose observation is a decision set."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from agents.base.adapter import REFUSED, masked, too_large
from agents.base.inputs import Inputs
from agents.engine import Candidates, Feedback, Policy
from agents.engine.algebra import within_limit
from agents.engine.candidates import new_candidates
from agents.engine.feedback import new_feedback
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, bind, struct
from drift_gym.core.interfaces import Action, Info, Mask, Observation, Rounds
from drift_gym.core.problem import Problem

_FLOATS = frozenset(map(np.dtype, (np.float32, np.float64)))
_KEPT_VALUES = 2**20  # of the room that is kept for decision sets of other lengths
_Form = tuple[tuple[int, ...], object]  # an array's shape and type


@struct
class FeaturePlayer(NamedTuple):
    """`obs` has a row for each action, or one for all of them: a context."""

    policy: Policy
    candidates: Candidates
    feedback: Feedback
    samples: bool
    limit: float

    def choose(self, obs: Array) -> int:
        features = self.candidates.features
        for i in range(obs.shape[1]):
            for k in range(len(obs)):
                features[i, k] = obs[k, i]
        self.policy.score(self.candidates)
        return self.candidates.choose(self.samples)

    def record(self, obs: Array, action: int, reward: float, feedback: Feedback) -> None:
        feedback.record(action, reward)
        row = action if len(obs) > 1 else 0
        for i in range(obs.shape[1]):
            feedback.features[i] = obs[row, i]

    def act(self, obs: Array) -> int:
        return self.choose(obs) if within_limit(obs, self.limit) else REFUSED

    def update(self, obs: Array, action: int, reward: float) -> bool:
        """False, with nothing learnt, if the decision set is bad."""
        if not within_limit(obs, self.limit):
            return False
        self.record(obs, action, reward, self.feedback)
        self.policy.learn(self.feedback)
        return True

    def play(self, rounds: Rounds, t: int, feedback: Feedback) -> None:
        action = self.choose(rounds.obs[t])
        rounds.actions[t], rounds.rewards[t] = action, rounds.outcomes[t, action]
        self.record(rounds.obs[t], action, rounds.rewards[t], feedback)


class FeatureAdapter:
    """`limit` bounds a feature's size, and `check` may refuse a decision set for other reasons."""

    def __init__(
        self,
        policy: Policy,
        problem: Problem,
        rng: Array,
        inputs: Inputs,
        samples: bool,
        limit: float,
        check: Callable[[Array], None] | None,
    ) -> None:
        dim, count = problem.dim, problem.n_actions or 1
        checks.fits_memory("the decision set", dim + 2, count, 2)
        candidates = new_candidates(dim, count, rng)
        self.player = FeaturePlayer(policy, candidates, new_feedback(1, dim), samples, limit)
        self._dim, self._inputs, self._check = dim, inputs, check
        self._sized = {count: self.player}
        # The compiled methods, by the forms that passed `_decision_set`, which can then be skipped.
        self._acts: dict[_Form, tuple[FeaturePlayer, Callable[[Array], int]]] = {}
        self._updates: dict[_Form, Callable[[Array, int, float], bool]] = {}

    def act(self, obs: Observation, mask: Mask) -> int:
        features: Any = obs
        known = type(obs) is np.ndarray and self._acts.get((obs.shape, obs.dtype))
        if not (known and features.flags.c_contiguous):
            features = self._decision_set(obs)
            known = self._act_for(features)
        if self._check:
            self._check(features)
        self.player, act = known
        action = act(features) if mask is None else masked(self.player, mask, act, features)
        if action == REFUSED:
            raise too_large(self.player.limit)
        if features is not obs:
            self._inputs.columns.remember(obs)
        return action

    def update(self, obs: Observation, action: Action, reward: float, info: Info | None) -> None:
        features: Any = obs
        update = type(obs) is np.ndarray and self._updates.get((obs.shape, obs.dtype))
        if not (update and features.flags.c_contiguous):
            features = self._decision_set(obs)
            update = self._update_for(features)
        if self._check:
            self._check(features)
        if type(action) is not int or not 0 <= action < len(features):
            action = checks.index(action, len(features))
        if type(reward) is not float or not self._inputs.low <= reward <= self._inputs.high:
            reward = self._inputs.reward(reward)
        if not update(features, action, reward):
            raise too_large(self.player.limit)
        if features is not obs:
            self._inputs.columns.remember(obs)

    def fit(self, count: int) -> None:
        if count not in self._sized:
            if sum(self._sized) * self._dim > _KEPT_VALUES:
                self._sized.clear()
                self._acts.clear()
            candidates = new_candidates(self._dim, count, self.player.candidates.rng)
            self._sized[count] = self.player._replace(candidates=candidates)
        self.player = self._sized[count]

    def _decision_set(self, obs: Observation) -> Array:
        """`obs` in a form that the compiled methods take."""
        if not (
            type(obs) is np.ndarray
            and obs.dtype in _FLOATS
            and obs.ndim == 2
            and obs.size
            and obs.flags.c_contiguous
        ):
            obs = checks.array("obs", self._inputs.columns.align(obs), 2)
        if obs.shape[1] != self._dim:
            raise ValueError(f"obs must have shape (n_actions, {self._dim}), got {obs.shape}")
        return obs

    def _act_for(self, features: Array) -> tuple[FeaturePlayer, Callable[[Array], int]]:
        form = features.shape, features.dtype
        if form not in self._acts:
            self.fit(len(features))
            self._acts[form] = self.player, bind(self.player.act, features)
        return self._acts[form]

    def _update_for(self, features: Array) -> Callable[[Array, int, float], bool]:
        form = features.shape, features.dtype
        if form not in self._updates:
            # One method serves every length, so the first of this type is used again.
            alike = (known for (_, kind), known in self._updates.items() if kind == features.dtype)
            self._updates[form] = next(alike, None) or bind(self.player.update, features, 0, 0.0)
        return self._updates[form]
