"""Timing in turns: a shared machine's speed can halve between one side's run and the other's."""

import time
from collections.abc import Callable, Mapping

import numpy as np

Side = Callable[[], float]  # does some work, and returns its rounds a second


def timed(work: Callable[[], object], rounds: int) -> Side:
    def side() -> float:
        began = time.perf_counter()
        work()
        return rounds / (time.perf_counter() - began)

    return side


def in_turns(sides: Mapping[str, Side], turns: int = 15) -> list[np.ndarray]:
    """Each side's rate in every turn. It prints medians, so a first turn may compile."""
    rates = np.array([[side() for side in sides.values()] for _ in range(turns)]).T
    for name, rate in zip(sides, rates, strict=True):
        print(f"  {name:54}{np.median(rate):14,.0f} a second", flush=True)
    return list(rates)


def compare(name: str, ratios: np.ndarray, target: str) -> None:
    low, median, high = np.percentile(ratios, [25, 50, 75])
    print(f"  => {name}: {median:.2f} (quartiles {low:.2f} to {high:.2f}; target {target})")
