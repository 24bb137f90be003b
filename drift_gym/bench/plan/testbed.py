"""What agents are tested on: an environment (`env_testbed`), or a log (`log_testbed`)."""

from collections.abc import Callable
from typing import Protocol

from drift_gym.core.problem import Problem
from drift_gym.core.spaces import WrappedSpaces
from drift_gym.core.timing import Timing


class Testbed(Protocol):
    """What planning a run needs to know. `bench.run` has the code that runs each kind."""

    problem: Problem  # what agents are told; its horizon is the episode's real length
    timing: Timing  # when they are told their rewards
    has_masks: bool  # whether some actions are at times unavailable
    spaces: WrappedSpaces | None  # those of the outermost wrapper, if one may change them

    @property
    def references(self) -> tuple[str, ...]:
        """The reference rows reported beside the agents, such as random play."""

    @property
    def tape_applies(self) -> bool:
        """Whether compiled agents may use their compiled loop, in place of calls from Python."""

    @property
    def has_vector(self) -> bool:
        """Whether many seeds can be stepped side by side, with the numbers that each has alone."""

    @property
    def draws_from_the_seed(self) -> bool:
        """Whether it may use `default_rng(seed)` itself, so that agents need another seed."""

    def truths(self) -> dict[str, Callable[[], object]]:
        """The ground truth that an oracle agent may be given, keyed by the agent's option name."""

    def users_code(self) -> dict[str, object]:
        """The parts of it that the user wrote."""
