"""What a trainer of sequence models pays: for collecting, for labels, and for being evaluated.

Needs torch. The two sides of each ratio are timed in turns.
"""

import functools
import time

import numpy as np
import torch
from timing import compare, in_turns, timed

import drift_gym

ARMS, COPIES, HORIZON, WIDTH = "DriftRL/Armed-v0", 256, 500, 64


def collecting():
    cases = [
        (ARMS, 2000, 500),
        ("DriftRL/Linear-v0", 2000, 500),
        ("DriftingLinear-v0", 10, 100_000),
    ]
    for (env, episodes, horizon), jobs in ((case, jobs) for case in cases for jobs in (1, None)):
        print(f"SW-UCB on {env}, {episodes:,} episodes, jobs={jobs}")
        shared = {"jobs": jobs, "progress": False}
        sides = {
            "evaluate": functools.partial(
                drift_gym.evaluate, env, "sw-ucb", seeds=episodes, **shared
            ),
            "collect": functools.partial(drift_gym.collect, env, "sw-ucb", episodes, **shared),
        }
        evaluate, collect = in_turns({k: timed(v, episodes * horizon) for k, v in sides.items()}, 3)
        compare("collect over evaluate", collect / evaluate, "0.5")


def labels():
    """Both are timed in one loop, since a step that draws new rounds takes far longer."""
    print(f"A vector of {COPIES}: its speed with optimal_actions(), over that without (target 0.5)")
    for name in ("Armed", "Linear", "GLM", "Contextual", "Combinatorial"):
        for env in (f"Drifting{name}-v0", f"DriftRL/{name}-v0"):
            envs, stepping, labelling = drift_gym.make_vec(env, COPIES), 0.0, 0.0
            envs.reset(seed=0)
            envs.step(envs.optimal_actions())  # it may compile
            for _ in range(10_000):
                began = time.perf_counter()
                actions = envs.optimal_actions()
                labelled = time.perf_counter()
                envs.step(actions)
                stepping += time.perf_counter() - labelled
                labelling += labelled - began
            print(f"  {env:30}{stepping / (stepping + labelling):.2f}")


class GRU:
    batched = True

    def __init__(self, problem, seeds):
        torch.manual_seed(0)
        self.cell, self.head = (
            torch.nn.GRUCell(problem.dim + 1, WIDTH),
            torch.nn.Linear(WIDTH, problem.dim),
        )
        self.memory, self.arms = torch.zeros(len(seeds), WIDTH), np.eye(problem.dim)

    @torch.no_grad()
    def act(self, obs):
        return self.head(self.memory).argmax(dim=1).numpy()

    @torch.no_grad()
    def update(self, obs, actions, rewards, info):
        inputs = torch.tensor(np.column_stack([self.arms[actions], rewards]), dtype=torch.float32)
        self.memory = self.cell(inputs, self.memory)


def by_hand(horizon, seeds):
    envs = drift_gym.make_vec("DriftingArmed-v0", seeds, n_arms=5, drift="wild", horizon=horizon)
    agent, (obs, _) = GRU(envs.problem, range(seeds)), envs.reset(seed=0)
    for _ in range(horizon):
        actions = agent.act(obs)
        obs, rewards, _, _, info = envs.step(actions)
        agent.update(obs, actions, rewards, info)
    return info["cumulative_regret"]


def through_evaluate(horizon, seeds):
    world = {"horizon": horizon}
    return drift_gym.evaluate(
        ARMS, GRU, seeds=seeds, env_kwargs=world, progress=False
    ).final_regret["GRU"]


def batches():
    torch.set_num_threads(1)
    for horizon, seeds in ((HORIZON, 32), (HORIZON, COPIES), (5000, COPIES)):
        print(f"A GRU of {WIDTH} units, on {seeds} seeds of {horizon:,} rounds")
        assert np.array_equal(by_hand(horizon, seeds), through_evaluate(horizon, seeds))
        sides = {"a hand-written loop": by_hand, "evaluate": through_evaluate}
        hand, ours = in_turns(
            {
                k: timed(functools.partial(v, horizon, seeds), horizon * seeds)
                for k, v in sides.items()
            },
            7,
        )
        compare("evaluate over the loop", ours / hand, "0.7")


if __name__ == "__main__":
    collecting()
    labels()
    batches()
