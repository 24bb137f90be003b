"""What the log shows: whether the arms differ, and whether the best one changes."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from drift_gym.core.checks import Array
from drift_gym.data.periods import Totals
from drift_gym.data.smooth.outliers import LASTING, recurring
from drift_gym.data.smooth.posterior import Posterior

NO_DIFFERENCE, STEADY, DRIFTING = "no difference", "steady", "drifting"
_SIGNIFICANCE, _POWER = 0.02, 0.8
_CLEAR = 2.0  # a lead of this many standard deviations counts as clear
_DRAWS, _MIXTURES = 80, 2000  # posterior paths; random mixes of their last period's errors
_ABSENT_PERIODS, _ABSENT_COUNT = 3, 20.0  # periods and trials an arm must miss to count as off
_USUAL = 0.9  # a quantile
_DWARFS = 3.0  # times the largest earlier rise


class Lead(NamedTuple):
    arm: int
    period: int


class Break(NamedTuple):
    """An arm that recently jumped away from its fitted trend, and has not been seen to return."""

    arm: int
    period: int
    fell: bool


class Evidence(NamedTuple):
    verdict: str
    swap: list[Lead]  # two arms that were each clearly ahead of the other while it led
    running: Array  # (periods, arms) whether the arm was active
    low: Array  # a 95% band around the fitted means
    high: Array
    best_now: Array  # each arm's chance of being the best in the last period
    support: Array  # how far each arm's estimate rests on its own data, beside the best known one's
    lasting: Array  # (periods, arms) the fitted means, less ordinary one-period fluctuations
    breaks: list[Break]
    detectable: float  # the smallest difference that the log would probably have shown


def weigh_evidence(posterior: Posterior, totals: Totals, binary: bool) -> Evidence:
    counts = totals.weights
    rng, running, own = np.random.default_rng(0), _running(counts), posterior.fitted.own
    off = np.where(running.T, 0.0, -np.inf)
    leaders = (own + off).argmax(axis=0), np.arange(len(counts))
    squares, gap_squares, last_errors = np.zeros_like(own), np.zeros_like(own), []
    for _ in range(_DRAWS):
        paths = posterior.sample(rng)
        squares += (paths.whole - posterior.fitted.whole) ** 2
        gap_squares += ((paths.own - own)[leaders] - (paths.own - own)) ** 2
        last_errors.append((paths.own - own)[:, -1])
    behind = running.T * (own[leaders] - own) / np.sqrt(gap_squares / _DRAWS).clip(1e-300)
    swap = _clearest_swap(behind, leaders[0]) if posterior.drifts else []
    differ = posterior.drifts or posterior.differences.chance < _SIGNIFICANCE
    half = special.ndtri(0.975) * np.sqrt(squares / _DRAWS)
    lasting = np.where(posterior.outliers, posterior.fitted.whole, posterior.fitted.course)
    prior = posterior.differences.spread + posterior.arms.drift
    support = prior / (prior + posterior.differences.errors**2 + 1e-300) + 1e-300
    return Evidence(
        DRIFTING if swap else STEADY if differ else NO_DIFFERENCE,
        swap,
        running,
        posterior.to_means(posterior.fitted.whole - half),
        posterior.to_means(posterior.fitted.whole + half),
        _chances(posterior, running[-1], np.array(last_errors), rng),
        support / support[running[-1]].max(),
        posterior.to_means(lasting),
        _breaks(posterior, totals, binary),
        _detectable(posterior, counts, binary),
    )


def _chances(
    posterior: Posterior, running: Array, errors: Array, rng: np.random.Generator
) -> Array:
    """Each arm's probability of being the best now, allowing that all arms may be equal."""
    mixed = rng.standard_normal((_MIXTURES, len(errors))) @ errors / np.sqrt(len(errors))
    means = np.where(running, posterior.fitted.own[:, -1], -np.inf)
    best = np.concatenate([means + mixed, means - mixed]).argmax(axis=1)
    # A lower bound on the odds of no difference, given p (Sellke, Bayarri and Berger, 2001).
    p = 0.0 if posterior.drifts else min(posterior.differences.chance, 1 / math.e)
    odds = math.e * special.entr(p)
    wins = np.bincount(best, minlength=len(running)) / len(best)
    return (wins + odds * running / running.sum()) / (1 + odds)


def _clearest_swap(behind: Array, leaders: Array) -> list[Lead]:
    """`behind` is how many standard deviations each arm is behind the leader of each period."""
    margins = np.zeros((len(behind), len(behind)))
    np.maximum.at(margins, leaders, behind.T)
    mutual = np.minimum(margins, margins.T)
    if mutual.max() < _CLEAR:
        return []
    first, second = map(int, np.unravel_index(mutual.argmax(), mutual.shape))
    leads = [
        Lead(arm, int(np.where(leaders == arm, behind[other], 0.0).argmax()))
        for arm, other in ((first, second), (second, first))
    ]
    return sorted(leads, key=lambda lead: lead.period)


def _breaks(posterior: Posterior, totals: Totals, binary: bool) -> list[Break]:
    found, course = [], posterior.to_means(posterior.fitted.course)
    news = (posterior.outliers & ~recurring(posterior.outliers))[:, -LASTING:]
    if not binary:  # a rise may be one large order, unless it dwarfs those that came before
        rises = np.nan_to_num((totals.means - course) * np.sqrt(totals.weights)).T
        recent = (news * rises[:, -LASTING:]).sum(axis=1, keepdims=True)
        news &= (recent < 0) | (recent > _DWARFS * rises[:, :-LASTING].max(initial=0))
    for arm in np.flatnonzero(news.any(axis=1)).tolist():
        period = int(np.flatnonzero(posterior.outliers[arm])[-1])
        seen, expected = totals.means[period, arm], course[period, arm]
        total, count = (part[period + 1 :, arm].sum() for part in (totals.sums, totals.weights))
        if abs(total - count * seen) <= abs(total - count * expected):
            found.append(Break(arm, period, seen < expected))
    return sorted(found, key=lambda each: -totals.weights[each.period, each.arm])


def _running(counts: Array) -> Array:
    """An arm is off before its first data and after its last, unless that could be chance."""
    running, traffic = np.ones(counts.shape, bool), counts.sum(axis=1)
    for arm, own in enumerate(counts.T):
        seen = np.flatnonzero(own)
        share = own.sum() / traffic[seen[0] : seen[-1] + 1].sum()
        # A gap that keeps coming back, like a weekend, is usual. A pause or two are not.
        usual_gap = np.quantile(np.diff(seen, prepend=seen[0] - 1), _USUAL, method="lower") - 1
        for away in (slice(seen[0]), slice(seen[-1] + 1, None)):
            long = len(traffic[away]) >= _ABSENT_PERIODS + 2 * usual_gap
            running[away, arm] = not (long and share * traffic[away].sum() > _ABSENT_COUNT)
    return running | ~running.any(axis=1, keepdims=True)


def _detectable(posterior: Posterior, counts: Array, binary: bool) -> float:
    """The minimum detectable effect, for one arm with median traffic against all the others."""
    freedom = counts.shape[1] - 1
    needed = special.chndtrinc(special.chdtri(freedom, _SIGNIFICANCE), freedom, 1 - _POWER)
    mean = np.average(posterior.means, weights=counts)
    slope = mean * (1 - mean) if binary else posterior.unit
    return float(slope * np.sqrt(needed) * np.median(posterior.differences.errors))
