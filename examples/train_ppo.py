"""Train PPO on an id alone, then rank it beside bandit agents on worlds that it has not seen.

Needs the sb3 extra, and a few minutes.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import drift_gym

EPISODES = 3000


def main(env_id="DriftRL/Armed-v0", horizon=500):
    options = {"horizon": horizon}
    model = PPO(
        "MlpPolicy",
        make_vec_env(env_id, n_envs=32, env_kwargs=options),
        gamma=0.8,
        n_steps=64,
        batch_size=512,
        n_epochs=4,
        learning_rate=lambda left: 3e-3 * left,
        seed=1000,  # every reset draws a new world; the ranking uses the seeds 0 to 99
        device="cpu",
    )
    model.learn(EPISODES * horizon)

    entrants = {"ppo, trained": model, "tracker": "tracker", "eps-greedy": "eps-greedy"}
    print(drift_gym.evaluate(env_id, entrants, seeds=100, env_kwargs=options, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
