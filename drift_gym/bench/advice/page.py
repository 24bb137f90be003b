"""The advice as a page."""

import numpy as np
from matplotlib.figure import Figure

from drift_gym.bench.advice.wording import Findings
from drift_gym.bench.report import html
from drift_gym.bench.report.canvas import COLOURS, by_date, dress, legend, plain
from drift_gym.bench.report.text import number

_OVERLAID, _PANELS = 6, 12  # arms
_RAW_SHOWN = 0.02, 0.98  # quantiles; one raw rate from a tiny count would flatten the rest


def advice_page(source: str, found: Findings, code: str, notes: list[str]) -> str:
    names, swapped = found.log.totals.names, [lead.arm for lead in found.evidence.swap]
    order = list(dict.fromkeys(swapped + found.arm_order()))
    together = _figure(found, order[:_OVERLAID], (6.4, 4.0), with_raw=False)
    panels = [
        html.picture(_figure(found, [arm], (4.2, 2.5), with_raw=True), names[arm], names[arm])[0]
        for arm in order[:_PANELS]
    ]
    reading = (
        f"Lines are the fitted {found.log.measure} of each {found.period}, with 95% bands. "
        "Dots are the log's raw values; a few extreme ones may be off the scale."
    )
    return html.page(
        f"Advice on {source}",
        [
            html.box("verdict", (html.tag("p", sentence) for sentence in found.sentences())),
            html.table(found.weights_table(len(names))),
            html.notes(notes),
            html.tag("h2", "The arms over time"),
            html.tag("p", reading),
            html.picture(together, "The arms together", _some(_OVERLAID, len(names)))[0],
            html.box("grid named", panels),
            html.tag("p", _some(_PANELS, len(names))),
            html.tag("h2", "What each way of splitting would have gained"),
            html.table(found.gains_table()),
            html.tag("h2", found.code_title),
            html.tag("pre", code),
        ],
    )


def _some(shown: int, count: int) -> str:
    return f"Only {shown} of the {count} arms are shown; fitted.csv has all." * (shown < count)


def _figure(found: Findings, arms: list[int], size: tuple[float, float], with_raw: bool) -> Figure:
    figure, totals, evidence = Figure(size, layout="constrained"), found.log.totals, found.evidence
    axes, times, lines = figure.subplots(), totals.periods.starts, {}
    fitted = np.where(evidence.running, found.posterior.means, np.nan)
    marker = "o" if len(times) == 1 else ""
    for arm, colour in zip(arms, COLOURS, strict=False):
        (lines[totals.names[arm]],) = axes.plot(
            times, fitted[:, arm], marker + "-", color=colour, lw=1.2
        )
        band = evidence.low[:, arm], evidence.high[:, arm]
        axes.fill_between(times, *band, evidence.running[:, arm], color=colour, alpha=0.18, lw=0)
        if with_raw:
            axes.plot(
                times, totals.means[:, arm], ".", color="0.3", markersize=3, alpha=0.6, zorder=1
            )
    # The panels share one scale, so that they can be compared.
    low, high = np.nanmin(fitted), np.nanmax(fitted)
    wider = totals.means if with_raw else [evidence.low[:, arms], evidence.high[:, arms]]
    if not with_raw:
        low, high = np.nanmin(fitted[:, arms]), np.nanmax(fitted[:, arms])
    below, above = np.nanquantile(wider, _RAW_SHOWN)
    low, high = min(low, below), max(high, above)
    if high > low:
        axes.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    dress(axes, "" if times.dtype.kind == "M" else "time", found.log.measure)
    axes.yaxis.set_major_formatter(lambda y, _: found.show(y) if found.log.binary else number(y))
    if times.dtype.kind == "M":
        by_date(axes)
    if not with_raw:
        legend(axes, {plain(name): line for name, line in lines.items()}, "below")
    return figure
