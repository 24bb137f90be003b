"""Tracker against its reference rows, from the folder of `drift-gym run suite`.

python benchmarks/tracker.py results/suite
"""

import sys

import drift_gym
from drift_gym.bench.report.results import run_set
from drift_gym.bench.report.text import decimals, percent, with_span

results = drift_gym.load_results(sys.argv[1])
drifting = [name for name in results.scenarios if "stationary" not in name]
print("| Scenario | Share of random play's | Relative to the best window | Relative to BOB |")
print("|---|---|---|---|")
for title, names in [
    *((name, [name]) for name in results.scenarios),
    ("**Drifting, geometric mean**", drifting),
]:
    rows = [("random play", percent), ("best window", decimals), ("bob", decimals)]
    cells = [with_span(run_set(results).ratio("tracker", row, names), show) for row, show in rows]
    print(f"| {title} | {' | '.join(cells)} |")
