"""Adapters that give a user's base agent or detector the interface of the compiled ones."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.base.snapshot import Snapshot
from agents.engine import Candidates, Feedback, State
from drift_gym.core.compiled.jit import Uncompiled
from drift_gym.core.problem import Problem


class OwnBase(Uncompiled):
    def __init__(self, build: Callable[..., Any], problem: Problem, seed: Any) -> None:
        self.build, self.problem, self.rng = build, problem, np.random.default_rng(seed)
        self.obs = np.zeros(1) if problem.actions is None else problem.actions
        self.forget(0)

    def score(self, candidates: Candidates) -> None:
        mask = () if candidates.allowed.all() else (candidates.allowed.copy(),)
        candidates.scores.fill(0.0)
        candidates.scores[self.agent.act(self.obs, *mask)] = 1.0

    def learn(self, feedback: Feedback) -> None:
        self.agent.update(self.obs, int(feedback.action), float(feedback.reward), {})

    def forget(self, arm: int) -> None:
        self.agent = self.build(self.problem, seed=int(self.rng.integers(2**31)))

    def saved(self) -> State:
        return {}


class OwnOptimist(OwnBase):
    """For MASTER, whose tests need the base agent's optimistic estimates."""

    def score(self, candidates: Candidates) -> None:
        if not hasattr(self.agent, "scores"):
            raise TypeError("MASTER's base needs scores(obs): each action's optimistic estimate")
        candidates.scores[:] = self.agent.scores(self.obs)


class OwnDetector(Uncompiled):
    def __init__(self, build: Callable[[], Any], arms: int) -> None:
        self.build, self.tests = build, [build() for _ in range(arms)]

    def alarms(self, arm: int, reward: float) -> bool:
        found = self.tests[arm].update(float(reward))
        if not isinstance(found, bool | np.bool_):
            raise TypeError(f"a detector's update must return True or False, got {found!r}")
        return bool(found)

    def forget(self, arm: int) -> None:
        self.tests[arm] = self.build()

    def saved(self) -> State:
        return {}


class WithOwnParts(CompiledAgent):
    """An agent whose pickle holds the state of any such parts."""

    _own_parts: Sequence[object] = ()

    def _attributes(self) -> dict[str, object]:
        own = {"_own_states": [vars(part) for part in self._own_parts]} if self._own_parts else {}
        return super()._attributes() | own

    def _return_to(self, snapshot: Snapshot) -> None:
        super()._return_to(snapshot)
        for part, state in zip(self._own_parts, vars(self).pop("_own_states", []), strict=True):
            vars(part).update(state)
