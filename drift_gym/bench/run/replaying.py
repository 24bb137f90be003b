"""Agents' ways through a log of decisions, by rejection sampling (Dudík, Erhan, Langford and Li).

Every event is scored, with the weight π(logged arm)/p. For an agent that does not state its π,
that is 1/p if it chose the logged arm, and otherwise 0.
"""

import collections
import time
import traceback
from typing import Any

import numpy as np

from drift_gym.bench.analysis.records import Failure, Run, checkpoints
from drift_gym.bench.plan.calling import chooser, stated_chances, transcript_of
from drift_gym.bench.plan.entrants import Entrant
from drift_gym.bench.plan.log_testbed import LogTestbed
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import LOGGING, Events

_SALT = 0x4E91A7  # keeps the sampling apart from an agent's or a logger's draws on the same seed


def replay_agents(
    scenario: str, testbed: LogTestbed, seed: int, entrants: list[Entrant], reference: bool
) -> list[Run | Failure]:
    log, outcome = testbed.log, list[Run | Failure]()
    starts = np.append(0, checkpoints(len(log.arms))[:-1])
    logged = np.add.reduceat(log.rewards, starts).cumsum()

    def record(label: str, role: str, weights: Array, learnt: int) -> Run:
        reward, weight = (
            np.add.reduceat(x, starts).cumsum() for x in (weights * log.rewards, weights)
        )
        run = Run(scenario, label, seed, role, logged - reward, reward)
        run.replayed = {"weight": weight.tolist(), "squares": weights @ weights, "learnt": learnt}
        return run

    if reference:
        outcome.append(record(LOGGING, "reference", np.ones(len(log.arms)), 0))
    draws = np.random.default_rng([_SALT, seed]).random(len(log.arms))
    teaches = draws * log.propensities < testbed.share
    for entrant in entrants:
        matched, began = np.zeros(len(log.arms), bool), time.perf_counter()
        events = Events(
            log.contexts, log.offers, log.offer, log.arms, log.rewards, teaches, matched
        )
        try:
            chances = _replay(entrant, agent := entrant.build(testbed, seed), testbed, events)
        except (Exception, SystemExit):
            outcome.append(Failure(scenario, entrant.label, seed, None, traceback.format_exc()))
            continue
        learnt = int((matched & teaches)[: testbed.timing.told_after(len(matched))].sum())
        run = record(entrant.label, entrant.role, chances / log.propensities, learnt)
        run.seconds, run.group = time.perf_counter() - began, entrant.group
        run.transcript = transcript_of(agent)
        outcome.append(run)
    return outcome


def _replay(entrant: Entrant, agent: Any, testbed: LogTestbed, events: Events) -> Array:
    """The agent's probability of each logged arm, or a 0 or 1 that is so on average."""
    compiled = getattr(type(agent), "compiled_replay", None)
    if not (compiled and compiled(agent, events, testbed.timing)):
        # A built-in agent's propensities cost many times its choice.
        stated = not hasattr(agent, "compiled_loop") and hasattr(agent, "propensities")
        return _by_calls(agent, testbed, events, stated)
    if entrant.name == "random":
        return (1 / events.offers.sum(axis=1))[events.offer]
    return events.matched


def _by_calls(agent: Any, testbed: LogTestbed, events: Events, stated: bool) -> Array:
    choose, (delay, batch) = chooser(agent, testbed), testbed.timing
    count, has_context = events.offers.shape[1], bool(events.contexts.size)
    found, untold = np.zeros(len(events.arms)), collections.deque[tuple[int, Array, int]]()
    kept, choice, chances, before = 0, None, np.zeros(count), -1
    for t, (arm, offer) in enumerate(zip(events.arms.tolist(), events.offer.tolist(), strict=True)):
        if choice is None or has_context or offer != before:
            elapsed = np.full(1, t / len(found), np.float32)
            obs, before = events.contexts[t].copy() if has_context else elapsed, offer
            mask = events.offers[offer].copy() if testbed.has_masks else None
            chances = stated_chances(agent, obs, mask, count) if stated else chances
            choice = checks.index(choose(obs, mask), count)
            if not events.offers[offer, choice]:
                raise ValueError(f"action {choice} is not on offer at event {t}")
        events.matched[t] = choice == arm
        found[t] = chances[arm] if stated else choice == arm
        if choice == arm and events.teaches[t]:
            untold.append((t, obs, kept))
            kept, choice = kept + 1, None
        while untold and (t + 1) % batch == 0 and untold[0][0] <= t - delay:
            event, seen, round_ = untold.popleft()
            agent.update(
                seen, int(events.arms[event]), float(events.rewards[event]), {"round": round_}
            )
    return found
