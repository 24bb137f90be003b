"""The tables that the terminal and the HTML report both show."""

import math

from drift_gym.bench.records import RANDOM, REFERENCES
from drift_gym.bench.results import Results
from drift_gym.bench.stats import Interval, geometric_mean_ratio, slope
from drift_gym.bench.text import Table, decimals, number, percent, span, with_span

_MARKS = {"oracle": " (oracle)", "told": " (told B)"}


def marked(results: Results, scenario: str, label: str) -> str:
    unfinished = " (incomplete)" * (scenario in results._unfinished.get(label, ()))
    return _with_role(results, scenario, label) + unfinished


def _with_role(results: Results, scenario: str, label: str) -> str:
    return label + _MARKS.get(results._runs[scenario][label][0].role, "")


def headline_tables(results: Results) -> list[Table]:
    """What the terminal shows."""
    if results._report == "leaderboard":
        return [shares_table(results), leaderboard(results)]
    tables = [sweep_table(results, names) for names in sweeps(results).values()]
    tables += [summary_table(results, name) for name in unswept(results)]
    if results._report == "paper":
        from drift_gym.bench.claims import claims_table

        tables.append(claims_table(results))
    return tables


def sweeps(results: Results) -> dict[str, list[str]]:
    """The scenarios of each series that sweeps one option over positive numbers."""
    series: dict[str, list[str]] = {}
    for name, setting in results._settings.items():
        values = list(setting.point.values())
        if len(values) == 1 and type(values[0]) in (int, float) and values[0] > 0:
            series.setdefault(setting.series, []).append(name)
    return {title: names for title, names in series.items() if len(names) > 1}


def unswept(results: Results) -> list[str]:
    swept = {name for names in sweeps(results).values() for name in names}
    return [name for name in results.scenarios if name not in swept]


def sweep_axis(results: Results, names: list[str]) -> tuple[str, list[float], list[str]]:
    """The swept option, its values, and the rows that every point has."""
    points = [next(iter(results._settings[name].point.items())) for name in names]
    labels = [k for k in results._runs[names[0]] if all(k in results._runs[n] for n in names)]
    return points[0][0], [value for _, value in points], labels


def sweep_slope(results: Results, names: list[str], label: str) -> Interval:
    return slope(sweep_axis(results, names)[1], [results._final(name, label) for name in names])


def sweep_table(results: Results, names: list[str]) -> Table:
    option, values, labels = sweep_axis(results, names)
    rows = [
        [
            marked(results, names[0], label),
            *(number(results._final(name, label).mean()) for name in names),
            with_span(sweep_slope(results, names, label), decimals),
        ]
        for label in labels
    ]
    title = f"{results._settings[names[0]].series}: mean regret by {option}"
    return Table(title, ["agent", *map(number, values), "log-log slope"], rows)


def summary_table(results: Results, scenario: str) -> Table:
    setting = results._settings[scenario]
    found = [results._summarise(scenario, runs) for runs in results._runs[scenario].values()]
    seeds = max((row["seeds"] for row in found), default=0)
    header = ["agent", "regret", "95% interval", "a round", "of random", "rounds/s"]
    if setting.unit:
        header.insert(4, f"in {setting.unit[0]}")
    rows = []
    for row in sorted(found, key=lambda row: (row["role"] == "reference", row["regret"])):
        label = marked(results, scenario, row["agent"])
        label += f" [{row['best_in_hindsight']}]" if "best_in_hindsight" in row else ""
        label += f" [{row['seeds']} of {seeds} seeds]" if row["seeds"] < seeds else ""
        cells = [label, number(row["regret"]), span(row["low"], row["high"])]
        cells.append(number(row["regret"] / setting.horizon))
        cells += [number(row["unit_regret_per_round"])] if setting.unit else []
        speed = float(f"{row['rounds_per_second']:.2g}")
        rows.append([*cells, percent(row["share_of_random"]), number(speed)])
    title = f"{scenario}: {setting.horizon:,} rounds, {seeds} seed{'s' * (seeds != 1)}"
    if setting.variation is not None:
        title += f", B_T = {number(setting.variation)} on the first"
    return Table(title, header, rows)


def differences_table(results: Results, scenario: str) -> Table:
    found = results._differences(scenario)
    rows = [
        [marked(results, scenario, r["agent"]), number(r["difference"]), span(r["low"], r["high"])]
        for r in sorted(found, key=lambda row: row["difference"])
    ]
    title = f"Regret above {found[0]['versus'] if found else 'the best agent'}, on paired seeds"
    return Table(title, ["agent", "difference", "95% interval"], rows)


def ratio(results: Results, top: str, bottom: str, scenarios: list[str]) -> Interval:
    """The geometric mean over scenarios of one row's regret relative to another's."""
    pairs = [results._paired(scenario, top, bottom) for scenario in scenarios]
    pairs = [pair for pair in pairs if len(pair[0])]
    return geometric_mean_ratio(pairs) if pairs else Interval(math.nan, math.nan, math.nan)


def ranking(results: Results) -> dict[str, list[str]]:
    """Each agent's scenarios, best agent first.

    Agents that skip some families are placed by their regret relative to the leader's there.
    Those with runs missing come last: what they failed at may be what they do worst.
    """
    played: dict[str, list[str]] = {}
    for scenario, runs in results._rows():
        if runs[0].agent not in REFERENCES:
            played.setdefault(runs[0].agent, []).append(scenario)
    leader = _leader(results, played)
    order = sorted(played, key=lambda label: ratio(results, label, leader, played[label]).value)
    order.sort(key=results._unfinished.__contains__)
    return {label: played[label] for label in order}


def _leader(results: Results, played: dict[str, list[str]]) -> str:
    def standing(label: str) -> tuple[bool, int, float]:
        share = ratio(results, label, RANDOM, played[label]).value
        return label in results._unfinished, -len(played[label]), share

    return min(played, key=standing, default="")


def leaderboard(results: Results) -> Table:
    played = ranking(results)
    leader = _leader(results, played)
    played |= {label: [] for label in results._unfinished if label not in played}
    rows = [
        [
            _placed(results, rank, label, scenarios),
            str(len(scenarios)),
            with_span(ratio(results, label, RANDOM, scenarios), percent),
            with_span(ratio(results, label, leader, scenarios), decimals),
        ]
        for rank, (label, scenarios) in enumerate(played.items(), start=1)
    ]
    header = ["agent", "scenarios", "share of random play's regret", f"regret relative to {leader}"]
    note = "Geometric means over the scenarios that an agent serves, with 95% bootstrap intervals."
    return Table("Overall", header, rows, note)


def _placed(results: Results, rank: int, label: str, scenarios: list[str]) -> str:
    name = _with_role(results, scenarios[0], label) if scenarios else label
    if count := len(results._unfinished.get(label, ())):
        return f"{name} (not ranked: failed or unfinished on {count} scenario{'s' * (count > 1)})"
    return f"{rank}. {name}"


def shares_table(results: Results) -> Table:
    """The two best agents of each scenario."""
    rows = []
    for scenario, found in results._runs.items():
        labels = [label for label in found if label not in REFERENCES]
        labels.sort(key=lambda label: results._final(scenario, label).mean())
        cells = [
            f"{marked(results, scenario, label)} "
            + with_span(ratio(results, label, RANDOM, [scenario]), percent)
            for label in labels[:2]
        ]
        rows.append([scenario, *cells, *["-"] * (2 - len(cells))])
    title = "By scenario: regret as a share of random play's"
    return Table(title, ["scenario", "first", "second"], rows, text_columns=3)
