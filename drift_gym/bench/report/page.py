"""The files of a result folder that are made from its runs: CSV, figures and one HTML page."""

import itertools
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drift_gym.bench.analysis import estimates
from drift_gym.bench.analysis.comparisons import ranking, sweeps, unswept, worst_scenarios
from drift_gym.bench.analysis.records import Failure, Setting, checkpoints
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import mean_interval
from drift_gym.bench.report import html, leaderboard, plots, replayed, tables
from drift_gym.bench.report.canvas import as_pdf, as_png
from drift_gym.bench.report.kinds import REPLAY, REPORTS, Report
from drift_gym.bench.report.text import as_csv, number
from drift_gym.core.files import write_atomically

_READING = (
    "Regret is the expected reward lost to the best action of each round; lower is better. "
    "Intervals are 95%, over seeds unless a table says more. An oracle uses the true budget or "
    "hindsight, so it cannot be deployed."
)
_MOST_TURNS = 100  # of a transcript; `Results.transcripts` has them all
_MOST_PANELS = 9  # for a scenario, since an agent may offer any number of diagnostics


def write_report(runs: RunSet, report: str, folder: Path, failures: list[Failure]) -> list[OSError]:
    """Writes every file that it can, and returns the errors of the others."""
    errors = []

    def write(name: str, content: bytes | str) -> None:
        try:
            (folder / name).parent.mkdir(exist_ok=True)
            write_atomically(folder / name, content)
        except OSError as error:
            errors.append(error)

    if report == REPLAY:
        write("summary.csv", as_csv(pd.DataFrame(estimates.summaries(runs))))
        write("report.html", html.page(runs.name, _replay_sections(runs, failures)))
        return errors
    write("summary.csv", as_csv(pd.DataFrame(runs.summaries())))
    write("curves.csv", as_csv(_mean_curves(runs)))
    if len(runs.settings) == 1:
        figure = plots.figure_of(runs, "regret", {})
        write("regret.png", as_png(figure)[0])
        write("regret.pdf", as_pdf(figure))
    sections = _sections(runs, REPORTS[report], write, failures)
    write("report.html", html.page(runs.name, [html.tag("p", _READING), *sections]))
    return errors


def _sections(
    runs: RunSet, report: Report, write: Callable[[str, bytes], None], failures: list[Failure]
) -> list[str]:
    def image(name: str, figure: Figure, caption: str = "", printable: bool = False) -> str:
        shown, png = html.picture(figure, name, caption)
        slug = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60]
        stem = f"figures/{next(numbers):02}-{slug}"
        write(f"{stem}.png", png)
        if printable:
            write(f"{stem}.pdf", as_pdf(figure))
        return shown

    def details(scenario: str) -> str:
        setting = runs.settings[scenario]
        options = f"{setting.env} {json.dumps(setting.options, ensure_ascii=False)}"
        differences = html.table(tables.differences_table(runs, scenario))
        return differences + html.notes(setting.notes) + html.tag("pre", options)

    def summary(scenario: str) -> str:
        return html.table(tables.summary_table(runs, scenario))

    numbers, parts = itertools.count(1), [html.tag("pre", str(fail)) for fail in failures[:20]]
    if report.overall:
        parts.append(html.table(report.overall(runs)))
    if note := tables.shipped_note(runs):
        parts.append(html.tag("p", note))
    shown = unswept(runs)
    if report.ranks and ranking(ranked := runs.ranked()):
        if len(ranked.settings) <= leaderboard.MOST_LISTED:
            parts.append(image("heat map", plots.heat_map(ranked)))
            parts += map(html.table, leaderboard.details(ranked))
        else:
            parts.append(image("ratios", plots.ratios_figure(ranked)))
            parts += map(html.table, leaderboard.details(ranked))
            everything = html.table(leaderboard.every_scenario(ranked))
            parts.append(f"<details><summary>Every scenario</summary>{everything}</details>")
            worst = {name for found in worst_scenarios(ranked).values() for name in list(found)[:1]}
            shown = [name for name in shown if name in worst or name not in ranked.settings]
        parts.append(image("profile", plots.figure_of(ranked, "profile", {}), printable=True))
        parts += map(html.table, leaderboard.real_sets(runs))
    for series, sweep in sweeps(runs).items():
        figure = plots.figure_of(runs.only(series, sweep.names), "regret", report.theory)
        points = "".join(summary(name) + details(name) for name in sweep.names)
        parts += [
            html.tag("h2", series),
            image(series, figure, printable=True),
            html.table(tables.sweep_table(runs, sweep)),
            f"<details><summary>Each point</summary>{points}</details>",
        ]
    for name in shown:
        setting = runs.settings[name]
        kinds = plots.kinds_in(runs.only(name, [name]))[:_MOST_PANELS]
        panels = [image(f"{name} {kind}", plots.small_panel(runs, name, kind)) for kind in kinds]
        if setting.drift:
            panels.append(image(f"{name} drift", plots.drift_panel(setting), _about_drift(setting)))
        parts += [
            html.tag("h2", f"{name} on {setting.source}" if setting.source else name),
            html.box("verdict", [html.tag("p", tables.finding(runs, name))]),
            summary(name),
            html.box("grid", panels),
            details(name),
        ]
    return [*parts, *map(html.table, tables.about_agents(runs)), *_transcripts(runs)]


def _transcripts(runs: RunSet) -> Iterator[str]:
    """Each language model's first episode in each scenario."""
    for scenario, label, (run, *_) in runs.all_rows():
        turns = []
        for round, turn in enumerate((run.transcript or [])[:_MOST_TURNS], start=1):
            played = f"Round {round}: played {turn['action']}" + " at random" * turn["unreadable"]
            turns += [html.tag("h3", played), html.tag("pre", turn["prompt"])]
            turns.append(html.box("verdict", [html.tag("pre", turn["reply"])]))
        if turns:
            title = html.tag("summary", f"Transcript of {label} on {scenario}, seed {run.seed}")
            yield f"<details>{title}{''.join(turns)}</details>"


def _replay_sections(runs: RunSet, failures: list[Failure]) -> list[str]:
    [setting] = runs.settings.values()
    return [
        html.box("verdict", (html.tag("p", sentence) for sentence in replayed.sentences(runs))),
        *(html.tag("pre", str(failure)) for failure in failures[:20]),
        *map(html.table, [replayed.table(runs), *tables.about_agents(runs)]),
        html.picture(replayed.figure(runs), "Each agent's estimate")[0],
        html.notes(setting.notes),
    ]


def _about_drift(setting: Setting) -> str:
    if setting.knows_rewards:
        return "A fit to each period's rows; for contexts, what each arm pays. There is no true θ."
    text = "The truth on the first seed" + ", over the table's own means as dots" * bool(
        setting.raw
    )
    if setting.not_shown:
        total = len(setting.drift) + setting.not_shown
        text += f". Only the {len(setting.drift)} of {total:,} that move most are shown"
    return f"{text}. Its changes add up to {number(setting.variation or 0.0)}, the paper's B_T."


def _mean_curves(runs: RunSet) -> pd.DataFrame:
    parts = []
    for scenario, label, row in runs.all_rows():
        columns = {
            "round": checkpoints(runs.settings[scenario].horizon),
            **mean_interval(np.array([run.regret for run in row])).columns("regret"),
            "reward": np.mean([run.reward for run in row], axis=0),
        }
        parts.append(pd.DataFrame({"scenario": scenario, "agent": label, **columns}))
    return pd.concat(parts) if parts else pd.DataFrame()
