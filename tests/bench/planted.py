"""A sound agent on arms, into which one defect can be planted."""

import numpy as np

DEFECTS = {
    "explores in a third of its rounds": "still",
    "never forgets": "abrupt",
    "forgets only after a jump": "gradual",
    "stops exploring": "unseen",
    "trusts its latest reward": "noise",
    "clips rewards to [0, 1]": "scale",
    "knows only eight arms": "size",
    "credits its latest action": "delay",
}


class Planted:
    """ε-greedy on running averages, after three tries of each arm."""

    def __init__(self, problem, seed=None, defect=None):
        self.defect, self.noise, self.rng = defect, problem.noise, np.random.default_rng(seed)
        arms = min(problem.dim, 8) if defect == "knows only eight arms" else problem.dim
        self.means, self.counts, self.round = [0.0] * arms, [0] * arms, 0
        self.epsilon = {"explores in a third of its rounds": 1 / 3, "stops exploring": 0}.get(
            defect, 0.05
        )
        self.step = {
            "never forgets": 0,
            "forgets only after a jump": 0,
            "trusts its latest reward": 0.7,
        }.get(defect, 0.05)

    def act(self, obs):
        arms, self.round = len(self.means), self.round + 1
        if self.round <= 3 * arms:
            self.latest = self.round % arms
        elif self.rng.random() < self.epsilon:
            self.latest = int(self.rng.integers(arms))
        else:
            self.latest = self.means.index(max(self.means))
        return self.latest

    def update(self, obs, arm, reward, info=None):
        if self.defect == "clips rewards to [0, 1]":
            reward = min(max(reward, 0), 1)
        if self.defect == "credits its latest action":
            arm = self.latest
        error = reward - self.means[arm]
        if self.defect == "forgets only after a jump" and abs(error) > 4.5 * self.noise:
            self.counts[arm] = 0
        self.counts[arm] += 1
        self.means[arm] += max(self.step, 1 / self.counts[arm]) * error
