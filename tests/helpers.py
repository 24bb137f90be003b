"""Shared by the tests."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import drift_gym
from agents.registry import BANDITS
from drift_gym.bench.plan.entrants import parse_entrants

FIXTURES = Path(__file__).with_name("fixtures")
NAMES = ["Linear", "Armed", "GLM", "Combinatorial", "Contextual", "Pricing", "Ads", "Routing"]
ORACLE_KEYS = {"regret", "cumulative_regret", "expected_reward", "optimal_reward"}
BY_FAMILY = {
    "linear": ("Linear", {"actions": "fixed", "dim": 3, "n_actions": 7}),
    "armed": ("Armed", {"n_arms": 3}),
    "glm": ("GLM", {"dim": 3, "n_actions": 7}),
    "combinatorial": ("Combinatorial", {"n_items": 6, "size": 2}),
    "contextual": ("Contextual", {"dim": 3, "n_arms": 3}),
}
ORACLE = "restart-oracle,changes=[15,150]"
AGENTS = [ORACLE if name == "restart-oracle" else name for name in BANDITS]
AGENTS += ["sw-ucb,tuning=practical", "bob,tuning=practical"]


def builder(agent):
    """An agent's class, with the options that follow its name."""
    [entrant] = parse_entrants(agent)
    return functools.partial(entrant.factory, **entrant.options)


def pairings(family):
    """(agent, environment, options) for every bandit agent that serves a family."""
    return [
        (agent, *(("Pricing", {}) if agent == "moving-window" else BY_FAMILY[family]))
        for agent in AGENTS
        if family in builder(agent).func.families
    ]


def env_id(name):
    return f"Drifting{name}-v0"


def make(name, **options):
    return gym.make(env_id(name), **options)


def rounds(env, agent, seed=0, count=None, obs=None):
    """Yields (obs, action, reward, info) before the agent learns from it."""
    if obs is None:
        obs, _ = env.reset(seed=seed)
    for _ in range(count or env.unwrapped.problem.horizon):
        action = agent.act(obs)
        following, reward, _, _, info = env.step(action)
        yield obs, action, reward, info
        agent.update(obs, action, reward, {k: v for k, v in info.items() if k not in ORACLE_KEYS})
        obs = following


def actions_of(env, agent, **where):
    return np.array([action for _, action, _, _ in rounds(env, agent, **where)])


def mean_regret(name, agents, seeds=3, **options):
    results = drift_gym.evaluate(
        env_id(name),
        agents,
        seeds=range(500, 500 + seeds),
        env_kwargs=options,
        jobs=1,
        progress=False,
    )
    return dict(results.summary().set_index("agent").regret)


def python(code, **variables):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )


def thetas(env, seed=0):
    env.reset(seed=seed)
    path = []
    for _ in range(env.unwrapped.problem.horizon):
        path.append(env.unwrapped.theta)
        env.step(env.unwrapped.optimal_action())
    return np.array(path)


def unwrapped(printed):
    return " ".join(str(printed).split())
