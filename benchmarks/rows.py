"""Whether forgetting pays on real rows, beside Vowpal Wabbit. Needs the `bench` extra.

python benchmarks/rows.py [departures movie-ratings:liked]

Every setting that is tried is printed, so none is chosen by these tables.
"""

import sys
import warnings

import gymnasium as gym
import numpy as np
import vowpalwabbit

import drift_gym
from drift_gym.bench.analysis.stats import mean_interval

GLM, SEEDS = "DriftingGLM-v0", 5
HOURS = 5842  # of the departures that have ten flights
DISCOUNTS = 1, 0.9999, 0.999, 0.99, 0.9
AGENTS = [
    "tracker",
    *(f"d-ucb,model=linear,exploration=0.1,discount={discount}" for discount in DISCOUNTS),
    "ts",
    "sw-ucb",
]
VOWPAL = {
    "ε-greedy": "--epsilon 0.05",
    "SquareCB": "--squarecb --gamma_scale 1000",
    "SquareCB, constant step": "--squarecb --gamma_scale 1000 --sgd --power_t 0 -l 0.01",
}


def vowpal(env: gym.Env, seed: int, setting: str) -> float:
    """Its mean reward, on the rounds that `evaluate` plays for this seed."""
    (obs, _), rng, done, rewards = env.reset(seed=seed), np.random.default_rng(seed), False, []
    model = vowpalwabbit.Workspace(f"--cb_explore_adf --quiet {setting}")
    while not done:
        rows = (" ".join(f"x{i}:{x:.5f}" for i, x in enumerate(row) if x) for row in obs.tolist())
        lines = [f"| {row}" for row in rows]
        chances = np.array(model.predict(lines))
        action = int(rng.choice(len(lines), p=chances / chances.sum()))
        obs, reward, _, done, _ = env.step(action)
        lines[action] = f"0:{-reward}:{chances[action]} {lines[action]}"
        model.learn(lines)
        rewards.append(reward)
    return float(np.mean(rewards))


def compare(**options: object) -> None:
    env = gym.make(GLM, **options)
    rounds = env.unwrapped.problem.horizon
    runs = drift_gym.evaluate(GLM, AGENTS, seeds=SEEDS, env_kwargs=options, progress=False).runs()
    found = {
        name: own.reward.to_numpy() / rounds for name, own in runs.groupby("agent", sort=False)
    }
    for name, setting in VOWPAL.items():
        found[f"Vowpal Wabbit, {name}"] = np.array([vowpal(env, s, setting) for s in range(SEEDS)])
    print(f"{options['data']}, {rounds:,} rounds: mean reward, and its 95% half-width")
    for name, rewards in found.items():
        mean, _, high = mean_interval(rewards)
        print(f"  {name:52}{mean:.3f} ± {high - mean:.3f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", drift_gym.DataWarning)
    for data in sys.argv[1:] or ["departures", "movie-ratings:liked"]:
        if data == "departures":
            compare(data=data, horizon=HOURS)
        compare(data=data)
