"""Pictures and lines of text that show an episode so far. They show the truth: not for agents."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Action
from drift_gym.core.problem import Problem
from drift_gym.core.solvers import Paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHOSEN, _BEST = "#D55E00", "#0072B2"


class Moment(NamedTuple):
    round: int
    played: Action
    regret: float  # so far
    means: Array


class Scene(NamedTuple):
    problem: Problem
    theta: Array
    history: list[Moment]  # it ends with the latest round
    keeps_actions: bool


def text(scene: Scene) -> str:
    if not scene.history:
        return f"round 0 of {scene.problem.horizon:,}, regret 0.00"
    now, played, regret, _ = scene.history[-1]
    shown = np.flatnonzero(played).tolist() if np.ndim(played) else played
    return f"round {now + 1:,} of {scene.problem.horizon:,}, played {shown}, regret {regret:,.2f}"


def picture(scene: Scene) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    figure.subplots_adjust(left=0.12, right=0.96, top=0.92, hspace=0.3)
    top, bottom = figure.subplots(2, height_ratios=[2, 1])
    feasible = scene.problem.feasible_set
    if feasible is not None and feasible.kind == "routes":
        assert isinstance(feasible.solver, Paths)
        _draw_network(top, scene, feasible.solver)
    else:
        _draw_means(top, scene)
    top.set_title(text(scene)[:70], fontsize=10)
    rounds = [0, *(moment.round + 1 for moment in scene.history)]
    regrets = [0, *(moment.regret for moment in scene.history)]
    bottom.plot(rounds, regrets, color=_CHOSEN)
    bottom.set(xlim=(0, scene.problem.horizon), ylim=(0, None), xlabel="round", ylabel="regret")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw_means(axes: "Axes", scene: Scene) -> None:
    """Every action's true mean, with a dot on what was played."""
    axes.set(xlim=(0, scene.problem.horizon), ylabel="true mean (dots: played)")
    if not scene.history:
        return
    rounds, played, _, means = (np.array(part) for part in zip(*scene.history, strict=True))
    if scene.keeps_actions:
        axes.plot(rounds, means[:, :100], linewidth=1, alpha=0.7)
    else:  # the actions are new in every round
        axes.fill_between(rounds, means.min(axis=1), means.max(axis=1), color=_BEST, alpha=0.2)
    when, which = np.nonzero(played) if played.ndim == 2 else (np.arange(len(rounds)), played)
    axes.scatter(rounds[when], means[when, which], s=6, color="black", zorder=3)


def _draw_network(axes: "Axes", scene: Scene, graph: Paths) -> None:
    from matplotlib.collections import LineCollection

    places = _layout(graph)
    segments = np.stack([places[graph.tails], places[graph.heads]], axis=1)
    axes.add_collection(LineCollection(list(segments), colors="0.8", linewidths=1))
    assert scene.problem.feasible_set is not None
    _, chosen, _, means = (
        scene.history[-1] if scene.history else (0, 0 * scene.theta, 0, scene.theta)
    )
    best = scene.problem.feasible_set.best(means)
    for route, colour, width, label in ((best, _BEST, 6, "best"), (chosen, _CHOSEN, 2, "chosen")):
        lines = list(segments[np.asarray(route) > 0])
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, label=label))
    for node, label in ((graph.source, "source"), (graph.target, "target")):
        axes.plot(*places[node], "ko")
        axes.annotate(label, places[node], xytext=(4, 6), textcoords="offset points", fontsize=9)
    axes.margins(0.12)
    axes.legend(loc="upper left", bbox_to_anchor=(-0.13, 1.05), fontsize=8, frameon=False)
    axes.set_axis_off()


def _layout(graph: Paths) -> Array:
    """Classical scaling of hop distances to some landmarks, since tables give no coordinates."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import shortest_path

    nodes = len(graph.distance)
    links = csr_matrix((np.ones(len(graph.tails)), (graph.tails, graph.heads)), (nodes, nodes))
    landmarks = np.arange(0, nodes, -(-nodes // 64))
    hops = shortest_path(links, directed=False, unweighted=True, indices=landmarks)
    squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    return np.linalg.svd(squares, full_matrices=False)[2][:2].T
