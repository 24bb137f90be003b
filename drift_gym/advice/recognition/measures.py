"""Candidate reward columns, each paired with its candidate counts (the denominators)."""

import re

import pandas as pd

from drift_gym.advice.reading import ANY, AT_ALL, Change
from drift_gym.advice.recognition.columns import FEW_VALUES, Alternatives, Column
from drift_gym.data import exports
from drift_gym.data.reader.names import title_key

_GOALS = ("click", "success", "amount", "rate", "loss")
_TRAFFIC = ("impression", "visit")
_PLURAL = re.compile(r"(?i)(click|clique|sion|chase|order|lead|tion|install|result|up|open|event)s")
_SHORT = 3  # the most words in an event's name, as in add_to_cart
_IN_STEP = 0.5  # a column may be the count if its rank correlation with the reward is above this


def measures(
    columns: list[Column], named: Change, user: Column | None, summed: bool
) -> Alternatives:
    """A table is `summed` if it has only a row or a few for each arm and time."""
    columns = sorted(columns, key=lambda column: (column.rank, len(exports.words(column.title))))
    numeric = [c for c in columns if c.numbers is not None and c.kind != "id" and c.numbers.any()]
    is_single = any(map(_is_outcome, numeric))  # each row is one trial
    free = [column for column in numeric if column.title != named.get("count")]
    rewards, guessed = _rewards(columns, free, named.get("reward"), is_single)
    pairs: list[Change] = []
    for title, reward in rewards.items():
        others = [column for column in numeric if column is not reward]
        counts = _counts(reward, others, is_single or bool(user))
        if reward is None:  # an event, whose denominator is the users or another event
            counts = [user.title] if user else [*_events(columns, _TRAFFIC)[:1]] or counts
        elif user and (user.sizes.iloc[0] > 1 or counts):
            counts = [*(counts or [None]), user.title]
        if not (counts or is_single or user or "count" in named):
            counts = _unknown_counts(reward, others, summed)
            guessed = guessed or bool(counts and not pairs)
        for count in [named["count"]] if "count" in named else counts or [None]:
            pairs.append({"reward": title, "count": count})
        if user and reward and _can_repeat(reward) and not named.get("reward"):
            pairs.append({"reward": f"{title}={AT_ALL}", "count": user.title})
    if not (is_single or user or guessed):  # totals alone favour the arm with the most traffic
        pairs = [pair for pair in pairs if pair["count"]] or pairs
    pairs.sort(key=lambda pair: exports.kind(pair["count"])[0] == "spend")
    return Alternatives(pairs, guessed)


def _is_outcome(column: Column) -> bool:
    """Whether it is one trial's 0/1 outcome, and not a tally ("clicks") that never exceeds 1."""
    return column.kind in _GOALS and column.is_yes_no and not _PLURAL.search(column.title)


def _can_repeat(column: Column) -> bool:
    return column.kind in ("", "click", "success") and column.is_whole and not column.is_yes_no


def _is_conversion(rate: Column) -> bool:
    return not re.search("ctr|click", title_key(rate.title))


def _rewards(
    columns: list[Column], numeric: list[Column], named: str | None, is_single: bool
) -> tuple[dict[str, Column | None], bool]:
    """Candidate rewards by title (an event has no column), and whether they are only guesses."""
    if named:
        own = [column for column in columns if column.title == named]
        if events := _events(own, _GOALS) or _events(own):
            return dict.fromkeys(events), True
        return {named: next(iter(own), None)}, False
    # The most candidates of each kind. If a row is one trial, "spend" is the customer's: a reward.
    most = {"success": 3, "click": 1, "amount": 1, "spend": 1}
    kinds = list(most) if is_single else _GOALS[:3]
    found = [c for kind in kinds for c in [c for c in numeric if c.kind == kind][: most[kind]]]
    rates = [column for column in numeric if column.kind == "rate"]
    for kind in ("click", "success"):  # a rate stands in for totals that are not there
        if kind not in {column.kind for column in found}:
            found += [rate for rate in rates if _is_conversion(rate) == (kind == "success")][:1]
    found = [column for column in numeric if title_key(column.title) == "reward"] or found
    found = found or [column for column in numeric if column.kind in _GOALS]
    has_totals = any(column.kind in (*_TRAFFIC, "spend") for column in numeric)
    events = [] if has_totals and found else _events(columns, _GOALS)
    if guessed := not (found or events):
        found = [column for column in numeric if column.kind not in _TRAFFIC] or numeric
        found.sort(key=lambda column: not column.is_yes_no)
        labels = [column for column in columns if len(column.sizes) == 2 or not found]
        events = [] if has_totals else _events(labels)
        rows = max(column.sizes.sum() for column in columns) if columns else 0
        partial = [c for c in columns if c.sizes.sum() < rows and len(c.sizes) > FEW_VALUES]
        events[:0] = [f"{column.title}={ANY}" for column in partial if column.numbers is None]
    return {column.title: column for column in found} | dict.fromkeys(events), guessed


def _events(columns: list[Column], kinds: tuple[str, ...] | None = None) -> list[str]:
    """Events such as "action=click", from text columns with few values. `kinds` filters them."""
    return [
        f"{column.title}={value}"
        for column in columns
        if column.numbers is None and 1 < len(column.sizes) <= FEW_VALUES
        for value in column.sizes.sort_values(kind="stable").index
        if kinds is None or (exports.kind(value)[0] in kinds and column.kind in ("", "event"))
        if len(exports.words(value)) <= _SHORT
    ]


def _counts(reward: Column | None, others: list[Column], is_single: bool) -> list[str | None]:
    """Candidate counts: the traffic at the top of the funnel, or the money spent."""
    if reward and _is_outcome(reward):
        return []
    if is_single:
        others = [column for column in others if column.is_whole and not column.is_yes_no]
    titles: dict[str, list[str | None]] = {
        kind: [column.title for column in others if column.kind == kind]
        for kind in (*_TRAFFIC, "click", "spend")
    }
    traffic = titles["impression"][:1] or titles["visit"][:2]
    if reward and reward.kind == "rate":
        steps = titles["visit"] + titles["click"] if _is_conversion(reward) else traffic
        return steps[:1]
    if is_single:
        return [*traffic, None] if traffic else []
    if reward and reward.kind != "click":
        traffic = traffic or titles["click"][:1]
    return traffic + titles["spend"][:1]


def _unknown_counts(reward: Column | None, others: list[Column], summed: bool) -> list[str | None]:
    """Guess at counts: integer columns, which must correlate with the reward unless `summed`."""
    found: list[str | None] = [
        column.title
        for column in others
        if column.is_whole and not column.is_yes_no and column.kind not in _GOALS
        if summed or (reward and _correlation(reward, column) > _IN_STEP)
    ]
    return [*found, None] if found else []


def _correlation(first: Column, second: Column) -> float:
    return pd.concat([first.numbers, second.numbers], axis=1).corr("spearman").iloc[0, 1]
