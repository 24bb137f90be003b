"""Tracker's parts, joined into a policy."""

import math
from typing import NamedTuple

from agents.engine import NO_ITEM, Candidates, Feedback, Saved, State, within
from agents.tracker.bank import VAGUE
from agents.tracker.clock import Clock
from agents.tracker.constants import Constants
from agents.tracker.doubt import Doubt
from agents.tracker.exploration import draw_scores, shape_scores
from agents.tracker.forecast import Forecast
from agents.tracker.guard import Guard
from agents.tracker.kalman import Filters
from agents.tracker.likelihoods.base import Innovations, Likelihood
from agents.tracker.scaling import Scaling
from agents.tracker.selection import Selection
from drift_gym.core.compiled.jit import Array, struct

_EVERY_SET_UNTIL, _THEN_ONE_IN = 200, 8  # the decision sets that the scaling observes
_LEAST_GAIN, _NOISIEST = 1e-12, 1000.0
_PARTS = ("filters", "likelihood", "selection", "scaling", "doubt", "guard", "forecast", "clock")


@struct
class TrackerPolicy(NamedTuple):
    filters: Filters
    likelihood: Likelihood
    selection: Selection
    scaling: Scaling
    doubt: Doubt
    guard: Guard
    forecast: Forecast
    clock: Clock
    evidence: Innovations
    c: Constants
    log_gain: Array  # of the leader, lately; it shows how long the memory is
    step: int  # rounds in one step of the filters' drift
    adds_scores: bool  # a set of items is worth the sum of their mean rewards

    def score(self, candidates: Candidates) -> None:
        self.count_choice(candidates)
        self.assess(candidates)
        draw_scores(candidates)
        # One action is chosen before the link, which would round different scores to the same 1.
        for k in range(len(candidates.scores) if self.adds_scores else 0):
            candidates.scores[k] = self.likelihood.reward_of(candidates.scores[k])

    def count_choice(self, candidates: Candidates) -> None:
        clock, scaling = self.clock, self.scaling
        clock.count_choice()
        due = int(clock.rounds[0] + clock.unanswered[0]) % _THEN_ONE_IN == 0
        if len(scaling.centre) and (due or scaling.seen[0] < _EVERY_SET_UNTIL):
            scaling.observe(candidates.features)

    def assess(self, candidates: Candidates) -> None:
        """Find the distribution of each score."""
        unit = self.likelihood.unit()
        self.average_forecasts(unit, candidates)
        shape_scores(candidates, self.c, unit, self.clock, self.doubt.crowd)

    def average_forecasts(self, unit: float, out: Candidates) -> None:
        """Over the plausible filters, whose disagreement widens a forecast until a look settles it.

        While one arm is played, a fall in that arm and a fall in all of them look alike.
        """
        weights, gaps, variances = self.selection.weights, out.scores, out.spreads
        if len(out.features):
            self.forecast.prepare(out)
        out.means.fill(0.0)
        out.widths.fill(0.0)
        total = anchor = 0.0
        for m in range(len(weights)):
            if weights[m] > self.c.plausible:
                anchor += weights[m] * self.forecast.predict(self.filters, m, out)
                total += weights[m]
                for k in range(len(gaps)):
                    out.means[k] += weights[m] * gaps[k]
                    out.widths[k] += weights[m] * (unit * variances[k] + gaps[k] ** 2)
        for k in range(len(gaps)):
            gap = out.means[k] / total
            out.means[k] = anchor / total + gap
            out.widths[k] = (out.widths[k] / total - gap**2) / unit

    def learn(self, feedback: Feedback) -> None:
        clock, scaling = self.clock, self.scaling
        if len(scaling.centre):
            if not clock.unanswered[0] and not clock.outstanding[0]:  # from a log: not yet seen
                scaling.observe(feedback.features[:, None])
            scaling.adjust(self.filters, self.likelihood.widest)
            scaling.encode(feedback.features)
        clock.count_reward()
        for k in range(len(feedback.actions)):
            if feedback.actions[k] != NO_ITEM:
                arm = self.forecast.note(feedback.actions[k], feedback.features)
                self.filters.forecast(arm * len(scaling.x), scaling.x)
                self.likelihood.weigh(feedback.rewards[k], arm, self.evidence)
                self.absorb(arm)
        if int(clock.rounds[0]) % self.step == 0:
            self.pass_time(float(self.step), self.evidence.noise[self.selection.leader[0]])

    def absorb(self, arm: int) -> None:
        """Learn from the evidence about an arm."""
        seen, x, leader = self.evidence, self.scaling.x, self.selection.leader[0]
        variance = seen.variance[leader] + seen.noise[leader]
        error = seen.residual[leader] / math.sqrt(self.likelihood.unit() * variance)
        change = math.log(max(seen.variance[leader] / variance, _LEAST_GAIN)) - self.log_gain[0]
        self.log_gain[0] += change / min(self.clock.rounds[0], self.c.recent)
        self.selection.weigh(seen.likelihood, self.c.most_gain)
        self.filters.update(arm * len(x), seen.residual, seen.noise)
        self.doubt.refresh(arm * len(x), x)
        if self.guard.contradicts(self.c, arm, error):
            self.filters.widen(arm * len(x), len(x), min(self.likelihood.widest, VAGUE))

    def pass_time(self, rounds: float, noise: float) -> None:
        """Let the latest rounds' drift happen. `noise` is that of one of them."""
        filters, doubt, c, now = self.filters, self.doubt, self.c, self.clock.rounds[0]
        unit, widest = self.likelihood.unit(), self.likelihood.widest
        share = min(rounds / min(now / 2, c.usual), 1.0)
        spread = self.forecast.survey(filters, self.selection.leader[0], share)
        doubt.follow(share, min(spread, widest * unit), min(noise, _NOISIEST))
        self.selection.renew(filters, c, now, rounds, doubt.spread[0] / unit)
        filters.predict(rounds)
        doubt.grow(filters, c, now, rounds, unit)

    def saved(self) -> State:
        found = {"log_gain": Saved(self.log_gain, high=0)}
        for name in _PARTS:
            found |= within(name, getattr(self, name).saved())
        return found
