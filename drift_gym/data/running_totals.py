"""Noticing totals to date. Read as each period's own, they repeat early luck till it looks real."""

import numpy as np
import pandas as pd

from drift_gym.core.checks import Array
from drift_gym.data.reader.table import Table

_FEWEST_STEPS = 4  # from one time to the next; fewer could all be rises by chance
_CORRECTIONS = 0.05  # the share of steps in which a total to date may fall, as with refunds
_ENOUGH_ROWS = 200_000  # to judge by, from the start of a long log
_DOUBT = (
    "the figures keep rising for every arm: are they running totals? If so, subtract from each "
    "row the arm's previous one. If they are each period's own, set read.totals=separate"
)


def doubt_running_totals(table: Table, arms: Array, rewards: Array, counts: Array) -> None:
    """The arrays hold the table's rows: once if it is long, and once for each arm if it is wide."""
    if not table.has("time") or table.options.get("totals") == "separate":
        return
    times = np.resize(table.times(table.column("time")).order, len(arms))
    last = min(_ENOUGH_ROWS, len(times) - 1)
    early = times <= np.partition(times, last)[last]
    figures = pd.DataFrame({"rewards": rewards[early], "counts": counts[early]})
    totals = figures.groupby([arms[early], times[early]]).sum(min_count=1).dropna()
    steps = totals.groupby(level=0).diff().dropna()
    if not len(steps) or steps.groupby(level=0).size().max() < _FEWEST_STEPS:
        return
    holds, rises = (steps < 0).mean() <= _CORRECTIONS, (steps > 0).mean() > 0.5
    # A total of rare rewards seldom rises, but then its count does.
    if holds["rewards"] and (holds & rises).any():
        table.notes.append(_DOUBT)
        table.questions.append(_DOUBT)
