"""What the studies share: the agent that they are about, and how a result is shown and saved."""

import contextlib
import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from drift_gym.bench.analysis.records import Failure
from drift_gym.bench.plan.entrants import Entrant
from drift_gym.bench.plan.experiment import Experiment
from drift_gym.bench.plan.options import as_value
from drift_gym.bench.plan.scenario import Scenario
from drift_gym.bench.report.text import TextTable, as_csv, as_text, paragraph
from drift_gym.bench.run.runner import Folder, Played, play
from drift_gym.bench.run.workers import Workers
from drift_gym.core import checks
from drift_gym.core.files import write_atomically
from drift_gym.core.problem import FAMILIES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Code(str):
    """A part of a report that is shown as it is, so that it can be copied."""


Part = str | TextTable
Player = Callable[..., Played]


@contextlib.contextmanager
def player(name: str, jobs: int | None, scheduler: str | None, out: Folder) -> Iterator[Player]:
    """For a search, which plays many small experiments on the same workers, into one folder."""

    def play_all(scenarios: list[Scenario], keep_actions: bool = False) -> Played:
        plan = Experiment(name, scenarios, keep_actions=keep_actions, explain=False)
        return play(plan, workers, out)

    with Workers(jobs, scheduler) as workers:
        yield play_all


def family_for(entrants: list[Entrant], given: str | None) -> str:
    """By default arms, or else the first family that the agent serves."""
    served = [name for name in ("armed", *FAMILIES) if any(e.serves(name) for e in entrants)]
    if given is not None and checks.choice("family", given, FAMILIES) not in served:
        raise ValueError(f"agent {entrants[0].row!r} does not serve the family {given}")
    if not served:
        raise ValueError(f"an agent's `families` must be among {', '.join(FAMILIES)}")
    return given or served[0]


def name_of(entrants: list[Entrant]) -> str | None:
    """What the command line would call the agent, if it can name it."""
    first = entrants[0]
    options, name = getattr(first.factory, "keywords", {}) | first.options, first.name
    module, attribute = (getattr(first.kind, key, "") for key in ("__module__", "__name__"))
    is_importable = getattr(sys.modules.get(module), attribute, None) is first.kind
    if not name and is_importable and module != "__main__":
        name = f"{module}:{attribute}"
    texts = {key: as_value(value) for key, value in options.items()}
    if not name or len(entrants) > 1 or None in texts.values():
        return None
    return ",".join([name, *(f"{key}={text}" for key, text in texts.items())])


def error_of(failure: Failure) -> str:
    """The exception, without the indented frames of its traceback."""
    return re.split(r"\n  File .*(?:\n    .*)*", failure.traceback)[-1].strip()


class Study:
    """A result that prints as a short report, and is saved as one page."""

    page: str  # the name of its file
    _title: str

    def plot(self) -> "Figure":
        raise NotImplementedError

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a self-contained page, its figure and its table. Returns the page's path."""
        from drift_gym.bench.report import html

        verdict, *others = self._parts()
        picture, png = html.picture(self.plot(), self._title)
        parts = [html.box("verdict", [html.tag("p", str(verdict))]), picture]
        for part in others:
            kind = "pre" if isinstance(part, Code) else "p"
            parts.append(html.tag(kind, part) if isinstance(part, str) else html.table(part))
        path = Path(folder, self.page)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path.with_suffix(".csv"), as_csv(self._table()))
        write_atomically(path.with_suffix(".png"), png)
        write_atomically(path, html.page(self._title, parts))
        return path

    def __str__(self) -> str:
        return "\n\n".join([self._title, *map(_as_text, self._parts())])

    __repr__ = __str__

    def _parts(self) -> Iterator[Part]:
        """The first is the verdict."""
        raise NotImplementedError

    def _table(self) -> "pd.DataFrame":
        raise NotImplementedError


def _as_text(part: Part) -> str:
    if isinstance(part, TextTable):
        return as_text(part)
    if isinstance(part, Code):
        return textwrap.indent(part, "    ")
    return paragraph(part)
