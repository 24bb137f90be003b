"""Wrappers: late feedback, and what general reinforcement learning agents need on a bandit."""

from typing import TYPE_CHECKING, Any

from drift_gym.core.imports import from_extra
from drift_gym.wrappers.single import DelayedFeedback, EnumerateActions, ObserveMask, RecentFeedback
from drift_gym.wrappers.vector import VectorRecentFeedback

if TYPE_CHECKING:
    from drift_gym.wrappers.sb3 import SB3VecEnv as SB3VecEnv

# SB3VecEnv is public too. It loads on first use, since it needs the sb3 extra.
__all__ = [
    "DelayedFeedback",
    "EnumerateActions",
    "ObserveMask",
    "RecentFeedback",
    "VectorRecentFeedback",
]


def __getattr__(name: str) -> Any:
    if name != "SB3VecEnv":
        raise AttributeError(f"module 'drift_gym.wrappers' has no attribute {name!r}")
    return from_extra("sb3", "drift_gym.wrappers.sb3").SB3VecEnv
