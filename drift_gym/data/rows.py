"""A table's rows as the actions of a linear or GLM bandit, grouped by period."""

import itertools
from typing import NamedTuple

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.links import linked
from drift_gym.data.arguments import Names, Period, TableSource, is_min
from drift_gym.data.bundled import ROWS, bundled, resolved
from drift_gym.data.features import column_names, feature_matrix
from drift_gym.data.notes import note, reported
from drift_gym.data.periods import group_rows, note_short_horizon
from drift_gym.data.reader.table import Table, roles_of
from drift_gym.data.summaries import drop_summary_rows

_LONG = 10  # a row of features that is longer than this needs scaling
_REPEATS = 2  # offers of each row, on average, above which an agent may learn it by heart
_INSIDE = 1 - 2e-7  # so that rounding to float32 leaves a row in the ball
_NEWTON_STEPS = 10
_NUDGE = 1e-4  # to measure a link's slope


class Rows(NamedTuple):
    """Those of period p are at `bounds[p]` and up to `bounds[p + 1]`."""

    features: Array
    rewards: Array
    bounds: Array
    names: list[str]
    horizon: int


@reported()
def read_rows(
    data: TableSource,
    link: str | None,
    count: int,
    horizon: int | None,
    columns: Names,
    features: object,
    period: Period,
    read: Names,
    goal: str | None,
    scaled: bool | None,
) -> Rows:
    """The periods that have at least `count` rows. The file's own order does not matter."""
    scaled = bool(bundled(data)) if scaled is None else checks.flag("scaled", scaled)
    wanted = column_names("features", features)
    hints = {f"column {i}": str(name) for i, name in enumerate(wanted)}  # find the header
    data, columns = resolved(data, columns, ROWS)
    table = Table(data, roles_of(columns, "time", "reward") | hints, read)
    *_, reward = table.require(*["time"] * isinstance(period, str | None), "reward")
    drop_summary_rows(table, None, [reward])
    rewards = _rewards(table, reward, link, goal)
    x, names, usable = feature_matrix(table, wanted, [reward], rewards[:, None])
    table.keep(usable)
    x, rewards = x[usable], rewards[usable]

    # Rows of one time are shuffled, but always in the same way, whatever order they came in.
    shuffled = np.empty(len(x), int)
    shuffled[np.lexsort([rewards, *x.T])] = np.random.default_rng(0).permutation(len(x))
    codes = group_rows(table, period, shuffled).codes
    sizes = np.bincount(codes)
    order = np.lexsort([rewards, *x.T, codes])
    order = order[sizes[codes[order]] >= count]
    if not len(order):
        raise table.error(
            f"a round offers n_actions={count} rows of one period, but its largest period has "
            f"{sizes.max()}; set a longer period, such as period=day, or a lower n_actions"
        )
    if len(order) < len(x):
        note(
            f"left out {(sizes < count).sum():,} of {len(sizes):,} periods, which have fewer than "
            f"n_actions={count} rows; they hold {len(x) - len(order):,} of {len(x):,} rows"
        )
    x, sizes = x[order], sizes[sizes >= count]
    if scaled:
        x, names = _scaled(x), [*names, "constant"]
    elif (longest := np.linalg.norm(x.astype(float), axis=1).max()) > _LONG:
        note(f"rows are up to {longest:.3g} long, which hurts most agents; set scaled=true")
    horizon = len(x) // count if horizon is None else checks.integer("horizon", horizon)
    note_short_horizon(len(sizes), horizon)
    if (offers := horizon * count / len(x)) > _REPEATS:
        note(f"a row is offered {offers:,.0f} times on average, always with the same reward")
    return Rows(x, rewards[order], np.append(0, sizes.cumsum()), names, horizon)


def _rewards(table: Table, column: int, link: str | None, goal: str | None) -> Array:
    rewards = table.numbers(column, hint="; write an outcome as 1 or 0", durations=True)
    others = ~np.isin(rewards, (0, 1)) & ~np.isnan(rewards)
    if link not in (None, "identity"):
        table.reject(column, others, f'is not 0 or 1, as link={link!r} needs; set link="identity"')
    if is_min(goal):
        return -rewards if others.any() else 1 - rewards
    return rewards


def _scaled(x: Array) -> Array:
    """Each column from 0 to 1, and then a constant. Last, all shrink into the unit ball."""
    low, high = x.min(axis=0).astype(float), x.max(axis=0)
    x = np.column_stack([(x - low) / np.where(high > low, high - low, 1), np.ones(len(x))])
    return (_INSIDE * x / np.linalg.norm(x, axis=1).max()).astype(np.float32)


def coefficients(rows: Rows, link: str | None) -> Array:
    """A θ that describes each period: the fit to all rows, after one Newton step on its own."""
    dim = len(rows.names)
    checks.fits_memory(f"{len(rows.bounds):,} periods of {dim} features", len(rows.bounds), dim)
    # As much as one row at each feature's extreme, so that units do not matter.
    reach = np.abs(rows.features).max(axis=0).astype(float)
    penalty = np.diag(np.where(reach > 0, reach, 1) ** 2)

    def step(theta: Array, start: int, stop: int) -> Array:
        x, y = rows.features[start:stop].astype(float), rows.rewards[start:stop]
        means, nudged = linked(link, x @ theta + [[0], [_NUDGE]])
        slopes = (nudged - means) / _NUDGE
        return theta + np.linalg.solve(slopes * x.T @ x + penalty, x.T @ (y - means))

    pooled = np.zeros(dim)
    for _ in range(_NEWTON_STEPS):
        pooled = step(pooled, 0, len(rows.rewards))
    return np.array([step(pooled, *ends) for ends in itertools.pairwise(rows.bounds)])
