import numpy as np
import pytest
from helpers import make, thetas
from scipy import stats


@pytest.mark.parametrize(("name", "size"), [("Armed", {}), ("Linear", {"dim": 2})])
def test_sinusoid_is_the_papers(name, size):
    env = make(name, drift={"kind": "sinusoid", "budget": 3}, horizon=500, **size)
    angle = 5 * 3 * np.pi * np.arange(1, 501) / 500
    assert thetas(env) == pytest.approx(0.5 + 0.3 * np.sin(np.c_[angle, np.pi + angle]))
    assert env.unwrapped.problem.theta_norm == 1


@pytest.mark.parametrize("name", ["Armed", "Linear"])
def test_piecewise_linear_is_the_papers(name):
    path = thetas(make(name, horizon=3000))
    bends = 1 + np.flatnonzero(np.abs(np.diff(path, 2, axis=0)).max(axis=1) > 1e-9)
    assert len(bends) == 30
    assert np.linalg.norm(path[[0, *bends, -1]], axis=1) == pytest.approx(1)


def test_linear_lower_bound_is_the_papers():
    env = make("Linear", dim=4, horizon=2000, drift={"kind": "lower_bound", "budget": 8})
    path, block = thetas(env), 100  # (4 * 2000 / 8) ** (2 / 3)
    assert np.abs(path) == pytest.approx(np.sqrt(4 / (4 * block)))
    assert set((1 + np.flatnonzero(np.diff(path, axis=0).any(axis=1))) % block) == {0}
    assert env.unwrapped.variation_budget <= 8


def test_item_lower_bound_has_blocks_that_share_an_outcome():
    env = make("Combinatorial", horizon=500, drift={"kind": "lower_bound", "budget": 2})
    path = thetas(env)
    assert ((path > 0.5).sum(axis=1) == 4).all() and path.min() == 0.5
    assert 0 < env.unwrapped.variation_budget <= 2
    env.reset(seed=0)
    assert {env.step(np.zeros(20))[1] for _ in range(50)} == {0, 4}


@pytest.mark.parametrize(
    ("kind", "option", "slow"),
    [
        ("piecewise_linear", "changes", 3),
        ("abrupt", "changes", 3),
        ("sinusoid", "budget", 1),
        ("rotation", "turns", 1),
        ("random_walk", "step", 0.001),
        ("lower_bound", "budget", 2),
    ],
)
def test_every_moving_path_can_be_made_faster(kind, option, slow):
    def variation(value):
        env = make("Linear", horizon=5000, drift={"kind": kind, option: value})
        env.reset(seed=0)
        return env.unwrapped.variation_budget

    assert variation(10 * slow) > 4 * variation(slow) > 0


def test_random_walk_has_steps_of_the_stated_size():
    drift = {"kind": "random_walk", "step": 0.001, "low": -1, "high": 1}
    steps = np.diff(thetas(make("Armed", horizon=3000, drift=drift)), axis=0)
    assert stats.kstest(steps.ravel(), stats.norm(0, 0.001).cdf).pvalue > 0.01


def test_instance_seed_pins_the_path_but_not_the_noise():
    env = make("Armed", horizon=100, instance_seed=4)
    assert (thetas(env, 0) == thetas(env, 1)).all()
    assert len({(env.reset(seed=seed), env.step(0))[1][1] for seed in range(3)}) == 3
    free = make("Armed", horizon=100)
    assert (thetas(free, 0) != thetas(free, 1)).any()


def test_each_arm_has_a_season_of_its_own():
    path = thetas(make("Armed", n_arms=5, horizon=400, drift={"kind": "seasonal", "cycles": 4}))
    assert path[100:] == pytest.approx(path[:-100])
    assert np.ptp(path, axis=0) == pytest.approx([0.4] * 5, abs=1e-3)
    assert len(set(path[:100].argmax(axis=0))) > 3


def test_rows_of_values_hold_from_their_shares_or_are_joined_by_lines():
    drift = {"values": [[0.0], [1.0], [3.0]], "at": [0, 0.5, 0.75]}
    assert thetas(make("Armed", horizon=8, drift=drift)).ravel().tolist() == [0] * 4 + [1, 1, 3, 3]
    smooth = thetas(make("Armed", horizon=8, drift={**drift, "smooth": True}))
    assert smooth.ravel().tolist() == [0, 0.25, 0.5, 0.75, 1, 2, 3, 3]
    with pytest.raises(ValueError, match="must rise"):
        make("Armed", drift={**drift, "at": [0, 0.5, 0.5]})
