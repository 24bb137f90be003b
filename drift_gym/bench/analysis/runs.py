"""Read-only queries over an experiment's runs. Tables, plots and `Results` all go through them."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from drift_gym.bench.analysis import groups, stats
from drift_gym.bench.analysis.groups import ALLOWANCE, Rows
from drift_gym.bench.analysis.records import Run, Setting
from drift_gym.bench.analysis.stats import Floats, Interval, mean_interval
from drift_gym.core.interfaces import RANDOM, REFERENCES, SINGLE

Record = dict[str, Any]
APART = "real sets"


class RunSet:
    """A *row* is one agent or reference on one scenario: a run for each seed.

    `labels` orders the rows. `entered` maps each scenario's agents to the row that shows them.
    `skipped` names the scenarios that could not be run.
    """

    def __init__(
        self,
        name: str,
        settings: Mapping[str, Setting],
        labels: Iterable[str],
        runs: Iterable[Run],
        entered: Mapping[str, Mapping[str, str]],
        skipped: Sequence[str] = (),
    ) -> None:
        self.name, self.settings, self.skipped = name, settings, skipped
        rank = {label: i for i, label in enumerate(dict.fromkeys([*labels, *REFERENCES]))}
        self._rows: dict[str, Rows] = {scenario: {} for scenario in settings}
        for run in sorted(runs, key=lambda run: rank[run.agent]):
            self._rows[run.scenario].setdefault(run.agent, []).append(run)
        self._unfinished: dict[str, set[str]] = {}
        self._winners: dict[tuple[str, str], str] = {}
        ranked = {scenario: self._rows[scenario] for scenario in self.ranked().settings}
        single = None if SINGLE in rank else groups.best_single_setting(ranked)
        for scenario, rows in self._rows.items():
            seeds = max(map(len, rows.values()), default=1)
            for label, row in entered.get(scenario, {}).items():
                if len(rows.get(label, ())) < seeds:
                    self._unfinished.setdefault(row, set()).add(scenario)
            self._rows[scenario] = self._without_groups(scenario, rows, single)

    def only(self, name: str, scenarios: Iterable[str]) -> "RunSet":
        part = copy.copy(self)
        part.name, part.settings = name, {each: self.settings[each] for each in scenarios}
        return part

    def ranked(self) -> "RunSet":
        """Without the scenarios that are apart, unless there are no others."""
        rest = [name for name, setting in self.settings.items() if not setting.apart]
        return self.only(self.name, rest or self.settings)

    def apart(self) -> "RunSet":
        """What `ranked` leaves out."""
        ranked = self.ranked().settings
        return self.only(APART, [name for name in self.settings if name not in ranked])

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

    def member(self, scenario: str, label: str) -> str | None:
        """For a row that stands for a group, the member that it shows."""
        return self._winners.get((scenario, label))

    def final(self, scenario: str, label: str) -> Floats:
        """A row's regret at the horizon, on each seed."""
        return np.array([run.regret[-1] for run in self._rows[scenario][label]])

    def paired(self, scenario: str, *labels: str) -> list[Floats]:
        """Some rows' final regrets on the seeds that they all have."""
        rows = self._rows[scenario]
        finals = [{run.seed: run.regret[-1] for run in rows.get(label, [])} for label in labels]
        seeds = sorted(set(finals[0]).intersection(*finals))
        return [np.array([final[seed] for seed in seeds]) for final in finals]

    def ratio(self, top: str, bottom: str, scenarios: Iterable[str]) -> Interval:
        """The geometric mean over scenarios of one row's regret relative to another's."""
        pairs = [self.paired(scenario, top, bottom) for scenario in scenarios]
        return stats.geometric_mean_ratio([(above, below) for above, below in pairs if len(above)])

    def relative(self, top: str, bottom: str, scenarios: Iterable[str]) -> Interval:
        """As `ratio`, with an allowance on both sides so that regrets near zero count alike.

        Its interval covers the draw of the scenarios, as well as the seeds.
        """
        pairs = []
        for scenario in scenarios:
            above, below, random = self.paired(scenario, top, bottom, RANDOM)
            if len(random):
                pairs.append((above + ALLOWANCE * random, below + ALLOWANCE * random))
        return stats.ratio_over_worlds(pairs)

    def chance(self, label: str, other: str) -> Interval:
        """That one row has less regret than another on the same episode. A tie counts as half."""
        pairs = (self.paired(scenario, label, other) for scenario in self.settings)
        wins = [(1 + np.sign(theirs - own)) / 2 for own, theirs in pairs if len(own)]
        if not wins:
            return Interval(math.nan, math.nan, math.nan)
        return stats.share_interval(wins[0] if len(wins) == 1 else np.array([*map(np.mean, wins)]))

    def share(self, label: str, scenarios: Iterable[str]) -> Interval:
        """Of random play's regret. Over scenarios, a geometric mean shifted by the allowance."""
        shifted = (1 + ALLOWANCE) * np.array(self.relative(label, RANDOM, scenarios))
        return Interval(*np.maximum(shifted - ALLOWANCE, 0.0).tolist())

    def keys(self, scenario: str, label: str) -> Record:
        """What identifies a row in a tidy table."""
        point = self.settings[scenario].point
        return {"scenario": scenario, **point, "agent": label, "role": self.role(scenario, label)}

    def summary(self, scenario: str, label: str) -> Record:
        setting, runs = self.settings[scenario], self._rows[scenario][label]
        regret = mean_interval(self.final(scenario, label))
        own, random = self.paired(scenario, label, RANDOM)
        timed = [run.seconds for run in runs if run.seconds]
        record = {
            **self.keys(scenario, label),
            "seeds": len(runs),
            **regret.columns("regret"),
            "share_of_random": own.sum() / random.sum() if random.sum() > 0 else math.nan,
            "rounds_per_second": setting.horizon * len(timed) / sum(timed) if timed else math.nan,
        }
        if setting.unit:
            record["unit"], factor = setting.unit
            record["unit_regret_per_round"] = regret.value * factor / setting.horizon
        if setting.knows_rewards:
            record["mean_reward"] = np.mean([run.reward[-1] for run in runs]) / setting.horizon
        if replies := [turn for run in runs for turn in run.transcript or ()]:
            record["unreadable"] = np.mean([turn["unreadable"] for turn in replies])
        if winner := self.member(scenario, label):
            record["best_in_hindsight"] = winner
        return record

    def summaries(self) -> list[Record]:
        return [self.summary(scenario, label) for scenario, label, _ in self.all_rows()]

    def best_agent(self, scenario: str) -> str | None:
        """Of those that could be deployed, the one with the lowest mean regret."""
        agents = [label for label in self._rows[scenario] if self.role(scenario, label) == "agent"]
        return self._lowest(scenario, agents)

    def differences(self, scenario: str, versus: str | None = None) -> list[Record]:
        """Each row's regret minus one's, by default the best agent's, on the same seeds."""
        rows = self._rows[scenario]
        best = versus or self.best_agent(scenario) or self._lowest(scenario, rows) or ""
        found = []
        for label in rows:
            gaps = np.subtract(*self.paired(scenario, label, best))
            if label != best and len(gaps):
                keys = {"scenario": scenario, "agent": label, "versus": best}
                found.append(keys | mean_interval(gaps).columns("difference"))
        return found

    def _lowest(self, scenario: str, labels: Iterable[str]) -> str | None:
        return min(labels, key=lambda label: self.final(scenario, label).mean(), default=None)

    def _without_groups(self, scenario: str, entered: Rows, single: str | None) -> Rows:
        """Each group becomes one row. `single` is a member that also gets a row of its own."""
        members: dict[str, Rows] = {}
        for label, runs in entered.items():
            members.setdefault(runs[0].group or label, {})[label] = runs
        rows: Rows = {}
        for row, group in members.items():
            if row in group:
                rows[row] = group[row]
                continue
            label, runs = groups.pick(group)
            rows[row] = groups.relabelled(runs, row, "oracle")
            self._winners[scenario, row] = label.removeprefix(f"{row}: ")
            if single in group:
                rows[SINGLE] = groups.relabelled(group[single], SINGLE, "tuned")
                self._winners[scenario, SINGLE] = single.removeprefix(f"{row}: ")
        return rows
