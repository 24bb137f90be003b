"""The adapter for combinatorial problems: it plays a feasible set, and learns from each item."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from agents.base.adapter import check_no_features, masked
from agents.base.inputs import Inputs, check_reward
from agents.engine import NO_ITEM, Candidates, Feedback, Policy
from agents.engine.candidates import new_candidates
from agents.engine.feedback import new_feedback
from drift_gym.core.checks import MAX_REWARD
from drift_gym.core.compiled.jit import Array, bind, struct
from drift_gym.core.feasible import FeasibleSet, ceiling, playable
from drift_gym.core.interfaces import Action, Mask, Observation, Rounds
from drift_gym.core.locks import lazy
from drift_gym.core.solvers import Solver

_LEAST_DELAY = 1e-9  # as a share of the largest
_LEAST_SCALE = 1e-100
_LEARNT, _MALFORMED, _UNEXPECTED = range(3)


@struct
class ItemPlayer(NamedTuple):
    policy: Policy
    candidates: Candidates
    feedback: Feedback
    solver: Solver

    def act(self, chosen: Array) -> None:
        self.policy.score(self.candidates)
        scores, top, largest = self.candidates.scores, self.candidates.ceiling, _LEAST_SCALE
        for i in range(len(scores)):
            scores[i] = min(scores[i], top)
            if scores[i] < math.inf:
                largest = max(largest, abs(scores[i]))
        # Solvers add scores, so infinity becomes merely more than any whole set can gain or lose.
        decisive = 4 * len(self.feedback.actions) * largest
        # No link is free, or a long detour would tie with the direct route.
        top = min(decisive, top - _LEAST_DELAY * largest)
        for i in range(len(scores)):
            scores[i] = min(scores[i], top) if self.candidates.allowed[i] else -math.inf
        self.solver.solve(scores, chosen)

    def record(self, chosen: Array, outcomes: Array, feedback: Feedback) -> float:
        """Returns the set's total reward."""
        feedback.actions.fill(NO_ITEM)
        feedback.rewards.fill(0.0)
        used, total = 0, 0.0
        for i in range(len(chosen)):
            if chosen[i]:
                feedback.actions[used], feedback.rewards[used] = i, outcomes[i]
                used, total = used + 1, total + outcomes[i]
        return total

    def update(self, chosen: Array, outcomes: Array, low: float, high: float) -> int:
        """Learns only from feedback that is well formed, with rewards from `low` to `high`."""
        valid, expected, count = True, True, 0.0
        for i in range(len(chosen)):
            valid &= (chosen[i] == 0) | (chosen[i] == 1)
            valid &= abs(outcomes[i]) <= MAX_REWARD
            expected &= chosen[i] == 0 or low <= outcomes[i] <= high
            count += chosen[i]
        if not valid or count > len(self.feedback.actions):
            return _MALFORMED
        if not expected:
            return _UNEXPECTED
        self.record(chosen, outcomes, self.feedback)
        self.policy.learn(self.feedback)
        return _LEARNT

    def play(self, rounds: Rounds, t: int, feedback: Feedback) -> None:
        self.act(rounds.actions[t])
        rounds.rewards[t] = self.record(rounds.actions[t], rounds.outcomes[t], feedback)


class ItemAdapter:
    def __init__(self, policy: Policy, sets: FeasibleSet, rng: Array, inputs: Inputs) -> None:
        candidates = new_candidates(0, sets.n_items, rng, ceiling(sets))
        feedback, solver = new_feedback(sets.size, 0), copy.deepcopy(sets.solver)
        self.player = ItemPlayer(policy, candidates, feedback, solver)
        self._dim, self._sets, self._inputs = sets.n_items, sets, inputs

    def act(self, obs: Observation, mask: Mask) -> Array:
        if obs is not None and getattr(obs, "size", 0) != 1:
            check_no_features(obs)
        chosen = np.empty(self._dim, np.float32)
        if mask is None:
            self._act(chosen)
        else:
            masked(self.player, mask, self._act_if_playable, chosen)
        return chosen

    def update(self, obs: Observation, action: Action, reward: float, info: Any) -> None:
        if type(reward) is not float or not -MAX_REWARD <= reward <= MAX_REWARD:
            check_reward(reward)
        if obs is not None and getattr(obs, "size", 0) != 1:
            check_no_features(obs)
        try:
            chosen = np.ascontiguousarray(info["chosen"], np.float32)
            outcomes = np.ascontiguousarray(info["item_rewards"], np.float64)
        except (KeyError, IndexError, TypeError, ValueError):
            raise ValueError("info must hold the arrays 'chosen' and 'item_rewards'") from None
        if not chosen.shape == outcomes.shape == (self._dim,):
            raise ValueError(
                f"info['chosen'] and info['item_rewards'] must have shape ({self._dim},)"
            )
        status = self._update(chosen, outcomes, self._inputs.low, self._inputs.high)
        if status == _MALFORMED:
            raise ValueError(
                f"info['chosen'] must hold 0s and at most {self._sets.size} 1s, and "
                "info['item_rewards'] must be finite"
            )
        if status == _UNEXPECTED:
            for outcome in outcomes[chosen == 1]:
                self._inputs.reward(outcome)
            self._update(chosen, outcomes, -MAX_REWARD, MAX_REWARD)

    def _act_if_playable(self, chosen: Array) -> None:
        if not playable(self._sets, self.player.candidates.allowed[None]).all():
            raise ValueError("mask leaves no feasible set whose items are all available")
        self._act(chosen)

    def fit(self, count: int) -> None:
        """The items never change."""

    @lazy
    def _act(self) -> Callable[[Array], None]:
        return bind(self.player.act, np.zeros(0, np.float32))

    @lazy
    def _update(self) -> Callable[[Array, Array, float, float], int]:
        return bind(self.player.update, np.zeros(0, np.float32), np.zeros(0), 0.0, 0.0)
