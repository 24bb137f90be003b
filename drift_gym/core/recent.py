"""A summary of recent feedback, for policies that have no memory of their own."""

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Action, Info
from drift_gym.core.problem import Problem

DISCOUNTS = (0.9, 0.99)
_CLIP = 1e6


class RecentSummary:
    """Builds the observations of `wrappers.RecentFeedback`, from what a learner may see."""

    def __init__(self, problem: Problem, discounts: ArrayLike = DISCOUNTS) -> None:
        self.problem, self.discounts = problem, checks.array("discounts", discounts, 1)
        if not ((self.discounts >= 0) & (self.discounts < 1)).all():
            raise ValueError(f"discounts must be at least 0 and below 1, got {self.discounts}")
        self.clear()

    def clear(self) -> None:
        p = self.problem
        size = p.dim * (p.n_actions or 1) if p.family == "contextual" else p.dim
        self.last, self.reward = np.zeros(size), 0.0
        self.sums, self.weights = np.zeros((2, len(self.discounts), size))

    def space(self, inner: gym.Space[Array]) -> gym.spaces.Box:
        size = gym.spaces.flatdim(inner) + len(self.last) + 1 + 2 * self.sums.size
        return gym.spaces.Box(-_CLIP, _CLIP, (size,), np.float32)

    def record(self, obs: Array, action: Action, reward: float, info: Info) -> None:
        if self.problem.family == "combinatorial":
            played, paid = info["chosen"].astype(float), info["item_rewards"]
        elif self.problem.family == "armed":
            played, paid = (np.arange(self.problem.dim) == action).astype(float), reward
        elif self.problem.family == "contextual":  # the context, in the arm's own block
            played, paid = np.zeros(len(self.last)), reward
            played.reshape(-1, self.problem.dim)[action] = obs
        else:
            played, paid = np.reshape(obs, (-1, self.problem.dim))[action].astype(float), reward
        rates = 1 - self.discounts[:, None]
        self.sums += rates * (played * paid - self.sums)
        self.weights += rates * (played**2 - self.weights)
        self.last, self.reward = played, reward

    def observe(self, obs: Array) -> Array:
        means = self.sums
        if self.problem.family in ("armed", "combinatorial"):
            means = self.sums / np.maximum(self.weights, 1e-200)
        parts = [
            np.ravel(obs),
            self.last,
            np.array([self.reward]),
            means.ravel(),
            self.weights.ravel(),
        ]
        return np.concatenate(parts).clip(-_CLIP, _CLIP).astype(np.float32)
