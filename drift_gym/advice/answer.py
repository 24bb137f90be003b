"""Computing the advice from a log: its accidents set aside, the fit, simulation and decision."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from drift_gym.advice.decision import Recommendation, arm_ranks, decide
from drift_gym.advice.evidence import Evidence, weigh_evidence
from drift_gym.advice.reading import Log
from drift_gym.advice.simulation import simulate, stride_of
from drift_gym.advice.units import Scale, for_the_fit, raw_totals
from drift_gym.advice.users import design_effects
from drift_gym.bench.report.results import Results, run_set
from drift_gym.core.checks import MAX_ROUNDS, Array
from drift_gym.data.notes import note
from drift_gym.data.periods import Totals
from drift_gym.data.reader.names import listing
from drift_gym.data.smooth.posterior import Posterior

FEW_PERIODS = 5
# Told the verdict before the simulation, so that the command can print it at once.
ON_VERDICT = ContextVar[Callable[[str], object]]("on_verdict", default=str)
_FEWEST_UPDATES = 10  # over the whole log; with fewer, a simulated agent has no time to learn
_BY_CHANCE = 1e-3
_WILD = 25.0  # a period is extreme if its variance is this many times the arm's median


class Answer(NamedTuple):
    """Except in `log`, arms are sorted by their totals, so that renaming them changes nothing."""

    log: Log
    warnings: list[str]
    raw: Array  # each arm's reward and count
    totals: Totals  # as the fit saw them
    scale: Scale
    posterior: Posterior
    evidence: Evidence
    decision: Recommendation
    results: Results
    updates: int
    delay: int

    @property
    def fitted(self) -> Array:
        return self.scale.back(self.posterior.means)

    @property
    def period(self) -> str:
        return self.totals.periods.name


def answer(log: Log, warnings: list[str], seeds: list[int], updates: int, delay: int) -> Answer:
    totals = log.arms.totals
    order = np.lexsort([*totals.sums, *totals.weights])
    totals = totals.keep(order)
    if log.reading.goal == "max":
        totals = _drop_outages(totals)
    own = log.arms._replace(totals=totals)
    arms, scale = for_the_fit(log._replace(arms=own))
    totals, effects = arms.totals, design_effects(log)[order]
    if totals.weights.sum() > MAX_ROUNDS:
        raise log.table.error(f"its counts add up to more than the limit of {MAX_ROUNDS:,}")
    independent = totals._replace(sums=totals.sums / effects, weights=totals.weights / effects)
    posterior = Posterior(independent, arms.binary)
    evidence = weigh_evidence(posterior, totals, arms.binary)
    is_quiet = totals.weights[-1] == 0
    absences = {
        "start late": ~evidence.running[0],
        "have stopped": ~evidence.running[-1],
        "have no data at the end, but still get weight": evidence.running[-1] & is_quiet,
    }
    for what, arms_away in absences.items():
        if arms_away.any():
            note(f"these arms {what}: {listing(np.array(totals.names)[arms_away], 4)}")
    if len(totals.sums) < FEW_PERIODS:
        updates = max(updates, -(-_FEWEST_UPDATES // len(totals.sums)))
    if (stride := stride_of(len(totals.sums), updates, delay)) > 1:
        note(
            f"simulated new weights only every {stride} periods, which understates an agent's gain"
        )
    ON_VERDICT.get()(evidence.verdict)
    ranks = arm_ranks(arms, evidence, posterior.outliers)
    results = simulate(arms, posterior, evidence.running, ranks, seeds, updates, delay)
    # The user will feed this agent real counts, so it skips `for_the_fit`'s artificial trials.
    lessons = own.reversed(own.binary) if log.reading.goal == "min" else own
    if not arms.binary:
        lessons = arms._replace(totals=totals._replace(sums=_tamed_sums(totals, posterior.means)))
    decision = decide(lessons, posterior, evidence, ranks, run_set(results))
    raw = raw_totals(log)[:, order]
    return Answer(
        log, warnings, raw, totals, scale, posterior, evidence, decision, results, updates, delay
    )


def _drop_outages(totals: Totals) -> Totals:
    """Drop busy periods in which no arm earned anything, if chance cannot explain that."""
    seen, traffic = totals.weights > 0, totals.weights.sum(axis=1)
    silent = ~totals.sums.any(axis=1)
    others = totals.sums[~silent][seen[~silent]]
    chance = (((others == 0).sum() + 1) / (len(others) + 2)) ** seen.sum(axis=1)
    out = silent & (chance < _BY_CHANCE) & (traffic >= np.median(traffic) / 2)
    if (others < 0).any() or not out.any() or not seen[~out].any(axis=0).all():
        return totals
    when = listing(map(totals.periods.label, np.flatnonzero(out).tolist()), 6)
    note(f"no arm earned anything, which looks like an outage, so left out {when}")
    periods = totals.periods._replace(starts=totals.periods.starts[~out])
    parts = totals.sums, totals.weights, totals.rows, totals.squares
    sums, weights, rows, squares = (part[~out] for part in parts)
    return Totals(totals.names, sums, weights, rows, squares, periods)


def _tamed_sums(totals: Totals, fitted: Array) -> Array:
    """Shrink extreme totals towards the fit, or an agent would take one huge order for a jump."""
    variances = np.ma.masked_equal(totals.squares / (totals.rows - 1).clip(1), 0)
    wildness = (variances / np.ma.median(variances, axis=0)).filled(1.0)
    wild = wildness > _WILD
    if wild.any():
        cells = (f"{totals.names[k]} ({totals.periods.label(t)})" for t, k in np.argwhere(wild))
        note(
            f"there are extreme rewards for {listing(cells, 6)}. They count in the averages, "
            "but are toned down for the next weights"
        )
    expected = fitted * totals.weights
    return np.where(wild, expected + (totals.sums - expected) / np.sqrt(wildness), totals.sums)
