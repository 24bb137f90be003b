"""Totals to date. Read as each period's own, they repeat early luck till it looks real."""

import numpy as np
import pandas as pd

from drift_gym.core.checks import Array
from drift_gym.data.periods import Totals
from drift_gym.data.reader.table import Table

_FEWEST_STEPS = 4  # from one time to the next; fewer could all be rises by chance
_CORRECTIONS = 0.05  # the share of steps in which a total to date may fall, as with refunds
DOUBT = "the figures keep rising for every arm: are they running totals?"


def seem_running(table: Table, totals: Totals) -> bool:
    """By the average row of each period, which rises with totals to date whatever the period."""
    if not table.has("time") or "totals" in table.options:
        return False
    rows = np.where(totals.rows > 0, totals.rows, np.nan)
    steps = [pd.DataFrame(part / rows) for part in (totals.sums, totals.weights)]
    steps = [(part - part.ffill().shift()).to_numpy() for part in steps]
    known = np.isfinite(steps[0])
    if known.sum(axis=0).max() < _FEWEST_STEPS:
        return False
    holds = np.array([(part[known] < 0).mean() <= _CORRECTIONS for part in steps])
    rises = np.array([(part[known] > 0).mean() > 0.5 for part in steps])
    # A total of rare rewards seldom rises, but then its count does.
    return bool(holds[0] and (holds & rises).any())


def increments(table: Table, arms: Array, values: Array) -> Array:
    """What each row adds to its arm's previous one, if the user says that they are running."""
    if table.options.get("totals") != "running":
        return values
    order = np.argsort(table.times(table.column("time")).order, kind="stable")
    to_date = pd.Series(values).iloc[order]
    before = to_date.groupby(arms[order]).ffill().groupby(arms[order]).shift().fillna(0)
    return (to_date - before).sort_index().to_numpy()
