"""The picture in docs/leaderboards.md, from the result folders of `run wild` and `run real`.

python benchmarks/headline.py WILD REAL docs/figures/headline.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import drift_gym
from drift_gym.bench.analysis.comparisons import ranking, ratios
from drift_gym.bench.report.canvas import COLOURS
from drift_gym.bench.report.results import run_set
from drift_gym.core.interfaces import REFERENCES, RIVAL

NAMES = {
    "tracker": "Tracker",
    "learned-ucb": "LearnedUCB (arms only)",
    "practical bob": "practical BOB",
    "ts": "Thompson sampling",
    "eps-greedy": "ε-greedy",
    "sw-ucb": "the paper's SW-UCB",
    "bob": "the paper's BOB",
}

figure, rng = Figure((10, 3.6), layout="constrained"), np.random.default_rng(0)
panels = figure.subplots(1, 2, sharex=True, sharey=True)
boards = [run_set(drift_gym.load_results(folder)) for folder in sys.argv[1:3]]
labels = [label for label in ranking(boards[0]) if label not in (RIVAL, *REFERENCES)]
for axes, runs, what in zip(panels, boards, ("random worlds", "real series"), strict=True):
    for row, label in enumerate(labels):
        each = list(ratios(runs, label, RIVAL).values())
        mean = runs.relative(label, RIVAL, list(ratios(runs, label, RIVAL))).value
        colour = COLOURS[0] if label == "tracker" else "0.5"
        axes.plot(each, row + rng.uniform(-0.22, 0.22, len(each)), ".", color=colour, alpha=0.5)
        axes.plot(mean, row, "|", color="black", markersize=20, markeredgewidth=2)
        axes.text(130, row, f"{mean:.2f} / {max(each):.1f}", va="center", size=9)
    plain = [runs.ratio("tracker", RIVAL, [name]).value for name in runs.settings]
    print(f"{what}, without the 1%: {np.exp(np.log(plain).mean()):.2f}, worst {max(plain):.1f}")
    axes.axvline(1, color="0.8", zorder=0)
    axes.set(xscale="log", xlim=(0.1, 900), title=f"{len(runs.settings)} {what}")
    axes.text(130, -0.65, "mean / worst", size=9, color="0.4")
    axes.set_xticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
panels[0].set_yticks(range(len(labels)), [NAMES.get(label, label) for label in labels])
panels[0].set_ylim(len(labels) - 0.5, -1)
figure.supxlabel("regret over a tuned rival's, with 1% of random play's added to both", size=10)
figure.savefig(sys.argv[3], dpi=130)
