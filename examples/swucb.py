"""SW-UCB for the linear problem in plain NumPy: Algorithm 1 of "Hedging the Drift".

With the same window it chooses as `agents.SWUCB` does. Copy it to start an algorithm of your own.
"""

from collections import deque

import numpy as np

import drift_gym


class SWUCB:
    def __init__(self, problem, seed=None, window=250, ridge=1.0):
        # Line 1: the inputs. `problem` holds all that the paper lets a learner know.
        d, R, L, S = problem.dim, problem.noise, problem.action_norm, problem.theta_norm
        w, lam, delta = window, ridge, 1 / problem.horizon
        # Equation (3).
        self.beta = R * np.sqrt(d * np.log((1 + w * L**2 / lam) / delta)) + np.sqrt(lam) * S
        # Line 2.
        self.V = lam * np.eye(d)
        self.b = np.zeros(d)  # the sum of X_s·Y_s over the window
        self.w, self.history = w, deque()

    def act(self, obs):
        """`obs` has a row x for each action."""
        V_inverse = np.linalg.inv(self.V)
        theta = V_inverse @ self.b  # line 4
        widths = np.sqrt(np.sum(obs @ V_inverse * obs, axis=1))  # ‖x‖ in V⁻¹
        return int(np.argmax(obs @ theta + self.beta * widths))  # line 5

    def update(self, obs, action, reward, info=None):
        X, Y = obs[action].astype(float), reward  # line 6
        # Line 7: this round enters the window, and the one from w rounds ago leaves it.
        self.history.append((X, Y))
        self.V += np.outer(X, X)
        self.b += X * Y
        if len(self.history) > self.w:
            X, Y = self.history.popleft()
            self.V -= np.outer(X, X)
            self.b -= X * Y


def main(horizon=30_000):
    entrants = {"this file": SWUCB, "agents.SWUCB": "sw-ucb,window=250"}
    world = {"horizon": horizon}
    print(drift_gym.evaluate("DriftingLinear-v0", entrants, seeds=3, env_kwargs=world))


if __name__ == "__main__":
    main()
