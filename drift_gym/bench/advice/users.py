"""Users who come back. Their trials are alike, so the log says less than its size suggests."""

import re

import numpy as np
import pandas as pd

from drift_gym.bench.advice.rows import excesses, spare_columns
from drift_gym.core.checks import Array
from drift_gym.data.arms import ArmLog
from drift_gym.data.reader.names import title_key
from drift_gym.data.reader.table import Table

_PEOPLE = "user|visitor|customer|client|account|member|subscriber|player|person|session|cookie"
_USER = re.compile(
    rf"{_PEOPLE}|uid|email|.*({_PEOPLE}|device|anonymous|distinct|pseudo) ?(id|uuid|key|hash)"
)
_FEWEST_USERS = 20  # a column with fewer values holds kinds of user, such as new and returning
_NEGLIGIBLE = 1.1


def user_columns(table: Table, named: str | None) -> list[int]:
    """The column that is `named`, or else those whose titles suggest a user."""
    if named is not None:
        return [table.column("user", named)]
    found = []
    for column in spare_columns(table):
        title = title_key(table.header[column])
        if _USER.fullmatch(title) or title == "id":
            count = table.text(column).nunique()
            numbers_the_rows = title == "id" and count == len(table)
            if count >= _FEWEST_USERS and not numbers_the_rows:
                found.append(column)
    return found


def design_effects(table: Table, log: ArmLog, columns: list[int]) -> Array:
    """For each arm, how many of its trials are worth one independent trial."""
    effects = np.ones(len(log.totals.names))
    if not columns or not table.has("arm") or len(effects) < 2:
        return effects
    rows, cause = excesses(table, log), None
    sums = rows.groupby("arm")[["excess", "count"]].transform("sum")
    rows["residual"] = rows["excess"] - rows["count"] * sums["excess"] / sums["count"]
    apart = rows.assign(user=rows.index, residual=_deviations(rows, log.binary))
    independent = _variances(apart).clip(1e-300)
    for column in columns:
        names = table.text(column)
        users, known = pd.factorize(names.mask(names == ""))
        users = np.where(users >= 0, users, len(known) + np.arange(len(users)))  # blanks are apart
        found = (_variances(rows.assign(user=users[rows.index])) / independent).clip(1)
        if found.mean() > max(effects.mean(), _NEGLIGIBLE):
            effects, cause = found, table.header[column]
    if cause:
        table.notes.append(
            f"trials with the same {cause!r} are alike, so counted every {effects.mean():.1f} "
            "as one in judging the evidence"
        )
    return effects


def _deviations(rows: pd.DataFrame, binary: bool) -> pd.Series:
    """Each row's standard deviation if all its trials are independent, as the fit assumes."""
    if binary:
        sums = rows.groupby("arm")[["reward", "count"]].transform("sum")
        rate = (sums["reward"] / sums["count"]).clip(0, 1)
        variance = rate * (1 - rate)
    else:
        variance = (rows["residual"] ** 2 / rows["count"]).groupby(rows["arm"]).transform("mean")
    return (rows["count"] * variance) ** 0.5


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
