"""The files of a result folder that are made from its runs: CSV, figures and one HTML page."""

import base64
import html
import io
import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import drift_gym
from drift_gym.bench.analysis.comparisons import (
    ranking,
    sweeps,
    unswept,
)
from drift_gym.bench.analysis.records import Failure, checkpoints
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import mean_interval
from drift_gym.bench.report import plots, tables
from drift_gym.bench.report.kinds import REPORTS, Report
from drift_gym.bench.report.text import TextTable
from drift_gym.core.files import write_atomically

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; background: white;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
.table { overflow-x: auto; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; padding: .3rem 0; }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e6e6e6; }
.text { text-align: left; }
img { max-width: 100%; }
p, summary { color: #555; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f6f6f6; padding: .6rem; }
"""


def write_report(runs: RunSet, report: str, folder: Path, failures: list[Failure]) -> list[OSError]:
    """Writes every file that it can, and returns the errors of the others."""
    errors = []

    def write(name: str, content: bytes | str) -> None:
        try:
            (folder / name).parent.mkdir(exist_ok=True)
            write_atomically(folder / name, content)
        except OSError as error:
            errors.append(error)

    write("summary.csv", _csv(pd.DataFrame(runs.summaries())))
    write("curves.csv", _csv(_mean_curves(runs)))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # glyphs that a font lacks
        if len(runs.settings) == 1:
            write("regret.png", _png(plots.regret_figure(runs, *runs.settings)))
        body = "\n".join(_sections(runs, REPORTS[report], write, failures))
    name = html.escape(runs.name)
    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name}</title><style>{_STYLE}</style><h1>{name}</h1>"
        f"<p>Made by drift-gym {drift_gym.__version__}. Regret is the expected reward lost to the "
        "best action of each round; lower is better. Intervals are 95%, over seeds. An oracle uses "
        f"the true budget or hindsight, so it cannot be deployed.</p>{body}</html>"
    )
    write("report.html", page)
    return errors


def _sections(
    runs: RunSet, report: Report, write: Callable[[str, bytes], None], failures: list[Failure]
) -> list[str]:
    def image(name: str, figure: Figure) -> str:
        png = _png(figure)
        slug = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60]
        write(f"figures/{len(written) + 1:02}-{slug}.png", png)
        written.append(name)
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        return f'<img alt="{html.escape(name)}" src="{source}">'

    def details(scenario: str) -> str:
        shown = tables.summary_table(runs, scenario), tables.differences_table(runs, scenario)
        setting = runs.settings[scenario]
        options = html.escape(f"{setting.env} {json.dumps(setting.options, ensure_ascii=False)}")
        return "".join(map(_table, shown)) + f"<pre>{options}</pre>"

    written: list[str] = []
    parts = [f"<pre>{html.escape(str(failure))}</pre>" for failure in failures[:20]]
    if report.overall:
        parts.append(_table(report.overall(runs)))
    if report.heat_map and ranking(runs):
        parts.append(image("heat map", plots.heat_map(runs)))
    for series, names in sweeps(runs).items():
        parts += [
            f"<h2>{html.escape(series)}</h2>",
            image(series, plots.sweep_figure(runs, names, report.theory)),
        ]
        parts.append(_table(tables.sweep_table(runs, names)))
        parts.append(
            f"<details><summary>Each point</summary>{''.join(map(details, names))}</details>"
        )
    for name in unswept(runs):
        overview = image(name, plots.overview_figure(runs, name))
        parts += [f"<h2>{html.escape(name)}</h2>", overview, details(name)]
    return parts


def _table(table: TextTable) -> str:
    def line(tag: str, cells: list[str]) -> str:
        kinds = [' class="text"' * (i < table.text_columns) for i in range(len(cells))]
        pairs = zip(kinds, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{kind}>{html.escape(c)}</{tag}>' for kind, c in pairs)}</tr>"

    rows = line("th", table.header) + "".join(line("td", row) for row in table.rows)
    note = f"<p>{html.escape(table.note)}</p>" if table.note else ""
    caption = f"<caption>{html.escape(table.title)}</caption>"
    return f'<div class="table"><table>{caption}{rows}</table></div>{note}'


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def _mean_curves(runs: RunSet) -> pd.DataFrame:
    parts = []
    for scenario, label, row in runs.all_rows():
        regret, low, high = mean_interval(np.array([run.regret for run in row]))
        columns = {
            "round": checkpoints(runs.settings[scenario].horizon),
            "regret": regret,
            "low": low,
            "high": high,
            "reward": np.mean([run.reward for run in row], axis=0),
        }
        parts.append(pd.DataFrame({"scenario": scenario, "agent": label, **columns}))
    return pd.concat(parts) if parts else pd.DataFrame()


def _csv(frame: pd.DataFrame) -> str:
    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    return frame.assign(**{name: frame[name].map(_inert) for name in texts}).to_csv(index=False)


def _inert(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
