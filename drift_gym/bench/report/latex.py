"""Results as a LaTeX `tabular`, which needs no package."""

import math
import unicodedata

from drift_gym.bench.analysis import estimates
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


def regret_table(runs: RunSet) -> str:
    """Of agents and scenarios, whichever are more go down the page."""
    cells, agents = {}, dict[str, str]()
    best = {scenario: runs.best_agent(scenario) for scenario in runs.settings}
    for scenario, label, _ in runs.all_rows():
        agents[label] = max(agents.get(label, ""), marked(runs, scenario, label), key=len)
        is_best = label == best[scenario]
        cells[scenario, label] = _cell(mean_interval(runs.final(scenario, label)), is_best)
    series, *others = {setting.series for setting in runs.settings.values()}
    shared = "" if others else f"{series}, "  # it would only widen the table
    scenarios = {name: name.removeprefix(shared) for name in runs.settings}
    if len(scenarios) == 1:
        scenarios = dict.fromkeys(scenarios, "regret")
    if len(scenarios) <= len(agents):
        rows = [[agents[a], *(cells.get((s, a), "--") for s in scenarios)] for a in agents]
        return _tabular(["agent", *scenarios.values()], rows)
    rows = [[scenarios[s], *(cells.get((s, a), "--") for a in agents)] for s in scenarios]
    return _tabular(["scenario", *agents.values()], rows)


def ranking_table(runs: RunSet) -> str:
    """With short headings, to fit a page."""
    rows = [[name, *map(_escaped, figures)] for name, *figures in overall(runs).rows]
    return _tabular(["agent", "scenarios", "share", "ratio", "90%", "worst"], rows)


def replay_table(runs: RunSet) -> str:
    summaries = estimates.summaries(runs)
    found = {row["agent"]: Interval(row["value"], row["low"], row["high"]) for row in summaries}
    best = max(own.value for own in found.values())
    rows = [[label, _cell(own, own.value == best)] for label, own in found.items()]
    return _tabular(["agent", "reward per round"], rows)


def _tabular(header: list[str], rows: list[list[str]]) -> str:
    """The header and the first column are text. The other cells are LaTeX already."""
    lines = [list(map(_escaped, header)), *([_escaped(name), *cells] for name, *cells in rows)]
    first, *rest = (" & ".join(line) + r" \\" for line in lines)
    opening = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    return "\n".join([opening, r"\hline", first, r"\hline", *rest, r"\hline", "\\end{tabular}\n"])


def _cell(interval: Interval, bold: bool) -> str:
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
