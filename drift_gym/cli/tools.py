"""The commands that run no experiment: `list`, `show` and `compile`."""

import itertools

import click

from drift_gym.cli.output import show_notes
from drift_gym.core.checks import choice
from drift_gym.core.imports import check_agents_package


@click.command("list")
def list_all() -> None:
    """Show environments, agents and their options."""
    from drift_gym.cli.catalogue import catalogue

    click.echo(catalogue())


@click.command()
@click.argument("experiment")
def show(experiment: str) -> None:
    """Print a built-in experiment, to copy and edit."""
    from drift_gym.bench.plan.experiment import BUILT_IN

    click.echo(BUILT_IN[choice("experiment", experiment, BUILT_IN)].read_text("utf-8"), nl=False)


@click.command("compile")
def compile_live() -> None:
    """Compile all that an agents.Live can need, such as into an image."""
    check_agents_package()
    from agents import Live
    from drift_gym.core.compiled import cache
    from drift_gym.core.problem import REWARDS

    for rewards, features in itertools.product(REWARDS, ([], ["x"])):
        live = Live(["a", "b"], rewards=rewards, features=features)
        live.reward(live.choose().id, 1)
        live.observe({"a": (1, 2)})
        live.weights()
    show_notes()
    click.echo(f"Compiled into {cache.folder()}")
