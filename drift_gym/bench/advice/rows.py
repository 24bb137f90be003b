"""What a log's rows hold beyond their totals by period."""

import numpy as np
import pandas as pd

from drift_gym.data.arms import ROLES, ArmLog, read_rows
from drift_gym.data.reader.table import Table
from drift_gym.data.smooth.variances import offsets


def spare_columns(table: Table) -> list[int]:
    """Those that have a title and no role."""
    used = [table.find(table.roles[role]) for role in ROLES]
    return [column for column, title in enumerate(table.header) if title and column not in used]


def excesses(table: Table, log: ArmLog) -> pd.DataFrame:
    """The rows of the log's arms. `excess` is a row's reward above the level of its period."""
    totals, rows = log.totals, read_rows(table, log.per is not None)
    lasting = offsets(np.nan_to_num(totals.means).T, totals.weights.T).ravel()
    traffic = totals.weights.sum(axis=1).clip(1e-300)
    levels = (totals.sums.sum(axis=1) - totals.weights @ lasting) / traffic
    arms = pd.Index(totals.names).get_indexer(rows.arms.names)[rows.arms.codes]
    found = pd.DataFrame({"arm": arms, "reward": rows.rewards, "count": rows.counts})
    found["excess"] = rows.rewards - rows.counts * levels[totals.periods.codes]
    return found[(arms >= 0) & (rows.counts > 0)].dropna()
