"""Filling in the roles that the user left open."""

from drift_gym.advice.reading import ROLES, Change, Reading
from drift_gym.advice.recognition import columns as candidates
from drift_gym.advice.recognition.columns import Alternatives, Column
from drift_gym.advice.recognition.measures import measures
from drift_gym.data import exports
from drift_gym.data.periods import FEW_ROWS
from drift_gym.data.reader.names import listing
from drift_gym.data.reader.table import Table

_WIDE: Change = {"arm": None, "reward": None, "count": None}
_ALIKE = 10  # columns may be arms if their mean sizes are within this factor of each other


def likeliest(
    table: Table, columns: list[Column], named: Change
) -> tuple[Reading, dict[str, Alternatives]]:
    """The likeliest reading, and the candidates for its measure, arm and time, best first."""
    reading, titled = Reading().changed(named), {column.title: column for column in columns}
    free = [column for column in columns if column.title not in reading[: len(ROLES)]]
    times = [reading.time] if "time" in named else candidates.times(table, free)
    free = [column for column in free if column.title not in times]
    if "user" not in named:
        counted = [column for column in columns if column.title == reading.count]
        words = [column.title for column in counted if column.numbers is None]
        user = words[0] if words else candidates.user(counted) or candidates.user(free)
        reading = reading._replace(user=user)
    free = [column for column in free if column.title != reading.user]
    arms = Alternatives([{"arm": reading.arm}])
    if "arm" not in named:
        arms = _arms(table, free, reading, titled.get(next(iter(times), None) or ""))
    reading = reading.changed(arms.changes[0])
    reading = reading._replace(user=None if reading.user == reading.arm else reading.user)
    if reading.arm and "time" not in named:  # skip dates fixed per arm, like a campaign's start
        arm = table.text(table.column("arm", reading.arm))
        by_arm = {t: table.text(table.column("time", t)).groupby(arm).nunique() for t in times}
        times = [title for title in times if by_arm[title].max() > 1]
    reading = reading._replace(time=next(iter(times), None))
    found = {"arm": arms, "time": Alternatives([{"time": title} for title in times])}
    if reading.arm is None:
        return reading, found
    rest = [c for c in columns if c.title == reading.reward] + free
    cells = len(titled[reading.arm].sizes) if reading.arm in titled else 1
    cells *= len(titled[reading.time].sizes) if reading.time in titled else 1
    summed = cells / 2 < len(table) <= FEW_ROWS * cells
    rest = [column for column in rest if column.title != reading.arm]
    pairs = measures(rest, named, titled.get(reading.user or ""), summed)
    if not pairs.changes:
        raise _unknown(table, "reward", ", and what it is out of with --column count=NAME")
    reading = reading.changed(pairs.changes[0])
    if "user" not in named and not reading.user and reading.arm in titled:
        spare = [column for column in rest if column.title not in reading[: len(ROLES)]]
        reading = reading._replace(user=candidates.unit(table, spare, reading.arm))
    found = {"goal, or what it is out of": pairs, **found}
    if "reward" not in named and not pairs.guessed:
        figures = [c for c in rest if not c.kind and c.numbers is not None]
        figures = [column for column in figures if column.title != reading.count]
        others = [{"reward": c.title} for c in figures if len(c.sizes) > candidates.FEW_VALUES]
        found["goal, if that is another column"] = Alternatives([{}, *others[:5]], doubtful=True)
    return reading, found


def _arms(table: Table, free: list[Column], reading: Reading, time: Column | None) -> Alternatives:
    """Candidate arms: the labels in one column or, in a wide table, the columns themselves."""
    found, numeric = candidates.arms(table, free), [c for c in free if c.numbers is not None]
    alike = len(numeric) > 1 and len({c.kind for c in numeric}) == 1 and not reading.reward
    a_row_a_time = time is not None and time.sizes.iloc[0] == 1
    outcomes = len(numeric) == len(free) and all(c.is_yes_no and not c.kind for c in numeric)
    is_titled = candidates.is_a_test([column.title for column in numeric])
    if alike and found.guessed and (is_titled or a_row_a_time or outcomes):
        # Doubt that the table is wide if its columns differ much in size, or it has labels too.
        sizes = [column.numbers.abs().mean() for column in numeric if column.numbers is not None]
        labels = [{"arm": c.title} for c in free if c.numbers is None and c.kind != "trait"]
        if labels := [change for change in found.changes if change in labels and not is_titled]:
            return Alternatives([*labels, _WIDE], guessed=True)
        is_sure = is_titled or outcomes or max(sizes) <= _ALIKE * min(sizes)
        return Alternatives([_WIDE], guessed=not is_sure)
    are_totals = any(column.kind in ("impression", "visit") for column in numeric)
    if found.guessed and time and not a_row_a_time and are_totals:  # an "id" has a row at each time
        found.changes[:0] = [{"arm": title} for title in exports.present(table, ["id"])]
    if found.changes:
        return found
    if titles := exports.present(table, exports.ARMS):
        return Alternatives([{"arm": titles[0]}])
    if alike:
        return Alternatives([_WIDE], guessed=True)
    raise _unknown(table, "arm", ", or give a file for each arm")


def _unknown(table: Table, role: str, more: str) -> ValueError:
    return table.error(
        f"which column is the {role}? Name it with --column {role}=NAME{more}. "
        f"The columns are {listing(table.header, 40)}"
    )
