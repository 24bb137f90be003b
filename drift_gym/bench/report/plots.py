"""Figures. They use no global pyplot state."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from drift_gym.bench.analysis import causes
from drift_gym.bench.analysis.comparisons import (
    Sweep,
    baseline,
    profile,
    ranking,
    ratios,
    sweeps,
    unswept,
)
from drift_gym.bench.analysis.records import GREEDY, Run, Setting, checkpoints
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import Floats, mean_interval
from drift_gym.bench.report.canvas import (
    COLOURS,
    DASHES,
    by_date,
    dress,
    legend,
    log_ticks,
    new_figure,
    panels,
    plain,
    styles,
    title,
    typeset,
)
from drift_gym.bench.report.tables import marked
from drift_gym.bench.report.text import number
from drift_gym.core import checks
from drift_gym.core.interfaces import REFERENCES

_PANEL = 4.8, 3.8  # inches
_HEADROOM = 1.15  # over the highest mean; a wider band is cut, or it would flatten the rest
# A reference with so many times the worst agent's regret runs off the top.
_FAR, _FAR_IN_LOGS = 2.5, 20.0
_TICK_GAP = 0.15  # of an axis; closer labels would overprint
_SUMS = "regret", "reward", GREEDY, causes.REST

Lines = dict[str, Line2D]  # by their text in a legend
Theory = Mapping[tuple[str, str], float]  # the exponents that a theorem gives, by series and row


def figure_of(runs: RunSet, kind: str, theory: Theory, given: Axes | None = None) -> Any:
    """A panel for each sweep and each other scenario; or the one of a profile."""
    checks.choice("kind", kind, dict.fromkeys(["regret", "recovery", "profile", *kinds_in(runs)]))
    drawings: dict[str, Callable[[Axes], Lines]] = {}
    if kind == "profile":
        drawings["Performance profile"] = functools.partial(_profile, runs.ranked())
    for sweep in sweeps(runs).values() if kind == "regret" else ():
        drawings[typeset(sweep.title)] = functools.partial(_sweep_lines, runs, sweep, theory)
    for name in unswept(runs) if kind == "regret" else runs.settings:
        if kind == "regret" or kind in kinds_in(runs.only(name, [name])):
            source = runs.settings[name].source
            heading = typeset(name) + (f" on {plain(source)}" if source else "")
            drawings[heading] = functools.partial(_by_scenario, runs, name, kind)
    if given and len(drawings) > 1:
        first = [*sweeps(runs), *runs.settings][0]
        raise ValueError(f"ax holds one sweep or scenario; pick it, as in results[{first!r}]")
    every = [given] if given else panels(len(drawings))
    for axes, (heading, draw) in zip(every, drawings.items(), strict=True):
        legend(axes, draw(axes), "inside" if given or len(every) > 1 else "beside")
        title(axes, heading)
    return every[0].figure


def kinds_in(runs: RunSet) -> list[str]:
    """What can be drawn of these runs, scenario by scenario."""
    every = [run for _, _, row in runs.all_rows() for run in row]
    recovers = any(run.recovery is not None for run in every if run.role != "reference")
    shown = (name for run in every for name in causes.shown_curves(run))
    return ["regret", "reward", *["recovery"] * recovers, *dict.fromkeys(shown)]


def small_panel(runs: RunSet, scenario: str, kind: str) -> Figure:
    """Small enough for a phone."""
    figure = new_figure(*_PANEL)
    axes = figure.subplots()
    legend(axes, _by_scenario(runs, scenario, kind, axes), "below")
    return figure


def drift_panel(setting: Setting) -> Figure:
    """θ on the first seed, over the table's own means if it has them."""
    figure = new_figure(*_PANEL)
    axes, lines = figure.subplots(), {}
    times = np.array(setting.dates, "datetime64") if setting.dates else checkpoints(setting.horizon)
    for i, name in enumerate(setting.drift):
        colour, dashes = COLOURS[i % len(COLOURS)], DASHES[i // len(COLOURS)]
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


def _sweep_lines(runs: RunSet, sweep: Sweep, theory: Theory, axes: Axes) -> Lines:
    values, lines, means = sweep.values, {}, {}
    for label, style in styles(sweep.labels):
        mean, low, high = np.array([mean_interval(runs.final(n, label)) for n in sweep.names]).T
        text, means[label] = typeset(marked(runs, sweep.names[0], label)), mean
        if not np.isnan(fitted := sweep.slope(runs, label).value):
            text += f": slope {round(fitted, 2) + 0:.2f}"
        elif sweep.option.startswith("agent.") and sweep.turns(runs, label):
            text += f": best at {number(sweep.best(runs, label))}"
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
        log_ticks(axes.yaxis)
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
    for row, (label, style) in enumerate(styles(labels)):
        each = list(ratios(runs, label, base).values())
        heights = row + rng.uniform(-0.25, 0.25, len(each))
        axes.plot(each, heights, ".", color=style["color"], alpha=0.5, markeredgewidth=0)
        mean = runs.relative(label, base, runs.settings).value
        axes.plot([mean, mean], [row - 0.35, row + 0.35], color="black")
    axes.axvline(1, color="0.35", linestyle=":")
    axes.set_xscale("log")
    log_ticks(axes.xaxis)
    dress(axes, f"regret relative to {base}; lower is better", "")
    axes.set_yticks(range(len(labels)), list(map(typeset, labels)))
    axes.invert_yaxis()
    title(axes, "Each dot is a scenario, and each bar their geometric mean")
    return figure


def _profile(runs: RunSet, axes: Axes) -> Lines:
    found, lines = profile(runs), {}
    end = 1.1 * max(each.max() for each in found.values())
    for label, style in styles(list(found)):
        shares = np.append(np.linspace(0, 1, len(found[label]) + 1), 1)
        (lines[typeset(label)],) = axes.step([1, *found[label], end], shares, where="post", **style)
    axes.set(xscale="log", xlim=(1, end), ylim=(0, 1.02))
    log_ticks(axes.xaxis)
    dress(axes, "within this many times the lowest regret of any agent", "share of scenarios")
    return lines


def _by_scenario(runs: RunSet, scenario: str, kind: str, axes: Axes) -> Lines:
    rows, lines, means = runs.rows(scenario), {}, {}
    for label, style in styles(list(rows)):
        if found := _points(rows[label], runs.settings[scenario].horizon, kind):
            x, means[label], low, high = found
            (lines[typeset(marked(runs, scenario, label))],) = axes.plot(x, means[label], **style)
            axes.fill_between(x, low, high, color=style["color"], alpha=0.15, lw=0)
    if kind in _SUMS:
        axes.set_xlim(0, runs.settings[scenario].horizon)
        shown = _within_view(means, math.inf if kind == "reward" else _FAR)
    else:
        shown = np.concatenate([np.zeros(1), *means.values()])
    if (kind in _SUMS or kind == "recovery") and np.ptp(shown):
        axes.set_ylim(_HEADROOM * shown.min(), _HEADROOM * shown.max())
    if kind == "recovery":
        axes.set_xscale("log")
        dress(axes, "round after a change", "regret per round (mean, 95% band)")
    else:
        axes.locator_params(axis="x", nbins=5)
        what = f"cumulative {kind.replace('_', ' ')}" if kind in _SUMS else kind
        dress(axes, "round", f"{what} (mean, 95% band)")
    return lines


def _points(row: Sequence[Run], horizon: int, kind: str) -> tuple[Floats, ...]:
    """x, and the mean with its band. Nothing if the row has no such curve."""
    if kind == "recovery":
        bins = causes.recovery(row)
        points = [
            [(b["since_change"] + b["until"] + 1) / 2, b["regret"], b["low"], b["high"]]
            for b in bins
        ]
        return tuple(np.transpose(points))
    every = ({"regret": r.regret, "reward": r.reward} | causes.shown_curves(r) for r in row)
    curves, start = [each[kind] for each in every if kind in each], [0] * (kind in _SUMS)
    if not curves:
        return ()
    band = mean_interval(np.array([np.append(start, curve) for curve in curves]))
    return np.append(start, checkpoints(horizon)), *band
