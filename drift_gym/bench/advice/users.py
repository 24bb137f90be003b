"""Users who come back. Their rows are alike, so the log says less than its size suggests."""

import re

import numpy as np
import pandas as pd

from drift_gym.bench.advice.segments import excesses
from drift_gym.core.checks import Array
from drift_gym.data.arms import ROLES, ArmLog
from drift_gym.data.reader.names import title_key
from drift_gym.data.reader.table import Table

_PEOPLE = "user|visitor|customer|client|account|member|subscriber|player|person|session|cookie"
_USER = re.compile(
    rf"{_PEOPLE}|uid|email|.*({_PEOPLE}|device|anonymous|distinct|pseudo) ?(id|uuid|key|hash)"
)
_FEWEST_USERS = 20  # a column with fewer values holds kinds of user, such as new and returning
_NEGLIGIBLE = 1.1


def design_effects(table: Table, log: ArmLog) -> Array:
    """For each arm, how many of its trials are worth one independent trial."""
    effects, used = np.ones(len(log.totals.names)), [table.find(table.roles[r]) for r in ROLES]
    columns = [
        column
        for column, title in enumerate(table.header)
        if column not in used and _USER.fullmatch(title_key(title))
    ]
    if not columns or not table.has("arm") or len(effects) < 2:
        return effects
    rows, cause = excesses(table, log), None
    sums = rows.groupby("arm")[["excess", "count"]].transform("sum")
    rows["residual"] = rows["excess"] - rows["count"] * sums["excess"] / sums["count"]
    independent = _variances(rows.assign(user=rows.index)).clip(1e-300)
    for column in columns:
        names = table.text(column)
        users, known = pd.factorize(names.mask(names == ""))
        if len(known) < _FEWEST_USERS or len(known) == np.count_nonzero(users >= 0):
            continue
        users = np.where(users >= 0, users, len(known) + np.arange(len(users)))  # blanks are apart
        found = (_variances(rows.assign(user=users[rows.index])) / independent).clip(1)
        if found.mean() > max(effects.mean(), _NEGLIGIBLE):
            effects, cause = found, table.header[column]
    if cause:
        table.notes.append(
            f"rows with the same {cause!r} are alike, so counted every {effects.mean():.1f} trials "
            "as one in judging the evidence"
        )
    return effects


def _variances(rows: pd.DataFrame) -> Array:
    """Of each arm's lead over the rest, if only users are independent (the sandwich estimator).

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
