"""The paper's claims, each with a test that the run passes or fails."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drift_gym.bench.analysis.comparisons import sweeps
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import Interval, mean_interval
from drift_gym.bench.report.text import TextTable, decimals, number, with_span

KNOWN, UNKNOWN = "sinusoid, B = 1", "sinusoid, B = T^(1/3)"
TWO_ARMS, LINEAR = "piecewise linear, 2 arms", "piecewise linear, d = 5"
_THEORY = ("GLM", "top-4 of 20", "lower bound, linear", "lower bound, arms", "lower bound, items")
_LOGS = 0.1  # what one factor of ln T adds to a slope at these horizons

EXPONENTS = {
    (KNOWN, "SW-UCB"): 2 / 3,
    (KNOWN, "SW-UCB, d-armed"): 2 / 3,
    (KNOWN, "EXP3.S"): 2 / 3,
    (UNKNOWN, "SW-UCB-obl"): 1.0,
    (UNKNOWN, "SW-UCB-obl, d-armed"): 1.0,
    (UNKNOWN, "BOB"): 7 / 9,
    (UNKNOWN, "BOB, d-armed"): 7 / 9,
} | {
    (series, agent + radius): exponent
    for series in _THEORY
    for agent, exponent in (("SW-UCB", 2 / 3), ("BOB", 3 / 4))
    for radius in ("", ", small radius")
}


class Claim(NamedTuple):
    series: str
    statement: str
    measured: Interval
    low: float = -math.inf
    high: float = math.inf

    @property
    def verdict(self) -> str:
        if self.low <= self.measured.low and self.measured.high <= self.high:
            return "holds"
        if self.measured.high < self.low or self.measured.low > self.high:
            return "FAILS"
        return "unclear"

    @property
    def test(self) -> str:
        if math.isinf(self.low) or math.isinf(self.high):
            return f"< {self.high:.2f}" if math.isinf(self.low) else f"> {self.low:.2f}"
        return f"{self.low:.2f} to {self.high:.2f}"


_RATIOS = [
    (KNOWN, "has about 20% of the regret of", "SW-UCB", "EXP3.S", 0.15, 0.25),
    (KNOWN, "has about 20% of the regret of", "SW-UCB, d-armed", "EXP3.S", 0.15, 0.25),
    (UNKNOWN, "is far below", "BOB", "SW-UCB-obl", -math.inf, 0.75),
    (UNKNOWN, "is far below", "BOB, d-armed", "SW-UCB-obl, d-armed", -math.inf, 0.75),
    (TWO_ARMS, "is comparable to", "BOB", "EXP3.S", 2 / 3, 1.5),
    (TWO_ARMS, "beats", "SW-UCB-opt", "EXP3.S", -math.inf, 1.0),
    *(
        (series, "beats", better, worse, -math.inf, 1.0)
        for series in (TWO_ARMS, LINEAR)
        for better, worse in (("SW-UCB-opt", "BOB"), ("BOB", "SW-UCB-obl"), ("BOB", "UCB"))
    ),
]


def claims(runs: RunSet) -> Iterator[Claim]:
    """A claim is left out if an edited copy of the experiment lacks what it needs."""
    for series, verb, top, bottom, low, high in _RATIOS:
        names = [name for name, setting in runs.settings.items() if setting.series == series]
        measured = runs.ratio(top, bottom, names)
        if not math.isnan(measured.value):
            yield Claim(series, f"{top} {verb} {bottom} (regret ratio)", measured, low, high)
    if TWO_ARMS in runs.settings and (ucb := runs.rows(TWO_ARMS).get("UCB")):
        reward = mean_interval(np.array([run.reward[-1] for run in ucb]))
        yield Claim(TWO_ARMS, "UCB's total reward is negative", reward, high=0.0)
    swept = sweeps(runs)
    for (series, label), exponent in EXPONENTS.items():
        if series in swept and label in swept[series].labels:
            measured = swept[series].slope(runs, label)
            # On a hard instance no policy can do better than T^(2/3), either.
            low = 2 / 3 - _LOGS if series.startswith("lower bound") else -math.inf
            statement = f"{label} grows as T^{exponent:.2f} at most (slope)"
            yield Claim(series, statement, measured, low, exponent + _LOGS)


def claims_table(runs: RunSet) -> TextTable:
    order = list(dict.fromkeys(setting.series for setting in runs.settings.values()))
    rows = [
        [
            claim.series,
            claim.statement,
            with_span(claim.measured, number if abs(claim.measured.value) > 100 else decimals),
            claim.test,
            claim.verdict,
        ]
        for claim in sorted(claims(runs), key=lambda claim: order.index(claim.series))
    ]
    note = "A claim holds if its whole 95% interval passes the test, and fails if none of it does."
    if {series for series, _ in EXPONENTS if series in order} - sweeps(runs).keys():
        note += " These are not the paper's horizons, and claims on growth need more than one."
    return TextTable(
        "The paper's claims", ["experiment", "claim", "measured", "test", "verdict"], rows, note, 2
    )
