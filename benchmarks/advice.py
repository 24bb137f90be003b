"""How often `advise` is right, how well its fit predicts, and how long it takes.

python benchmarks/advice.py verdicts | gains | late | users | speed
python benchmarks/advice.py halves FILE TIME ARM REWARD COUNT
"""

import collections
import itertools
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import agents
import drift_gym
from drift_gym.advice.decision import gain
from drift_gym.advice.evidence import weigh_evidence
from drift_gym.advice.question import Question
from drift_gym.bench.report.results import run_set
from drift_gym.data.arms import ROLES, open_table, read_arms
from drift_gym.data.smooth.posterior import Posterior

TRUTHS = ("no difference", "steady winner", "steady winner, drifting others", "change of winner")
LOGS = 200
FALL = 0.7  # logits


def generated_log(truth, rng, arms=5, days=60, views=2000, swing=0.1, fall=0):
    """Uneven traffic, a weekly and a slow season, and a swing in each arm's logit each day.

    In the last `fall` days the first arm loses its lead.
    """
    day = np.arange(days)[:, None]
    own = np.zeros((days, arms))
    if truth != "no difference":
        own += np.append(0.4, rng.uniform(-0.3, 0.1, arms - 1))
    if truth == "steady winner, drifting others":
        own[:, 1:] += 0.25 * np.sin(2 * np.pi * (day / days + rng.random(arms - 1)))
    if truth == "change of winner":
        change = int(days * rng.uniform(0.3, 0.7))
        own[change:, :2] = own[change:, 1::-1]
    own[days - fall :, 0] -= FALL
    season = 0.3 * np.sin(2 * np.pi * day / 7) + 0.5 * np.sin(2 * np.pi * day / days)
    rates = expit(logit(0.04) + own + season + rng.normal(0, swing, own.shape))
    shares = rng.normal(0, 0.6, arms) + rng.normal(0, 0.1, own.shape).cumsum(axis=0)
    counts = rng.poisson(views * np.exp(shares + rng.normal(0, 0.3, own.shape)))
    return pd.DataFrame(
        {
            "time": pd.date_range("2025-01-01", periods=days).repeat(arms),
            "arm": np.tile([f"ad {k}" for k in range(arms)], days),
            "reward": rng.binomial(counts, rates).ravel(),
            "count": counts.ravel(),
            "truth": rates.ravel(),
        }
    )


def advise(log, **options):
    return drift_gym.advise(log.drop(columns="truth"), **options)


def totals_of(frame, period=None, arms=None):
    return read_arms(open_table(frame, None, None), None, period, None, arms).totals


def verdicts(first_seed=0, logs=LOGS):
    print("| Truth | No difference | Steady | Drifting |\n|---|---|---|---|")
    sizes = list(itertools.product((2, 5, 12), (28, 90), (1000, 20_000), (0.03, 0.15)))
    for truth in TRUTHS:
        found = collections.Counter()
        for seed in range(first_seed, first_seed + logs):
            log = generated_log(truth, np.random.default_rng(seed), *sizes[seed % len(sizes)])
            totals = totals_of(log)
            found[weigh_evidence(Posterior(totals, True), totals, True).verdict] += 1
        shares = (f"{found[name] / logs:.1%}" for name in ("no difference", "steady", "drifting"))
        print(f"| {truth} | {' | '.join(shares)} |", flush=True)


def deployed_gain(log, floor, rng):
    """Over an even split, for a new `Live` on daily totals, at the log's true rates and traffic."""
    live = agents.Live(list(log["arm"].unique()), rewards="bernoulli", floor=floor, seed=0)
    total = 0
    for _, day in log.groupby("time"):
        weights, rates = np.array(list(live.weights().values())), day["truth"].to_numpy()
        counts = rng.multinomial(day["count"].sum(), weights / weights.sum())
        total += counts.sum() * (weights @ rates - rates.mean())
        pairs = zip(rng.binomial(counts, rates), counts, strict=True)
        live.observe(dict(zip(live.arms, pairs, strict=True)))
    return total


def gains(logs=48):
    print("| Truth | Stated gain over the true one | Intervals that hold it |\n|---|---|---|")
    sizes = list(itertools.product((2, 5), (28, 60), (1000, 20_000), (0.03, 0.15)))
    for truth in (TRUTHS[1], TRUTHS[3]):
        found = []
        for seed in range(logs):
            rng = np.random.default_rng(seed)
            log = generated_log(truth, rng, *sizes[seed % len(sizes)])
            stated = gain(run_set(advise(log).results), "tracker", "random play")
            true = deployed_gain(log, 0.05 / log["arm"].nunique(), rng)
            found.append((stated.value / true, stated.low <= true <= stated.high))
        ratios, held = np.transpose(found)
        print(f"| {truth} | {np.median(ratios):.2f} | {held.mean():.0%} |", flush=True)


def late(logs=100):
    print("| Days since the fall | It keeps most of the traffic | As a fixed arm |\n|---|---|---|")
    sizes = list(itertools.product((2, 5), (28, 60), (2000, 20_000), (0.03, 0.15)))
    for days in (0, 2, 4, 7):
        found = []
        for seed in range(logs):
            rng = np.random.default_rng(seed)
            log = generated_log(TRUTHS[1], rng, *sizes[seed % len(sizes)], days)
            advice = advise(log)
            keeps = advice.weights["ad 0"] > 0.5
            found.append((keeps, keeps and advice.agent is None))
        print("| {} | {:.0%} | {:.0%} |".format(days, *np.mean(found, axis=0)), flush=True)


def users(logs=200, people=2000):
    """A test of four weeks, split by user. Users differ in how often they come and click."""
    print("| Truth | With the users' ids | Without them | Asks about the unit |\n|---|---|---|---|")
    for truth, lift in (("both arms 10%", 0.0), ("10% and 14%", 0.04)):
        found = []
        for seed in range(logs):
            rng = np.random.default_rng(seed)
            user = np.arange(people).repeat(np.ceil(rng.lognormal(1.3, 1.2, people)).astype(int))
            arm = rng.integers(2, size=people)
            chance = rng.beta(5 * (0.1 + lift * arm), 5 * (0.9 - lift * arm))
            log = pd.DataFrame({"day": rng.integers(28, size=len(user)), "variant": arm[user]})
            log["clicked"] = rng.random(len(user)) < chance[user]
            known = log.assign(user_id=user)
            by_row = (drift_gym.advise(x, seeds=2, columns={"count": None}) for x in (known, log))
            found.append([*(advice.verdict != "no difference" for advice in by_row), asks(known)])
        shares = (f"{share:.1%}" for share in np.mean(found, axis=0))
        print(f"| {truth} | {' | '.join(shares)} |", flush=True)


def asks(log):
    try:
        drift_gym.advise(log, seeds=2)
    except Question:
        return True
    return False


def halves(file, *columns):
    """Each count is split at random in two. The error is squared, and weighted by the count."""
    rng, log = np.random.default_rng(0), pd.read_csv(file)[list(columns)].set_axis(ROLES, axis=1)
    log = log[log["reward"] <= log["count"]]
    wins = rng.binomial(log["reward"], 0.5)
    half = log.assign(reward=wins, count=wins + rng.binomial(log["count"] - log["reward"], 0.5))
    for period in ("day", "week"):
        seen = totals_of(half, period)
        whole = totals_of(log, period, seen.names)
        wins, counts = whole.sums - seen.sums, whole.weights - seen.weights
        one = seen.sums.sum(axis=0) / seen.weights.sum(axis=0)
        raw = np.where(seen.weights > 0, seen.means, one)
        fits = Posterior(seen, True).means, raw, one
        smooth, *others = (((wins - counts * fit) ** 2 / counts.clip(1)).sum() for fit in fits)
        print(
            "By {}: {:.2f} of the raw rates' error, {:.2f} of one rate's".format(
                period, *smooth / np.array(others)
            )
        )


def speed():
    rng = np.random.default_rng(0)
    advise(generated_log(TRUTHS[-1], rng))  # compiles
    for arms, days, views in ((50, 365, 300), (50, 365, 25_000), (500, 365, 300), (50, 3650, 300)):
        log = generated_log(TRUTHS[-1], rng, arms, 365, views)
        years = [log.assign(time=log["time"] + pd.Timedelta(days=d)) for d in range(0, days, 365)]
        log, began = pd.concat(years), time.perf_counter()
        advise(log)
        seconds = time.perf_counter() - began
        tracemalloc.start()
        advise(log, seeds=2)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(
            f"{arms} arms, {days} days, {log['count'].sum():.1e} views:",
            f"{seconds:.0f} s, {peak:.0f} MiB",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", drift_gym.DataWarning)
    commands = (verdicts, gains, late, users, halves, speed)
    {command.__name__: command for command in commands}[sys.argv[1]](*sys.argv[2:])
