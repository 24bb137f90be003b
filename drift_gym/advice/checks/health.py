"""Warnings: signs that the test itself is broken, or that the log leaves out trials."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from drift_gym.advice.reading import Log, users_of
from drift_gym.advice.recognition.columns import is_a_test
from drift_gym.data import exports
from drift_gym.data.periods import FEW_ROWS
from drift_gym.data.reader.names import listing, title_key

_BY_CHANCE = 1e-3


def health(log: Log) -> Iterator[str]:
    reading, totals = log.reading, log.arms.totals
    counts = totals.weights
    if reading.user and reading.arm:
        rows = log.rows.assign(user=users_of(log.table)[log.rows.index])
        arms = rows.groupby("user")["arm"].nunique()
        if mixed := int((arms > 1).sum()):
            yield (
                f"{mixed:,} of the {len(arms):,} users in {reading.user!r} are in more than one "
                "arm. If each was meant to see only one, the test is broken."
            )
        if reading.count or len(arms) < len(rows):  # an arm may bring its users back more often
            counts = rows.groupby("arm")["user"].nunique().to_numpy()[None]
    are_tallies = exports.kind(reading.reward)[0] in ("click", "success") and not reading.user
    if not (reading.count or log.arms.binary) and (are_tallies or totals.rows.mean() <= FEW_ROWS):
        yield (
            "The log has no count. If its figures are totals, this holds only if every arm had the "
            "same traffic. Otherwise add the traffic as a column, and ask again."
        )
    if "price" in exports.words(reading.arm or "") and exports.kind(reading.reward)[0] != "amount":
        yield "This does not compare what each price earns. For that, make revenue the reward."
    if reading.arm and not reading.by_spend and not reading.segment:
        yield from _sample_ratio(counts, totals.names, reading.arm)


def _sample_ratio(counts: np.ndarray, names: list[str], title: str) -> Iterator[str]:
    """Warn of a sample ratio mismatch. A test's constant split was probably meant to be even."""
    totals = counts.sum(axis=0)
    steady = is_a_test(names) or exports.kind(title, False)[0] == "test"
    steady = steady or title_key(title) in exports.TEST_ARMS
    if steady and len(counts) > 1:
        expected = np.outer(counts.sum(axis=1), totals) / totals.sum()
        steady = not _differs(counts, expected, (len(counts) - 1) * (len(names) - 1))
    if steady and _differs(totals, np.full(len(names), totals.mean()), len(names) - 1):
        shares = (f"{name} {n / totals.sum():.1%}" for name, n in zip(names, totals, strict=True))
        yield (
            f"The split is uneven by more than chance: {listing(shares, 4)}. If it was meant to be "
            "even, the test is broken, and the missing traffic may be what sets the arms apart."
        )


def _differs(counts: np.ndarray, expected: np.ndarray, freedom: int) -> bool:
    """Pearson's chi-squared test."""
    statistic = ((counts - expected) ** 2 / expected.clip(1e-300)).sum()
    return bool(special.chdtrc(freedom, statistic) < _BY_CHANCE)
