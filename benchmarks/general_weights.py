"""Make LearnedUCB's general weights, from a seed and on development worlds only.

python benchmarks/general_weights.py [SEED [STEPS [FILE]]]

It lowers the geometric mean over worlds of the regret, which is what the leaderboards rank by.
Afterwards raise `__version__`, and run ship_scores.py.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512_ICL AVX512_SPR"  # see ship_scores.py

import sys
import warnings

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from agents.learned import network, policy
from drift_gym.bench.analysis.groups import ALLOWANCE
from drift_gym.bench.plan.scenario import TRAINING_SEEDS, make_scenario
from drift_gym.bench.plan.worlds import world_tables
from drift_gym.bench.run.workers import Workers
from drift_gym.core.timing import AT_ONCE, timing
from drift_gym.drift.wild import log_uniform
from drift_gym.envs.base.availability import PATTERNS
from drift_gym.training.episodes import record
from drift_gym.training.evolution import Evolution

WILD, TABLES = range(10_000, 20_000), 1500
MASKED = 0.04  # of the wild worlds
STEPS, PAIRS = 2400, 256
SIGMA, FIRST_RATE, LAST_RATE = 0.12, 0.025, 0.005
SHORT_ONES = 0.6  # a short world is cheap, so it is played more often and weighs less each time
LARGEST_GAIN = 6.0  # times the world's usual regret


def untrained(rng):
    """A sound index policy already. Each average's rates are in log₂."""
    weights = np.zeros(network.SIZE)
    [net] = weights.view(network.LAYOUT)
    net.from_inputs = rng.normal(0, 0.25, net.from_inputs.shape)
    net.from_leads = rng.normal(0, 0.12, net.from_leads.shape)
    net.forgetting = [-1, 2, 4.5, 7, -1, -1, 5.5, 0, 0, 0, 0, 4.5, 4.5, 7, -1, -1]
    net.level_gain = 7 * [-30] + [-8, -6, -3.5, -1, -6, -2, -4, -6, -6]  # seven follow no level
    net.trust = [2, 1, 0, -1, 1, 1, -1, 0, -1, -1, -2, -1, -1, -2, -1, -1]
    net.knobs[: policy.SLACK] = -0.5, -1.5, -0.3, -1.5, -1, 0
    net.knobs[policy.BY_LEAD : policy.KNOBS] = 0.5, 0, 1.5, 1.5, 1.5
    return weights


def like_a_table(rng):
    """Arms of lasting sizes that wander, slowly and quickly, under a season that they share."""
    arms, are_measurements = round(2 * 25 ** (rng.random() ** 1.3)), rng.random() < 0.5
    periods = int(log_uniform(rng, *((800, 20_000) if are_measurements else (15, 400))))

    def size():
        return log_uniform(rng, 0.1, 1.5)

    def wandering(shortest, longest, columns):
        kept = np.exp(-1 / log_uniform(rng, shortest, longest))
        shocks = rng.normal(size=(periods, columns))
        shocks[1:] *= np.sqrt(1 - kept**2)
        return size() * lfilter([1], [1, -kept], shocks, axis=0)

    turns = np.arange(periods)[:, None] / log_uniform(rng, 5, min(periods, 300))
    season = size() * np.sin(2 * np.pi * turns + rng.normal(0, log_uniform(rng, 0.05, 1.5), arms))
    shared = (season + wandering(1, periods, 1)) * rng.normal(1, 0.3, arms)
    own = wandering(periods / 100, periods, arms) + wandering(0.3, 10, arms)
    table = log_uniform(rng, 0.15, 1) * (rng.normal(0, 1.5 * size(), arms) + own + shared)
    if are_measurements:
        return {"drift": [table, np.exp(table), -np.exp(table)][rng.integers(3)], "noise": 0}
    horizon = int(log_uniform(rng, 1000, 30_000))
    rates = expit(table + rng.uniform(-3, 2))
    return {"drift": {"values": rates}, "rewards": "bernoulli", "horizon": horizon}


def recorded(rng, wild, tables):
    worlds = []
    for table in world_tables(list(wild), "armed").values():
        masks = {"available": str(rng.choice(list(PATTERNS)))} if rng.random() < MASKED else {}
        late = timing(table.get("delay", 0), table.get("batch", 1))
        worlds.append((table["options"] | masks, late))
    episodes = []
    for number in range(len(worlds) + tables):
        options, late = worlds[number] if number < len(worlds) else (like_a_table(rng), AT_ONCE)
        testbed = make_scenario("DriftingArmed-v0", options, 1, late=late).testbed
        episodes.append(record(testbed, TRAINING_SEEDS + number))
    return [episode for episode in episodes if episode.random > 1e-6]


def evolve(evolution, episodes, steps):
    random = np.array([episode.random for episode in episodes])
    runs = [(episode, evolution.average, luck) for luck in (1, 1000) for episode in episodes]
    usual = evolution.regrets(runs).reshape(2, -1).mean(axis=0) / random + ALLOWANCE
    costs = np.array([len(e.periods) * (1 + e.means.shape[1] / 100) for e in episodes])
    chances = costs**-SHORT_ONES / np.sum(costs**-SHORT_ONES)
    for step, rate in enumerate(np.geomspace(FIRST_RATE, LAST_RATE, steps), start=1):
        drawn = evolution.rng.choice(len(episodes), PAIRS, p=chances)
        shares = evolution.explore([episodes[n] for n in drawn], SIGMA) / random[drawn] + ALLOWANCE
        usual[drawn] += (shares.mean(axis=0) - usual[drawn]) / 10
        gains = ((shares[1] - shares[0]) / usual[drawn]).clip(-LARGEST_GAIN, LARGEST_GAIN)
        evolution.step(gains / chances[drawn], rate)
        if step % max(steps // 10, 1) == 0:
            share = np.exp(np.log(usual).mean())
            print(
                f"step {step}: the perturbed agents have {share:.2%} of random play's regret",
                flush=True,
            )
            yield


def main(seed=0, steps=STEPS, file=network.GENERAL):
    warnings.simplefilter("ignore")
    evolution = Evolution(int(seed), Workers(None, None).cores)
    evolution.start_from(untrained(evolution.rng))
    for _ in evolve(evolution, recorded(evolution.rng, WILD, TABLES), int(steps)):
        network.write_weights(evolution.average, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
