"""The kinds of report that an experiment may ask for."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from drift_gym.bench.analysis.comparisons import sweeps, unswept
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.report import claims, leaderboard, tables
from drift_gym.bench.report.text import TextTable


class Report(NamedTuple):
    by_scenario: Callable[[RunSet], list[TextTable]]  # for the terminal
    overall: Callable[[RunSet], TextTable] | None = None  # ends the terminal's, and opens the page
    ranks: bool = False  # whether it is a leaderboard
    theory: Mapping[tuple[str, str], float] = {}  # exponents to show beside a sweep's slopes

    def tables(self, runs: RunSet) -> list[TextTable]:
        overall = [self.overall(runs)] if self.overall else []
        return self.by_scenario(runs) + tables.about_agents(runs) + overall


def _every_scenario(runs: RunSet) -> list[TextTable]:
    swept = [tables.sweep_table(runs, sweep) for sweep in sweeps(runs).values()]
    return swept + [tables.summary_table(runs, name) for name in unswept(runs)]


def _leaderboard(runs: RunSet) -> list[TextTable]:
    return leaderboard.details(runs) + leaderboard.real_sets(runs)


PLAIN, REPLAY = "plain", "replay"  # a replay's report cannot be asked for
REPORTS = {
    PLAIN: Report(_every_scenario),
    "leaderboard": Report(_leaderboard, leaderboard.overall, ranks=True),
    "published": Report(lambda runs: [], tables.published_table),
    "paper": Report(_every_scenario, claims.claims_table, theory=claims.EXPONENTS),
}
