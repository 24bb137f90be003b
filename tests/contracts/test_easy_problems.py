"""Problems that every learning agent must solve, in each family that it serves.

A world is a table of means, with a row for each phase and a column for each arm. Every family plays
that table: as unit vectors, as pairs of equal items, or beside a context that says nothing.
"""

import numpy as np
import pytest
from helpers import BY_FAMILY, ORACLE, builder, mean_regret, pairings
from scipy.special import logit

from agents.algorithms import tunings
from drift_gym import FeasibleSet, Problem
from drift_gym.core.interfaces import Rounds
from drift_gym.core.timing import AT_ONCE

CLICKS = None  # in place of a noise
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
# To solve a world is to have at most this share of random play's regret. The agents' default
# tunings expect drift, so they go on exploring. Tracker claims to need no such allowance.
SOLVED, SOLVED_BY_TRACKER = 1 / 3, 0.05
HORIZON = 20_000

# What cannot pass by design.
NEVER_FORGET = ("ucb", "ts", "klucb")  # so they stay with an arm that has failed
DISCOUNTERS = ("d-ucb", "d-ts")  # only noise makes them look at an idle arm again
OPTIMISTS = ("sw-ucb", "ucb", "d-ucb", "restart-ucb", "bob")
LEARNERS = [
    (agent, family)
    for family in BY_FAMILY
    for agent, name, _ in pairings(family)
    if agent != "random" and name != "Pricing"
]


def workable(agent, problem):
    """Options for the paper's agents, where its constants rule out learning at this horizon."""
    options = {}
    if agent == "bob":
        # Half of its windows are too short to try each arm, and its EXP3 scales rewards by their
        # worst case, so it hardly learns which.
        options = {"grid": [1000, 2000], "block": 4000}
    if agent in OPTIMISTS and problem.family == "glm":
        # The radius divides by the link's least slope, which is near 0 where a rate is.
        options["exploration"] = 1 / tunings.radius(problem, "glm", 1000, 1, 1)
    if agent == "restart-ucb" and problem.family in ("linear", "contextual"):
        options["period"] = 2000  # Zhao's period of about √T rounds is spent on starting again
    return options


def problem_for(family, means, noise, horizon):
    arms = means.shape[1]
    facts = {"horizon": horizon, "mean_range": (0, 1), "noise": noise}
    facts["rewards"] = "bernoulli" if noise is CLICKS else "gaussian"
    if family == "armed":
        return Problem(family, arms, **facts)
    if family == "combinatorial":
        return Problem(family, 2 * arms, feasible_set=FeasibleSet.top_m(2 * arms, 2), **facts)
    if family == "contextual":
        return Problem(family, 1, n_actions=arms, **facts)
    if family == "glm":
        facts["link"] = "logistic" if noise is CLICKS else "identity"
        means = logit(means.clip(0.001, 0.999)) if noise is CLICKS else means
    length = max(np.linalg.norm(means, axis=1).max(), 1)
    return Problem(family, arms, actions=np.eye(arms), theta_norm=length, **facts)


def play(name, family, means, noise, horizon=HORIZON, seed=0, **options):
    """The agent, each round's regret, and that of random play."""
    rng, means = np.random.default_rng(seed), np.array(means, float)
    problem = problem_for(family, means, noise, horizon)
    if name == ORACLE:
        changed = np.flatnonzero(np.diff(means, axis=0).any(axis=1)) + 1
        options["changes"] = (-(-changed * horizon // len(means))).tolist()
    agent = builder(name)(problem, seed=seed, **workable(name, problem), **options)
    items = family == "combinatorial"
    means = means[np.arange(horizon) * len(means) // horizon].repeat(1 + items, axis=1)
    paid = 1.0 * (rng.random(means.shape) < means) if noise is CLICKS else rng.normal(means, noise)
    obs = rng.uniform(-1, 1, (horizon, 1)) if family == "contextual" else np.zeros((horizon, 1))
    if problem.actions is not None:
        obs = np.tile(problem.actions, (horizon, 1, 1))
    actions = np.zeros(means.shape, np.float32) if items else np.zeros(horizon, int)
    rounds = Rounds(
        obs.astype("f4"), paid, np.empty((horizon, 0), bool), actions, np.zeros(horizon)
    )
    if hasattr(agent, "compiled_loop"):
        agent.compiled_loop(AT_ONCE, 0, horizon)(rounds)
    else:
        play_by_calls(agent, rounds)
    earned = (means * actions).sum(axis=1) / 2 if items else means[np.arange(horizon), actions]
    return agent, means.max(axis=1) - earned, means.max(axis=1) - means.mean(axis=1)


def play_by_calls(agent, rounds):
    sets = agent.problem.feasible_set
    for t, (obs, paid) in enumerate(zip(rounds.obs, rounds.outcomes, strict=True)):
        action = agent.act(obs)
        rounds.actions[t] = action if sets is None else sets.best(action)
        reward = paid[action] if sets is None else paid @ rounds.actions[t]
        agent.update(obs, action, reward, {"chosen": rounds.actions[t], "item_rewards": paid})


def share(*arguments, **options):
    _, regret, random = play(*arguments, **options)
    return regret.sum() / random.sum()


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
