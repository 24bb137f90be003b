"""Tracker: the agent that needs no tuning."""

import math

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.tracker.arms import ArmTracker, arm_tracker
from agents.tracker.bank import filters
from agents.tracker.judge import LEADER, LINK_VARIANCE, LOG_GAIN, OPTIMISM, ROUNDS, SEEN, judge
from agents.tracker.linear import LinearTracker, linear_tracker
from drift_gym.core.checks import Array
from drift_gym.core.links import IDENTITY, LINKS, response
from drift_gym.core.problem import ProblemSource, set_size


class Tracker(CompiledAgent):
    """Learns how fast to forget. It is told no budget, window, horizon or noise level.

    A bank of Kalman filters sees every reward. Each assumes another kind and speed of drift.
    Tracker follows the one that has lately predicted best, and plays its mean plus two
    standard deviations. It has no proven regret bound.
    """

    families = ("linear", "armed", "glm", "combinatorial")

    def __init__(self, env: ProblemSource, *, seed: int | None = None) -> None:
        super().__init__(env, seed)
        p = self.problem
        binary = p.rewards == "bernoulli" and p.family != "linear"
        link = LINKS.index(p.link or ("logistic" if binary else "identity"))
        referee, prior = judge(filters(), link), 1e6 if link == IDENTITY else LINK_VARIANCE
        if p.family in ("linear", "glm"):
            self._policy: ArmTracker | LinearTracker = linear_tracker(
                referee, p.dim, p.action_norm, prior
            )
        else:
            # Two paths differ in several links, whose bonuses add up faster than their errors do.
            paths = p.feasible_set is not None and p.feasible_set.kind in ("path", "routes")
            self._policy = arm_tracker(referee, p.dim, set_size(p), prior, OPTIMISM / (1 + paths))
        self._install(self._policy)

    @property
    def estimate(self) -> Array:
        """The current estimate of θ: coefficients, or the mean reward of each arm or item."""
        policy = self._policy
        if isinstance(policy, ArmTracker):
            return np.array([policy.judge.reward_of(level) for level in policy.present[0]])
        return policy.theta[:-1].copy()

    @property
    def uncertainty(self) -> Array:
        """The standard deviation of each entry of `estimate`; infinite while nothing is known."""
        policy = self._policy
        referee = policy.judge
        unknown = referee.link == IDENTITY and not referee.tally[SEEN]
        if not isinstance(policy, ArmTracker):
            return np.where(unknown, math.inf, np.sqrt(policy.spread.diagonal().clip(0)))
        idle = referee.tally[ROUNDS] - policy.last_round
        variance = referee.noise[int(referee.tally[LEADER])] * policy.present[2].clip(0)
        spread = np.sqrt(variance + referee.doubt(policy.crowd) * idle**2)
        if referee.link == IDENTITY:
            return np.where(policy.played, spread, math.inf)
        mean = np.vectorize(lambda level: response(referee.link, level)[0])
        return (mean(policy.present[0] + spread) - mean(policy.present[0] - spread)) / 2

    @property
    def memory(self) -> float:
        """Effective memory: about how many recent rewards the estimate of a played action uses."""
        tally = self._policy.judge.tally
        directions = self.problem.dim if self.problem.family in ("linear", "glm") else 1
        return float(min(directions * math.exp(-tally[LOG_GAIN]), tally[SEEN]))
