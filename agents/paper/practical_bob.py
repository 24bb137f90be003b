"""BOB with `tuning="practical"`: every window keeps learning, and a master picks who plays."""

import inspect
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.engine import Candidates, Feedback, Policy, Saved, State, count, within
from agents.engine.draws import uniform
from agents.engine.lag import Lag, new_lag
from agents.engine.saved import MAX_COUNT
from agents.paper.practical_swucb import LONGEST_WINDOW, practical_policy
from agents.paper.settings import checked_budget, checked_settings, coefficients
from agents.paper.swucb import BY_FAMILY, SWUCB
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, struct
from drift_gym.core.compiled.structs import row, stack
from drift_gym.core.problem import Problem, set_size

_LEVEL_STEP = 0.3
_LARGEST_GAIN = 2.0  # standard deviations
_LEAST_CHANCE = 0.05  # the floor on p, in gain/p
_CHOICE, _HEARD, _BLOCKS = range(3)  # the entries of the clock
_PAID, _LEVEL, _SQUARES = range(3)  # and of the tally


@struct
class PracticalPolicy(NamedTuple):
    windows: Policy  # a stack of them
    gains: Array
    chances: Array
    clock: Array  # the block's window, its rewards so far, and the blocks before it
    tally: Array  # its total, the running level of a block's mean, and squared deviations from it
    lag: Lag
    of_others: Array  # the rewards that are still to come from earlier blocks
    block: int
    rate: float

    def score(self, candidates: Candidates) -> None:
        self.lag.chose()
        if self.clock[_HEARD] >= self.block:  # not in `learn`, so that a batch stays in one block
            self.close_block()
            self.draw(candidates.rng)
            self.of_others[0] = self.lag.awaited - 1
        row(self.windows, self.clock[_CHOICE]).score(candidates)

    def learn(self, feedback: Feedback) -> None:
        for j in range(len(self.gains)):
            row(self.windows, j).learn(feedback)
        self.lag.heard()
        if self.of_others[0]:
            self.of_others[0] -= 1
        else:
            self.clock[_HEARD] += 1
            self.tally[_PAID] += feedback.rewards.sum()

    def close_block(self) -> None:
        """Credit its window with its lead over the moving average, in standard deviations."""
        tally, choice, earlier = self.tally, self.clock[_CHOICE], self.clock[_BLOCKS]
        excess = tally[_PAID] / self.clock[_HEARD] - tally[_LEVEL]
        if earlier and excess**2 > 0:
            tally[_SQUARES] += excess**2
            gain = excess / math.sqrt(tally[_SQUARES] / earlier)
            gain = min(max(gain, -_LARGEST_GAIN), _LARGEST_GAIN)
            self.gains[choice] += gain / max(self.chances[choice], _LEAST_CHANCE)
        tally[_LEVEL] += excess * max(1 / (earlier + 1), _LEVEL_STEP)
        tally[_PAID], self.clock[_HEARD], self.clock[_BLOCKS] = 0.0, 0, earlier + 1

    def draw(self, rng: Array) -> None:
        eta, best = self.rate / math.sqrt(self.clock[_BLOCKS] * len(self.gains)), max(self.gains)
        for j in range(len(self.gains)):
            self.chances[j] = math.exp(eta * (self.gains[j] - best))
        total, left = self.chances.sum(), uniform(rng)
        for j in range(len(self.gains)):
            self.chances[j] /= total
            if left > 0:
                self.clock[_CHOICE], left = j, left - self.chances[j]

    def saved(self) -> State:
        state = {
            "gains": Saved(self.gains),
            "chances": Saved(self.chances, 0, 1),
            "clock": Saved(self.clock, 0, [len(self.gains) - 1, MAX_COUNT, MAX_COUNT]),
            "tally": Saved(self.tally),
            "of_others": count(self.of_others),
            **self.lag.saved(),
        }
        for j in range(len(self.gains)):
            state |= within(f"window{j}", row(self.windows, j).saved())
        return state


class PracticalBOB(CompiledAgent):
    """The one base agent of a `BOB` with this tuning. The other options are SW-UCB's."""

    def __init__(
        self,
        problem: Problem,
        *,
        grid: Sequence[int],
        block: int,
        rate: float = 3.0,
        seed: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(problem, seed, grid=grid, block=block, rate=rate, **options)
        if unknown := options.keys() - inspect.signature(SWUCB).parameters.keys():
            raise TypeError(f"BOB got an unexpected keyword argument {min(unknown)!r}")
        checked_budget(options.get("budget"), window=grid)
        settings = checked_settings(problem, options, bayesian=True)
        sizes = [checks.integer("window", window) for window in grid]
        # Every window has the room of the longest, so that they can be stacked.
        model = settings.new_model(BY_FAMILY[settings.family].model, max(sizes))
        longest = practical_policy(model, settings.new_window(max(sizes)), settings)
        values = sum(part.array.size for part in longest.saved().values())
        checks.fits_memory(f"grid={grid}", len(grid), values)
        windows: Any = stack(longest, len(grid))
        windows.forgetting.size[:, 0] = sizes
        gains, chances = np.zeros(len(grid)), np.full(len(grid), 1 / len(grid))
        clock, tally, rate = np.zeros(3, int), np.zeros(3), checks.number("rate", rate)
        late = new_lag(), np.zeros(1, int)
        self._policy = PracticalPolicy(windows, gains, chances, clock, tally, *late, block, rate)
        self._limit = settings.feature_limit
        self._install(self._policy, as_vectors=settings.has_features)

    def expect_reward(self, wait: int) -> None:
        """The next reward is for the choice that was made so many rounds ago."""
        self._policy.lag.skip_lost(wait)

    @property
    def probabilities(self) -> Array:
        return self._policy.chances.copy()

    @property
    def choice(self) -> int:
        return int(self._policy.clock[_CHOICE])


def practical_block(problem: Problem) -> int:
    return max(math.isqrt(min(problem.horizon, LONGEST_WINDOW)) // 8, 2)


def practical_grid(problem: Problem) -> list[int]:
    """From 64√(d/m) to T, in equal ratios of at most 8."""
    longest = min(problem.horizon, LONGEST_WINDOW)
    shortest = min(64 * math.sqrt(coefficients(problem) / set_size(problem)), longest)
    steps = math.ceil(math.log(longest / shortest, 8))
    return [round(shortest * (longest / shortest) ** (j / max(steps, 1))) for j in range(steps + 1)]
