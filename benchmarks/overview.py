"""The README's picture and regrets: DriftingLinear-v0 at its defaults, on the seeds 0 to 9.

python benchmarks/overview.py docs/figures/overview.png
"""

import sys

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import drift_gym
from drift_gym.bench.report.canvas import COLOURS

AGENTS = {
    "UCB, which never forgets": "ucb",
    "SW-UCB, no budget": "sw-ucb",
    "BOB": "bob",
    "SW-UCB, budget 40": "sw-ucb,budget=40",
    "Tracker": "tracker",
}

results = drift_gym.evaluate("DriftingLinear-v0", AGENTS)
print(results)
figure = Figure((10, 3.6), layout="constrained")
drift, regret = figure.subplots(1, 2, width_ratios=[1, 1.1])

env = gym.make("DriftingLinear-v0").unwrapped
env.reset(seed=0)
rounds = np.arange(0, env.problem.horizon, 50)
path = np.array([env.tape.theta(round_) for round_ in rounds])
for entry, values in enumerate(path.T):  # one above the other, each from -1 to 1
    drift.axhline(-2 * entry, color="0.85", linewidth=0.8)
    drift.plot(rounds, values - 2 * entry, color="0.25", linewidth=1.2)
drift.set_yticks(-2 * np.arange(path.shape[1]), [f"θ{digit}" for digit in "₁₂₃₄₅"])
drift.set_title("The hidden parameter θ drifts (one episode)", loc="left", size=11)

curves = results.curves().groupby(["agent", "round"]).regret.mean()
colours = {"random play": "0.55"} | dict(zip(AGENTS, COLOURS[4::-1], strict=True))
for label, colour in colours.items():
    curve = curves[label]
    regret.plot(curve.index, curve, color=colour, linewidth=2)
    lift = 4 * (label == "SW-UCB, budget 40") - 2 * (label == "Tracker")  # they end close together
    end = curve.index[-1], curve.iloc[-1]
    regret.annotate(label, end, (5, lift), textcoords="offset points", va="center", color=colour)
regret.set_title("Regret: the reward lost so far (mean of 10)", loc="left", size=11)
regret.yaxis.set_major_formatter("{x:,.0f}")

for axes in (drift, regret):
    axes.set(xlabel="round", xlim=(0, env.problem.horizon))
    axes.set_xticks(np.linspace(0, env.problem.horizon, 3))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1], dpi=130)
