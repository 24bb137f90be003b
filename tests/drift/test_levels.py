import numpy as np
import pytest
from helpers import make, thetas
from scipy.special import logit

CYCLE = 0.5 * np.sin(2 * np.pi * np.arange(1, 201) / 50)


@pytest.mark.parametrize(
    ("name", "options", "scale"),
    [
        ("Armed", {}, lambda means: means),
        ("Armed", {"rewards": "revenue"}, np.log),
        ("Combinatorial", {}, logit),
        ("Routing", {}, lambda means: np.log(-means)),
    ],
)
def test_a_level_moves_every_mean_alike_on_its_own_scale(name, options, scale):
    level = [{"kind": "cycle", "period": 50}, {"kind": "growth", "size": -2}]
    plain, env = (make(name, horizon=200, level=given, **options) for given in (None, level))
    path, (low, high) = thetas(env), env.unwrapped.problem.mean_range
    expected = (CYCLE - np.arange(200) / 100)[:, None] * np.ones(path.shape[1])
    assert scale(path) - scale(thetas(plain)) == pytest.approx(expected)
    assert low <= path.min() and path.max() <= high


def test_shocks_last_about_their_duration_and_an_array_is_used_as_given():
    still = np.zeros((20_000, 1))
    shocks = thetas(make("Armed", drift=still, level={"kind": "shocks", "size": 2, "duration": 50}))
    assert np.count_nonzero(np.diff(shocks.ravel())) == pytest.approx(400, abs=10)
    assert 1.9 < np.abs(shocks).max() <= 2
    assert (thetas(make("Armed", drift=still[:200], level=CYCLE)).ravel() == CYCLE).all()
