"""Handling a log's likely accidents, outages and extreme rewards, which would mislead."""

import numpy as np

from drift_gym.core.checks import Array
from drift_gym.data.notes import note
from drift_gym.data.periods import Totals
from drift_gym.data.reader.names import listing

_BY_CHANCE = 1e-3
_WILD = 25.0  # a period is extreme if its variance is this many times the arm's median


def drop_outages(totals: Totals) -> Totals:
    """Drop busy periods in which no arm earned anything, if chance cannot explain that."""
    seen, traffic = totals.weights > 0, totals.weights.sum(axis=1)
    silent = ~totals.sums.any(axis=1)
    others = totals.sums[~silent][seen[~silent]]
    chance = (((others == 0).sum() + 1) / (len(others) + 2)) ** seen.sum(axis=1)
    out = silent & (chance < _BY_CHANCE) & (traffic >= np.median(traffic) / 2)
    if (others < 0).any() or not out.any() or not seen[~out].any(axis=0).all():
        return totals
    when = listing(map(totals.periods.label, np.flatnonzero(out).tolist()), 6)
    note(f"no arm earned anything, which looks like an outage, so left out {when}")
    periods = totals.periods._replace(starts=totals.periods.starts[~out])
    parts = totals.sums, totals.weights, totals.rows, totals.squares
    sums, weights, rows, squares = (part[~out] for part in parts)
    return Totals(totals.names, sums, weights, rows, squares, periods)


def tamed_sums(totals: Totals, fitted: Array) -> Array:
    """Shrink extreme totals towards the fit, or an agent would take one huge order for a jump."""
    variances = np.ma.masked_equal(totals.squares / (totals.rows - 1).clip(1), 0)
    wildness = (variances / np.ma.median(variances, axis=0)).filled(1.0)
    wild = wildness > _WILD
    if wild.any():
        cells = (f"{totals.names[k]} ({totals.periods.label(t)})" for t, k in np.argwhere(wild))
        note(
            f"there are extreme rewards for {listing(cells, 6)}. They count in the averages, "
            "but are toned down for the next weights"
        )
    expected = fitted * totals.weights
    return np.where(wild, expected + (totals.sums - expected) / np.sqrt(wildness), totals.sums)
