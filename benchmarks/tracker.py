"""Tracker beside the best tuned rival, from the folder of `drift-gym run suite` or `run field`.

python benchmarks/tracker.py results/suite
"""

import sys

import drift_gym
from drift_gym.bench.report.results import run_set
from drift_gym.bench.report.text import decimals, percent, with_span

runs = run_set(drift_gym.load_results(sys.argv[1]))
drifting = [name for name in runs.settings if "stationary" not in name and "still" not in name]
columns = [("random play", percent), ("best tuned rival", decimals), ("ts", decimals)]
print("| Scenario | Share of random play's | Relative to the rival | To plain Thompson sampling |")
print("|---|---|---|---|")
for title, names in [
    *((name, [name]) for name in runs.settings),
    ("**Drifting, geometric mean**", drifting),
]:
    cells = [with_span(runs.ratio("tracker", row, names), show) for row, show in columns]
    print(f"| {title} | {' | '.join(cells)} |")
