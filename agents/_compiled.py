"""The Python side of agents whose arithmetic is compiled."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._agent import Agent
from agents._inputs import check_reward
from agents._parts.chance import seeds
from agents._parts.players import Chooser, SetChooser, new_board
from agents._parts.saved import Saved, State, within
from drift_gym import _checks as checks
from drift_gym._checks import MAX_REWARD
from drift_gym._jit import Array, specialise
from drift_gym._problem import Problem

# Rank-one updates lose about twice as many digits as features have above √λ.
FEATURE_RANGE = 1e5


class CompiledAgent(Agent):
    """Checks what the user passes, then calls a compiled policy."""

    def _install(
        self, policy: Any, basis: bool = False, samples: bool = False, penalty: float = 1.0
    ) -> None:
        """Finish construction. With `basis`, arms are shown to the policy as unit vectors."""
        problem, rng = self.problem, seeds(self._seed).generate_state(1, np.uint64)
        self._items = problem.feasible_set
        self._reads = problem.family in ("linear", "glm")
        self._basis = basis
        row = np.zeros(row_width(problem, basis))
        self._player: Any
        if self._items is not None:
            board = new_board(0, problem.dim, rng, self._items._ceiling)
            self._player = SetChooser(policy, board, row, self._items._own_solver())
        else:
            checks.fits_memory("the decision set", len(row), problem.n_actions or 1, 2)
            board = new_board(len(row) - 2, problem.n_actions or 1, rng)
            if basis:
                np.fill_diagonal(board.features, 1.0)
            limit = max(FEATURE_RANGE * math.sqrt(penalty), 10 * problem.action_norm)
            self._player = Chooser(policy, board, row, samples, self._reads, limit)
        self._act: Any = None
        self._teach: Any = None
        self._dtype: Any = None  # of the decision sets that those two were compiled for

    def act(self, obs: Any, mask: Any = None) -> Any:
        with self._lock:
            if mask is not None:
                return self._act_among(obs, mask)
            if self._reads:
                features = self._decision_set(obs)
                if len(features) != len(self._player.board.scores):
                    self._resize(len(features))
                action = self._act(self._player, features)
                if action < 0:
                    raise self._bad_features()
                if features is not obs:
                    self._columns.remember(obs)
                return action
            if getattr(obs, "shape", None) != (1,) or self._act is None:
                self._prepare(obs)
            if self._items is None:
                return self._act(self._player)
            chosen = np.empty(self.problem.dim, np.float32)
            self._act(self._player, chosen)
            return chosen

    def update(self, obs: Any, action: Any, reward: Any, info: Any = None) -> None:
        with self._lock:
            if self._items is not None:
                check_reward(reward)
                self._prepare(obs)
                return self._teach_items(info)
            if type(reward) is not float or not self._rewards.low <= reward <= self._rewards.high:
                reward = self._rewards.check(reward)
            if self._reads:
                features = self._decision_set(obs)
                action = checks.index(action, len(features))
                if not self._teach(self._player, features, action, reward):
                    raise self._bad_features()
                if features is not obs:
                    self._columns.remember(obs)
                return
            if getattr(obs, "shape", None) != (1,) or self._act is None:
                self._prepare(obs)
            if type(action) is not int or not 0 <= action < self.problem.dim:
                action = checks.index(action, self.problem.dim)
            if self._basis:
                self._player.row[2:] = self._player.board.features[action]
            self._teach(self._player, action, reward)

    def _prepare(self, obs: Any) -> None:
        """Arms and items ignore `obs`, but a decision set there means a mistaken problem."""
        if obs is not None and np.size(obs) != 1:
            raise ValueError(f"obs must have shape (1,) or be None here, got shape {np.shape(obs)}")
        if self._act is not None:
            return
        player, dim = self._player, self.problem.dim
        if self._items is None:
            self._teach = specialise(Chooser.teach, player, 0, 0.0)
            self._act = specialise(Chooser.act, player)
        else:
            chosen = np.zeros(dim, np.float32)
            self._teach = specialise(SetChooser.teach_checked, player, chosen, np.zeros(dim))
            self._act = specialise(SetChooser.act_into, player, chosen)

    def _decision_set(self, obs: Any) -> Array:
        """`obs` in the form that the compiled methods take, which do not check types."""
        usual = type(obs) is np.ndarray and obs.dtype is self._dtype and obs.flags.c_contiguous
        if not (usual and obs.ndim == 2 and len(obs)):
            single = getattr(obs, "dtype", None) == np.float32
            obs = checks.array("obs", self._columns.align(obs), 2)
            obs = obs.astype(np.float32 if single else np.float64)
            if obs.dtype is not self._dtype:
                self._act = specialise(Chooser.act_on, self._player, obs)
                self._teach = specialise(Chooser.teach_on, self._player, obs, 0, 0.0)
                self._dtype = obs.dtype
        if obs.shape[1] != self.problem.dim:
            raise ValueError(
                f"obs must have shape (n_actions, {self.problem.dim}), got {obs.shape}"
            )
        return obs

    def _bad_features(self) -> ValueError:
        return ValueError(
            f"obs must hold finite numbers of size at most {self._player.feature_limit:.3g}; "
            "scale large features down, or give the Problem their action_norm"
        )

    def _resize(self, count: int) -> None:
        board = new_board(self.problem.dim, count, self._player.board.rng)
        self._player = self._player._replace(board=board)

    def _act_among(self, obs: Any, mask: Any) -> int:
        if self._items is not None:
            raise ValueError("mask does not apply to combinatorial problems")
        if self._reads:
            count = len(self._decision_set(obs))
            if count != len(self._player.board.scores):
                self._resize(count)
        allowed, marks = self._player.board.allowed, checks.array("mask", mask, 1)
        if marks.shape != allowed.shape or not np.isin(marks, (0, 1)).all():
            raise ValueError(f"mask must hold {len(allowed)} values, each True or False")
        if not marks.any():
            raise ValueError("mask leaves no action available")
        try:
            allowed[:] = marks
            return CompiledAgent.act(self, obs)
        finally:
            allowed[:] = True

    def _teach_items(self, info: Any) -> None:
        dim, most = self.problem.dim, len(self._player.row) // 2
        try:
            chosen = np.ascontiguousarray(info["chosen"], np.float32)
            outcomes = np.ascontiguousarray(info["item_rewards"], np.float64)
        except (KeyError, IndexError, TypeError, ValueError):
            raise ValueError("info must hold the arrays 'chosen' and 'item_rewards'") from None
        if not chosen.shape == outcomes.shape == (dim,):
            raise ValueError(f"info['chosen'] and info['item_rewards'] must have shape ({dim},)")
        if self._rewards.low > -MAX_REWARD and np.abs(outcomes).max() <= MAX_REWARD:
            for outcome in outcomes[chosen == 1]:
                self._rewards.check(outcome)
        if not self._teach(self._player, chosen, outcomes):
            raise ValueError(
                f"info['chosen'] must hold 0s and at most {most} 1s, and info['item_rewards'] "
                "must be finite"
            )

    def _lend(self, rounds: int) -> tuple[Any, int]:
        """For the compiled loop: the player, and how many of the next rounds it may play."""
        return self._player, rounds

    def _settle(self, rewards: Array) -> None:
        """For the compiled loop: the rewards that the lent player earned."""

    def _compiled(self) -> bool:
        """False for a subclass with an `act` or `update` that the compiled loop would skip."""
        return type(self).act is CompiledAgent.act and type(self).update is CompiledAgent.update

    def _last_scores(self) -> Array:
        return self._player.board.scores.copy()

    def _saved(self) -> State:
        return {
            "rng": Saved(self._player.board.rng),
            **within("policy", self._player.policy.saved()),
        }

    def _state(self) -> dict[str, Array]:
        return {name: part.array for name, part in self._saved().items()}

    def _restore(self, state: Mapping[str, Array]) -> None:
        for name, target in self._state().items():
            if (state[name].shape, state[name].dtype) != (target.shape, target.dtype):
                raise ValueError(f"its array {name!r} has the wrong shape or type")
            target[...] = state[name]
        for name, part in self._saved().items():  # afterwards: a bound may be another's value
            if not part.in_range():
                raise ValueError(f"its array {name!r} holds a value that is out of range")

    def _reseed(self, seed: int) -> None:
        self._player.board.rng[:] = seeds(seed).generate_state(1, np.uint64)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_act": None, "_teach": None, "_dtype": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**state, "_player": _writable(state["_player"])})


def row_width(problem: Problem, basis: bool = False) -> int:
    """The length of one round's feedback; see `agents._parts`."""
    if problem.feasible_set is not None:
        return 2 * problem.feasible_set.size
    return 2 if problem.family == "armed" and not basis else 2 + problem.dim


def _writable(value: Any) -> Any:
    """joblib hands large arrays to workers read-only, and compiled code would crash on them."""
    if isinstance(value, np.ndarray):
        return value if value.flags.writeable else np.array(value)
    return (
        value._make(map(_writable, value))
        if isinstance(value, tuple) and hasattr(value, "_make")
        else value
    )
