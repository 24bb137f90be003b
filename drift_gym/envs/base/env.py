"""What all environments share: a tape of rounds, drawn a chunk at a time and read by `step`."""

import copy
import inspect
import warnings
from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
import numpy as np

from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, call
from drift_gym.core.interfaces import Action, Chunk, Info
from drift_gym.core.problem import FEATURE_FAMILIES, Problem, problem_of
from drift_gym.core.spaces import MaskedDiscrete
from drift_gym.drift.kinds import Drift
from drift_gym.drift.wild import NoiseShape
from drift_gym.envs.base import pickles, render, settings
from drift_gym.envs.base.availability import Availability, AvailableArgument
from drift_gym.envs.base.rewards import Rewards
from drift_gym.envs.base.tape import EnvTape

if TYPE_CHECKING:
    from drift_gym.data.arms import ArmLog

_REMEMBERED_ROUNDS = 500  # for `render`
_ARGUMENTS_WITH_ATTRIBUTES = {"features", "names", "problem", "render_mode"}

Step = tuple[Array, float, bool, bool, Info]


class NeedsReset(gym.error.ResetNeeded, ValueError):
    """No episode is under way."""


class DriftingEnv(gym.Env[Array, Any]):
    """A subclass says what its rounds hold, in `_draw`; this class plays them.

    Attributes:
        problem: what a learner may know.
        names: a name for each arm, item or coefficient.
        theta_names: a name for each coordinate of θ; the same, but for contexts.
        unit: (name, factor) that turns rewards into the data's own unit, or None.
        knows_rewards: whether the best action is picked by its reward, and not by its mean.
        bandit_space: the observations that a bandit agent takes.
        tape: the episode with its truth, for the runner. Reading it and `step` do not mix.
    """

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 30}  # noqa: RUF012
    unit: tuple[str, float] | None = None
    log: "ArmLog | None" = None  # the table of arms that it was fitted to
    knows_rewards = False
    _keeps_actions, _has_log = True, False  # see `Tape`
    _is_bounded = True  # False if the problem's `action_norm` is only an estimate
    _picked: Drift | None = None  # this episode's drift, if it is one of several
    # CPython finds attributes more slowly once an object has 30. Slots keep `step` fast.
    __slots__ = ("_last_row", "_left", "_masks", "_means", "_obs", "_optimal", "_outcomes", "_row")
    _obs: Array
    _means: Array
    _outcomes: Array
    _optimal: Array
    _masks: Array | None
    _row: int
    _last_row: int

    def __init_subclass__(cls) -> None:
        if settings.is_built_in(cls):
            for name in inspect.signature(cls).parameters.keys() - _ARGUMENTS_WITH_ATTRIBUTES:
                setattr(cls, name, settings.ConstructorOnly(name))

    def __init__(
        self,
        problem: Problem,
        drift: Drift,
        rewards: Rewards,
        available: AvailableArgument,
        instance_seed: int | None,
        render_mode: str | None,
        names: list[str] | None = None,
    ) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.problem, self.render_mode = problem, render_mode
        self.names = self.theta_names = names or [str(i) for i in range(problem.dim)]
        self._drift, self._rewards = drift, rewards
        self._availability = None if available is None else Availability(available, problem)
        self._instance_seed = checks.seed("instance_seed", instance_seed)
        self._count = problem.n_actions or problem.dim
        discrete = gym.spaces.Discrete if available is None else MaskedDiscrete
        self.action_space = discrete(self._count)
        if problem.feasible_set is not None:
            self.action_space = gym.spaces.Box(-1, 1, (problem.dim,), np.float32)
        self._has_features = problem.family in FEATURE_FAMILIES
        if self._has_features:
            reach = np.float32(problem.action_norm if self._is_bounded else checks.MAX_FEATURE)
            shape = (problem.dim,) if problem.family == "contextual" else (self._count, problem.dim)
            self.bandit_space = gym.spaces.Box(-reach, reach, shape, np.float32)
        else:
            self.bandit_space = gym.spaces.Box(0, 1, (1,), np.float32)
        self.observation_space = self._space_shown()
        self._noise = NoiseShape(rewards.shares_of(self._count))
        always = available is None  # else no one action, nor the log's, can be played throughout
        self.tape = EnvTape(
            problem,
            self._draw_available,
            self._keeps_actions and always,
            self._has_log and always,
            not always,
        )
        self._started, self._left = False, 0
        self._limit = problem.horizon

    def __getstate__(self) -> pickles.State:
        return pickles.stamped(cast(pickles.State, super().__getstate__()))

    def __setstate__(self, state: pickles.State) -> None:
        pickles.restore(self, state, DriftingEnv.__init__)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """`options` pick this episode's `kind` of drift, or a wild one's traits or `world`."""
        if (outermost := settings.outermost_wrapper(self)) is not self:
            self.limit_to(problem_of(outermost).horizon)
        self.begin(seed, options)
        self._history: list[render.Moment] = []
        self._started, self._left = True, self.problem.horizon
        self._regret = 0.0
        self._read_chunk()
        return self.tape.chunk.obs[0].copy(), self._offer({})

    def first_info(self) -> Info:
        """What `reset` reports, apart from a mask."""
        return {}

    def limit_to(self, rounds: int) -> None:
        """Take note of the rounds that a time limit leaves of each episode."""
        if rounds < self._limit:
            warnings.warn(
                f"a time limit ends each episode after {rounds:,} rounds, but its drift is spread "
                f"over a horizon of {self.problem.horizon:,}, so the rest is never played. "
                f"To play it all, give horizon={rounds}",
                stacklevel=2,
            )
        self._limit = rounds

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """A wrapper would otherwise keep the value to itself, where it does nothing."""
        guarded = isinstance(getattr(type(self), name, None), settings.ConstructorOnly)
        return super().set_wrapper_attr(name, value, force=force or guarded)

    def begin(self, seed: int | None, options: Info | None = None) -> None:
        """Start the tape on a new episode. That is all of `reset` that a vector needs."""
        super().reset(seed=checks.seed("seed", seed))
        # Streams of their own: an agent seeded alike must not draw the environment's numbers.
        entropy = int(self.np_random.integers(2**63))

        def stream(number: int, entropy: int = entropy) -> np.random.Generator:
            return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))

        of_path = entropy if self._instance_seed is None else self._instance_seed
        drift = self._drift
        if drift.pick is None:
            checks.known_keys("without a named kind of drift, reset options", options or {}, [])
        elif options or not drift.is_single:
            drift = self._picked = drift.pick(options or {}, stream(4, of_path))
        elif self._picked:
            self._picked = None
        self._set_rng, self._noise_rng = stream(1), stream(2)
        if self._availability:
            self._availability.start(stream(3))
        path = drift.draw(drift_rng := stream(0, of_path))
        self._noise = NoiseShape(self._rewards.shares_of(self._count))
        if drift.draw_noise and self._rewards.additive:
            self._noise = drift.draw_noise(self._count, drift_rng)
            if self._rewards.shares is not None:
                self._noise = self._noise._replace(shares=self._rewards.shares)
        self.tape.start(path, drift_rng.bit_generator.seed_seq)

    def twin(self, rows: int) -> "DriftingEnv":
        """A copy that shares the tables, but has its own tape, with chunks of at most `rows`."""
        twin = copy.copy(self)
        twin._start_own_tape(rows)
        return twin

    def _start_own_tape(self, rows: int) -> None:
        self._availability, self._np_random = copy.copy(self._availability), None
        facts = self.tape.keeps_actions, self.tape.has_log, self.tape.has_masks
        self.tape = EnvTape(self.problem, self._draw_available, *facts)
        self.tape.rows = rows

    def show(self, chunk: Chunk) -> None:
        """For a twin, which is never stepped: answer questions as if this round were next."""
        self.tape.chunk, self._started = chunk, True
        self._read_chunk()

    def step(self, action: Action) -> Step:
        if not self._left:
            raise self._over()
        if type(action) is not int or not 0 <= action < self._count:
            action = checks.index(action, self._count)
        row = self._row
        if self._masks is not None and not self._masks[row, action]:
            raise self._unavailable(f"action {action}")
        return self._advance(
            action, self._outcomes.item(row, action), self._means.item(row, action)
        )

    @property
    def theta(self) -> Array:
        """θ for the round about to be played; after the end, the last round's."""
        self._require_start()
        return self.tape.chunk.theta[self._row].copy()

    @property
    def variation_budget(self) -> float:
        """B_T up to this episode's end or time limit: ℓ2 for features, ℓ∞ for arms and items."""
        self._require_start()
        return self.tape.variation(self._limit)

    @property
    def change_points(self) -> list[int]:
        """This episode's rounds, counted from 0, whose θ differs from the round before."""
        self._require_start()
        return self.tape.change_points(self._limit)

    @property
    def traits(self) -> dict[str, str]:
        """What this episode drew: its "kind" of drift, and a wild one's traits."""
        self._require_start()
        drift = self._picked or self._drift
        found = {"kind": drift.kind} if drift.kind else {}  # an old pickle has none
        if drift.draw_traits:
            found |= drift.draw_traits(np.random.default_rng(self.tape.path_seed))
            if self._rewards.additive:
                found["noise"] = self._noise.trait
        return found

    def optimal_action(self) -> Action:
        """An action with no regret in the round about to be played."""
        available = self.action_masks()
        return int(np.where(available, self._means[self._row], -np.inf).argmax())

    def action_masks(self) -> Array:
        """Which actions or items are available in the round about to be played."""
        self._require_start()
        return np.ones(self._count, bool) if self._masks is None else self._masks[self._row].copy()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        scene = render.Scene(
            self.problem,
            self.theta,
            self._history,
            self._keeps_actions and self.problem.family != "contextual",
        )
        return render.text(scene) if self.render_mode == "ansi" else render.picture(scene)

    def _space_shown(self) -> gym.spaces.Box:
        return self.bandit_space

    def _draw(self, start: int, theta: Array) -> Chunk:
        """The rounds from `start` on, one for each row of θ."""
        raise NotImplementedError

    def _elapsed(self, start: int, rows: int) -> Array:
        return (np.arange(start, start + rows) / self.problem.horizon).astype(np.float32)[:, None]

    def _draw_noise(self, rows: int) -> tuple[Array, Array]:
        """See `Rewards.draw`. All actions share a round's draw, since only one of them is seen."""
        draws, payouts = self._rewards.draw(self._noise_rng, (rows, 1), self._noise.df)
        return draws if self._noise.shares is None else draws * self._noise.shares, payouts

    def _chunk_of(self, obs: Array, theta: Array, means: Array, rewards: Array) -> Chunk:
        """`means` and `rewards` have a row for each round, and a column for each action."""
        optimal, typical = np.empty((2, len(means)))
        call(_best_and_average, means, optimal, typical)
        return Chunk(obs, theta, means, rewards, optimal, typical)

    def _draw_available(self, start: int, theta: Array) -> Chunk:
        chunk = self._draw(start, theta)
        if self._availability is None:
            return chunk
        masks = self._availability.draw(start, len(theta))
        optimal, typical = self._best_and_typical(chunk.means, masks)
        return chunk._replace(optimal=optimal, typical=typical, masks=masks, logged=None)

    def _best_and_typical(self, means: Array, masks: Array) -> tuple[Array, Array]:
        """The expected reward of the best available action, and of a random one."""
        return means.max(axis=1, where=masks, initial=-np.inf), means.mean(axis=1, where=masks)

    def _offer(self, info: Info) -> Info:
        """Announce the coming round's mask, if there are masks."""
        if self._masks is not None:
            info["action_mask"] = self._masks[self._row].copy()
            if isinstance(self.action_space, MaskedDiscrete):
                self.action_space.available = self._masks[self._row]
        return info

    def _unavailable(self, what: str) -> ValueError:
        now = self.problem.horizon - self._left
        return ValueError(f"{what} is not available in round {now}; see info['action_mask']")

    def _advance(self, played: Action, reward: float, expected: float) -> Step:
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
            self.tape.advance()
            self._read_chunk()
            obs = self._obs[0].copy()
        else:  # all of the horizon has elapsed, and there is no new decision set
            obs = self._obs[row].copy() if self._has_features else np.ones(1, np.float32)
        info = {
            "regret": regret,
            "cumulative_regret": total,
            "expected_reward": expected,
            "optimal_reward": optimal,
        }
        if self._masks is not None:
            self._offer(info)
        return obs, reward, False, not left, info

    def _remember(self, played: Action) -> None:
        """Keep the latest round, and an even sample of earlier ones, for `render`."""
        stride = -(-self.problem.horizon // _REMEMBERED_ROUNDS)
        if self._history and self._history[-1].round % stride:
            self._history.pop()
        now, means = self.problem.horizon - self._left - 1, self.tape.chunk.means[self._row].copy()
        self._history.append(render.Moment(now, played, self._regret, means))

    def _read_chunk(self) -> None:
        # `step` reads plain attributes measurably faster than a named tuple's fields.
        self._obs, _, self._means, self._outcomes, self._optimal, *_, self._masks = self.tape.chunk
        self._row, self._last_row = 0, len(self._optimal) - 1

    def _require_start(self) -> None:
        if not self._started:
            raise self._over()

    def _over(self) -> NeedsReset:
        ended = f"the episode ended at its horizon of {self.problem.horizon} rounds"
        return NeedsReset(f"{ended if self._started else 'no episode has begun'}: call reset()")


def _best_and_average(means: Array, best: Array, average: Array) -> None:
    """Of each row. NumPy is slow at this when the rows are short."""
    for t in range(len(means)):
        highest, total = means[t, 0], 0.0
        for k in range(means.shape[1]):
            highest, total = max(highest, means[t, k]), total + means[t, k]
        best[t], average[t] = highest, total / means.shape[1]
