"""Bandit-over-Bandit."""

import inspect
import json
import math
import sys
import threading
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents._agent import Agent
from agents._inputs import check_reward
from agents._parts.chance import seeds
from agents._parts.saved import MAX_COUNT, Saved
from agents._template import largest_mean, model_kind
from drift_gym import _checks as checks
from drift_gym._jit import Array
from drift_gym._problem import Problem, set_size
from drift_gym.bench.registry import find_agent, is_compiled

_REMEMBERED_BLOCKS = 4096


class BOB(Agent):
    """Bandit-over-Bandit, from "Hedging the Drift": EXP3 tunes one parameter of another agent.

    Each block of H rounds starts a fresh base agent with a value drawn from the grid, and the
    block's total reward is EXP3's feedback. So `warm_up` helps the current block only.

    Arguments:
        base: an agent's name, or a class called as `base(problem, seed=..., parameter=value)`.
        parameter: the argument to tune: "window", or "period" for a base that restarts.
        grid: the values to choose from. By default the paper's, ⌊H^(j/Δ)⌋.
        block: H. By default the paper's for the family.
        Any other argument goes to the base agent.

    Attributes:
        rounds: how many times it has acted. For a late reward, pass the value from just
            before its `act` as `info={"round": ...}`.
    """

    def __init__(
        self,
        env: Any,
        *,
        base: Any = "sw-ucb",
        parameter: str | None = None,
        grid: Sequence[Any] | None = None,
        block: int | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> None:
        if grid is not None:
            if (
                not isinstance(grid, Sequence | np.ndarray)
                or isinstance(grid, str)
                or not len(grid)
            ):
                raise ValueError(f"grid must be a non-empty list of values, got {grid!r}")
            grid = grid.tolist() if isinstance(grid, np.ndarray) else list(grid)
        super().__init__(
            env, seed, base=base, parameter=parameter, grid=grid, block=block, **options
        )
        self._build = find_agent(base) if isinstance(base, str) else base
        if not callable(self._build):
            raise TypeError(f"base must be an agent's name or class, got {base!r}")
        restarts = "period" in inspect.signature(self._build).parameters
        self._parameter = parameter or ("period" if restarts else "window")
        if self._parameter in options:
            raise ValueError(f"{self._parameter} is what BOB tunes; give its values as grid")
        self._base_options = options
        problem = self.problem
        kind = model_kind(problem, options.get("model"))
        self.block = paper_block(problem, kind) if block is None else checks.integer("block", block)
        self.grid = paper_grid(self.block) if grid is None else list(grid)
        for value in grid or ():  # a bad value should fail now, not in some later block
            self._new_base(value, 0)
        arms, blocks = len(self.grid), -(-problem.horizon // self.block)
        self._gamma = min(1.0, math.sqrt(arms * math.log(arms) / ((math.e - 1) * blocks)))
        self._scale = _reward_scale(problem, self.block)
        self._rng = np.random.default_rng(seeds(self._seed))
        self._log_weights = np.zeros(arms)
        self._draws: list[tuple[int, float]] = []  # recent blocks' choices, with their chances
        self.rounds = self._opened = 0
        self._waiting = self._overdue = 0  # unanswered rounds of this block, and of earlier ones
        self._last = -1  # a checksum of the latest round, until it is answered
        self._thread = threading.local()  # each thread's latest round
        self._open_block()
        if isinstance(self._base, Agent):
            self._rewards = self._base._rewards
        self._adopt(self._base)

    @property
    def probabilities(self) -> Array:
        """EXP3's distribution over the grid, for the next block once this one is paid."""
        weights = np.exp(self._log_weights - self._log_weights.max())
        return (1 - self._gamma) * weights / weights.sum() + self._gamma / len(weights)

    @property
    def value(self) -> Any:
        """The grid value that the current block uses."""
        return self.grid[self._draws[-1][0]]

    def act(self, obs: Any, mask: Any = None) -> Any:
        with self._lock:
            seen = self._columns.align(obs)
            if self._block_is_over() and isinstance(self._base, Agent):
                self._base.act(seen, mask)  # bad input must fail before the block turns
            self._turn_block()
            action = self._base.act(seen) if mask is None else self._base.act(seen, mask)
            self._columns.remember(obs)
            self._last = _checksum(seen, action)
            self._thread.latest = self._last, self.rounds
            self.rounds += 1
            self._waiting += 1
            return action

    def update(self, obs: Any, action: Any, reward: Any, info: Any = None) -> None:
        with self._lock:
            seen = self._columns.align(obs)
            reward, age = check_reward(reward), self._blocks_ago(seen, action, info)
            # An earlier block's agent is gone; a throwaway one still checks the arguments.
            base = self._adopt(self._new_base(self.value, 0)) if age else self._base
            base.update(seen, action, reward, info)
            self._columns.remember(obs)
            if age is not None:
                self._credit(age, reward / self._scale)
                self._waiting = max(self._waiting - (age == 0), 0)
                self._overdue = max(self._overdue - (age > 0), 0)
            self._last, self._thread.latest = -1, (-1, 0)

    def _adopt(self, base: Any) -> Any:
        """One warning about rewards serves every block."""
        if isinstance(base, Agent):
            base._rewards = self._rewards
        return base

    def _blocks_ago(self, obs: Any, action: Any, info: Any) -> int | None:
        """The block that earned a reward, counted back; None if BOB did not choose it."""
        if isinstance(info, Mapping) and "round" in info:
            played = checks.integer("info['round']", info["round"], 0, self.rounds - 1)
            return self._age(played)
        checksum = _checksum(obs, action) if self._overdue else None
        own, played = getattr(self._thread, "latest", (-1, 0))
        if checksum == own:
            return self._age(played)
        if self._overdue and checksum != self._last:
            raise ValueError(
                "BOB cannot tell which block earned this late reward: note agent.rounds just "
                "before each act, and pass it to update as info={'round': ...}"
            )
        return 0 if self._waiting else None

    def _age(self, played: int) -> int:
        age = self._opened - 1 - played // self.block
        if age >= len(self._draws):
            raise ValueError(f"round {played} is over {_REMEMBERED_BLOCKS} blocks old")
        return age

    def _block_is_over(self) -> bool:
        return self.rounds == self._opened * self.block

    def _turn_block(self) -> None:
        if self._block_is_over():
            self._open_block()

    def _open_block(self) -> None:
        chances = self.probabilities
        choice = min(int(chances.cumsum().searchsorted(self._rng.random())), len(chances) - 1)
        self._base = self._new_base(self.grid[choice], int(self._rng.integers(2**31)))
        if self._opened:
            self._adopt(self._base)
        self._draws.append((choice, float(chances[choice])))
        del self._draws[:-_REMEMBERED_BLOCKS]
        self._opened += 1
        self._waiting, self._overdue = 0, self._overdue + self._waiting
        # The update is linear in the block's reward, so its parts can be added as they come.
        self._credit(0, 0.5)

    def _credit(self, age: int, gain: float) -> None:
        choice, chance = self._draws[-1 - age]
        self._log_weights[choice] += self._gamma * gain / (len(self.grid) * chance)

    def _new_base(self, value: Any, seed: int) -> Any:
        return self._build(
            self.problem, seed=seed, **{self._parameter: value}, **self._base_options
        )

    def _study(self, obs: Any, action: Any, reward: Any, info: Any = None) -> None:
        self._turn_block()
        self._base.update(self._columns.align(obs), action, reward, info)
        self._columns.remember(obs)

    def _lend(self, rounds: int) -> tuple[Any, int]:
        self._turn_block()
        return self._base._lend(min(rounds, self._opened * self.block - self.rounds))

    def _settle(self, rewards: Array) -> None:
        self._base._settle(rewards)
        self._credit(0, rewards.sum() / self._scale)
        self.rounds += len(rewards)

    def _compiled(self) -> bool:
        own = type(self).act is BOB.act and type(self).update is BOB.update
        return own and is_compiled(self._base)

    def _last_scores(self) -> Array:
        if not isinstance(self._base, Agent):
            raise TypeError("BOB has scores only over a built-in base agent")
        return self._base._last_scores()

    def _state(self) -> dict[str, Array]:
        return {
            "log_weights": self._log_weights,
            "draws": np.array(self._draws),
            "counters": np.array(
                [self.rounds, self._opened, self._waiting, self._overdue, self._last]
            ),
            "rng": np.array(json.dumps(self._rng.bit_generator.state)),
            **{f"base.{name}": array for name, array in self._base._state().items()},
        }

    def _restore(self, state: Mapping[str, Array]) -> None:
        weights, draws, counters = state["log_weights"], state["draws"], state["counters"]
        self.rounds, self._opened, self._waiting, self._overdue, self._last = counters.tolist()
        valid = (
            counters.dtype.kind == "i"
            and Saved(counters, [0, 1, 0, 0, -1], MAX_COUNT).in_range()
            and 0 <= self._opened * self.block - self.rounds <= self.block
            and weights.shape == self._log_weights.shape
            and Saved(weights).in_range()
            and draws.shape == (min(self._opened, _REMEMBERED_BLOCKS), 2)
            and Saved(draws, [0, sys.float_info.min], [len(self.grid) - 1, 1 + 1e-9]).in_range()
        )
        if not valid:
            raise ValueError("its blocks, rounds and weights do not fit together")
        self._log_weights[:] = weights
        self._draws = [(int(choice), chance) for choice, chance in draws.tolist()]
        self._rng.bit_generator.state = json.loads(str(state["rng"]))
        self._base = self._adopt(self._new_base(self.value, 0))
        self._base._restore(
            {
                name.removeprefix("base."): array
                for name, array in state.items()
                if name.startswith("base.")
            }
        )

    def _reseed(self, seed: int) -> None:
        self._rng = np.random.default_rng(seeds(seed))
        self._base._reseed(int(self._rng.integers(2**31)))

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_thread": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**state, "_thread": threading.local()})


def _checksum(obs: Any, action: Any) -> int:
    return zlib.crc32(np.asarray(obs, np.float32).tobytes() + np.asarray(action, float).tobytes())


def paper_block(problem: Problem, kind: str) -> int:
    """H = ⌊d√T⌋ for linear and GLM models, and ⌊√(dT/m)⌋ for arms and items."""
    d, T, m = problem.dim, problem.horizon, set_size(problem)
    return min(math.isqrt(d * d * T if kind in ("linear", "glm") else d * T // m), T)


def paper_grid(block: int) -> list[int]:
    """⌊H^(j/Δ)⌋ for j = 0 … Δ = ⌈ln H⌉, floored in exact arithmetic."""
    steps = math.ceil(math.log(block))
    nearest = [round(block ** (j / max(steps, 1))) for j in range(steps + 1)]
    return [w - (w**steps > block**j) for j, w in enumerate(nearest)]


def _reward_scale(problem: Problem, block: int) -> float:
    """Q, which keeps a block's total reward within ±Q/2."""
    draws = block * set_size(problem)
    scale = 2 * draws * largest_mean(problem)
    if problem.rewards == "bernoulli" and problem.family != "armed":
        return scale
    log = max(math.log(problem.horizon / math.sqrt(block)), 0.0)
    return scale + 4 * problem.noise * math.sqrt(draws * log)
