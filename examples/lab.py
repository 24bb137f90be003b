"""From a new linear agent to its best setting, its report card, a table and a figure."""

from pathlib import Path

import numpy as np

import drift_gym


class Gradient:
    """Follows θ by stochastic gradient descent, and explores by perturbing it."""

    def __init__(self, problem, seed, step=0.01, jitter=0.5):
        self.estimate, self.step, self.jitter = np.zeros(problem.dim), step, jitter
        self.rng = np.random.default_rng(seed)

    def act(self, obs):
        return int(np.argmax(obs @ self.rng.normal(self.estimate, self.jitter)))

    def update(self, obs, action, reward, info):
        x = obs[action]
        self.estimate += self.step * (reward - x @ self.estimate) * x / (x @ x)


def main(horizon=5000, trials=40, seeds=None):
    env, world = "DriftingLinear-v0", {"drift": "abrupt", "noise": 0.5, "horizon": horizon}
    space = {"step": (0.003, 1.0), "jitter": (0.001, 1.0)}
    tuned = drift_gym.tune(Gradient, space, env, world, trials, seeds=seeds, out="lab/tuning")
    card = drift_gym.diagnose(tuned.agent, "linear", seeds=seeds, out="lab/card")
    agents = {"mine": tuned.agent, "Tracker": "tracker", "SW-UCB": "sw-ucb,budget=oracle"}
    results = drift_gym.evaluate(env, agents, env_kwargs=world)
    print(tuned, card, results, sep="\n\n")
    Path("lab/table.tex").write_text(results.to_latex(), "utf-8")
    results.plot(kind="recovery").savefig("lab/recovery.pdf")


if __name__ == "__main__":
    main()
