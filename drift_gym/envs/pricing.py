"""DriftingPricing-v0."""

import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.core.problem import INSIDE, Problem
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.notes import reported
from drift_gym.drift.kinds import Drift, DriftArgument, DriftSpec, fixed
from drift_gym.drift.paths import Knots
from drift_gym.drift.regions import Box
from drift_gym.envs.base.action_sets import inner_products
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.base.rewards import Rewards, add_noise
from drift_gym.envs.base.settings import refuse_unused

if TYPE_CHECKING:
    from drift_gym.data.prices import Market


class DriftingPricing(DriftingEnv):
    """A customer with features x arrives, and demand at price p is ⟨θ, [x; p·x]⟩.

    - Observation: p·[x; p·x] for each price, scaled into the unit ball, float32.
    - Action: the index of a price in `problem.prices`.
    - Reward: revenue, scaled to [-1, 1]. The Gaussian noise is in the demand.
    - End: truncated at the horizon.

    Arguments:
        prices: the grid, as a list or a number of steps (19 from 1 to 10; with data, 21).
        data: a log with the roles time, price and demand.
        features: with data, the columns that describe a customer (none).
        auto_loan: true, or {rate, arrivals}, to read data as the paper's CPRM-12-001 file.

    Attributes:
        demand_model: with data, each period's coefficients in the log's units; else None.
    """

    def __init__(
        self,
        *,
        prices: ArrayLike | None = None,
        horizon: int | None = None,
        noise: float | None = None,
        drift: DriftArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        columns: dict[str, str] | None = None,
        period: str | int | None = None,
        features: list[str] | None = None,
        auto_loan: bool | dict[str, float] | None = None,
        read: Names = None,
        render_mode: str | None = None,
    ) -> None:
        spec, horizon = DriftSpec(drift), horizon_of(available, horizon)
        self._market: Market | None = None
        self._in_order = auto_loan not in (None, False)
        if data is None:
            refuse_unused("without data", columns=columns, period=period, features=features)
            refuse_unused("without data", auto_loan=auto_loan, read=read)
            self._grid = _grid(prices, 1.0, 10.0, 19)
            theta_drift, demand_unit = self._build_problem(spec, spec.horizon(horizon)), 1.0
        else:
            from drift_gym.data import periods
            from drift_gym.data.prices import read_auto_loans, read_log

            refuse_unused("with data, which sets the drift", drift=drift)
            with reported():
                if self._in_order:
                    refuse_unused(
                        "with auto_loan", columns=columns, period=period, features=features
                    )
                    market = read_auto_loans(data, read, auto_loan)
                    self._grid = _grid(prices, 0.0, 500.0, 51)
                    horizon = len(market.prices) if horizon is None else horizon
                else:
                    market = read_log(data, columns, period, read, features)
                    low, high = np.quantile(market.prices, [0.01, 0.99])
                    ends = (low, high) if low < high else (market.prices.min(), market.prices.max())
                    self._grid = _grid(prices, *ends, 21)
                self._market, self._has_log = market, True
                theta_drift, demand_unit = self._fit(market, spec.horizon(horizon))
                noise = market.noise / demand_unit if noise is None else noise
                periods.note_short_horizon(len(market.theta), theta_drift.horizon)
        checks.fits_memory("the price grid", len(self._grid), theta_drift.dim, 4)
        norm, grid = theta_drift.norm or 1.0, tuple(self._grid)
        reach = max(norm, 1.0) if spec.kind is None else 1.0
        reward_model = Rewards("gaussian", noise)
        problem = Problem(
            "linear",
            theta_drift.dim,
            theta_drift.horizon,
            reward_model.scale,
            theta_norm=norm,
            mean_range=(-reach, reach),
            prices=grid,
        )
        self.demand_model = model = None if self._market is None else self._market.coefficients
        names = None if model is None else [f"{name}, scaled" for name in model]
        super().__init__(
            problem, theta_drift, reward_model, available, instance_seed, render_mode, names
        )
        self.unit = ("revenue", float(self._grid.max() * demand_unit))

    def offers(self, customer: Mapping[str, object] | None = None) -> Array:
        """The observation for a real customer, given by the log's feature columns."""
        if self._market is None:
            raise ValueError("offers needs an environment that was fitted to data")
        return self._decision_sets(self._market.encode(customer or {})[None])[0]

    def _build_problem(self, spec: DriftSpec, horizon: int) -> Drift:
        """The built-in market: two customer traits, and a price sensitivity that drifts."""
        dim = spec.dim("dim", None, 6)
        if dim % 2:
            raise ValueError(f"drift needs an even number of columns, for [x; p·x]; got {dim}")
        self._length = math.sqrt(dim)
        low = np.array([0.6, -0.1, -0.1, -1.0, -0.15, -0.15])
        high = np.array([1, 0.1, 0.1, -0.5, 0.15, 0.15])
        return spec.place(Box.between(self._length * low, self._length * high), horizon)

    def _fit(self, market: "Market", horizon: int) -> tuple[Drift, float]:
        """θ for scaled features, and the demand that a reward of 1 stands for at the top price."""
        traits, top = market.customers.shape[1], self._grid.max()
        theta = market.theta * np.repeat([1, top], traits)
        period = np.repeat(np.arange(len(theta)), np.diff(market.starts))
        level, slope = (
            sum(market.customers[:, i] * theta[period, offset + i] for i in range(traits))
            for offset in (0, traits)
        )
        unit = max(np.abs(p * (level + p * slope)).max() for p in self._grid / top) or 1.0
        squares = np.einsum("ni,ni->n", market.customers, market.customers)
        self._length = math.sqrt(2 * squares.max())
        theta *= self._length / unit
        path = None
        if self._in_order:
            times = -(-market.starts[:-1] * horizon // len(period))
            path = Knots(times, theta, smooth=False)
        return fixed(theta, horizon, path), float(unit)

    def _draw(self, start: int, theta: Array) -> Chunk:
        rounds, market, logged = np.arange(start, start + len(theta)), self._market, None
        if market is None:
            customers = self._set_rng.uniform(-1, 1, (len(theta), theta.shape[1] // 2))
            customers[:, 0] = 1
        else:
            rows = self._log_rows(market, rounds)
            customers = market.customers[rows]
            logged = np.abs(market.prices[rows, None] - self._grid).argmin(axis=1)
        sets, share = self._decision_sets(customers), self._grid / self._grid.max()
        means = inner_products(sets, theta)
        noisy = add_noise(means, self._draw_noise(len(theta))[0])
        # The noise is in the demand, so a price scales it.
        rewards = means + share * (noisy - means)
        return self._chunk_of(sets, theta, means, rewards)._replace(logged=logged)

    def _decision_sets(self, customers: Array) -> Array:
        share = self._grid / self._grid.max()
        powers = np.array([share, share**2]).T * (INSIDE / self._length)
        sets = powers[None, :, :, None] * customers[:, None, None, :]
        return sets.reshape(len(customers), len(share), -1).astype(np.float32, order="C")

    def _log_rows(self, market: "Market", rounds: Array) -> Array:
        """Each round's customer: the next arrival, or one drawn from the round's period."""
        if self._in_order:
            return rounds * len(market.prices) // self.problem.horizon
        period = rounds * len(market.theta) // self.problem.horizon
        sizes = market.starts[period + 1] - market.starts[period]
        return market.starts[period] + (self._set_rng.random(len(rounds)) * sizes).astype(int)


def _grid(prices: ArrayLike | None, low: float, high: float, steps: int) -> Array:
    if prices is None or isinstance(prices, numbers.Real):
        count = checks.integer("prices", steps if prices is None else prices, 2, 10_000)
        return np.linspace(low, high, count)
    grid = checks.array("prices", prices, 1)
    if grid.min() < 0 or grid.max() == 0 or (np.diff(grid) <= 0).any():
        raise ValueError("prices must rise from zero or above, and not all be zero")
    return grid
