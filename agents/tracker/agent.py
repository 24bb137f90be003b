"""Tracker: the agent that needs no tuning."""

import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.base.agent import LogEntry
from agents.base.compiled import CompiledAgent
from agents.engine import Candidates
from agents.engine.propensities import of_independent_scores
from agents.tracker import migration
from agents.tracker.assembly import tracker_policy
from agents.tracker.constants import TUNED
from agents.tracker.exploration import draw_cdf
from agents.tracker.likelihoods.noise import Noise
from drift_gym.core.checks import MAX_FEATURE, Array, DataWarning
from drift_gym.core.interfaces import Mask, Observation
from drift_gym.core.problem import ProblemSource

_LONG_RUN = 20  # log entries


class Tracker(CompiledAgent):
    """Learns how fast to forget. It is told no budget, window, horizon, noise level or scale.

    A bank of Kalman filters sees every reward. Each assumes another kind and speed of drift, in
    the actions' own means or in a level that they share. Tracker follows those that have lately
    predicted best. It has no proven regret bound.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = Tracker(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.9), (None, 1, 0.1)] * 500)  # arm 0 was better
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 120)  # and now arm 1 is
        >>> agent.act(None)
        1
        >>> agent.estimate.round(1)
        array([0.1, 0.9])
    """

    _constants, _limit = TUNED, MAX_FEATURE

    def __init__(self, env: ProblemSource, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._policy = tracker_policy(self.problem, c=self._constants)
        self._install(self._policy)

    @property
    def estimate(self) -> Array:
        """The mean reward of each arm or item, or else θ; for contexts a row for each arm."""
        mean, _ = self._belief()
        return mean if self._policy.scaling.centre.size else self._rewards_of(mean)

    @property
    def uncertainty(self) -> Array:
        """The standard deviation of each entry of `estimate`; infinite while nothing is known."""
        mean, deviation = self._belief()
        if isinstance(self._policy.likelihood, Noise) and not self._policy.clock.rounds[0]:
            return np.full(mean.shape, math.inf)
        if self._policy.scaling.centre.size:
            return deviation
        return (self._rewards_of(mean + deviation) - self._rewards_of(mean - deviation)) / 2

    @property
    def memory(self) -> float:
        """Effective memory: about how many recent rewards the estimate of a played action uses."""
        directions = max(len(self._policy.scaling.centre), 1)
        rewards = directions * math.exp(-self._policy.log_gain[0])
        return float(min(rewards, self._policy.clock.rounds[0]))

    def _belief(self) -> tuple[Array, Array]:
        """The leader's mean and standard deviation of each arm's predictor, or coefficient."""
        with self._lock:
            policy = self._policy
            filters, factor, m = policy.filters, policy.scaling.factor, policy.selection.leader[0]
            states = np.arange(filters.size)
            mean, loading = filters.mean[:, states, m], filters.loading[:, states, m]
            variance = filters.covariance[:, states, states, m].clip(0) + loading**2
            deviation = np.sqrt(policy.likelihood.unit() * variance)
            if not factor.size:
                return mean.ravel(), deviation.ravel()
            by_arm = self.problem.family == "contextual"
            shape = (self.problem.n_actions or 1, -1) if by_arm else (-1,)
            mean, deviation = (
                part[:, 1:].reshape(shape)[..., : len(factor)] for part in (mean, deviation)
            )
            return mean * factor, np.where(factor > 0, deviation * factor, math.inf)

    def _rewards_of(self, predictors: Array) -> Array:
        return np.array([self._policy.likelihood.reward_of(value) for value in predictors])

    def _next_scores(self, obs: Observation, mask: Mask) -> Array:
        scores = super()._next_scores(obs, mask)
        return scores if self._policy.adds_scores else self._rewards_of(scores)

    def _propensities_of(self, chosen: int, candidates: Candidates) -> Array:
        return of_independent_scores(
            candidates.means, candidates.spreads, candidates.allowed, draw_cdf
        )

    def _choice_count(self) -> Array:
        return self._policy.clock.unanswered

    def _learn_log(self, log: list[LogEntry]) -> None:
        super()._learn_log(log)
        if what := _sorted_by(log):
            warnings.warn(
                f"this log seems to be sorted by {what}. Tracker takes its order for the order in "
                "time, and will see drift that was not there: sort it by time, or shuffle it",
                DataWarning,
                stacklevel=3,
            )

    def _learn_logged(self, *entry: Any) -> None:
        clock = self._policy.clock
        # Doubt and scaling learn from what was on offer, which only a choice shows them.
        if not clock.unanswered[0] and not clock.outstanding[0]:
            self.act(entry[0])
        super()._learn_logged(*entry)

    def _restore(self, arrays: Mapping[str, Array]) -> None:
        super()._restore(migration.upgraded(arrays, self._policy, self.problem.action_norm))


def _sorted_by(log: list[LogEntry]) -> str | None:
    """What a log seems to be ordered by, if not by time."""
    if len(log) < 2 * _LONG_RUN:
        return None
    actions = [np.asarray(entry[1]).tobytes() for entry in log]
    runs = 1 + sum(a != b for a, b in itertools.pairwise(actions))
    if 1 < runs == len(set(actions)) and len(log) >= _LONG_RUN * runs:
        return "action"
    steps = np.diff([float(entry[2]) for entry in log])
    return "reward" if steps.any() and (steps.min() >= 0 or steps.max() <= 0) else None
