"""The advice as an HTML page."""

import numpy as np
from matplotlib.figure import Figure

from drift_gym.advice import units, wording
from drift_gym.advice.answer import Answer
from drift_gym.advice.simulation import OWN
from drift_gym.bench.report import html
from drift_gym.bench.report.canvas import COLOURS, by_date, dress, legend, plain
from drift_gym.bench.report.text import TextTable
from drift_gym.core.interfaces import RANDOM

_OVERLAID, _PANELS = 6, 12  # the most arms in the shared plot, and with a plot of their own
_RAW_SHOWN = 0.02, 0.98  # quantiles for the y-axis, or one extreme rate would flatten the plot


def advice_page(source: str, found: Answer, saved: str, notes: list[str]) -> str:
    said = (html.tag("p", sentence) for sentence in wording.sentences(found))
    return html.page(
        f"Advice on {source}",
        [
            html.tag("p", wording.opening(found)),
            *map(html.table, _halves(wording.arms_table(found, len(found.totals.names)))),
            html.box("verdict", said),
            *(_over_time(found) if len(found.totals.sums) > 1 else ()),
            *(() if wording.slivers(found) else _gains(found)),
            html.tag("h2", "To let Tracker set the weights from here on"),
            html.tag("pre", _code(found, saved)),
            html.notes(notes),
        ],
    )


def _halves(table: TextTable) -> list[TextTable]:
    """Split the table of arms in two, so that it fits a phone's screen."""
    halves = {"What the log holds": (0, 1, 2, 3), "What follows from it": (0, 4, 5, 6)}
    return [
        TextTable(title, [table.header[c] for c in own], [[r[c] for c in own] for r in table.rows])
        for title, own in halves.items()
    ]


def _over_time(found: Answer) -> list[str]:
    names, swapped = found.totals.names, [lead.arm for lead in found.evidence.swap]
    order = list(dict.fromkeys(swapped + wording.arm_order(found)))
    together = _figure(found, order[:_OVERLAID], (6.4, 4.0), with_raw=False)
    panels = [
        html.picture(_figure(found, [arm], (4.2, 2.5), with_raw=True), names[arm], names[arm])[0]
        for arm in order[:_PANELS]
    ]
    reading = (
        f"Lines are the fitted {found.log.arms.measure} of each {found.period}, with 95% bands. "
        "Dots are the log's raw values; a few extreme ones may be off the scale."
    )
    return [
        html.tag("h2", "The arms over time"),
        html.tag("p", reading),
        html.picture(together, "The arms together", _some(_OVERLAID, len(names)))[0],
        html.box("grid named", panels),
        html.tag("p", _some(_PANELS, len(names))),
    ]


def _gains(found: Answer) -> list[str]:
    rows = [
        [title, *("-" if row == to else wording.gain_text(found, row, to) for to in (OWN, RANDOM))]
        for row, title in wording.TITLES.items()
    ]
    table = TextTable(
        f"Simulated, in {wording.gain_unit(found)}",
        ["way to split", "over the log's allocation", "over an even split"],
        rows,
        "The intervals are 95%, and include what the log leaves uncertain. The best arm is picked "
        f"with the whole log in view. Agents start with nothing learnt (updates={found.updates}, "
        f"delay={found.delay}).",
    )
    verb = wording.gain_verb(found)
    return [html.tag("h2", f"What each way of splitting would have {verb}"), html.table(table)]


def _code(found: Answer, saved: str) -> str:
    arms, best = found.log.arms, found.totals.names[found.decision.weights.argmax()]
    reward, count = arms.reward, arms.per or "rows"
    if found.log.reading.goal == "min":
        reward = f"{count} minus {reward}" if arms.binary else f"minus {reward}"
    return (
        f"import agents\nlive = agents.load({saved!r})  # has learnt this log\n"
        f"live.observe({{{best!r}: (12, 400)}})  # each arm's new ({reward}, {count})\n"
        f"live.weights()  # Tracker's own split of the next {found.period}, not the table's\n"
        "live.save('live.npz')"
    )


def _some(shown: int, count: int) -> str:
    return f"Only {shown} of the {count} arms are shown; fitted.csv has all." * (shown < count)


def _figure(found: Answer, arms: list[int], size: tuple[float, float], with_raw: bool) -> Figure:
    figure, totals, evidence = Figure(size, layout="constrained"), found.totals, found.evidence
    axes, times, lines = figure.subplots(), totals.periods.starts, {}
    fitted = np.where(evidence.running, found.fitted, np.nan)
    raw, low, high = map(found.scale.back, (totals.means, evidence.low, evidence.high))
    for arm, colour in zip(arms, COLOURS, strict=False):
        (lines[totals.names[arm]],) = axes.plot(times, fitted[:, arm], color=colour, lw=1.2)
        band, running = (low[:, arm], high[:, arm]), evidence.running[:, arm]
        axes.fill_between(times, *band, where=running, color=colour, alpha=0.18, lw=0)
        if with_raw:
            axes.plot(times, raw[:, arm], ".", color="0.3", markersize=3, alpha=0.6, zorder=1)
    # The panels share one scale, so that they can be compared.
    shown = fitted if with_raw else fitted[:, arms]
    wider = raw if with_raw else [low[:, arms], high[:, arms]]
    ends = np.nanmin(shown), np.nanmax(shown), *np.nanquantile(wider, _RAW_SHOWN)
    if margin := np.ptp(ends) / 20:
        axes.set_ylim(min(ends) - margin, max(ends) + margin)
    are_dates = times.dtype.kind == "M"
    dress(axes, "" if are_dates else "time", "" if with_raw else found.log.arms.measure)
    axes.yaxis.set_major_formatter(lambda y, _: units.show(found.log, y))
    if are_dates:
        by_date(axes)
    if not with_raw:
        legend(axes, {plain(name): line for name, line in lines.items()}, "below")
    return figure
