"""Figures. They use no global pyplot state, and users' labels are never read as formulas."""

import itertools
from collections.abc import Mapping
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from drift_gym.bench.analysis.comparisons import (
    ranking,
    sweep_axis,
    sweep_slope,
)
from drift_gym.bench.analysis.records import checkpoints
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import mean_interval
from drift_gym.bench.report.tables import marked
from drift_gym.bench.report.text import number
from drift_gym.core.interfaces import BEST_FIXED, LOGGED, RANDOM
from drift_gym.data.bundled import bundled

# Okabe and Ito's colours stay distinct for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D")
_REFERENCE_LINES = {RANDOM: ":", BEST_FIXED: "--", LOGGED: "-."}


def regret_figure(runs: RunSet, scenario: str) -> Figure:
    figure = Figure(figsize=(8.5, 4.2), layout="constrained")
    axes = figure.subplots()
    _legend(axes, _curves(axes, runs, scenario, "regret"))
    table = bundled(runs.settings[scenario].options.get("data"))
    _title(axes, f"{scenario} on {table.title}" if table else scenario)
    return figure


def overview_figure(runs: RunSet, scenario: str) -> Figure:
    """Regret, reward and the drift itself."""
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    panels = figure.subplot_mosaic("ab;cc", height_ratios=[3, 2])
    _curves(panels["a"], runs, scenario, "regret")
    _legend(panels["b"], _curves(panels["b"], runs, scenario, "reward"))
    _title(panels["a"], scenario)
    setting, lines = runs.settings[scenario], {}
    for name, values in setting.drift.items():
        (lines[name],) = panels["c"].plot(checkpoints(setting.horizon), values, linewidth=1.2)
    _dress(panels["c"], "round", "θ on the first seed")
    _legend(panels["c"], lines)
    return figure


def sweep_figure(runs: RunSet, names: list[str], theory: Mapping[tuple[str, str], float]) -> Figure:
    """`theory` has the exponents that a theorem gives, by series and row."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    axes, series = figure.subplots(), runs.settings[names[0]].series
    option, values, labels = sweep_axis(runs, names)
    lines = {}
    for label, style in _styles(labels):
        mean, low, high = np.array([mean_interval(runs.final(n, label)) for n in names]).T
        fitted = sweep_slope(runs, names, label).value
        text = f"{marked(runs, names[0], label)}: slope {fitted:.2f}"
        if (series, label) in theory:
            text += f", theorem {theory[series, label]:.2f}"
        (lines[text],) = axes.plot(values, mean, marker="o", markersize=3, **style)
        axes.fill_between(
            values, np.maximum(low, mean / 10), high, color=style["color"], alpha=0.15, lw=0
        )
    axes.set(xscale="log", yscale="log")
    axes.yaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axes.set_xticks([values[i] for i in (0, 1, 3, 7) if i < len(values) - 2] + values[-1:])
    axes.minorticks_off()
    _dress(axes, option, "final regret")
    _title(axes, series)
    _legend(axes, lines)
    return figure


def heat_map(runs: RunSet) -> Figure:
    played, scenarios = ranking(runs), list(runs.settings)
    shares = np.array([[runs.ratio(a, RANDOM, [s]).value for a in played] for s in scenarios])
    size = 4 + 0.55 * len(played), 2 + 0.28 * len(scenarios)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots()
    axes.imshow(
        shares.reshape(len(scenarios), -1), cmap="YlOrRd", norm=LogNorm(0.005, 1.5), aspect="auto"
    )
    for (row, column), share in np.ndenumerate(shares):
        if not np.isnan(share):
            text, best = f"{100 * share:.{int(share < 0.0995)}f}", share == np.nanmin(shares[row])
            look = {
                "color": "white" if share > 0.25 else "black",
                "weight": "bold" if best else "normal",
            }
            axes.text(column, row, text, ha="center", va="center", size=8, **look)  # type: ignore[arg-type]
    labels = [
        _short(max((marked(runs, name, label) for name in found), key=len))
        for label, found in played.items()
    ]
    axes.set_xticks(range(len(played)), labels, rotation=35, ha="right", parse_math=False)
    axes.set_yticks(range(len(scenarios)), list(map(_short, scenarios)), parse_math=False)
    _title(axes, "Regret as % of random play's; the best is bold")
    return figure


def _curves(axes: Axes, runs: RunSet, scenario: str, curve: str) -> dict[str, Line2D]:
    rows, lines = runs.rows(scenario), {}
    rounds = np.append(0, checkpoints(runs.settings[scenario].horizon))
    for label, style in _styles(list(rows)):
        mean, low, high = mean_interval(
            np.array([np.append(0, getattr(r, curve)) for r in rows[label]])
        )
        (lines[marked(runs, scenario, label)],) = axes.plot(rounds, mean, **style)
        axes.fill_between(rounds, low, high, color=style["color"], alpha=0.15, lw=0)
    axes.set_xlim(0, rounds[-1])
    if curve == "regret":
        axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", nbins=5)
    _dress(axes, "round", f"cumulative {curve} (mean, 95% band)")
    return lines


def _styles(labels: list[str]) -> list[tuple[str, dict[str, Any]]]:
    looks = itertools.cycle(itertools.product(("-", (0, (5, 1)), (0, (1, 1))), _COLOURS))
    styles = []
    for label in labels:
        line, colour = (
            (_REFERENCE_LINES[label], "0.35") if label in _REFERENCE_LINES else next(looks)
        )
        styles.append((label, {"color": colour, "linestyle": line, "linewidth": 1.8}))
    return styles


def _dress(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: number(value))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _title(axes: Axes, text: str) -> None:
    axes.set_title(_short(text), loc="left", parse_math=False)


def _legend(axes: Axes, lines: dict[str, Line2D]) -> None:
    # Texts are set afterwards, because a legend hides labels that start with an underscore.
    blank = [" "] * len(lines)
    legend = axes.legend(
        list(lines.values()),
        blank,
        frameon=False,
        fontsize=9,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    for text, label in zip(legend.get_texts(), lines, strict=True):
        text.set(text=_short(label), parse_math=False)


def _short(text: str) -> str:
    return text if len(text) <= 64 else f"{text[:61]}..."
