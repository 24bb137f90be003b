"""Arm means by period, from a long or a wide table."""

import math
from typing import NamedTuple

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data import periods
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.data.bundled import bundled
from drift_gym.data.periods import Totals
from drift_gym.data.reader.table import Table, key, listing, roles_of


class ArmFit(NamedTuple):
    means: Array
    names: list[str]
    rewards: str


def fit_arms(
    data: TableSource | None,
    columns: Names,
    period: Period,
    read: Names,
    n_arms: int | None,
    arms: object,
    rewards: str | None,
    horizon: int,
) -> ArmFit:
    notes: list[str] = []
    for role, env in (("price", "Pricing"), ("demand", "Pricing"), ("link", "Routing")):
        if isinstance(columns, dict) and role in columns:
            raise ValueError(
                f"columns has {role!r}, a role of Drifting{env}-v0: use that environment"
            )
    roles = roles_of(columns, "time", "arm", "reward", "count")
    if known := bundled(data):
        data, roles = known.path, known.columns | dict(columns or {})
    table = Table(data, roles, read, notes)
    named = {role for role, name in roles.items() if name != role or role in (columns or {})}
    if named - {"time"} or table.has("arm") or table.has("reward"):
        totals, binary = _long(table, period, "count" in named or table.has("count"))
    else:
        grouped = periods.group_rows(table, period)
        values = periods.wide_columns(table, "arm")
        totals, binary = (
            periods.total_wide(table, grouped, values),
            all(map(_binary, values.values())),
        )
    totals = _select(table, periods.drop_empty(table, totals, "arm"), n_arms, arms)
    means = periods.filled_means(totals, notes)
    if rewards is None:
        rewards = "bernoulli" if binary else "gaussian"
        if not binary:
            notes.append(
                f"rewards are not successes out of a count, so they are Gaussian: means run from "
                f"{means.min():.3g} to {means.max():.3g}, and `noise` (0.1 unless set) should match"
            )
    if binary and rewards == "bernoulli" and (means > 1).any():
        notes.append(f"capped {(means > 1).sum():,} period means at 1")
        means = means.clip(max=1)
    periods.note_short_horizon(len(means), horizon, notes)
    checks.warn_once(notes)
    return ArmFit(means, totals.names, rewards)


def _binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _long(table: Table, period: Period, counted: bool) -> tuple[Totals, bool]:
    arm, reward = table.column("arm"), table.column("reward")
    counts = np.ones(len(table))
    if counted:
        counts = table.numbers(table.column("count"), whole=True)
        table.reject(table.column("count"), counts < 0, "is a negative count")
    values = table.numbers(reward)
    binary = _binary(values)
    if counted:
        # Real click logs have a few rows with more clicks than impressions.
        excess = int((values > counts).sum())
        whole = not ((values % 1 > 0) | (values < 0)).any()
        binary = whole and excess <= math.floor(0.02 * len(values)) + (len(values) >= 10)
        if binary and excess:
            table.notes.append(f"kept {excess:,} rows whose reward is above their count")
        elif whole and excess:
            table.notes.append(
                f"{excess:,} rows have a reward above their count: are the two swapped?"
            )
    return periods.total_long(table, period, table.labels(arm), values, counts), binary


def _select(table: Table, totals: Totals, n_arms: int | None, arms: object) -> Totals:
    if arms is not None:
        if not isinstance(arms, list | tuple) or not arms:
            raise ValueError(f"arms must be a list of names, got {arms!r}")
        position = {key(name): i for i, name in enumerate(totals.names)}
        if missing := [name for name in arms if key(name) not in position]:
            raise table.error(f"it has no arm {listing(missing)}, only {listing(totals.names)}")
        totals = totals.keep(list(dict.fromkeys(position[key(name)] for name in arms)))
    if n_arms is None:
        return totals
    count, found = checks.integer("n_arms", n_arms), len(totals.names)
    if count > found:
        raise table.error(f"n_arms is {count}, but it has only {found} arms")
    ranked = np.argsort(-totals.weights.sum(axis=0), kind="stable")
    if count < found:
        dropped = listing(totals.names[i] for i in ranked[count:])
        table.notes.append(f"kept the {count} arms with the largest counts, and dropped {dropped}")
    return totals.keep(np.sort(ranked[:count]))
