"""Recognising the columns of the usual exports: ad platforms, web analytics and A/B tests."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from drift_gym.core.checks import Array
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.arms import MONEY, ROLES, USUAL_BLANKS
from drift_gym.data.periods import is_grid
from drift_gym.data.reader.dates import from_numbers
from drift_gym.data.reader.grid import FILE_COLUMN
from drift_gym.data.reader.names import listing, title_key
from drift_gym.data.reader.table import Labels, Table, roles_of


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


# Each list is in order of preference.
TIMES = _names(
    """time, timestamp, datetime, date + hour (yyyymmddhh), day, date, event time, event timestamp,
    event date, created at, ts, week, month, quarter, year, reporting starts, nth day, period,
    send date, datum, tag, fecha, día, jour, data, 日付, 日"""
)
ARMS = _names(
    """arm, variant, variation, variant id, variation id, variant name, experiment variant,
    test group, group, treatment, bucket, version, action, ad name, ad, ad id, creative, banner,
    headline, subject line, keyword, search keyword, item id, item, ad set name, ad group,
    campaign name, campaign, campaign id, session campaign, landing page,
    landing page + query string, page, page path and screen class, page title,
    session source / medium, source / medium, session default channel group,
    session primary channel group (default channel group), default channel grouping, channel,
    kampagne, campagne, campaña, 広告名, キャンペーン"""
)
_CLICKS = _names(
    """clicks, link clicks, clicks (all), # of website clicks, outbound clicks, interactions,
    unique clicks, klicks, clics, クリック数"""
)
_IMPRESSIONS = _names(
    """impressions, impr., impr, # of impressions, impressionen, impresiones, 表示回数,
    delivered, sent, emails sent, sends, recipients"""
)
_VIEWS = [*_IMPRESSIONS, "views"]
_SUCCESSES = _names(
    """conversions, key events, purchases, ecommerce purchases, transactions, goal completions,
    orders, signups, leads, results, successes, opens, unique opens, engaged sessions"""
)
_VISITS = _names(
    """sessions, visitors, unique visitors, visits, users, total users, active users, sitzungen,
    trials, count, n"""
)
# What is split among the arms is the top of the funnel. Each later step is partly an arm's doing.
_TRAFFIC = [*_IMPRESSIONS, *_VISITS, "views"]
_AMOUNTS = _names(
    """revenue, total revenue, purchase revenue, sales, conv. value, conversion value,
    purchases conversion value"""
)
_RATES = _names("ctr, ctr (all), conv. rate, conversion rate, session key event rate, cvr")
_EVENTS = _names("converted, conversion, clicked, click, is click, purchased, purchase, success")
EVENT_REWARDS = ["reward", *_EVENTS, *_AMOUNTS, "outcome", "value"]
PROBABILITIES = _names("propensity, probability, propensity score, pscore, prob, action prob")
_PAIRS = [  # of rewards and what they are out of
    (["reward"], ["count"]),
    (_CLICKS, _VIEWS + _VISITS),
    (_SUCCESSES + _AMOUNTS, _TRAFFIC + _CLICKS),
    (_RATES[:2], _VIEWS),
    (_RATES[2:], _VISITS + _CLICKS),
]
_UNCOUNTED = [*EVENT_REWARDS, *_CLICKS, *_SUCCESSES, *_RATES]
_KNOWN = [*TIMES, *ARMS, *_UNCOUNTED, *_VIEWS, *_VISITS, FILE_COLUMN]
_ID = re.compile(r"(?i:(^|[ _.-])(id|no|index|user|uid|userid))$|[a-z]I[dD]$")
_ORDER = re.compile(r"(order|transaction|invoice) ?(id|no|number)\b")
_DATE = r"\d[-/.]\w+[-/.]\d|\d{4}-\d\d|\d{4} ?[年년]|[A-Za-z]{3}.* (?:19|20)\d\d\b"
_WORDY_DATE = r"^\d\d?\.? \D+ (?:19|20)\d\d$"  # 3 mars 2025
_MOST_ARMS = 2000
_IN_STEP = 0.5  # the rank correlation with a reward from which a column may be its count


def open_export(
    data: TableSource, columns: Names, read: Names, notes: list[str]
) -> tuple[Table, dict[str, str]]:
    """The table, and the columns for its roles: the user's, and the rest as recognised."""
    roles = roles_of(columns, *ROLES)
    table = Table(data, roles | {f"usual {name}": name for name in _KNOWN}, read, notes)
    found = dict(columns or {})
    table.require(*found)
    if "time" not in found and (time := _time(table)) and time not in found.values():
        found["time"] = time
    table.roles = roles | found
    if "arm" not in found and (arm := _arm(table, found)):
        found["arm"] = arm
    if found.keys() - {"time"} or first(table, _UNCOUNTED):  # else wide: a column for each arm
        found |= _reward_and_count(table, found)
        rewards = [*_CLICKS[:2], *_SUCCESSES, *_AMOUNTS, *_EVENTS]
        if (others := present(table, rewards, found.values())) and "reward" not in (columns or {}):
            notes.append(
                f"the reward could also be {listing(map(repr, others))}, at which another arm may "
                "be the best; name the one that you care about with --column reward=NAME"
            )
        if "count" in found and "count" not in (columns or {}):
            _note_clicks(table, found)
    else:
        _check_wide(table, found.get("time"))
    table.roles = roles | found
    note_picked({role: found[role] for role in found if role not in (columns or {})}, notes)
    return table, found


def _note_clicks(table: Table, found: dict[str, str]) -> None:
    """Another arm may well be the best for each click."""
    about_clicks = title_key(found["reward"]) in map(title_key, _CLICKS + _RATES)
    if not about_clicks and (clicks := first(table, _CLICKS, found.values())):
        table.notes.append(f"if your budget buys a set number of {clicks!r}, make that the count")


def note_picked(columns: dict[str, str], notes: list[str]) -> None:
    if picked := [f"{name!r} as the {role}" for role, name in columns.items() if name != role]:
        notes.append(f"took {listing(picked)}; to change one, give --column ROLE=NAME")


def present(table: Table, names: Iterable[str], taken: Iterable[object] = ()) -> list[str]:
    """The titles of the table's columns that have one of these names, in their order."""
    titles = {title_key(title): title for title in table.header}
    free = titles.keys() - set(map(title_key, taken))
    return [titles[key] for key in dict.fromkeys(map(title_key, names)) if key in free]


def first(table: Table, names: Iterable[str], taken: Iterable[object] = ()) -> str | None:
    return next(iter(present(table, names, taken)), None)


def _time(table: Table) -> str | None:
    """By its name if it holds times, as "Day" may not; or else the only column of dates."""
    named = present(table, TIMES)
    for title in named:
        if table.try_times(table.column("time", title))[1].mean() < 0.5:
            return title
    dated, arms = [], present(table, ARMS)  # a campaign may be called March 2025
    for column, title in enumerate(table.header):
        possible = title and title not in arms and _mostly(table, column, _DATE)
        if possible and table.try_times(column)[1].mean() < 0.5:
            dated.append(title)
    if len(dated) > 1:
        raise _question(table, "time", dated)
    if not dated and table.is_numeric(0):  # such as 202401
        values = table.try_numbers(0)[0]
        with contextlib.suppress(ValueError):
            if (np.diff(values) >= 0).all() and "YYYY" in from_numbers(values)[1]:
                return table.header[0]
    # Times that cannot be read must stop the run, or a change over time would go unseen.
    unread = [title for title in named if _mostly(table, table.column("time", title), r"\d")]
    unread += [
        title for c, title in enumerate(table.header) if title and _mostly(table, c, _WORDY_DATE)
    ]
    return next(iter(dated + unread), None)


def _mostly(table: Table, column: int, pattern: str) -> bool:
    return bool(table.text(column, rows=50).str.contains(pattern).mean() > 0.5)


def _labels(table: Table, arm: str) -> Labels:
    return table.labels(table.column("arm", arm), blanks=True)


def _arm(table: Table, found: dict[str, str]) -> str | None:
    def varies(title: str) -> bool:
        return len(_labels(table, title).names) > 1

    named = [title for title in present(table, ARMS, found.values()) if varies(title)]
    if len(named) > 1:
        table.notes.append(f"the arms could also be {listing(map(repr, named[1:]))}")
    if named:
        return named[0]
    words = [
        title
        for title in present(table, filter(None, table.header), [*found.values(), FILE_COLUMN])
        if table.is_text(column := table.column("arm", title))
        and 1 < table.text(column).nunique() <= min(_MOST_ARMS, max(len(table) / 2, 12))
    ]
    if len(words) > 1:
        raise _question(table, "arm", words)
    if words:
        return words[0]
    if first(table, _UNCOUNTED) or "reward" in found:  # each file may be one arm
        ids = ["id"] if table.has("time") and _times_often_repeat(table) else []
        return first(table, [FILE_COLUMN, *ARMS, *ids])
    return None


def _times_often_repeat(table: Table) -> bool:
    return bool(table.text(table.column("time")).duplicated().mean() > 0.25)


def _check_wide(table: Table, time: str | None) -> None:
    """Any table of numbers could pass for a wide one, with its ids and prices as arms."""
    values = [table.try_numbers(c)[0] for c, title in enumerate(table.header) if title != time]
    if all(np.isin(column[~np.isnan(column)], (0, 1)).all() for column in values):
        return
    if time is None:
        raise _question(table, "time", [])
    if _times_often_repeat(table):
        raise _question(table, "arm", [title for title in table.header if title != time])


def _reward_and_count(table: Table, found: dict[str, str]) -> dict[str, str]:
    taken, reward = list(found.values()), found.get("reward")
    if "count" in found and reward:
        return {}
    uncounted = "count" in table.options
    for rewards, counts in [] if uncounted else _PAIRS:
        fits = reward is None or title_key(reward) in map(title_key, rewards)
        chosen = reward or first(table, rewards, taken)
        count = found.get("count") or first(table, counts, [*taken, chosen])
        if fits and chosen and count:
            return {"reward": chosen, "count": count}
    numeric = [
        title
        for title in present(table, filter(None, table.header), taken)
        if table.is_numeric(table.column("reward", title)) and not _ID.search(title)
    ]
    reward = (
        reward or first(table, _UNCOUNTED, taken) or (numeric[0] if len(numeric) == 1 else None)
    )
    if reward is None:
        raise _question(
            table, "reward", numeric, ", and what it is out of with --column count=NAME"
        )
    values, _ = table.try_numbers(table.column("reward", reward))
    if "count" in found or uncounted or np.isin(values[~np.isnan(values)], (0, 1)).all():
        return {"reward": reward}
    # Totals that are taken for single rewards would favour whichever arm got the most traffic.
    if count := first(table, _TRAFFIC, [*taken, reward]):
        return {"reward": reward, "count": count}
    others = [title for title in numeric if title_key(title) != title_key(reward)]
    if counts := _possible_counts(table, others, values, found.get("arm")):
        raise _question(table, "count", counts, " (set read.count=none if there is none)")
    _doubt_orders(table, reward, values, found.get("arm"))
    table.notes.append("there is no count, so each row counts as one trial")
    return {"reward": reward}


def _doubt_orders(table: Table, reward: str, values: Array, arm: str | None) -> None:
    """Single sales say nothing of how often an arm sells. Blanks may be those who did not buy."""
    if arm is None or (values == 0).any() or np.isnan(values).mean() > USUAL_BLANKS:
        return
    if is_grid(table, _labels(table, arm).codes):
        return
    risk = (
        "the arm with the largest orders would win, however few they are. Add the visitors who "
        "bought nothing, or give totals with a count of visitors"
    )
    if any(_ORDER.match(title_key(title)) for title in table.header):
        table.questions.append(
            f"does it list only orders? No row has a {reward!r} of 0, so {risk}. "
            "If each row is one trial, set read.count=none"
        )
    elif MONEY.search(title_key(reward)):
        table.notes.append(f"no row has a {reward!r} of 0. If the log lists only orders, {risk}")


def _possible_counts(table: Table, titles: list[str], rewards: Array, arm: str | None) -> list[str]:
    """Columns of whole numbers: any in an export of totals, else those that rise with rewards."""
    if not titles or arm is None:
        return []
    summed, found = is_grid(table, _labels(table, arm).codes), []
    for title in titles:
        values = pd.Series(table.try_numbers(table.column("count", title), whole=True)[0])
        if not (values.min() >= 0 and values.median() > 1) or (values % 1 > 0).any():
            continue
        ranks = pd.DataFrame({"count": values, "reward": rewards}).corr("spearman")
        if summed or ranks.loc["count", "reward"] > _IN_STEP:
            found.append(title)
    return found


def _question(table: Table, role: str, options: list[str], more: str = "") -> ValueError:
    return table.error(
        f"which column is the {role}? Name it with --column {role}=NAME{more}, or in columns=. "
        f"It could be {listing(map(repr, options or table.header), 40)}"
    )
