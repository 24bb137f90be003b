"""From scores to actions: one round at a time, or a whole stretch of rounds.

`play` is the compiled loop. It calls the same `act` and `teach` as the Python methods do, and
passes on only the outcome of what was chosen.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents._parts.chance import uniform
from drift_gym._checks import MAX_REWARD
from drift_gym._jit import Array, kernel, matmul, struct
from drift_gym._solvers import Solver

_LEAST_DELAY = 1e-9  # as a share of the largest


class Board(NamedTuple):
    """One round's options, and room to score them."""

    features: Array  # (d, K), so that loops over actions vectorise; (0, K) for arms and items
    allowed: Array
    scores: Array
    widths: Array
    work: Array
    rng: Array
    ceiling: float  # no reward can be higher


def new_board(dim: int, count: int, rng: Array, ceiling: float = math.inf) -> Board:
    features, work = np.zeros((dim, count)), np.zeros((dim, count))
    return Board(
        features, np.ones(count, bool), np.zeros(count), np.zeros(count), work, rng, ceiling
    )


@kernel
def measure(board: Board, matrix: Array) -> None:
    """Set each action's width to its norm in `matrix`."""
    matmul(matrix, board.features, board.work)
    board.widths.fill(0.0)
    for i in range(len(matrix)):
        for k in range(len(board.widths)):
            board.widths[k] += board.features[i, k] * board.work[i, k]
    for k in range(len(board.widths)):
        board.widths[k] = math.sqrt(max(board.widths[k], 0.0))


@kernel
def lay_out(obs: Array, features: Array) -> None:
    for i in range(features.shape[0]):
        for k in range(features.shape[1]):
            features[i, k] = obs[k, i]


@kernel
def moderate(obs: Array, limit: float) -> bool:
    """False if a decision set holds a NaN or a value above the limit."""
    values, faults = obs.flat, 0
    for k in range(obs.size):
        faults += not abs(values[k]) <= limit
    return faults == 0


@kernel
def scatter(board: Board) -> None:
    """Scores that pick an action at random."""
    for k in range(len(board.scores)):
        board.scores[k] = -1.0 + (1.0 + min(1.0, board.ceiling)) * uniform(board.rng)


@struct
class Chooser(NamedTuple):
    """Plays the allowed action with the highest score, or samples if scores are probabilities."""

    policy: Any
    board: Board
    row: Array
    samples: bool
    reads_features: bool
    feature_limit: float

    def act(self) -> int:
        self.policy.score(self.board)
        scores, allowed = self.board.scores, self.board.allowed
        best, top = -1, -math.inf
        if self.samples:
            left = uniform(self.board.rng)
            for k in range(len(scores)):
                if allowed[k] and left > 0:
                    best, left = k, left - scores[k]
            return best
        for k in range(len(scores)):
            if allowed[k] and (best < 0 or scores[k] > top):
                best, top = k, scores[k]
        return best

    def teach(self, action: int, reward: float) -> None:
        """Learn from a round; the action's features, if any, are already in the row."""
        self.row[0], self.row[1] = action, reward
        self.policy.learn(self.row)

    def act_on(self, obs: Array) -> int:
        """`act` for a user's decision set; -1 if it is bad."""
        if not moderate(obs, self.feature_limit):
            return -1
        lay_out(obs, self.board.features)
        return self.act()

    def teach_on(self, obs: Array, action: int, reward: float) -> bool:
        """`teach` for a user's decision set; False, with nothing learnt, if it is bad."""
        if not moderate(obs, self.feature_limit):
            return False
        for i in range(obs.shape[1]):
            self.row[2 + i] = obs[action, i]
        self.teach(action, reward)
        return True

    def play(self, obs: Array, outcomes: Array, actions: Array, rewards: Array) -> None:
        features = self.board.features
        for t in range(len(actions)):
            if self.reads_features:
                lay_out(obs[t], features)
            action = self.act()
            for i in range(features.shape[0]):
                self.row[2 + i] = features[i, action]
            actions[t], rewards[t] = action, outcomes[t, action]
            self.teach(action, rewards[t])


@struct
class SetChooser(NamedTuple):
    """Plays the feasible set with the highest total score."""

    policy: Any
    board: Board
    row: Array
    solver: Solver

    def act_into(self, chosen: Array) -> None:
        self.policy.score(self.board)
        scores, largest = self.board.scores, 1e-100
        for i in range(len(scores)):
            scores[i] = min(scores[i], self.board.ceiling)
            if scores[i] < math.inf:
                largest = max(largest, abs(scores[i]))
        for i in range(len(scores)):  # solvers add scores, so infinity becomes merely decisive
            scores[i] = min(scores[i], 2 * len(self.row) * largest)
            # No link is free, or a long detour would tie with the direct route.
            scores[i] = min(scores[i], self.board.ceiling - _LEAST_DELAY * largest)
        self.solver.solve(scores, chosen)

    def teach_items(self, chosen: Array, outcomes: Array) -> float:
        self.row.fill(-1.0)
        used, total = 0, 0.0
        for i in range(len(chosen)):
            if chosen[i]:
                self.row[used], self.row[used + 1] = i, outcomes[i]
                used, total = used + 2, total + outcomes[i]
        self.policy.learn(self.row)
        return total

    def teach_checked(self, chosen: Array, outcomes: Array) -> bool:
        """False, with nothing learnt, unless the feedback is well formed."""
        valid, count = True, 0.0
        for i in range(len(chosen)):
            valid &= (chosen[i] == 0) | (chosen[i] == 1)
            valid &= abs(outcomes[i]) <= MAX_REWARD
            count += chosen[i]
        if not valid or 2 * count > len(self.row):
            return False
        self.teach_items(chosen, outcomes)
        return True

    def play(self, obs: Array, outcomes: Array, actions: Array, rewards: Array) -> None:
        for t in range(len(actions)):
            self.act_into(actions[t])
            rewards[t] = self.teach_items(actions[t], outcomes[t])
