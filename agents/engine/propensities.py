"""The probability that each of some random scores is the highest."""

from collections.abc import Callable

import numpy as np

from agents.engine.candidates import Candidates
from agents.engine.protocols import Policy
from drift_gym.core.compiled.jit import Array, call

_REACH = 8.0  # standard deviations
_POINTS, _FEWEST_POINTS = 4000, 33  # in all, and for each score
_TINY = 1e-300
_DRAWS = 20_000  # a counted propensity then has a standard error of at most 0.004


def by_counting(policy: Policy, candidates: Candidates) -> Array:
    counts = np.zeros(len(candidates.allowed))
    call(_count_choices, policy, candidates, counts)
    return counts / _DRAWS


def _count_choices(policy: Policy, candidates: Candidates, counts: Array) -> None:
    for _ in range(_DRAWS):
        policy.score(candidates)
        counts[candidates.best(candidates.scores)] += 1


def of_independent_scores(
    means: Array, spreads: Array, allowed: Array, cdf: Callable[[Array], Array]
) -> Array:
    """Each score is its mean plus its spread times a draw with the distribution function `cdf`.

    `cdf` gets a column for each allowed score.
    """
    centres, widths = means[allowed] - means[allowed].max(), spreads[allowed]
    # A score with no spread is a point, which any grid must still resolve.
    widths = np.maximum(widths, np.maximum(1e-12 * np.abs(centres), 1e-9 * widths.max() + _TINY))
    lowest = (centres - _REACH * widths).max()  # the highest score is surely above it
    contenders = centres + _REACH * widths >= lowest
    steps = np.linspace(-_REACH, _REACH, max(_POINTS // contenders.sum(), _FEWEST_POINTS))
    grid = np.unique((centres[contenders] + widths[contenders] * steps[:, None]).clip(min=lowest))
    grid = np.append(grid[: -1 : -(-len(grid) // _POINTS)], grid[-1])
    with np.errstate(over="ignore"):
        logs = np.log(cdf((grid[:, None] - centres) / widths).clip(min=_TINY))
    # The maximum has the distribution ΠF. Each cell's share of it goes to the scores in proportion
    # to their rise in ln F there, which is exact as cells shrink.
    rises, mass = np.diff(logs, axis=0), np.diff(np.exp(logs.sum(axis=1)))
    shares = mass / rises.sum(axis=1).clip(min=_TINY) @ rises
    found = np.zeros(len(means))
    found[allowed] = shares.clip(min=0) / shares.clip(min=0).sum()
    return found
