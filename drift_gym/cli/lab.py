"""The commands that study one agent: `tune`, `diagnose` and `worst-case`."""

import json
from typing import Any

import click

import drift_gym
from drift_gym.bench.plan.options import Options, overridden, parse_value, split_pair
from drift_gym.cli.options import FRESH, overrides_from, picked, whole_number, with_options
from drift_gym.cli.output import FAILED, result_folder, settings_tag, show_notes

_AGENT = click.argument("agent", metavar="NAME[,KEY=VALUE...]")
_FAMILY = click.option("--family", metavar="NAME", help="[default: armed, if it serves them]")
_TRIALS = whole_number("--trials", help="How many to try.")
_SEEDS = whole_number("--seeds", help="How many for each world.")
_WHERE = "jobs", "scheduler", "out", "json"


@click.command()
@_AGENT
@click.option(
    "--space",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="An option's range, as window=10..10000, or a list, as window=[50,500]. Repeatable.",
)
@click.option("--env", metavar="ID", help="Or an experiment: wild, linear, suite or a file.")
@click.option("--worlds", metavar="N-M", help="Of wild or a family, from 1000 up.")
@_FAMILY
@_TRIALS
@_SEEDS
@with_options("set", "data", "column", "goal", "delay", "batch", *_WHERE)
def tune(agent: str, space: tuple[str, ...], **given: Any) -> int:
    """Find the best setting of an agent's options. Name yours as module:Class."""
    ranges = {}
    for key, text in (split_pair(each, "--space") for each in space):
        if key in ranges:
            raise ValueError(f"--space has {key} twice")
        ends = () if text.lstrip().startswith("[") else text.split("..")
        ranges[key] = tuple(map(parse_value, ends)) or parse_value(text)
        if len(ends) == 1:
            raise ValueError(
                f"--space must look like {key}=10..1000 or {key}=[10,100], got {text!r}"
            )
    return _study("tune", agent, given, ("best", "regret"), space=ranges)


@click.command()
@_AGENT
@_FAMILY
@_SEEDS
@FRESH
@with_options(*_WHERE)
def diagnose(agent: str, fresh: bool, **given: Any) -> int:
    """Give an agent a report card of eight abilities. Name yours as module:Class."""
    return _study("diagnose", agent, given, ("scores", "weakest"), fresh=fresh)


@click.command("worst-case")
@_AGENT
@click.option("--versus", default="tracker", show_default=True, metavar="NAME[,KEY=VALUE...]")
@_FAMILY
@_TRIALS
@with_options("set", "delay", *_WHERE)
def worst_case(agent: str, **given: Any) -> int:
    """Find the world where an agent is furthest behind another. --set and --delay fix a part."""
    return _study("worst_case", agent, given, ("env", "env_kwargs", "ratio"))


def _study(name: str, agent: str, given: Options, keys: tuple[str, ...], **others: Any) -> int:
    """Other settings of the world get another folder. `keys` are the attributes for --json."""
    from drift_gym.bench.report.results import AgentError

    world = picked(given, "env", "worlds", "family", "versus", "delay", "batch")
    if "settings" in given:  # the command has --set
        world["env_kwargs"] = overridden({}, overrides_from(given), given.get("env"))
    out = result_folder(given, f"{name}-{agent}-{settings_tag(world)}")
    others |= picked(given, "trials", "seeds", "jobs", "scheduler")
    try:
        found = getattr(drift_gym, name)(agent, out=out, **world, **others)
    except AgentError as error:
        click.echo(f"error: {error}", err=True)
        return FAILED
    show_notes()
    facts = {"format": 1, "folder": str(out), **{key: getattr(found, key) for key in keys}}
    click.echo(json.dumps(facts, indent=2, default=str) if given["as_json"] else found)
    click.echo(f"The page, with its figure: {out / found.page}", err=True)
    return 0
