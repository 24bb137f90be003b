"""`Live` with a store, on SQLite and on a PostgreSQL that this starts. Needs the `test` extra.

python benchmarks/store.py [speed workers accidents]
"""

import collections
import itertools
import sys
import tempfile
import time
from threading import Thread

import numpy as np
from servers import BANNERS, DEVICES, Gunicorn, Postgres, click_rates, history, visit

from agents import Live

VISITORS, WAIT, DELAY = 50_000, 1.0, 0.25


def speed(stores, seconds=20):
    """Every decision gets a reward. The loop keeps the interpreter busy, even while it waits."""
    print("| Store | Asked for | Learnt from | choose: median | 99.9% |\n|---|---|---|---|---|")
    for (name, new_store), rate in itertools.product(stores.items(), (5000, 10_000)):
        live, times = Live(range(10), rewards="bernoulli", store=new_store()), []
        began = time.perf_counter()
        for number in range(rate * seconds):
            while (start := time.perf_counter()) < began + number / rate:
                pass
            decision = live.choose()
            times.append(time.perf_counter() - start)
            live.reward(decision.id, number % 20 == 0)
        live.expire()
        learnt = live.counts["rewarded"] / (time.perf_counter() - began)
        median, tail = 1e3 * np.quantile(times, [0.5, 0.999])
        print(f"| {name} | {rate:,}/s | {learnt:,.0f}/s | {median:.3f} ms | {tail:.2f} ms |")
        del live


def regret_of_one_process(visits, wait, seed):
    """With the same visitors at the same times."""
    live = Live(BANNERS, rewards="bernoulli", features=["device"], wait=wait, seed=seed)
    rng, clicks, regret = np.random.default_rng(seed), collections.deque(), 0
    for number, (now, *_) in enumerate(visits):
        decision, rates = (
            live.choose([DEVICES[number % 2]], at=now),
            click_rates(number, number % 2),
        )
        regret += rates.max() - (rate := rates[BANNERS.index(decision.arm)])
        if rng.random() < rate:
            clicks.append((now + DELAY, decision.id))
        while clicks and clicks[0][0] < now:
            live.reward(clicks.popleft()[1], 1, at=now)
    return regret


def losses(store, visits):
    """The visits that the store lacks or has wrong, and how many it has twice."""
    lines = history(store)
    learnt = {line["id"]: line["reward"] for line in lines}
    return [each for each in visits if learnt.get(each[1]) != each[2]], len(lines) - len(learnt)


def one_run(store, preload):
    """The rewards that are lost, those that are repeated, and the regret over one process's."""
    with Gunicorn(store, WAIT, preload) as server:
        time.sleep(10)  # for every worker to start
        visits = visit(server, VISITORS, DELAY)
        server.settled_counts()
    lost, repeated = losses(store, visits)
    alone = np.mean([regret_of_one_process(visits, WAIT, seed) for seed in range(5)])
    return len(lost), repeated, sum(each[3] for each in visits) / alone


def workers(stores, runs=3):
    print("| Store | --preload | Lost | Repeated | Regret over one process's | Worst run |")
    print("|---|---|---|---|---|---|")
    for (name, new_store), preload in itertools.product(stores.items(), (False, True)):
        lost, repeated, ratios = np.array([one_run(new_store(), preload) for _ in range(runs)]).T
        regret = f"{ratios.mean():.2f} | {ratios.max():.2f}"
        print(
            f"| {name} | {preload} | {lost.sum():g} | {repeated.sum():g} | {regret} |", flush=True
        )


def accidents(stores):
    """Three workers are killed. PostgreSQL crashes later, and is away for 5,000 visitors."""
    for (name, new_store), preload in itertools.product(stores.items(), (False, True)):
        with Gunicorn(store := new_store(), WAIT, preload) as server:
            planned = dict.fromkeys((5000, 15_000, 40_000), server.kill_a_worker)
            if name == "PostgreSQL":
                # In threads, or the clicks that are due would wait too, and come too late.
                stop, start = (Thread(target=step) for step in (postgres.stop, postgres.start))
                planned |= {25_000: stop.start, 30_000: start.start}
            visits = visit(server, VISITORS, DELAY, planned)
            server.settled_counts()
        lost, repeated = losses(store, visits)
        kills = np.array([visits[number][0] for number in (5000, 15_000, 40_000)])
        ages = [np.abs(kills - each[0]).min() for each in lost]
        print(
            f"{name}, preload={preload}: {len(lost)} lost, all shown within "
            f"{max(ages, default=0):.2f} s of a kill; {repeated} repeated",
            flush=True,
        )


if __name__ == "__main__":
    with Postgres() as postgres, tempfile.TemporaryDirectory() as folder:
        files = (f"{folder}/{number}.db" for number in itertools.count())
        for section in (speed, workers, accidents):
            if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                section({"SQLite": files.__next__, "PostgreSQL": postgres.new_store})
