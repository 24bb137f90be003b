"""The ways to run agents from Python."""

import os
from collections.abc import Iterable
from typing import Any, cast

import gymnasium as gym

from drift_gym.bench.plan import sweeps
from drift_gym.bench.plan.entrants import parse_entrants
from drift_gym.bench.plan.experiment import Experiment, load_experiment
from drift_gym.bench.plan.log_testbed import LogTestbed
from drift_gym.bench.plan.options import Options
from drift_gym.bench.plan.scenario import Scenario, make_scenario, parse_seeds
from drift_gym.bench.report.results import Replay, Results
from drift_gym.bench.run.runner import run
from drift_gym.core.timing import Timing, timing
from drift_gym.data.arguments import Names, TableSource
from drift_gym.data.bundled import source_name
from drift_gym.data.notes import reported

REPLAYED = ("tracker", "ts", "eps-greedy", "random")


def evaluate(
    env: str | gym.Env[Any, Any],
    agents: object,
    *,
    seeds: int | Iterable[int] = 10,
    env_kwargs: Options | None = None,
    delay: int = 0,
    batch: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    keep_actions: bool = False,
    sweep: Options | None = None,
    explain: bool | None = None,
) -> Results:
    """Run agents on paired seeds of one environment.

    Arguments:
        env: an id, or an environment. Your own needs a `problem`, and reports info["regret"].
        agents: a list of names such as "sw-ucb,window=500", or a dict from labels to names,
            classes or trained models. A class is called as `Agent(problem, seed=...)`.
        seeds: a count, or the seeds. Seed s resets the environment and seeds the agent.
        env_kwargs: the environment's arguments.
        delay: agents are told a reward no sooner than this many rounds later.
        batch: they are told only after every so many rounds: all that is due, in order.
        jobs: processes to use. By default all cores, unless the work is too small to gain.
        scheduler: the address of a Dask scheduler, to run there instead.
        out: a folder that keeps each finished run, and gets a report. A second call resumes.
        progress: show a progress bar on standard error.
        keep_actions: fill `results.actions` and `results.regrets`, for every round.
        sweep: lists of values, such as {"horizon": [...], "agent.window": [...]}. Every
            combination becomes a scenario.
        explain: record each agent's `diagnostics`, and split its regret by its `estimate`. By
            default only yours: with True, ours too, which then play many times more slowly.

    Raises:
        AgentError: after everything else has run, if an agent raised.

    Examples:
        >>> world = {"drift": [[0.2, 0.7]] * 100, "noise": 0}  # the two arms' means, by round
        >>> results = evaluate("DriftingArmed-v0", "ucb", seeds=2, env_kwargs=world)
        >>> results.final_regret["ucb"].round(6).tolist()  # it tries the worse arm once
        [0.5, 0.5]
    """
    entrants, scenarios = parse_entrants(agents), []
    seeds = parse_seeds(seeds)
    for point in (points := sweeps.points({} if sweep is None else sweep)):
        options = sweeps.options_at(point, {} if env_kwargs is None else env_kwargs, env)
        late = sweeps.timing_at(point, {"delay": delay, "batch": batch})
        scenario = make_scenario(env, options, seeds, late=late)
        scenario.place(point)
        scenario.enter(sweeps.entrants_at(point, points, entrants, scenario.testbed))
        scenarios.append(scenario)
    plan = Experiment(scenario.series, sweeps.sharing_runs(scenarios))
    plan.keep_actions, plan.explain = keep_actions, explain
    return run(plan, jobs, scheduler, out, progress)


def run_experiment(
    experiment: str | os.PathLike[str],
    *,
    agents: object = None,
    seeds: int | Iterable[int] | None = None,
    env_kwargs: Options | None = None,
    delay: int | None = None,
    batch: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    worlds: str | Iterable[int] | None = None,
    only: str | list[str] | None = None,
    family: str | list[str] | None = None,
    only_agents: str | list[str] | None = None,
    keep_actions: bool = False,
    explain: bool | None = None,
    fresh: bool = False,
) -> Results:
    """Run a TOML file, or a built-in experiment such as "paper" or "suite".

    `agents` join the file's own; `seeds`, `env_kwargs`, `delay` and `batch` replace the file's.
    `worlds` picks a leaderboard's numbered worlds. `only` picks scenarios by name, where * stands
    for any text; `family` picks them by family, and `only_agents` picks agents by label.
    On a leaderboard our agents' scores come with the package; `fresh` plays them again.
    The other arguments are as for `evaluate`.

    Examples:
        >>> run_experiment("wild", worlds=[1000], only_agents="ts", seeds=1).runs().agent[0]
        'ts'
    """
    seeds = list(seeds) if isinstance(seeds, Iterable) else seeds
    late = {"delay": delay, "batch": batch}
    part = worlds, only, family, only_agents
    plan = load_experiment(experiment, seeds, agents, env_kwargs or {}, late, *part)
    plan.keep_actions, plan.explain, plan.fresh = keep_actions, explain, fresh
    return run(plan, jobs, scheduler, out, progress)


def replay(
    log: TableSource,
    agents: object = REPLAYED,
    *,
    columns: Names = None,
    features: list[str] | None = None,
    uniform: bool = False,
    share: float | None = None,
    seeds: int | Iterable[int] = 10,
    delay: int = 0,
    batch: int = 1,
    read: Names = None,
    goal: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Replay:
    """Estimate what agents would have earned on logged decisions, as they learn from them.

    Arguments:
        log: a table, the log or the store of an `agents.Live`, or Vowpal Wabbit's `--cb` lines.
        agents: as for `evaluate`. Arms are numbered in the sorted order of their names.
        columns: the columns for the roles time, arm, reward and propensity, and for arms, the
            arms on offer. Usual names are recognised.
        features: the columns of the context; by default those named `context.*`.
        uniform: the log has no probabilities, but its arms were chosen uniformly at random.
        share: of the events that an agent learns from; by default nearly the least probability.
        delay: as for `evaluate`, counted in the log's events.
        batch: likewise.
        read: options for the reader, such as `{"decimal": ","}`.
        goal: "min" if less is better. Rewards are then negated; those from 0 to 1, taken from 1.

    The other arguments are as for `evaluate`.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"arm": ["a", "b"] * 500, "reward": [0, 1] * 500, "propensity": 0.5})
        >>> summary = replay(log, "ts", seeds=2).summary().set_index("agent")
        >>> print(summary.inverse_propensity["ts"].round(1))  # it soon plays only b
        1.0
    """
    reading = {"columns": columns, "features": features, "read": read, "goal": goal}
    plan = plan_replay(log, agents, timing(delay, batch), uniform, seeds, share, **reading)
    return cast(Replay, run(plan, jobs, scheduler, out, progress))


def plan_replay(
    log: TableSource,
    agents: object,
    late: Timing,
    uniform: bool,
    seeds: object = 10,
    share: float | None = None,
    **reading: Any,
) -> Experiment:
    from drift_gym.data.decisions import read_decisions
    from drift_gym.data.reader.history import is_store, read_history

    entrants = parse_entrants(agents)
    with reported() as notes:
        source = source_name(log)
        if is_store(log):
            log, name = read_history(cast(str, log))
            source = source_name(name)
        testbed = LogTestbed(source, read_decisions(log, uniform=uniform, **reading), late, share)
    name, options = f"Replay of {source}", {"data": log, **reading, "share": testbed.share}
    scenario = Scenario(name, "a log", options, testbed, parse_seeds(seeds), name, notes)
    scenario.enter(entrants)
    return Experiment(name, [scenario], explain=False)
