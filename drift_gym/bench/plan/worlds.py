"""The numbered worlds of `drift-gym run wild`. A number alone fixes all of a world."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

import gymnasium as gym
import numpy as np
from numpy.random import Generator

from drift_gym.bench.plan.options import Options
from drift_gym.core import checks
from drift_gym.core.problem import problem_of
from drift_gym.drift.wild import PERIODS, TRAITS, draw_trait, log_uniform

T = TypeVar("T")
FIRST_FOR_TUNING = 1000  # the worlds below it are for reporting
_MOST_WORLDS = 10_000
_FEWEST_ROUNDS, _MOST_ROUNDS = 300, 40_000
_MOST_WORK = 1_500_000  # rounds × the cost of a round, in arms
_ADS = "DriftingAds-v0"
# The options that a leaderboard groups worlds by: each size with the ends of its middle band.
_BANDS = {
    "n_arms": ("arms", 5, 30),
    "dim": ("features", 3, 7),
    "n_actions": ("actions", 7, 20),
    "n_items": ("items", 15, 30),
    "size": ("items in a set", 2, 4),
}
_KINDS = {"actions": "decision sets", "link": "link", "structure": "structure"}


def parse_worlds(given: object) -> list[int]:
    """From numbers, or from text such as "17,1000-1159"."""
    if isinstance(given, str):
        parts = [re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", part) for part in given.split(",")]
        spans = [range(int(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
        if len(spans) < len(parts) or not all(spans):
            raise ValueError(f'worlds must look like "17" or "0-19,1000-1019", got {given!r}')
        given = itertools.chain(*spans)
    listed = itertools.islice(given if isinstance(given, Iterable) else [given], _MOST_WORLDS + 1)
    numbers = [checks.integer("worlds", number, 0, 2**32) for number in listed]
    if not 0 < len(numbers) <= _MOST_WORLDS:
        raise ValueError(f"worlds must list from 1 to {_MOST_WORLDS:,} worlds")
    return list(dict.fromkeys(numbers))


def world_tables(numbers: list[int], family: object) -> dict[str, Options]:
    """The worlds, by name; with a family, only its own."""
    kept = list(_FAMILIES) if family is None else [checks.choice("family", family, _FAMILIES)]
    if not (own := [number for number in numbers if _CYCLE[number % len(_CYCLE)] in kept]):
        firsts = ", ".join(str(n) for n, each in enumerate(_CYCLE) if each == family)
        raise ValueError(f"none of those worlds is {family}; of every 32, these are: {firsts}")
    return {f"world {number}": scenario_table(number, family is not None) for number in own}


def scenario_table(number: int, in_detail: bool = False) -> Options:
    """The world as an experiment file would have it. `in_detail` adds its family's properties."""
    rng, family = np.random.default_rng(number), _CYCLE[number % len(_CYCLE)]
    env, options, rewards, cost = _FAMILIES[family](rng)
    traits = {name: draw_trait(rng, name, {}) for name in TRAITS}
    if rewards != "gaussian":
        del traits["noise"]
    options["drift"] = {"kind": "wild", "world": number, **traits}
    if rewards == "gaussian":
        if family in ("armed", "combinatorial"):
            options["drift"]["high"] = _pick(rng, [1, 1, 100])  # amounts come in any unit
        options["noise"] = _rounded(_usual_gap(env, options) * log_uniform(rng, 0.2, 5))
    fewest = max(_FEWEST_ROUNDS, 10 * options.get("n_arms", 0))
    most = max(min(_MOST_ROUNDS, _MOST_WORK / cost), fewest)
    options["horizon"] = horizon = int(_rounded(log_uniform(rng, fewest, most)))

    feedback = _pick(rng, ["prompt", "prompt", "prompt", "delay", "batch"])
    wait = max(round(horizon * log_uniform(rng, 0.002, 0.05)), 2)
    properties = {"family": family}
    if in_detail or family == "armed":
        properties |= _sizes_and_kinds(env, options)
    properties |= {"rounds": _band(horizon, 2000, 10_000), "rewards": rewards, "feedback": feedback}
    table = {"name": f"world {number}", "env": env, "options": options}
    late = {} if feedback == "prompt" else {feedback: wait}
    return table | late | {"properties": properties | traits}


def _sizes_and_kinds(env: str, options: Options) -> dict[str, str]:
    found = {
        name: _band(options[key], *ends) for key, (name, *ends) in _BANDS.items() if key in options
    }
    found |= {name: options[key] for key, name in _KINDS.items() if key in options}
    return found | ({"link": "logistic, rare clicks"} if env == _ADS else {})


# Each family gives its id, its arguments, its kind of reward, and the cost of a round.
Family = tuple[str, Options, str, float]


def _armed(rng: Generator) -> Family:
    arms = round(2 * 200 ** (rng.random() ** 2))  # half have fewer than 8, and a few have hundreds
    rewards = _pick(rng, 3 * ["bernoulli"] + 2 * ["gaussian"] + ["revenue"])
    purchases = {"kind": "revenue", "rate": 1.0, "spread": _rounded(rng.uniform(0.5, 1.5))}
    options = {"n_arms": arms, "rewards": purchases if rewards == "revenue" else rewards}
    return "DriftingArmed-v0", options, rewards, arms


def _decision_sets(rng: Generator) -> Options:
    sizes = {"dim": round(log_uniform(rng, 2, 15)), "n_actions": round(log_uniform(rng, 3, 50))}
    return sizes | {"actions": _pick(rng, ["fresh", "fixed"])}


def _linear(rng: Generator) -> Family:
    options = _decision_sets(rng)
    return "DriftingLinear-v0", options, "gaussian", options["dim"] ** 2


def _glm(rng: Generator) -> Family:
    options, link = _decision_sets(rng), _pick(rng, ["logistic", "probit", "ads"])
    cost = 100 + 3 * options["dim"] ** 2  # windows are refitted
    if link == "ads":  # rare clicks
        del options["actions"]
        return _ADS, options, "bernoulli", cost
    return "DriftingGLM-v0", options | {"link": link}, "bernoulli", cost


def _contextual(rng: Generator) -> Family:
    dim, arms = round(log_uniform(rng, 2, 10)), round(log_uniform(rng, 2, 10))
    rewards = _pick(rng, ["bernoulli", "gaussian"])
    options = {"dim": dim, "n_arms": arms, "rewards": rewards}
    return "DriftingContextual-v0", options, rewards, arms * dim**2 / 2


def _combinatorial(rng: Generator) -> Family:
    size = int(rng.integers(2, 6))
    items = size * int(rng.integers(size, 13))
    structure = _pick(rng, ["top_m", "top_m", "matching", "blocks"])
    rewards = _pick(rng, ["bernoulli", "gaussian"])
    options = {"n_items": items, "size": size, "structure": structure, "rewards": rewards}
    return "DriftingCombinatorial-v0", options, rewards, 3 * items


_FAMILIES = {
    "armed": _armed,
    "linear": _linear,
    "glm": _glm,
    "contextual": _contextual,
    "combinatorial": _combinatorial,
}
# Any 32 worlds in a row have 20 on arms, and 3 in each other family.
_OTHERS = 3 * list(_FAMILIES)[1:]
_CYCLE = [name for i in range(0, 12, 3) for name in 5 * ["armed"] + _OTHERS[i : i + 3]]


def _usual_gap(env_id: str, options: Options) -> float:
    """Between the best mean and a random one. Noise on that scale leaves a world learnable."""
    env = gym.make(env_id, **options, horizon=PERIODS)
    env.reset(seed=0)
    rounds = problem_of(env).horizon
    chunks = env.get_wrapper_attr("tape").chunks(rounds)
    total = sum((chunk.optimal - chunk.typical).sum() for chunk in chunks)
    return max(total, 0.0) / rounds / options.get("size", 1)


def _pick(rng: Generator, choices: Sequence[T]) -> T:
    return choices[int(rng.integers(len(choices)))]


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _band(value: int, low: int, high: int) -> str:
    if value <= low:
        return f"{low:,} or fewer"
    return f"{low + 1:,} to {high:,}" if value <= high else f"over {high:,}"
