"""The commands for training: `collect` makes data, and `train` trains LearnedUCB."""

from pathlib import Path
from typing import Any

import click

import drift_gym
from drift_gym.bench.plan.options import overridden
from drift_gym.cli.options import overrides_from, picked, whole_number, with_options
from drift_gym.cli.output import FAILED, result_folder, settings_tag, show_notes


@click.command()
@click.argument("env", metavar="ID")
@click.argument("agent", metavar="NAME[,KEY=VALUE...]")
@whole_number("--episodes", help="How many to record [default: 100].")
@whole_number("--seed", help="The first episode's [default: far from those of `compare`].")
@click.option("--propensities", is_flag=True, help="Record each action's probability too.")
@click.option("--minari", metavar="NAME", help="Also export them to Minari, as in drift/armed-v0.")
@with_options("set", "data", "column", "goal", "delay", "batch", "jobs", "out")
def collect(env: str, agent: str, minari: str | None, **given: Any) -> int:
    """Record an agent's episodes, with each round's optimal action and regret."""
    settings = picked(given, "seed", "delay", "batch", "propensities")
    settings["env_kwargs"] = overridden({}, overrides_from(given), env)
    out = result_folder(given, f"collect-{env}-{agent}-{settings_tag(settings)}")
    try:
        data = drift_gym.collect(
            env, agent, out=out, **settings, **picked(given, "episodes", "jobs")
        )
    except drift_gym.AgentError as error:
        click.echo(f"error: {error}", err=True)
        return FAILED
    show_notes()
    click.echo(f"{data}\nOpen them with drift_gym.load_episodes({str(out)!r})")
    if minari:
        data.to_minari(minari)
    return 0


@click.command()
@click.argument("env", metavar="[ID]", default="DriftingArmed-v0")
@click.option("--minutes", type=float, help="How long to train for [default: 2].")
@click.option("--out", type=Path, metavar="FILE", help="For the weights [default: in results/].")
@whole_number("--seed", help="Of the search [default: 0].")
@with_options("set", "data", "column", "goal", "delay", "batch", "jobs")
def train(env: str, **given: Any) -> int:
    """Train learned-ucb further on your world of arms. Ctrl-C ends it early, and keeps the best."""
    world = picked(given, "delay", "batch")
    world["env_kwargs"] = overridden({}, overrides_from(given), env)
    out = given["out"] or result_folder(given, f"train-{env}-{settings_tag(world)}") / "weights.npz"
    found = drift_gym.train(env, out=out, **world, **picked(given, "minutes", "seed", "jobs"))
    show_notes()
    click.echo(f"{found}\n\nPlay it with --agent learned-ucb,weights={out}")
    return 0
