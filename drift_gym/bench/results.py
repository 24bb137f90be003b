"""The results of an experiment, as arrays and tidy tables."""

import dataclasses
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from drift_gym import _checks as checks
from drift_gym.bench.records import RANDOM, REFERENCES, Failure, Run, Setting, checkpoints
from drift_gym.bench.stats import Floats, mean_interval
from drift_gym.bench.text import as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Results:
    """What `evaluate`, `run_experiment` and `load_results` return. Print it for its tables.

    `final_regret`, `seeds`, `actions` and `plot` describe one scenario: where there are
    several, pick one with `results[name]`.
    """

    def __init__(
        self,
        name: str,
        report: str,
        settings: dict[str, Setting],
        labels: Iterable[str],
        runs: Iterable[Run],
        entered: dict[str, dict[str, str]] | None = None,
    ) -> None:
        """`entered` maps each scenario's agents to the row that shows them."""
        self.name, self._report, self._settings = name, report, settings
        rank = {label: i for i, label in enumerate(dict.fromkeys([*labels, *REFERENCES]))}
        self._runs: dict[str, dict[str, list[Run]]] = {scenario: {} for scenario in settings}
        for run in sorted(runs, key=lambda run: rank[run.agent]):
            self._runs[run.scenario].setdefault(run.agent, []).append(run)
        self._unfinished: dict[str, set[str]] = {}  # each row's scenarios with runs missing
        for scenario, rows in self._runs.items():
            seeds = max(map(len, rows.values()), default=1)
            for label, row in (entered or {}).get(scenario, {}).items():
                if len(rows.get(label, ())) < seeds:
                    self._unfinished.setdefault(row, set()).add(scenario)
        self._winners: dict[tuple[str, str], str] = {}
        for scenario in settings:
            self._pick_in_hindsight(scenario)

    @property
    def scenarios(self) -> list[str]:
        return list(self._settings)

    def __getitem__(self, scenario: str) -> "Results":
        setting = self._settings[checks.choice("scenario", scenario, self._settings)]
        part = Results(scenario, "plain", {scenario: setting}, [], [])
        part._runs, part._winners = {scenario: self._runs[scenario]}, self._winners
        part._unfinished = self._unfinished
        return part

    @property
    def final_regret(self) -> dict[str, Floats]:
        """Each agent's regret at the horizon, one float a seed."""
        return {label: _finals(runs) for label, runs in self._agents().items()}

    @property
    def seeds(self) -> list[int]:
        return [run.seed for run in self._runs[self._only()].get(RANDOM, [])]

    @property
    def actions(self) -> dict[str, Any]:
        """Each agent's actions, (seeds, T), or (seeds, T, d) indicators; needs `keep_actions`."""
        agents = self._agents()
        if any(run.actions is None for runs in agents.values() for run in runs):
            raise ValueError("actions are kept only by evaluate(..., keep_actions=True)")
        return {label: np.array([run.actions for run in runs]) for label, runs in agents.items()}

    def runs(self) -> "pd.DataFrame":
        """A row for each scenario, agent and seed."""
        return _frame(
            {
                **self._keys(scenario, runs),
                "seed": run.seed,
                "regret": run.regret[-1],
                "reward": run.reward[-1],
                "seconds": run.seconds,
            }
            for scenario, runs in self._rows()
            for run in runs
        )

    def curves(self) -> "pd.DataFrame":
        """Cumulative regret and expected reward of every run, at up to 200 rounds."""
        import pandas as pd

        parts = []
        for scenario, runs in self._rows():
            rounds = checkpoints(self._settings[scenario].horizon)
            columns = {
                "seed": np.repeat([run.seed for run in runs], len(rounds)),
                "round": np.tile(rounds, len(runs)),
                "regret": np.concatenate([run.regret for run in runs]),
                "reward": np.concatenate([run.reward for run in runs]),
            }
            parts.append(pd.DataFrame({"scenario": scenario, "agent": runs[0].agent, **columns}))
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def summary(self) -> "pd.DataFrame":
        """A row for each scenario and agent: mean regret with its 95% interval, and more."""
        return _frame(self._summarise(scenario, runs) for scenario, runs in self._rows())

    def differences(self) -> "pd.DataFrame":
        """Each row's regret minus the best agent's on the same seeds, with a 95% interval."""
        return _frame(row for scenario in self._settings for row in self._differences(scenario))

    def plot(self) -> "Figure":
        """Mean regret curves with 95% bands."""
        from drift_gym.bench.plots import regret_figure

        return regret_figure(self, self._only())

    def __str__(self) -> str:
        from drift_gym.bench.tables import headline_tables

        return "\n\n".join(map(as_text, headline_tables(self)))

    __repr__ = __str__

    def _only(self) -> str:
        if len(self._settings) != 1:
            raise ValueError(
                f"there are {len(self._settings)} scenarios; pick one with results[name]"
            )
        return self.scenarios[0]

    def _agents(self) -> dict[str, list[Run]]:
        return {k: runs for k, runs in self._runs[self._only()].items() if k not in REFERENCES}

    def _rows(self) -> list[tuple[str, list[Run]]]:
        return [(scenario, runs) for scenario, rows in self._runs.items() for runs in rows.values()]

    def _final(self, scenario: str, label: str) -> Floats:
        return _finals(self._runs[scenario][label])

    def _paired(self, scenario: str, first: str, second: str) -> tuple[Floats, Floats]:
        """Two rows' final regrets on the seeds that both have."""
        a, b = (
            {r.seed: r.regret[-1] for r in self._runs[scenario].get(k, [])} for k in (first, second)
        )
        seeds = sorted(a.keys() & b.keys())
        return np.array([a[seed] for seed in seeds]), np.array([b[seed] for seed in seeds])

    def _keys(self, scenario: str, runs: list[Run]) -> dict[str, Any]:
        point = self._settings[scenario].point
        return {"scenario": scenario, **point, "agent": runs[0].agent, "role": runs[0].role}

    def _summarise(self, scenario: str, runs: list[Run]) -> dict[str, Any]:
        setting, regret = self._settings[scenario], mean_interval(_finals(runs))
        own, random = self._paired(scenario, runs[0].agent, RANDOM)
        seconds = sum(run.seconds or 0.0 for run in runs)
        row = {
            **self._keys(scenario, runs),
            "seeds": len(runs),
            "regret": regret.value,
            "low": regret.low,
            "high": regret.high,
            "share_of_random": own.sum() / random.sum() if random.sum() > 0 else math.nan,
            "rounds_per_second": setting.horizon * len(runs) / seconds if seconds else math.nan,
        }
        if setting.unit:
            per_round = regret.value * setting.unit[1] / setting.horizon
            row |= {"unit": setting.unit[0], "unit_regret_per_round": per_round}
        if winner := self._winners.get((scenario, runs[0].agent)):
            row["best_in_hindsight"] = winner
        return row

    def _differences(self, scenario: str) -> list[dict[str, Any]]:
        rows = self._runs[scenario]
        agents = [label for label, runs in rows.items() if runs[0].role == "agent"] or list(rows)
        best = min(agents, key=lambda label: _finals(rows[label]).mean(), default="")
        found = []
        for label in rows:
            gaps = np.subtract(*self._paired(scenario, label, best))
            if label != best and len(gaps):
                interval = dict(
                    zip(("difference", "low", "high"), mean_interval(gaps), strict=True)
                )
                found.append({"scenario": scenario, "agent": label, "versus": best, **interval})
        return found

    def _pick_in_hindsight(self, scenario: str) -> None:
        """A group becomes one row: its member with the lowest mean regret."""
        rows: dict[str, list[Run]] = {}
        for label, runs in self._runs[scenario].items():
            group = runs[0].group
            if not group:
                rows[label] = runs
            elif group not in rows or _finals(runs).mean() < _finals(rows[group]).mean():
                rows[group] = [dataclasses.replace(run, agent=group, role="oracle") for run in runs]
                self._winners[scenario, group] = label.removeprefix(f"{group}: ")
        self._runs[scenario] = rows


class AgentError(RuntimeError):
    """Some runs failed. `results` holds all the others, and `failures` one entry for each."""

    def __init__(self, failures: list[Failure], results: Results) -> None:
        first = {failure.agent: failure for failure in reversed(failures)}
        more = len(failures) - len(first)
        lines = [*map(str, first.values())] + [f"{more} more runs failed."] * bool(more)
        super().__init__("\n".join(lines))
        self.failures, self.results = failures, results

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.failures, self.results)


def _finals(runs: list[Run]) -> Floats:
    return np.array([run.regret[-1] for run in runs])


def _frame(rows: Iterable[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows))
