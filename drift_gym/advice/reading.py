"""A `Reading` says which columns and rows of a table to compare. Applying it gives a `Log`."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drift_gym.core.checks import Array
from drift_gym.data import exports
from drift_gym.data.arguments import Period
from drift_gym.data.arms import ArmLog, Rows, keep_arms, read_rows, read_wide, total_rows
from drift_gym.data.notes import note
from drift_gym.data.periods import AUTO
from drift_gym.data.reader.names import key, listing
from drift_gym.data.reader.table import Table
from drift_gym.data.summaries import drop_summary_rows

ROLES = ("arm", "reward", "count", "time", "user", "segment")
RESULT_KIND = re.compile(r"(result|conversion) (type|indicator)|metric( name)?|kpi")
ANY, AT_ALL, BLANKS = "*", "1+", ("", "--", "nan", "null", "na")
MOST_ARMS = 2000
Change = dict[str, Any]  # new values for some fields of a `Reading`
_NO_ARM = re.compile(  # blanks, and Google Analytics' names for traffic that nobody chose
    r"|--+|n/a|unassigned"
    r"|\((not set|not provided|data not available|other|none|direct|organic|referral)\).*"
)
_BINS = 10  # a numeric segment column is cut into this many quantile bins


class Reading(NamedTuple):
    """Each role has a column's title, or None. "action=click" is 1 where `action` is "click",
    "paid_at=*" wherever `paid_at` has a value, and "orders=1+" wherever `orders` is at least 1.
    """

    arm: str | None = None  # without one, each column is an arm
    reward: str | None = None
    count: str | None = None  # type: ignore[assignment]  # trials, money, or the user column
    time: str | None = None
    user: str | None = None
    segment: str | None = None  # arms are compared on the same mix of its values
    goal: str = "max"
    where: dict[str, Any] = {}  # noqa: RUF012
    read: dict[str, Any] = {}  # noqa: RUF012
    period: Period = None
    n_arms: int | None = None
    arms: list[str] | None = None

    def changed(self, change: Change) -> "Reading":
        """`where` and `read` are added to; the other fields are replaced."""
        added = {name: getattr(self, name) | change.get(name, {}) for name in ("where", "read")}
        return self._replace(**change | added)

    @property
    def by_user(self) -> bool:
        return self.count is not None and self.count == self.user

    @property
    def by_spend(self) -> bool:
        return exports.kind(self.count)[0] == "spend"


class Log(NamedTuple):
    reading: Reading
    table: Table  # the rows that the reading keeps
    arms: ArmLog
    rows: pd.DataFrame  # arm (its number), reward and count, indexed by position in the table

    @property
    def is_poisson(self) -> bool:
        """Whether rewards are counts per unit of spend, and so have no number of trials."""
        sums, kind = self.arms.totals.sums, exports.kind(self.reading.reward)[0]
        counts = kind in ("success", "click", "loss") and sums.min() >= 0
        return self.reading.by_spend and counts and not self.arms.is_rate


class Finding(NamedTuple):
    """A doubt about a reading, which only the user can settle."""

    text: str
    choices: list[Change]  # the likeliest first


def read_log(source: Table, reading: Reading) -> Log:
    table = source.view({role: getattr(reading, role) for role in ROLES}, reading.read)
    events = {role: _add_event(table, role) for role in ("reward", "count")}
    arm = table.find(reading.arm)
    if arm is not None:
        drop_summary_rows(table, arm, table.require(*filter(table.has, ("reward", "count"))))
    _keep_rows(table, reading)
    period = reading.period
    if period is None:
        period = AUTO if reading.time else len(table)
    if arm is None:
        arms = keep_arms(table, read_wide(table, period), reading.n_arms, reading.arms)
        return Log(reading, table, arms, pd.DataFrame(columns=["arm", "reward", "count"]))
    rows = _rows(table, reading, events)
    arms = keep_arms(table, total_rows(table, rows, period), reading.n_arms, reading.arms)
    if len(arms.totals.names) > MOST_ARMS and not (reading.n_arms or reading.arms):
        arms = keep_arms(table, arms, MOST_ARMS, None)
    numbers = pd.Index(arms.totals.names).get_indexer(rows.arms.names)[rows.arms.codes]
    found = pd.DataFrame({"arm": numbers, "reward": rows.rewards, "count": rows.counts})
    found = found[numbers >= 0].dropna()
    if reading.segment not in (None, reading.arm):
        weights = _same_mix(table, found)
        rows = rows._replace(rewards=rows.rewards * weights, counts=rows.counts * weights)
        arms = keep_arms(table, total_rows(table, rows, period), None, arms.totals.names)
    return Log(reading, table, arms._replace(per=reading.count), found)


def _add_event(table: Table, role: str) -> bool:
    """If the role is a condition such as "action=click", add its 0/1 column and return True."""
    title = table.roles[role]
    if not title or "=" not in title or table.has(role):
        return False
    table.add(title, _equals(table, *title.split("=", 1)).astype(float))
    return True


def _equals(table: Table, title: str, value: object) -> Array:
    codes, names = table.labels(table.column("where", title), blanks=True)
    keys = list(map(key, names))
    if value == ANY:
        return np.append([name not in BLANKS for name in keys], False)[codes] > 0
    if value == AT_ALL and value not in keys:
        return table.numbers(table.column("where", title)) >= 1
    if key(value) not in keys:
        raise table.error(f"column {title!r} has no {value!r}, only {listing(names)}")
    return codes == keys.index(key(value))


def _keep_rows(table: Table, reading: Reading) -> None:
    for title, value in reading.where.items():
        kept = _equals(table, title, value)
        if reading.arm and RESULT_KIND.fullmatch(" ".join(exports.words(title))):
            # Meta's ad exports leave the result type blank on days with no results. Keep those.
            arms, blank = table.text(table.column("arm")), table.text(table.column("", title)) == ""
            kept = kept | (blank & arms.isin(arms[kept])).to_numpy(bool)
        table.keep(kept)
    if reading.arm:
        codes, names = table.labels(table.column("arm"), blanks=True)
        is_arm = np.array([not _NO_ARM.fullmatch(key(name)) for name in names], bool)
        is_arm |= bool(reading.arms) or is_arm.sum() < 2
        kept = np.append(is_arm, False)[codes]
        if not kept.any():
            raise table.error(f"column {reading.arm!r} is blank")
        if not kept.all():
            odd = [*np.array(names)[~is_arm], *["blanks"] * bool((codes < 0).any())]
            note(f"left out {listing(odd)} in {reading.arm!r}: {(~kept).sum():,} rows of no arm")
        table.keep(kept)


def _rows(table: Table, reading: Reading, events: dict[str, bool]) -> Rows:
    counted = bool(reading.count) and not reading.by_user
    rows = read_rows(table, counted and not events["reward"], of_trials=not reading.by_spend)
    if counted and reading.reward != "reward" and exports.kind(reading.reward)[0] == "amount":
        rows = rows._replace(binary=False)  # an amount, even if whole and below the count
    if counted and events["reward"]:
        counts = table.numbers(table.column("count"))
        # A row with a count of n stands for n trials, all with that row's outcome.
        trials = 1 if events["count"] or reading.by_spend else counts
        return rows._replace(rewards=rows.rewards * trials, counts=counts)
    if not reading.by_user:
        return rows
    # Count each user once per arm: their first row gets their total, or for 0/1 rewards their max.
    visits = pd.Series(rows.rewards).groupby([rows.arms.codes, users_of(table)])
    first = visits.cumcount().to_numpy() == 0
    totals = visits.transform("max" if rows.binary else "sum").to_numpy()
    return rows._replace(rewards=totals * first, counts=first.astype(float))


def users_of(table: Table) -> Array:
    """An integer id for each row's user. Each blank counts as a separate user."""
    names = table.text(table.column("user"))
    users, known = pd.factorize(names.mask(names == ""))
    return np.where(users >= 0, users, len(known) + np.arange(len(users)))


def segments_of(table: Table, title: str | None) -> Array:
    """An integer id for each row's segment: its value, or its decile if there are many numbers."""
    column = table.column("segment", title)
    codes, distinct = pd.factorize(table.text(column))
    if len(distinct) <= _BINS or not table.is_numeric(column):
        return codes
    ranks = pd.Series(table.try_numbers(column)[0]).rank(pct=True)
    return np.ceil(ranks * _BINS).fillna(0).to_numpy(int)


def _same_mix(table: Table, rows: pd.DataFrame) -> Array:
    """Row weights that scale every arm down to the same number of trials within each segment."""
    segments, weights = segments_of(table, table.roles["segment"])[rows.index], np.zeros(len(table))
    cells = rows["count"].groupby([rows["arm"], segments])
    least = cells.sum().unstack(fill_value=0).min()
    if not least.any():
        raise table.error(f"no value of {table.roles['segment']!r} has every arm; choose the arms")
    weights[rows.index] = least[segments].to_numpy() / cells.transform("sum").clip(1e-300)
    return weights
