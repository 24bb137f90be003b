"""What in a log is more likely an accident than a fact about the arms."""

import re

import numpy as np

from drift_gym.core.checks import Array
from drift_gym.data.periods import Totals
from drift_gym.data.reader.names import key, listing

_BY_CHANCE = 1e-3
_WILD = 25.0  # times the variance of an arm's rewards in its usual period
_PLACEHOLDERS = re.compile(  # Google Analytics' names for traffic that nobody chose
    r"\((not set|not provided|data not available|other|none|direct|organic|referral)\).*|unassigned"
)


def drop_placeholders(totals: Totals, notes: list[str]) -> Totals:
    real = np.array([not _PLACEHOLDERS.fullmatch(key(name)) for name in totals.names])
    if real.all() or real.sum() < 2:
        return totals
    dropped = listing(np.array(totals.names)[~real])
    notes.append(f"left out {dropped}, to which no traffic can be sent; set arms to change that")
    return totals.keep(np.flatnonzero(real))


def drop_outages(totals: Totals, notes: list[str]) -> Totals:
    """Periods in which no arm earned anything say nothing of which is best."""
    seen, traffic = totals.weights > 0, totals.weights.sum(axis=1)
    silent = ~totals.sums.any(axis=1)
    others = totals.sums[~silent][seen[~silent]]
    chance = (((others == 0).sum() + 1) / (len(others) + 2)) ** seen.sum(axis=1)
    out = silent & (chance < _BY_CHANCE) & (traffic >= np.median(traffic) / 2)
    if (others < 0).any() or not out.any() or not seen[~out].any(axis=0).all():
        return totals
    when = listing(map(totals.periods.label, np.flatnonzero(out).tolist()), 6)
    notes.append(f"no arm earned anything, which looks like an outage, so left out {when}")
    periods = totals.periods._replace(starts=totals.periods.starts[~out])
    parts = totals.sums, totals.weights, totals.rows, totals.scatter
    sums, weights, rows, scatter = (part[~out] for part in parts)
    return Totals(totals.names, sums, weights, rows, scatter, periods)


def tamed_sums(totals: Totals, fitted: Array, notes: list[str]) -> Array:
    """An agent sees only a period's total, and would take one huge order for a jump in the mean."""
    variances = np.ma.masked_equal(totals.scatter / (totals.rows - 1).clip(1), 0)
    wildness = (variances / np.ma.median(variances, axis=0)).filled(1.0)
    wild = wildness > _WILD
    if wild.any():
        cells = (f"{totals.names[k]} ({totals.periods.label(t)})" for t, k in np.argwhere(wild))
        notes.append(
            f"there are extreme rewards for {listing(cells, 6)}. They count in the averages, "
            "but are toned down for the next weights"
        )
    expected = fitted * totals.weights
    return np.where(wild, expected + (totals.sums - expected) / np.sqrt(wildness), totals.sums)
