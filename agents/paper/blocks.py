"""Algorithm 2's loop over blocks (line 3), with late rewards, threads and saved files."""

import copy
import inspect
import json
import sys
import threading
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.base.agent import BanditAgent
from agents.base.inputs import check_reward
from agents.engine import Saved, within
from agents.engine.saved import MAX_COUNT
from agents.paper.practical_bob import PracticalBOB
from agents.paper.swucb import SWUCB
from agents.registry import bandit_name, find_agent
from drift_gym.core import checks
from drift_gym.core.checks import MAX_REWARD, Array
from drift_gym.core.interfaces import Action, Agent, Info, Loop, Mask, Observation, Rounds, loop_of
from drift_gym.core.problem import ProblemSource
from drift_gym.core.timing import Timing

if TYPE_CHECKING:
    from agents.paper.bob import Master

REMEMBERED_BLOCKS = 4096  # a reward may come this many blocks late
_ANSWERED = -1  # in place of a round's checksum


class _Latest(threading.local):
    """The round that the calling thread played last."""

    checksum, round = _ANSWERED, 0


class BlockAgent(BanditAgent):
    """Plays each block of rounds with a new base agent, and tells a master what it earned.

    A subclass sets `block` and `grid`, ends its constructor with `_begin`, and has `_start_block`.
    """

    block: int
    grid: Sequence[Any]

    def __init__(
        self,
        env: ProblemSource,
        seed: int | None,
        base: str | Callable[..., Agent],
        parameter: str | None,
        grid: Sequence[object] | None,
        block: int | None,
        options: dict[str, Any],
    ) -> None:
        grid = None if grid is None else _checked_grid(grid)
        block = None if block is None else checks.integer("block", block)
        super().__init__(
            env, seed, base=base, parameter=parameter, grid=grid, block=block, **options
        )
        self._build: Callable[..., Any] = find_agent(base) if isinstance(base, str) else base
        if not callable(self._build):
            raise TypeError(f"base must be an agent's name or class, got {base!r}")
        restarts = "period" in inspect.signature(self._build).parameters
        self._parameter = parameter or ("period" if restarts else "window")
        if self._parameter in options:
            raise ValueError(f"{self._parameter} is what BOB tunes; give its values as grid")
        self._base_options = options
        self._practical = options.get("tuning") == "practical"
        if not self._practical:
            for value in grid or ():  # a bad value should fail now, not in some later block
                self._new_base(value, 0)
        elif self._build is not SWUCB or self._parameter != "window":
            raise ValueError('tuning="practical" tunes the window of sw-ucb, and nothing else')

    def _begin(self, period: int, master: "Master") -> None:
        """`period` is the number of rounds that one base agent plays."""
        self._period, self._master = period, master
        self.rounds = self._blocks_started = 0
        self._waiting = self._overdue = 0  # unanswered rounds of this block, and of earlier ones
        self._checksum, self._latest = _ANSWERED, _Latest()  # of any thread's latest round
        self._base: Any = None
        self._spare: Any = None  # checks the feedback of earlier blocks, whose agents are gone
        self._start_block_if_due()
        self._end_construction()

    def _start_block(self) -> None:
        """Set `_base` to the agent that plays the next block."""
        raise NotImplementedError

    @property
    def probabilities(self) -> Array:
        """EXP3's distribution over the grid, for the next block once all rewards have arrived."""
        with self._lock:
            return (self._base if self._practical else self._master).probabilities

    @property
    def value(self) -> Any:
        """The grid value that the current block uses."""
        return self.grid[self._base.choice if self._practical else self._master.draws[-1][0]]

    def act(self, obs: Observation, mask: Mask = None) -> Any:
        with self._lock:
            table = obs is not None and type(obs) is not np.ndarray
            seen = self._inputs.columns.align(obs) if table else obs
            if self.rounds == self._blocks_started * self._period:
                if isinstance(self._base, BanditAgent):
                    self._base.act(seen, mask)  # only so that bad input fails before a new block
                self._start_block_if_due()
            action = self._base.act(seen) if mask is None else self._base.act(seen, mask)
            if table:
                self._inputs.columns.remember(obs)
            self._checksum = self._latest.checksum = _checksum(seen, action)
            self._latest.round = self.rounds
            self.rounds += 1
            self._waiting += 1
            return action

    def update(
        self, obs: Observation, action: Action, reward: float, info: Info | None = None
    ) -> None:
        with self._lock:
            if type(reward) is not float or not -MAX_REWARD <= reward <= MAX_REWARD:
                reward = check_reward(reward)
            table = obs is not None and type(obs) is not np.ndarray
            seen = self._inputs.columns.align(obs) if table else obs
            age = self._blocks_ago(seen, action, info)
            if age and self._spare is None:
                self._spare = self._new_base(self.value, 0)
            (self._spare if age else self._base).update(seen, action, reward, info)
            if table:
                self._inputs.columns.remember(obs)
            if age is not None:
                self._master.credit(age, reward)
                self._waiting -= age == 0 and self._waiting > 0
                self._overdue -= age > 0 and self._overdue > 0
            self._checksum = self._latest.checksum = _ANSWERED

    def propensities(self, obs: Observation = None, mask: Mask = None) -> Array:
        """The base agent's. At the start of a block, given the value that BOB will draw."""
        with self._lock:
            if not hasattr(self._base, "propensities"):
                raise TypeError("BOB has propensities only over a base agent that has them")
            if self.rounds < self._blocks_started * self._period:
                return self._base.propensities(self._inputs.columns.align(obs), mask)
            twin = copy.deepcopy(self)
        twin._start_block_if_due()
        return twin.propensities(obs, mask)

    def compiled_loop(self, timing: Timing, start: int, stop: int) -> Loop | None:
        """For the runner. None for a subclass, or a base agent, that is plain Python."""
        if self._overrides(BlockAgent) or self.rounds or start or not loop_of(self._base):
            return None
        base_loop = self._base.compiled_loop(timing, 0, self._period)
        held = np.zeros(0)  # the rewards that the master has not been told

        def play(rounds: Rounds) -> None:
            """Each block's part goes to its base agent, which never hears of earlier blocks."""
            nonlocal base_loop, held
            while True:
                if len(rounds.rewards) and self.rounds == self._blocks_started * self._period:
                    self._start_block_if_due()
                    base_loop = self._base.compiled_loop(
                        timing, self.rounds, self.rounds + self._period
                    )
                part = rounds.between(0, self._blocks_started * self._period - self.rounds)
                base_loop(part)
                self.rounds, held = self.rounds + len(part.rewards), np.append(held, part.rewards)
                while (told := self.rounds - len(held)) < (due := timing.told_after(self.rounds)):
                    count = min(due - told, self._period - told % self._period)
                    self._master.credit(self._age(told), held[:count].sum())
                    held = held[count:]
                rounds = rounds.between(len(part.rewards), len(rounds.rewards))
                if not len(rounds.rewards):
                    return

        return play

    def _blocks_ago(self, obs: Observation, action: Action, info: Info | None) -> int | None:
        """The block that earned a reward, counted back; None if BOB did not choose it."""
        if info is not None and isinstance(info, Mapping) and "round" in info:
            played = checks.integer("info['round']", info["round"], 0, self.rounds - 1)
            if self._practical:
                self._base.expect_reward(self.rounds - played)
            return self._age(played)
        if self._overdue:
            checksum = _checksum(obs, action)
            if checksum == self._latest.checksum:
                return self._age(self._latest.round)
            if checksum != self._checksum:
                raise ValueError(
                    "BOB cannot tell which block earned this late reward: note agent.rounds just "
                    "before each act, and pass it to update as info={'round': ...}"
                )
        return 0 if self._waiting else None

    def _age(self, played: int) -> int:
        age = self._blocks_started - 1 - played // self._period
        if age >= REMEMBERED_BLOCKS:
            raise ValueError(f"round {played} is over {REMEMBERED_BLOCKS} blocks old")
        return age

    def _start_block_if_due(self) -> None:
        """Line 3 of Algorithm 2: start the next block, if this one is over."""
        if self.rounds == self._blocks_started * self._period:
            self._start_block()
            self._blocks_started, self._spare = self._blocks_started + 1, None
            self._waiting, self._overdue = 0, self._overdue + self._waiting

    def _new_base(self, value: object, seed: int) -> Any:
        build, tuned = self._build, {self._parameter: value}
        if self._practical:
            build, tuned = PracticalBOB, {"grid": self.grid, "block": self.block}
        base = build(self.problem, seed=seed, **tuned, **self._base_options)
        if isinstance(base, BanditAgent):
            base._inputs.warned = self._inputs.warned  # so that one warning serves all blocks
        return base

    def _learn_logged(
        self, obs: Observation, action: Action, reward: float, info: Info | None = None
    ) -> None:
        self._start_block_if_due()
        self._base.update(self._inputs.columns.align(obs), action, reward, info)
        self._inputs.columns.remember(obs)

    def _diverge(self, fork: int) -> None:
        self._master.rng = np.random.default_rng([int(self._master.rng.integers(2**63)), fork])
        if isinstance(self._base, BanditAgent):
            self._base._diverge(fork)

    def _next_scores(self, obs: Observation, mask: Mask) -> Array:
        if not isinstance(self._base, BanditAgent):
            raise TypeError("BOB has scores only over a built-in base agent")
        self._start_block_if_due()
        return self._base.scores(self._inputs.columns.align(obs), mask)

    def _base_is_ours(self) -> bool:
        return self._practical or bandit_name(type(self._base)) is not None

    def _attributes(self) -> dict[str, object]:
        own = {} if self._base_is_ours() else {"_base": self._base}
        return super()._attributes() | own

    def _arrays(self) -> dict[str, Array]:
        counters = [self.rounds, self._blocks_started, self._waiting, self._overdue, self._checksum]
        base = self._base.__getstate__()["arrays"] if self._base_is_ours() else {}
        return (
            _master_arrays(self._master) | {"counters": np.array(counters)} | within("base", base)
        )

    def _restore(self, arrays: Mapping[str, Array]) -> None:
        counters = Saved(arrays["counters"], [0, 1, 0, 0, _ANSWERED], MAX_COUNT)
        self.rounds, self._blocks_started, self._waiting, self._overdue, self._checksum = (
            counters.array.tolist()
        )
        in_block = 0 <= self._blocks_started * self._period - self.rounds <= self._period
        if not (counters.array.dtype.kind == "i" and counters.in_range() and in_block):
            raise ValueError("its rounds do not fit its blocks")
        _restore_master(self._master, arrays, self._blocks_started)
        self._base = self._new_base(self.grid[self._master.draws[-1][0]], 0)
        if self._base_is_ours():
            self._base._restore(
                {
                    name.removeprefix("base."): array
                    for name, array in arrays.items()
                    if name.startswith("base.")
                }
            )


def _checksum(obs: Observation, action: Action) -> int:
    return zlib.crc32(np.asarray(obs, np.float32).tobytes() + np.asarray(action, float).tobytes())


def _checked_grid(grid: object) -> list[object]:
    if not isinstance(grid, Sequence | np.ndarray) or isinstance(grid, str) or not len(grid):
        raise ValueError(f"grid must be a non-empty list of values, got {grid!r}")
    return grid.tolist() if isinstance(grid, np.ndarray) else list(grid)


def _master_arrays(master: "Master") -> dict[str, Array]:
    return {
        "log_weights": master.log_s.copy(),
        "draws": np.array(master.draws),
        "rng": np.array(json.dumps(master.rng.bit_generator.state)),
    }


def _restore_master(master: "Master", arrays: Mapping[str, Array], blocks: int) -> None:
    """`blocks` is how many have been started."""
    weights, draws = arrays["log_weights"], arrays["draws"]
    possible = Saved(draws, [0, sys.float_info.min], [len(master.log_s) - 1, MAX_COUNT])
    shapes = master.log_s.shape, (min(blocks, REMEMBERED_BLOCKS), 2)
    if (weights.shape, draws.shape) != shapes or not (
        Saved(weights).in_range() and possible.in_range()
    ):
        raise ValueError("its weights and draws do not fit its blocks")
    master.log_s[:] = weights
    master.draws = [(int(choice), chance) for choice, chance in draws.tolist()]
    master.rng.bit_generator.state = json.loads(str(arrays["rng"]))
