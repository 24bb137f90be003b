"""The base of semi-bandits: play a feasible set of items and see what each of them paid."""

import gymnasium as gym
import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.feasible import best_rows, random_shares
from drift_gym.core.interfaces import Action, Chunk
from drift_gym.core.problem import Problem
from drift_gym.drift.kinds import Drift
from drift_gym.envs.base.env import DriftingEnv, Step


class ItemEnv(DriftingEnv):
    """An action is a score for each item, which the feasible set's solver decodes."""

    _group = 1  # this many consecutive items share one outcome

    def __init__(
        self,
        problem: Problem,
        drift: Drift,
        instance_seed: int | None,
        render_mode: str | None,
        names: list[str] | None = None,
    ) -> None:
        super().__init__(problem, drift, instance_seed, render_mode, names)
        assert problem.feasible_set is not None
        self._feasible = problem.feasible_set
        self.action_space = gym.spaces.Box(-1, 1, (problem.dim,), np.float32)

    def step(self, action: Action) -> Step:
        if not self._left:
            raise self._over()
        scores = checks.array("action", action, 1, limit=1.0)
        if scores.shape != self.action_space.shape:
            raise ValueError(
                f"action must have shape {self.action_space.shape}, got {scores.shape}"
            )
        chosen = best_rows(self._feasible, scores[None])
        now = slice(self._row, self._row + 1)
        outcomes = self.tape.chunk.outcomes[now]
        reward, expected = (
            self.tape.expected(v, chosen).item() for v in (outcomes, self.tape.chunk.means[now])
        )
        step = self._advance(chosen[0], reward, expected)
        *_, info = step
        info.update(chosen=chosen[0].copy(), item_rewards=np.where(chosen, outcomes, 0.0)[0])
        return step

    def optimal_action(self) -> Array:
        """The indicator of a set with no regret in the round about to be played."""
        return self._feasible.best(self.theta)

    def _draw(self, start: int, theta: Array) -> Chunk:
        rows, dim = theta.shape
        binary, rng = self.problem.rewards == "bernoulli", self._noise_rng
        draws = (rng.random if binary else rng.standard_normal)((rows, -(-dim // self._group)))
        if self._group > 1:
            draws = np.ascontiguousarray(draws.repeat(self._group, axis=1)[:, :dim])
        outcomes = (draws < theta).astype(float) if binary else theta + self.problem.noise * draws
        optimal = self.tape.expected(theta, best_rows(self._feasible, theta))
        typical = theta @ random_shares(self._feasible)
        return Chunk(self._elapsed(start, rows), theta, theta, outcomes, optimal, typical)
