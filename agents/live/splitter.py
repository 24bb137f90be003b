"""The compiled part: Tracker's scores as shares of traffic, and a draw from those shares."""

from typing import NamedTuple

import numpy as np

from agents.engine import Candidates, Feedback
from agents.engine.candidates import new_candidates
from agents.engine.feedback import new_feedback
from agents.tracker.exploration import REACH, draw_cdf
from agents.tracker.policy import TrackerPolicy
from agents.tracker.totals import learn_totals
from drift_gym.core.compiled.jit import Array, kernel, struct, without_gil

_CDF = draw_cdf(np.linspace(-REACH, REACH, 257))
_CELLS = 16
_TINY = 1e-300


@struct
class Splitter(NamedTuple):
    """An arm's share is about the chance that its score is the highest.

    The arm is then drawn from the shares themselves, so its stated probability is exact.
    """

    policy: TrackerPolicy
    candidates: Candidates  # its scores are the shares, and its features the context
    feedback: Feedback
    contenders: Array
    below: Array  # the chance that a contender's score is below the last edge
    rises: Array
    own_share: Array  # of the traffic, which goes by Tracker's scores
    rest: Array  # each arm's part of the other traffic
    floor: float

    def choose(self) -> tuple[int, float]:
        self.policy.count_choice(self.candidates)
        self.split()
        arm = self.candidates.choose(True)
        return arm, self.candidates.scores[arm]

    def split(self) -> None:
        shares, allowed = self.candidates.scores, self.candidates.allowed
        self.policy.assess(self.candidates)
        self.integrate(self.candidates)
        total, spare = 0.0, 1.0
        for k in range(len(shares)):
            total, spare = total + shares[k], spare - self.floor * allowed[k]
        for k in range(len(shares)):
            share = self.own_share[0] * shares[k] / total + self.rest[k]
            shares[k] = max(spare, 0.0) * share + self.floor * allowed[k]

    def integrate(self, out: Candidates) -> None:
        """The highest score has the distribution ΠF. Each cell's mass goes by the rises in ln F."""
        means, spreads, top = out.means, out.spreads, out.means[out.best(out.means)]
        low, high, count = -np.inf, 0.0, 0  # measured from the top mean, for precision
        for k in range(len(means)):
            if out.allowed[k]:
                means[k], spreads[k] = means[k] - top, max(spreads[k], _TINY)
                low = max(low, means[k] - REACH * spreads[k])
                high = max(high, means[k] + REACH * spreads[k])
        for k in range(len(means)):
            out.scores[k] = 0.0
            if out.allowed[k] and means[k] + REACH * spreads[k] > low:
                self.contenders[count] = k
                self.below[count] = _cdf((low - means[k]) / spreads[k])
                count += 1
        if count == 1:
            out.scores[self.contenders[0]] = 1.0
            return
        all_below = 0.0
        for cell in range(1, _CELLS + 1):
            edge = low + (high - low) * (cell / _CELLS) ** 2  # the narrowest scores lie low
            product, rise = 1.0, _TINY
            for i in range(count):
                k = self.contenders[i]
                below = _cdf((edge - means[k]) / spreads[k])
                self.rises[i] = (below - self.below[i]) / (below + self.below[i] + _TINY)
                self.below[i], product, rise = below, product * below, rise + self.rises[i]
            mass, all_below = (product - all_below) / rise, product
            for i in range(count):
                out.scores[self.contenders[i]] += mass * self.rises[i]

    def learn(self, arm: int, reward: float) -> None:
        self.feedback.record(arm, reward)
        self.policy.learn(self.feedback)

    @without_gil
    def learn_totals(self, totals: Array, counts: Array) -> None:
        learn_totals(self.policy, totals, counts, self.candidates.features)


@kernel
def _cdf(z: float) -> float:
    place = min(max(z / (2 * REACH) + 0.5, 0.0), 1.0) * (len(_CDF) - 1)
    below = min(int(place), len(_CDF) - 2)
    return _CDF[below] + (place - below) * (_CDF[below + 1] - _CDF[below])


def new_splitter(policy: TrackerPolicy, arms: int, rng: Array, floor: float) -> Splitter:
    feedback = new_feedback(1, len(policy.scaling.centre))
    candidates = new_candidates(0, arms, rng)._replace(features=feedback.features.reshape(-1, 1))
    contenders, (below, rises, rest) = np.zeros(arms, int), np.zeros((3, arms))
    return Splitter(policy, candidates, feedback, contenders, below, rises, np.ones(1), rest, floor)
