"""The `drift` argument: named kinds, and users' own paths."""

import copy
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.problem import HORIZON
from drift_gym.drift import wild
from drift_gym.drift.choices import Choices, lists_kinds
from drift_gym.drift.paths import (
    WALK_BLOCK,
    Ellipse,
    Given,
    Knots,
    PartlyStill,
    Path,
    Walk,
    periods,
)
from drift_gym.drift.regions import Ball, Box, Region

DriftFunction = Callable[[int, int, Generator], ArrayLike]  # of the horizon and the dimension
DriftArgument = str | Mapping[str, object] | DriftFunction | ArrayLike | None
RegionOf = Callable[["DriftSpec"], Region]  # for a range that depends on the kind
_TRIAL_DRAWS = 8  # of a function, for its bounds


@dataclass
class Drift:
    """A way to draw paths, with bounds that every one of them keeps if it is `bounded`."""

    draw: Callable[[Generator], Path]
    dim: int
    horizon: int
    norm: float
    low: float
    high: float
    draw_noise: Callable[[int, Generator], wild.NoiseShape] | None = None  # for so many actions
    bounded: bool = True
    kind: str = ""
    draw_traits: Callable[[Generator], dict[str, str]] | None = None  # those of `draw`'s path
    # A named drift's: one episode's own drift, given the options of `reset`.
    pick: Callable[[Mapping[str, object], Generator], "Drift"] | None = None
    is_single: bool = True  # if not, each episode has to `pick`


def _piecewise_linear(region: Region, horizon: int, rng: Generator, changes: int) -> Path:
    inner = _change_times(rng, changes, horizon - 1)
    times = np.unique([0, *inner, horizon - 1])
    return Knots(times, region.draw(rng, len(times)), smooth=True)


def _abrupt(region: Region, horizon: int, rng: Generator, changes: int) -> Path:
    times = np.array([0, *_change_times(rng, changes, horizon)])
    return Knots(times, region.draw(rng, len(times)), smooth=False)


def _change_times(rng: Generator, changes: int, stop: int) -> Array:
    room = max(stop - 1, 0)
    return 1 + np.sort(rng.choice(room, min(changes, room), replace=False))


def _stationary(region: Region, horizon: int, rng: Generator) -> Path:
    return _abrupt(region, horizon, rng, changes=0)


def _sinusoid(region: Region, horizon: int, rng: Generator, budget: float, growth: float) -> Path:
    if isinstance(region, Ball):  # the paper's 0.5 ± 0.3, shrunk above two dimensions to fit
        scale = np.full(region.dim, region.radius * math.sqrt(min(1, 2 / region.dim)))
        region = Box(0.5 * scale, 0.4 * scale)
    phases = 2 * np.pi * np.arange(region.dim) / region.dim
    axes = 0.75 * region.half * np.array([np.cos(phases), np.sin(phases)])
    return Ellipse(region.centre, axes, 5 * np.pi * budget * horizon**growth / horizon)


def _rotation(region: Region, horizon: int, rng: Generator, turns: float) -> Path:
    if isinstance(region, Ball):
        plane = np.linalg.qr(rng.standard_normal((region.dim, 2)))[0].T
        axes = np.zeros((2, region.dim))
        axes[2 - len(plane) :] = region.radius * plane
    else:
        phases = rng.uniform(0, 2 * np.pi, region.dim)
        axes = region.half * np.array([np.cos(phases), np.sin(phases)])
    return Ellipse(region.box.centre, axes, 2 * np.pi * turns / horizon)


def _circle(region: Region, horizon: int, rng: Generator, turns: float) -> Path:
    """(cos, sin) in the first two coordinates; the others stay at the centre."""
    reach = np.full(region.dim, region.radius) if isinstance(region, Ball) else region.half
    axes = reach * np.eye(2, region.dim)[::-1]
    return Ellipse(region.box.centre, axes, 2 * np.pi * turns / horizon)


def _seasonal(
    region: Region, horizon: int, rng: Generator, cycles: float, amplitude: float
) -> Path:
    box, phases = region.box, rng.uniform(0, 2 * np.pi, region.dim)
    centre = box.centre + (1 - amplitude) * box.half * rng.uniform(-1, 1, region.dim)
    axes = amplitude * box.half * np.array([np.cos(phases), np.sin(phases)])
    return Ellipse(centre, axes, 2 * np.pi * cycles / horizon)


def _random_walk(region: Region, horizon: int, rng: Generator, step: float) -> Path:
    blocks = -(-horizon // WALK_BLOCK)
    strides = step * math.sqrt(WALK_BLOCK) * rng.standard_normal((blocks + 1, region.dim))
    strides[0] = rng.uniform(-1, 1, region.dim)
    box = region.box
    return Walk(box.centre, box.half, step, strides.cumsum(axis=0), int(rng.integers(2**63)))


def _lower_bound(
    region: Region, horizon: int, rng: Generator, budget: float, growth: float
) -> Path:
    budget *= horizon**growth
    block = _hard_block(region, horizon, budget)
    times = np.arange(0, horizon, block)
    if isinstance(region, Ball):
        size = region.radius * math.sqrt(region.dim / (4 * block))
        return Knots(times, rng.choice([-size, size], (len(times), region.dim)), smooth=False)
    arms = -(-region.dim // region.group)
    edge = min(math.sqrt(arms / block) / 4, budget * block / horizon if budget else 1, 0.4)
    good = rng.integers(arms, size=(len(times), 1)) == np.arange(region.dim) // region.group
    # The lift is `edge` itself in the usual box, 0.5 ± 0.4, and never more.
    lift = edge * np.minimum(region.half / 0.4, 1)
    return Knots(times, region.centre + lift * good, smooth=False)


def _hard_block(region: Region, horizon: int, budget: float) -> int:
    """The shortest block that keeps the hard instance within its budget and norm bound."""
    if isinstance(region, Ball):
        weight, shortest = region.dim * region.radius, -(-(region.dim**2) // 4)
    else:
        weight, shortest = math.sqrt(-(-region.dim // region.group)), 1
    ideal = (weight * horizon / budget) ** (2 / 3) if budget else horizon
    return max(math.ceil(min(ideal, horizon)), shortest)


KINDS: dict[str, tuple[Callable[..., Path], dict[str, float]]] = {
    "piecewise_linear": (_piecewise_linear, {"changes": 30}),
    "sinusoid": (_sinusoid, {"budget": 1.0, "growth": 0.0}),
    "abrupt": (_abrupt, {"changes": 10}),
    "random_walk": (_random_walk, {"step": 0.005}),
    "rotation": (_rotation, {"turns": 1.0}),
    "circle": (_circle, {"turns": 1.0}),
    "seasonal": (_seasonal, {"cycles": 10.0, "amplitude": 0.5}),
    "stationary": (_stationary, {}),
    "lower_bound": (_lower_bound, {"budget": 1.0, "growth": 0.0}),
}
WILD = "wild"  # its options are words, and it shapes the noise too
WILD_OPTIONS = dict.fromkeys([*wild.TRAITS, "world"])
OPTIONS = {kind: options for kind, (_, options) in KINDS.items()} | {WILD: WILD_OPTIONS}


class DriftSpec:
    """A checked `drift` argument, before the environment knows its region."""

    def __init__(self, drift: DriftArgument, extra: tuple[str, ...] = ()) -> None:
        self.width = 1  # the coordinates of θ that belong to one arm
        self.kind: str | None = None
        self.kinds: list[str] = []
        self.options: dict[str, Any] = {}  # filled in once the lists are drawn from
        self.values: Array | None = None
        drift = "piecewise_linear" if drift is None else drift
        self._schedule: tuple[Array, bool, bool] | None = None
        self._function: DriftFunction | None = None
        if callable(drift):
            self._function = drift
        elif isinstance(drift, Mapping) and "values" in drift:
            self.values, self._schedule = _schedule(drift)
        elif isinstance(drift, str | Mapping) or lists_kinds(drift):
            self._choices = Choices(drift, {kind: [*own, *extra] for kind, own in OPTIONS.items()})
            self.kinds = self._choices.kinds
            self.kind = " or ".join(self.kinds)
        else:
            self.values = checks.array("drift", drift, 2)

    def dim(self, name: str, given: int | None, default: int) -> int:
        implied = None if self.values is None else self.values.shape[1]
        dim = checks.agreed(name, given, implied, "the drift array", default)
        checks.fits_memory(f"{name}={dim}", dim, WALK_BLOCK)
        return dim

    def horizon(self, given: int | None) -> int:
        implied = None if self.values is None or self._schedule else len(self.values)
        return checks.agreed("horizon", given, implied, "the drift array", HORIZON)

    def place(self, region: Region | RegionOf, horizon: int) -> Drift:
        """The drift inside `region`. The user's own path is used as given."""
        if self._function:
            dim = (region(self) if callable(region) else region).dim
            return _of_function(self._function, horizon, dim)
        if self.values is not None:
            return dataclasses.replace(self._place_values(self.values, horizon), kind="values")
        drifts = [self._single(one)._place(region, horizon) for one in self._choices.examples()]
        return dataclasses.replace(
            drifts[0],
            norm=max(drift.norm for drift in drifts),
            low=min(drift.low for drift in drifts),
            high=max(drift.high for drift in drifts),
            pick=functools.partial(self._pick, region, horizon),
            is_single=self._choices.is_single,
        )

    def _pick(
        self, region: Region | RegionOf, horizon: int, picks: Mapping[str, object], rng: Generator
    ) -> Drift:
        return self._single(self._choices.draw(picks, rng))._place(region, horizon)

    def _single(self, options: dict[str, Any]) -> "DriftSpec":
        single = copy.copy(self)
        single.kind, single.options = options.pop("kind"), options
        return single

    def _place(self, region: Region | RegionOf, horizon: int) -> Drift:
        region = region(self) if callable(region) else region
        drift = (self._place_wild if self.kind == WILD else self._place_kind)(region, horizon)
        drift.kind = str(self.kind)
        if "arms" not in self.options:
            return drift
        listed = checks.array("drift arms", np.atleast_1d(self.options["arms"]), 1)
        still = np.ones(region.dim, bool)
        still[[checks.integer("drift arms", arm, 0, region.dim - 1) for arm in listed]] = False
        draw = functools.partial(_partly_still, drift.draw, still)
        return dataclasses.replace(drift, draw=draw, norm=region.norm)

    def _place_values(self, values: Array, horizon: int) -> Drift:
        if not self._schedule:
            return fixed(values, horizon, Given(values))
        shares, smooth, shuffle = self._schedule
        path = Knots(np.round(shares * horizon), values, smooth)
        drift = fixed(values, horizon, path)
        if shuffle:
            drift.draw = functools.partial(_shuffled, path, self.width)
        return drift

    def _place_kind(self, region: Region, horizon: int) -> Drift:
        build, defaults = KINDS[str(self.kind)]
        options = {key: _option(key, self.options.get(key, v)) for key, v in defaults.items()}
        stored = self._stored_rows(region, horizon, options)
        checks.fits_memory(f"drift {self.kind!r} with {stored:,} changes", stored, region.dim, 2)
        drift = _inside(region, horizon, functools.partial(build, region, horizon, **options))
        if self.kind == "sinusoid" and isinstance(region, Box):
            # Its arms never peak together, so the paper's S = 1 holds.
            turn = _sinusoid(region, 64, np.random.default_rng(0), 0.4, 0).at(0, 64)
            drift.norm = min(drift.norm, float(1.01 * np.linalg.norm(turn, axis=1).max()))
        return drift

    def _place_wild(self, region: Region, horizon: int) -> Drift:
        traits = {
            name: checks.choice(f"drift {name}", self.options[name], dict.fromkeys(values))
            for name, values in wild.TRAITS.items()
            if name in self.options
        }
        checks.fits_memory(
            f"drift 'wild' in {region.dim:,} dimensions", wild.PERIODS, region.dim, 4
        )
        world = checks.seed("drift world", self.options.get("world"))
        draw = functools.partial(wild.draw_path, region, horizon, traits, world)
        drift = _inside(region, horizon, draw)
        drift.draw_noise = functools.partial(wild.draw_noise, traits)
        drift.draw_traits = functools.partial(wild.traits_of_path, traits, world)
        return drift

    def _stored_rows(self, region: Region, horizon: int, options: dict[str, Any]) -> int:
        if self.kind == "lower_bound":
            budget = options["budget"] * horizon ** options["growth"]
            return horizon // _hard_block(region, horizon, budget)
        if self.kind == "random_walk":
            return horizon // WALK_BLOCK
        return min(options.get("changes", 1), horizon)


def _inside(region: Region, horizon: int, draw: Callable[[Generator], Path]) -> Drift:
    if isinstance(region, Ball):
        return Drift(draw, region.dim, horizon, region.norm, -region.norm, region.norm)
    low, high = (region.centre - region.half).min(), (region.centre + region.half).max()
    return Drift(draw, region.dim, horizon, region.norm, float(low), float(high))


def _partly_still(draw: Callable[[Generator], Path], still: Array, rng: Generator) -> Path:
    return PartlyStill(draw(rng), still)


def _shuffled(path: Knots, width: int, rng: Generator) -> Path:
    arms = path.values.reshape(len(path.times), -1, width)
    values = arms.take(rng.permutation(arms.shape[1]), axis=1)
    return Knots(path.times, values.reshape(path.values.shape), path.smooth)


def _of_function(function: DriftFunction, horizon: int, dim: int) -> Drift:
    checks.fits_memory("a drift function's path", horizon, dim)
    draw = functools.partial(_called, function, horizon, dim)
    first, again = (draw(np.random.default_rng(0)).values for _ in range(2))
    if (first != again).any():
        warnings.warn(
            "the drift function gives two paths for one seed, so agents will face different "
            "worlds; draw only from its argument rng",
            stacklevel=2,
        )
    paths = (draw(np.random.default_rng(seed)) for seed in range(_TRIAL_DRAWS))
    trials = (fixed(path.values, horizon, path) for path in paths)
    norms, lows, highs = zip(*((each.norm, each.low, each.high) for each in trials), strict=True)
    bounds = max(norms), min(lows), max(highs)
    return Drift(draw, dim, horizon, *bounds, bounded=False, kind="function")


def _called(function: DriftFunction, horizon: int, dim: int, rng: Generator) -> Given:
    values = checks.array("what the drift function returns", function(horizon, dim, rng), 2, 3)
    if len(values) != horizon or values[0].size != dim:
        raise ValueError(
            f"the drift function must return the shape (horizon, dim) = {(horizon, dim)}, "
            f"got {values.shape}"
        )
    return Given(values.reshape(horizon, dim))


def _schedule(drift: Mapping[str, object]) -> tuple[Array, tuple[Array, bool, bool]]:
    """Rows of `values`, each from a share of the horizon `at` which it holds; by default evenly."""
    checks.known_keys("a drift with values", drift, ["values", "at", "smooth", "shuffle"])
    values = checks.array("drift values", drift["values"], 2)
    shares = checks.array("drift at", drift.get("at", np.arange(len(values)) / len(values)), 1)
    if (
        len(shares) != len(values)
        or shares[0] != 0
        or shares[-1] > 1
        or (np.diff(shares) <= 0).any()
    ):
        raise ValueError(
            "drift at must rise from 0 to at most 1, with a share for each row of values"
        )
    return values, (shares, bool(drift.get("smooth")), bool(drift.get("shuffle")))


def _option(key: str, value: object) -> float:
    if key == "changes":
        return checks.integer("drift changes", value, 0)
    return checks.number(f"drift {key}", value, high=1 if key in ("growth", "amplitude") else 1e12)


def fixed(values: Array, horizon: int, path: Path | None = None) -> Drift:
    """A drift that is the same on every seed: by default, one row of `values` a period."""
    draw = functools.partial(_same, path or periods(values, horizon))
    norm = math.sqrt(np.einsum("ti,ti->t", values, values).max())
    low, high = float(values.min()), float(values.max())
    return Drift(draw, values.shape[1], horizon, norm, low, high, kind="table")


def drawn(draw: Callable[[Generator], Array], bounds: Array, horizon: int) -> Drift:
    """Each seed draws one row a period, between the two rows of `bounds`."""
    widest = np.abs(bounds).max(axis=0, keepdims=True)
    return dataclasses.replace(
        fixed(bounds, horizon),
        draw=functools.partial(_by_period, draw, horizon),
        norm=float(np.linalg.norm(widest)),
    )


def _by_period(draw: Callable[[Generator], Array], horizon: int, rng: Generator) -> Path:
    return periods(draw(rng), horizon)


def _same(path: Path, rng: Generator) -> Path:
    return path
