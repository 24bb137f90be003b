"""The commands that play agents on environments: `compare` and `run`."""

from pathlib import Path
from typing import Any

import click

from drift_gym.bench.plan.options import overridden
from drift_gym.cli.options import FRESH, OPTIONS, overrides_from, timing_from, with_options
from drift_gym.cli.output import pending_notes, run_and_report, settings_tag
from drift_gym.core.timing import AT_ONCE, timing
from drift_gym.data.bundled import DEMO_OPTIONS, FLIGHTS, bundled

_DEFAULT_AGENTS = ["tracker", "sw-ucb", "bob", "bob,tuning=practical", "ucb", "eps-greedy"]


@click.command()
@click.argument("env_id", required=False)
@with_options(*OPTIONS)
def compare(env_id: str | None, agents: tuple[str, ...], seeds: int | None, **given: Any) -> int:
    """Compare agents on one environment.

    With no arguments: 10 airlines' on-time rates in New York, by week of 2013.
    """
    from drift_gym.bench.plan.entrants import parse_entrants
    from drift_gym.bench.plan.experiment import Experiment
    from drift_gym.bench.plan.scenario import make_scenario

    if env_id and Path(env_id).is_file():
        raise ValueError(f"{env_id} is a file, not an environment's id; give it as --data {env_id}")
    overrides = overrides_from(given)
    options = DEMO_OPTIONS if env_id is None and not {"data", "drift"} & overrides.keys() else {}
    options = overridden(options, overrides, env_id)
    late = timing(**AT_ONCE._asdict() | timing_from(given))
    scenario = make_scenario(
        env_id or "DriftingArmed-v0", options, 10 if seeds is None else seeds, late=late
    )
    defaults = _DEFAULT_AGENTS + ["moving-window"] * (
        len(scenario.testbed.problem.prices or ()) > 2
    )
    defaults += ["win-stay"] * (scenario.testbed.problem.family == "contextual")
    scenario.enter(parse_entrants(agents or defaults))
    if bundled(options.get("data")) is FLIGHTS:  # the other sets introduce themselves
        pending_notes().insert(0, FLIGHTS.about)
    folder = f"{scenario.name}-{settings_tag(scenario.options | timing_from(given))}"
    return run_and_report(Experiment(scenario.name, [scenario]), folder, given)


@click.command()
@click.argument("experiment")
@click.option("--worlds", metavar="N-M", help="Only these numbered worlds: 17, or 1000-1159.")
@click.option("--only", multiple=True, metavar="NAME", help="A scenario, or a pattern with *.")
@click.option("--family", multiple=True, metavar="NAME", help="Only scenarios of this family.")
@click.option("--only-agent", "only_agents", multiple=True, metavar="LABEL", help="Or a pattern.")
@FRESH
@with_options(*OPTIONS)
def run(experiment: str, agents: tuple[str, ...], seeds: int | None, **given: Any) -> int:
    """Run a TOML file, or a built-in experiment.

    Those are wild, real, linear, glm, contextual, combinatorial, suite, field, published, card,
    paper and auto-loan.
    --agent adds to its agents; the other options apply to every scenario.
    """
    from drift_gym.bench.plan.experiment import load_experiment

    overrides = overrides_from(given)
    keys = "worlds", "only", "family", "only_agents"
    part = {key: given[key] for key in keys if given[key] not in (None, ())}
    plan = load_experiment(experiment, seeds, agents, overrides, timing_from(given), **part)
    overrides |= timing_from(given) | part
    folder = f"{plan.name}-{settings_tag(overrides)}" if overrides else plan.name
    return run_and_report(plan, folder, given)
