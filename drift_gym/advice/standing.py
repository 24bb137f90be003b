"""Which arm leads by a log's raw totals. It is quick, so that many readings can be tried."""

from typing import NamedTuple

import numpy as np

from drift_gym.advice.reading import Log, Reading, read_log
from drift_gym.advice.users import design_effects
from drift_gym.core.checks import Array
from drift_gym.data.notes import collected
from drift_gym.data.reader.table import Table
from drift_gym.data.smooth.variances import chance_of_differences

_SIGNIFICANCE = 0.05


class Standing(NamedTuple):
    log: Log
    leader: int
    chance: float  # the p-value for all arms being equal
    lead_chance: float  # the p-value for the leader and its closest rival being equal

    @property
    def differ(self) -> bool:
        return self.chance < _SIGNIFICANCE

    @property
    def leads_clearly(self) -> bool:
        return self.lead_chance < _SIGNIFICANCE

    @property
    def name(self) -> str:
        return self.log.arms.totals.names[self.leader]


def try_reading(table: Table, reading: Reading, recent: bool = False) -> Standing | None:
    """Rank the arms on the whole log, or its last quarter if `recent`. None if that fails."""
    try:
        with collected():
            log = read_log(table, reading if recent else reading._replace(period=len(table)))
            effects = design_effects(log)
    except ValueError:
        return None
    totals = log.arms.totals
    start = len(totals.sums) * 3 // 4 if recent else 0
    sums, counts = (part[start:].sum(axis=0) for part in (totals.sums, totals.weights))
    if np.count_nonzero(counts) < 2 or not sums.any():
        return None
    overall, trials = sums.sum() / counts.sum(), counts / effects
    gaps = sums / counts.clip(1e-300) - overall
    between, freedom = trials @ gaps**2, int(np.count_nonzero(counts)) - 1
    noise = None if totals.noise is None else totals.noise**2
    if log.arms.binary or log.is_poisson:
        noise = overall * (1 - overall * log.arms.binary)
    # An arm with little traffic is drawn towards the average (DerSimonian and Laird, 1986).
    assumed = noise or between / freedom / 2
    spread = (between - freedom * assumed) / (trials.sum() - trials @ trials / trials.sum())
    scores = gaps * trials / (trials * max(spread, 0.0) + max(assumed, 1e-300))
    leader = np.where(counts > 0, -scores if reading.goal == "min" else scores, -np.inf).argmax()
    leads = (gaps[leader] - gaps) ** 2 * trials[leader] * trials / (trials[leader] + trials)
    closest = leads[(counts > 0) & (np.arange(len(counts)) != leader)].min()
    chance = _chance((trials * gaps**2)[counts > 0], trials[counts > 0], noise)
    lead_chance = _chance(np.full(2, closest / 2), np.ones(2), noise)
    return Standing(log._replace(reading=reading), int(leader), chance, lead_chance)


def _chance(squares: Array, sizes: Array, noise: float | None) -> float:
    return chance_of_differences(squares / noise, sizes) if noise else float(not squares.any())
