"""When an agent is told its rewards."""

from typing import NamedTuple

from drift_gym.core import checks


class Timing(NamedTuple):
    """After every `batch` rounds, it is told of all rounds that are at least `delay` rounds old."""

    delay: int = 0
    batch: int = 1

    def told_after(self, rounds: int) -> int:
        """How many rounds it has been told of, once it has played so many."""
        return max(rounds - rounds % self.batch - self.delay, 0)


AT_ONCE = Timing()


def timing(delay: object, batch: object) -> Timing:
    return Timing(checks.integer("delay", delay, 0), checks.integer("batch", batch))
