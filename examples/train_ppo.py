"""Train PPO with recent feedback over many short drifting episodes, then rank it on unseen ones.

Needs the sb3 extra, and a few minutes.
"""

from functools import partial

from stable_baselines3 import PPO

import drift_gym
from agents import Pretrained
from drift_gym.wrappers import SB3VecEnv, VectorRecentFeedback

EPISODES = 6000


def main(horizon: int = 500) -> None:
    options = {"n_arms": 3, "drift": {"kind": "abrupt", "changes": 3}, "horizon": horizon}
    envs = SB3VecEnv(VectorRecentFeedback(drift_gym.make_vec("DriftingArmed-v0", 256, **options)))
    model = PPO(
        "MlpPolicy",
        envs,
        gamma=0.95,
        n_steps=64,
        batch_size=1024,
        n_epochs=4,
        learning_rate=lambda left: 3e-3 * left,
        seed=1000,  # every reset draws a new drift; the ranking uses the seeds 0 to 99
        device="cpu",
    )
    model.learn(EPISODES * horizon)

    entrants = {name: name for name in ("tracker", "sw-ucb", "eps-greedy")}
    entrants["ppo, trained"] = partial(Pretrained, policy=model)
    print(drift_gym.evaluate("DriftingArmed-v0", entrants, seeds=100, env_kwargs=options, jobs=1))


if __name__ == "__main__":
    main()
