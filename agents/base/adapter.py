"""What stands between a user's calls and a compiled policy. One for each kind of problem."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from agents.engine import Candidates, Feedback, Policy
from drift_gym.core import checks
from drift_gym.core.interfaces import Action, Info, Mask, Observation, Rounds

R = TypeVar("R")
REFUSED = -1  # what a compiled `act` returns for features that are `too_large`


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


def check_no_features(obs: Observation) -> None:
    """Arms and items ignore `obs`, but a decision set there means a mistaken problem."""
    if obs is not None and np.size(obs) != 1:
        raise ValueError(f"obs must have shape (1,) or be None here, got shape {np.shape(obs)}")


def masked(player: Player, mask: Mask, act: Callable[..., R], *arguments: object) -> R:
    """Call `act` with only the candidates that `mask` marks allowed."""
    allowed = player.candidates.allowed
    marks = (
        mask if type(mask) is np.ndarray and mask.dtype == bool else checks.array("mask", mask, 1)
    )
    if marks.shape != allowed.shape or not (marks is mask or np.isin(marks, (0, 1)).all()):
        raise ValueError(f"mask must hold {len(allowed)} values, each True or False")
    if not marks.any():
        raise ValueError("mask leaves no action available")
    try:
        allowed[:] = marks
        return act(*arguments)
    finally:
        allowed.fill(True)


def too_large(limit: float) -> ValueError:
    return ValueError(
        f"obs must hold finite numbers of size at most {limit:.3g}; "
        "scale large features down, or give the Problem their action_norm"
    )
