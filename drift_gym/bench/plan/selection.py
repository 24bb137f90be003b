"""Which part of an experiment to run, and the command that runs one scenario again."""

import fnmatch
import json
import shlex
from collections.abc import Sequence
from typing import Any, NamedTuple

from drift_gym.bench.plan import abilities, rivals
from drift_gym.bench.plan.entrants import Entrant, parse_entrants
from drift_gym.bench.plan.options import Options
from drift_gym.bench.plan.worlds import parse_worlds, world_tables
from drift_gym.core import checks
from drift_gym.core.interfaces import RIVAL
from drift_gym.core.problem import FAMILIES
from drift_gym.data.reader.names import listing


def select(source: object, plan: Options, worlds: object, only: object) -> dict[str, Any]:
    """The scenarios' tables, each under the words that say where it comes from."""
    listed = plan.get("scenario", [])
    if not isinstance(listed, list) or not (listed or plan.keys() & {"worlds", "abilities"}):
        raise ValueError(f"{source} needs at least one [[scenario]] table")
    for family in _listed(plan.get("abilities")):
        listed = listed + abilities.scenario_tables(checks.choice("abilities", family, FAMILIES))
    tables = {f"scenario {number}": table for number, table in enumerate(listed, start=1)}
    if "worlds" in plan:
        if worlds is not None:  # they were asked for in place of the real sets too
            tables = {place: table for place, table in tables.items() if not is_apart(table)}
        numbers = parse_worlds(plan["worlds"] if worlds is None else worlds)
        tables |= world_tables(numbers, plan.get("family"))
    elif worlds is not None:
        raise ValueError(f"{source} has no numbered worlds; pick its scenarios with --only NAME")
    if not only:
        return tables
    names = {place: _name(table) for place, table in tables.items()}
    kept = _matching(source, "scenario", only, list(names.values()))
    return {place: table for place, table in tables.items() if names[place] in kept}


class Part(NamedTuple):
    """The families and the agents' rows to run. An empty set stands for all."""

    families: set[str]
    rows: set[str]

    def keeps(self, entrant: Entrant, family: str) -> bool:
        has_family = not self.families or family in self.families
        return has_family and (not self.rows or entrant.row in self.rows)


def part_of(
    source: object, tables: list[Any], added: list[Entrant], family: object, only_agents: object
) -> Part:
    """The `added` agents always play."""
    families = {checks.choice("family", each, FAMILIES) for each in _listed(family)}
    if not only_agents:
        return Part(families, set())
    lists = [table.get("agents", []) for table in tables if isinstance(table, dict)]
    rows = [entrant.row for agents in lists for entrant in parse_entrants(agents)]
    always = [entrant.row for entrant in added]
    wanted = [RIVAL if name == rivals.NAME else name for name in _listed(only_agents)]
    return Part(families, _matching(source, "agent", wanted, rows + always) | set(always))


def _matching(source: object, what: str, patterns: object, names: list[str]) -> set[str]:
    kept: set[str] = set()
    for pattern in map(str, _listed(patterns)):
        found = {pattern} if pattern in names else set(fnmatch.filter(names, pattern))
        if not found:
            hint, known = checks.suggest(pattern, names), listing(map(repr, dict.fromkeys(names)))
            raise ValueError(f"{source} has no {what} {pattern!r}{hint}; it has {known}")
        kept |= found
    return kept


def _listed(given: object) -> Sequence[object]:
    return given if isinstance(given, list | tuple) else [] if given is None else [given]


def is_apart(table: object) -> bool:
    return isinstance(table, dict) and bool(table.get("apart"))


def _name(table: object) -> str:
    return str(table.get("name", table.get("env"))) if isinstance(table, dict) else ""


def command(source: object, place: str, name: str, flags: list[str]) -> str:
    kind, number = place.split()
    part = ["--worlds", number] if kind == "world" else ["--only", name]
    return shlex.join(["drift-gym", "run", str(source), *part, *flags])


def flags_for(seeds: object, agents: object, overrides: Options, late: Options) -> list[str]:
    """Those of a call's arguments that a command line can hold."""
    listed = _listed(agents)
    pairs: list[tuple[str, object]] = [("agent", name) for name in listed if isinstance(name, str)]
    pairs += [("seeds", seeds)] if isinstance(seeds, int) else []
    for key, value in overrides.items():
        text = value if isinstance(value, str) else json.dumps(value, default=lambda _: "...")
        pairs.append(("set", f"{key}={text}"))
    return [word for flag, value in [*pairs, *late.items()] for word in (f"--{flag}", str(value))]
