"""The published restarting agents, and one for a detector of your own."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agents.baselines.klucb import kl_policy, kl_variance
from agents.baselines.restarts.design import Base, Forcing, RestartAgent
from agents.baselines.restarts.detectors import Cusum, Halves, KnownChanges, splits
from agents.baselines.restarts.own_parts import OwnDetector
from drift_gym.core import checks
from drift_gym.core.problem import FAMILIES, Problem, ProblemSource


class GLRklUCB(RestartAgent):
    """kl-UCB with forced exploration, restarted when a likelihood-ratio test finds a change.

    Arguments:
        restart: "global" forgets every arm, and "local" only the one that changed.
        forced: multiplies α, the share of rounds of forced exploration.
        growing: whether α grows with each restart. That is very costly under smooth drift.
        delta: δ, the test's level (1/√T).
        base: the stationary agent, as for `Restarting`.

    Examples:
        >>> agent = GLRklUCB(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.9), (None, 1, 0.1)] * 500)  # arm 0 was better
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 120)  # and now arm 1 is
        >>> agent.act(None)
        1
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        restart: str = "global",
        forced: float = 1.0,
        growing: bool = True,
        delta: float | None = None,
        base: Base = "klucb",
        seed: int | None = None,
    ) -> None:
        own = {"forced": forced, "growing": growing, "delta": delta}
        super().__init__(env, seed, restart=restart, base=base, **own)
        K, T = self._actions, self.problem.horizon
        checks.flag("growing", growing)
        level = 0.5 * math.log(T) if delta is None else _log_inverse_delta(delta)
        alpha = checks.number("forced", forced) * math.sqrt(K * math.log(max(T, 2)) / T)
        self._check_exploring(alpha, "a smaller `forced`")
        detector = splits(K, kl_variance(self.problem), level)
        self._assemble(base, detector, Forcing(alpha, growing), restart)


class GLRCUCB(RestartAgent):
    """GLR-CUCB (Zhou, Wang, Varshney and Lim): UCB on items, restarted when one of them changes.

    Arguments:
        forced: multiplies p = √(d·ln T/T), the share of rounds of forced exploration.
        delta: δ, the test's level (1/T).
        exploration: multiplies the bonus, √(3·ln t/2N).

    Examples:
        >>> from drift_gym import FeasibleSet
        >>> agent = GLRCUCB(Problem("combinatorial", 3, feasible_set=FeasibleSet.top_m(3, 2)))
        >>> both = [1, 1, 0]
        >>> for paid in [[0.9, 0.5, 0]] * 500 + [[0.1, 0.5, 0]] * 100:
        ...     agent.update(None, both, sum(paid), {"chosen": both, "item_rewards": paid})
        >>> agent.restarts
        1
    """

    families = ("combinatorial",)

    def __init__(
        self,
        env: ProblemSource,
        *,
        forced: float = 1.0,
        delta: float | None = None,
        exploration: float = 1.0,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, forced=forced, delta=delta, exploration=exploration)
        d, T = self.problem.dim, self.problem.horizon
        share = checks.number("forced", forced) * math.sqrt(d * math.log(max(T, 2)) / T)
        self._check_exploring(share, "a smaller `forced`")
        level = math.log(3) + _log_inverse_delta(1 / T if delta is None else delta)
        # That bonus is Gaussian kl-UCB's, at a variance of 3/4.
        scale = checks.positive("exploration", exploration) * _span(self.problem)
        base, detector = kl_policy(d, 0.75 * scale**2), splits(d, kl_variance(self.problem), level)
        self._assemble(base, detector, Forcing(share, with_random_items=True), "global")


class ADR(RestartAgent):
    """ADR-bandit (Komiyama, Fouché and Honda): forgets all arms when ADWIN's test fails for one.

    Arguments:
        delta: δ, the test's level.
        base: the stationary agent, as for `Restarting`.

    Examples:
        >>> agent = ADR(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.9)] * 500 + [(None, 0, 0.1)] * 100)
        >>> agent.restarts
        1
    """

    def __init__(
        self, env: ProblemSource, *, delta: float = 1e-3, base: Base = "ts", seed: int | None = None
    ) -> None:
        super().__init__(env, seed, delta=delta, base=base)
        detector = splits(
            self._actions, kl_variance(self.problem), _log_inverse_delta(delta), hoeffding=True
        )
        self._assemble(base, detector, Forcing(), "global")


class CUSUMUCB(RestartAgent):
    """CUSUM-UCB (Liu, Lee and Shroff): forgets an arm whose rewards leave their first mean.

    Arguments:
        changes: Υ, how many changes to expect.
        first: M, how many of an arm's first rewards are averaged for that mean.
        slack: ε, the deviation that is ignored, for rewards scaled to [0, 1].

    Examples:
        >>> agent = CUSUMUCB(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.9)] * 500 + [(None, 0, 0.1)] * 100)
        >>> agent.restarts
        1
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        changes: int = 1,
        first: int = 150,
        slack: float = 0.1,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, changes=changes, first=first, slack=slack)
        K, T, span = self._actions, self.problem.horizon, _span(self.problem)
        h = math.log(T / checks.integer("changes", changes, 1, T))
        settings = checks.integer("first", first), span * checks.number("slack", slack), span * h
        detector = Cusum(np.zeros(K, int), np.zeros(K), np.zeros((K, 2)), *settings)
        forcing = Forcing(math.sqrt(changes * h / T), at_random=True)
        self._check_exploring(forcing.share, "fewer `changes`")
        self._assemble("klucb", detector, forcing, "local")


class MUCB(RestartAgent):
    """M-UCB (Cao et al.): forgets all arms when the halves of one's latest rewards differ.

    Arguments:
        changes: Υ, how many changes to expect.
        window: w, an even number of rewards.
        forced: multiplies α, the share of rounds of forced exploration.
        base: the stationary agent, as for `Restarting`.

    Examples:
        >>> agent = MUCB(Problem("armed", 2), seed=0)
        >>> agent.warm_up([(None, 0, 0.9)] * 500 + [(None, 0, 0.1)] * 100)
        >>> agent.restarts
        1
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        changes: int = 1,
        window: int = 150,
        forced: float = 1.0,
        base: Base = "klucb",
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, changes=changes, window=window, forced=forced, base=base)
        K, T, w = self._actions, self.problem.horizon, checks.integer("window", window, 2)
        if w % 2:
            raise ValueError(f"window must be even, to have two halves; got {w}")
        checks.fits_memory(f"window={w}", K, w)
        b = math.sqrt(w * math.log(2 * K * T**2) / 2)
        alpha = math.sqrt(checks.integer("changes", changes) * K * (2 * b + 3 * w**0.5) / (2 * T))
        alpha *= checks.number("forced", forced)
        self._check_exploring(alpha, "a smaller `forced`")
        detector = Halves(np.zeros(K, int), np.zeros((K, w)), _span(self.problem) * b)
        self._assemble(base, detector, Forcing(alpha), "global")


class DAL(RestartAgent):
    """DAL (Gerogiannis et al.), for fixed actions: GLR tests, and probes that span the features.

    Arguments:
        forced: multiplies α, the share of rounds of forced exploration of those probe actions.
        delta: δ, the test's level (1/√T).
        base: the stationary agent, as for `Restarting`.

    Examples:
        >>> actions = [[1.0, 0.0], [0.0, 1.0]]
        >>> agent = DAL(Problem("linear", 2, actions=actions), seed=0)
        >>> agent.warm_up([(actions, 0, 0.9)] * 500 + [(actions, 0, 0.1)] * 100)
        >>> agent.restarts
        1
    """

    families = ("linear", "glm")

    def __init__(
        self,
        env: ProblemSource,
        *,
        forced: float = 1.0,
        delta: float | None = None,
        base: Base = "ts",
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, forced=forced, delta=delta, base=base)
        p, log = self.problem, math.log(max(self.problem.horizon, 2))
        alpha = checks.number("forced", forced) * math.sqrt(p.dim / p.horizon) / (2 * log**2)
        self._check_exploring(alpha, "a smaller `forced`")
        level = 0.5 * log if delta is None else _log_inverse_delta(delta)
        detector = splits(self._actions, kl_variance(p), level)
        self._assemble(base, detector, Forcing(alpha, growing=True), "global")


class RestartOracle(RestartAgent):
    """An oracle: a stationary agent that is told when the means change, and restarts then.

    Arguments:
        changes: the first round after each change, as in an environment's `change_points`.
        base: the stationary agent, as for `Restarting`.

    Examples:
        >>> agent = RestartOracle(Problem("armed", 2), changes=[500], seed=0)
        >>> agent.warm_up([(None, 0, 0.9)] * 600)
        >>> agent.restarts
        1
    """

    families = FAMILIES

    def __init__(
        self,
        env: ProblemSource,
        *,
        changes: Sequence[int],
        base: Base = "ts",
        seed: int | None = None,
    ) -> None:
        if np.ndim(changes) != 1:
            raise TypeError(f"changes must be a list of rounds, got {changes!r}")
        rounds = sorted(checks.integer("changes", change) for change in changes)
        super().__init__(env, seed, changes=rounds, base=base)
        detector = KnownChanges(np.array(rounds, int), np.zeros(1, int))
        self._assemble(base, detector, Forcing(), "global", by_action=False)


class Restarting(RestartAgent):
    """Restarts a stationary agent when a detector of your own says so. It is not compiled.

    Arguments:
        detector: called with no arguments for each action, and again after a restart. What it
            returns has `update(reward)`, which returns True at a change.
        base: "klucb" (for arms), "ucb", "ts", or a class called as `base(problem, seed=...)`.
        restart: "global" forgets every action, and "local" only the one that changed.
        share: the share of rounds of forced exploration, which cycles through the arms, or
            through actions that span the features.

    Examples:
        >>> class Slump:
        ...     def update(self, reward):
        ...         return reward < 0.5
        >>> agent = Restarting(Problem("armed", 2), detector=Slump)
        >>> agent.warm_up([(None, 0, 0.9), (None, 0, 0.1)])
        >>> agent.restarts
        1
    """

    families = ("armed", "linear", "glm")

    def __init__(
        self,
        env: ProblemSource,
        *,
        detector: Callable[[], Any],
        base: Base = "ts",
        restart: str = "global",
        share: float = 0.01,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, detector=detector, base=base, restart=restart, share=share)
        if not callable(detector):
            raise TypeError(f"detector must be a class, to make one for each action: {detector!r}")
        forcing = Forcing(checks.number("share", share, high=1.0))
        self._assemble(base, OwnDetector(detector, self._actions), forcing, restart)


def _log_inverse_delta(delta: float) -> float:
    return -math.log(checks.positive("delta", delta, 1.0))


def _span(problem: Problem) -> float:
    """The factor for published thresholds, which assume rewards in [0, 1] and so σ ≤ 1/2."""
    return 2 * math.sqrt(kl_variance(problem)) or 1.0
