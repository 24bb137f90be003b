"""What stands between a user's calls and a compiled policy. One for each kind of problem."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from agents.engine import Candidates, Feedback, Policy
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Action, Info, Mask, Observation, Rounds


class Player(Protocol):
    """An adapter's compiled half: a `@struct` that holds the policy."""

    @property
    def policy(self) -> Policy: ...

    @property
    def candidates(self) -> Candidates: ...

    @property
    def feedback(self) -> Feedback: ...

    def play(self, rounds: Rounds, t: int, feedback: Feedback) -> None:
        """Choose in round t, and put in `feedback` only the outcome of what was chosen."""


class Adapter(Protocol):
    """Checks what the user passes, because compiled code checks neither types nor bounds."""

    @property
    def player(self) -> Player: ...

    def act(self, obs: Observation, mask: Mask) -> Action: ...

    def update(
        self, obs: Observation, action: Action, reward: float, info: Info | None
    ) -> None: ...

    def fit(self, count: int) -> None:
        """Make room for `count` candidates."""


def play_rounds(player: Player, rounds: Rounds) -> None:
    """The compiled loop."""
    for t in range(len(rounds.rewards)):
        player.play(rounds, t, player.feedback)
        player.policy.learn(player.feedback)


def check_no_features(obs: Observation) -> None:
    """Arms and items ignore `obs`, but a decision set there means a mistaken problem."""
    if obs is not None and np.size(obs) != 1:
        raise ValueError(f"obs must have shape (1,) or be None here, got shape {np.shape(obs)}")


def check_mask(mask: ArrayLike, count: int) -> Array:
    marks = checks.array("mask", mask, 1)
    if len(marks) != count or not ((marks == 0) | (marks == 1)).all():
        raise ValueError(f"mask must hold {count} values, each True or False")
    if not marks.any():
        raise ValueError("mask leaves no action available")
    return marks
