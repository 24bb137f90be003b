"""What is known of each column, and which could be the time, the user or the arm."""

import collections
import re
from typing import NamedTuple

import pandas as pd

from drift_gym.advice.reading import BLANKS, MOST_ARMS, Change
from drift_gym.data import exports
from drift_gym.data.periods import FEW_ROWS
from drift_gym.data.reader.dates import from_numbers
from drift_gym.data.reader.names import key, title_key
from drift_gym.data.reader.table import Table

FEW_VALUES = 12  # up to this many distinct values may be a test's arms, or kinds of user or event
_PEOPLE = (
    "user|visitor|customer|client|account|member|subscriber|player|person|patient|student|session"
    "|cookie"
)
_USER = re.compile(
    rf"(id )?({_PEOPLE})|u?id|email|.*({_PEOPLE}|device|anonymous|distinct|pseudo) ?(u*id|key|hash)"
)
_UNIT = re.compile("store|shop|branch|school|class|clinic|site|city|town|market|region|location")
_CONTROL = re.compile(r"(?<![a-z])([ck]ontroll?e?|ctrl|baseline|holdout|контрол\w+)(?![a-z])|对照")
_VARIANT = re.compile(r"(^|[ _-])[a-f]$|varia|treat|test|^(old|new)(?![a-z])")
_DATE = r"^\d+[-/.]\w+[-/.]\d|^\d{4}-\d\d|^\d{4} ?[年년]|[^\W\d]{3}.* (?:19|20)\d\d\b"
_WEEKDAY = r"(?i)(?:mon|tues|wednes|thurs|fri|satur|sun)day"


class Column(NamedTuple):
    title: str
    numbers: pd.Series | None  # None for a text column
    sizes: pd.Series  # how many rows have each value, commonest first; blanks are left out
    kind: str
    rank: int

    @property
    def is_yes_no(self) -> bool:
        return self.numbers is not None and bool(self.numbers.dropna().isin([0, 1]).all())

    @property
    def is_whole(self) -> bool:
        return self.numbers is not None and not (self.numbers % 1 > 0).any()


class Alternatives(NamedTuple):
    changes: list[Change]  # the likeliest first
    guessed: bool = False  # no title or value supports any of these candidates
    doubtful: bool = False  # the other candidates count only if their arms clearly differ


def describe(table: Table) -> list[Column]:
    """Summarise each usable column. Those with recognised titles come first."""
    found, keys = [], list(map(title_key, table.header))
    for title in dict.fromkeys([*exports.present(table, exports.USUAL_TITLES), *table.header]):
        position = keys.index(title_key(title))
        text = table.text(position)
        sizes = text[~text.str.lower().isin(BLANKS)].value_counts()
        if title and len(sizes) and keys.count(keys[position]) == 1:
            try:
                numeric = table.is_numeric(position)
                numbers = pd.Series(table.try_numbers(position)[0]) if numeric else None
            except ValueError:  # ambiguous, like 1.234; the user is asked if the column is used
                numeric, numbers = True, pd.to_numeric(text.str.replace(r"\D", "", regex=True))
            found.append(Column(title, numbers, sizes, *exports.kind(title, numeric)))
    return found


def times(table: Table, columns: list[Column]) -> list[str]:
    """Candidate time columns. Dates come first: a numeric "Day" beside a date is a part of it."""
    dates, numbered, unread = [], [], []
    usual, arms = exports.present(table, exports.TIMES), exports.present(table, exports.ARMS)
    for title, numbers, sizes, *_ in columns:
        position, top = table.column("time", title), sizes.index[:50].to_series()
        if title in arms or len(table) - sizes.sum() > FEW_ROWS + len(table) / 10:
            continue  # a campaign may be called March 2025, and only buyers have a day of purchase
        if numbers is not None:
            form, in_order = _date_form(numbers.dropna()), numbers.dropna().is_monotonic_increasing
            is_titled = title in usual or {"date", "timestamp"} & {*exports.words(title)}
            if (is_titled and form) or (position == 0 and in_order and "YYYYMM" in form):
                dates.append(title)
            elif title in usual and (in_order or not (numbers % 1 > 0).any()):
                numbered.append(title)
        elif top.str.contains(r"\d" if title in usual else _DATE).mean() > 0.5:
            may_be_time = title in usual or top.iloc[0][0].isdigit()
            if _holds_dates(table, position):
                dates.append(title)
            elif may_be_time and not top.str.contains(_WEEKDAY).all():
                unread.append(title)  # to be asked about, or a change over time would go unseen
    return [title for title in dates if title in usual] or dates or numbered or unread


def _date_form(numbers: pd.Series) -> str:
    """The date format that these numbers fit; "" if there is none, or they are only years."""
    try:
        form = from_numbers(numbers.to_numpy())[1]
    except ValueError:
        return ""
    return "" if form.endswith(" YYYY") else form


def _holds_dates(table: Table, position: int) -> bool:
    try:
        return table.try_times(position)[1].mean() < 0.5
    except ValueError:  # they are dates, but the order of day and month is ambiguous
        return True


def user(columns: list[Column]) -> str | None:
    """The user-like column with the fewest values. A plain "id" counts only if it repeats."""
    users = [
        column
        for column in columns
        if _USER.fullmatch(name := title_key(column.title))
        and len(column.sizes) > FEW_VALUES
        and (name != "id" or column.sizes.iloc[0] > 1)
    ]
    users.sort(key=lambda column: (title_key(column.title) == "id", len(column.sizes)))
    return users[0].title if users else None


def unit(table: Table, columns: list[Column], arm: str) -> str | None:
    """A store, school or the like, each of which had several rows and only one arm."""
    names = table.text(table.column("arm", arm))
    for column in sorted(columns, key=lambda column: len(column.sizes)):
        is_label = column.numbers is None or (column.kind in ("", "id") and column.is_whole)
        is_part = exports.kind(column.title, False)[0] not in ("", "trait")  # an ad of a campaign
        # A few values may as well be kinds of user, unless the title says otherwise.
        is_named = column.kind == "id" or _UNIT.search(title_key(column.title))
        fewest = 2 * names.nunique() if is_named else max(FEW_VALUES + 1, 2 * names.nunique())
        if is_label and not is_part and fewest <= len(column.sizes) <= len(table) / 2:
            arms = names.groupby(table.text(table.column("user", column.title))).nunique()
            if arms.max() == 1:
                return column.title
    return None


def is_a_test(names: list[str]) -> bool:
    """Whether these are names such as control and treatment, or A and B."""
    keys = list(map(key, names))
    fits = any(map(_CONTROL.search, keys)) or all(map(_VARIANT.search, keys))
    return fits and len(keys) <= FEW_VALUES


def arms(table: Table, columns: list[Column]) -> Alternatives:
    """Candidate arm columns: an A/B test's groups, else ads or campaigns, else any labels.

    Within each kind, columns that are mostly blank or have very many values come last.
    """
    usual, tests = (exports.present(table, names) for names in (exports.ARMS, exports.TEST_ARMS))
    titles = collections.defaultdict[str, list[str]](list)
    by_values, unevenness = [], {}
    for column in sorted(
        columns, key=lambda c: c.sizes.sum() <= len(table) / 2 or len(c.sizes) > MOST_ARMS
    ):
        title, values, kind = column.title, len(column.sizes), exports.kind(column.title, False)[0]
        if title in tests or (title in usual and not column.is_yes_no):
            kind = "test" if title in tests else "channel" if kind == "channel" else "ad"
        elif column.numbers is not None:
            is_code = column.is_whole and values <= min(FEW_VALUES, len(table) / FEW_ROWS)
            is_label = is_code and (kind == "test" or not column.kind)
            if not is_label and not (column.kind == "id" and kind in ("test", "ad")):
                continue
        if 1 < values <= MOST_ARMS or (values > 1 and kind == "ad"):
            titles[kind].append(title)
            unevenness[title] = values > FEW_VALUES, column.sizes.std() / column.sizes.mean()
            by_values += [title] if is_a_test(list(column.sizes.index)) else []
    if titles["test"]:
        found = [title for title in titles["test"] if title in by_values] or titles["test"]
    elif titles["ad"] or by_values:
        found = [*dict.fromkeys(titles["ad"] + by_values + titles["channel"])]
    else:  # an even split suggests that it was made on purpose
        found = titles["channel"] + sorted(titles[""], key=unevenness.__getitem__)
        found += [] if titles["channel"] else titles["trait"]
        return Alternatives([{"arm": title} for title in found], guessed=True)
    return Alternatives([{"arm": title} for title in found])
