"""Bandit-over-Bandit: Algorithm 2 of the paper, and its forms for other families (Section 8).

The horizon is cut into blocks of H rounds. For each block, EXP3 draws a window from the grid J,
and a new SW-UCB plays with it. The block's total reward then updates that window's weight.

The loop of line 3 is in `blocks.py`, whose `BlockAgent` calls `BOB._start_block` every H rounds
and passes each reward to `Master.credit`. The symbols are those of `swucb.py`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agents.engine.draws import seeds
from agents.engine.saved import MAX_COUNT
from agents.paper.blocks import REMEMBERED_BLOCKS, BlockAgent
from agents.paper.practical_bob import practical_block, practical_grid
from agents.paper.settings import coefficients, family_of, largest_mean
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Agent
from drift_gym.core.problem import Problem, ProblemSource, set_size

_SEEDS = 2**31


def block_length(p: Problem, family: str) -> int:
    """H = ⌊d√T⌋ of equation (11), or ⌊√(dT/m)⌋ for arms (23) and items (27); at most T.

    For GLMs, equation (26) prints ⌊√(dT)⌋, but its text and Theorem 10 need the linear H.
    """
    d, m, T = coefficients(p), set_size(p), p.horizon
    H = math.isqrt(d**2 * T) if family in ("linear", "glm") else math.isqrt(d * T // m)
    return min(H, T)


def window_grid(H: int) -> list[int]:
    """J of equation (11): ⌊H^(j/Δ)⌋ for j = 0 … Δ."""
    Delta = math.ceil(math.log(H))
    # A float's power may fall just short of a whole number, so round it, and check with integers.
    nearest = [round(H ** (j / max(Delta, 1))) for j in range(Delta + 1)]
    return [w if w**Delta <= H**j else w - 1 for j, w in enumerate(nearest)]


def reward_scale(p: Problem, H: int) -> float:
    """Q of equation (11), which keeps a block's total reward within ±Q/2.

    Ours scales with the largest mean (ν in Lemma 1), and covers m items with unbounded noise.
    """
    R, m, T = p.noise, set_size(p), p.horizon
    Q = 2 * H * m * largest_mean(p)
    if p.rewards == "bernoulli" and p.family != "armed":
        return Q  # as in equations (26) and (27), bounded rewards need no room for noise
    return Q + 4 * R * math.sqrt(H * m * max(math.log(T / math.sqrt(H)), 0.0))


class Master:
    """EXP3, which chooses one of the Δ + 1 windows for each block."""

    def __init__(self, n_windows: int, n_blocks: int, Q: float, seed: int | None) -> None:
        # Line 2, and equation (12). We keep ln s, since the weights s would overflow.
        gamma = math.sqrt(n_windows * math.log(n_windows) / ((math.e - 1) * n_blocks))
        self.gamma, self.log_s = min(1.0, gamma), np.zeros(n_windows)
        self.Q, self.rng = Q, np.random.default_rng(seeds(seed))
        self.draws: list[tuple[int, float]] = []  # j and p_j of the latest blocks

    @property
    def probabilities(self) -> Array:
        """p of equation (13)."""
        s = np.exp(self.log_s - self.log_s.max())
        return (1 - self.gamma) * s / s.sum() + self.gamma / len(s)

    def draw(self) -> int:
        """Line 4: the new block's j, drawn with the probability p_j."""
        p = self.probabilities
        j = min(int(p.cumsum().searchsorted(self.rng.random())), len(p) - 1)
        self.draws.append((j, float(p[j])))
        del self.draws[:-REMEMBERED_BLOCKS]
        self._gain(0, 1 / 2)  # the 1/2 of equation (14)
        return j

    def credit(self, blocks_ago: int, Y: float) -> None:
        """Take in a reward. One that comes late belongs to an earlier block."""
        self._gain(blocks_ago, Y / self.Q)

    def _gain(self, blocks_ago: int, part: float) -> None:
        """Line 7, and equation (14): s_j is multiplied by exp(γ·(1/2 + ΣY/Q) / ((Δ + 1)·p_j)).

        The exponent is a sum, so its parts are added as they come: the 1/2, and then each Y/Q.
        """
        j, p_j = self.draws[-1 - blocks_ago]
        self.log_s[j] += self.gamma * part / (len(self.log_s) * p_j)


class BOB(BlockAgent):
    """Bandit-over-Bandit, from "Hedging the Drift": EXP3 tunes one parameter of another agent.

    Each block of H rounds starts a fresh base agent with a value drawn from the grid, and the
    block's total reward is EXP3's feedback. So `warm_up` helps the current block only.

    Arguments:
        base: an agent's name, or a class called as `base(problem, seed=..., parameter=value)`.
        parameter: the argument to tune: "window", or "period" for a base that restarts.
        grid: the values to choose from. By default the paper's, ⌊H^(j/Δ)⌋.
        block: H. By default the paper's for the family.
        tuning: "practical" keeps every window's history across blocks, and its `rate` (3)
            scales how fast it shifts between windows. It has far less regret, and no proof.
        Any other argument goes to the base agent.

    Attributes:
        rounds: how many times it has acted. For a late reward, pass the value from just
            before its `act` as `info={"round": ...}`.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = BOB(Problem("armed", 2), grid=[10, 100, 1000], block=2000, seed=0)
        >>> agent.update(None, agent.act(None), 0.7)
        >>> agent.rounds, len(agent.probabilities)  # one for each window
        (1, 3)
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        base: str | Callable[..., Agent] = "sw-ucb",
        parameter: str | None = None,
        grid: Sequence[object] | None = None,
        block: int | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(env, seed, base, parameter, grid, block, options)
        p, block, grid = self.problem, self._options["block"], self._options["grid"]
        # Line 1: H, J and Q.
        if self._practical:  # `PracticalBOB` runs blocks of its own, so it is never restarted
            self.block, self.grid = block or practical_block(p), grid or practical_grid(p)
            H = MAX_COUNT
        else:
            H = self.block = block or block_length(p, family_of(p, options))
            self.grid = grid or window_grid(H)
        blocks = math.ceil(p.horizon / H)
        self._begin(H, Master(len(self.grid), blocks, reward_scale(p, H), self._seed))

    def _start_block(self) -> None:
        j = self._master.draw()  # line 4
        w = self.grid[j]  # line 5
        seed = int(self._master.rng.integers(_SEEDS))
        self._base = self._new_base(w, seed)  # line 6: a new SW-UCB, which plays the next H rounds
