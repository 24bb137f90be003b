"""`train`: fit LearnedUCB to one kind of world, and see whether that paid."""

import contextlib
import functools
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from tqdm import tqdm

from agents.learned.agent import LearnedUCB
from agents.learned.network import GENERAL, read_weights, read_with_world, write_weights
from drift_gym.bench.plan.entrants import parse_entrants
from drift_gym.bench.plan.experiment import Experiment
from drift_gym.bench.plan.options import Options
from drift_gym.bench.plan.scenario import FRESH_SEEDS, SEARCH_SEEDS, TRAINING_SEEDS, make_scenario
from drift_gym.bench.report.results import Results, run_set
from drift_gym.bench.report.tables import summary_table
from drift_gym.bench.report.text import as_text, decimals, paragraph, with_span
from drift_gym.bench.run.runner import run
from drift_gym.bench.run.settings import setting_of
from drift_gym.bench.run.store import conditions_of, first_change
from drift_gym.bench.run.workers import Workers
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import RIVAL
from drift_gym.core.timing import timing
from drift_gym.training.episodes import Episode, part_of, record
from drift_gym.training.evolution import Evolution

_SIGMA, _RATES = 0.09, (0.05, 0.015)  # of the perturbations; the first and last learning rate
_ROUNDS_A_STEP, _ROUNDS_A_CHECK, _ROUNDS_REPORTED = 300_000, 2_000_000, 300_000
_CHECKS, _FEWEST_SEEDS, _MOST_SEEDS = 8, 10, 100
_MOST_EPISODES, _MOST_BYTES, _RECORDING_SHARE = 2000, 2**29, 0.04  # of the time, for each set
_BAR = "training {bar} {n:.0f}/{total:.0f} s{postfix}"


def train(
    env: str | gym.Env[Any, Any] = "DriftingArmed-v0",
    *,
    env_kwargs: Options | None = None,
    minutes: float = 2,
    out: str | os.PathLike[str] | None = None,
    delay: int = 0,
    batch: int = 1,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = True,
) -> "Training":
    """Train `agents.LearnedUCB` further on a world of arms, on seeds that `evaluate` does not use.

    It keeps the weights that did best on seeds set aside, which may be those it began with. A table
    is trained on in its first half, and reported on in its second. Ctrl-C ends the training early.

    Arguments:
        minutes: how long to train for. The final comparison takes a little more.
        out: a file that always holds the best weights so far. A second call goes on from them,
            and a call for another world refuses to replace them.
        seed: of the search. How far that gets depends on the machine's speed too.

    The other arguments are as for `evaluate`.

    Examples:
        >>> found = train(env_kwargs={"horizon": 100, "drift": "abrupt"}, minutes=0.01)
        >>> found.results.final_regret["trained"].shape
        (100,)
    """
    seconds, seed = 60 * checks.positive("minutes", minutes, 10**6), checks.integer("seed", seed, 0)
    threads = Workers(jobs, None).cores
    scenario = make_scenario(env, env_kwargs or {}, 1, late=timing(delay, batch))
    testbed: Any = scenario.testbed
    if (family := testbed.problem.family) != "armed":
        raise ValueError(
            f"train fits learned-ucb, which plays only arms, but {scenario.name} is a {family} "
            "problem. For that, tune an agent, or train a network as docs/rl.md shows"
        )
    world = json.dumps(conditions_of(vars(setting_of(scenario, detailed=True))))
    rounds, log = testbed.problem.horizon, getattr(testbed.env.unwrapped, "log", None)
    if is_table := log is not None:
        periods = len(log.totals.sums)
        half = math.ceil(periods // 2 * rounds / periods)
        if not 0 < half < rounds or not testbed.tape_applies:
            raise ValueError("to be split in time, a table needs two periods, and no wrapper")
        name = f"{scenario.name}, the last {periods - periods // 2:,} of {periods:,} periods"
        scenario = replace(scenario, name=name, testbed=part_of(testbed, half, rounds))
        testbed, rounds = part_of(testbed, 0, half), half

    def recorded(seed: int) -> Episode:  # a table has one history, so begin anywhere in it
        return record(testbed, seed, int(np.random.default_rng(seed).integers(rounds)) * is_table)

    starts, weights = [read_weights(GENERAL), *_weights_in(out, world)], None
    with contextlib.suppress(KeyboardInterrupt):
        for weights in _improve(starts, recorded, seconds, seed, threads, progress):
            if out is not None:
                write_weights(weights, out, world)
    if weights is None:  # it was interrupted before it had anything to keep
        raise KeyboardInterrupt
    if progress:
        is_new = not any(weights is start for start in starts)
        found = "better weights" if is_new else "no better weights than it began with"
        kept = "" if out is None else f" The best are in {out}."
        print(f"Training found {found}.{kept} Now for the comparison.", file=sys.stderr)

    agent = functools.partial(LearnedUCB, weights=weights)
    count = min(max(_ROUNDS_REPORTED // rounds, _FEWEST_SEEDS), _MOST_SEEDS)
    scenario = scenario.on_seeds(range(FRESH_SEEDS, FRESH_SEEDS + count))
    others = {"general": "learned-ucb", "tracker": "tracker", RIVAL: "rival"}
    scenario.enter(parse_entrants({"trained": agent} | others))
    results = run(Experiment(scenario.name, [scenario], explain=False), jobs, progress=progress)
    paths = (np.sort(recorded(TRAINING_SEEDS + n).means) for n in range(2))
    has_one_path = not is_table and np.array_equal(next(paths), next(paths))
    return Training(weights, results, world, has_one_path)


def _weights_in(out: str | os.PathLike[str] | None, world: str) -> list[Array]:
    """Those that an earlier call left there. Nothing else may be replaced."""
    if out is None:
        return []
    path = Path(out).expanduser()
    if path.is_dir() or str(out).endswith(("/", os.sep)):
        raise ValueError(f"out must be a file, such as {path / 'weights.npz'}, and not a folder")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            return []
        weights, before = read_with_world(path)
        if change := first_change(json.loads(before), json.loads(world)):
            raise ValueError(f"{path} holds weights that were trained on another world ({change})")
        return [weights]
    except (FileExistsError, NotADirectoryError):
        raise ValueError(f"out cannot be {path}: a part of that path is a file") from None
    except ValueError as error:
        raise ValueError(f"{error}. It stays as it is, so give another name as out") from None


def _improve(
    starts: list[Array],
    recorded: Callable[[int], Episode],
    seconds: float,
    seed: int,
    threads: int,
    progress: bool,
) -> Iterator[Array]:
    """The best of `starts`, and then any weights that are better yet on the seeds set aside."""
    recorded(SEARCH_SEEDS).regret(starts[0], 0)  # compiling is not training
    began = time.monotonic()
    aside, episodes = (_many(recorded, first, seconds) for first in (SEARCH_SEEDS, TRAINING_SEEDS))
    if not any(episode.random for episode in aside + episodes):
        raise ValueError("there is nothing to learn: in every round, all arms are equally good")
    rounds = len(aside[0].periods)
    pairs = min(max(_ROUNDS_A_STEP // rounds, 2 * threads), 256)
    lucks = np.random.default_rng(0).integers(2**30, size=min(_ROUNDS_A_CHECK // rounds, 1000) + 4)
    evolution = Evolution(seed, threads)

    def regret_of(weights: Array) -> float:
        runs = ((aside[n % len(aside)], weights, luck) for n, luck in enumerate(lucks.tolist()))
        return float(evolution.regrets(runs).mean())

    regrets = [regret_of(weights) for weights in starts]
    evolution.start_from(starts[best := int(np.argmin(regrets))])
    if progress and len(starts) > 1:
        print(f"Going on from the {'earlier' if best else 'general'} weights.", file=sys.stderr)
    yield evolution.average
    is_stopped = False
    with tqdm(total=seconds, bar_format=_BAR, disable=not progress, mininterval=1) as bar:
        for mark in np.linspace(0, seconds, _CHECKS + 1)[1:]:
            try:
                while (spent := time.monotonic() - began) < mark:
                    drawn = evolution.rng.integers(len(episodes), size=pairs)
                    added, taken = evolution.explore([episodes[n] for n in drawn], _SIGMA)
                    evolution.step(taken - added, np.interp(spent, [0, seconds], _RATES))
                    bar.update(spent - bar.n)
            except KeyboardInterrupt:  # what was learnt since the last check still gets one
                is_stopped = True
            regrets.append(regret_of(evolution.average))
            bar.set_postfix_str(f"regret {min(regrets):.4g}, from {regrets[0]:.4g}")
            if regrets[-1] < min(regrets[:-1]):
                yield evolution.average
            if is_stopped:
                return


def _many(recorded: Callable[[int], Episode], first: int, seconds: float) -> list[Episode]:
    deadline, found = time.monotonic() + _RECORDING_SHARE * seconds, [recorded(first)]
    while len(found) < min(_MOST_EPISODES, _MOST_BYTES // found[0].size):
        if time.monotonic() > deadline:
            break
        found.append(recorded(first + len(found)))
    return found


class Training:
    """What `train` returns. Print it for the comparison.

    Attributes:
        weights: an array, for `agents.LearnedUCB(env, weights=...)`.
        agent: the agent with those weights, for `evaluate` or `diagnose`.
        results: "trained" beside "general", "tracker" and the best tuned rival, on fresh seeds.

    Examples:
        >>> found = train(env_kwargs={"horizon": 100, "drift": "abrupt"}, minutes=0.01)
        >>> LearnedUCB(gym.make("DriftingArmed-v0"), weights=found.weights).act(None)
        0
    """

    def __init__(self, weights: Array, results: Results, world: str, has_one_path: bool) -> None:
        self.weights, self.results = weights, results
        self._world, self._has_one_path = world, has_one_path
        self.agent = functools.partial(LearnedUCB, weights=weights)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the weights, as `out` does."""
        write_weights(self.weights, path, self._world)

    def __repr__(self) -> str:
        runs, [name] = run_set(self.results), self.results.scenarios
        table = summary_table(runs, name)
        header, rows = table.header[:3], [row[:3] for row in table.rows]
        others = {"general": "the general weights'", "tracker": "Tracker's", RIVAL: "the rival's"}
        ratios = {other: runs.ratio("trained", other, [name]) for other in others}
        said = [f"{with_span(ratios[other], decimals)} times {others[other]}" for other in others]
        text = f"On these fresh seeds, the trained weights' regret is {', '.join(said)}."
        text += "" if ratios["general"].high < 1 else " So training has brought no clear gain."
        if self._has_one_path:
            text += " But all seeds share one path of the means, so only the noise is fresh."
        for row in rows:
            row[0] = row[0].partition(" [")[0]
        text += f" The rival is {runs.member(name, RIVAL)}."
        return f"{as_text(table._replace(header=header, rows=rows))}\n\n{paragraph(text)}"
