"""The agents' names, as the command line, experiment files and saved files use them."""

import importlib
from typing import Any

from drift_gym.core import checks
from drift_gym.core.imports import load_class

# Each name's class in `agents`. Only bandit agents can be saved without code.
BANDITS = {
    "tracker": "Tracker",
    "learned-ucb": "LearnedUCB",
    "sw-ucb": "SWUCB",
    "bob": "BOB",
    "ucb": "UCB",
    "d-ucb": "DiscountedUCB",
    "weight-ucb": "WeightUCB",
    "restart-ucb": "RestartUCB",
    "ts": "Thompson",
    "sw-ts": "SWThompson",
    "d-ts": "DiscountedThompson",
    "d-randlinucb": "DRandLinUCB",
    "klucb": "KLUCB",
    "glr-klucb": "GLRklUCB",
    "glr-cucb": "GLRCUCB",
    "master": "MASTER",
    "adr": "ADR",
    "cusum-ucb": "CUSUMUCB",
    "m-ucb": "MUCB",
    "dal": "DAL",
    "restart-oracle": "RestartOracle",
    "eps-greedy": "EpsilonGreedy",
    "exp3s": "EXP3S",
    "rexp3": "Rexp3",
    "exp2": "EXP2",
    "moving-window": "MovingWindow",
    "win-stay": "WinStayLoseShift",
    "random": "Random",
}
_NETWORKS = {"ppo": "PPO", "a2c": "A2C", "dqn": "DQN", "pretrained": "Pretrained"}
AGENTS = BANDITS | {"restarting": "Restarting"} | _NETWORKS | {"chat": "Chat"}


def find_agent(name: str) -> Any:
    """The class behind a built-in name, or behind `module:Class`."""
    if ":" in name:
        return load_class(name)
    if name not in AGENTS:
        raise ValueError(
            f"unknown agent {name!r}{checks.suggest(name, AGENTS)}; "
            f"use module:Class or one of {', '.join(AGENTS)}"
        )
    return getattr(importlib.import_module("agents"), AGENTS[name])


def bandit_name(kind: object) -> str | None:
    """The name of a built-in bandit agent's class."""
    return next((name for name in BANDITS if find_agent(name) is kind), None)
