"""A pricing service with no simulator: sales are reported in batches, and it is restarted."""

import tempfile
from pathlib import Path

import numpy as np

import agents
from drift_gym import Problem

PRICES = np.linspace(2, 20, 10)
SHARES = PRICES / PRICES.max()
# Revenue is price × (a + b·price), so each price's features are (p, p²), within the unit ball.
OFFERS = np.c_[SHARES, SHARES**2] / np.sqrt(2)


def serve(state: Path, customers: int, willingness: float, rng: np.random.Generator) -> None:
    """One life of the process. `willingness` stands in for the world, unknown to the agent."""
    problem = Problem("linear", dim=2)
    agent = agents.load(state) if state.exists() else agents.Tracker(problem, seed=0)
    unreported, charged = [], []
    for served in range(1, customers + 1):
        choice = agent.act(OFFERS)
        charged.append(PRICES[choice])
        bought = rng.uniform(0, willingness) > PRICES[choice]
        unreported.append((OFFERS, choice, PRICES[choice] * bought))
        if served % 20 == 0 or served == customers:
            while unreported:
                agent.update(*unreported.pop())
        if served % 1000 == 0 or served == customers:
            agent.save(state)
    recent = np.mean(charged[-customers // 4 :])
    print(f"lately charging {recent:.1f}; the best price is {willingness / 2:.1f}")


def main(horizon: int = 10_000) -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for willingness in (20, 20, 32):
            serve(Path(folder, "agent.npz"), horizon, willingness, rng)


if __name__ == "__main__":
    main()
