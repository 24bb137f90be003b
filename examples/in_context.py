"""Train a small recurrent model on collected episodes, and test it on drift that it never saw.

As in the Decision-Pretrained Transformer (arXiv:2306.14892), it learns to predict each round's
optimal action from the rounds before. It then plays by sampling from that prediction, and learns
in context: its weights stay fixed. Needs torch, and about six minutes on two cores.
"""

import functools

import numpy as np
import torch
from torch import nn

import drift_gym

ENV = "DriftingArmed-v0"
ARMS, WIDTH, BATCH = 5, 32, 32
SEEN, HELD_OUT = ["abrupt", "random_walk", "rotation", "stationary"], "seasonal"
TEACHER = "d-ts,discount=0.95"  # it keeps exploring, so the data shows every arm


class Model(nn.Module):
    """One GRU follows each arm. A small head then weighs each arm against the others."""

    def __init__(self):
        super().__init__()
        self.gru = nn.GRU(3, WIDTH, batch_first=True)
        self.head = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))

    def forward(self, inputs, memory=None):
        """From (episodes, arms, rounds, 3) to logits of the shape (episodes, arms, rounds)."""
        states, memory = self.gru(inputs.flatten(0, 1), memory)
        states = states.unflatten(0, inputs.shape[:2])
        others = states.amax(dim=1, keepdim=True).expand_as(states)
        return self.head(torch.cat([states, others], dim=-1))[..., 0], memory


def encode(actions, rewards):
    """What each arm hears of a round: whether it was played, what it paid, and what any paid."""
    played = (torch.tensor(actions)[:, None] == torch.arange(ARMS)[:, None]).float()
    paid = 4 * (torch.tensor(rewards).float()[:, None].expand_as(played) - 0.5)
    return torch.stack([played, played * paid, paid], dim=-1)


def train(data, steps):
    torch.manual_seed(0)
    model, rng = Model(), np.random.default_rng(0)
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=steps)
    for _ in range(steps):
        rows = rng.integers(len(data), size=BATCH)
        rounds = encode(data.actions[rows], data.rewards[rows])
        before = nn.functional.pad(rounds[:, :, :-1], (0, 0, 1, 0))  # each sees only earlier ones
        loss = nn.functional.cross_entropy(
            model(before)[0], torch.tensor(data.optimal_actions[rows])
        )
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return model


class InContext:
    """`evaluate` builds it once, and gives it arrays with a row for each seed."""

    batched = True

    def __init__(self, problem, seeds, model):
        self.model, self.memory = model, None
        self.rngs = [np.random.default_rng(seed) for seed in seeds]
        self.read(torch.zeros(len(seeds), ARMS, 1, 3))

    @torch.no_grad()
    def read(self, inputs):
        logits, self.memory = self.model(inputs, self.memory)
        self.logits = logits[..., 0].numpy()

    def act(self, obs):
        noise = np.array([rng.gumbel(size=ARMS) for rng in self.rngs])
        return (self.logits + noise).argmax(axis=1)  # a sample from the softmax

    def update(self, obs, actions, rewards, info):
        self.read(encode(actions[:, None], rewards[:, None]))


def main(horizon=200, episodes=20_000, steps=3000, seeds=200):
    world = {"n_arms": ARMS, "horizon": horizon}
    seen, held_out = {"kind": SEEN, "changes": 4}, {"kind": HELD_OUT, "cycles": 2}
    data = drift_gym.collect(ENV, TEACHER, episodes, env_kwargs=world | {"drift": seen})
    entrants = {
        "in context": functools.partial(InContext, model=train(data, steps)),
        "its teacher": TEACHER,
        "tracker": "tracker",
        "eps-greedy": "eps-greedy",
    }
    for title, drift in {"Kinds that it saw": seen, "A kind that was held out": held_out}.items():
        results = drift_gym.evaluate(
            ENV, entrants, seeds=seeds, env_kwargs=world | {"drift": drift}
        )
        print(f"{title}\n{results}\n")


if __name__ == "__main__":
    main()
