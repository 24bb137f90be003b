"""The two ways to run agents from Python."""

import os
from collections.abc import Iterable

from drift_gym.bench.plan.entrants import parse_entrants
from drift_gym.bench.plan.experiment import Experiment, load_experiment, make_scenario
from drift_gym.bench.plan.options import Options
from drift_gym.bench.report.results import Results
from drift_gym.bench.run.runner import run
from drift_gym.core.timing import timing


def evaluate(
    env: str,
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
) -> Results:
    """Run agents on paired seeds of one environment.

    Arguments:
        env: an environment's id.
        agents: a list of names such as "sw-ucb,window=500", or a dict from labels to names or
            classes. A class is called as `Agent(problem, seed=...)`.
        seeds: a count, or the seeds. Seed s resets the environment and seeds the agent.
        env_kwargs: the environment's arguments.
        delay, batch: after every `batch` rounds, agents are told of all the rounds that are at
            least `delay` rounds old, in order.
        jobs: processes to use. By default all cores, unless the work is too small to gain.
        scheduler: the address of a Dask scheduler, to run there instead.
        out: a folder that keeps each finished run, and gets a report. A second call resumes.
        progress: show a progress bar on standard error.
        keep_actions: fill `results.actions`.

    Raises:
        AgentError: after everything else has run, if an agent raised.
    """
    entrants = parse_entrants(agents)
    scenario = make_scenario(
        env, {} if env_kwargs is None else env_kwargs, seeds, late=timing(delay, batch)
    )
    scenario.enter(entrants)
    return run(Experiment(scenario.name, [scenario]), jobs, scheduler, out, progress, keep_actions)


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
) -> Results:
    """Run a TOML file, or a built-in experiment such as "paper" or "suite".

    `agents` join the file's own; `seeds`, `env_kwargs`, `delay` and `batch` replace the file's.
    The other arguments are as for `evaluate`.
    """
    seeds = list(seeds) if isinstance(seeds, Iterable) else seeds
    return run(
        load_experiment(
            experiment, seeds, agents, env_kwargs or {}, {"delay": delay, "batch": batch}
        ),
        jobs,
        scheduler,
        out,
        progress,
    )
