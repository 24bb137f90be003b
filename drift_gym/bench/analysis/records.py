"""What an experiment leaves behind. These fields are part of the result folder's format."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drift_gym.core.checks import Array

CURVE_POINTS = 200
# The rounds since a change fall into bins that begin at these: 0, 1, 2, 3, 4, 6, 8, 11 and so on.
AGES = np.unique(np.round(2 ** (np.arange(-2, 102) / 2))).astype(np.int64)
GREEDY = "greedy_regret"  # the curve of always playing what an agent's `estimate` favours
MOST_CHANGES = 1000  # in an episode; with more, θ is taken to move all the time


def checkpoints(horizon: int) -> NDArray[np.int64]:
    """The rounds, counted from 1, after which curves are recorded."""
    points = min(CURVE_POINTS, horizon)
    return horizon * np.arange(1, points + 1) // points


def name_at(series: str, point: dict[str, Any]) -> str:
    """The name of a series at some values of its swept options."""
    return ", ".join([series, *(f"{key}={value}" for key, value in point.items())])


@dataclass
class Setting:
    """A scenario, as results describe it."""

    env: str
    horizon: int
    unit: tuple[str, float] | None
    series: str  # the scenario's name before any sweep
    point: dict[str, Any]  # the swept options
    delay: int = 0
    batch: int = 1
    published: dict[str, float] = field(default_factory=dict)  # others' regrets, by label
    log: dict[str, float] = field(default_factory=dict)  # for a replay: share, low, high, deviation
    properties: dict[str, str] = field(default_factory=dict)  # a leaderboard groups by them
    command: str = ""  # runs this scenario alone
    apart: bool = False  # a leaderboard ranks it among the real sets, and not with the rest
    knows_rewards: bool = False  # regret is against the best reward on offer, and not the best mean
    # Only a result folder needs the rest.
    options: dict[str, Any] = field(default_factory=dict)
    drift: dict[str, list[float]] = field(default_factory=dict)  # θ at the checkpoints, by name
    variation: float | None = None
    not_shown: int = 0  # coordinates of θ that `drift` leaves out
    source: str = ""  # the table that it was fitted to
    notes: list[str] = field(default_factory=list)  # on what was dropped or assumed in it
    measure: str = ""  # what a mean is, in that table's words
    dates: list[str] = field(default_factory=list)  # of the checkpoints
    raw: dict[str, list[float | None]] = field(default_factory=dict)  # its means, beside `drift`


@dataclass
class Run:
    """One agent, or one reference, on one seed."""

    scenario: str
    agent: str
    seed: int
    role: str  # "agent", "told" (a budget), "oracle", "candidate" (for the rival) or "reference"
    regret: NDArray[np.float64]
    reward: NDArray[np.float64]
    seconds: float | None = None
    group: str = ""
    actions: Array | None = None  # of each round, on request; likewise the regrets
    regrets: Array | None = None
    # On a log: the weights' running sum, the sum of their squares, and the events learnt from.
    replayed: dict[str, Any] | None = None
    traits: dict[str, str] | None = None  # what the episode drew
    recovery: Array | None = None  # two rows: the regret, and the rounds, in each bin of AGES
    # More curves, by name: its greedy choice's regret and its diagnostics. None if not asked for.
    shown: dict[str, Array] | None = None
    note: str = ""  # why something is missing from `shown`
    transcript: list[dict[str, Any]] | None = None  # a language model's, with an entry each round
    is_shipped: bool = False  # read from the package's scores, and not played


@dataclass
class Failure:
    scenario: str
    agent: str
    seed: int
    round: int | None  # counted from 0; None if it failed before the first
    traceback: str

    def __str__(self) -> str:
        when = "before playing" if self.round is None else f"in round {self.round}"
        where = f"on {self.scenario}, seed {self.seed}, {when}"
        return f"agent {self.agent!r} failed {where}:\n{self.traceback.rstrip()}"
