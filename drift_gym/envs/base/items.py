"""The base of semi-bandits: play a feasible set of items and see what each of them paid."""

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.feasible import FeasibleSet, best_rows, ceiling, random_shares
from drift_gym.core.interfaces import Action, Chunk
from drift_gym.envs.base.env import DriftingEnv, Step


class ItemEnv(DriftingEnv):
    """An action is a score for each item, which the feasible set's solver decodes."""

    _group = 1  # this many consecutive items share one outcome

    @property
    def _feasible(self) -> FeasibleSet:
        assert self.problem.feasible_set is not None
        return self.problem.feasible_set

    def step(self, action: Action) -> Step:
        if not self._left:
            raise self._over()
        scores = checks.array("action", action, 1, limit=1.0)
        if scores.shape != self.action_space.shape:
            raise ValueError(
                f"action must have shape {self.action_space.shape}, got {scores.shape}"
            )
        now = slice(self._row, self._row + 1)
        mask = None if self._masks is None else self._masks[now]
        # Scores can pass over an item, but a set's own indicator asks for just that set.
        if (
            mask is not None
            and (gone := (scores == 1) & ~mask[0]).any()
            and scores in self._feasible
        ):
            raise self._unavailable(f"the action's item {gone.argmax()}")
        chosen = best_rows(self._feasible, scores[None], mask)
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
        return best_rows(self._feasible, self.theta[None], self.action_masks()[None])[0]

    def _draw_item_noise(self, rows: int) -> tuple[Array, Array]:
        """Each item has its own, since a round shows several."""
        dim = self.problem.dim
        groups = -(-dim // self._group)
        draws, payouts = self._rewards.draw(self._noise_rng, (rows, groups), self._noise.df)
        if self._group > 1:
            shared = np.arange(dim) // self._group
            draws, payouts = draws.take(shared, axis=1), payouts.take(shared, axis=1)
        if self._noise.shares is not None:
            draws *= self._noise.shares
        return draws, payouts

    def _chunk_of(self, obs: Array, theta: Array, means: Array, rewards: Array) -> Chunk:
        optimal = self.tape.expected(means, best_rows(self._feasible, means))
        return Chunk(obs, theta, means, rewards, optimal, means @ random_shares(self._feasible))

    def _best_and_typical(self, means: Array, masks: Array) -> tuple[Array, Array]:
        sets = self._feasible
        optimal = self.tape.expected(means, best_rows(sets, means, masks))
        if sets.kind == "top_m":
            return optimal, sets.size * means.mean(axis=1, where=masks)
        scores = self._set_rng.uniform(-1, min(1, ceiling(sets)), means.shape)  # one random play
        return optimal, self.tape.expected(means, best_rows(sets, scores, masks))
