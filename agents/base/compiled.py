"""The base of agents whose arithmetic is compiled."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from agents.base.adapter import Adapter
from agents.base.agent import BanditAgent
from agents.base.arms import ArmAdapter
from agents.base.contexts import ContextAdapter
from agents.base.features import FeatureAdapter
from agents.base.items import ItemAdapter
from agents.base.loop import CompiledLoop
from agents.engine import Policy, Saved, State, within
from agents.engine.draws import seeds
from agents.engine.saved import restore
from drift_gym.core.interfaces import Action, Info, Loop, Mask, Observation
from drift_gym.core.jit import Array
from drift_gym.core.timing import Timing

# Rank-one updates lose about twice as many digits as features have above √λ.
FEATURE_RANGE = 1e5
_NORM_SLACK = 10  # features may exceed a stated bound this many times


class CompiledAgent(BanditAgent):
    """A subclass builds a `Policy`, and ends its constructor by calling `_install`."""

    def _install(
        self,
        policy: Policy,
        *,
        samples: bool = False,
        as_vectors: bool = False,
        penalty: float = 1.0,
        check: Callable[[Array], None] | None = None,
    ) -> None:
        """Put a policy behind the adapter that the problem needs.

        Arguments:
            samples: its scores are probabilities to draw from.
            as_vectors: it sees arms as unit vectors.
            penalty: its ridge, which limits how large features may be.
            check: raises for a decision set that it cannot use.
        """
        p, rng, inputs = self.problem, seeds(self._seed).generate_state(1, np.uint64), self._inputs
        limit = max(FEATURE_RANGE * math.sqrt(penalty), _NORM_SLACK * p.action_norm)
        self._adapter: Adapter
        if p.feasible_set is not None:
            self._adapter = ItemAdapter(policy, p.feasible_set, rng, inputs)
        elif p.family == "armed":
            self._adapter = ArmAdapter(policy, p.dim, rng, inputs, samples, as_vectors)
        elif p.family == "contextual":
            self._adapter = ContextAdapter(policy, p, rng, inputs, limit)
        else:
            self._adapter = FeatureAdapter(policy, p, rng, inputs, samples, limit, check)
        self._end_construction()

    def act(self, obs: Observation, mask: Mask = None) -> Any:
        self._lock.acquire()  # `with` would cost as much as a whole round on two arms
        try:
            return self._adapter.act(obs, mask)
        finally:
            self._lock.release()

    def update(
        self, obs: Observation, action: Action, reward: float, info: Info | None = None
    ) -> None:
        self._lock.acquire()
        try:
            self._adapter.update(obs, action, reward, info)
        finally:
            self._lock.release()

    def compiled_loop(self, timing: Timing, start: int, stop: int) -> Loop | None:
        """For the runner. None for a subclass with an `act` or `update` of its own."""
        own = self._overrides(CompiledAgent)
        return None if own else CompiledLoop(self._adapter, timing, start, stop)

    def _next_scores(self, obs: Observation, mask: Mask) -> Array:
        self.act(obs, mask)
        return self._adapter.player.candidates.scores.copy()

    def _saved(self) -> State:
        player = self._adapter.player
        return {"rng": Saved(player.candidates.rng), **within("policy", player.policy.saved())}

    def _arrays(self) -> dict[str, Array]:
        return {name: part.array.copy() for name, part in self._saved().items()}

    def _restore(self, arrays: Mapping[str, Array]) -> None:
        restore(self._saved, arrays)
