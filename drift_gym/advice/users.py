"""Correcting for repeat users or stores, whose trials are alike and so count for less."""

import numpy as np
import pandas as pd
from scipy import special

from drift_gym.advice.reading import Log, users_of
from drift_gym.core.checks import Array
from drift_gym.data.notes import note

_NEGLIGIBLE, _TAIL = 1.1, 0.01


def design_effects(log: Log) -> Array:
    """For each arm, how many of its trials are worth one independent trial."""
    rows, reading, none = log.rows.copy(), log.reading, np.ones(len(log.arms.totals.names))
    if not reading.user or reading.by_user or rows["arm"].nunique() < 2:
        return none
    sums = rows.groupby("arm")[["reward", "count"]].transform("sum")
    means = sums["reward"] / sums["count"]
    rows["residual"] = rows["reward"] - rows["count"] * means
    if log.arms.binary:
        variance = (means * (1 - means)).clip(0)
    else:
        squares = rows["residual"] ** 2 / rows["count"].where(rows["count"] > 0)
        variance = squares.groupby(rows["arm"]).transform("mean")
    apart = rows.assign(user=rows.index, residual=(rows["count"] * variance) ** 0.5)
    together = rows.assign(user=users_of(log.table)[rows.index])
    effects = (_variances(together) / _variances(apart).clip(1e-300)).clip(1)
    if not effects.mean() > _NEGLIGIBLE:
        return none
    # A variance from a few units is itself uncertain, so Student's t takes the normal's place.
    units = together["user"].nunique()
    spare = max(units - len(none), 1)
    effects *= units / spare * (special.stdtrit(spare, _TAIL) / special.ndtri(_TAIL)) ** 2
    note(
        f"trials with the same {reading.user!r} are alike, so counted every {effects.mean():.1f} "
        "as one in judging the evidence"
    )
    return effects


def _variances(rows: pd.DataFrame) -> Array:
    """The variance of each arm's lead over the rest, clustered by user (the sandwich estimator).

    A user moves that lead by own / n − (overall − own) / (N − n), where `own` sums their residuals
    on the arm and `overall` on all arms, and the arm has n of the N trials.
    """
    own = rows.groupby(["arm", "user"])["residual"].sum()
    overall, trials = own.groupby("user").sum(), rows.groupby("arm")["count"].sum()
    rest = 1 / (trials.sum() - trials)
    both = 1 / trials + rest
    squares = (own**2).groupby("arm").sum()
    products = own.mul(overall, level="user").groupby("arm").sum()
    found = both**2 * squares - 2 * both * rest * products + rest**2 * (overall**2).sum()
    return found.to_numpy()
