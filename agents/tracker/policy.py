"""Tracker's parts, joined into a policy, and fitted to the size and kind of a problem."""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import NO_ITEM, Candidates, Feedback, Saved, State, within
from agents.engine.algebra import variance
from agents.tracker import bank
from agents.tracker.clock import Clock, new_clock
from agents.tracker.doubt import Doubt, new_doubt
from agents.tracker.exploration import Exploration
from agents.tracker.forecast import Forecast, new_forecast
from agents.tracker.kalman import Filters, new_filters
from agents.tracker.likelihood import LINK_VARIANCE, Bernoulli, Evidence, Likelihood
from agents.tracker.noise import new_noise
from agents.tracker.scaling import Scaling, new_scaling
from agents.tracker.selection import Selection, new_selection
from drift_gym.core.jit import Array, struct
from drift_gym.core.links import IDENTITY, LINKS
from drift_gym.core.problem import Problem, set_size

_EVERY_SET_UNTIL, _THEN_ONE_IN = 200, 8  # the decision sets that the scaling observes
_GAIN_MEMORY, _LEAST_GAIN = 50.0, 1e-12


@struct
class TrackerPolicy(NamedTuple):
    filters: Filters
    likelihood: Likelihood
    selection: Selection
    scaling: Scaling
    doubt: Doubt
    forecast: Forecast
    exploration: Exploration
    clock: Clock
    evidence: Evidence
    log_gain: Array  # of the leader, lately; it shows how long the memory is
    step: int  # rounds in one step of the filters' drift

    def score(self, candidates: Candidates) -> None:
        clock, scaling, leader = self.clock, self.scaling, self.selection.leader[0]
        clock.count_choice()
        due = int(clock.rounds[0] + clock.unanswered[0]) % _THEN_ONE_IN == 0
        if len(scaling.centre) and (due or scaling.seen[0] < _EVERY_SET_UNTIL):
            scaling.observe(candidates.features)
        self.forecast.predict(self.filters, scaling, leader, clock.lag[0] / self.step, candidates)
        self.doubt.latest_spread[0] = min(variance(candidates.means), self.likelihood.widest)
        unit, rounds_each = self.likelihood.unit(leader), clock.rounds[0] / self.doubt.crowd
        self.exploration.score(candidates, unit, clock.lateness(), rounds_each)
        for k in range(len(candidates.scores)):
            candidates.scores[k] = self.likelihood.reward_of(candidates.scores[k])

    def learn(self, feedback: Feedback) -> None:
        clock, filters, scaling = self.clock, self.filters, self.scaling
        if len(scaling.centre):
            if not clock.unanswered[0] and not clock.outstanding[0]:  # from a log: not yet seen
                scaling.observe(feedback.features[:, None])
            scaling.adjust(filters)
            scaling.encode(feedback.features)
        clock.count_reward()
        for k in range(len(feedback.actions)):
            if feedback.actions[k] != NO_ITEM:
                self.observe(self.forecast.arm_of(feedback.actions[k]), feedback.rewards[k])
        rounds, leader = clock.rounds[0], self.selection.leader[0]
        self.doubt.follow(rounds, self.evidence.noise[leader])
        if int(rounds) % self.step == 0:
            filters.predict()
            self.doubt.grow(filters, self.step, rounds, self.likelihood.unit(leader))
            self.selection.renew(filters, self.likelihood, rounds, self.doubt.spread[0])

    def observe(self, arm: int, reward: float) -> None:
        filters, evidence, x = self.filters, self.evidence, self.scaling.x
        filters.forecast(arm * len(x), x)
        self.likelihood.weigh(
            reward, arm, self.selection.leader[0], filters.mean, filters.variance, evidence
        )
        leader = self.selection.weigh(evidence.likelihood)
        self.likelihood.learn_noise(arm, leader, filters.variance, evidence)
        filters.update(arm * len(x), evidence.residual, evidence.noise)
        self.doubt.refresh(arm * len(x), x)
        self.forecast.note_played(filters, leader, arm)
        gain = filters.variance[leader] / (filters.variance[leader] + evidence.noise[leader])
        change = math.log(max(gain, _LEAST_GAIN)) - self.log_gain[0]
        self.log_gain[0] += change / min(self.clock.rounds[0], _GAIN_MEMORY)

    def saved(self) -> State:
        return (
            within("filters", self.filters.saved())
            | within("likelihood", self.likelihood.saved())
            | within("selection", self.selection.saved())
            | within("scaling", self.scaling.saved())
            | within("doubt", self.doubt.saved())
            | within("forecast", self.forecast.saved())
            | within("clock", self.clock.saved())
            | {"log_gain": Saved(self.log_gain, high=0)}
        )


_FULL_BANK_UP_TO, _ONE_BLOCK_UP_TO = 24, 256  # features
_BLOCK_BUDGET = 20_000  # features × those in a block, which is what a reward costs
_LONGEST_STEP = 16
_INTERCEPT = 0.12  # its constant among features, where the shared level does most of its work
_INTERCEPT_AGEING = 0.05
_JUMP_PATIENCE, _CLICK_NOISE = 3.0, 8.0  # a click tells about as much as a noise of that variance
_FOR_ARMS, _FOR_FEATURES = Exploration(1.5, 0.25, 0.0, 0.7), Exploration(1.5, 0.1, 0.75, 0.4)
# Two paths differ in several links, whose bonuses add up faster than their errors do.
_FOR_PATHS = Exploration(*(factor / 2 for factor in _FOR_ARMS))


def tracker_policy(problem: Problem) -> TrackerPolicy:
    binary = problem.rewards == "bernoulli" and problem.family != "linear"
    link = LINKS.index(problem.link or ("logistic" if binary else "identity"))
    dim = 0 if problem.family in ("armed", "combinatorial") else problem.dim
    arms = 0 if problem.family in ("linear", "glm") else problem.n_actions or problem.dim
    width = dim if dim <= _ONE_BLOCK_UP_TO else max(_BLOCK_BUDGET // dim, 1)
    blocks, models = -(-dim // width) if dim else 1, max(arms, 1)
    widest = bank.VAGUE if link == IDENTITY else LINK_VARIANCE
    members = bank.filters(dim <= _FULL_BANK_UP_TO, widest)
    step = _step(arms, set_size(problem), dim)
    likelihood: Likelihood = Bernoulli(link)
    level_prior, patience = LINK_VARIANCE, _JUMP_PATIENCE * _CLICK_NOISE
    if link == IDENTITY:
        likelihood = new_noise(len(members), models)
        level_prior, patience = bank.VAGUE_LEVEL, _JUMP_PATIENCE
    prior, shared = np.array([[min(f.prior, widest), step * f.shared] for f in members]).T.copy()
    constant = 1.0 if arms else _INTERCEPT
    crowd = arms / set_size(problem) if arms else float(dim)
    ageing = 1.0 if arms else _INTERCEPT_AGEING / constant**2
    paths = problem.feasible_set is not None and problem.feasible_set.kind in ("path", "routes")
    return TrackerPolicy(
        new_filters(
            models * blocks,
            blocks,
            width + 1,
            bank.motions(members, step),
            shared,
            prior,
            level_prior,
        ),
        likelihood,
        new_selection(members, step, patience),
        new_scaling(dim, blocks, width + 1, constant),
        new_doubt(models * blocks, width + 1, ageing, crowd),
        new_forecast(arms, blocks * width, hopeful=problem.family == "armed"),
        _FOR_FEATURES if dim else _FOR_PATHS if paths else _FOR_ARMS,
        new_clock(),
        Evidence(*np.ones((3, len(members)))),
        np.zeros(1),
        step,
    )


def _step(arms: int, at_once: int, dim: int) -> int:
    """A step costs as much as a reward for every arm, so large problems take fewer, longer ones."""
    for_arms = min(int(arms / (4 * min(at_once, math.sqrt(arms + 1)))), _LONGEST_STEP)
    return max(for_arms, min(dim // 8, 2 * _LONGEST_STEP) if dim > _FULL_BANK_UP_TO else 1)
