"""Tracker's filters against a textbook Kalman filter, with dense matrices and literal constants."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import expit, ndtr

from agents.tracker import bank
from agents.tracker.constants import TUNED
from agents.tracker.guard import Guard
from agents.tracker.kalman import new_filters
from agents.tracker.likelihoods.base import Innovations
from agents.tracker.likelihoods.clicks import Angle, Linked
from agents.tracker.scaling import new_scaling
from drift_gym.core.links import LOGISTIC, PROBIT

# A walk of 0.02, and a velocity that keeps 0.8 of itself and has a variance of 0.1. So it takes
# shocks of 0.1·(1 − 0.8²) = 0.036, which reach the mean with the factor 0.8 / 2.
MOTION = [0.02, 1, 0.25, 0.1]
F = np.array([[1, 0.8], [0, 0.8]])
Q = np.diag([0.02, 0]) + 0.036 * np.outer([0.4, 1], [0.4, 1])


class Textbook:
    """The state is the shared level, then each block's coefficients and companions."""

    def __init__(self, blocks, size, shared):
        def whole(level, each):
            return block_diag(level, *[np.kron(each, np.eye(size))] * blocks)

        self.F, self.Q, self.P = whole(1, F), whole(shared, Q), whole(4, np.diag([2, 0.1]))
        self.jump, self.state = whole(0, np.diag([1, 0])), np.zeros(len(self.P))
        self.size = size

    def row(self, block, x):
        h, start = np.eye(len(self.P))[0], 1 + 2 * self.size * block
        h[start : start + self.size] = x
        return h

    def update(self, h, y, noise):
        gain = self.P @ h / (noise + h @ self.P @ h)
        self.state = self.state + gain * (y - h @ self.state)
        self.P = self.P - np.outer(gain, h @ self.P)

    def predict(self):
        self.state, self.P = self.F @ self.state, self.F @ self.P @ self.F.T + self.Q


def ours(blocks, size, shared, motion=MOTION):
    dynamics = np.array([[*motion, shared, 0, 0, 0]] * 2, float).T.copy()
    return new_filters(blocks, np.ones((1, size)), dynamics, np.full(2, 2.0), 4.0, np.inf)


def joint(filters):
    """The first filter's mean and covariance, over all blocks."""
    lower = [np.tril(block) for block in filters.covariance[..., 0]]
    own = block_diag(*[block + np.tril(block, -1).T for block in lower])
    loading = filters.loading[..., 0].ravel()
    return filters.mean[..., 0].flatten(), own + np.outer(loading, loading)


def test_under_a_moving_level_each_step_is_exact_but_for_one_term_between_arms():
    """The level's step is a second factor. Merging it drops a known covariance, and no variance."""
    rng, filters, step = np.random.default_rng(0), ours(4, 1, 0.3), 0.3
    level, between = np.tile([1.0, 0.0], 4), 1 - np.kron(np.eye(4), np.ones((2, 2)))
    motion, shocks, most_dropped = np.kron(np.eye(4), F), np.kron(np.eye(4), Q), 0
    for t in range(50):
        mean, P = joint(filters)
        arm, y, noise = rng.integers(4), rng.normal(t / 10), rng.uniform(0.5, 2)
        gain = P[2 * arm] / (noise + P[2 * arm, 2 * arm])
        mean, P = mean + gain * (y - mean[2 * arm]), P - np.outer(gain, P[2 * arm])
        filters.forecast(arm, np.ones((1, 1)))
        filters.update(arm, y - filters.expected, np.full(2, noise))
        assert all(map(np.allclose, joint(filters), (mean, P)))

        loading = filters.loading[..., 0].flatten()
        common = np.sqrt(np.mean(loading[::2] ** 2))
        rest = loading - common * level
        dropped = step / (common**2 + step) * np.outer(rest, rest) * between
        P = motion @ (P + step * np.outer(level, level) - dropped) @ motion.T + shocks
        filters.velocity[:] = 0
        filters.predict(1.0)
        assert all(map(np.allclose, joint(filters), (motion @ mean, P)))
        most_dropped = max(most_dropped, np.abs(dropped).max())
    assert most_dropped > 0.01  # or the term would go untested


@pytest.mark.parametrize(
    ("blocks", "size", "shared"),
    [(1, 3, 0.3), (4, 1, 0.0), (3, 2, 0.0)],
    ids=["features", "arms", "contexts"],
)
def test_forecasts_are_the_textbooks_also_after_a_jump(blocks, size, shared):
    rng, sizes = np.random.default_rng(0), (blocks, size, shared)
    filters, book, m = ours(*sizes), Textbook(*sizes), 0
    for t in range(50):
        block, x = rng.integers(blocks), np.append(1, rng.normal(size=size - 1))
        h, y, noise = book.row(block, x), rng.normal(t / 10), rng.uniform(0.5, 2)
        filters.forecast(block, x[None])
        mean, variance = h @ book.state, h @ book.P @ h
        assert filters.expected[m] == pytest.approx(mean, abs=1e-9 * np.sqrt(variance))
        assert filters.variance[m] == pytest.approx(variance, rel=1e-9)
        filters.update(block, y - filters.expected, np.full(2, noise))
        filters.velocity[:] = 0  # the textbook level has none
        book.update(h, y, noise)
        book.predict()
        if t == 30:  # the second filter becomes the first, with a jump
            filters.mean[..., 1] = 99
            filters.copy(0, m := 1, True)
            filters.dynamics[bank.JUMP, m] = 7
            book.P = book.P + 7 * book.jump
        if t == 40 and blocks == 1:  # and the level jumps
            filters.dynamics[bank.LEVEL_JUMP, m] = 5
            book.P[0, 0] += 5
        filters.predict(1.0)


def test_an_excursion_keeps_its_variance_over_any_number_of_rounds():
    for rounds in (1, 50, 1e6):
        filters = ours(1, 1, 0, motion=[0, -0.1, 0.1, 3.0])
        filters.mean[0] = [[7], [2]]
        filters.predict(rounds)
        mean, excursion = filters.mean[0, :, 0]
        assert filters.covariance[0, 1, 1] == pytest.approx(3)
        assert mean - excursion == pytest.approx(5) and excursion < 2  # the long-run value stays


def test_a_proportional_jump_scales_every_arm_when_one_is_seen():
    filters, one = ours(3, 1, 0, motion=[0] * 4), np.ones((1, 1))
    filters.mean[:, 0], filters.sizes[:] = np.array([[10.0], [6], [2]]), [1, 0.6, 0.2]
    filters.covariance[:] = filters.loading[:] = 0
    filters.dynamics[bank.LEVEL_JUMP], filters.dynamics[bank.PROPORTIONAL] = 1e6, [0, 1]
    filters.predict(1.0)
    filters.forecast(0, one)
    filters.update(0, 3 - filters.expected, np.ones(2))
    assert pytest.approx(np.array([[3, -1, -5], [3, 1.8, 0.6]]), abs=1e-3) == filters.mean[:, 0].T


def evidence(mean, variance):
    return Innovations(np.array([mean]), np.array([variance]), np.zeros(1, int), *np.zeros((3, 1)))


def of_angle(angle):
    return (1 + np.sin(angle)) / 2


@pytest.mark.parametrize(
    ("likelihood", "curve", "error", "beliefs"),
    [
        (Linked(LOGISTIC, 2), expit, 0.15, [(0.5, 1.0), (-2.5, 0.2), (1.0, 3.0)]),
        (Linked(PROBIT, 2), ndtr, 1e-6, [(0.5, 1.0), (-2.5, 0.2), (1.0, 3.0)]),
        (Angle(0.3, 1.8), of_angle, 0.05, [(0.2, 0.02), (-1.2, 0.002), (1.0, 0.005)]),
    ],
)
def test_a_click_moves_the_belief_as_bayes_rule_does(likelihood, curve, error, beliefs):
    """The mean follows each outcome; the variance is the posterior's average over both."""
    z = np.linspace(-15, 15, 30_001)
    for mean, variance in beliefs:
        prior, expected_variance = stats.norm(mean, np.sqrt(variance)).pdf(z) / 1000, 0
        for click in (0.0, 1.0):
            joint = prior * (curve(z) if click else 1 - curve(z))
            posterior_mean = z @ joint / joint.sum()
            expected_variance += (z - posterior_mean) ** 2 @ joint
            likelihood.weigh(click, 0, seen := evidence(mean, variance))
            gain = variance / (variance + seen.noise[0])
            assert seen.likelihood[0] == pytest.approx(joint.sum(), rel=error)
            assert gain * seen.residual[0] == pytest.approx(posterior_mean - mean, rel=error)
        assert (1 - gain) * variance == pytest.approx(expected_variance, rel=error)


@pytest.mark.parametrize(("clicks", "views"), [(30, 1000), (12, 200), (40_000, 10**6)])
@pytest.mark.parametrize(
    ("likelihood", "curve", "mean", "deviation"),
    [(Linked(LOGISTIC, 2), expit, -3, 0.5), (Angle(0.3, 1.8), of_angle, -1.1, 0.1)],
)
def test_a_total_moves_it_likewise(likelihood, curve, mean, deviation, clicks, views):
    z = mean + deviation * np.linspace(-4, 4, 400_001)
    joint = stats.norm(mean, deviation).pdf(z) * stats.binom.pmf(clicks, views, curve(z))
    after = z @ joint / joint.sum()
    likelihood.weigh_average(clicks / views, views, 0, seen := evidence(mean, deviation**2))
    gain = deviation**2 / (deviation**2 + seen.noise[0])
    assert mean + gain * seen.residual[0] == pytest.approx(after, abs=0.08 * deviation)
    variance = (z - after) ** 2 @ joint / joint.sum()
    assert (1 - gain) * deviation**2 == pytest.approx(variance, rel=0.03)


def test_the_guard_stops_a_steady_error_but_not_noise_or_a_freak():
    guard, noise = Guard(np.zeros(1), np.zeros(1)), np.random.default_rng(0).normal(size=20_000)
    assert not any(guard.contradicts(TUNED, 0, error) for error in [*noise, 1e9, *noise])
    assert any(guard.contradicts(TUNED, 0, error) for error in noise[:60] + 3)


def test_a_change_of_scale_moves_no_forecast():
    rng, filters, scaling = np.random.default_rng(0), ours(1, 3, 0.1), new_scaling(2, 1, 3)

    def forecast(features):
        scaling.encode(features)
        filters.forecast(0, scaling.x)
        return filters.expected[0], filters.variance[0]

    factors = []
    for t in range(1, 40):
        rows = np.array([[3e5], [0]]) + t**2 * rng.normal(size=(2, 5)) + 50 * t
        before = forecast(rows[:, 0])
        scaling.observe(rows)
        scaling.adjust(filters, np.inf)
        assert t == 1 or forecast(rows[:, 0]) == pytest.approx(before)
        forecast(rows[:, 0])
        filters.update(0, np.full(2, rng.normal()), np.ones(2))
        filters.predict(1.0)
        factors.append(scaling.factor[0])
    assert len(set(factors)) > 5


def test_first_rows_that_lie_close_together_do_not_widen_the_prior():
    filters, scaling = ours(1, 2, 0), new_scaling(1, 1, 2)
    for value in (0.48, 0.481, -0.9):
        scaling.observe(np.array([[value]]))
        scaling.adjust(filters, 2.0)
    assert filters.covariance[0, 1, 1, 0] == pytest.approx(2)


def test_a_level_with_a_trend_follows_a_ramp_without_lag():
    filters = ours(1, 1, 0.01, motion=[0] * 4)
    for t in range(500):
        filters.forecast(0, np.ones((1, 1)))
        lag = t - filters.expected
        filters.update(0, lag, np.ones(2))
        filters.velocity[0] = 0
        filters.predict(1.0)
    # A random walk's steady gain is K = (√(q² + 4q) − q) / 2, and it lags by 1/K.
    assert lag[0] == pytest.approx(2 / (np.sqrt(0.01**2 + 0.04) - 0.01), rel=1e-3)
    assert abs(lag[1]) < 0.2 * lag[0]


def test_a_feature_far_from_zero_costs_no_precision():
    filters, scaling = ours(1, 2, 0), new_scaling(1, 1, 2)
    scaling.observe(1.7e9 + np.array([[-1.0, 0, 1]]))
    scaling.adjust(filters, np.inf)
    assert filters.covariance[0, :2, :2, 0] == pytest.approx(2 * np.eye(2))
