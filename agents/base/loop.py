"""The compiled loop, with the queue of feedback that is not yet due."""

from agents.base.adapter import Adapter, Player
from agents.engine import Feedback
from drift_gym.core import checks
from drift_gym.core.compiled.jit import call
from drift_gym.core.compiled.structs import row, stack
from drift_gym.core.interfaces import Rounds
from drift_gym.core.timing import Timing


class CompiledLoop:
    """Plays the rounds from `start` to `stop` of an episode, in as many calls as they come."""

    def __init__(self, adapter: Adapter, timing: Timing, start: int, stop: int) -> None:
        feedback, room = adapter.player.feedback, min(sum(timing), stop - start)
        checks.fits_memory("the feedback that is waiting", room, sum(map(len, feedback)))
        self._adapter, self._timing, self._pending = adapter, timing, stack(feedback, room)
        self._place = 0, 0, 0, start % timing.batch

    def __call__(self, rounds: Rounds) -> None:
        self._adapter.fit(rounds.outcomes.shape[1])
        if rounds.obs.ndim == 2:  # a player takes a context as a decision set of one row
            rounds = rounds._replace(obs=rounds.obs[:, None])
        self._place = call(
            _play, self._adapter.player, rounds, self._pending, *self._timing, *self._place
        )


def _play(
    player: Player,
    rounds: Rounds,
    pending: Feedback,
    delay: int,
    batch: int,
    newest: int,
    oldest: int,
    waiting: int,
    in_batch: int,
) -> tuple[int, int, int, int]:
    """`pending` is a ring. Returns the last four arguments for the next call."""
    allowed, room = player.candidates.allowed, len(pending.actions)
    for t in range(len(rounds.rewards)):
        for k in range(rounds.masks.shape[1]):
            allowed[k] = rounds.masks[t, k]
        player.play(rounds, t, row(pending, newest))
        newest = newest + 1 if newest + 1 < room else 0
        waiting, in_batch = waiting + 1, in_batch + 1 if in_batch + 1 < batch else 0
        while in_batch == 0 and waiting > delay:
            player.policy.learn(row(pending, oldest))
            oldest, waiting = oldest + 1 if oldest + 1 < room else 0, waiting - 1
    allowed.fill(True)
    return newest, oldest, waiting, in_batch
