"""A table's rows as the actions of a linear or GLM bandit, grouped by period."""

import itertools
from typing import NamedTuple

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.links import linked
from drift_gym.core.problem import INSIDE
from drift_gym.data.arguments import Names, Period, TableSource, is_min
from drift_gym.data.arms import with_blanks
from drift_gym.data.bundled import ROWS, bundled, resolved
from drift_gym.data.features import column_names, feature_matrix
from drift_gym.data.notes import note, reported
from drift_gym.data.periods import group_rows, note_short_horizon
from drift_gym.data.reader.names import listing
from drift_gym.data.reader.table import Table, roles_of
from drift_gym.data.summaries import drop_summary_rows

_LONG = 10  # a row of features that is longer than this needs scaling
_REPEATS = 2  # offers of a row, above which an agent may learn it by heart
_MOST_STEPS, _SMALL_STEP = 50, 0.01  # of Newton's method
_STEEPNESS = {"logistic": 1, "probit": 3}  # about the most that the slope is, over μ(1 − μ)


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
    is_named = bool(bundled(data))
    scaled = is_named if scaled is None else checks.flag("scaled", scaled)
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
    if not wanted and not is_named:
        titles = listing(dict.fromkeys(name.partition("=")[0] for name in names), 40)
        note(
            f"took {titles} as features. If one is an id, or is known only after the outcome, "
            "list the others in `features`"
        )
    order, sizes = _by_period(table, period, [*x.T, rewards], count)
    x = x[order]
    if scaled:
        x, names = _scaled(x), [*names, "constant"]
    elif (longest := np.linalg.norm(x, axis=1).max()) > _LONG:
        note(f"rows are up to {longest:.3g} long, which hurts most agents; set scaled=true")
    horizon = len(x) // count if horizon is None else checks.integer("horizon", horizon)
    note_short_horizon(len(sizes), horizon)
    offers = horizon / len(sizes) * count / sizes  # of each row, by period
    if repeated := (offers > _REPEATS).sum():
        note(
            f"in {repeated:,} of {len(sizes):,} periods a row is offered over {_REPEATS} times, "
            f"and up to {offers.max():,.0f}, always with the same reward"
        )
    return Rows(x.astype(np.float32), rewards[order], np.append(0, sizes.cumsum()), names, horizon)


def _by_period(
    table: Table, period: Period, values: list[Array], count: int
) -> tuple[Array, Array]:
    """The rows of the periods that have `count` or more, in order, and those periods' sizes.

    Within a period they are sorted by their `values`, and so not by their place in the file.
    """
    ranked, shuffled = np.lexsort(values), np.empty(len(table), int)
    # Where one time is cut into several periods, its rows must not be dealt out by their values.
    shuffled[ranked] = np.random.default_rng(0).permutation(len(table))
    codes = group_rows(table, period, shuffled).codes
    sizes, order = np.bincount(codes), ranked[np.argsort(codes[ranked], kind="stable")]
    order = order[sizes[codes[order]] >= count]
    loss = (
        f"{(sizes < count).sum():,} of {len(sizes):,} periods, which have fewer than "
        f"n_actions={count} rows; they hold {len(table) - len(order):,} of {len(table):,} rows"
    )
    # Unless the user chose the period, most rows must be left, or they would be no fair sample.
    if len(order) <= (len(table) / 2 if period is None else 0):
        cure = "Set a longer period, such as period=hour or period=day, or a lower n_actions"
        raise table.error(f"it would lose {loss}. {cure}")
    if len(order) < len(table):
        note(f"left out {loss}")
    return order, sizes[sizes >= count]


def _rewards(table: Table, column: int, link: str | None, goal: str | None) -> Array:
    rewards = table.numbers(column, hint="; write an outcome as 1 or 0", durations=True)
    rewards = with_blanks(table, column, rewards, counted=False)
    others = ~np.isin(rewards, (0, 1)) & ~np.isnan(rewards)
    if link not in (None, "identity"):
        table.reject(column, others, f'is not 0 or 1, as link={link!r} needs; set link="identity"')
    if is_min(goal):
        return -rewards if others.any() else 1 - rewards
    return rewards


def _scaled(x: Array) -> Array:
    """Each column from 0 to 1, and then a constant. Last, all shrink into the unit ball."""
    low, high = x.min(axis=0), x.max(axis=0)
    x = np.column_stack([(x - low) / np.where(high > low, high - low, 1), np.ones(len(x))])
    return INSIDE * x / np.linalg.norm(x, axis=1).max()


def coefficients(rows: Rows, link: str | None) -> Array:
    """A θ that describes each period: a fit to its rows, drawn towards the fit to all of them."""
    dim, steepness = len(rows.names), _STEEPNESS.get(str(link))
    checks.fits_memory(f"{len(rows.bounds):,} periods of {dim} features", len(rows.bounds), dim)
    # As much as one row at each feature's extreme, so that units do not matter.
    reach = np.abs(rows.features).max(axis=0).astype(float)
    penalty = np.diag(np.where(reach > 0, reach, 1) ** 2)

    def fit(prior: Array, start: int, stop: int) -> Array:
        x, y, theta = rows.features[start:stop].astype(float), rows.rewards[start:stop], prior
        for _ in range(_MOST_STEPS):
            [means] = linked(link, (x @ theta)[None])
            slopes = steepness * means * (1 - means) if steepness else 1.0
            gradient = x.T @ (y - means) - penalty @ (theta - prior)
            step = np.linalg.solve(slopes * x.T @ x + penalty, gradient)
            # One step solves a linear fit. A curved link is straight for about one unit of ⟨x, θ⟩.
            size = np.abs(x @ step).max() if steepness else 0.0
            theta = theta + step / max(size, 1)
            if size < _SMALL_STEP:
                break
        return theta

    pooled = fit(np.zeros(dim), 0, len(rows.rewards))
    return np.array([fit(pooled, *ends) for ends in itertools.pairwise(rows.bounds)])
