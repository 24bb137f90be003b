"""A trained model on many seeds at once, with the actions that it would take on each alone."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from agents.sb3.network import Spaces, check_available, torch_seed
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Info
from drift_gym.wrappers.recent import RecentSummary

_LIBRARIES = "stable_baselines3.", "sb3_contrib."
_STEPS_OF_A_CHOICE = "predict", "_predict", "get_distribution", "_get_action_dist_from_latent"
_SAMPLED = "CategoricalDistribution", "MaskableCategoricalDistribution", "DiagGaussianDistribution"


def is_batchable(policy: Any, deterministic: bool) -> bool:
    """Whether it chooses by the library's own code, in a way that `ModelBatch` can repeat."""
    methods = [getattr(policy, name) for name in _STEPS_OF_A_CHOICE if hasattr(policy, name)]
    if not all(method.__module__.startswith(_LIBRARIES) for method in methods):
        return False
    before = torch.get_rng_state()
    policy.predict(np.zeros((1, *policy.observation_space.shape), np.float32), deterministic=True)
    if not torch.equal(before, torch.get_rng_state()):  # as with a noisy layer
        return False
    if hasattr(policy, "action_dist"):
        return deterministic or type(policy.action_dist).__name__ in _SAMPLED
    return deterministic or isinstance(policy.action_space, gym.spaces.Discrete)  # as DQN is greedy


class ModelBatch:
    """One pass of the network serves all seeds, and each then samples from its own generator."""

    def __init__(
        self,
        policy: Any,
        spaces: Spaces,
        normalizer: Any,
        deterministic: bool,
        setting: Callable[[], AbstractContextManager[None]],
        seeds: list[int],
    ) -> None:
        self._policy, self._sets, self._normalizer = policy, spaces.sets, normalizer
        self._setting, self._samples = setting, hasattr(policy, "action_dist") and not deterministic
        self._generators = [torch.Generator().manual_seed(torch_seed(seed)) for seed in seeds]
        self._takes_masks = "action_masks" in inspect.signature(policy.predict).parameters
        self._memory, self._starting = None, np.ones(len(seeds), bool)
        self._feedback = spaces.feedback and RecentSummary(
            spaces.problem, spaces.feedback.discounts, (len(seeds),)
        )

    def act(self, obs: Array, mask: Array | None = None) -> Array:
        seen = self._feedback.observe(obs) if self._feedback else obs
        seen = seen.reshape(len(obs), *self._policy.observation_space.shape)
        if self._normalizer is not None:
            seen = self._normalizer.normalize_obs(seen)
        if mask is not None and self._sets is not None:
            mask = ~mask @ self._sets.T == 0
        masks = {"action_masks": mask} if self._takes_masks else {}
        with self._setting():
            choices, self._memory = self._policy.predict(
                seen, self._memory, self._starting, deterministic=True, **masks
            )
        self._starting = np.zeros_like(self._starting)
        if self._samples:
            choices = self._sample(self._policy.action_dist.distribution)
        if choices.ndim > 1:  # a score for each item
            return choices.clip(-1, 1)
        check_available(mask is None or mask[np.arange(len(obs)), choices].all())
        return choices if self._sets is None else self._sets[choices]

    def update(self, obs: Array, actions: Array, rewards: Array, info: Info) -> None:
        if self._feedback:
            self._feedback.record(obs, actions, rewards, info)

    def _sample(self, latest: Any) -> Array:
        """The very calls with which torch's distributions sample a single row."""
        if isinstance(latest, torch.distributions.Normal):
            noise = [torch.randn(latest.loc.shape[1], generator=own) for own in self._generators]
            return (latest.loc.cpu() + torch.stack(noise) * latest.scale.cpu()).numpy()
        rows = zip(latest.probs.cpu(), self._generators, strict=True)
        return torch.cat([row.multinomial(1, True, generator=own) for row, own in rows]).numpy()
