"""`advise`, which reads a table, checks it, fits it and recommends a split; and its `Advice`."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from drift_gym.advice.answer import Answer, answer
from drift_gym.advice.inquiry import settle
from drift_gym.advice.reading import ROLES, Change
from drift_gym.advice.recognition.layout import open_export
from drift_gym.advice.simulation import THOMPSON, TRACKER
from drift_gym.advice.wording import arms_table, opening, sentences
from drift_gym.bench.plan.scenario import parse_seeds
from drift_gym.bench.report.results import Results
from drift_gym.bench.report.text import as_csv, as_text, paragraph
from drift_gym.core import checks
from drift_gym.core.files import write_atomically
from drift_gym.data.arguments import Names, Period, TableSource, is_min
from drift_gym.data.bundled import DEMO_OPTIONS, bundled, source_name
from drift_gym.data.notes import note, reported
from drift_gym.data.reader.table import Table

_START = "start.npz"


class Advice:
    """What `advise` found. Print it for the sentences.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"day": [1, 1, 2, 2], "ad": ["a", "b", "a", "b"]})
        >>> advice = advise(log.assign(clicks=[50, 20, 55, 22], impressions=1000))
        >>> advice.verdict, advice.weights
        ('steady', {'a': 1.0, 'b': 0.0})

    Attributes:
        verdict: "no difference", "steady" (one arm stays best) or "drifting" (the best changes).
        agent: the one to deploy, "tracker" or "ts"; None if `weights` can simply stay as they are.
        weights: each arm's share of the next period's traffic.
        fitted: the fitted means, with a row for each period and a column for each arm.
        results: the simulation, in which "random play" is the even split.
        live: an `agents.Live` that has learnt the log.
        notes: what was picked, dropped or assumed.
    """

    def __init__(self, source: str, found: Answer, results: Results, notes: list[str]) -> None:
        names, decision = found.log.arms.totals.names, found.decision
        self.verdict: str = found.evidence.verdict
        self.agent = decision.row if decision.row in (TRACKER, THOMPSON) else None
        weights = dict(zip(found.totals.names, decision.weights.tolist(), strict=True))
        self.weights = {name: weights[name] for name in names}
        periods = pd.Index(found.totals.periods.starts, name="period")
        self.fitted = pd.DataFrame(found.fitted, periods, found.totals.names)[names]
        self.results, self.live, self.notes = results, decision.tracking.live, notes
        self._source, self._found = source, found

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, fitted.csv, weights.csv, and start.npz for `agents.load`."""
        from drift_gym.advice.page import advice_page

        folder = Path(folder)
        if (folder / "report.html").exists() and not (folder / _START).exists():
            raise ValueError(f"{folder} holds another kind of report; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        self.live.save(folder / _START)
        weights = pd.DataFrame(self.weights.items(), columns=["arm", "weight"])
        write_atomically(folder / "weights.csv", as_csv(weights))
        fitted = self.fitted.reset_index(allow_duplicates=True)
        write_atomically(folder / "fitted.csv", as_csv(fitted))
        page = advice_page(self._source, self._found, (folder / _START).as_posix(), self.notes)
        write_atomically(folder / "report.html", page)

    def __str__(self) -> str:
        first, *rest = map(paragraph, [opening(self._found), *sentences(self._found)])
        return "\n\n".join([first, as_text(arms_table(self._found)), *rest])

    __repr__ = __str__


def advise(
    data: TableSource | None = None,
    *,
    columns: Names = None,
    period: Period = None,
    seeds: int | Iterable[int] = 10,
    updates: int = 1,
    delay: int = 0,
    n_arms: int | None = None,
    arms: list[str] | None = None,
    read: Names = None,
    goal: str | None = None,
    where: Names = None,
) -> Advice:
    """Say whether a log's arms differ and drift, and how to split the traffic.

    Arguments:
        data: a file, a list of files or a DataFrame; by default, New York's flights.
        columns: those for the roles arm, reward, count, time, user and segment. Usual names are
            recognised, and None switches a role off.
        period: "hour", "day", "week", "month", "quarter", "year" or a number of rows; else picked.
        seeds: how many paths to simulate, or their seeds.
        updates: how often in a period an agent is told its rewards, and sets new weights.
        delay: how many periods late the rewards come.
        n_arms, arms: keep only the arms with the most traffic, or those named.
        read: options for the reader, such as `{"decimal": ","}`.
        goal: "min" if less is better.
        where: keep only the rows with these values, such as `{"experiment": 101}`.

    Raises:
        ValueError: also if another plausible reading of the table would change the winner. The
            message gives each reading's result, and the arguments that ask for it.

    Examples:
        >>> log = pd.DataFrame({"day": [1, 1, 2, 2], "ad": list("abab"), "views": 1000})
        >>> advise(log.assign(clicks=[30, 31, 29, 30])).verdict
        'no difference'
    """
    seeds, delay = parse_seeds(seeds), checks.integer("delay", delay, 0)
    updates = checks.integer("updates", updates, 1, 10_000)
    if len(seeds) < 2:
        raise ValueError("seeds must be at least 2, or the gains would have no interval")
    if data is None:
        data, period = DEMO_OPTIONS["data"], period or DEMO_OPTIONS["period"]
        n_arms = n_arms or (None if arms else DEMO_OPTIONS["n_arms"])
    checks.known_keys("columns", columns or {}, ROLES)
    if not hasattr(where or {}, "items"):
        raise TypeError(f"where must be a dict from a column's name to a value, got {where!r}")
    source, roles = source_name(data), dict(columns or {})
    named: Change = {"period": period, "n_arms": n_arms, "arms": arms}
    with reported() as notes:
        if known := bundled(data):
            note(known.about)
            data, goal = known.table(), goal or known.goal
            roles = {"arm": None, **known.columns, **roles}
        if goal is not None:
            named["goal"] = "min" if is_min(goal) else "max"
        table = open_export(data, roles, read)
        named["read"] = dict(read or {})
        named["where"] = {_title(table, "where", name): v for name, v in (where or {}).items()}
        named |= {"count": None} if "count" in table.options else {}
        named |= {role: _title(table, role, name) for role, name in roles.items()}
        found = answer(*settle(table, named), seeds, updates, delay)
    return Advice(source, found, found.results, notes)


def _title(table: Table, role: str, name: object) -> str | None:
    """The column's title as the table spells it. None, or "none", switches the role off."""
    if table.find(name) is None:
        if str(name).lower() == "none":
            return None
        if role in ("reward", "count") and "=" in str(name):
            return str(name)
    return table.header[table.column(role, name)]
