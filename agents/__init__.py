"""Bandit agents for drifting problems. The names in `__all__` are the public API."""

from agents.baselines.epsilon_greedy import EpsilonGreedy
from agents.baselines.exp2 import EXP2
from agents.baselines.exp3 import EXP3S, Rexp3
from agents.baselines.klucb import KLUCB
from agents.baselines.moving_window import MovingWindow
from agents.baselines.random_play import Random
from agents.baselines.restarts.agents import (
    ADR,
    CUSUMUCB,
    DAL,
    GLRCUCB,
    MUCB,
    GLRklUCB,
    Restarting,
    RestartOracle,
)
from agents.baselines.restarts.master import MASTER
from agents.baselines.thompson import DiscountedThompson, SWThompson, Thompson
from agents.baselines.ucb import UCB, DiscountedUCB, DRandLinUCB, RestartUCB
from agents.baselines.weight_ucb import WeightUCB
from agents.baselines.win_stay import WinStayLoseShift
from agents.chat import Chat
from agents.learned.agent import LearnedUCB
from agents.live.service import Live
from agents.loading import load
from agents.paper.bob import BOB
from agents.paper.swucb import SWUCB
from agents.sb3.online import A2C, DQN, PPO
from agents.sb3.pretrained import Pretrained
from agents.tracker.agent import Tracker
from drift_gym.core import moved as _moved

__all__ = [
    "A2C",
    "ADR",
    "BOB",
    "CUSUMUCB",
    "DAL",
    "DQN",
    "EXP2",
    "EXP3S",
    "GLRCUCB",
    "KLUCB",
    "MASTER",
    "MUCB",
    "PPO",
    "SWUCB",
    "UCB",
    "Chat",
    "DRandLinUCB",
    "DiscountedThompson",
    "DiscountedUCB",
    "EpsilonGreedy",
    "GLRklUCB",
    "LearnedUCB",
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
    "WeightUCB",
    "WinStayLoseShift",
    "load",
]

_moved.forward_old_names(__name__)
