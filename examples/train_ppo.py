"""Train PPO with one small network for all arms, and rank it on worlds that it has not seen.

A plain MLP has to learn the same lesson again for each arm. Here every arm, or action, is
described by a few numbers, and one network turns each description into a logit.

Needs the sb3 extra, and a few minutes. Give it DriftRL/Armed-v0 or DriftRL/Linear-v0.
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

import drift_gym
from drift_gym.wrappers import SB3VecEnv

TRAINING_SEED = 3_000_000  # far from the seeds 0, 1, 2… of `evaluate`
WIDTH = 32


def describe_arms(obs, problem):
    """From (batch, 5K + 2) to (batch, K, numbers). docs/rl.md lists the observation's parts."""
    arms = problem.dim
    elapsed, last, reward, means, shares = obs.split([1, arms, 1, 2 * arms, 2 * arms], dim=1)
    means, shares = means.unflatten(1, (2, arms)), shares.unflatten(1, (2, arms))
    lead = 5 * (means - means.amax(dim=2, keepdim=True))
    surprise = 5 * last * (reward - means[:, 1])
    others = torch.stack([last, surprise, elapsed.expand_as(last)], dim=1)
    return torch.cat([means, lead, (shares + 1e-4).log() / 4, others], dim=1).mT


def describe_actions(obs, problem):
    """Each action's predicted reward, by the last round and by the two averages."""
    count, dim = problem.n_actions, problem.dim
    actions, last, reward, sums, squares = obs.split([count * dim, dim, 1, 2 * dim, 2 * dim], dim=1)
    thetas = (sums / (squares + 1e-3)).unflatten(1, (2, dim))
    surprise = reward - (last * thetas[:, 0]).sum(dim=1, keepdim=True)
    thetas = torch.cat([thetas, (last * surprise)[:, None]], dim=1)
    predicted = 3 * actions.unflatten(1, (count, dim)) @ thetas.mT
    return torch.cat([predicted, predicted - predicted.amax(dim=1, keepdim=True)], dim=2)


def small_network(outputs):
    layers = nn.LazyLinear(WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh()
    return nn.Sequential(*layers, nn.Linear(WIDTH, outputs))


class SharedNetwork(nn.Module):
    """The part that stable-baselines3 calls an `mlp_extractor`."""

    def __init__(self, problem):
        super().__init__()
        self.problem, self.latent_dim_pi, self.latent_dim_vf = problem, problem.n_actions, WIDTH
        self.describe = describe_arms if problem.family == "armed" else describe_actions
        self.actor, self.critic = small_network(1), small_network(WIDTH)

    def forward(self, obs):
        return self.forward_actor(obs), self.forward_critic(obs)

    def forward_actor(self, obs):
        return 3 * self.actor(self.describe(obs, self.problem))[..., 0]

    def forward_critic(self, obs):
        return self.critic(self.describe(obs, self.problem)).amax(dim=1)


class SharedPolicy(ActorCriticPolicy):
    def __init__(self, *args, problem, **kwargs):
        self.problem = problem
        super().__init__(*args, ortho_init=False, **kwargs)
        self.action_net = nn.Identity()  # the shared network's outputs are the logits already

    def _build_mlp_extractor(self):
        self.mlp_extractor = SharedNetwork(self.problem)
        self.mlp_extractor(torch.zeros(1, self.features_dim))  # sizes the lazy layers


def train(env_id, horizon, episodes):
    torch.set_num_threads(1)  # faster, for so small a network
    envs = drift_gym.make_vec(env_id, 128, horizon=horizon)
    model = PPO(
        SharedPolicy,
        SB3VecEnv(envs),
        policy_kwargs={"problem": envs.problem},
        gamma=0.9,
        gae_lambda=0.8,
        n_steps=32,
        batch_size=1024,
        n_epochs=2,
        learning_rate=lambda left: 5e-3 * left,
        seed=TRAINING_SEED,
        device="cpu",
    )
    return model.learn(episodes * horizon)


def main(env_id="DriftRL/Armed-v0", horizon=500, episodes=6000):
    model = train(env_id, horizon, episodes)
    entrants = {"ppo, trained": model, "tracker": "tracker", "eps-greedy": "eps-greedy"}
    print(drift_gym.evaluate(env_id, entrants, seeds=100, env_kwargs={"horizon": horizon}, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:2])
