"""The generalised linear model: Newton's method on the quasi-likelihood, from the last solution."""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Candidates, Feedback, Saved, State, algebra, count, within
from agents.engine.algebra import assign, combine_rows, dot
from agents.engine.draws import normal
from agents.engine.saved import MAX_COUNT
from agents.models.ridge import set_widths
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, kernel, matmul, struct
from drift_gym.core.links import IDENTITY, LINKS, response
from drift_gym.core.problem import Problem

_NEXT, _OLDEST, _USED, _QUEUED, _STALE, _ROUND = range(6)
_EXACT_UP_TO = 128
_MOST_STEPS = 100
_TOLERANCE = 1e-3  # of Newton's last step; the error that is left is about its square
_NEGLIGIBLE = 1e-100  # a smaller count would soon underflow
_DEGENERATE = 1e-6  # an eigenvalue this small, relative to L² or λ_0, counts as zero


@struct
class Observations(NamedTuple):
    """The observations. Each of the `fixed` actions has one slot, with a count and a sum, so a
    fixed set costs the same at any window. Other actions queue in the slots behind them."""

    features: Array
    counts: Array
    sums: Array
    cursor: Array
    fixed: int

    def enter(self, feedback: Feedback, weight: float) -> None:
        slot = feedback.action
        known = slot < self.fixed
        for i in range(len(feedback.features)):
            known = known and self.features[slot, i] == feedback.features[i]
        if not known:
            end = _NEXT if weight > 0 else _OLDEST
            slot = self.fixed + self.cursor[end]
            self.cursor[end] = self.cursor[end] + 1 if slot + 1 < len(self.counts) else 0
            self.cursor[_USED] = max(self.cursor[_USED], slot + 1)
            room = len(self.counts) - self.fixed
            self.cursor[_QUEUED] = min(self.cursor[_QUEUED] + int(weight), room)
            if weight > 0:  # under a discount, what is left of the oldest observation is still here
                self.counts[slot] = self.sums[slot] = 0.0
            assign(self.features[slot], feedback.features)
        self.counts[slot] += weight
        self.sums[slot] = self.sums[slot] + weight * feedback.reward if self.counts[slot] else 0.0

    def clear(self) -> None:
        self.counts[: self.cursor[_USED]] = 0.0
        self.sums[: self.cursor[_USED]] = 0.0
        self.cursor[:_STALE] = 0
        self.cursor[_USED] = self.fixed

    def saved(self) -> State:
        slots, queue = len(self.counts), len(self.counts) - self.fixed
        highest = np.full(len(self.cursor), MAX_COUNT)
        highest[[_NEXT, _OLDEST, _USED]] = queue - 1, queue - 1, slots
        return {
            "features": Saved(self.features),
            "counts": count(self.counts),
            "sums": Saved(self.sums),
            "cursor": Saved(self.cursor, 0, highest),
        }


@struct
class GLM(NamedTuple):
    table: Observations
    free: Array  # the solution before its projection onto the ball
    theta: Array
    gram: Array
    inverse: Array
    root: Array  # Cholesky factor of the last Hessian
    basis: Array  # the actions that are forced at the start of each window
    weights: Array  # of each observation in the Hessian
    terms: Array
    system: Array
    move: Array
    link: int
    window: int
    penalty: float
    gram_floor: float
    radius: float
    reach: float

    def add(self, feedback: Feedback, weight: float) -> bool:
        self.table.enter(feedback, weight)
        algebra.add_outer(self.gram, weight, feedback.features)
        return True

    def clear(self) -> None:
        self.table.clear()
        algebra.set_diagonal(self.gram, self.gram_floor)

    def decay(self, factor: float) -> None:
        counts, sums = self.table.counts, self.table.sums
        for s in range(self.table.cursor[_USED]):
            kept = factor if counts[s] > _NEGLIGIBLE else 0.0
            counts[s], sums[s] = kept * counts[s], kept * sums[s]
        for i in range(len(self.gram)):
            for j in range(len(self.gram)):
                self.gram[i, j] *= factor
            self.gram[i, i] += (1 - factor) * self.gram_floor

    def refit(self) -> None:
        cursor = self.table.cursor
        cursor[_ROUND] = cursor[_ROUND] + 1 if cursor[_ROUND] + 1 < self.window else 0
        algebra.invert(self.gram, self.system[1:], self.inverse)
        # A pass over n distinct actions costs O(n), so a long queue is refitted less often.
        cursor[_STALE] += 1
        if cursor[_STALE] * _EXACT_UP_TO < cursor[_QUEUED]:
            return
        cursor[_STALE] = 0
        for _ in range(_MOST_STEPS):
            if self.newton_step() < _TOLERANCE:
                break
        shrink = self.radius / max(math.sqrt(dot(self.free, self.free)), self.radius)
        for i in range(len(self.free)):
            self.theta[i] = shrink * self.free[i]

    def newton_step(self) -> float:
        """Returns how far the full step would move a linear predictor."""
        table, used, dim = self.table, self.table.cursor[_USED], len(self.free)
        for s in range(used):
            self.terms[s, 0] = dot(table.features[s], self.free)
        for s in range(used):
            mean, slope = response(self.link, self.terms[s, 0])
            self.terms[s, 0] = table.sums[s] - table.counts[s] * mean
            self.weights[s] = table.counts[s] * slope
        for i in range(dim):  # outermost, since a short inner loop costs more than its work
            for s in range(used):
                self.terms[s, 1 + i] = self.weights[s] * table.features[s, i]
        matmul(self.terms[:used].T, table.features[:used], self.system)  # gradient, then Hessian
        for i in range(dim):
            self.move[i] = self.system[0, i] - self.penalty * self.free[i]
            self.system[1 + i, i] += self.penalty
        algebra.cholesky(self.system[1:], self.root)
        algebra.solve_lower(self.root, self.move)
        algebra.solve_upper(self.root, self.move)
        size = self.reach * math.sqrt(dot(self.move, self.move))
        # The quadratic model of a curved link holds for about one unit of the predictor.
        share = 1.0 if self.link == IDENTITY else 1.0 / max(size, 1.0)
        for i in range(dim):
            self.free[i] += share * self.move[i]
        return 0.0 if self.link == IDENTITY else size

    def observations(self) -> float:
        return self.table.counts[: self.table.cursor[_USED]].sum()

    def predict(self, candidates: Candidates) -> None:
        score_through_link(self.link, self.theta, candidates)
        set_widths(self.inverse, candidates)
        phase = self.table.cursor[_ROUND]
        if phase < len(self.basis) and self.basis[phase] < len(candidates.widths):
            forced, offered = self.basis[phase], True
            for i in range(len(self.theta)):
                offered &= candidates.features[i, forced] == self.table.features[forced, i]
            if offered:
                candidates.widths[forced] = math.inf

    def sample(self, candidates: Candidates, scale: float) -> None:
        """From the Laplace approximation of the posterior."""
        for i in range(len(self.move)):
            self.move[i] = scale * normal(candidates.rng)
        algebra.solve_upper(self.root, self.move)
        for i in range(len(self.move)):
            self.move[i] += self.free[i]
        score_through_link(self.link, self.move, candidates)

    def saved(self) -> State:
        return within("table", self.table.saved()) | {
            "free": Saved(self.free),
            "theta": Saved(self.theta),
            "gram": Saved(self.gram),
            "inverse": Saved(self.inverse),
            "root": Saved(self.root),
        }


@kernel
def score_through_link(link: int, theta: Array, candidates: Candidates) -> None:
    combine_rows(theta, candidates.features, candidates.scores)
    for k in range(len(candidates.scores)):
        candidates.scores[k] = response(link, candidates.scores[k])[0]


def spanning_actions(problem: Problem) -> tuple[Array, float]:
    """The paper's a_1 … a_d and λ_0. Without a fixed set that spans, none, and a ridge of L²."""
    if problem.actions is not None and len(problem.actions) >= problem.dim:
        rest, picks = problem.actions.copy(), []
        for _ in range(problem.dim):  # always the action furthest from the span so far
            lengths = np.linalg.norm(rest, axis=1)
            picks.append(int(lengths.argmax()))
            direction = rest[picks[-1]] / (lengths.max() or 1.0)
            rest -= np.outer(rest @ direction, direction)
        smallest = np.linalg.svd(problem.actions[picks], compute_uv=False)[-1] ** 2
        if smallest > _DEGENERATE * problem.action_norm**2:
            return np.array(picks), float(smallest)
    return np.zeros(0, int), problem.action_norm**2


def glm(problem: Problem, window: int, penalty: float, ridge: float | None = None) -> GLM:
    """A model with room for `window` observations. A `ridge` in V replaces the forced rounds."""
    dim, eye = problem.dim, np.eye(problem.dim)
    fixed = np.zeros((0, dim)) if problem.actions is None else problem.actions
    slots = len(fixed) + window + 1
    checks.fits_memory(f"a GLM window of {window}", slots, 2 * dim + 4)
    features, cursor = np.zeros((slots, dim)), np.zeros(6, int)
    features[: len(fixed)], cursor[_USED] = fixed, len(fixed)
    basis, smallest = spanning_actions(problem) if ridge is None else (np.zeros(0, int), ridge)
    floor = _DEGENERATE * smallest if len(basis) else smallest
    return GLM(
        Observations(features, np.zeros(slots), np.zeros(slots), cursor, len(fixed)),
        free=np.zeros(dim),
        theta=np.zeros(dim),
        gram=floor * eye,
        inverse=eye / floor,
        root=math.sqrt(penalty) * eye,
        basis=basis,
        weights=np.zeros(slots),
        terms=np.zeros((slots, dim + 1)),
        system=np.zeros((dim + 1, dim)),
        move=np.zeros(dim),
        link=LINKS.index(str(problem.link)),
        window=window,
        penalty=penalty,
        gram_floor=floor,
        radius=problem.theta_norm,
        reach=problem.action_norm,
    )
