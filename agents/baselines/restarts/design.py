"""The parts of every restarting agent: a stationary agent, a detector and forced exploration."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from agents.baselines.klucb import TINY, KLPolicy
from agents.baselines.restarts.detectors import Detector
from agents.baselines.restarts.own_parts import OwnBase, WithOwnParts
from agents.engine import NO_ITEM, Candidates, Feedback, Saved, State, within
from agents.engine.draws import uniform
from agents.engine.lag import Lag, new_lag
from agents.engine.protocols import ALL, Restartable
from agents.engine.saved import MAX_COUNT
from agents.models.glm import spanning_actions
from agents.registry import find_agent
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, Uncompiled, call, struct
from drift_gym.core.problem import FEATURE_FAMILIES, ProblemSource

Base = str | Callable[..., Any]
STATIONARY = ("klucb", "ucb", "ts")
_ELAPSED, _EPISODE = range(2)  # the entries of the clock


@struct
class Forcing(NamedTuple):
    """Forced exploration: a `share` of rounds cycles through probe actions, or plays at random."""

    share: float = 0.0
    growing: bool = False  # with the square root of the number of restarts
    at_random: bool = False
    with_random_items: bool = False  # a probe is an item, and the rest of its set is random


@struct
class RestartPolicy(NamedTuple):
    base: Restartable
    detector: Detector
    forcing: Forcing
    probes: Array
    clock: Array  # rounds since the last global restart; the number of restarts plus 1
    lag: Lag
    actions: int
    local: bool
    by_action: bool  # False for a detector that only counts rounds

    def score(self, candidates: Candidates) -> None:
        self.lag.chose()
        if self.forcing.at_random and uniform(candidates.rng) < self.forcing.share:
            candidates.score_at_random()
            return
        self.base.score(candidates)
        probe = self.probe()
        if probe != NO_ITEM:
            if self.forcing.with_random_items:
                candidates.score_at_random()
            candidates.scores[probe] = math.inf

    def probe(self) -> int:
        """The action that forced exploration calls for in the latest choice, or NO_ITEM."""
        if self.forcing.at_random or not self.forcing.share:
            return NO_ITEM
        share = self.forcing.share * math.sqrt(self.clock[_EPISODE] if self.forcing.growing else 1)
        cycle = max(int(len(self.probes) / max(share, TINY)), len(self.probes))
        # Count choices, not rewards, or every round of a batch would force the same action.
        turn = (self.clock[_ELAPSED] + self.lag.unanswered[0] - 1) % cycle
        return self.probes[turn] if turn < len(self.probes) else NO_ITEM

    def learn(self, feedback: Feedback) -> None:
        self.base.learn(feedback)
        self.clock[_ELAPSED] += 1
        self.lag.heard()
        changed = False
        for k in range(len(feedback.actions) if self.by_action else 1):  # a set has several items
            if feedback.actions[k] != NO_ITEM or not self.by_action:
                changed |= self.detector.alarms(feedback.actions[k], feedback.rewards[k])
        if not changed:
            return
        self.clock[_EPISODE] += 1
        if self.local:
            self.base.forget(feedback.action)
            self.detector.forget(feedback.action)
        else:
            self.clock[_ELAPSED] = 0
            self.base.forget(ALL)
            for action in range(self.actions):
                self.detector.forget(action)

    def saved(self) -> State:
        parts = within("base", self.base.saved()) | within("detector", self.detector.saved())
        return parts | self.lag.saved() | {"clock": Saved(self.clock, [0, 1], MAX_COUNT)}


class RestartAgent(WithOwnParts):
    """A subclass ends its constructor by calling `_assemble`."""

    families: tuple[str, ...] = ("armed",)

    def __init__(self, env: ProblemSource, seed: int | None, **options: Any) -> None:
        super().__init__(env, seed, **options)
        self._actions = self.problem.n_actions or self.problem.dim

    @property
    def restarts(self) -> int:
        """How many times it has started afresh, with one arm or with all."""
        return int(self._policy.clock[_EPISODE]) - 1

    def _assemble(
        self,
        base: Base | KLPolicy,
        detector: Detector,
        forcing: Forcing,
        restart: str,
        by_action: bool = True,
    ) -> None:
        """With `by_action`, the detector relies on each action keeping its index."""
        p, local = self.problem, checks.choice("restart", restart, ("global", "local")) == "local"
        if local and base != "klucb":
            raise ValueError('restart="local" needs base="klucb", which can forget a single arm')
        indexed = p.family in FEATURE_FAMILIES and (by_action or callable(base))
        if indexed:
            self._require_fixed_actions()
        self._base: Any = None
        if isinstance(base, KLPolicy):
            inner: Restartable = base
        elif callable(base):
            inner = OwnBase(base, p, self._seed)
        else:
            self._base = find_agent(checks.choice("base", base, STATIONARY))(p)
            inner, self._limit = self._base._policy_and_limit()
        spanning = spanning_actions(p)[0]
        probes = spanning if len(spanning) else np.arange(self._actions)
        clocks = np.array([0, 1]), new_lag()
        self._policy = RestartPolicy(
            inner, detector, forcing, probes, *clocks, self._actions, local, by_action
        )
        self._own_parts = [part for part in (inner, detector) if isinstance(part, Uncompiled)]
        self._install(self._policy, fixed_actions=indexed)

    def _choice_count(self) -> Array:
        return self._policy.lag.unanswered

    def _propensities_of(self, chosen: int, candidates: Candidates) -> Array:
        policy, allowed = self._policy, candidates.allowed
        if policy.probe() != NO_ITEM and allowed[policy.probe()]:
            return super()._propensities_of(chosen, candidates)
        call(type(policy.base).score, policy.base, candidates)
        usual = self._base._propensities_of(candidates.best(candidates.scores), candidates)
        chance = policy.forcing.share * policy.forcing.at_random
        return chance * allowed / allowed.sum() + (1 - chance) * usual

    def propensities(self, obs: Any = None, mask: Any = None) -> Array:
        if self._base is None and self.problem.feasible_set is None:
            raise TypeError("propensities are known only over a built-in base agent")
        return super().propensities(obs, mask)
