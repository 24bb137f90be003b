"""Bandit-over-Bandit for the linear problem in plain NumPy: Algorithm 2 of "Hedging the Drift".

Given the same draws it chooses as `agents.BOB` does. A seed gives the two different draws, so their
regrets differ by chance. Call `update` after each `act`: this version takes no late rewards.
"""

import numpy as np

import drift_gym


class BOB:
    def __init__(self, problem, seed=None):
        self.problem, self.rng, self.t = problem, np.random.default_rng(seed), 0
        d, R, T = problem.dim, problem.noise, problem.horizon
        # Line 1, and equation (11).
        self.H = H = min(int(d * np.sqrt(T)), T)
        Delta = int(np.ceil(np.log(H)))
        self.J = np.floor(H ** np.linspace(0, 1, Delta + 1) + 1e-9).astype(int)  # 1e-9: rounding
        self.Q = 2 * H + 4 * R * np.sqrt(H * np.log(T / np.sqrt(H)))
        # Line 2, and equation (12).
        self.gamma = min(1, np.sqrt((Delta + 1) * np.log(Delta + 1) / (np.e - 1) / np.ceil(T / H)))
        self.s = np.ones(Delta + 1)

    def act(self, obs):
        d, R, T = self.problem.dim, self.problem.noise, self.problem.horizon
        L, S = self.problem.action_norm, self.problem.theta_norm
        if self.t % self.H == 0:  # line 3: a new block
            self.p = (1 - self.gamma) * self.s / self.s.sum() + self.gamma / len(self.s)  # (13)
            self.j = self.rng.choice(len(self.p), p=self.p)  # line 4
            self.X, self.Y = np.zeros((0, d)), np.zeros(0)  # line 6: SW-UCB starts afresh
        w = self.J[self.j]  # line 5

        # SW-UCB on the block's last w rounds, with λ = 1 and δ = 1/T. See swucb.py.
        X, Y = self.X[-w:], self.Y[-w:]
        V_inverse = np.linalg.inv(np.eye(d) + X.T @ X)
        theta = V_inverse @ (X.T @ Y)
        beta = R * np.sqrt(d * np.log((1 + w * L**2) * T)) + S
        widths = np.sqrt(np.sum(obs @ V_inverse * obs, axis=1))
        return int(np.argmax(obs @ theta + beta * widths))

    def update(self, obs, action, reward, info=None):
        self.X, self.Y = np.vstack([self.X, obs[action]]), np.append(self.Y, reward)
        self.t += 1
        if self.t % self.H == 0:  # line 7, and equation (14)
            gain = 1 / 2 + self.Y.sum() / self.Q
            self.s[self.j] *= np.exp(self.gamma / (len(self.s) * self.p[self.j]) * gain)


def main(horizon=30_000):
    entrants, world = {"this file": BOB, "agents.BOB": "bob"}, {"horizon": horizon}
    print(drift_gym.evaluate("DriftingLinear-v0", entrants, seeds=3, env_kwargs=world))


if __name__ == "__main__":
    main()
