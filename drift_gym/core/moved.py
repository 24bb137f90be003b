"""The names that modules had in earlier releases, which old pickles and programs still use."""

import importlib
import sys
from types import ModuleType

_IN_ADVICE = (
    "answer api decision evidence inquiry page question reading simulation standing "
    "units users wording checks checks.health checks.mix checks.records "
    "checks.rivals recognition recognition.columns recognition.layout recognition.measures "
    "recognition.readings"
)
_BASELINES = "epsilon_greedy exp2 exp3 klucb moving_window random_play thompson ucb win_stay"
_AGENTS_OF_0_1 = (
    "_bob _exp2 _exp3 _glr _greedy _moving_window _swucb _thompson _tracker _ucb "
    "_parts _parts.averages _parts.glm _parts.learner _parts.players _parts.ridge "
    "_tracking _tracking.arms _tracking.judge _tracking.linear"
)


def _between(old: str, new: str, modules: str) -> dict[str, str]:
    """For modules that went from one package to another."""
    return {f"{old}.{module}": f"{new}.{module}" for module in modules.split()}


MOVED = {
    # From release 0.1.0.
    "drift_gym._feasible": "drift_gym.core.feasible",
    "drift_gym._feedback": "drift_gym.envs.base.pickles",
    "drift_gym._problem": "drift_gym.core.problem",
    "drift_gym._solvers": "drift_gym.core.solvers",
    "drift_gym.envs.action_sets": "drift_gym.envs.base.action_sets",
    "drift_gym.envs.drift": "drift_gym.drift.kinds",
    **_between("drift_gym.envs", "drift_gym.drift", "paths regions"),
    **{f"agents.{module}": "agents.base.released_names" for module in _AGENTS_OF_0_1.split()},
    # From release 0.3.0.
    "agents.algorithms.glr_klucb": "agents.baselines.restarts.agents",
    # From release 0.4.0.
    "agents.algorithms": "agents.baselines",
    "agents.algorithms.bob_master": "agents.paper.bob",
    "agents.algorithms.template": "agents.baselines.template",
    "agents.algorithms.tunings": "agents.paper.settings",
    "agents.live.books": "agents.live.backend",
    "agents.tracker.likelihood": "agents.tracker.likelihoods.base",
    "drift_gym.bench.plan.logbed": "drift_gym.bench.plan.log_testbed",
    "agents.restarts": "agents.baselines.restarts",
    "drift_gym.bench.advice": "drift_gym.advice",
    "drift_gym.bench.advice.accidents": "drift_gym.advice.answer",
    "drift_gym.bench.advice.checks.finding": "drift_gym.advice.reading",
    "drift_gym.bench.catalogue": "drift_gym.cli.catalogue",
    "drift_gym.bench.cli": "drift_gym.cli.main",
    "drift_gym.core.database": "agents.live.database",
    "drift_gym.core.notes": "drift_gym.data.notes",
    "drift_gym.core.recent": "drift_gym.wrappers.recent",
    **_between("agents.algorithms", "agents.baselines", _BASELINES),
    **_between("agents.algorithms", "agents.paper", "swucb bob practical_bob"),
    **_between("agents.tracker", "agents.tracker.likelihoods", "clicks noise"),
    **_between("agents.restarts", "agents.baselines.restarts", "agents design detectors own_parts"),
    **_between("drift_gym.bench.advice", "drift_gym.advice", _IN_ADVICE),
    **_between("drift_gym.core", "drift_gym.core.compiled", "cache jit structs"),
}
_RENAMED = {("drift_gym.bench.advice.decision", "Decision"): "Recommendation"}


class _Forward(ModuleType):
    """A stand-in for an old module, which imports the new one on first attribute access."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # tools that scan sys.modules must not set off an import
            raise AttributeError(name)
        module = importlib.import_module(MOVED[self.__name__])
        return getattr(module, _RENAMED.get((self.__name__, name), name))


def forward_old_names(package: str) -> None:
    for old in MOVED:
        if old.startswith(f"{package}."):
            sys.modules[old] = _Forward(old)
