"""What the runner, an environment and an agent may expect of each other."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from drift_gym.core.checks import Array
from drift_gym.core.timing import AT_ONCE, Timing

Action = int | Array  # an index, or a score for each item
Observation = ArrayLike | None
Mask = ArrayLike | None
Info = dict[str, Any]
ORACLE_KEYS = ("regret", "cumulative_regret", "expected_reward", "optimal_reward")
# The rows that a tape gives without any agent.
RANDOM, BEST_FIXED, LOGGED = "random play", "best fixed action", "logged prices"
LOGGING = "logging policy"  # a replayed log's
REFERENCES = RANDOM, BEST_FIXED, LOGGED, LOGGING
RIVAL = "best tuned rival"  # where an experiment has this row, agents are held against it
SINGLE = "best single setting"  # the one member of the rival that does best over all scenarios


class Chunk(NamedTuple):
    """Consecutive rounds, with the truth. Nothing in them depends on the actions."""

    obs: Array
    theta: Array
    means: Array  # expected reward of each action or item
    outcomes: Array  # what each would pay
    optimal: Array
    typical: Array  # expected reward of random play
    logged: Array | None = None  # the action that the user's log took
    masks: Array | None = None  # the available actions or items, unless all are

    def first(self, rounds: int) -> "Chunk":
        return Chunk._make(None if part is None else part[:rounds] for part in self)


class Tape(Protocol):
    """The episode that an environment was last reset to, as the runner reads it."""

    keeps_actions: bool  # action k is the same in every round, so a best fixed one exists
    has_log: bool
    has_masks: bool

    def chunks(self, rounds: int) -> Iterator[Chunk]:
        """The first rounds, in place of `step`."""

    def expected(self, means: Array, actions: Array) -> Array:
        """The expected reward of each round's action."""

    def best_fixed(self, totals: Array) -> Array:
        """The indicator of the action with the highest total."""

    def theta(self, round: int) -> Array:
        """θ in a round, counted from 0."""

    def variation(self, rounds: int) -> float:
        """B_T over the first rounds."""


class Rounds(NamedTuple):
    """What the compiled loop gets of a chunk. It fills in `actions` and `rewards`."""

    obs: Array
    outcomes: Array
    masks: Array  # with no columns if everything is available
    actions: Array
    rewards: Array

    def between(self, start: int, stop: int) -> "Rounds":
        return Rounds._make(array[start:stop] for array in self)


class Events(NamedTuple):
    """A log, as an agent replays it.

    An agent keeps its choice until it learns from an event, or the context or offer changes.
    """

    contexts: Array  # with no columns for plain arms
    offers: Array  # the distinct masks
    offer: Array  # each event's row of them
    arms: Array
    rewards: Array
    teaches: Array  # the agent learns from the event, if it chose the logged arm
    matched: Array  # to fill in: it did choose that arm


Loop = Callable[[Rounds], None]


class Agent(Protocol):
    """All that a user's agent needs. It is built as `Agent(problem, seed=...)`."""

    def act(self, obs: Array) -> Action: ...

    def update(self, obs: Array, action: Action, reward: float, info: Info, /) -> None: ...


@runtime_checkable
class FastAgent(Agent, Protocol):
    """An agent that can play many rounds in compiled code."""

    def compiled_loop(self, timing: Timing, start: int, stop: int) -> Loop | None:
        """What plays these rounds of an episode as `act` and `update` would, if anything does."""


def loop_of(agent: Any, timing: Timing = AT_ONCE, start: int = 0, stop: int = 1) -> Loop | None:
    """Asks the class, since a wrapper that forwards attributes has an `act` of its own."""
    return agent.compiled_loop(timing, start, stop) if issubclass(type(agent), FastAgent) else None
