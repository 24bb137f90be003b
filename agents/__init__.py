"""Bandit agents for drifting problems. The names in `__all__` are the public API."""

from agents.algorithms.bob import BOB
from agents.algorithms.epsilon_greedy import EpsilonGreedy
from agents.algorithms.exp2 import EXP2
from agents.algorithms.exp3 import EXP3S, Rexp3
from agents.algorithms.klucb import KLUCB
from agents.algorithms.moving_window import MovingWindow
from agents.algorithms.random_play import Random
from agents.algorithms.swucb import SWUCB
from agents.algorithms.thompson import DiscountedThompson, SWThompson, Thompson
from agents.algorithms.ucb import UCB, DiscountedUCB, DRandLinUCB, RestartUCB
from agents.algorithms.win_stay import WinStayLoseShift
from agents.base.released_names import MOVED as _MOVED
from agents.live.service import Live
from agents.loading import load
from agents.restarts.agents import ADR, CUSUMUCB, DAL, MUCB, GLRklUCB, Restarting, RestartOracle
from agents.sb3.online import A2C, DQN, PPO
from agents.sb3.pretrained import Pretrained
from agents.tracker.agent import Tracker
from drift_gym.core.imports import forward as _forward

__all__ = [
    "A2C",
    "ADR",
    "BOB",
    "CUSUMUCB",
    "DAL",
    "DQN",
    "EXP2",
    "EXP3S",
    "KLUCB",
    "MUCB",
    "PPO",
    "SWUCB",
    "UCB",
    "DRandLinUCB",
    "DiscountedThompson",
    "DiscountedUCB",
    "EpsilonGreedy",
    "GLRklUCB",
    "Live",
    "MovingWindow",
    "Pretrained",
    "Random",
    "RestartOracle",
    "RestartUCB",
    "Restarting",
    "Rexp3",
    "SWThompson",
    "Thompson",
    "Tracker",
    "WinStayLoseShift",
    "load",
]

# Pickles of earlier releases name these modules.
_forward(_MOVED)
