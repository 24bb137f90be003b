"""The `available` argument: which actions or items are on offer in each round."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.feasible import best_rows, playable
from drift_gym.core.problem import Problem
from drift_gym.core.spaces import MaskedDiscrete  # noqa: F401  # where 0.3.0's pickles look

AvailableArgument = checks.Kind | ArrayLike | None
PATTERNS: dict[str, dict[str, float]] = {
    "random": {"share": 0.5},
    "outages": {"share": 0.8, "duration": 1000},
    "turnover": {"share": 0.3},
}
_ROWS_AT_ONCE = 4096


def horizon_of(available: Any, horizon: int | None) -> int | None:
    """The user's array sets the horizon, if nothing else does."""
    if (
        horizon is None
        and not isinstance(available, str | Mapping)
        and hasattr(available, "__len__")
    ):
        return len(available) or None
    return horizon


class Availability:
    """Draws the masks. A pattern offers everything in the first round, and something in each."""

    def __init__(self, given: Any, problem: Problem) -> None:
        self._problem, self._count = problem, problem.n_actions or problem.dim
        self._values: Array | None = None
        if isinstance(given, str | Mapping):
            self._kind, options = checks.kind("available", given, PATTERNS)
            self._share = checks.positive("available share", options["share"], 1.0)
            self._duration = checks.integer("available duration", options.get("duration", 1))
        else:
            self._values = self._checked(given)

    def start(self, rng: Generator) -> None:
        self._rng, self._key = rng, int(rng.integers(2**63))
        self._launches = rng.permutation(self._count) / self._count
        scores, sets = -rng.random((1, self._count)), self._problem.feasible_set
        self._fallback = (
            scores[0] == scores.max() if sets is None else best_rows(sets, scores)[0] > 0
        )

    def draw(self, start: int, rows: int) -> Array:
        if self._values is not None:
            return self._values[start : start + rows]
        rounds = np.arange(start, start + rows)
        if self._kind == "random":
            draws = self._rng.random((rows, self._count))
        elif self._kind == "outages":
            spells, spell_of = np.unique(rounds // self._duration, return_inverse=True)
            generators = (np.random.default_rng([self._key, spell]) for spell in spells)
            draws = np.array([rng.random(self._count) for rng in generators])[spell_of]
        else:  # the share of the horizon since each was launched
            draws = (rounds[:, None] / self._problem.horizon - self._launches) % 1
        masks = (draws < self._share) | (rounds == 0)[:, None]
        masks[~self._playable(masks)] |= self._fallback
        return masks

    def _playable(self, masks: Array) -> Array:
        sets = self._problem.feasible_set
        return masks.max(axis=1) if sets is None else playable(sets, masks)

    def _checked(self, given: ArrayLike) -> Array:
        shape = self._problem.horizon, self._count
        try:
            values = np.asarray(given)
        except ValueError:
            raise ValueError(f"available must have shape {shape}, but its rows differ") from None
        if (
            values.shape != shape
            or values.dtype.kind not in "biuf"
            or not np.isin(values, (0, 1)).all()
        ):
            raise ValueError(
                f"available must be one of {', '.join(PATTERNS)}, or True and False in the shape "
                f"{shape}: a row for each round. Got {values.dtype} in the shape {values.shape}"
            )
        masks = values.astype(bool, order="C")
        for start in range(0, len(masks), _ROWS_AT_ONCE):
            if not (fine := self._playable(masks[start : start + _ROWS_AT_ONCE])).all():
                raise ValueError(
                    f"available leaves nothing to play in round {start + fine.argmin()}"
                )
        return masks
