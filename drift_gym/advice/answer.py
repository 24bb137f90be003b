"""Computing the advice from a log: the fit, the simulation and the decision."""

from typing import NamedTuple

import numpy as np

from drift_gym.advice.accidents import drop_outages, tamed_sums
from drift_gym.advice.decision import Recommendation, arm_ranks, decide
from drift_gym.advice.evidence import Evidence, weigh_evidence
from drift_gym.advice.reading import Log
from drift_gym.advice.simulation import simulate
from drift_gym.advice.units import Scale, for_the_fit, raw_totals
from drift_gym.advice.users import design_effects
from drift_gym.bench.report.results import Results, run_set
from drift_gym.core.checks import MAX_ROUNDS, Array
from drift_gym.data.notes import note
from drift_gym.data.periods import Totals
from drift_gym.data.reader.names import listing
from drift_gym.data.smooth.posterior import Posterior

FEW_PERIODS = 5
_FEWEST_UPDATES = 10  # over the whole log; with fewer, a simulated agent has no time to learn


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
        totals = drop_outages(totals)
    own = log.arms._replace(totals=totals)
    arms, scale = for_the_fit(log._replace(arms=own))
    totals, effects = arms.totals, design_effects(log)[order]
    if totals.weights.sum() > MAX_ROUNDS:
        raise log.table.error(f"its counts add up to more than the limit of {MAX_ROUNDS:,}")
    independent = totals._replace(sums=totals.sums / effects, weights=totals.weights / effects)
    posterior = Posterior(independent, arms.binary)
    evidence = weigh_evidence(posterior, totals, arms.binary)
    for when, period in (("start late", 0), ("have stopped", -1)):
        if len(away := np.array(totals.names)[~evidence.running[period]]):
            note(f"these arms {when}: {listing(away, 4)}")
    if len(totals.sums) < FEW_PERIODS:
        updates = max(updates, -(-_FEWEST_UPDATES // len(totals.sums)))
    ranks = arm_ranks(arms, evidence, posterior.outliers)
    results = simulate(arms, posterior, evidence.running, ranks, seeds, updates, delay)
    # The user will feed this agent real counts, so it skips `for_the_fit`'s artificial trials.
    lessons = own.reversed(own.binary) if log.reading.goal == "min" else own
    if not arms.binary:
        lessons = arms._replace(totals=totals._replace(sums=tamed_sums(totals, posterior.means)))
    decision = decide(lessons, posterior, evidence, ranks, run_set(results))
    raw = raw_totals(log)[:, order]
    return Answer(
        log, warnings, raw, totals, scale, posterior, evidence, decision, results, updates, delay
    )
