"""The tables that rank agents over many scenarios."""

import math

from drift_gym.bench.analysis.comparisons import (
    baseline,
    ranking,
    ratios,
    standings,
    worst_scenarios,
)
from drift_gym.bench.analysis.groups import ALLOWANCE
from drift_gym.bench.analysis.runs import Record, RunSet
from drift_gym.bench.analysis.stats import Interval
from drift_gym.bench.report.tables import MARKS, marked, summary_table
from drift_gym.bench.report.text import TextTable, decimals, percent, with_span
from drift_gym.core.interfaces import REFERENCES, RIVAL, SINGLE

MOST_LISTED = 30  # scenarios; beyond that a report shows only the worst


def details(runs: RunSet) -> list[TextTable]:
    """What comes with the overall ranking."""
    runs = runs.ranked()
    found = [by_scenario(runs)] if len(runs.settings) <= MOST_LISTED else []
    described = [setting for setting in runs.settings.values() if setting.properties]
    if len(described) > 1 or not found:
        found += [by_property(runs), worst(runs)]
    return [table for table in [*found, chances(runs)] if table.rows]


def real_sets(runs: RunSet) -> list[TextTable]:
    """The scenarios that are apart from the rest. Where mean rewards matter, each has a table."""
    real = [name for name, setting in runs.settings.items() if setting.apart]
    if all(runs.settings[name].knows_rewards for name in real):
        tables = (summary_table(runs, name) for name in real)
        return [table._replace(title=f"Real set {table.title}") for table in tables]
    if not ranking(apart := runs.apart()):
        return []
    return [by_scenario(apart), overall(apart)._replace(title="Real sets", note="")]


def overall(runs: RunSet) -> TextTable:
    title = "Overall" + ", without the real sets" * bool(runs.apart().settings)
    runs = runs.ranked()
    played, base = ranking(runs), baseline(runs)
    rows = [
        [
            _placed(runs, row),
            str(row["scenarios"]),
            with_span(Interval(row["share"], row["share_low"], row["share_high"]), percent),
            with_span(Interval(row["ratio"], row["ratio_low"], row["ratio_high"]), decimals),
            decimals(row["percentile_90"]),
            decimals(row["worst"]),
        ]
        for row in standings(runs)
    ]
    header = ["agent", "scenarios", "share of random play's regret", f"regret relative to {base}"]
    notes = [
        "Geometric means over the scenarios that an agent serves.",
        "The 95% intervals cover another draw of the scenarios, as well as of the seeds.",
        f"Ratios add {ALLOWANCE:.0%} of random play's regret to both sides.",
    ]
    if SINGLE in played:
        notes.append(f"The {SINGLE} is {runs.member(played[SINGLE][0], SINGLE)}.")
    if runs.skipped:
        notes.append(f"Skipped, for want of their data: {', '.join(runs.skipped)}.")
    return TextTable(title, [*header, "90th percentile", "worst"], rows, " ".join(notes))


def _placed(runs: RunSet, row: Record) -> str:
    name = row["agent"] + MARKS.get(row["role"], "")
    if count := len(runs.unfinished.get(row["agent"], ())):
        return f"{name} (not ranked: failed or unfinished on {count} scenario{'s' * (count > 1)})"
    return f"{row['rank']}. {name}"


def chances(runs: RunSet) -> TextTable:
    labels = dict(enumerate(ranking(runs), start=1))
    rows = []
    for rank, label in labels.items():
        found = (100 * runs.chance(label, other).value for other in labels.values())
        cells = ["-" if math.isnan(chance) else f"{chance:.0f}" for chance in found]
        rows.append([f"{rank}. {label}", *cells[: rank - 1], "", *cells[rank:]])
    title = "The chance, in %, that the row has less regret than the column on an episode"
    return TextTable(title, ["agent", *map(str, labels)], rows * (len(rows) > 1))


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
            rows.append([label * (i == 0), scenario, command or "-", decimals(ratio), *shares])
    header = ["agent", "scenario", "to see it again", "ratio", "its share", "the other's"]
    return TextTable(f"Where each does worst beside {base}", header, rows, "", 3)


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
