"""What all environments share: a tape of rounds, drawn a chunk at a time and read by `step`."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from drift_gym import _checks as checks
from drift_gym._jit import Array, call
from drift_gym._problem import NOISE, Problem
from drift_gym.envs.drift import Drift
from drift_gym.envs.paths import variation

ORACLE_KEYS = ("regret", "cumulative_regret", "expected_reward", "optimal_reward")
_CHUNK_VALUES = 2**17  # keeps a chunk within the processor's cache
_MAX_CHUNK = 8192

Step = tuple[Array, float, bool, bool, dict[str, Any]]


class NeedsReset(gym.error.ResetNeeded, ValueError):
    """No episode is under way."""


class Chunk(NamedTuple):
    """Consecutive rounds. Nothing in them depends on the actions."""

    obs: Array
    theta: Array
    means: Array  # expected reward of each action or item
    outcomes: Array  # what each would pay
    optimal: Array
    typical: Array  # expected reward of random play
    logged: Array | None = None  # the action that the user's log took


class DriftingEnv(gym.Env[Array, Any]):
    """A subclass says what its rounds hold, in `_draw`; this class plays them.

    Attributes:
        problem: what a learner may know.
        names: a name for each coordinate of θ.
        unit: (name, factor) that turns rewards into the data's own unit, or None.
    """

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 30}  # noqa: RUF012
    unit: tuple[str, float] | None = None
    _actions_keep_meaning = True  # so that "the best fixed action" makes sense
    _has_log = False
    _obs: Array
    _means: Array
    _outcomes: Array
    _optimal: Array
    _row: int
    _last_row: int

    def __init__(
        self,
        problem: Problem,
        drift: Drift,
        instance_seed: int | None,
        render_mode: str | None,
        names: list[str] | None = None,
    ) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.problem, self.render_mode = problem, render_mode
        self.names = names or [str(i) for i in range(problem.dim)]
        self._drift = drift
        self._instance_seed = checks.seed("instance_seed", instance_seed)
        self._count = problem.n_actions or problem.dim
        self.action_space = gym.spaces.Discrete(self._count)
        if problem.family in ("linear", "glm"):
            reach = np.float32(problem.action_norm)
            shape = (self._count, problem.dim)
            self.observation_space = gym.spaces.Box(-reach, reach, shape, np.float32)
        else:
            shape = (self._count, 1)
            self.observation_space = gym.spaces.Box(0, 1, (1,), np.float32)
        self._rows = min(max(_CHUNK_VALUES // math.prod(shape), 1), _MAX_CHUNK)
        self._started, self._left = False, 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        checks.known_keys("reset options", options or {}, [])
        super().reset(seed=checks.seed("seed", seed))
        # Streams of their own: an agent seeded alike must not draw the environment's numbers.
        streams = np.random.SeedSequence(int(self.np_random.integers(2**63))).spawn(3)
        if self._instance_seed is not None:
            streams[0] = np.random.SeedSequence(self._instance_seed, spawn_key=(0,))
        drift_rng, self._set_rng, self._noise_rng = map(np.random.default_rng, streams)
        self._path = self._drift.draw(drift_rng)
        self._variations: dict[int, float] = {}
        self._history: list[tuple[int, Any, float, Array]] = []
        self._started, self._left = True, self.problem.horizon
        self._drawn, self._regret = 0, 0.0
        self._next_chunk()
        return self._chunk.obs[0].copy(), {}

    def step(self, action: Any) -> Step:
        if not self._left:
            raise self._over()
        if type(action) is not int or not 0 <= action < self._count:
            action = checks.index(action, self._count)
        row = self._row
        return self._advance(
            action, self._outcomes.item(row, action), self._means.item(row, action)
        )

    @property
    def theta(self) -> Array:
        """θ for the round about to be played; after the end, the last round's."""
        self._require_start()
        return self._chunk.theta[self._row].copy()

    @property
    def variation_budget(self) -> float:
        """This episode's realised B_T: ℓ2 for linear and GLM, ℓ∞ for arms and items."""
        return self._variation_over(self.problem.horizon)

    def optimal_action(self) -> Any:
        """An action with no regret in the round about to be played."""
        self._require_start()
        return int(self._chunk.means[self._row].argmax())

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._require_start()
        from drift_gym.envs import render

        return render.text(self) if self.render_mode == "ansi" else render.picture(self)

    def _draw(self, start: int, theta: Array) -> Chunk:
        """The rounds from `start` on, one for each row of θ. By default θ holds the means."""
        return self._chunk_of(self._elapsed(start, len(theta)), theta, theta)

    def _elapsed(self, start: int, rows: int) -> Array:
        return (np.arange(start, start + rows) / self.problem.horizon).astype(np.float32)[:, None]

    def _chunk_of(self, obs: Array, theta: Array, means: Array) -> Chunk:
        """Add noise. One draw serves all actions in a round, since only one is seen."""
        rows, binary = len(means), self.problem.rewards == "bernoulli"
        rng = self._noise_rng
        luck = rng.random(rows) if binary else self.problem.noise * rng.standard_normal(rows)
        chunk = Chunk(obs, theta, means, np.empty_like(means), np.empty(rows), np.empty(rows))
        call(_fill, means, luck, binary, chunk.outcomes, chunk.optimal, chunk.typical)
        return chunk

    def _expected(self, means: Array, actions: Array) -> Array:
        """The expected reward of each round's action."""
        return means.ravel()[np.arange(0, means.size, means.shape[1]) + actions]

    def _best_fixed(self, totals: Array) -> Array:
        """The indicator of the action with the highest total."""
        return np.arange(len(totals)) == totals.argmax()

    def _advance(self, played: Any, reward: float, expected: float) -> Step:
        row, left = self._row, self._left - 1
        optimal = self._optimal.item(row)
        regret = optimal - expected if optimal > expected else 0.0
        self._regret = total = self._regret + regret
        self._left = left
        if self.render_mode:
            self._remember(played)
        if row < self._last_row:
            self._row = row + 1
            obs = self._obs[row + 1].copy()
        elif left:
            self._next_chunk()
            obs = self._obs[0].copy()
        else:  # all of the horizon has elapsed, and there is no new decision set
            obs = self._obs[row].copy() if self._obs.ndim == 3 else np.ones(1, np.float32)
        info = {
            "regret": regret,
            "cumulative_regret": total,
            "expected_reward": expected,
            "optimal_reward": optimal,
        }
        return obs, reward, False, not left, info

    def _remember(self, played: Any) -> None:
        """Keep the latest round, and about 500 earlier ones, for `render`."""
        if self._history and self._history[-1][0] % -(-self.problem.horizon // 500):
            self._history.pop()
        now, means = self.problem.horizon - self._left - 1, self._chunk.means[self._row].copy()
        self._history.append((now, played, self._regret, means))

    def _next_chunk(self) -> None:
        start = self._drawn
        self._drawn = min(start + self._rows, self.problem.horizon)
        self._chunk = self._draw(start, self._path.at(start, self._drawn))
        self._row, self._last_row = 0, self._drawn - start - 1
        # `step` reads plain attributes measurably faster than a named tuple's fields.
        self._obs, _, self._means, self._outcomes, self._optimal, *_ = self._chunk

    def _tape(self, rounds: int) -> Iterator[Chunk]:
        """The first rounds after a reset, in place of `step`."""
        self._left = 0
        while self._drawn < rounds:
            yield self._chunk
            self._next_chunk()
        rows = len(self._chunk.optimal) - (self._drawn - rounds)
        yield Chunk._make(None if part is None else part[:rows] for part in self._chunk)

    def _variation_over(self, rounds: int) -> float:
        self._require_start()
        if rounds not in self._variations:
            order = 2 if self.problem.family in ("linear", "glm") else math.inf
            rows = max(_CHUNK_VALUES // self.problem.dim, 1)
            self._variations[rounds] = variation(self._path, rounds, rows, order)
        return self._variations[rounds]

    def _require_start(self) -> None:
        if not self._started:
            raise self._over()

    def _over(self) -> NeedsReset:
        ended = f"the episode ended at its horizon of {self.problem.horizon} rounds"
        return NeedsReset(f"{ended if self._started else 'no episode has begun'}: call reset()")


def _fill(
    means: Array, luck: Array, binary: bool, outcomes: Array, optimal: Array, typical: Array
) -> None:
    for t in range(len(means)):
        best, total = means[t, 0], 0.0
        for k in range(means.shape[1]):
            outcomes[t, k] = 1.0 * (luck[t] < means[t, k]) if binary else means[t, k] + luck[t]
        for k in range(means.shape[1]):
            best, total = max(best, means[t, k]), total + means[t, k]
        optimal[t], typical[t] = best, total / means.shape[1]


def noise_scale(noise: Any, rewards: str = "gaussian") -> float:
    """R: the `noise` argument, or 1/2 for rewards that are 0 or 1."""
    scale = NOISE if noise is None else checks.number("noise", noise)
    return 0.5 if rewards == "bernoulli" else scale


def refuse_unused(reason: str, **arguments: Any) -> None:
    """Refuse arguments that would have no effect."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} cannot be used {reason}")


NO_DATA = (
    "with this environment: DriftingArmed-v0, DriftingPricing-v0 and DriftingRouting-v0 fit tables"
)
