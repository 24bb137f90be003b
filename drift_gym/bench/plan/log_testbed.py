"""The `Testbed` of `replay`: a log of decisions."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import LOGGING
from drift_gym.core.problem import problem_of_table
from drift_gym.core.spaces import WrappedSpaces
from drift_gym.core.timing import Timing
from drift_gym.data.notes import note

if TYPE_CHECKING:  # it imports pandas, which a worker may never need
    from drift_gym.data.decisions import Decisions

_STARVED = 0.05  # of the pairs of event and arm, those whose probability may be below the share
_FEWEST_EVENTS = 50  # behind that quantile


class LogTestbed:
    """What agents replay.

    Attributes:
        share: c. An agent learns from an event whose arm it chose with the chance c/p, where p is
            the logged probability. So it learns from a share c of all events, whatever it plays.
    """

    references = (LOGGING,)
    spaces: WrappedSpaces | None = None
    tape_applies = True
    draws_from_the_seed = True  # a simulated log often comes from default_rng(0)

    def __init__(self, source: str, log: "Decisions", timing: Timing, share: float | None) -> None:
        self.source, self.log, self.timing = source, log, timing
        self.has_masks = not log.offers.all()
        self.share = (
            _usual_share(log.propensities) if share is None else checks.positive("share", share, 1)
        )
        if starved := int((log.propensities < self.share).sum()):
            note(
                f"{starved:,} events have a probability below the share of {self.share:.2g}, so an "
                "agent that tries their arms waits longer for its reward than it would"
            )
        rounds = max(round(self.share * len(log.arms)), 1)
        self.problem = problem_of_table(log.contexts, len(log.names), log.rewards, rounds)

    def truths(self) -> dict[str, Callable[[], object]]:
        return {}

    def users_code(self) -> dict[str, object]:
        return {}


def _usual_share(propensities: Array) -> float:
    """Nearly the smallest probability. The very smallest would leave an agent nothing to learn."""
    ordered = np.sort(propensities)
    # An event with the probability p stands for 1/p pairs of event and arm.
    pairs = np.minimum(1 / ordered, max(_STARVED * len(ordered) / _FEWEST_EVENTS, 1)).cumsum()
    return float(ordered[np.searchsorted(pairs, _STARVED * pairs[-1])])
