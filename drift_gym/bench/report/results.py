"""The results of an experiment, as arrays and tidy tables."""

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from drift_gym.bench.analysis import causes, comparisons, estimates
from drift_gym.bench.analysis.comparisons import all_sweeps, sweeps
from drift_gym.bench.analysis.records import MOST_CHANGES, Failure, Run, Setting, checkpoints
from drift_gym.bench.analysis.runs import Record, RunSet
from drift_gym.bench.analysis.stats import Floats
from drift_gym.bench.report import latex, replayed
from drift_gym.bench.report.kinds import PLAIN, REPLAY, REPORTS
from drift_gym.bench.report.tables import about_agents, shipped_note
from drift_gym.bench.report.text import as_text, paragraph
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import LOGGING, RANDOM, REFERENCES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results:
    """What `evaluate`, `run_experiment` and `load_results` return. Print it for its tables.

    `final_regret`, `seeds`, `actions` and `regrets` describe one scenario: where there are
    several, pick one with `results[name]`. A sweep's title picks all its scenarios, and
    "real sets" picks those that a leaderboard ranks apart.

    Examples:
        >>> import drift_gym
        >>> results = drift_gym.evaluate("DriftingArmed-v0", ["ucb"], seeds=3)
        >>> results.final_regret["ucb"].shape
        (3,)
    """

    def __init__(
        self,
        name: str,
        report: str,
        settings: dict[str, Setting],
        labels: Iterable[str],
        runs: Iterable[Run],
        entered: dict[str, dict[str, str]] | None = None,
        skipped: Sequence[str] = (),
    ) -> None:
        self.name, self._report = name, report
        self._runs = RunSet(name, settings, labels, runs, entered or {}, skipped)

    @property
    def scenarios(self) -> list[str]:
        return list(self._runs.settings)

    def __getitem__(self, scenario: str) -> "Results":
        parts = {title: sweep.names for title, sweep in sweeps(self._runs).items()}
        if (apart := self._runs.apart()).settings:
            parts[apart.name] = list(apart.settings)
        parts |= {name: [name] for name in self.scenarios}
        part = Results(checks.choice("scenario", scenario, parts), PLAIN, {}, [], [])
        part._runs = self._runs.only(scenario, parts[scenario])
        return part

    @property
    def final_regret(self) -> dict[str, Floats]:
        """Each agent's regret at the horizon, one float a seed."""
        return {label: self._runs.final(self._only(), label) for label in self._agents()}

    @property
    def seeds(self) -> list[int]:
        return [run.seed for run in self._runs.rows(self._only()).get(RANDOM, [])]

    @property
    def actions(self) -> dict[str, Array]:
        """Each agent's actions, (seeds, T), or (seeds, T, d) indicators; needs `keep_actions`."""
        return self._by_round("actions")

    @property
    def regrets(self) -> dict[str, Array]:
        """Each agent's regret in each round, (seeds, T); needs `keep_actions`."""
        return self._by_round("regrets")

    def runs(self) -> "pd.DataFrame":
        """A row for each scenario, agent and seed, with what the episode drew: its `traits`.

        An agent with an `estimate` has its regret split in two, and one with `diagnostics` has
        their last values.
        """
        rows = []
        for scenario, label, runs in self._runs.all_rows():
            for run in runs:
                row = self._runs.keys(scenario, label) | {"seed": run.seed}
                row |= {"regret": run.regret[-1], "reward": run.reward[-1], "seconds": run.seconds}
                row |= causes.apart(run.traits or {}, row, "drift.")
                shown = causes.shown_curves(run)
                rows.append(row | causes.apart({k: v[-1] for k, v in shown.items()}, row, "agent."))
        return _frame(rows)

    def recovery(self) -> "pd.DataFrame":
        """Each agent's regret per round by the rounds since θ last changed, with a 95% interval.

        A row covers the rounds from `since_change` up to `until`, of which it has `rounds`.
        """
        rows = [
            self._runs.keys(scenario, label) | row
            for scenario, label, runs in self._runs.all_rows()
            for row in causes.recovery(runs)
        ]
        if not rows:
            raise ValueError(
                f"recovery needs a drift that changes from 1 to {MOST_CHANGES:,} times and is "
                'still in between, such as drift="abrupt". Shipped scores, your own environment '
                "and result folders of 0.4.0 or earlier have none"
            )
        return _frame(rows)

    def curves(self) -> "pd.DataFrame":
        """Cumulative regret and expected reward of every run, at up to 200 rounds.

        Where an agent offers them, also the two parts of its regret, and its diagnostics.
        """
        import pandas as pd

        parts = []
        for scenario, label, runs in self._runs.all_rows():
            rounds = checkpoints(self._runs.settings[scenario].horizon)
            columns = {
                "seed": np.repeat([run.seed for run in runs], len(rounds)),
                "round": np.tile(rounds, len(runs)),
                "regret": np.concatenate([run.regret for run in runs]),
                "reward": np.concatenate([run.reward for run in runs]),
            }
            shown = [causes.shown_curves(run) for run in runs]
            for name in dict.fromkeys(itertools.chain(*shown)):
                columns[name] = np.concatenate([s.get(name, np.nan * rounds) for s in shown])
            parts.append(pd.DataFrame({"scenario": scenario, "agent": label, **columns}))
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def transcripts(self) -> "pd.DataFrame":
        """A row for each round that `agents.Chat` played, with its `prompt` and `reply`."""
        return _frame(
            {"scenario": scenario, "agent": label, "seed": run.seed, "round": round, **turn}
            for scenario, label, runs in self._runs.all_rows()
            for run in runs
            for round, turn in enumerate(run.transcript or (), start=1)
        )

    def summary(self) -> "pd.DataFrame":
        """A row for each scenario and agent: mean regret with its 95% interval, and more."""
        return _frame(self._runs.summaries())

    def differences(self, versus: str | None = None) -> "pd.DataFrame":
        """Each row's regret minus that of `versus`, or else the best agent, on the same seeds."""
        if versus is not None:
            checks.choice("versus", versus, dict.fromkeys(row[1] for row in self._runs.all_rows()))
        return _frame(row for s in self.scenarios for row in self._runs.differences(s, versus))

    def ranking(self) -> "pd.DataFrame":
        """The agents over all scenarios, best first, with the figures of a leaderboard."""
        return _frame(comparisons.standings(self._runs.ranked()))

    def chances(self) -> "pd.DataFrame":
        """For each pair, the chance that `agent` has less regret than `versus` on an episode."""
        runs = self._runs.ranked()
        return _frame(
            {"agent": label, "versus": other} | runs.chance(label, other).columns("chance")
            for label, other in itertools.permutations(comparisons.ranking(runs), 2)
        )

    def profile(self) -> "pd.DataFrame":
        """The `share` of its scenarios where an agent is within `ratio` times the best regret."""
        return _frame(
            {"agent": label, "ratio": ratio, "share": (ratios <= ratio).mean()}
            for label, ratios in comparisons.profile(self._runs.ranked()).items()
            for ratio in np.unique(ratios)
        )

    def slopes(self) -> "pd.DataFrame":
        """The slope of log regret against the log of each swept number, with a 95% interval.

        A U or a hump has none. `best` is the value with the lowest mean regret.
        """
        if not (found := all_sweeps(self._runs)):
            raise ValueError("slopes need a sweep over numbers, such as sweep={'horizon': [...]}")
        return _frame(
            {"series": sweep.series, "option": sweep.option, **sweep.held, "agent": label}
            | sweep.slope(self._runs, label).columns("slope")
            | {"best": sweep.best(self._runs, label)}
            for sweep in found
            for label in sweep.labels
        )

    def to_latex(self) -> str:
        """A `tabular` of mean regrets ± their 95% half-widths; for a leaderboard, its ranking."""
        if REPORTS[self._report].ranks:
            return latex.ranking_table(self._runs)
        return latex.regret_table(self._runs)

    def plot(self, ax: "Axes | None" = None, kind: str = "regret") -> "Figure":
        """Means with 95% bands, in a panel for each scenario or sweep.

        `kind` is "regret", "recovery", "profile", or another column of `curves()`.
        """
        from drift_gym.bench.report import canvas, plots

        if kind == "recovery":
            self.recovery()  # for its error
        figure = plots.figure_of(self._runs, kind, REPORTS[self._report].theory, ax)
        canvas.use_fonts(ax or figure)
        return figure

    def __str__(self) -> str:
        tables = map(as_text, REPORTS[self._report].tables(self._runs))
        return "\n\n".join(filter(None, [shipped_note(self._runs), *tables]))

    __repr__ = __str__

    def _only(self) -> str:
        if len(self.scenarios) != 1:
            raise ValueError(
                f"there are {len(self.scenarios)} scenarios; pick one with results[name]"
            )
        return self.scenarios[0]

    def _by_round(self, name: str) -> dict[str, Array]:
        rows = {row: [getattr(run, name) for run in runs] for row, runs in self._agents().items()}
        kept = {
            row: np.array(found)
            for row, found in rows.items()
            if all(each is not None for each in found)
        }
        if not kept:
            raise ValueError(f"{name} are kept only by a run with keep_actions=True")
        return kept

    def _agents(self) -> dict[str, Sequence[Run]]:
        rows = self._runs.rows(self._only())
        return {label: runs for label, runs in rows.items() if label not in REFERENCES}


class Replay(Results):
    """What `replay` returns. Print it for its table. Regret here is against the logging policy.

    Examples:
        >>> import drift_gym, pandas as pd
        >>> log = pd.DataFrame({"arm": ["a", "b"] * 500, "reward": [1, 0] * 500})
        >>> drift_gym.replay(log, ["random"], uniform=True).value["random"]
        0.5
    """

    @property
    def value(self) -> dict[str, float]:
        """Each agent's estimated reward per round, and the logging policy's."""
        return {label: float(own.value) for label, own in estimates.estimates(self._runs).items()}

    @property
    def share(self) -> float:
        """The share of the log's traffic that agents learn from, and that the estimates are for."""
        return self._runs.settings[self._only()].log["share"]

    @property
    def seeds(self) -> list[int]:
        return [run.seed for run in self._runs.rows(self._only()).get(LOGGING, [])]

    def summary(self) -> "pd.DataFrame":
        """A row for each agent: its value and its difference from the log's, with intervals."""
        return _frame(estimates.summaries(self._runs))

    def differences(self, versus: str | None = None) -> "pd.DataFrame":
        """Each row's value minus that of `versus`, or else the best one, with a 95% interval."""
        found, values = estimates.estimates(self._runs), self.value
        best = checks.choice("versus", versus or max(values, key=values.__getitem__), values)
        return _frame(
            {"agent": label, "versus": best}
            | estimates.difference(own, found[best]).columns("difference")
            for label, own in found.items()
            if label != best
        )

    def to_latex(self) -> str:
        """A `tabular` of the estimates ± their 95% half-widths, with the best in bold."""
        return latex.replay_table(self._runs)

    def plot(self, ax: "Axes | None" = None, kind: str = "regret") -> "Figure":
        """Each estimate with its interval."""
        checks.choice("for a replay, kind", kind, ["regret"])
        return replayed.figure(self._runs, ax)

    def __str__(self) -> str:
        said = map(paragraph, replayed.sentences(self._runs))
        tables = replayed.table(self._runs), *about_agents(self._runs)
        return "\n\n".join([*map(as_text, tables), *said])

    __repr__ = __str__


def results_class(report: str) -> type[Results]:
    return Replay if report == REPLAY else Results


def run_set(results: Results) -> RunSet:
    """The queries behind some results, for our own reports and benchmarks."""
    return results._runs


class AgentError(RuntimeError):
    """Some runs failed. `results` holds all the others, and `failures` one entry for each.

    Examples:
        >>> import drift_gym
        >>> def broken(problem, seed):
        ...     raise KeyError("oops")
        >>> try:
        ...     drift_gym.evaluate("DriftingArmed-v0", ["ucb", broken], seeds=1, jobs=1)
        ... except AgentError as error:
        ...     print(error.failures[0].agent, list(error.results.final_regret))
        broken ['ucb']
    """

    def __init__(self, failures: list[Failure], results: Results) -> None:
        first = {failure.agent: failure for failure in reversed(failures)}
        more = len(failures) - len(first)
        rest = [f"{more} more run{'s' * (more > 1)} failed."] * bool(more)
        super().__init__("\n".join([*map(str, first.values()), *rest]))
        self.failures, self.results = failures, results

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.failures, self.results)


def _frame(rows: Iterable[Record]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows))
