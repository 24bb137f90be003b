"""The smooth fit against dense algebra, and on logs whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from drift_gym.data.arms import open_table, read_arms
from drift_gym.data.bundled import FLIGHTS
from drift_gym.data.smooth.posterior import Posterior
from drift_gym.data.smooth.series import Series


def totals(frame, period=None):
    return read_arms(open_table(frame, None, None), None, period, None, None).totals


def kernel(length, rho):
    return rho ** np.abs(np.subtract.outer(range(length), range(length)))


def test_a_series_is_the_dense_gaussian():
    rng, seen = np.random.default_rng(0), np.arange(9) != 4
    precision, values = rng.uniform(1, 5, (2, 9)) * seen, rng.normal(size=(2, 9))
    series, signal, likelihood = Series(precision, 0.7, 0.4, 0.8), 0.7 + 0.4 * kernel(9, 0.8), 0
    for row in range(2):
        whole = signal[seen][:, seen] + np.diag(1 / precision[row, seen])
        solved = np.linalg.solve(whole, values[row, seen])
        assert series.solve(values)[row, seen] == pytest.approx(solved)
        assert series.signal(values)[row] == pytest.approx(signal[:, seen] @ solved)
        likelihood += stats.multivariate_normal(cov=whole).logpdf(values[row, seen])
    assert series.log_likelihood(values) - 8 * np.log(2 * np.pi) == pytest.approx(likelihood)
    draws = np.concatenate([series.draw_signal(rng) for _ in range(4000)])
    assert np.cov(draws.T) == pytest.approx(signal, abs=0.06)


def test_means_and_draws_are_those_of_the_dense_posterior():
    rng, periods = np.random.default_rng(1), 40
    truth = rng.normal(0, 0.3, (periods, 3)).cumsum(axis=0) + rng.normal(size=(periods, 1))
    time, arm = np.divmod(np.arange(periods * 3).repeat(8), 3)
    log = totals(pd.DataFrame({"time": time, "arm": arm, "reward": rng.normal(truth[time, arm])}))
    fit = Posterior(log, False)
    own, level = fit.arms, fit.level
    assert own.drift > 0 and fit.noise == pytest.approx(1, abs=0.15)

    shared = 1e3 + level.drift * kernel(periods, level.rho) + level.swing * np.eye(periods)
    each = (
        fit.differences.spread + own.drift * kernel(periods, own.rho) + own.swing * np.eye(periods)
    )
    prior = fit.unit**2 * (np.kron(shared, np.ones((3, 3))) + np.kron(each, np.eye(3)))
    gain = prior @ np.linalg.inv(prior + fit.noise**2 / 8 * np.eye(len(prior)))
    centre = log.means.mean()
    assert fit.means.ravel() == pytest.approx(
        centre + gain @ (log.means.ravel() - centre), abs=0.03
    )
    draws = np.array([fit.draw(rng).ravel() for _ in range(400)])
    assert draws.std(axis=0) == pytest.approx(np.sqrt(np.diag(prior - gain @ prior)), rel=0.2)


def test_half_of_the_flights_predict_the_other_half():
    rng, roles = np.random.default_rng(0), {name: role for role, name in FLIGHTS.columns.items()}
    flights = pd.read_csv(FLIGHTS.path).rename(columns=roles)
    wins = rng.binomial(flights["reward"], 0.5)
    counts = wins + rng.binomial(flights["count"] - flights["reward"], 0.5)
    half, whole = totals(flights.assign(reward=wins, count=counts)), totals(flights)
    wins, counts = whole.sums - half.sums, whole.weights - half.weights
    one = half.sums.sum(axis=0) / half.weights.sum(axis=0)
    smooth, raw, constant = (
        ((wins - counts * rates) ** 2 / counts.clip(1)).sum()
        for rates in (Posterior(half, True).means, np.where(half.weights > 0, half.means, one), one)
    )
    assert smooth < 0.8 * raw < constant
