"""Figures. They use no global pyplot state."""

import zlib
from collections.abc import Mapping
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from drift_gym.bench.analysis.comparisons import Sweep, baseline, ranking, ratios
from drift_gym.bench.analysis.records import Setting, checkpoints
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import Floats, mean_interval
from drift_gym.bench.report.canvas import (
    COLOURS,
    by_date,
    dress,
    legend,
    new_figure,
    plain,
    title,
    typeset,
)
from drift_gym.bench.report.tables import marked
from drift_gym.core.interfaces import BEST_FIXED, LOGGED, RANDOM, REFERENCES, RIVAL

_PANEL, _WIDE = (4.8, 3.8), (7.0, 3.4)  # inches
_HEADROOM = 1.15  # over the highest mean; a wider band is cut, or it would flatten the rest
# A reference with so many times the worst agent's regret runs off the top.
_FAR, _FAR_IN_LOGS = 2.5, 20.0
_MOST_COLUMNS = 3
_TICK_GAP = 0.15  # of an axis; closer labels would overprint
_REFERENCE_LINES = {RANDOM: ":", BEST_FIXED: "--", LOGGED: "-."}
_DASHES = ("-", (0, (5, 1)), (0, (1, 1)), (0, (4, 1, 1, 1)))
_USUAL = ("tracker", "sw-ucb", "bob", "ucb", "eps-greedy", "ts", RIVAL)
_USUAL_COLOURS = dict(zip(_USUAL, COLOURS, strict=True))
_OTHER_COLOURS = (
    *("#332288", "#117733", "#999933", "#882255", "#CC3311", "#44AA99"),
    *("#EE3377", "#8C564B", "#000000", "#AA4499", "#66A61E"),
)


def regret_figure(runs: RunSet, scenario: str, given: Axes | None = None) -> Any:
    axes, source = given or new_figure(*_WIDE).subplots(), runs.settings[scenario].source
    legend(axes, _curves(axes, runs, scenario, "regret"), "inside" if given else "beside")
    title(axes, typeset(scenario) + (f" on {plain(source)}" if source else ""))
    return axes.figure


def curve_panel(runs: RunSet, scenario: str, curve: str) -> Figure:
    """Cumulative "regret" or "reward", small enough for a phone."""
    figure = new_figure(*_PANEL)
    axes = figure.subplots()
    legend(axes, _curves(axes, runs, scenario, curve), "below")
    return figure


def drift_panel(setting: Setting) -> Figure:
    """θ on the first seed, over the table's own means if it has them."""
    figure = new_figure(*_PANEL)
    axes, lines = figure.subplots(), {}
    times = np.array(setting.dates, "datetime64") if setting.dates else checkpoints(setting.horizon)
    for i, name in enumerate(setting.drift):
        colour, dashes = COLOURS[i % len(COLOURS)], _DASHES[i // len(COLOURS)]
        (lines[plain(name)],) = axes.plot(
            times, setting.drift[name], color=colour, linestyle=dashes, linewidth=1.1
        )
        if name in setting.raw:
            raw = np.array(setting.raw[name], float)
            axes.plot(times, raw, ".", color=colour, markersize=2, alpha=0.25)
    dress(axes, "" if setting.dates else "round", setting.measure or "θ")
    if setting.dates:
        by_date(axes)
    legend(axes, lines, "below")
    return figure


def sweep_figure(
    runs: RunSet,
    sweeps: list[Sweep],
    theory: Mapping[tuple[str, str], float],
    given: Axes | None = None,
) -> Any:
    """A panel for each. `theory` has the exponents that a theorem gives, by series and row."""
    if given:
        panels, place = [given], "inside"
    elif len(sweeps) == 1:
        panels, place = [new_figure(*_WIDE).subplots()], "beside"
    else:
        columns = min(len(sweeps), _MOST_COLUMNS)
        rows = -(-len(sweeps) // columns)
        figure, place = new_figure(4.5 * columns, 3.6 * rows), "inside"
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(sweeps))]
    for axes, sweep in zip(panels, sweeps, strict=True):
        legend(axes, _sweep_lines(axes, runs, sweep, theory), place)
        title(axes, typeset(sweep.title))
    return panels[0].figure


def _sweep_lines(
    axes: Axes, runs: RunSet, sweep: Sweep, theory: Mapping[tuple[str, str], float]
) -> dict[str, Line2D]:
    values, lines, means = sweep.values, {}, {}
    for label, style in _styles(sweep.labels):
        mean, low, high = np.array([mean_interval(runs.final(n, label)) for n in sweep.names]).T
        text, means[label] = typeset(marked(runs, sweep.names[0], label)), mean
        if not np.isnan(fitted := sweep.slope(runs, label).value):
            text += f": slope {round(fitted, 2) + 0:.2f}"
        if (sweep.series, label) in theory:
            text += f", theorem {theory[sweep.series, label]:.2f}"
        (lines[text],) = axes.plot(values, mean, marker="o", markersize=3, **style)
        if label not in REFERENCES:  # theirs would turn the whole panel grey
            low = np.maximum(low, mean / 10)
            axes.fill_between(values, low, high, color=style["color"], alpha=0.15, lw=0)
    if values[0] > 0:
        axes.set_xscale("log")
    else:  # linear near 0, which a logarithm cannot show
        axes.set_xscale("symlog", linthresh=min(abs(value) for value in values if value))
    shown = _within_view(means, _FAR_IN_LOGS)
    if (positive := shown[shown > 0]).size:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(positive.min() / 1.5, 1.5 * positive.max())
        axes.yaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    places, ticks = axes.xaxis.get_transform().transform(np.array(values, float)), [-1]
    for i in reversed(range(len(values))):
        if places[ticks[-1]] - places[i] >= _TICK_GAP * np.ptp(places):
            ticks.append(i)
    axes.set_xticks([values[i] for i in ticks])
    axes.minorticks_off()
    dress(axes, sweep.option.removeprefix("agent."), "final regret")
    return lines


def _within_view(regrets: Mapping[str, Floats], far: float) -> Floats:
    """What the axis must show: the agents', and those references' that are near them."""
    worst = max((mean.max() for row, mean in regrets.items() if row not in REFERENCES), default=0)
    near = [mean for mean in regrets.values() if not worst or mean.max() <= far * worst]
    return np.concatenate([np.zeros(1), *near])


def heat_map(runs: RunSet) -> Figure:
    played, scenarios = ranking(runs), list(runs.settings)
    shares = np.array([[runs.share(a, [s]).value for a in played] for s in scenarios])
    size = 4 + 0.55 * len(played), 2 + 0.28 * len(scenarios)
    figure = new_figure(*size)
    axes = figure.subplots()
    axes.imshow(
        shares.reshape(len(scenarios), -1).clip(0.005),
        cmap="YlOrRd",
        norm=LogNorm(0.005, 1.5),
        aspect="auto",
    )
    for (row, column), share in np.ndenumerate(shares):
        if not np.isnan(share):
            text = f"{100 * share:.{int(share < 0.0995)}f}"
            ink = "white" if share > 0.25 else "black"
            weight = "bold" if share == np.nanmin(shares[row]) else "normal"
            axes.text(column, row, text, ha="center", va="center", size=8, color=ink, weight=weight)
    labels = [
        typeset(max((marked(runs, name, label) for name in found), key=len))
        for label, found in played.items()
    ]
    axes.set_xticks(range(len(played)), labels, rotation=35, ha="right")
    axes.set_yticks(range(len(scenarios)), list(map(typeset, scenarios)))
    title(axes, "Regret as % of random play's; the best is bold")
    return figure


def ratios_figure(runs: RunSet) -> Figure:
    """A dot for each agent and scenario, since a mean hides the worst cases."""
    base = baseline(runs)
    labels = [label for label in ranking(runs) if label != base]
    figure = new_figure(8.5, 1.4 + 0.5 * len(labels))
    axes, rng = figure.subplots(), np.random.default_rng(0)
    for row, (label, style) in enumerate(_styles(labels)):
        each = list(ratios(runs, label, base).values())
        heights = row + rng.uniform(-0.25, 0.25, len(each))
        axes.plot(each, heights, ".", color=style["color"], alpha=0.5, markeredgewidth=0)
        mean = runs.relative(label, base, runs.settings).value
        axes.plot([mean, mean], [row - 0.35, row + 0.35], color="black")
    axes.axvline(1, color="0.35", linestyle=":")
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axes.minorticks_off()
    dress(axes, f"regret relative to {base}; lower is better", "")
    axes.set_yticks(range(len(labels)), list(map(typeset, labels)))
    axes.invert_yaxis()
    title(axes, "Each dot is a scenario, and each bar their geometric mean")
    return figure


def _curves(axes: Axes, runs: RunSet, scenario: str, curve: str) -> dict[str, Line2D]:
    rows, lines, means = runs.rows(scenario), {}, {}
    rounds = np.append(0, checkpoints(runs.settings[scenario].horizon))
    for label, style in _styles(list(rows)):
        means[label], low, high = mean_interval(
            np.array([np.append(0, getattr(r, curve)) for r in rows[label]])
        )
        (lines[typeset(marked(runs, scenario, label))],) = axes.plot(rounds, means[label], **style)
        axes.fill_between(rounds, low, high, color=style["color"], alpha=0.15, lw=0)
    axes.set_xlim(0, rounds[-1])
    shown = (
        _within_view(means, _FAR) if curve == "regret" else np.concatenate([[0.0], *means.values()])
    )
    if np.ptp(shown):
        axes.set_ylim(_HEADROOM * shown.min(), _HEADROOM * shown.max())
    axes.locator_params(axis="x", nbins=5)
    dress(axes, "round", f"cumulative {curve} (mean, 95% band)")
    return lines


def _styles(labels: list[str]) -> list[tuple[str, dict[str, Any]]]:
    """A label alone sets its colour. Two that share one in a figure get different dashes."""
    styles: list[tuple[str, dict[str, Any]]] = []
    for label in labels:
        other = _OTHER_COLOURS[zlib.crc32(label.encode(errors="replace")) % len(_OTHER_COLOURS)]
        colour = "0.35" if label in _REFERENCE_LINES else _USUAL_COLOURS.get(label.lower(), other)
        alike = sum(style["color"] == colour for _, style in styles)
        dashes = _REFERENCE_LINES.get(label, _DASHES[alike % len(_DASHES)])
        styles.append((label, {"color": colour, "linestyle": dashes, "linewidth": 1.8}))
    return styles
