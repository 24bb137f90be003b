"""The main rule: ask if another plausible reading would change the winner."""

from collections.abc import Iterator

from drift_gym.advice.reading import AT_ALL, Change, Finding, Reading
from drift_gym.advice.recognition.columns import Alternatives
from drift_gym.advice.standing import Standing, try_reading
from drift_gym.data import exports
from drift_gym.data.notes import note
from drift_gym.data.reader.names import listing
from drift_gym.data.reader.table import Table

_UNMISTAKABLE = 0.005  # a p-value; it is low since several readings are tried
_NESTED = 0.95  # two winners agree if this share of one's rows is the other's (ad and campaign)


def rivals(
    table: Table, reading: Reading, candidates: dict[str, Alternatives]
) -> Iterator[Finding]:
    for what, (changes, guessed, doubtful) in candidates.items():
        if guessed and what == "arm" and reading.arm is None:
            yield Finding("No column names the arms. Is each column one?", [])
        if (
            guessed
            and what == "arm"
            and len(changes) == 1
            and exports.kind(reading.arm, False)[0] == "trait"
        ):
            yield Finding(f"No column names the arms. Do you choose the {reading.arm}?", [])
        if len(changes) < 2:
            continue
        own, *others = (try_reading(table, reading.changed(c), "time" in c) for c in changes)
        if doubtful:
            others = [each if each and each.chance < _UNMISTAKABLE else None for each in others]
        if guessed and any(others):
            yield Finding(f"The titles do not show the {what}.", changes)
        elif not all(own and _agree(own, other) for other in others if other):
            yield Finding(f"The winner depends on the {what}.", changes)
        elif tried := [_titles(c) for c, other in zip(changes[1:], others, strict=True) if other]:
            note(f"also tried {listing(tried, 4)}, and found no other winner")


def _titles(change: Change) -> str:
    titles = [repr(title) for title in change.values() if isinstance(title, str)]
    return " per ".join(titles) or "0 for the blanks"


def _agree(own: Standing, other: Standing) -> bool:
    if own.log.reading.arm != other.log.reading.arm:
        first, second = _leaders_rows(own), _leaders_rows(other)
        return len(first & second) >= _NESTED * min(len(first), len(second))
    if own.log.reading.time != other.log.reading.time:  # their last periods hold other rows
        return own.name == other.name or not (own.differ and other.differ)
    if own.name != other.name:
        return not (own.differ or other.differ)
    if str(other.log.reading.reward).endswith(AT_ALL) and not other.differ:
        return own.chance > _UNMISTAKABLE  # or the lead is only in how often users repeat it
    no_new_difference = own.differ or other.chance > _UNMISTAKABLE
    no_new_winner = own.leads_clearly or other.lead_chance > _UNMISTAKABLE
    return no_new_difference and no_new_winner


def _leaders_rows(standing: Standing) -> set[object]:
    rows = standing.log.rows
    return set(standing.log.table.cells(0).index[rows.index[rows["arm"] == standing.leader]])
