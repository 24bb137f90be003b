"""The compiled loop over a log of decisions."""

import numpy as np

from agents.base.adapter import Player
from agents.engine import Feedback
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, call
from drift_gym.core.compiled.structs import row, stack
from drift_gym.core.interfaces import Events, Rounds
from drift_gym.core.timing import Timing


def replay(player: Player, choices: Array, events: Events, timing: Timing) -> None:
    """`choices` is the policy's count of them, from which those that come to nothing are taken."""
    feedback, room = player.feedback, min(sum(timing), int(events.teaches.sum()) + 1)
    checks.fits_memory("the feedback that is waiting", room, sum(map(len, feedback)))
    context = np.zeros((1, 1, events.contexts.shape[1]))
    outcomes = np.zeros((1, events.offers.shape[1]))
    scratch = Rounds(context, outcomes, events.offers, np.zeros(1, int), np.zeros(1))
    call(
        _replay,
        player,
        choices,
        events,
        scratch,
        stack(feedback, room),
        np.zeros(room, int),
        *timing,
    )


def _replay(
    player: Player,
    choices: Array,
    events: Events,
    scratch: Rounds,
    pending: Feedback,
    times: Array,
    delay: int,
    batch: int,
) -> None:
    """`pending` is a ring, with the `times` of its events."""
    allowed, room, dim = player.candidates.allowed, len(times), events.contexts.shape[1]
    kept, told, holding, counted = 0, 0, False, False
    for t in range(len(events.arms)):
        if not holding or dim or events.offer[t] != events.offer[t - 1]:
            choices[0] = max(choices[0] - (holding and counted), 0)
            for k in range(len(allowed)):
                allowed[k] = events.offers[events.offer[t], k]
            for i in range(dim):
                scratch.obs[0, 0, i] = events.contexts[t, i]
            player.play(scratch, 0, player.feedback)
            holding = counted = True
        events.matched[t] = scratch.actions[0] == events.arms[t]
        if events.matched[t] and events.teaches[t]:
            player.feedback.rewards[0], times[kept % room] = events.rewards[t], t
            row(pending, kept % room).copy_from(player.feedback)
            kept, holding = kept + 1, False
        while told < kept and (t + 1) % batch == 0 and times[told % room] <= t - delay:
            player.policy.learn(row(pending, told % room))
            told, counted = told + 1, False
    allowed.fill(True)
