"""MASTER, from "Non-stationary Reinforcement Learning without Prior Knowledge" (Wei and Luo).

Time is cut into blocks of 2^n rounds, and n rises by 1 with each. Within a block, a new instance of
the base agent may start wherever an interval of 2^m rounds does. The shortest live instance plays,
and only it learns. Two tests compare the rewards with the instances' optimistic estimates.
"""

import dataclasses
import functools
import inspect
import math
from typing import Any, NamedTuple

import numpy as np

from agents.baselines.restarts.design import STATIONARY, Base
from agents.baselines.restarts.own_parts import OwnOptimist, WithOwnParts
from agents.engine import Candidates, Feedback, Saved, State, within
from agents.engine.draws import seeds, uniform
from agents.engine.propensities import by_counting
from agents.engine.protocols import ALL
from agents.engine.saved import MAX_COUNT
from agents.registry import find_agent
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.compiled.structs import row, stack
from drift_gym.core.problem import ProblemSource

_ORDER, _PLAYED, _ACTIVE, _RESTARTS = range(4)  # the entries of the clock
_LATEST, _LOWEST, _EXCESS = range(3)  # of the optimism: g̃_t, U_t and Σ(g̃ − R)
_GLM_MEMORY = 2**14  # observations of one instance, so that any horizon fits in memory


@struct
class MasterPolicy(NamedTuple):
    instances: Any  # a stack, with one for each order m
    live: Array  # whether the current interval of each order has an instance
    totals: Array  # each such interval's reward so far
    clock: Array
    optimism: Array
    rng: Array
    first_order: int
    low: float  # with `span`, it maps rewards onto [0, 1]
    span: float
    rho: float  # ρ̂(1); ρ̂(t) is that over √t

    def score(self, candidates: Candidates) -> None:
        row(self.instances, self.clock[_ACTIVE]).score(candidates)
        highest = candidates.scores[candidates.best(candidates.scores)]
        self.optimism[_LATEST] = min(max((highest - self.low) / self.span, 0.0), 1.0)

    def learn(self, feedback: Feedback) -> None:
        row(self.instances, self.clock[_ACTIVE]).learn(feedback)
        self.clock[_PLAYED] += 1
        if self.fails_a_test((feedback.reward - self.low) / self.span):
            self.clock[_RESTARTS] += 1
            self.start_block(self.first_order)
        elif self.clock[_PLAYED] >= 1 << self.clock[_ORDER]:
            self.start_block(min(self.clock[_ORDER] + 1, len(self.live) - 1))
        self.schedule()
        for m in range(self.clock[_ORDER] + 1):
            if self.live[m] and self.clock[_PLAYED] % (1 << m) == 0:  # it starts now
                row(self.instances, m).forget(ALL)

    def fails_a_test(self, reward: float) -> bool:
        played, optimism = self.clock[_PLAYED], self.optimism
        optimism[_LOWEST] = min(optimism[_LOWEST], optimism[_LATEST])
        optimism[_EXCESS] += optimism[_LATEST] - reward
        failed = optimism[_EXCESS] / played >= 3 * self.rho / math.sqrt(played)  # test 2
        for m in range(self.clock[_ORDER] + 1):
            self.totals[m] += reward
            length = 1 << m
            if self.live[m] and played % length == 0:  # test 1, as an instance ends
                bound = optimism[_LOWEST] + 9 * self.rho / math.sqrt(length)
                failed |= self.totals[m] / length >= bound
        return failed

    def start_block(self, order: int) -> None:
        self.clock[_ORDER], self.clock[_PLAYED] = order, 0
        self.optimism[_LOWEST], self.optimism[_EXCESS] = 1.0, 0.0

    def schedule(self) -> None:
        """An interval of order m gets an instance with the probability ρ(2^n)/ρ(2^m)."""
        n = self.clock[_ORDER]
        for m in range(n, -1, -1):
            if self.clock[_PLAYED] % (1 << m) == 0:
                self.live[m], self.totals[m] = uniform(self.rng) < 2.0 ** ((m - n) / 2), 0.0
            if self.live[m]:
                self.clock[_ACTIVE] = m

    def saved(self) -> State:
        top = len(self.live) - 1
        state = {
            "live": Saved(self.live, 0, 1),
            "totals": Saved(self.totals),
            "clock": Saved(self.clock, 0, [top, MAX_COUNT, top, MAX_COUNT]),
            "optimism": Saved(self.optimism),
            "rng": Saved(self.rng),
        }
        for m in range(top + 1):
            state |= within(f"order{m}", row(self.instances, m).saved())
        return state


class MASTER(WithOwnParts):
    """MASTER (Wei and Luo): restarts of a stationary agent on many time scales, and two tests.

    Arguments:
        base: "ucb", "klucb", "ts", or a class called as `base(problem, seed=...)`. Yours needs
            `scores(obs)`, its optimistic estimates, and `update`.
        order: n of the first block, which has 2^n rounds.
        threshold: multiplies both tests' thresholds. At 1, no test fails at any practical horizon.
        exploration, ridge, delta: for the base, if they are given. δ (1/T) is also the tests'.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = MASTER(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 100)  # (obs, arm, reward)
        >>> agent.restarts
        0
    """

    families = ("armed", "linear", "glm")

    def __init__(
        self,
        env: ProblemSource,
        *,
        base: Base = "ucb",
        order: int = 0,
        threshold: float = 1.0,
        exploration: float | None = None,
        ridge: float | None = None,
        delta: float | None = None,
        seed: int | None = None,
    ) -> None:
        given = {"exploration": exploration, "ridge": ridge, "delta": delta}
        super().__init__(env, seed, base=base, order=order, threshold=threshold, **given)
        p, T, first = self.problem, self.problem.horizon, checks.integer("order", order, 0, 46)
        orders = max(first, math.ceil(math.log2(T))) + 1
        # ρ(t) = C/√t bounds the base agent's mean regret, and ρ̂ = 6·(log₂T + 1)·ln(T/δ)·ρ.
        log = math.log(max(T, 2) / (1 / T if delta is None else checks.positive("delta", delta, 1)))
        C = math.sqrt(p.dim * log) if p.family == "armed" else 4 * p.dim * log
        rho = checks.number("threshold", threshold) * 6 * (math.log2(T) + 1) * log * C
        if p.family == "armed" or base != "ucb":  # then δ is only the tests'
            del given["delta"]
        options = {name: value for name, value in given.items() if value is not None}
        low, high = p.mean_range
        self._policy = MasterPolicy(
            self._instances(base, options, orders),
            np.zeros(orders, bool),
            np.zeros(orders),
            np.array([first, 0, first, 0]),
            np.array([1.0, 1.0, 0.0]),
            seeds(seed).generate_state(2, np.uint64)[1:],  # the first is the base agent's
            *(first, low, high - low, rho),
        )
        with np.errstate(over="ignore"):  # as plain Python, the generator's overflow would warn
            self._policy.schedule()
        self._install(self._policy, fixed_actions=callable(base) and p.family != "armed")

    @property
    def restarts(self) -> int:
        """How many times a test has failed."""
        return int(self._policy.clock[_RESTARTS])

    def _instances(self, base: Base, options: dict[str, float], orders: int) -> Any:
        p = self.problem
        if callable(base):
            if p.family != "armed":
                self._require_fixed_actions()
            build, streams = functools.partial(base, **options), seeds(self._seed).spawn(orders)
            self._own_parts = [OwnOptimist(build, p, stream) for stream in streams]
            return np.array(self._own_parts)
        kind = find_agent(checks.choice("base", base, STATIONARY))
        checks.known_keys(f"the base {base!r}", options, inspect.signature(kind).parameters)
        if p.family == "glm":
            p = dataclasses.replace(p, horizon=min(p.horizon, _GLM_MEMORY))
        policy, self._limit = kind(p, **options)._policy_and_limit()
        size = sum(part.array.size for part in policy.saved().values())
        checks.fits_memory(f"{orders} instances of the base", orders, size)
        return stack(policy, orders)

    def _propensities_of(self, chosen: int, candidates: Candidates) -> Array:
        if self._options["base"] == "ts":
            return by_counting(self._policy, candidates)
        return super()._propensities_of(chosen, candidates)
