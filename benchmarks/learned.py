"""The figures of docs/learned.md, apart from the leaderboards'.

python benchmarks/learned.py [kinds flights long speed ablation]
"""

import sys
import warnings

import general_weights
import numpy as np
from timing import compare, in_turns, timed

import drift_gym
from agents.learned import network, policy
from drift_gym.bench.analysis.groups import ALLOWANCE
from drift_gym.bench.run.workers import Workers
from drift_gym.core.interfaces import RIVAL
from drift_gym.training.evolution import Evolution

ARMED = "DriftingArmed-v0"
CLICKS = {"rewards": "bernoulli", "horizon": 3000}
OUTAGES = {"kind": "wild", "change": "outages", "level": "multiplied"}
WALK = {"kind": "random_walk", "step": 0.02}
KINDS = {
    "5 arms, wild, 500 rounds": CLICKS | {"n_arms": 5, "drift": "wild", "horizon": 500},
    "10 arms, abrupt": CLICKS | {"n_arms": 10, "drift": "abrupt"},
    "4 arms, seasonal": CLICKS | {"n_arms": 4, "drift": "seasonal"},
    "5 arms, random walk": {"n_arms": 5, "drift": WALK, "noise": 0.3, "horizon": 3000},
    "8 arms, outages under a shared level": CLICKS | {"n_arms": 8, "drift": OUTAGES},
}
ROWS = "general", "trained", "tracker", RIVAL


def kinds():
    ratios = []
    for name, world in KINDS.items():
        regrets = drift_gym.train(env_kwargs=world, progress=False).results.final_regret
        means = np.array([regrets[row].mean() for row in ROWS])
        ratios.append(means[1] / means)
        print(f"| {name} | {' | '.join(f'{mean:.3g}' for mean in means)} |", flush=True)
    means = np.exp(np.log(ratios).mean(axis=0))
    print("Trained, over each:", dict(zip(ROWS, means.round(2).tolist(), strict=True)))


def flights():
    print(drift_gym.train(env_kwargs={"data": "flights"}, progress=False))


def long():
    """The best arm gives no sign of the change, so only a look at the last arm can find it."""
    for others in (0, 8):
        means = [[0.5, *[0.3] * others, 0.2], [0.5, *[0.3] * others, 0.8]]
        world = {"drift": {"values": means}, "rewards": "bernoulli", "horizon": 10**6}
        print(
            drift_gym.evaluate(ARMED, ["learned-ucb", "tracker"], env_kwargs=world, progress=False)
        )


def speed():
    world = {"n_arms": 10, "drift": "abrupt", "horizon": 30_000}

    def side(agent):
        settings = {"env_kwargs": world, "seeds": 3, "jobs": 1, "progress": False}
        return timed(lambda: drift_gym.evaluate(ARMED, agent, **settings), 3 * world["horizon"])

    learned, tracker = in_turns({agent: side(agent) for agent in ("learned-ucb", "tracker")})
    compare("LearnedUCB / Tracker", learned / tracker, "3")


def ablation():
    """Each part is silenced without retraining, on development worlds that training did not use."""
    episodes = general_weights.recorded(np.random.default_rng(1), range(2000, 3600), 250)
    random = np.array([episode.random for episode in episodes])
    evolution = Evolution(0, Workers(None, None).cores)

    def log_shares(value=0.0, **places):
        weights = network.read_weights(network.GENERAL)
        for name, place in places.items():
            weights.view(network.LAYOUT)[0][name][place] = value
        regrets = evolution.regrets((episode, weights, 1) for episode in episodes)
        return np.log(regrets / random + ALLOWANCE)

    def show(name, without):
        error = 1.96 * np.std(without - whole) / np.sqrt(len(whole))
        print(f"{name:40}{np.expm1(np.mean(without - whole)):+7.1%} ± {error:.1%}", flush=True)

    whole, every, never = log_shares(), np.s_[:], -60.0
    for i, name in enumerate(policy.Inputs._fields):
        show(name, log_shares(from_inputs=i, inputs_to_knobs=i))
    show("all inputs", log_shares(from_inputs=every, inputs_to_knobs=every))
    show("the hidden layer", log_shares(to_trust=every, to_knobs=every))
    for name in ("ERROR", "DISAGREEMENT", "STALENESS", "NOVELTY", "SHRINKAGE"):
        show(name.lower(), log_shares(never, knobs=getattr(policy, name)))
    groups = {
        "follow a level": np.s_[7:],
        "restart": [4, 5, 14, 15],
        "forget": [1, 2, 3, 6, 11, 12, 13],
    }
    for name, averages in groups.items():
        show(f"the averages that {name}", log_shares(never, trust=averages))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["kinds", "flights", "long", "speed", "ablation"]:
        globals()[name]()
