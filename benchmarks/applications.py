"""The tables of mean regret in docs/applications.md and docs/rl.md.

python benchmarks/applications.py pricing | ads | routing FOLDER_WITH_THE_FILES
python benchmarks/applications.py rl | returns
"""

import sys
import warnings
from pathlib import Path

import drift_gym
from drift_gym.bench.report.text import number

AGENTS = ["tracker", "sw-ucb", "bob", "ucb", "eps-greedy"]
KEYWORDS = [
    2024557,
    2290639,
    2296822,
    2386261,
    2418051,
    2466612,
    2499652,
    2529084,
    2575031,
    2619470,
]


def table(agents, cases, seeds=10):
    """`cases` has an environment's id and arguments for each column."""
    rows = {}
    for title, (env, options) in cases.items():
        found = drift_gym.evaluate(env, agents, env_kwargs=options, seeds=seeds, progress=False)
        for row in found.summary().itertuples():
            half = f" ± {number(row.high - row.regret)}" * (row.high - row.regret > 1e-6)
            rows.setdefault(row.agent, dict.fromkeys(cases, "-"))[title] = number(row.regret) + half
    print(f"| Agent | {' | '.join(cases)} |\n{'|---' * (len(cases) + 1)}|")
    for agent, cells in rows.items():
        print(f"| {agent} | {' | '.join(cells.values())} |")


def find(folder, name):
    return next(Path(folder).rglob(name))


def pricing(folder):
    env, columns = (
        "DriftingPricing-v0",
        {"time": "Date", "price": "AveragePrice", "demand": "Total Volume"},
    )
    organic = {"data": find(folder, "organic_relative.csv"), "period": "quarter"}
    every = organic | {
        "data": find(folder, "avocado.csv"),
        "columns": columns,
        "features": ["type"],
    }
    cases = {"Built-in market": {}, "Organic avocados": organic, "All avocados": every}
    table([*AGENTS, "moving-window"], {title: (env, options) for title, options in cases.items()})


def ads(folder):
    columns = {"time": "date", "arm": "id", "reward": "clicks", "count": "impressions"}
    log = {
        "data": find(folder, "adwords.csv.gz"),
        "columns": columns,
        "period": "week",
        "fit": "smooth",
    }
    cases = {
        "Built-in market": ("DriftingAds-v0", {}),
        "Ten drifting keywords": ("DriftingArmed-v0", log | {"arms": KEYWORDS}),
        "Ten largest keywords": ("DriftingArmed-v0", log | {"n_arms": 10}),
    }
    table(AGENTS, cases)


def routing(folder):
    aarhus = {
        "data": find(folder, "hourly_travel_time_s.csv"),
        "network": find(folder, "trafficMetaData.csv"),
        "columns": {
            "time": "hour",
            "link": "REPORT_ID",
            "from": "POINT_1_NAME",
            "to": "POINT_2_NAME",
        },
        "source": 3988,
        "target": 4367,
    }
    table(
        AGENTS,
        {"Built-in city": ("DriftingRouting-v0", {}), "Aarhus": ("DriftingRouting-v0", aarhus)},
    )


def rl():
    options = {"n_actions": 10, "horizon": 10_000}
    drifts = {"Stationary": "stationary", "Drifting": "rotation"}
    cases = {
        title: ("DriftingLinear-v0", options | {"drift": drift}) for title, drift in drifts.items()
    }
    table(["ppo", "a2c", "dqn", *AGENTS[:4]], cases, seeds=5)


def returns():
    print("| Id | Random play | Tracker | Oracle |\n|---|---|---|---|")
    for name in ("Armed", "Linear", "GLM", "Contextual", "Combinatorial"):
        env_id = f"DriftRL/{name}-v0"
        runs = drift_gym.evaluate(env_id, "tracker", seeds=1000, jobs=1, progress=False).runs()
        random, tracker = (runs[runs.agent == agent] for agent in ("random play", "tracker"))
        means = random.reward.mean(), tracker.reward.mean(), (random.reward + random.regret).mean()
        print(f"| `{env_id}` | {' | '.join(f'{mean:.1f}' for mean in means)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", drift_gym.DataWarning)
    {"pricing": pricing, "ads": ads, "routing": routing, "rl": rl, "returns": returns}[sys.argv[1]](
        *sys.argv[2:]
    )
