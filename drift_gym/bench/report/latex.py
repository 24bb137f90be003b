"""Results as a LaTeX `tabular`, which needs no package."""

import math
import unicodedata
from collections.abc import Mapping

from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import Interval, mean_interval
from drift_gym.bench.report.leaderboard import overall
from drift_gym.bench.report.tables import marked
from drift_gym.bench.report.text import FORMULA

_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\n": " ",
}
_ESCAPES |= {character: f"${character}$" for character in "<>|"}
_ESCAPES |= {character: f"{{{character}}}" for character in "[*"}  # after \\ they are its options
_ESCAPES |= {"≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "∞": r"$\infty$", "√": r"$\surd$"}
_ESCAPES |= {
    letter: "$\\{}$".format(case(unicodedata.name(letter).split()[-1]).replace("amda", "ambda"))
    for letters, case in (("αβγδεζηθικλμνξπρστυφχψω", str.lower), ("ΓΔΘΛΞΠΣΥΦΨΩ", str.title))
    for letter in letters
}

Cells = Mapping[tuple[str, str], str]  # by column and row


def regret_table(runs: RunSet) -> str:
    """Of agents and scenarios, whichever are more go down the page."""
    cells, agents = {}, dict[str, str]()
    best = {scenario: runs.best_agent(scenario) for scenario in runs.settings}
    for scenario, label, _ in runs.all_rows():
        agents[label] = max(agents.get(label, ""), marked(runs, scenario, label), key=len)
        is_best = label == best[scenario]
        cells[scenario, label] = cell(mean_interval(runs.final(scenario, label)), is_best)
    series, *others = {setting.series for setting in runs.settings.values()}
    shared = "" if others else f"{series}, "  # it would only widen the table
    scenarios = {name: name.removeprefix(shared) for name in runs.settings}
    if len(scenarios) == 1:
        scenarios = dict.fromkeys(scenarios, "regret")
    if len(scenarios) <= len(agents):
        return tabular("agent", scenarios, agents, cells)
    return tabular("scenario", agents, scenarios, {(b, a): c for (a, b), c in cells.items()})


def ranking_table(runs: RunSet) -> str:
    """With short headings, to fit a page."""
    rows, columns = overall(runs).rows, ("scenarios", "share", "ratio", "90%", "worst")
    cells = {(c, row[0]): _escaped(row[i]) for row in rows for i, c in enumerate(columns, start=1)}
    return tabular("agent", {c: c for c in columns}, {row[0]: row[0] for row in rows}, cells)


def tabular(corner: str, columns: Mapping[str, str], rows: Mapping[str, str], cells: Cells) -> str:
    """`columns` and `rows` map keys to headings."""
    header = [corner, *map(_escaped, columns.values())]
    body = [[_escaped(rows[row]), *(cells.get((c, row), "--") for c in columns)] for row in rows]
    first, *rest = (" & ".join(line) + r" \\" for line in (header, *body))
    opening = rf"\begin{{tabular}}{{l{'r' * len(columns)}}}"
    return "\n".join([opening, r"\hline", first, r"\hline", *rest, r"\hline", "\\end{tabular}\n"])


def cell(interval: Interval, bold: bool) -> str:
    """The mean to three digits, and the interval's half-width to as many decimals."""
    mean, _, high = interval
    if not math.isfinite(mean):
        return "--"
    places = max(2 - math.floor(math.log10(abs(mean) or 1)), 0)
    value, half = (f"{x:,.{places}f}".replace(",", "{,}") for x in (mean, high - mean))
    value = rf"\mathbf{{{value}}}" if bold else value
    return f"${value}$" if math.isnan(high) else rf"${value} \pm {half}$"


def _escaped(label: str) -> str:
    parts = FORMULA.split(label)
    parts[::2] = [text.translate(str.maketrans(_ESCAPES)) for text in parts[::2]]
    return "".join(parts)
