"""Agents as a user would write them. The stored pickles name this module, so it must stay."""

import numpy as np

import agents


class Greedy:
    """For arms and items, with nothing of ours but the problem."""

    def __init__(self, problem, *, step, seed):
        self.problem, self.step = problem, step
        self.means, self.rng = np.ones(problem.dim), np.random.default_rng(seed)

    def act(self, obs):
        scores = self.means + 0.05 * self.rng.normal(size=len(self.means))
        items = self.problem.feasible_set
        return int(scores.argmax()) if items is None else items.best(scores)

    def update(self, obs, action, reward, info=None):
        if self.problem.feasible_set is None:
            self.means[action] += self.step * (reward - self.means[action])
        else:
            self.means += self.step * info["chosen"] * (info["item_rewards"] - self.means)


class Counting(agents.SWUCB):
    """A subclass of ours, with an attribute of its own."""

    updates = 0

    def update(self, obs, action, reward, info=None):
        super().update(obs, action, reward, info)
        self.updates += 1
