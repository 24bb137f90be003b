"""The tables that the terminal and the HTML report both show."""

import math

import numpy as np

from drift_gym.bench.analysis.causes import greedy_regret
from drift_gym.bench.analysis.comparisons import Sweep
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import mean_interval
from drift_gym.bench.report.text import TextTable, decimals, number, percent, span, with_span
from drift_gym.core.interfaces import REFERENCES

MARKS = {"oracle": " (oracle)", "told": " (told B)"}
_UNFORESEEABLE = (
    "Regret is against the best reward on offer in each round, which no agent can foresee. "
    "So even a perfect model has some: compare the mean rewards."
)


def marked(runs: RunSet, scenario: str, label: str) -> str:
    unfinished = " (incomplete)" * (scenario in runs.unfinished.get(label, ()))
    return label + MARKS.get(runs.role(scenario, label), "") + unfinished


def sweep_table(runs: RunSet, sweep: Sweep) -> TextTable:
    means = {label: sweep.means(runs, label) for label in sweep.labels}
    has_best = sweep.option.startswith("agent.")  # a world's horizon or noise has none
    rows = [
        [
            marked(runs, sweep.names[0], label),
            *map(number, means[label]),
            *[number(sweep.best(runs, label))] * has_best,
            "it turns"
            if sweep.turns(runs, label)
            else with_span(sweep.slope(runs, label), decimals),
        ]
        for label in sweep.labels
    ]
    notes = ["The best value is picked on these seeds; `tune` checks one on others."] * has_best
    if np.min([sweep.values, *means.values()]) <= 0:
        notes.append("Slopes leave out the points where either number is 0 or less.")
    header = ["agent", *map(number, sweep.values), *["best"] * has_best, "log-log slope"]
    return TextTable(
        f"{sweep.title}: mean regret by {sweep.option}", header, rows, "\n".join(notes)
    )


def split_table(runs: RunSet) -> TextTable:
    """For the agents that offer an `estimate`."""
    shares: dict[str, list[float]] = {}
    for scenario, label, row in runs.all_rows():
        total, part = runs.final(scenario, label).mean(), greedy_regret(row)
        if total > 0 and not math.isnan(part):
            shares.setdefault(label, []).append(max(part, 0.0) / total)
    means = {label: float(np.mean(each)) for label, each in shares.items()}
    rows = [[label, percent(mean), percent(1 - mean)] for label, mean in means.items()]
    title = "Where its regret comes from" + ", on average over scenarios" * (len(runs.settings) > 1)
    note = "The first is what it would lose by playing the best action under its `estimate`."
    if max(means.values(), default=0) > 1:
        note += "\nThe second is below 0 where its own choices are better than those."
    return TextTable(title, ["agent", "a wrong estimate", "exploring"], rows, note)


def replies_table(runs: RunSet) -> TextTable:
    """For the language models."""
    unreadable: dict[str, list[bool]] = {}
    for _, label, row in runs.all_rows():
        for turn in (turn for run in row for turn in run.transcript or ()):
            unreadable.setdefault(label, []).append(turn["unreadable"])
    rows = [
        [label, f"{len(each):,}", f"{sum(each):,}", percent(sum(each) / len(each))]
        for label, each in unreadable.items()
    ]
    note = "An unreadable reply names no available action, and one was then played at random."
    return TextTable("Replies", ["agent", "replies", "unreadable", "share"], rows, note)


def about_agents(runs: RunSet) -> list[TextTable]:
    """The tables that only some agents have a row in."""
    return [table for table in (split_table(runs), replies_table(runs)) if table.rows]


def shipped_note(runs: RunSet) -> str:
    if not any(run.is_shipped for _, _, row in runs.all_rows() for run in row):
        return ""
    return (
        "Our agents' scores came with the package, and their curves are coarse.\n"
        "To play them again, give --fresh or fresh=True."
    )


def summary_table(runs: RunSet, scenario: str) -> TextTable:
    setting = runs.settings[scenario]
    found = [runs.summary(scenario, label) for label in runs.rows(scenario)]
    seeds = max((row["seeds"] for row in found), default=0)
    header = ["agent", "regret", "95% interval", "per round", "of random play's", "rounds/s"]
    if setting.unit:
        header.insert(4, f"in {setting.unit[0]}")
    if setting.knows_rewards:
        header.insert(4, "mean reward")
    rows = []
    for row in sorted(found, key=lambda row: (row["role"] == "reference", row["regret"])):
        label = marked(runs, scenario, row["agent"])
        label += f" [{row['best_in_hindsight']}]" if "best_in_hindsight" in row else ""
        label += f" [{row['seeds']} of {seeds} seeds]" if row["seeds"] < seeds else ""
        low = np.maximum(row["low"], 0.0) if row["regret"] >= 0 else row["low"]
        cells = [label, number(row["regret"]), span(low, row["high"])]
        cells.append(number(row["regret"] / setting.horizon))
        cells += [number(row["unit_regret_per_round"])] if setting.unit else []
        cells += [f"{row['mean_reward']:#.4g}"] if setting.knows_rewards else []
        speed = float(f"{row['rounds_per_second']:.2g}")
        rows.append([*cells, percent(row["share_of_random"]), number(speed)])
    title = f"{scenario}: {setting.horizon:,} rounds, {seeds} seed{'s' * (seeds != 1)}"
    title += f", rewards {setting.delay:,} rounds late" * (setting.delay > 0)
    title += f", in batches of {setting.batch:,}" * (setting.batch > 1)
    return TextTable(title, header, rows, _UNFORESEEABLE * setting.knows_rewards)


def finding(runs: RunSet, scenario: str) -> str:
    """Who did best, and whether the seeds can tell."""
    best = runs.best_agent(scenario)
    if best is None:
        return "No agent that could be deployed has finished here."
    text = f"{best} has the lowest regret of the agents"
    if not math.isnan(share := runs.summary(scenario, best)["share_of_random"]):
        text += f", {percent(share)} of random play's"
    gaps = [row for row in runs.differences(scenario) if not row["low"] > 0]
    if close := [row["agent"] for row in gaps if not row["high"] < 0]:
        text += f". It is not clearly ahead of {', '.join(close)}"
    if better := [row["agent"] for row in gaps if row["high"] < 0]:
        text += f". It is behind {', '.join(better)}"
    return f"{text}."


def differences_table(runs: RunSet, scenario: str) -> TextTable:
    found = runs.differences(scenario)
    rows = [
        [marked(runs, scenario, r["agent"]), number(r["difference"]), span(r["low"], r["high"])]
        for r in sorted(found, key=lambda row: row["difference"])
    ]
    title = f"Regret above {found[0]['versus'] if found else 'the best agent'}, on paired seeds"
    return TextTable(title, ["agent", "difference", "95% interval"], rows)


def published_table(runs: RunSet) -> TextTable:
    """Each agent beside its own published figure, and beside the best one."""
    rows = []
    for scenario, setting in runs.settings.items():
        ours = [label for label in runs.rows(scenario) if label not in REFERENCES]
        best = min(setting.published.values(), default=math.nan)
        for i, label in enumerate(dict.fromkeys([*ours, *setting.published])):
            theirs = setting.published.get(label, math.nan)
            finals = runs.final(scenario, label) if label in ours else np.full(1, math.nan)
            regret = mean_interval(finals)
            name = marked(runs, scenario, label) if label in ours else label
            shown = with_span(regret._replace(low=np.maximum(regret.low, 0)))
            ratios = [decimals(regret.value / figure) for figure in (theirs, best)]
            rows.append([scenario * (i == 0), name, shown, number(theirs), *ratios])
    header = ["instance", "agent", "regret here", "published", "ratio", "to the best published"]
    return TextTable(
        "Beside published figures", header, rows, "Mean regret, with a 95% interval.", 2
    )
