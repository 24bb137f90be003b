"""The flags that several commands share, and what they mean as arguments of the Python API."""

import functools
from collections.abc import Callable
from pathlib import Path

import click

from drift_gym.bench.plan.options import Options, overridden, parse_value, split_pair
from drift_gym.core.checks import known_keys
from drift_gym.core.timing import AT_ONCE

whole_number = functools.partial(click.option, type=int, metavar="N")

OPTIONS = {
    "agent": click.option(
        "--agent",
        "agents",
        multiple=True,
        metavar="NAME[,KEY=VALUE...]",
        help="An agent from `drift-gym list`, or yours as module:Class. Repeatable.",
    ),
    "set": click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any other argument, such as n_arms=5 or drift.changes=5. Repeatable.",
    ),
    "data": click.option(
        "--data", multiple=True, metavar="FILE", help="A table to fit the drift to. Repeatable."
    ),
    "column": click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="The table's column for a role. Repeatable.",
    ),
    "goal": click.option(
        "--goal", metavar="min|max", help="With a table: min if less is better, as for costs."
    ),
    "delay": whole_number("--delay", help="Tell agents rewards N rounds late."),
    "batch": whole_number("--batch", help="Tell them only every N rounds."),
    "seeds": whole_number("--seeds", help="Use the seeds 0 to N-1."),
    "jobs": whole_number("--jobs", help="Processes to use [default: all cores]."),
    "scheduler": click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    "out": click.option(
        "--out", type=Path, metavar="DIR", help="The result folder [default: under results/]."
    ),
    "keep": click.option(
        "--keep-actions", is_flag=True, help="Store each round's action and regret too."
    ),
    "explain": click.option(
        "--explain", is_flag=True, help="Split our agents' regret too, as yours is. It is slower."
    ),
    "json": click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text."),
}


FRESH = click.option("--fresh", is_flag=True, help="Play our agents, despite their shipped scores.")


def with_options(*names: str) -> Callable[[Callable[..., int]], Callable[..., int]]:
    def decorate(command: Callable[..., int]) -> Callable[..., int]:
        for name in reversed(names):
            command = OPTIONS[name](command)
        return command

    return decorate


def overrides_from(given: Options) -> Options:
    overrides: Options = {}
    pairs = [(k, parse_value(v)) for k, v in (split_pair(t, "--set") for t in given["settings"])]
    pairs += [
        (f"columns.{k}", v)
        for k, v in (split_pair(t, "--column") for t in given.get("columns", ()))
    ]
    pairs += [("goal", given["goal"])] if given.get("goal") else []
    for key, value in pairs:
        if overrides.setdefault(key, value) != value:
            raise ValueError(f"{key} is given twice; write a list as {key}=[a,b]")
    return overrides | ({"data": one_or_all(given["data"])} if given.get("data") else {})


def one_or_all(files: tuple[str, ...]) -> str | list[str] | None:
    return list(files) if len(files) > 1 else next(iter(files), None)


def arguments_from(command: str, given: Options, allowed: list[str]) -> Options:
    """The Python API's keyword arguments, from --set, --column and --seeds."""
    options = overridden(picked(given, "seeds"), overrides_from(given))
    known_keys(command, options, [*allowed, "columns", "read", "seeds"])
    return options


def timing_from(given: Options) -> Options:
    return picked(given, *AT_ONCE._fields)


def picked(given: Options, *keys: str) -> Options:
    """Those of these flags that the command has, and that were given."""
    return {key: given[key] for key in keys if given.get(key) is not None}
