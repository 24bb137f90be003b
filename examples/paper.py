"""From your own agent to a PDF with a table and a log-log figure. It needs pdflatex."""

import subprocess
from pathlib import Path

import numpy as np

import drift_gym


class Recent:
    def __init__(self, problem, seed=None, step=0.3):
        self.means, self.pulls, self.step = np.ones(problem.dim), np.ones(problem.dim), step

    def act(self, obs):
        return int((self.means + 0.1 / np.sqrt(self.pulls)).argmax())

    def update(self, obs, action, reward, info=None):
        self.means[action] += self.step * (reward - self.means[action])
        self.pulls = 0.99 * self.pulls + (np.arange(len(self.pulls)) == action)


def main(horizon=16_000):
    entrants = {r"Recent, $\alpha=0.3$": Recent, "Tracker": "tracker", "SW-UCB": "sw-ucb"}
    sweep = {"horizon": [horizon // 16, horizon // 4, horizon]}
    options = {"n_arms": 4, "drift": "abrupt"}
    results = drift_gym.evaluate("DriftingArmed-v0", entrants, env_kwargs=options, sweep=sweep)
    results.plot().savefig("slopes.pdf")
    Path("table.tex").write_text(results.to_latex(), "utf-8")
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{graphicx}\begin{document}\centering"
        r"\input{table}\par\bigskip\includegraphics[width=\textwidth]{slopes}\end{document}"
    )
    subprocess.run(["pdflatex", "-interaction=batchmode", "paper.tex"], check=True)


if __name__ == "__main__":
    main()
