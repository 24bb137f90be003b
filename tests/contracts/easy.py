"""Playing an easy world with any agent, in any family.

A world is a table of means, with a row for each phase and a column for each arm. Every family plays
that table: as unit vectors, as pairs of equal items, or beside a context that says nothing.
"""

import numpy as np
from helpers import BY_FAMILY, ORACLE, builder, pairings
from scipy.special import logit

from agents.paper.settings import slopes
from agents.paper.swucb import glm_beta
from drift_gym import FeasibleSet, Problem
from drift_gym.core.interfaces import Rounds
from drift_gym.core.timing import AT_ONCE

CLICKS = None  # in place of a noise
# To solve a world is to have at most this share of random play's regret. The agents' default
# tunings expect drift, so they go on exploring. Tracker claims to need no such allowance.
SOLVED, SOLVED_BY_TRACKER = 1 / 3, 0.05
HORIZON = 20_000

# What cannot pass by design.
NEVER_FORGET = ("ucb", "ts", "klucb")  # so they stay with an arm that has failed
DISCOUNTERS = ("d-ucb", "d-ts")  # only noise makes them look at an idle arm again
OPTIMISTS = ("sw-ucb", "ucb", "d-ucb", "restart-ucb", "bob", "master")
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
        options["exploration"] = 1 / glm_beta(problem, 1000, 1, 1 / problem.horizon)
    if agent == "weight-ucb" and problem.family == "glm":
        # Its λ, its bonus and its memory all divide by that slope too.
        options = {"ridge": 1, "exploration": slopes(problem)[1], "discount": 0.999}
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


def play(name, family, means, noise, horizon=HORIZON, seed=0, timing=AT_ONCE, **options):
    """The agent, each round's regret, and that of random play."""
    rng, means = np.random.default_rng(seed), np.array(means, float)
    problem = problem_for(family, means, noise, horizon)
    if name == ORACLE:
        changed = np.flatnonzero(np.diff(means, axis=0).any(axis=1)) + 1
        options["changes"] = (-(-changed * horizon // len(means))).tolist()
    agent = builder(name)(problem, seed=seed, **workable(name, problem) | options)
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
        agent.compiled_loop(timing, 0, horizon)(rounds)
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
