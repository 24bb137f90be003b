"""Gymnasium environments for bandit problems that drift, and tools to compare agents on them.

Importing the package only registers the environments; the rest loads on first use. The names
in `__all__` and `drift_gym.wrappers` are the public API.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from drift_gym.core import locks as _locks  # noqa: F401  # its hooks must precede any fork
from drift_gym.core import moved as _moved
from drift_gym.core.version import __version__ as __version__

if TYPE_CHECKING:
    from drift_gym.advice.api import Advice as Advice
    from drift_gym.advice.api import advise as advise
    from drift_gym.bench.api import evaluate as evaluate
    from drift_gym.bench.api import replay as replay
    from drift_gym.bench.api import run_experiment as run_experiment
    from drift_gym.bench.check import check_agent as check_agent
    from drift_gym.bench.episodes.collecting import collect as collect
    from drift_gym.bench.episodes.data import Episodes as Episodes
    from drift_gym.bench.episodes.data import load_episodes as load_episodes
    from drift_gym.bench.lab.card import ReportCard as ReportCard
    from drift_gym.bench.lab.card import diagnose as diagnose
    from drift_gym.bench.lab.tuning import Tuning as Tuning
    from drift_gym.bench.lab.tuning import tune as tune
    from drift_gym.bench.lab.worst import WorstCase as WorstCase
    from drift_gym.bench.lab.worst import worst_case as worst_case
    from drift_gym.bench.report.results import AgentError as AgentError
    from drift_gym.bench.report.results import Replay as Replay
    from drift_gym.bench.report.results import Results as Results
    from drift_gym.bench.run.store import load_results as load_results
    from drift_gym.core.checks import DataWarning as DataWarning
    from drift_gym.core.feasible import FeasibleSet as FeasibleSet
    from drift_gym.core.problem import Problem as Problem
    from drift_gym.envs.vector import make_vec as make_vec
    from drift_gym.training.api import Training as Training
    from drift_gym.training.api import train as train

_HOMES = {
    "Advice": "advice.api",
    "AgentError": "bench.report.results",
    "DataWarning": "core.checks",
    "Episodes": "bench.episodes.data",
    "FeasibleSet": "core.feasible",
    "Problem": "core.problem",
    "Replay": "bench.report.results",
    "ReportCard": "bench.lab.card",
    "Results": "bench.report.results",
    "Training": "training.api",
    "Tuning": "bench.lab.tuning",
    "WorstCase": "bench.lab.worst",
    "advise": "advice.api",
    "check_agent": "bench.check",
    "collect": "bench.episodes.collecting",
    "diagnose": "bench.lab.card",
    "evaluate": "bench.api",
    "load_episodes": "bench.episodes.data",
    "load_results": "bench.run.store",
    "make_vec": "envs.vector",
    "replay": "bench.api",
    "run_experiment": "bench.api",
    "train": "training.api",
    "tune": "bench.lab.tuning",
    "worst_case": "bench.lab.worst",
}
__all__ = list(_HOMES)

# No max_episode_steps: Gymnasium would let it override a longer `horizon`. No order-enforcing
# wrapper: the environments raise ResetNeeded themselves, and a wrapper slows every step.
for _name in ("Linear", "Armed", "GLM", "Combinatorial", "Contextual", "Pricing", "Ads", "Routing"):
    _place = f"drift_gym.envs.{_name.lower()}:Drifting{_name}"
    gymnasium.register(f"Drifting{_name}-v0", _place, order_enforce=False)

gymnasium.register(
    "DriftDelayed-v0",
    "drift_gym.wrappers.single:delayed",
    order_enforce=False,
    kwargs={"env": "DriftingArmed-v0", "delay": 0, "batch": 1},
)

_FOR_TRAINING: dict[str, dict[str, Any]] = {
    "Armed": {"n_arms": 5},
    "Linear": {"dim": 3, "n_actions": 6},
    "GLM": {"dim": 3, "n_actions": 6, "actions": "fresh"},
    "Contextual": {"dim": 3, "n_arms": 3},
    "Combinatorial": {"n_items": 8, "size": 2},
}
for _name, _sizes in _FOR_TRAINING.items():
    gymnasium.register(
        f"DriftRL/{_name}-v0",
        f"drift_gym.envs.trainable:{_name}",
        order_enforce=False,
        vector_entry_point=f"drift_gym.envs.vector:{_name.lower()}_vector",
        kwargs={"horizon": 500, "drift": "wild", **_sizes},
    )

for _name, _sizes in {"Armed": {"n_arms": 3}, "Linear": {"dim": 2, "n_actions": 4}}.items():
    gymnasium.register(
        f"DriftText/{_name}-v0",
        f"drift_gym.envs.text:{_name}",
        order_enforce=False,
        kwargs={"horizon": 60, "drift": {"kind": "abrupt", "changes": 2}, **_sizes},
    )

_moved.forward_old_names(__name__)


def __getattr__(name: str) -> Any:
    if name == "wrappers":
        return importlib.import_module("drift_gym.wrappers")
    if name not in _HOMES:
        raise AttributeError(f"module 'drift_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"drift_gym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "wrappers"]
