"""ε-greedy with a constant step."""

import math
from typing import NamedTuple

import numpy as np

from agents.base.compiled import CompiledAgent
from agents.engine import NO_ITEM, Candidates, Feedback, Saved, State, count, within
from agents.engine.algebra import dot
from agents.engine.draws import uniform
from agents.engine.protocols import Estimator
from agents.models.glm import score_through_link
from agents.models.per_arm import per_arm
from agents.paper.settings import one_arm
from drift_gym.core import checks
from drift_gym.core.compiled.jit import Array, call, struct
from drift_gym.core.links import IDENTITY, LINKS, response
from drift_gym.core.problem import ProblemSource


@struct
class StepAverages(NamedTuple):
    """Each arm's sample mean, until 1/n falls below `step`. An unplayed arm ranks first."""

    theta: Array
    counts: Array
    step: float

    def add(self, feedback: Feedback, weight: float) -> bool:
        for k in range(len(feedback.actions)):
            if feedback.actions[k] != NO_ITEM:
                i = feedback.actions[k]
                self.counts[i] += 1
                step = max(self.step, 1 / self.counts[i])
                self.theta[i] += step * (feedback.rewards[k] - self.theta[i])
        return True

    def predict(self, candidates: Candidates) -> None:
        for i in range(len(self.theta)):
            candidates.scores[i] = self.theta[i] if self.counts[i] else math.inf

    def saved(self) -> State:
        return {"theta": Saved(self.theta), "counts": count(self.counts)}


@struct
class StepGradient(NamedTuple):
    """A gradient step, normalised so that it cannot diverge."""

    theta: Array
    link: int
    step: float
    reach: float

    def add(self, feedback: Feedback, weight: float) -> bool:
        x = feedback.features
        error = feedback.reward - response(self.link, dot(x, self.theta))[0]
        rate = self.step / max(dot(x, x), self.reach**2)
        for i in range(len(x)):
            self.theta[i] += rate * error * x[i]
        return True

    def predict(self, candidates: Candidates) -> None:
        score_through_link(self.link, self.theta, candidates)

    def saved(self) -> State:
        return {"theta": Saved(self.theta)}


@struct
class GreedyPolicy(NamedTuple):
    model: Estimator
    epsilon: float

    def score(self, candidates: Candidates) -> None:
        if uniform(candidates.rng) < self.epsilon:
            candidates.score_at_random()
        else:
            self.model.predict(candidates)

    def learn(self, feedback: Feedback) -> None:
        self.model.add(feedback, 1.0)

    def saved(self) -> State:
        return within("model", self.model.saved())


class EpsilonGreedy(CompiledAgent):
    """ε-greedy on estimates that move by a constant step.

    Arguments:
        epsilon: the share of rounds played at random.
        step: how far an estimate moves towards each reward.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = EpsilonGreedy(Problem("armed", 2), epsilon=0.1, seed=0)
        >>> agent.warm_up([(None, 0, 0.1), (None, 1, 0.9)] * 100)  # (obs, arm, reward)
        >>> agent.propensities()
        array([0.05, 0.95])
    """

    def __init__(
        self,
        env: ProblemSource,
        *,
        epsilon: float = 0.05,
        step: float = 0.1,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed, epsilon=epsilon, step=step)
        p, step = self.problem, checks.positive("step", step, 1.0)
        model: Estimator = StepAverages(np.zeros(p.dim), np.zeros(p.dim), step)
        if p.family in ("linear", "glm"):
            link = LINKS.index(p.link or "identity")
            model = StepGradient(np.zeros(p.dim), link, step, p.action_norm)
        elif p.family == "contextual":
            arm = one_arm(p)
            model = per_arm(
                StepGradient(np.zeros(arm.dim), IDENTITY, step, arm.action_norm), p.n_actions or 1
            )
        self._policy = GreedyPolicy(model, checks.number("epsilon", epsilon, high=1.0))
        self._install(self._policy)

    def _propensities_of(self, chosen: int, candidates: Candidates) -> Array:
        call(type(self._policy.model).predict, self._policy.model, candidates)
        found = self._policy.epsilon * candidates.allowed / candidates.allowed.sum()
        found[candidates.best(candidates.scores)] += 1 - self._policy.epsilon
        return found
