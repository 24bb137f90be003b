"""Queries across scenarios: sweeps of one option, and the ranking of agents."""

import bisect
import math
from typing import Any, NamedTuple

import numpy as np

from drift_gym.bench.analysis.records import name_at
from drift_gym.bench.analysis.runs import Record, RunSet
from drift_gym.bench.analysis.stats import Floats, Interval, slope
from drift_gym.core.interfaces import REFERENCES, RIVAL

_WORST = 3
# A curve turns if a point lies beyond both its ends: by 5%, and by a tenth of its range, in logs.
_LEAST_TURN, _TURN_SHARE = math.log(1.05), 0.1
_DECIMALS = 12  # of a slope; beyond them a flat line's is rounding error


class Sweep(NamedTuple):
    """Scenarios that differ only in one option's number, in its order."""

    series: str
    option: str
    held: dict[str, Any]  # the series' other swept options
    names: list[str]
    values: list[float]
    labels: list[str]  # the rows that every point has

    @property
    def title(self) -> str:
        return name_at(self.series, self.held)

    def means(self, runs: RunSet, label: str) -> Floats:
        return np.array([runs.final(name, label).mean() for name in self.names])

    def best(self, runs: RunSet, label: str) -> float:
        """The value with the lowest mean regret. NaN for a row that is the same at all of them."""
        means = self.means(runs, label)
        return self.values[means.argmin()] if np.ptp(means) else math.nan

    def turns(self, runs: RunSet, label: str) -> bool:
        """Whether it has the shape of a U or a hump, which no slope describes."""
        if len(logs := np.log([mean for mean in self.means(runs, label) if mean > 0])) < 3:
            return False
        lower, higher = sorted(logs[[0, -1]])
        depth = max(lower - logs.min(), logs.max() - higher)
        return bool(depth > max(_LEAST_TURN, _TURN_SHARE * np.ptp(logs)))

    def slope(self, runs: RunSet, label: str) -> Interval:
        """Of log regret against log value, over the points where both are above 0."""
        points = {v: runs.final(n, label) for n, v in zip(self.names, self.values, strict=True)}
        sizes = [value for value in points if value > 0 and points[value].mean() > 0]
        if len(sizes) < 2 or self.turns(runs, label):
            return Interval(math.nan, math.nan, math.nan)
        found = slope(sizes, [points[size] for size in sizes])
        return Interval(*(round(each, _DECIMALS) + 0.0 for each in found))


def all_sweeps(runs: RunSet) -> list[Sweep]:
    """One for each swept number, and each combination of the other swept options."""
    found: dict[str, Sweep] = {}
    for name, setting in runs.settings.items():
        for option, value in setting.point.items():
            if type(value) not in (int, float):
                continue
            held = {key: other for key, other in setting.point.items() if key != option}
            new = Sweep(setting.series, option, held, [], [], list(runs.rows(name)))
            sweep = found.setdefault(f"{new.title} by {option}", new)
            place = bisect.bisect(sweep.values, value)
            sweep.values.insert(place, value)
            sweep.names.insert(place, name)
            sweep.labels[:] = [label for label in sweep.labels if label in runs.rows(name)]
    return [sweep for sweep in found.values() if len(sweep.names) > 1]


def sweeps(runs: RunSet) -> dict[str, Sweep]:
    """Those that a report shows, by title: in each series, along the option with most values."""
    found = all_sweeps(runs)
    axes: dict[str, str] = {}
    for sweep in sorted(found, key=lambda sweep: -len(sweep.values)):
        axes.setdefault(sweep.series, sweep.option)
    return {sweep.title: sweep for sweep in found if sweep.option == axes[sweep.series]}


def unswept(runs: RunSet) -> list[str]:
    swept = {name for sweep in sweeps(runs).values() for name in sweep.names}
    return [name for name in runs.settings if name not in swept]


def ranking(runs: RunSet) -> dict[str, list[str]]:
    """Each agent's scenarios, best agent first.

    Agents that skip some families are placed by their regret relative to the leader's there.
    Those with runs missing come last: what they failed at may be what they do worst.
    """
    played: dict[str, list[str]] = {}
    for scenario, label, _ in runs.all_rows():
        if label not in REFERENCES:
            played.setdefault(label, []).append(scenario)
    leader = _leader_of(runs, played)
    order = sorted(played, key=lambda label: runs.relative(label, leader, played[label]).value)
    order.sort(key=runs.unfinished.__contains__)
    return {label: played[label] for label in order}


def _leader_of(runs: RunSet, played: dict[str, list[str]]) -> str:
    def standing(label: str) -> tuple[bool, int, float]:
        share = runs.share(label, played[label]).value
        return label in runs.unfinished, -len(played[label]), share

    return min(played, key=standing, default="")


def baseline(runs: RunSet) -> str:
    """The row that the others are held against: the rival, or else the leader."""
    played = ranking(runs)
    return RIVAL if RIVAL in played else _leader_of(runs, played)


def ratios(runs: RunSet, label: str, base: str) -> dict[str, float]:
    """A row's regret relative to another's, in each scenario that both played."""
    found = {scenario: runs.relative(label, base, [scenario]).value for scenario in runs.settings}
    return {scenario: ratio for scenario, ratio in found.items() if not math.isnan(ratio)}


def standings(runs: RunSet) -> list[Record]:
    """The ranking, with each agent's figures. One that has runs missing gets no rank."""
    played, base, found = ranking(runs), baseline(runs), []
    played |= {label: [] for label in runs.unfinished if label not in played}
    for rank, (label, scenarios) in enumerate(played.items(), start=1):
        each = list(ratios(runs, label, base).values()) or [math.nan]
        record = {
            "rank": None if label in runs.unfinished else rank,
            "agent": label,
            "role": runs.role(scenarios[0], label) if scenarios else "",
            "scenarios": len(scenarios),
            "versus": base,
            **runs.share(label, scenarios).columns("share", "share_"),
            **runs.relative(label, base, scenarios).columns("ratio", "ratio_"),
        }
        found.append(record | {"percentile_90": np.quantile(each, 0.9), "worst": max(each)})
    return found


def profile(runs: RunSet) -> dict[str, Floats]:
    """Each agent's regret over the lowest of any agent, in each of its scenarios, in order."""
    played = ranking(runs)
    best: dict[str, str] = {}
    for label, scenarios in played.items():
        for name in scenarios:
            pair = label, best.get(name, label)
            best[name] = min(pair, key=lambda row: runs.final(name, row).mean())
    return {
        label: np.sort([runs.relative(label, best[name], [name]).value for name in scenarios])
        for label, scenarios in played.items()
    }


def worst_scenarios(runs: RunSet) -> dict[str, dict[str, float]]:
    """For each agent that could be deployed, its highest ratios to the baseline, worst first."""
    base, found = baseline(runs), {}
    for label, scenarios in ranking(runs).items():
        if label != base and runs.role(scenarios[0], label) == "agent":
            ordered = sorted(ratios(runs, label, base).items(), key=lambda pair: -pair[1])
            found[label] = dict(ordered[:_WORST])
    return found
