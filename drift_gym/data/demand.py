"""Demand = ⟨θ, [x; p·x]⟩, fitted to each period of a price log."""

from typing import NamedTuple

import numpy as np

from drift_gym.core.checks import Array

# A period's own fit may be off by this share of the demand's spread before it leans on the rest.
_TOLERANCE = 0.25


class DemandFit(NamedTuple):
    theta: Array  # (periods, 2k)
    noise: float
    leaning: int  # periods that took some direction from the whole log
    noise_share: float  # of the variance of the demand curve between periods


def fit_demand(customers: Array, prices: Array, demands: Array, starts: Array) -> DemandFit:
    """Least squares on rows `starts[p]:starts[p + 1]`, for each period p.

    Where a period says too little about some direction of θ (few rows, one price), the
    missing information is made up from the fit to the whole log. Other periods are untouched.
    """
    rows = len(demands)
    design = np.hstack([customers, prices[:, None] * customers])
    variances, axes = np.linalg.eigh(design.T @ design / rows)
    seen = variances > 1e-12 * variances[-1]
    whiten = axes[:, seen] / np.sqrt(variances[seen])
    design = design @ whiten  # now a typical row brings one unit of information in each direction
    pooled = design.T @ demands / rows
    residuals = demands - design @ pooled

    size = design.shape[1]
    grams, moments = np.empty((len(starts) - 1, size, size)), np.empty((len(starts) - 1, size))
    for period in range(len(grams)):
        within = slice(starts[period], starts[period + 1])
        grams[period] = design[within].T @ design[within]
        moments[period] = residuals[within] @ design[within]
    information, directions = np.linalg.eigh(grams)
    pull = np.einsum("pij,pi->pj", directions, moments)

    known = information > 1e-9
    explained = (pull[known] ** 2 / information[known]).sum()
    spare = rows - known.sum()
    squares = residuals @ residuals
    variance = max(squares - explained, 0.0) / spare if spare >= 5 else squares / rows
    needed = max(variance / (_TOLERANCE**2 * (demands.var() or 1.0)), 1e-6)
    shifts = np.einsum("pij,pj->pi", directions, pull / np.maximum(information, needed))
    leaning = int((information < needed).any(axis=1).sum())
    sampling = variance * (information.clip(0) / np.maximum(information, needed) ** 2).sum()
    observed = ((shifts - shifts.mean(axis=0)) ** 2).sum()
    share = min(sampling * (1 - 1 / len(grams)) / observed, 1.0) if observed > 1e-20 else 0.0
    return DemandFit((pooled + shifts) @ whiten.T, float(np.sqrt(variance)), leaning, share)
