"""Read-only queries over an experiment's runs. Tables, plots and `Results` all go through them."""

import copy
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from drift_gym.bench.analysis.records import Run, Setting
from drift_gym.bench.analysis.stats import Floats, Interval, geometric_mean_ratio, mean_interval
from drift_gym.core.interfaces import RANDOM, REFERENCES

Record = dict[str, Any]


class RunSet:
    """A *row* is one agent or reference on one scenario: a run for each seed.

    `labels` orders the rows. `entered` maps each scenario's agents to the row that shows them.
    """

    def __init__(
        self,
        name: str,
        settings: Mapping[str, Setting],
        labels: Iterable[str],
        runs: Iterable[Run],
        entered: Mapping[str, Mapping[str, str]],
    ) -> None:
        self.name, self.settings = name, settings
        rank = {label: i for i, label in enumerate(dict.fromkeys([*labels, *REFERENCES]))}
        self._rows: dict[str, dict[str, list[Run]]] = {scenario: {} for scenario in settings}
        for run in sorted(runs, key=lambda run: rank[run.agent]):
            self._rows[run.scenario].setdefault(run.agent, []).append(run)
        self._unfinished: dict[str, set[str]] = {}
        self._winners: dict[tuple[str, str], str] = {}
        for scenario, rows in self._rows.items():
            seeds = max(map(len, rows.values()), default=1)
            for label, row in entered.get(scenario, {}).items():
                if len(rows.get(label, ())) < seeds:
                    self._unfinished.setdefault(row, set()).add(scenario)
            self._rows[scenario] = self._pick_in_hindsight(scenario, rows)

    def only(self, scenario: str) -> "RunSet":
        part = copy.copy(self)
        part.name, part.settings = scenario, {scenario: self.settings[scenario]}
        return part

    @property
    def unfinished(self) -> Mapping[str, set[str]]:
        """The scenarios in which a row lacks runs, for each row that does."""
        return self._unfinished

    def rows(self, scenario: str) -> Mapping[str, Sequence[Run]]:
        return self._rows[scenario]

    def all_rows(self) -> list[tuple[str, str, Sequence[Run]]]:
        """(scenario, label, runs) for each row."""
        return [(name, *row) for name in self.settings for row in self._rows[name].items()]

    def role(self, scenario: str, label: str) -> str:
        return self._rows[scenario][label][0].role

    def final(self, scenario: str, label: str) -> Floats:
        """A row's regret at the horizon, on each seed."""
        return _finals(self._rows[scenario][label])

    def paired(self, scenario: str, first: str, second: str) -> tuple[Floats, Floats]:
        """Two rows' final regrets on the seeds that both have."""
        rows = self._rows[scenario]
        a, b = ({run.seed: run.regret[-1] for run in rows.get(k, [])} for k in (first, second))
        seeds = sorted(a.keys() & b.keys())
        return np.array([a[seed] for seed in seeds]), np.array([b[seed] for seed in seeds])

    def ratio(self, top: str, bottom: str, scenarios: Iterable[str]) -> Interval:
        """The geometric mean over scenarios of one row's regret relative to another's."""
        pairs = [self.paired(scenario, top, bottom) for scenario in scenarios]
        pairs = [pair for pair in pairs if len(pair[0])]
        return geometric_mean_ratio(pairs) if pairs else Interval(math.nan, math.nan, math.nan)

    def keys(self, scenario: str, label: str) -> Record:
        """What identifies a row in a tidy table."""
        point = self.settings[scenario].point
        return {"scenario": scenario, **point, "agent": label, "role": self.role(scenario, label)}

    def summary(self, scenario: str, label: str) -> Record:
        setting, runs = self.settings[scenario], self._rows[scenario][label]
        regret, (own, random) = mean_interval(_finals(runs)), self.paired(scenario, label, RANDOM)
        seconds = sum(run.seconds or 0.0 for run in runs)
        record = {
            **self.keys(scenario, label),
            "seeds": len(runs),
            "regret": regret.value,
            "low": regret.low,
            "high": regret.high,
            "share_of_random": own.sum() / random.sum() if random.sum() > 0 else math.nan,
            "rounds_per_second": setting.horizon * len(runs) / seconds if seconds else math.nan,
        }
        if setting.unit:
            unit, factor = setting.unit
            record |= {
                "unit": unit,
                "unit_regret_per_round": regret.value * factor / setting.horizon,
            }
        if winner := self._winners.get((scenario, label)):
            record["best_in_hindsight"] = winner
        return record

    def summaries(self) -> list[Record]:
        return [self.summary(scenario, label) for scenario, label, _ in self.all_rows()]

    def best_agent(self, scenario: str) -> str | None:
        """Of those that could be deployed, the one with the lowest mean regret."""
        agents = [label for label in self._rows[scenario] if self.role(scenario, label) == "agent"]
        return self._lowest(scenario, agents)

    def differences(self, scenario: str) -> list[Record]:
        """Each row's regret minus the best agent's, on the same seeds."""
        rows = self._rows[scenario]
        best = self.best_agent(scenario) or self._lowest(scenario, rows) or ""
        found = []
        for label in rows:
            gaps = np.subtract(*self.paired(scenario, label, best))
            if label != best and len(gaps):
                gap, low, high = mean_interval(gaps)
                keys = {"scenario": scenario, "agent": label, "versus": best}
                found.append(keys | {"difference": gap, "low": low, "high": high})
        return found

    def _lowest(self, scenario: str, labels: Iterable[str]) -> str | None:
        return min(labels, key=lambda label: self.final(scenario, label).mean(), default=None)

    def _pick_in_hindsight(
        self, scenario: str, members: dict[str, list[Run]]
    ) -> dict[str, list[Run]]:
        """A group becomes one row: its member with the lowest mean regret."""
        rows: dict[str, list[Run]] = {}
        for label, runs in members.items():
            group = runs[0].group
            if not group:
                rows[label] = runs
            elif group not in rows or _finals(runs).mean() < _finals(rows[group]).mean():
                rows[group] = [dataclasses.replace(run, agent=group, role="oracle") for run in runs]
                self._winners[scenario, group] = label.removeprefix(f"{group}: ")
        return rows


def _finals(runs: Sequence[Run]) -> Floats:
    return np.array([run.regret[-1] for run in runs])
