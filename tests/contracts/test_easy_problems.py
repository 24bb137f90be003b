"""Problems that every learning agent must solve, in each family that it serves."""

import numpy as np
import pytest
from easy import CLICKS, DISCOUNTERS, LEARNERS, NEVER_FORGET, SOLVED, SOLVED_BY_TRACKER, play, share
from helpers import BY_FAMILY, mean_regret

WORLDS = {
    "certain, two arms": ([[0, 1]], CLICKS),
    "certain, best first": ([[1, 0, 0]], CLICKS),
    "certain, best last": ([[0, 0, 1]], CLICKS),
    "rates near 0 and 1": ([[0.001, 0.999, 0.001]], CLICKS),
    "no noise, best first": ([[0.9, 0.1, 0.2]], 0.0),
    "no noise, best last": ([[0.2, 0.1, 0.9]], 0.0),
    "two equal best arms": ([[0.9, 0.1, 0.9]], 0.1),
    "the best fails, clicks": ([[1, 0.7, 0], [0, 0.7, 0]], CLICKS),
    "the best fails, amounts": ([[1, 0.7, 0], [0, 0.7, 0]], 0.1),
}


def bound(agent):
    return SOLVED_BY_TRACKER if agent == "tracker" else SOLVED


@pytest.mark.parametrize(("agent", "family"), LEARNERS)
def test_it_solves_every_easy_world(agent, family):
    shares = {
        name: max(share(agent, family, *world, seed=seed) for seed in range(3))
        for name, world in WORLDS.items()
        if not (agent in NEVER_FORGET and "fails" in name)
    }
    if (agent, family) == ("tracker", "linear"):  # see SLOW_NOISE
        assert shares.pop("the best fails, clicks") < SOLVED
    assert {name: value for name, value in shares.items() if not value < bound(agent)} == {}


@pytest.mark.parametrize(("agent", "family"), LEARNERS)
@pytest.mark.parametrize("common", [0.0, 1.0])
def test_a_start_with_all_arms_equal_does_no_harm(agent, family, common):
    _, regret, random = play(agent, family, [[common] * 3] + [[0, 1, 0]] * 19, CLICKS)
    assert regret.sum() < bound(agent) * random.sum()


@pytest.mark.slow
@pytest.mark.parametrize(("agent", "family"), LEARNERS)
def test_it_still_plays_the_best_arm_at_the_end_of_a_very_long_run(agent, family):
    player, regret, random = play(agent, family, [[0, 0, 1]], CLICKS, horizon=400_000)
    assert regret[-100_000:].sum() < bound(agent) * random[-100_000:].sum()
    assert np.isfinite(getattr(player, "estimate", 0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", BY_FAMILY)
@pytest.mark.parametrize("agent", ["ppo", "a2c", "dqn"])
def test_a_network_learns_which_arm_always_pays(agent, family):
    _, regret, random = play(agent, family, [[0, 1]], CLICKS, horizon=600)
    assert regret[300:].sum() < SOLVED * random[300:].sum()


@pytest.mark.parametrize("best", [3, 8])
def test_moving_window_finds_the_best_price_when_there_is_no_noise(best):
    theta = [[1, -5 / best]]  # demand is 1 − price/(2·best), and prices are divided by 10
    regret = mean_regret("Pricing", "moving-window", drift={"values": theta}, noise=0)
    assert regret["moving-window"] < SOLVED * regret["random play"]


def easy_world(rng):
    """In each phase, one arm is far ahead of the rest."""
    phases = rng.choice([0, 0, 0.001, 0.1], (rng.integers(1, 4), rng.integers(2, 5)))
    for means in phases:
        means[rng.integers(len(means))] = rng.choice([1, 0.999, 0.9])
    return phases, [CLICKS, CLICKS, 0.0, 0.1][rng.integers(4)]


@pytest.mark.parametrize(("agent", "family"), LEARNERS)
def test_it_solves_easy_worlds_that_are_drawn_at_random(agent, family):
    for seed in range(12):
        phases, noise = easy_world(np.random.default_rng(seed))
        if agent in NEVER_FORGET or (agent in DISCOUNTERS and noise == 0):
            phases = phases[:1]
        assert share(agent, family, phases, noise, seed=seed) < bound(agent), (phases, noise)


SLOW_NOISE = pytest.mark.xfail(reason="it takes a sudden rise in noise for drift", strict=True)


@pytest.mark.parametrize(
    "family", [pytest.param(f, marks=[SLOW_NOISE] * (f == "linear")) for f in BY_FAMILY]
)
def test_tracker_never_stays_with_an_arm_that_has_failed(family):
    world = WORLDS["the best fails, clicks"]
    assert (
        max(share("tracker", family, *world, seed=seed) for seed in range(30)) < SOLVED_BY_TRACKER
    )


@pytest.mark.parametrize("family", BY_FAMILY)
@pytest.mark.parametrize("means", [[0.0005, 0.05, 0.0005], [0.95, 0.95, 0.9995]])
def test_tracker_tells_apart_rates_that_are_all_near_an_end(family, means):
    assert share("tracker", family, [means], CLICKS) < SOLVED
