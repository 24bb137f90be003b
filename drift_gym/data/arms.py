"""Each arm's totals by period, from a long or a wide table."""

import math
import re
from typing import NamedTuple

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data import exports, periods
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.data.bundled import ARMS, resolved
from drift_gym.data.notes import note
from drift_gym.data.periods import AUTO, Totals
from drift_gym.data.reader.names import key, listing, title_key
from drift_gym.data.reader.table import Labels, Table, roles_of
from drift_gym.data.running_totals import DOUBT, increments, seem_running
from drift_gym.data.summaries import drop_summary_rows, drop_total_arms

ROLES = ("time", "arm", "reward", "count")
_PERCENT = re.compile(r"%|\b(ctr|cvr|percent\w*)\b")
_RATE = re.compile(rf"{_PERCENT.pattern}|\b(rate|ratio|avg|average|mean)\b")
_SUCCESSES = re.compile(r"^(all )?conversions$")  # attribution shares one among several clicks
_MONEY = re.compile(r"\b(revenue|sales|purchases?|order value)\b")
_NEVER_ZERO = 20.0  # expected events
_USUAL_BLANKS = 0.05  # of the rows; more of them, and no 0, show that a blank stands for 0


class ArmLog(NamedTuple):
    totals: Totals
    binary: bool  # the rewards are successes out of the weights
    reward: str  # what the table calls a reward
    per: str | None  # and what it is a reward for, if a column counts that
    is_rate: bool = False  # the table's reward was already divided by that count

    @property
    def measure(self) -> str:
        """What a mean is, in the table's words."""
        return self.reward if self.is_rate or not self.per else f"{self.reward} / {self.per}"

    def reversed(self, are_shares: bool) -> "ArmLog":
        """For costs. A share becomes 1 minus itself, so that it stays a share."""
        totals = self.totals
        sums = (totals.weights - totals.sums).clip(0) if are_shares else -totals.sums
        reward = f"1 − {self.reward}" if are_shares else f"−{self.reward}"
        return self._replace(totals=totals._replace(sums=sums), reward=reward)


class Rows(NamedTuple):
    """Those of a long table."""

    arms: Labels
    rewards: Array  # each row's total
    counts: Array
    binary: bool
    is_rate: bool
    per: str | None


def open_table(data: TableSource, columns: Names, read: Names) -> Table:
    for role, env in (("price", "Pricing"), ("demand", "Pricing"), ("link", "Routing")):
        if isinstance(columns, dict) and role in columns:
            raise ValueError(
                f"columns has {role!r}, a role of Drifting{env}-v0: use that environment"
            )
    checks.known_keys("columns", columns or {}, ROLES)
    data, columns = resolved(data, columns, ARMS)
    return Table(data, roles_of(columns, *ROLES), read)


def read_arms(
    table: Table, columns: Names, period: Period, n_arms: int | None, arms: object
) -> ArmLog:
    """The table is long if it has, or the user's `columns` name, more than a time."""
    named = {role for role in ROLES if table.roles[role] != role or role in (columns or {})}
    if named - {"time"} or table.has("arm") or table.has("reward"):
        counted = "count" in named or (table.has("count") and "count" not in table.options)
        needs_time = isinstance(period, str | None) and period != AUTO
        table.require(*["time"] * needs_time, "arm", "reward", *["count"] * counted)
        arm, *values = table.require("arm", "reward", *["count"] * counted)
        if not counted and "count" not in table.options:
            _note_unused_count(table, values[0])
        drop_summary_rows(table, arm, values)
        log = total_rows(table, read_rows(table, counted), period)
    else:
        log = read_wide(table, period)
    if seem_running(table, log.totals):
        note(f"{DOUBT} Set read.totals to running or separate")
    return keep_arms(table, log, n_arms, arms)


def _note_unused_count(table: Table, reward: int) -> None:
    """Without it, the busiest arm looks like the best."""
    for column, title in enumerate(table.header):
        if column != reward and exports.kind(title)[0] in ("impression", "visit"):
            note(
                f"did not divide the rewards by {title!r}, so an arm with more of those looks "
                f"better. To compare rates, add --column count={title}; if not, set read.count=none"
            )
            return


def _binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def read_wide(table: Table, period: Period) -> ArmLog:
    time = table.find(table.roles["time"])
    if time is None and isinstance(period, str | None) and period != AUTO:
        table.require(
            "time", *(["arm", "reward"] * any(map(table.is_text, range(len(table.header)))))
        )
    drop_summary_rows(table, None, [c for c in range(len(table.header)) if c != time])
    period = periods.pick_period(table, None, False) if period == AUTO else period
    grouped, values = periods.group_rows(table, period), periods.wide_columns(table, "arm")
    values = {c: increments(table, np.zeros(len(table)), own) for c, own in values.items()}
    totals = periods.total_wide(table, grouped, values)
    return ArmLog(totals, all(map(_binary, values.values())), "reward", None)


def total_rows(table: Table, rows: Rows, period: Period) -> ArmLog:
    if period == AUTO:
        summed = bool(rows.per) or (not rows.binary and periods.is_grid(table, rows.arms.codes))
        period = periods.pick_period(table, rows.arms.codes, summed)
    totals = periods.total_long(table, period, rows.arms, rows.rewards, rows.counts)
    return ArmLog(totals, rows.binary, table.header[table.column("reward")], rows.per, rows.is_rate)


def read_rows(table: Table, counted: bool, of_trials: bool = True) -> Rows:
    """The count may be `of_trials`, or of something else, such as money."""
    arms, reward = table.labels(table.column("arm")), table.column("reward")
    counts = np.ones(len(table))
    if counted:  # first, since whole numbers can show what the decimal mark is
        count = table.column("count")
        counts = table.numbers(count, whole=of_trials)
        table.reject(count, counts < 0, "is a negative count")
    values = table.numbers(reward, hint="; write an outcome as 1 or 0", durations=True)
    if not (counted and _are_unreported(table, values, counts, arms.codes)):
        values = with_blanks(table, reward, values, counted)
    if not counted:
        values = increments(table, arms.codes, values)
        return Rows(arms, values, counts, _binary(values), False, None)
    values, binary, is_rate = _out_of(table, reward, values, counts, of_trials)
    values, counts = (increments(table, arms.codes, part) for part in (values, counts))
    return Rows(arms, values, counts.clip(0), binary, is_rate, table.header[count])


def with_blanks(table: Table, column: int, values: Array, counted: bool) -> Array:
    """Meta writes 0 as a blank, and so do many logs of clicks."""
    if not np.isnan(values).any() or table.options.get("blank") == "missing":
        return values
    blank, title = (table.text(column) == "").to_numpy(bool), table.header[column]
    possible = blank.any() and not blank.all() and not (values <= 0).any()
    many = possible and blank.sum() > 1 + _USUAL_BLANKS * len(blank)
    likely = many and (counted or _binary(values) or _MONEY.search(title_key(title)))
    if likely or table.options.get("blank") == "zero":
        note(f"read {blank.sum():,} blanks in {title!r} as 0; set read.blank to change that")
        return np.where(blank, 0.0, values)
    if possible:
        note(f"if a blank in {title!r} stands for 0, set read.blank=zero")
    return values


def _are_unreported(table: Table, values: Array, counts: Array, arms: Array) -> bool:
    """Whether every arm has blanks, on so much traffic that chance could not have left a 0."""
    blank, known = np.isnan(values) & (counts > 0), np.isfinite(values) & (counts > 0)
    if "blank" in table.options or not np.isin(arms, arms[blank]).all():
        return False
    values, sizes, arms = values[known], counts[known], arms[known]
    if not (values > 0).any():
        return False
    earned, had = (np.bincount(arms, part)[arms] - part for part in (values, sizes))
    expected = sizes * earned / had.clip(1e-300)  # from the arm's other rows
    # What one event is worth: a sum of rare events has that times its mean as its variance.
    steps = np.diff(np.unique(np.append(values, 0)))
    event = max(((values - expected) ** 2).sum() / abs(values).sum(), steps.min())
    return bool(np.median(counts[blank]) * values.sum() / sizes.sum() > _NEVER_ZERO * event)


def _out_of(
    table: Table, column: int, values: Array, counts: Array, of_trials: bool
) -> tuple[Array, bool, bool]:
    """Each row's total reward, whether that counts successes, and whether it came as a rate."""
    title, given = title_key(table.header[column]), values[~np.isnan(values)]
    shares, fractions = ((given >= 0) & (given <= 1)).all(), (given % 1 > 0).any()
    marked = bool(table.text(column).str.endswith("%").any())
    seems_rate = marked or bool(_RATE.search(title))
    if shares and fractions and np.nanmedian(counts) > 1 and not _SUCCESSES.match(title):
        seems_rate = True
    if table.options.get("reward", "rate" if seems_rate else "total") == "rate":
        percent = bool(_PERCENT.search(title)) and not marked and not shares
        note(
            f"read {table.header[column]!r} as a rate{' in percent' * percent}, which its count "
            "weighs; set read.reward to change that"
        )
        return (
            values / 100**percent * counts,
            bool(shares or (percent and given.max() <= 100)),
            True,
        )
    if not of_trials:
        return values, False, False
    # Real click logs have a few rows with more clicks than impressions.
    excess = int((values > counts).sum())
    whole = not (given < 0).any() and (not fractions or bool(_SUCCESSES.match(title)))
    binary = whole and excess <= math.floor(0.02 * len(values)) + (len(values) >= 10)
    if binary and excess:
        note(f"kept {excess:,} rows whose reward is above their count")
    elif whole and excess and not _MONEY.search(title):
        note(f"{excess:,} rows have a reward above their count: are the two swapped?")
    return values, binary, False


def keep_arms(table: Table, log: ArmLog, n_arms: int | None, arms: object) -> ArmLog:
    """The largest, or those named, of the arms that have data and are no total."""
    totals = periods.drop_empty(table, log.totals, "arm")
    if arms is None:
        totals = drop_total_arms(totals, log.per is not None)
    return log._replace(totals=_select(table, totals, n_arms, arms))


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
        note(f"kept the {count} arms with the largest counts, and dropped {dropped}")
    return totals.keep(np.sort(ranked[:count]))
