"""`replay` against the truth, on real streams, and beside its peers. Needs the `bench` extra.

python benchmarks/replay.py coverage | misleading | speed | memory
python benchmarks/replay.py streams FILE...
"""

import functools
import itertools
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import drift_gym

ARMED, EVENTS, LOGS = "DriftingArmed-v0", 20_000, 100
LEARNERS = ["tracker", "ts", "sw-ucb", "eps-greedy"]
DRIFTS = {"still": "stationary", "drifting": {"kind": "abrupt", "changes": 3}}
QUIET = {"jobs": 1, "progress": False}


class Always:
    def __init__(self, problem, seed):
        pass

    def act(self, obs):
        return 0

    def update(self, obs, action, reward, info):
        pass


def true_means(drift, instance):
    env = gym.make(ARMED, n_arms=4, rewards="bernoulli", drift=drift, horizon=EVENTS).unwrapped
    env.reset(seed=instance)
    return np.concatenate([chunk.means for chunk in env.tape.chunks(EVENTS)])


def write_log(means, logging, rng):
    """The adaptive logger is ε-greedy with ε = 0.2, on sums that it discounts every 100 events."""
    (events, count), parts = means.shape, []
    sums, plays = np.zeros(count), np.full(count, 1e-9)
    for start in range(0, events, 100):
        greedy = 0.2 / count + 0.8 * (np.arange(count) == (sums / plays).argmax())
        p = {"uniform": np.full(count, 1 / count), "adaptive": greedy}.get(logging)
        p = np.array([0.1, 0.15, 0.25, 0.5]) if p is None else p
        arms = rng.choice(count, 100, p=p)
        rewards = rng.random(100) < means[start + np.arange(100), arms]
        sums = 0.9 * sums + np.bincount(arms, rewards, count)
        plays = 0.9 * plays + np.bincount(arms, minlength=count)
        parts.append((arms, rewards, p[arms]))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(dict(zip(("arm", "reward", "propensity"), columns, strict=True)))


def online_values(means, share, agents, seeds=40):
    """Each agent's mean reward when it plays that share of the rounds, over the same drift."""
    rows = np.linspace(0, len(means) - 1, round(share * len(means))).astype(int)
    options = {"drift": means[rows], "rewards": "bernoulli"}
    runs = drift_gym.evaluate(ARMED, agents, env_kwargs=options, seeds=seeds, **QUIET).runs()
    return (runs.groupby("agent")["reward"].mean() / len(rows)).to_dict()


def coverage(first_seed=0, logs=LOGS):
    names = ["Always", "random", *LEARNERS]
    print(f"| Means | Logging | Share | {' | '.join(names)} |\n{'|---' * (len(names) + 3)}|")
    for (title, drift), logging in itertools.product(
        DRIFTS.items(), ("uniform", "skewed", "adaptive")
    ):
        hits = dict.fromkeys(names, 0)
        for seed in range(first_seed, first_seed + logs):
            means = true_means(drift, seed)
            log = write_log(means, logging, np.random.default_rng(seed))
            found = drift_gym.replay(log, [Always, *names[1:]], **QUIET)
            truth = online_values(means, found.share, LEARNERS)
            truth |= {"Always": means[:, 0].mean(), "random": means.mean()}
            for row in found.summary().itertuples():
                if row.agent in hits:
                    hits[row.agent] += row.low <= truth[row.agent] <= row.high
        shares = " | ".join(f"{hits[name] / logs:.0%}" for name in names)
        print(f"| {title} | {logging} | {found.share:.0%} | {shares} |", flush=True)


def misleading():
    """Ten arms whose means change every 500 events, logged uniformly."""
    rng = np.random.default_rng(0)
    means = rng.uniform(0.1, 0.9, (200, 10)).repeat(500, axis=0)
    found = drift_gym.replay(write_log(means, "uniform", rng), ["tracker", "random"], **QUIET)
    print(found, "\nAt full traffic:", online_values(means, 1, ["tracker", "random"], 10))


def streams(*files):
    agents, rng = ["tracker", "eps-greedy", "random"], np.random.default_rng(0)
    for file in files:
        table, options = pd.read_csv(file), {"data": file}
        labels, arms = (
            pd.factorize(table.pop("label"), sort=True)[0],
            rng.integers(2, size=len(table)),
        )
        log = table.assign(arm=arms, reward=arms == labels, propensity=0.5)
        found = drift_gym.replay(
            log, agents, features=list(table.select_dtypes("number")), seeds=5, progress=False
        )
        runs = drift_gym.evaluate(
            "DriftingContextual-v0", agents, env_kwargs=options, seeds=5, progress=False
        ).runs()
        full = runs.groupby("agent")["reward"].mean() / len(table)
        print(Path(file).name, *(f"{a} {found.value[a]:.3f} ({full[a]:.3f})" for a in agents))


def uniform_log(events):
    return write_log(
        np.tile(np.linspace(0.1, 0.3, 10), (events, 1)), "uniform", np.random.default_rng(0)
    )


def speed():
    import coba
    from river import bandit

    log, arms = uniform_log(500_000), list(range(10))
    pairs = list(zip(log["arm"].tolist(), log["reward"].astype(float).tolist(), strict=True))
    history = [(arms, None, arm, reward) for arm, reward in pairs]
    logged = [coba.LoggedInteraction(None, arm, reward, 0.1, actions=arms) for arm, reward in pairs]

    class Logged:
        def read(self):
            return iter(logged)

    ours = functools.partial(drift_gym.replay, log, seeds=1, **QUIET)
    works = {
        "replay, ε-greedy": lambda: ours(["eps-greedy"]),
        "replay, Tracker": lambda: ours(["tracker"]),
        "river, ε-greedy": lambda: bandit.evaluate_offline(bandit.EpsilonGreedy(0.1), history),
        "coba, ε-greedy": lambda: list(
            coba.RejectionCB().evaluate(Logged(), coba.BanditEpsilonLearner())
        ),
    }
    for name, work in works.items():
        times = []
        for _ in range(3):
            began = time.perf_counter()
            work()
            times.append(time.perf_counter() - began)
        print(f"{name}: {len(log) / min(times):,.0f} events a second")


def memory():
    """The command on 3 million events in one process, as CSV and as `Live` writes them."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("log.csv", "log.jsonl"):
            path = Path(folder, name)
            subprocess.run([sys.executable, __file__, "write", path], check=True)
            subprocess.run([sys.executable, __file__, "measure", path], check=True)


def write(path):
    log = uniform_log(3_000_000)
    log = log.assign(time=1.7e9 + log.index / 10, arm="ad " + log["arm"].astype(str))
    if path.endswith(".csv"):
        return log.to_csv(path, index=False)
    log = log.rename(columns={"propensity": "probability"}).astype({"reward": float})
    log = log.assign(format=1, id="0123456789abcdef-" + log.index.astype(str))
    log.assign(arms=[[f"ad {k}" for k in range(10)]] * len(log)).to_json(
        path, orient="records", lines=True
    )


def measure(path):
    began = time.perf_counter()
    drift_gym.replay(path, **QUIET)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{Path(path).name}: {time.perf_counter() - began:.0f} s, {peak:.2f} GiB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", drift_gym.DataWarning)
    sections = (coverage, misleading, streams, speed, memory, write, measure)
    {section.__name__: section for section in sections}[sys.argv[1]](*sys.argv[2:])
