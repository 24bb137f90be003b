"""`advise`, and what it returns."""

import os
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from drift_gym.bench.advice.accidents import drop_outages, drop_placeholders, tamed_sums
from drift_gym.bench.advice.decision import arm_ranks, decide
from drift_gym.bench.advice.evidence import weigh_evidence
from drift_gym.bench.advice.segments import doubt_segments
from drift_gym.bench.advice.simulation import THOMPSON, TRACKER, simulate
from drift_gym.bench.advice.users import design_effects, user_columns
from drift_gym.bench.advice.wording import FEW_PERIODS, Findings
from drift_gym.bench.plan.scenario import parse_seeds
from drift_gym.bench.report.results import Results, run_set
from drift_gym.bench.report.text import as_csv, as_text
from drift_gym.core import checks
from drift_gym.core.checks import MAX_ROUNDS, Array
from drift_gym.core.files import write_atomically
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.data.arms import ROLES, ArmLog, open_table, read_arms
from drift_gym.data.bundled import DEMO_OPTIONS, bundled, source_name
from drift_gym.data.exports import PROBABILITIES, first, open_export
from drift_gym.data.periods import AUTO
from drift_gym.data.reader.names import listing, title_key
from drift_gym.data.smooth.posterior import Posterior

_FEWEST_UPDATES = 10  # in all, or no agent could be seen to learn
_COSTS = re.compile(r"\b(costs?|spen[dt]|cp[acm]|latency|delay|errors?|bounces?|churn\w*)\b")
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

    def __init__(self, source: str, found: Findings, results: Results, notes: list[str]) -> None:
        totals, decision = found.log.totals, found.decision
        self.verdict: str = found.evidence.verdict
        self.agent = decision.row if decision.row in (TRACKER, THOMPSON) else None
        self.weights = dict(zip(totals.names, decision.weights.tolist(), strict=True))
        periods = pd.Index(totals.periods.starts, name="period")
        self.fitted = pd.DataFrame(found.posterior.means, periods, totals.names)
        self.results, self.live, self.notes = results, decision.tracking.live, notes
        self._source, self._found = source, found
        self._saved: str | None = None

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, fitted.csv, weights.csv, and start.npz for `agents.load`."""
        from drift_gym.bench.advice.page import advice_page

        folder = Path(folder)
        if (folder / "report.html").exists() and not (folder / _START).exists():
            raise ValueError(f"{folder} holds another kind of report; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        self.live.save(folder / _START)
        self._saved = (folder / _START).as_posix()
        weights = pd.DataFrame(self.weights.items(), columns=["arm", "weight"])
        write_atomically(folder / "weights.csv", as_csv(weights))
        write_atomically(
            folder / "fitted.csv", as_csv(self.fitted.reset_index(allow_duplicates=True))
        )
        page = advice_page(self._source, self._found, self._found.code(self._saved), self.notes)
        write_atomically(folder / "report.html", page)

    def __str__(self) -> str:
        found = self._found
        sentences = [textwrap.fill(sentence, 100) for sentence in found.sentences()]
        code = f"{found.code_title}:\n{textwrap.indent(found.code(self._saved), '    ')}"
        return "\n\n".join([*sentences, as_text(found.weights_table()), code])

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
) -> Advice:
    """Say whether a log's arms differ and drift, and how to split the traffic. More is better.

    Arguments:
        data: a file, a list of files or a DataFrame; by default, New York's flights.
        columns: those for the roles time, arm, reward, count and user. Usual names are recognised.
        period: "hour", "day", "week", "month", "quarter", "year" or a number of rows; else picked.
        seeds: how many paths to simulate, or their seeds.
        updates: how often in a period an agent is told its rewards, and sets new weights.
        delay: how many periods late the rewards come.
        n_arms, arms: keep only the arms with the most traffic, or those named.
        read: options for the reader, such as `{"decimal": ","}`.
    """
    seeds, notes = parse_seeds(seeds), list[str]()
    updates, delay = (
        checks.integer("updates", updates, 1, 10_000),
        checks.integer("delay", delay, 0),
    )
    if len(seeds) < 2:
        raise ValueError("seeds must be at least 2, or the gains would have no interval")
    if data is None:
        data, period = DEMO_OPTIONS["data"], period or DEMO_OPTIONS["period"]
        n_arms = n_arms or (None if arms else DEMO_OPTIONS["n_arms"])
    log, effects = _read(data, columns, period, n_arms, arms, read, notes)
    counts, name = log.totals.weights, log.totals.periods.name
    independent = log.totals._replace(sums=log.totals.sums / effects, weights=counts / effects)
    posterior = Posterior(independent, log.binary)
    evidence = weigh_evidence(posterior, log.totals, log.binary)
    if len(counts) < FEW_PERIODS:
        updates = max(updates, -(-_FEWEST_UPDATES // len(counts)))
    for when, running in (
        ("start late", evidence.running[0]),
        ("have stopped", evidence.running[-1]),
    ):
        if not running.all():
            notes.append(f"these arms {when}: {listing(np.array(log.totals.names)[~running])}")
    often = "once" if updates == 1 else f"{updates} times"
    late = f", {delay} {name}{'s' * (delay > 1)} late" * (delay > 0)
    notes.append(
        f"agents get their rewards {often} per {name}{late}; set updates or delay to change that"
    )
    ranks = arm_ranks(log, evidence, posterior.outliers)
    results = simulate(log, posterior, evidence.running, ranks, seeds, updates, delay)
    sums = log.totals.sums if log.binary else tamed_sums(log.totals, posterior.means, notes)
    lessons = log._replace(totals=log.totals._replace(sums=sums))
    decision = decide(lessons, posterior, evidence, ranks, run_set(results))
    checks.warn_once(notes)
    found = Findings(log, posterior, evidence, decision, run_set(results))
    return Advice(source_name(data), found, results, list(dict.fromkeys(notes)))


def _read(
    data: TableSource,
    columns: Names,
    period: Period,
    n_arms: int | None,
    arms: object,
    read: Names,
    notes: list[str],
) -> tuple[ArmLog, Array]:
    """The log, and its arms' design effects."""
    checks.known_keys("columns", columns or {}, (*ROLES, "user"))
    columns = dict(columns or {})
    user = columns.pop("user", None)
    if known := bundled(data):
        if known.goal == "min":
            raise ValueError(f"less is better in {data}, and advise looks only for the most")
        table = open_table(data, columns, read, notes)
        notes.append(known.about)
    else:
        table, columns = open_export(data, columns, read, notes)
    log = read_arms(table, columns, AUTO if period is None else period, n_arms, arms)
    if arms is None:
        log = log._replace(totals=drop_placeholders(log.totals, notes))
    users = user_columns(table, user)
    doubt_segments(table, log, users)
    effects = design_effects(table, log, users)
    log = log._replace(totals=drop_outages(log.totals, notes))
    counts = log.totals.weights
    if table.questions:
        raise table.error(table.questions[0])
    if _COSTS.search(title_key(log.reward)):
        notes.append(f"more {log.reward} is taken to be better; if less is, negate that column")
    if counts.shape[1] < 2:
        raise table.error(
            f"it has only one arm, {log.totals.names[0]}; give the other arms' files too, or name "
            "the column that tells the arms apart with --column arm=NAME"
        )
    if (counts > 0).sum(axis=1).max() < 2:
        raise table.error(
            "no period has two arms, so a difference between arms cannot be told from a change "
            "over time; set a longer period if they did run side by side"
        )
    if counts.sum() > MAX_ROUNDS:
        raise table.error(f"its counts add up to more than the limit of {MAX_ROUNDS:,}")
    if title := first(table, PROBABILITIES):
        notes.append(
            f"it has probabilities in {title!r}, so `drift-gym replay` can test agents on it"
        )
    return log, effects
