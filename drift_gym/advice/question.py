"""The question that `advise` asks when it cannot tell what to compare."""

import shlex
from collections.abc import Callable
from typing import Any

from drift_gym.advice.reading import ROLES, Finding, Reading
from drift_gym.advice.recognition.columns import Alternatives
from drift_gym.advice.standing import try_reading
from drift_gym.advice.units import comparison, raw_figures
from drift_gym.bench.report.text import paragraph
from drift_gym.data.reader.names import listing
from drift_gym.data.reader.table import Table

Arguments = dict[str, Any]  # of `advise`
_MOST_CHOICES = 8  # for each doubt
_PAIRS = {"columns": ("--column", ""), "where": ("--where", ""), "read": ("--set", "read.")}


class Question(ValueError):
    """`choices` pairs what each reading gives with the arguments that ask for it."""

    def __init__(self, opening: str, choices: list[tuple[str, Arguments]], closing: str) -> None:
        super().__init__(opening, choices, closing)
        self.opening, self.choices, self.closing = opening, choices, closing

    def text(self, how: Callable[[Arguments], str]) -> str:
        lines = [self.opening, ""]
        for number, (result, arguments) in enumerate(self.choices, start=1):
            lines += [f"{number:>2}. {result}", f"    {how(arguments)}"]
        return "\n".join([*lines, "", paragraph(self.closing)])

    def __str__(self) -> str:
        return self.text(lambda given: ", ".join(f"{k}={v!r}" for k, v in given.items()))


def ask(
    table: Table,
    reading: Reading,
    assumed: set[str],
    doubts: list[Finding],
    candidates: list[Alternatives],
) -> Question:
    """Each choice is one change to `reading`, and names every field that was in doubt."""
    groups = [doubt.choices for doubt in doubts] + [own.changes for own in candidates]
    changes = [change for group in groups if group[1:] for change in group[:_MOST_CHOICES]]
    timed = "time" in assumed or any("time" in change for change in changes)
    fields = {"arm", "reward", "count", "time", "segment", *assumed}
    offered: dict[str, Arguments] = {}
    for change in [{}, *changes]:
        if standing := try_reading(table, each := reading.changed(change)):
            lead = f"{standing.name} leads with {raw_figures(standing.log, standing.leader)}"
            doubt = "" if standing.leads_clearly else ", which may be chance"
            said = f"{comparison(each, timed)}: {lead}{doubt}"
            offered.setdefault(said, _arguments(each, fields | {*change}))
    texts = [paragraph(doubt.text) for doubt in doubts]
    return Question(
        "\n".join([f"What should be compared in {table.name}?", *texts]),
        list(offered.items()),
        f"Any other columns can be named too. They are {listing(filter(None, table.header), 40)}.",
    )


def _arguments(reading: Reading, fields: set[str]) -> Arguments:
    columns = {role: getattr(reading, role) for role in ROLES if role in fields}
    if reading.by_user:
        columns["user"] = reading.user
    others: Arguments = {name: getattr(reading, name) for name in fields - {*ROLES}}
    return {"columns": columns, **dict(sorted(others.items()))}


def command(files: tuple[str, ...], arguments: Arguments, flags: Arguments) -> str:
    """The command line for these arguments. `flags` has the current command's option values."""
    words = ["drift-gym", "advise", *files]
    for key, value in arguments.items():
        if key in _PAIRS:
            flag, prefix = _PAIRS[key]
            for name, text in value.items():
                words += [flag, f"{prefix}{name}={'none' if text is None else text}"]
        elif value is not None:
            words += [f"--{key}", str(value)] if key in flags else ["--set", f"{key}={value}"]
    words += ["--out", str(flags["out"])] if flags["out"] else []
    return shlex.join(words + (["--json"] if flags["as_json"] else []))
