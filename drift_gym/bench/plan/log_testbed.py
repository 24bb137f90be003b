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

_STARVED = 0.05  # the fraction of (event, arm) pairs whose propensity may be below `share`
_FEWEST_EVENTS = 50  # weights are capped so that about this many events set that quantile


class LogTestbed:
    """A log that agents replay by rejection sampling.

    Attributes:
        share: c. If an agent picks the logged arm, the event is accepted with probability c/p,
            where p is its propensity. So any agent learns from a share c of all events.
    """

    references = (LOGGING,)
    spaces: WrappedSpaces | None = None
    tape_applies, has_vector = True, False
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
    """A low quantile of the propensities. Their minimum would accept too few events."""
    ordered = np.sort(propensities)
    # Inverse-propensity weights: an event with propensity p stands for 1/p (event, arm) pairs.
    pairs = np.minimum(1 / ordered, max(_STARVED * len(ordered) / _FEWEST_EVENTS, 1)).cumsum()
    return float(ordered[np.searchsorted(pairs, _STARVED * pairs[-1])])
