"""A summary of recent feedback, for policies that have no memory of their own."""

from typing import Any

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
    """Builds the observations of `wrappers.RecentFeedback`, from what a learner may see.

    For a vector of N environments, `batch` is (N,), and every argument has that first axis.
    """

    def __init__(
        self, problem: Problem, discounts: ArrayLike = DISCOUNTS, batch: tuple[int, ...] = ()
    ) -> None:
        self.problem, is_empty = problem, np.shape(discounts) == (0,)
        self.discounts = np.zeros(0) if is_empty else checks.array("discounts", discounts, 1)
        if not ((self.discounts >= 0) & (self.discounts < 1)).all():
            raise ValueError(f"discounts must be at least 0 and below 1, got {self.discounts}")
        size = problem.dim * ((problem.n_actions or 1) if problem.family == "contextual" else 1)
        self.batch, self.last, self.reward = batch, np.zeros((*batch, size)), np.zeros(batch)
        self.sums, self.weights = np.zeros((2, *batch, len(self.discounts), size))

    def clear(self, which: Any = ...) -> None:
        for part in (self.last, self.reward, self.sums, self.weights):
            part[which] = 0.0

    def space(self, inner: gym.Space[Array]) -> gym.spaces.Box:
        size = gym.spaces.flatdim(inner) + self.last.shape[-1] * (1 + 2 * len(self.discounts)) + 1
        space = gym.spaces.Box(-_CLIP, _CLIP, (size,), np.float32)
        # The space is saved with a model, so `Pretrained` can read the training discounts from it.
        space.discounts = self.discounts.tolist()  # type: ignore[attr-defined]
        return space

    def record(self, obs: Array, action: Action, reward: ArrayLike, info: Info) -> None:
        p, self.reward[...] = self.problem, reward
        paid = self.reward[..., None]
        if p.family == "combinatorial":
            self.last[...], paid = info["chosen"], info["item_rewards"]
        elif p.family == "armed":
            self.last[...] = np.arange(p.dim) == np.asarray(action)[..., None]
        else:
            chosen = (*np.indices(self.batch), action)
            if p.family == "contextual":  # the context, in the arm's own block
                self.last.fill(0.0)
                self.last.reshape(*self.batch, -1, p.dim)[chosen] = obs
            else:
                self.last[...] = np.reshape(obs, (*self.batch, -1, p.dim))[chosen]
        rates = 1 - self.discounts[:, None]
        self.sums += rates * ((self.last * paid)[..., None, :] - self.sums)
        self.weights += rates * (self.last[..., None, :] ** 2 - self.weights)

    def observe(self, obs: Array) -> Array:
        means = self.sums
        if self.problem.family in ("armed", "combinatorial"):
            means = self.sums / np.maximum(self.weights, 1e-200)
        parts = obs, self.last, self.reward, means, self.weights
        flat = np.concatenate([np.reshape(part, (*self.batch, -1)) for part in parts], axis=-1)
        return flat.clip(-_CLIP, _CLIP).astype(np.float32)
