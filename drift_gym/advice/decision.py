"""What to deploy, given the evidence and the simulation."""

from typing import NamedTuple

import numpy as np

from drift_gym.advice.evidence import DRIFTING, NO_DIFFERENCE, Evidence
from drift_gym.advice.simulation import FIXED, SCENARIO, THOMPSON, TRACKER, Tracking
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import Interval, mean_interval
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import RANDOM
from drift_gym.data.arms import ArmLog
from drift_gym.data.smooth.outliers import SEVENFOLD
from drift_gym.data.smooth.posterior import Posterior

SURE = 0.9  # an arm needs this probability of being the best to get all the traffic
SLIVER = 0.05  # an arm with this share of some traffic says little of how it would do with all
_ONE_PERIOD = 1 / 3  # the most traffic that a single period may move
_LEARNING = 0.25  # the first part of a log, in which Tracker may still be exploring


class Recommendation(NamedTuple):
    row: str  # the recommended strategy, by its label in the simulation
    weights: Array
    tracking: Tracking  # Tracker, trained on the whole log
    is_late: bool = False  # the weights are Tracker's, after a change too recent for the fit


def arm_ranks(log: ArmLog, evidence: Evidence, outliers: Array) -> Array:
    """Each arm's average lead over the mean of the active arms, in the periods when it ran."""
    means, running = evidence.lasting, evidence.running
    gaps = means - means.mean(axis=1, where=running, keepdims=True)
    traffic = log.totals.weights.sum(axis=1, keepdims=True)
    # An outlier period may be bots, so it weighs no more than the median one.
    usual = np.where(outliers.T.any(axis=1, keepdims=True), np.median(traffic), np.inf)
    return np.average(gaps, axis=0, weights=running * np.minimum(traffic, usual))


def shares_so_far(counts: Array, running: Array) -> Array:
    """Each arm's part of the traffic, in the periods when it ran."""
    return counts.sum(axis=0) / (counts.sum(axis=1) @ running)


def _ceilings(log: ArmLog, evidence: Evidence) -> Array:
    """The most weight for each arm. It binds those with a sliver of the busiest one's traffic."""
    had = evidence.running[-1] * shares_so_far(log.totals.weights, evidence.running)
    return had / had.max() / SLIVER


def decide(
    log: ArmLog, posterior: Posterior, evidence: Evidence, ranks: Array, runs: RunSet
) -> Recommendation:
    """An arm keeps the part of its weight that its own data supports. The safest gets the rest."""
    found = _recommend(log, posterior, evidence, ranks, runs)
    if found.row in (FIXED, RANDOM):
        return found
    ceilings, floors = _ceilings(log, evidence), found.tracking.floor * evidence.running[-1]
    earned = np.minimum((found.weights - floors) * evidence.support.clip(max=1), ceilings)
    weights = floors + earned
    weights[np.where(ceilings >= 1, evidence.low[-1], -np.inf).argmax()] += 1 - weights.sum()
    return found._replace(weights=weights)


def _recommend(
    log: ArmLog, posterior: Posterior, evidence: Evidence, ranks: Array, runs: RunSet
) -> Recommendation:
    if log.binary:
        sums = log.totals.sums.clip(0, log.totals.weights)
        log = log._replace(totals=log.totals._replace(sums=sums))
    tracking, running, chances = Tracking(log), evidence.running[-1], evidence.best_now
    history = []
    for totals, counts in zip(log.totals.sums, log.totals.weights, strict=True):
        tracking.observe(totals, counts)
        history.append(tracking.weights(running))
    for name in np.array(log.totals.names)[~running]:
        tracking.live.remove(name)
    favourite, leader = int(np.where(running, ranks, -np.inf).argmax()), chances.argmax()
    alike = evidence.verdict == NO_DIFFERENCE
    # Only Tracker adapts to a sudden change. It matters if the leader fell or another arm rose.
    broke = any(alike or (each.arm == leader) == each.fell for each in evidence.breaks)
    weights = tracking.weights(running)
    disagrees = weights.argmax() != leader
    if len(history) > 1 and _is_one_reversal(log, history[-2].argmax(), weights.argmax()):
        weights = history[-2] + _ONE_PERIOD * (weights - history[-2])
        broke = broke or posterior.drifts
    if broke or (posterior.drifts and disagrees):
        return Recommendation(TRACKER, weights, tracking, is_late=True)
    if disagrees and chances[leader] >= SURE and _dropped_once(history, leader):
        # Tracker has left the fit's leader, so hedge: the two favourites share half the traffic.
        weights[[leader, weights.argmax()]] += 1 / 2
        return Recommendation(TRACKER, weights / 2, tracking, is_late=True)
    if alike:
        had = running * shares_so_far(log.totals.weights, evidence.running)
        even = np.minimum(1 / running.sum(), had / SLIVER)
        return Recommendation(RANDOM, even + (1 - even.sum()) * had / had.sum(), tracking)
    # Prefer Tracker, which alone adapts to later changes, unless Thompson sampling clearly wins.
    # With drift, always prefer it: Thompson sampling may win on the past and be wrong for today.
    outdone = mean_interval(lead(runs, THOMPSON, TRACKER)).low > 0
    row = THOMPSON if outdone and not posterior.drifts else TRACKER
    holds_up = evidence.verdict != DRIFTING or gain(runs, FIXED, row).low > 0
    if chances[favourite] >= SURE and holds_up and _ceilings(log, evidence)[favourite] >= 1:
        return Recommendation(FIXED, (np.arange(len(running)) == favourite).astype(float), tracking)
    floors = tracking.floor * running
    return Recommendation(row, floors + (1 - floors.sum()) * chances, tracking)


def _is_one_reversal(log: ArmLog, old: np.intp, new: np.intp) -> bool:
    """Whether the old favourite was passed only in the last period, and has not stopped earning."""
    means = log.totals.means
    leads = (means[:, old] - means[:, new])[:-1]
    has_collapsed = 0 <= means[-1, old] < means[-2, old] * np.exp(-SEVENFOLD)
    return bool(leads[-1] > 0 and leads[-1] > np.nanmedian(leads) / 2 > 0 and not has_collapsed)


def _dropped_once(history: list[Array], arm: np.intp) -> bool:
    """Whether Tracker dropped `arm` as its favourite just once. Repeats may be a weekly cycle."""
    leads = [weights.argmax() == arm for weights in history]
    settled = np.array(leads[int(len(leads) * _LEARNING) :])
    return np.count_nonzero(settled[:-1] & ~settled[1:]) == 1


def lead(runs: RunSet, row: str, other: str) -> Array:
    """How much more the strategy `row` earns than `other`, on each seed."""
    rows = runs.rows(SCENARIO)
    ours, theirs = (np.array([run.reward[-1] for run in rows[label]]) for label in (row, other))
    return ours - theirs


def gain(runs: RunSet, row: str, other: str) -> Interval:
    """The mean lead, with a prediction interval: more seeds cannot make the log more certain."""
    leads = lead(runs, row, other)
    mean, low, _ = mean_interval(leads)
    half = (mean - low) * np.sqrt(len(leads) + 1)
    return Interval(mean, mean - half, mean + half)
