"""DriftingRouting-v0."""

import functools
import itertools
import math

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.feasible import FeasibleSet
from drift_gym.core.interfaces import Chunk
from drift_gym.data.arguments import Names, TableSource
from drift_gym.drift.kinds import Drift, DriftArgument, DriftSpec, fixed
from drift_gym.drift.levels import LevelArgument, on_the_log, with_level
from drift_gym.drift.paths import Knots, Path, Surges, draw_bursts
from drift_gym.drift.regions import Box
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.items import ItemEnv
from drift_gym.envs.base.means import mean_problem
from drift_gym.envs.base.rewards import ADDITIVE, Rewards
from drift_gym.envs.base.settings import refuse_unused

_SIDE, _DAYS, _RUSH, _INCIDENT = 4, 5, 2.0, 4.0


class DriftingRouting(ItemEnv):
    """Drive from a source to a target through a road network whose delays drift.

    - Observation: the elapsed share of the horizon, (1,) float32.
    - Action: a score in [-1, 1] for each link. Scores of at most 0 are read as minus the link's
      cost, and a route's 0/1 indicator plays that route.
    - Reward: minus the route's delay, in units of a mean link's. `info` holds `chosen` and
      `item_rewards`.
    - End: truncated at the horizon.

    Arguments:
        network: a table of links, with the roles link, from and to (a generated city).
        source, target: node names (the city's corners "a1" and "d4").
        data: travel times, wide (time, and a column a link) or long (time, link, delay).
        drift: by default, five days of rush hours, with incidents.
        level: congestion that multiplies every delay (none).
        rewards: "gaussian" (the default) or "heavy_tailed".
    """

    def __init__(
        self,
        *,
        network: TableSource | None = None,
        source: object = None,
        target: object = None,
        rewards: checks.Kind = "gaussian",
        horizon: int | None = None,
        noise: float = 0.1,
        drift: DriftArgument = None,
        level: LevelArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        columns: dict[str, str] | None = None,
        period: str | int | None = None,
        read: Names = None,
        render_mode: str | None = None,
    ) -> None:
        spec = DriftSpec(drift)
        horizon, delays = spec.horizon(horizon_of(available, horizon)), None
        if data is None:
            refuse_unused("without data", period=period)
        else:
            refuse_unused("with data, which sets the drift", drift=drift)
        if data is None and network is None:
            refuse_unused("without data", columns=columns, read=read)
            links = _city()
            names = [f"{tail}>{head}" for tail, head in links]
            source, target = "a1" if source is None else source, "d4" if target is None else target
        else:
            from drift_gym.data.roads import fit_roads

            roads = fit_roads(data, network, columns, period, read, source, target, horizon)
            names, links, source, target, delays = roads
        routes = FeasibleSet.routes(links, source, target)
        if delays is not None:
            self.unit = ("travel time", float(delays.mean()) or 1.0)
            theta_drift = fixed(-delays / self.unit[1], horizon)
        else:
            self.unit = ("minutes", 2.0) if network is None else None
            theta_drift = _traffic(spec if drift is not None else None, len(links), horizon)
        reward_model = Rewards(rewards, noise, ADDITIVE)
        theta_drift = with_level(theta_drift, level, on_the_log)
        facts = {
            "action_norm": math.sqrt(routes.size),
            "mean_range": (min(theta_drift.low, -1.0), 0.0),
        }
        problem = mean_problem(
            "combinatorial", theta_drift, reward_model, feasible_set=routes, **facts
        )
        super().__init__(
            problem, theta_drift, reward_model, available, instance_seed, render_mode, names
        )

    def _draw(self, start: int, theta: Array) -> Chunk:
        noise, _ = self._draw_item_noise(len(theta))
        return self._chunk_of(self._elapsed(start, len(theta)), theta, theta, theta + noise)


def _city() -> list[tuple[str, str]]:
    """A grid of two-way streets, with a parallel express lane along one diagonal staircase."""

    def corner(x: int, y: int) -> str:
        return f"{'abcd'[x]}{y + 1}"

    links = []
    for x, y in itertools.product(range(_SIDE), range(_SIDE - 1)):
        for here, there in ((corner(x, y), corner(x, y + 1)), (corner(y, x), corner(y + 1, x))):
            links += [(here, there), (there, here)]
    return links + [(corner(i, i), corner(i + 1, i)) for i in range(_SIDE - 1)]


def _traffic(spec: DriftSpec | None, links: int, horizon: int) -> Drift:
    free_flow = np.random.default_rng(0).uniform(0.5, 1.0, links)
    if spec is not None:
        spec.dim("the number of links", links, links)
        theta_drift = spec.place(Box.between(-(1 + _RUSH) * free_flow, -free_flow), horizon)
        if theta_drift.high > 0:
            raise ValueError("drift holds minus each link's delay, so it cannot be above zero")
        return theta_drift
    worst = (1 + _RUSH) * free_flow + _INCIDENT
    draw = functools.partial(_rush_hours, free_flow, horizon)
    return Drift(draw, links, horizon, float(np.linalg.norm(worst)), -worst.max(), 0.0, kind="rush")


def _rush_hours(free_flow: Array, horizon: int, rng: np.random.Generator) -> Path:
    """Each link has its own exposure to the morning and the evening peak."""
    hours = np.arange(24 * _DAYS + 1)
    peaks = np.exp(-(((hours[:, None] % 24 - np.array([8, 17])) / 2.5) ** 2))
    load = (peaks @ rng.uniform(0, _RUSH, (2, len(free_flow)))).clip(max=_RUSH)
    calm = Knots(hours * horizon / hours[-1], -free_flow * (1 + load), smooth=True)
    return Surges(calm, draw_bursts(rng, 30, horizon, range(len(free_flow)), -_INCIDENT))
