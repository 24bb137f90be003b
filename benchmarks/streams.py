"""Tracker beside Vowpal Wabbit on labelled streams, given raw features. Needs the `bench` extra.

python benchmarks/streams.py [FILE ...]
"""

import sys
import warnings

import gymnasium as gym
import numpy as np
import vowpalwabbit

import drift_gym

CONTEXTUAL = "DriftingContextual-v0"
SETTINGS = {
    "SquareCB": "--squarecb --gamma_scale 1000",
    "RegCB": "--regcbopt --mellowness 0.001 --cb_min_cost -1 --cb_max_cost 0",
}


def vowpal(path: str, setting: str) -> float:
    """Its mean reward. It gets the features standardised on the past, which suits it."""
    env = gym.make(CONTEXTUAL, data=path)
    (obs, _), rng, done = env.reset(seed=0), np.random.default_rng(0), False
    model = vowpalwabbit.Workspace(f"--cb_explore_adf -q sa --quiet {setting}")
    arms = [f"|a arm{arm}" for arm in range(len(env.unwrapped.names))]
    mean, squares, rewards = np.zeros(len(obs)), np.zeros(len(obs)), []
    while not done:
        change = obs - mean
        mean += change / (len(rewards) + 1)
        squares += change * (obs - mean)
        z = (obs - mean) / np.sqrt(squares / (len(rewards) + 1) + 1e-12)
        lines = ["shared |s " + " ".join(f"x{i}:{value:.6g}" for i, value in enumerate(z)), *arms]
        chances = np.array(model.predict(lines))
        arm = int(rng.choice(len(arms), p=chances / chances.sum()))
        obs, reward, _, done, _ = env.step(arm)
        lines[1 + arm] = f"0:{-reward}:{chances[arm]} {arms[arm]}"
        model.learn(lines)
        rewards.append(reward)
    return float(np.mean(rewards))


warnings.simplefilter("ignore", drift_gym.DataWarning)
for path in sys.argv[1:] or ["elec2", "weather", "occupancy"]:
    entrants = ["tracker", "win-stay", "eps-greedy"]
    results = drift_gym.evaluate(
        CONTEXTUAL, entrants, seeds=5, env_kwargs={"data": path}, jobs=1, progress=False
    )
    rounds = results.curves()["round"].max()
    found = {name: 1 - regret.mean() / rounds for name, regret in results.final_regret.items()}
    found |= {name: vowpal(path, setting) for name, setting in SETTINGS.items()}
    print(path, ", ".join(f"{name} {reward:.3f}" for name, reward in found.items()))
