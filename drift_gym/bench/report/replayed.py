"""A replay's table, sentences and figure."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from drift_gym.bench.analysis import estimates
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.report.text import TextTable, number, percent, span
from drift_gym.core.interfaces import LOGGING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COVERED = 0.8  # a smaller mean weight shows that the log seldom plays what the agent does


def table(runs: RunSet) -> TextTable:
    [setting], rows = runs.settings.values(), []
    for row in sorted(estimates.summaries(runs), key=lambda row: -row["value"]):
        gap = f"{number(row['difference'])} ({span(row['difference_low'], row['difference_high'])})"
        rows.append(
            [
                row["agent"],
                f"{number(row['value'])} ({span(row['low'], row['high'])})",
                "-" if row["agent"] == LOGGING else gap,
                number(row["inverse_propensity"]),
                number(row["learnt_from"]),
                number(row["effective_sample"]),
            ]
        )
    header = [
        "agent",
        "reward per round",
        "above the log's",
        "unnormalised",
        "learnt from",
        "effective sample",
    ]
    title = f"{setting.source}: {setting.horizon:,} events, with 95% intervals"
    return TextTable(title, header, rows)


def sentences(runs: RunSet) -> list[str]:
    [setting], found = runs.settings.values(), estimates.estimates(runs)
    said = [
        _ranking(found),
        f"Each estimate is for the agent at {percent(setting.log['share'])} of the log's traffic, "
        "which is all that it can learn from. That understates a learner, most of all under drift.",
    ]
    if thin := [label for label, own in found.items() if own.coverage < _COVERED]:
        said.append(
            f"The log seldom plays what these agents choose, so their estimates may be far off: "
            f"{', '.join(thin)}."
        )
    return said


def _ranking(found: dict[str, estimates.Estimate]) -> str:
    """Among the agents; or for a single one, against the logging policy."""
    rivals = {label: own for label, own in found.items() if label != LOGGING or len(found) == 2}
    best = max(rivals, key=lambda label: np.fmax(rivals[label].value, -np.inf), default="")
    pairs = max(len(rivals) * (len(rivals) - 1) // 2, 1)
    z = NormalDist().inv_cdf(1 - 0.025 / pairs)  # Bonferroni's, since any pair could stand out
    others = [label for label in rivals if label != best]
    close = [
        label for label in others if not estimates.difference(found[best], found[label], z).low > 0
    ]
    if close == others:
        return (
            f"The log is too small to name the best: {best} is not clearly ahead of "
            f"{' or '.join(close)}."
        )
    if close:
        beaten = ", ".join(label for label in others if label not in close)
        return (
            f"{best} is ahead of {beaten}. The log is too small to tell it from {', '.join(close)}."
        )
    return f"{best} is clearly ahead of {', '.join(others)}."


def figure(runs: RunSet, given: "Axes | None" = None) -> Any:
    from drift_gym.bench.report.canvas import COLOURS, dress, new_figure, typeset

    rows = sorted(estimates.summaries(runs), key=lambda row: row["value"])
    axes = given or new_figure(5.5, 1 + 0.45 * len(rows)).subplots()
    for place, row in enumerate(rows):
        colour = "0.35" if row["agent"] == LOGGING else COLOURS[0]
        axes.plot([row["low"], row["high"]], [place, place], color=colour)
        axes.plot(row["value"], place, "o", color=colour)
    dress(axes, "reward per round, with a 95% interval", "")
    axes.set_yticks(range(len(rows)), [typeset(row["agent"]) for row in rows])
    axes.margins(y=0.15)
    return axes.figure
