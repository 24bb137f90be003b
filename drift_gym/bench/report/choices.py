"""A picture of one episode, with the choices that agents made in it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from drift_gym.bench.analysis.records import Run, checkpoints
from drift_gym.bench.report.canvas import dress, legend, new_figure, styles, title, typeset
from drift_gym.envs.base.env import DriftingEnv

_ROUNDS = 1500  # about so many are drawn
_LINES = 30  # at most


def figure(env: DriftingEnv, runs: Sequence[Run]) -> Figure:
    """For runs on one seed that kept their actions: the world, each one's choices, their regrets.

    Where the actions on offer change, the world is drawn as θ, and a choice as its regret.
    """
    horizon, lasts = env.problem.horizon, env.problem.family in ("armed", "combinatorial")
    env.reset(seed=runs[0].seed)
    rounds = np.arange(0, horizon, -(-horizon // _ROUNDS))
    theta = np.array([env.tape.theta(t) for t in rounds.tolist()])
    shown = theta[:, np.argsort(-theta.max(axis=0), kind="stable")[:_LINES]]
    count = len(runs) + 1 + (not lasts)
    *panels, last = (picture := new_figure(8, 2.2 * count)).subplots(count, sharex=True)
    for axes in panels if lasts else panels[:1]:
        axes.plot(rounds, shown, color="0.7", linewidth=0.8)
    if not lasts:
        dress(first := panels.pop(0), "", "θ")
        title(first, "The world: a line for each coordinate")
    lines = {}
    for axes, run, (label, style) in zip(
        panels, runs, styles([r.agent for r in runs]), strict=True
    ):
        assert run.actions is not None and run.regrets is not None
        actions, times, heights = run.actions[rounds], np.arange(len(rounds)), run.regrets[rounds]
        if lasts:
            times, arms = np.nonzero(actions) if actions.ndim == 2 else (times, actions)
            heights = theta[times, arms]
        axes.plot(rounds[times], heights, ".", color=style["color"], markersize=3, alpha=0.6)
        axes.sharey(panels[0])
        dress(axes, "", "mean reward" if lasts else "regret of a round")
        title(axes, f"What {typeset(label)} chose" + "; the grey lines are the arms" * lasts)
        (lines[typeset(label)],) = last.plot(checkpoints(horizon), run.regret, **style)
    dress(last, f"round, on seed {runs[0].seed}", "cumulative regret")
    legend(last, lines, "inside")
    return picture
