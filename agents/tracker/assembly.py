"""Fitting Tracker's parts to the size and kind of a problem."""

import math

import numpy as np

from agents.tracker import bank
from agents.tracker.clock import new_clock
from agents.tracker.constants import TUNED, Constants
from agents.tracker.doubt import new_doubt
from agents.tracker.forecast import ByArm, ByFeatures, Forecast
from agents.tracker.guard import Guard
from agents.tracker.kalman import new_filters
from agents.tracker.likelihoods.base import Innovations, Likelihood
from agents.tracker.likelihoods.clicks import Angle, Linked
from agents.tracker.likelihoods.noise import new_noise
from agents.tracker.policy import TrackerPolicy
from agents.tracker.scaling import new_scaling
from agents.tracker.selection import new_selection
from drift_gym.core.checks import MEMORY_LIMIT
from drift_gym.core.links import IDENTITY, LINKS
from drift_gym.core.problem import Problem, set_size

# These bound the cost of a round.
_FULL_BANK_UP_TO, ONE_BLOCK_UP_TO = 24, 256  # features
_BLOCK_BUDGET = 20_000  # features × those in a block, which is what a reward costs
_SHORTEST_STEP, _LONGEST_STEP = 2, 16


def tracker_policy(problem: Problem, unavailable: int = 0, c: Constants = TUNED) -> TrackerPolicy:
    """Of the problem's arms, so many are `unavailable` and need no exploring."""
    dim = 0 if problem.family in ("armed", "combinatorial") else problem.dim
    by_arm = problem.family not in ("linear", "glm")
    arms = problem.n_actions or problem.dim if by_arm else 1
    crowd = (arms - unavailable) / set_size(problem) if by_arm else float(dim)
    width = dim if dim <= ONE_BLOCK_UP_TO else max(_BLOCK_BUDGET // dim, 1)
    blocks = -(-dim // width) if dim else 1
    scaling = new_scaling(dim, blocks, width + 1)

    likelihood = _likelihood(problem, arms, dim, c)
    full = dim <= _FULL_BANK_UP_TO and fits_memory(arms, dim, full=True)
    members = bank.filters(c, full, likelihood.widest)
    selection = new_selection(members)
    dynamics = np.nan_to_num(selection.settings)
    dynamics[bank.PROPORTIONAL :] = 0.0
    prior = np.array([min(member.prior, likelihood.widest) for member in members], float)
    limit = likelihood.limit if by_arm else math.inf
    level_prior = min(likelihood.widest, bank.VAGUE_LEVEL)
    filters = new_filters(arms, scaling.x, dynamics, prior, level_prior, limit)

    forecast: Forecast = ByFeatures(scaling, np.zeros(dim), np.zeros(1), np.zeros(1), c.recent)
    if by_arm:
        forecast = ByArm(scaling, np.zeros(1, int), np.zeros(arms))
    answers = np.ones((3, len(members)))
    return TrackerPolicy(
        filters,
        likelihood,
        selection,
        scaling,
        new_doubt(arms * blocks, width + 1, crowd),
        Guard(np.zeros(arms), np.zeros(arms)),
        forecast,
        new_clock(),
        Innovations(filters.expected, filters.variance, selection.leader, *answers),
        c,
        np.zeros(1),
        _step(arms, set_size(problem), dim),
        problem.family == "combinatorial",
    )


def fits_memory(arms: int, features: int, full: bool = False) -> bool:
    """Whether the small or the full bank does, with one block for each arm."""
    state, count = (features + 1) * (2 if full else 1), len(bank.filters(TUNED, full, bank.VAGUE))
    return 8 * arms * state * (state + 2) * count <= MEMORY_LIMIT


def _likelihood(problem: Problem, arms: int, dim: int, c: Constants) -> Likelihood:
    binary = problem.rewards == "bernoulli" and problem.family != "linear"
    link = LINKS.index(problem.link or ("logistic" if binary else "identity"))
    if link == IDENTITY:
        return new_noise(arms, c)
    return Linked(link, c.link_variance) if dim else Angle(c.angle_variance, c.edge)


def _step(arms: int, at_once: int, dim: int) -> int:
    """A step costs as much as a reward for every arm, so large problems take fewer, longer ones."""
    for_arms = min(int(arms / (4 * min(at_once, math.sqrt(arms + 1)))), _LONGEST_STEP)
    for_features = min(dim // 8, 2 * _LONGEST_STEP) if dim > _FULL_BANK_UP_TO else 1
    return max(for_arms, for_features, _SHORTEST_STEP)
