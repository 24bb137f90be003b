"""Doubts about what the rows record. `named` holds the fields that the user set."""

import re
from collections.abc import Iterator

import numpy as np

from drift_gym.advice.reading import RESULT_KIND, Change, Finding, Log, Reading, read_log
from drift_gym.advice.recognition.columns import Alternatives, is_a_test
from drift_gym.data import exports, running_totals
from drift_gym.data.notes import collected, note
from drift_gym.data.reader.dates import ORDERS
from drift_gym.data.reader.names import listing
from drift_gym.data.reader.table import Table

_EXPERIMENT = re.compile(
    r"(.* )?(experiment|exp|test|study) (id|name|no|number|key)|experiment|test"
)
_ORDER = re.compile(r"(order|transaction|invoice) ?(id|no|number)\b")
_FEWEST_PARTS, _SMALL_SUM = 4, 30  # a smaller sum may match a row by chance


def experiments(table: Table, reading: Reading) -> Iterator[Finding]:
    """Rows of different experiments, or with different kinds of result, are never pooled."""
    used = [table.find(name) for name in (reading.arm, reading.segment, *reading.where)]
    is_generic = {*exports.words(reading.reward or "")} & {"results", "result", "value"}
    for column, title in enumerate(table.header):
        name = " ".join(exports.words(title))
        of_results = is_generic and RESULT_KIND.fullmatch(name)
        if column not in used and (of_results or _EXPERIMENT.fullmatch(name)):
            names = [v for v in table.text(column).value_counts().index if v not in ("", "--")]
            if len(names) > 1 and (of_results or " " in name or not is_a_test(names)):
                text = f"Rows with a different {title!r} cannot be pooled: {listing(names, 6)}."
                yield Finding(text, [{"where": {title: value}} for value in names])


def apart(table: Table, reading: Reading, found: Alternatives) -> Alternatives:
    """Split any candidate that would pool several kinds of result into one for each kind."""
    changes = []
    for change in found.changes:
        kinds = next(experiments(table, reading.changed(change)), None)
        changes += [change | choice for choice in kinds.choices] if kinds else [change]
    return found._replace(changes=changes)


def times(table: Table, reading: Reading, named: Change) -> Iterator[Finding]:
    untimed: list[Change] = [{"time": None, "period": None}]
    try:
        with collected():
            counts = read_log(table, reading).arms.totals.weights
    except ValueError as error:
        cause = str(error).removeprefix(f"cannot use {table.name}: ")
        if "read.date_order" in cause:
            orders = [{"read": {"date_order": order}} for order in ORDERS if order in cause]
            yield Finding(f"In what order are day, month and year in {reading.time!r}?", orders)
        elif f"column {reading.time!r}" in cause and "time" not in named:
            yield Finding(f"In {cause}. Or do without the time, and see no drift.", untimed)
        return
    met = counts[np.count_nonzero(counts, axis=1) > 1].any(axis=0)
    if len(met) > 1 and counts[:, met].sum() < counts.sum() / 2:
        yield Finding(
            "The main arms never ran in the same period, so a difference between them cannot be "
            "told from a change over time. Set a longer period if they did run side by side, or "
            "ignore the time.",
            untimed,
        )


def values(log: Log, named: Change) -> Iterator[Finding]:
    table, reading, sums = log.table, log.reading, log.arms.totals.sums
    for column in [table.column("reward")] if reading.arm else range(len(table.header)):
        if (code := table.missing_code(table.try_numbers(column)[0])) is not None:
            codes = [{"read": {"missing": given}} for given in ([code], [])]
            yield Finding(f"Does {code:g} stand for a missing value?", codes)
            break
    if "missing" not in reading.read and (typed := _typed_sums(log)):
        text = f"In {reading.reward!r}, {typed[0]:,g} is the sum of the rows above it."
        yield Finding(f"{text} Leave it out?", [{"read": {"missing": v}} for v in (typed, [])])
    if running_totals.seem_running(table, log.arms.totals):
        ways = [{"read": {"totals": way}} for way in ("running", "separate")]
        yield Finding(running_totals.DOUBT.capitalize(), ways)
    is_negated = sums.max() <= 0
    if "goal" not in named and exports.sounds_bad(reading.reward or "") and not is_negated:
        yield Finding(f"Is less {reading.reward!r} better?", [{"goal": "min"}, {"goal": "max"}])
    uncounted = reading.arm and not reading.count and "count" not in named
    if uncounted and exports.kind(reading.reward)[0] == "amount" and log.rows["reward"].all():
        doubt = f"no row has a {reading.reward!r} of 0, so does the log list only orders?"
        if any(_ORDER.match(" ".join(exports.words(title))) for title in table.header):
            cure = "To compare more than their sizes, add the visitors who bought nothing."
            yield Finding(f"N{doubt[1:]} {cure}", [{"count": None}])
        note(f"{doubt} Then this compares their sizes, and not how often an arm sells")


def _typed_sums(log: Log) -> list[float]:
    """Rewards that equal the total of the earlier rows, all of them or their arm's."""
    found: set[float] = set()
    rewards = log.rows["reward"].astype(float)
    for rows in (rewards.groupby(log.rows["arm"]), rewards.groupby(0 * log.rows["arm"])):
        before, parts = rows.cumsum() - rewards, (rewards > 0).groupby(rows.ngroup()).cumsum() - 1
        is_sum = (abs(before - rewards) < 1e-6) & (parts >= _FEWEST_PARTS) & (rewards > _SMALL_SUM)
        found |= {*rewards[is_sum & ~(rows.shift(-1) > rewards / 2)]}  # or the arm just grew
    return sorted(found)


def blanks(log: Log) -> dict[str, Alternatives]:
    """Offer to read blank rewards as 0, if the column has no explicit 0."""
    if "blank" in log.reading.read or not log.reading.arm or not log.rows["reward"].all():
        return {}
    if not (log.table.text(log.table.column("reward")) == "").any():
        return {}
    ways = Alternatives([{"read": {"blank": way}} for way in ("missing", "zero")])
    return {f"blanks in {log.reading.reward!r}, which may stand for 0": ways}
