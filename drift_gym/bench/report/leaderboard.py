"""The tables that rank agents over many scenarios."""

import math

import numpy as np

from drift_gym.bench.analysis.comparisons import baseline, ranking, ratios, worst_scenarios
from drift_gym.bench.analysis.groups import ALLOWANCE
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.report.tables import marked, with_role
from drift_gym.bench.report.text import TextTable, decimals, percent, with_span
from drift_gym.core.interfaces import REFERENCES, RIVAL, SINGLE

MOST_LISTED = 30  # scenarios; beyond that a report shows only the worst


def details(runs: RunSet) -> list[TextTable]:
    """What comes with the overall ranking."""
    found = [by_scenario(runs)] if len(runs.settings) <= MOST_LISTED else []
    described = [setting for setting in runs.settings.values() if setting.properties]
    if len(described) > 1 or not found:
        found += [by_property(runs), worst(runs)]
    return [table for table in found if table.rows]


def overall(runs: RunSet) -> TextTable:
    played, base = ranking(runs), baseline(runs)
    played |= {label: [] for label in runs.unfinished if label not in played}
    rows = []
    for rank, (label, scenarios) in enumerate(played.items(), start=1):
        each = list(ratios(runs, label, base).values()) or [math.nan]
        rows.append(
            [
                _placed(runs, rank, label, scenarios),
                str(len(scenarios)),
                with_span(runs.share(label, scenarios), percent),
                with_span(runs.relative(label, base, scenarios), decimals),
                decimals(np.quantile(each, 0.9)),
                decimals(max(each)),
            ]
        )
    header = ["agent", "scenarios", "share of random play's regret", f"regret relative to {base}"]
    notes = [
        "Geometric means over the scenarios that an agent serves, with 95% intervals over seeds.",
        f"Ratios add {ALLOWANCE:.0%} of random play's regret to both sides.",
    ]
    if SINGLE in played:
        notes.append(f"The {SINGLE} is {runs.member(played[SINGLE][0], SINGLE)}.")
    if runs.skipped:
        notes.append(f"Skipped, for want of their data: {', '.join(runs.skipped)}.")
    return TextTable("Overall", [*header, "90th percentile", "worst"], rows, "\n".join(notes))


def _placed(runs: RunSet, rank: int, label: str, scenarios: list[str]) -> str:
    name = with_role(runs, scenarios[0], label) if scenarios else label
    if count := len(runs.unfinished.get(label, ())):
        return f"{name} (not ranked: failed or unfinished on {count} scenario{'s' * (count > 1)})"
    return f"{rank}. {name}"


def by_scenario(runs: RunSet) -> TextTable:
    """The two best agents of each scenario, and the best overall beside the tuned rival."""
    order, rows = list(ranking(runs)), []
    top = [label for label in order if label not in (RIVAL, SINGLE)][:1] if RIVAL in order else []
    for scenario in runs.settings:
        labels = [label for label in runs.rows(scenario) if label not in (*REFERENCES, SINGLE)]
        labels.sort(key=lambda label: runs.final(scenario, label).mean())
        cells = [
            f"{marked(runs, scenario, label)} {with_span(runs.share(label, [scenario]), percent)}"
            for label in labels[:2]
        ]
        cells += ["-"] * (2 - len(cells))
        cells += [with_span(runs.relative(label, RIVAL, [scenario]), decimals) for label in top]
        rows.append([scenario, *cells])
    header = ["scenario", "first", "second", *(f"{label} / rival" for label in top)]
    return TextTable("By scenario: regret as a share of random play's", header, rows, "", 3)


def by_property(runs: RunSet) -> TextTable:
    having: dict[str, dict[str, list[str]]] = {}
    for scenario, setting in runs.settings.items():
        for name, value in setting.properties.items():
            having.setdefault(name, {}).setdefault(value, []).append(scenario)
    base, rows = baseline(runs), []
    labels = [label for label in ranking(runs) if label != base]
    for name, values in having.items():
        for i, value in enumerate(sorted(values, key=_in_natural_order)):
            cells = [decimals(runs.relative(label, base, values[value]).value) for label in labels]
            rows.append([name * (i == 0), value, str(len(values[value])), *cells])
    title = f"By property: regret relative to {base}"
    return TextTable(title, ["property", "value", "scenarios", *labels], rows, "", 2)


def _in_natural_order(value: str) -> tuple[float, str]:
    first = value.split(" ")[0].replace(",", "")
    return int(first) if first.isdecimal() else math.inf, value


def worst(runs: RunSet) -> TextTable:
    base, rows = baseline(runs), []
    for label, found in worst_scenarios(runs).items():
        for i, (scenario, ratio) in enumerate(found.items()):
            shares = [percent(runs.share(row, [scenario]).value) for row in (label, base)]
            command = runs.settings[scenario].command
            rows.append([label * (i == 0), command or scenario, decimals(ratio), *shares])
    header = ["agent", "to see it again", "ratio", "its share", "the other's"]
    return TextTable(f"Where each does worst beside {base}", header, rows, "", 2)


def every_scenario(runs: RunSet) -> TextTable:
    base = baseline(runs)
    columns = {label: ratios(runs, label, base) for label in ranking(runs) if label != base}
    rows = [
        [
            scenario,
            ", ".join(f"{name}: {value}" for name, value in setting.properties.items()),
            *(decimals(column.get(scenario, math.nan)) for column in columns.values()),
        ]
        for scenario, setting in runs.settings.items()
    ]
    return TextTable(f"Regret relative to {base}", ["scenario", "what", *columns], rows, "", 2)
