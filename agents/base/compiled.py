"""The base of agents whose arithmetic is compiled."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.base import forks
from agents.base.adapter import Adapter
from agents.base.agent import BanditAgent
from agents.base.arms import ArmAdapter
from agents.base.contexts import ContextAdapter
from agents.base.features import FeatureAdapter
from agents.base.items import ItemAdapter
from agents.base.loop import CompiledLoop
from agents.base.replay import replay
from agents.engine import Candidates, Policy, Saved, State, within
from agents.engine.draws import seeds
from agents.engine.saved import restore
from drift_gym.core.compiled.jit import Array
from drift_gym.core.interfaces import Action, Events, Info, Loop, Mask, Observation
from drift_gym.core.timing import Timing

# Rank-one updates lose about twice as many digits as features have above √λ.
FEATURE_RANGE = 1e5
_ROUNDING = 1e-6  # of float32 actions
_NORM_SLACK = 10  # features may exceed a stated bound this many times
_MOST_BLIND = 0.5  # of the rounds


class CompiledAgent(BanditAgent):
    """A subclass builds a `Policy`, and ends its constructor by calling `_install`."""

    _limit = FEATURE_RANGE  # how large a feature it takes, if the problem states no larger bound

    def _install(
        self,
        policy: Policy,
        *,
        samples: bool = False,
        as_vectors: bool = False,
        fixed_actions: bool = False,
    ) -> None:
        """Put a policy behind the adapter that the problem needs.

        Arguments:
            samples: its scores are probabilities to draw from.
            as_vectors: it sees arms as unit vectors.
            fixed_actions: it can use no decision set but the problem's own.
        """
        p, rng, inputs = self.problem, seeds(self._seed).generate_state(1, np.uint64), self._inputs
        limit = max(self._limit, _NORM_SLACK * p.action_norm)
        check = self._check_actions if fixed_actions else None
        self._adapter: Adapter
        if p.feasible_set is not None:
            self._adapter = ItemAdapter(policy, p.feasible_set, rng, inputs)
        elif p.family == "armed":
            self._adapter = ArmAdapter(policy, p.dim, rng, inputs, samples, as_vectors)
        elif p.family == "contextual":
            self._adapter = ContextAdapter(policy, p, rng, inputs, limit)
        else:
            self._adapter = FeatureAdapter(policy, p, rng, inputs, samples, limit, check)
        self._samples = samples
        self._end_construction()

    def _check_exploring(self, share: float, cure: str) -> None:
        """A paper's formula for the share of blind rounds may assume a far longer horizon."""
        if share > _MOST_BLIND:
            warnings.warn(
                f"{type(self).__name__} explores blindly in {min(share, 1):.0%} of its rounds "
                "here, by its paper's formula, so it can do little better than random play. "
                f"Give it {cure}, or a longer horizon",
                stacklevel=3,
            )

    def _require_fixed_actions(self) -> None:
        if self.problem.actions is None:
            name = type(self).__name__
            raise ValueError(f'{name} needs a fixed action set, such as actions="fixed"')

    def _check_actions(self, features: Array) -> None:
        fixed, slack = np.asarray(self.problem.actions), _ROUNDING * self.problem.action_norm
        if features.shape != fixed.shape or not np.abs(features - fixed).max() <= slack:
            name = type(self).__name__
            raise ValueError(f"{name} needs obs to be the problem's fixed action set; use a mask")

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

    def propensities(self, obs: Observation = None, mask: Mask = None) -> Array:
        if self.problem.feasible_set is not None:
            raise TypeError("propensities are for single actions, not for sets of items")
        with self._lock:
            before = [(part.array, part.array.copy()) for part in self._saved().values()]
            columns = self._inputs.columns.names
            try:
                chosen = int(self._adapter.act(obs, mask))
                candidates = self._adapter.player.candidates
                allowed = candidates.allowed if mask is None else np.asarray(mask, bool)
                return self._propensities_of(chosen, candidates._replace(allowed=allowed))
            finally:
                self._inputs.columns.names = columns
                for array, kept in before:
                    array[...] = kept

    def _propensities_of(self, chosen: int, candidates: Candidates) -> Array:
        """After a trial `act`. A policy whose scores are random draws must override it."""
        if self._samples:
            return candidates.scores.copy()
        return (np.arange(len(candidates.scores)) == chosen).astype(float)

    def compiled_loop(self, timing: Timing, start: int, stop: int) -> Loop | None:
        """For the runner. None for a subclass with an `act` or `update` of its own."""
        own = self._overrides(CompiledAgent)
        return None if own else CompiledLoop(self._adapter, timing, start, stop)

    def compiled_replay(self, events: Events, timing: Timing) -> bool:
        """For the runner. False, with nothing done, for a subclass with methods of its own."""
        if self._overrides(CompiledAgent):
            return False
        replay(self._adapter.player, self._choice_count(), events, timing)
        return True

    def _policy_and_limit(self) -> tuple[Any, float]:
        """For an agent that uses this one as a part."""
        return self._adapter.player.policy, self._limit

    def _choice_count(self) -> Array:
        """Where the policy counts its choices since the last reward, if it does."""
        return np.zeros(1)

    def _diverge(self, fork: int) -> None:
        rng = self._adapter.player.candidates.rng
        rng[0] = forks.diverged(rng[0], fork)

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
