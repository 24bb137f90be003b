"""Why an agent lost: when after a change, and whether by its estimate or by exploring."""

from collections.abc import Iterable, Sequence

import numpy as np

from drift_gym.bench.analysis.records import AGES, GREEDY, Run
from drift_gym.bench.analysis.runs import Record
from drift_gym.bench.analysis.stats import Floats, mean_interval

REST = "exploration_regret"
_TAKEN = "scenario", "agent", "seed", "round", "regret", "reward", "recovery", "profile", REST


def recovery(runs: Sequence[Run]) -> list[Record]:
    """For each bin of rounds since a change, the regret per round over all the seeds."""
    kept, found = [run.recovery for run in runs if run.recovery is not None], []
    for age in range(max((each.shape[1] for each in kept), default=0)):
        sums, rounds = np.transpose([each[:, age] for each in kept if age < each.shape[1]])
        regret = sums.sum() / rounds.sum()
        half = mean_interval((sums - regret * rounds) / rounds.mean()).high  # the delta method
        ages = {"since_change": AGES[age], "until": AGES[age + 1], "rounds": int(rounds.sum())}
        found.append(ages | {"regret": regret, "low": max(regret - half, 0), "high": regret + half})
    return found


def shown_curves(run: Run) -> dict[str, Floats]:
    """The two parts of its regret, and its diagnostics."""
    shown = run.shown or {}
    parts = {GREEDY: shown[GREEDY], REST: run.regret - shown[GREEDY]} if GREEDY in shown else {}
    return parts | apart(shown, _TAKEN, "agent.")


def apart(values: Record, taken: Iterable[str], prefix: str) -> Record:
    """A name that a table already has for a column gets the prefix."""
    return {prefix * (name in taken) + name: value for name, value in values.items()}


def greedy_regret(runs: Sequence[Run]) -> float:
    """The mean over seeds; NaN unless all of them have it."""
    return float(np.mean([(run.shown or {}).get(GREEDY, [np.nan])[-1] for run in runs]))
