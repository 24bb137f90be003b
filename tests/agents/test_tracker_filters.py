"""Tracker's filters against a textbook Kalman filter, with dense matrices and literal constants."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import expit, ndtr

from agents.tracker.bank import Motion
from agents.tracker.kalman import new_filters
from agents.tracker.likelihood import Bernoulli, Evidence
from agents.tracker.scaling import new_scaling
from drift_gym.core.links import LOGISTIC, PROBIT

F, Q = np.array([[1, 0.5], [0, 0.9]]), np.array([[0.02, 0.01], [0.01, 0.03]])
MOTION = Motion(0.5, 0.9, 0.02, 0.01, 0.03, companion_prior=0.1)


class Textbook:
    """The state is the shared level, then each block's coefficients and companions."""

    def __init__(self, blocks, size, shared, rounds=1):
        def whole(level, each):
            return block_diag(level, *[np.kron(each, np.eye(size))] * blocks)

        self.F, self.Q, self.P = whole(1, F), whole(shared, Q), whole(4, np.diag([2, 0.1]))
        self.jump, self.state = whole(0, np.diag([1, 0])), np.zeros(len(self.P))
        self.size, self.rounds = size, rounds

    def row(self, block, x):
        h, start = np.eye(len(self.P))[0], 1 + 2 * self.size * block
        h[start : start + self.size] = x
        return h

    def update(self, h, y, noise):
        gain = self.P @ h / (noise + h @ self.P @ h)
        self.state = self.state + gain * (y - h @ self.state)
        self.P = self.P - np.outer(gain, h @ self.P)

    def predict(self):
        for _ in range(self.rounds):
            self.state, self.P = self.F @ self.state, self.F @ self.P @ self.F.T + self.Q


def ours(blocks, size, shared, rounds=1):
    motion = np.array([MOTION.over(rounds)] * 2).T.copy()
    level = np.array([[rounds * shared] * 2, [0.0] * 2])
    return new_filters(blocks, 1, size, motion, level, np.full(2, 2.0), 4.0)


@pytest.mark.parametrize(
    ("blocks", "size", "shared", "rounds", "error"),
    [
        (1, 3, 0.3, 1, 1e-9),  # features
        (1, 2, 0.3, 4, 1e-9),  # in longer steps
        (4, 1, 0.0, 1, 1e-9),  # arms
        (3, 2, 0.0, 1, 1e-9),  # contexts
        (4, 1, 0.3, 1, 0.5),  # arms under a fast level: approximate, worst after the jump
    ],
)
def test_forecasts_are_the_textbooks_also_after_a_jump(blocks, size, shared, rounds, error):
    rng, sizes = np.random.default_rng(0), (blocks, size, shared, rounds)
    filters, book, m = ours(*sizes), Textbook(*sizes), 0
    for t in range(50):
        if t == 30:  # the second filter becomes the first, with a jump
            filters.offset[..., 1] = 99
            filters.copy(0, m := 1, True)
            filters.widen(m, 7.0)
            book.P = book.P + 7 * book.jump
        if t == 40 and blocks == 1:  # and the level jumps
            filters.widen_level(m, 5.0)
            book.P[0, 0] += 5
        block, x = rng.integers(blocks), rng.normal(size=size) if size > 1 else np.ones(1)
        h, y, noise = book.row(block, x), rng.normal(t / 10), rng.uniform(0.5, 2)
        filters.forecast(block, x[None])
        assert filters.mean[m] == pytest.approx(h @ book.state, abs=error * np.sqrt(h @ book.P @ h))
        assert filters.variance[m] == pytest.approx(h @ book.P @ h, rel=error)
        filters.update(block, y - filters.mean, np.full(2, noise))
        book.update(h, y, noise)
        filters.predict(), book.predict()


@pytest.mark.parametrize(
    ("link", "curve", "error"), [(LOGISTIC, expit, 0.15), (PROBIT, ndtr, 1e-6)]
)
@pytest.mark.parametrize(("mean", "variance"), [(0.5, 1.0), (-2.5, 0.2), (1.0, 3.0)])
def test_a_click_moves_the_belief_as_bayes_rule_does(link, curve, error, mean, variance):
    """The mean follows each outcome; the variance is the posterior's average over both."""
    z = np.linspace(-15, 15, 30_001)
    prior, expected_variance = stats.norm(mean, np.sqrt(variance)).pdf(z) / 1000, 0
    for click in (0.0, 1.0):
        joint = prior * (curve(z) if click else 1 - curve(z))
        posterior_mean = z @ joint / joint.sum()
        expected_variance += (z - posterior_mean) ** 2 @ joint
        seen = Evidence(*np.zeros((3, 1)))
        Bernoulli(link).weigh(click, 0, 0, np.array([mean]), np.array([variance]), seen)
        gain = variance / (variance + seen.noise[0])
        assert seen.likelihood[0] == pytest.approx(joint.sum(), rel=error)
        assert gain * seen.residual[0] == pytest.approx(posterior_mean - mean, rel=error)
    assert (1 - gain) * variance == pytest.approx(expected_variance, rel=error)


def test_a_change_of_scale_moves_no_forecast():
    rng, filters, scaling = np.random.default_rng(0), ours(1, 3, 0.1), new_scaling(2, 1, 3, 0.5)

    def forecast(features):
        scaling.encode(features)
        filters.forecast(0, scaling.x)
        return filters.mean[0], filters.variance[0]

    factors = []
    for t in range(1, 40):
        rows = np.array([[3e5], [0]]) + t**2 * rng.normal(size=(2, 5)) + 50 * t
        before = forecast(rows[:, 0])
        scaling.observe(rows)
        scaling.adjust(filters)
        assert t == 1 or forecast(rows[:, 0]) == pytest.approx(before)
        forecast(rows[:, 0])
        filters.update(0, np.full(2, rng.normal()), np.ones(2))
        filters.predict()
        factors.append(scaling.factor[0])
    assert len(set(factors)) > 5


def test_centring_the_loadings_moves_no_forecast():
    rng, filters, one = np.random.default_rng(0), ours(4, 1, 0.3), np.ones((1, 1))

    def forecasts():
        found = []
        for arm in range(4):
            filters.forecast(arm, one)
            found.append((filters.mean[0], filters.variance[0]))
        return np.array(found)

    for arm in rng.integers(4, size=30):
        filters.forecast(arm, one)
        filters.update(arm, rng.normal() - filters.mean, np.ones(2))
    before, loadings = forecasts(), filters.loading[:, 0].copy()
    filters.centre_loadings()
    assert forecasts() == pytest.approx(before)
    assert abs(filters.loading[:, 0].mean()) < 0.1 < abs(loadings.mean())


def test_a_level_with_a_trend_follows_a_ramp_without_lag():
    level = np.array([[0.01, 0.01], [0.0, 0.005]])  # the second filter has a trend
    filters = new_filters(1, 1, 1, np.zeros((6, 2)), level, np.full(2, 1e-9), 4.0)
    for t in range(500):
        filters.forecast(0, np.ones((1, 1)))
        lag = t - filters.mean
        filters.update(0, lag, np.ones(2))
        filters.predict()
    # A random walk's steady gain is K = (√(q² + 4q) − q) / 2, and it lags by 1/K.
    assert lag[0] == pytest.approx(2 / (np.sqrt(0.01**2 + 0.04) - 0.01), rel=1e-3)
    assert abs(lag[1]) < 0.2 * lag[0]
