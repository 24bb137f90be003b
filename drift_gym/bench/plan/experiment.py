"""Experiments as data: scenarios × agents × seeds, checked in full before any work."""

import os
import re
import tomllib
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drift_gym.bench.plan import selection, sweeps
from drift_gym.bench.plan.entrants import Entrant, parse_entrants
from drift_gym.bench.plan.options import Options, overridden
from drift_gym.bench.plan.scenario import FILE_OPTIONS, Scenario, make_scenario, with_arrays
from drift_gym.core import checks
from drift_gym.core.checks import DataMissing
from drift_gym.core.files import check_format, refuse_database
from drift_gym.data.bundled import bundled
from drift_gym.data.notes import collected
from drift_gym.data.reader.text import decode

FORMAT = 1
BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("experiments").glob("*.toml"))
}
_KEYS = "format", "name", "report", "seeds", "agents", "scenario", "worlds", "family", "abilities"
_SCENARIO_KEYS = (
    *("name", "env", "options", "sweep", "agents", "seeds"),
    *("delay", "batch", "published", "properties", "apart"),
)


@dataclass
class Experiment:
    name: str
    scenarios: list[Scenario]
    report: str | None = None  # a kind of report, or None for the usual one
    skipped: list[str] = field(default_factory=list)  # scenarios whose data could not be had
    keep_actions: bool = False
    explain: bool | None = None  # whether to probe the agents; None for only the user's
    fresh: bool = False  # play even what has a shipped score


def load_experiment(
    source: str | os.PathLike[str],
    seeds: object,
    agents: object,
    overrides: Options,
    late: Options | None = None,
    worlds: object = None,
    only: object = None,
    family: object = None,
    only_agents: object = None,
) -> Experiment:
    """`seeds`, `overrides` and `late` (delay and batch) replace the file's in every scenario.

    `agents` join the file's, and skip the scenarios that they cannot play. `worlds` replaces
    the file's numbered worlds. `only`, `family` and `only_agents` keep a part of it.
    """
    path = BUILT_IN.get(source, Path(source)) if isinstance(source, str) else Path(source)
    plan = _read_toml(path)
    checks.known_keys(str(source), plan, _KEYS)
    tables = selection.select(source, plan, worlds, only)
    added = parse_entrants(agents or [])
    common = parse_entrants(plan.get("agents", [])) + added
    part = selection.part_of(source, [plan, *tables.values()], added, family, only_agents)
    scenarios, missing = [], {}
    late = {key: value for key, value in (late or {}).items() if value is not None}
    flags = selection.flags_for(seeds, agents, overrides, late)
    for place, table in tables.items():
        try:
            for scenario in _expand(
                table, path.parent, seeds, plan.get("seeds", 10), common, overrides, late, part
            ):
                scenario.command = selection.command(source, place, scenario.series, flags)
                scenarios.append(scenario)
        except DataMissing as error:
            missing[table.get("name", place)] = str(error)
        except (TypeError, ValueError) as error:
            hint = ". To leave out the real sets, give --worlds" * selection.is_apart(table)
            raise ValueError(f"{source}, {place}: {error}{hint}") from None
    if not scenarios and not missing:
        raise ValueError(f"no scenario of {source} is of that family and has those agents")
    if not scenarios:
        raise DataMissing(f"nothing can be run. {'. '.join(dict.fromkeys(missing.values()))}")
    for reason in dict.fromkeys(missing.values()):
        lacking = ", ".join(name for name in missing if missing[name] == reason)
        warnings.warn(f"skipped {lacking}: {reason}", stacklevel=3)
    names = [scenario.name for scenario in scenarios]
    if twice := [name for name in set(names) if names.count(name) > 1]:
        raise ValueError(f"{source} has two scenarios named {twice[0]!r}; give each a name")
    for entrant in added if worlds or only or family or only_agents else common:
        if not entrant.only:
            _note_skipped(entrant, scenarios, source)
    report = plan.get("report")
    return Experiment(_text("name", plan.get("name", path.stem)), scenarios, report, list(missing))


def _note_skipped(entrant: Entrant, scenarios: list[Scenario], source: object) -> None:
    served = [s for s in scenarios if entrant.serves(s.testbed.problem.family)]
    reasons = [reason for s in served if (reason := entrant.misfit(s.testbed))]
    why = "".join(f": it {reason}" for reason in reasons[:1])
    if len(reasons) == len(served):
        raise ValueError(f"agent {entrant.label!r} does not fit any scenario of {source}{why}")
    for reason in dict.fromkeys(reasons):
        skipped = f"skips {reasons.count(reason)} of the scenarios"
        warnings.warn(f"agent {entrant.label!r} {skipped}: it {reason}", stacklevel=4)


def _read_toml(path: Path) -> Options:
    if not path.is_file():
        raise ValueError(
            f"no experiment file {str(path)!r}; the built-in ones are {', '.join(BUILT_IN)}"
        )
    refuse_database(path, "an experiment is a TOML file")
    try:
        if path.stat().st_size > 2**24:
            raise ValueError("it is larger than the limit of 16 MiB")
        with collected() as notes:
            plan = tomllib.loads(re.sub(r"\r\n?", "\n", decode(path.read_bytes(), None)))
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    for text in notes:  # without the advice to set `read`, which is for tables
        warnings.warn(f"{path}: {text.partition(';')[0]}", checks.DataWarning, stacklevel=2)
    check_format(path, plan.get("format", FORMAT), FORMAT)
    return plan


def _expand(
    table: Any,
    folder: Path,
    seeds: object,
    usual_seeds: object,
    common: list[Entrant],
    overrides: Options,
    late: Options,
    part: selection.Part,
) -> list[Scenario]:
    """One scenario for each point of the table's sweep."""
    checks.known_keys("it", table, _SCENARIO_KEYS)
    if "env" not in table:
        raise ValueError("it needs an env")
    series = _text("name", table.get("name", table["env"]))
    if not isinstance(table.get("options", {}), dict):
        raise TypeError(f"options must be a table, got {table['options']!r}")
    seeds = table.get("seeds", usual_seeds) if seeds is None else seeds
    own, scenarios = parse_entrants(table.get("agents", [])), []
    for point in (points := sweeps.points(table.get("sweep", {}), overrides | late)):
        options = with_arrays(
            sweeps.options_at(point, table.get("options", {}), table["env"]), folder
        )
        options |= {key: _beside(folder, options[key]) for key in FILE_OPTIONS if key in options}
        options = overridden(options, overrides, table["env"])
        timing = sweeps.timing_at(point, table | late)
        scenario = make_scenario(table["env"], options, seeds, series, timing)
        scenario.place(point)
        scenario.published, scenario.properties = _published(table), _properties(table)
        scenario.apart = checks.flag("apart", table.get("apart", False))
        testbed, family = scenario.testbed, scenario.testbed.problem.family
        able = [e for e in common if e.serves(family) and not e.misfit(testbed)]
        entrants = sweeps.entrants_at(point, points, able + own, testbed)
        kept = [entrant for entrant in entrants if part.keeps(entrant, family)]
        if kept or not entrants:
            scenario.enter(kept)
            scenarios.append(scenario)
    return sweeps.sharing_runs(scenarios)


def _beside(folder: Path, source: object) -> object:
    """A file's path, or several, as seen from the experiment's folder."""
    if isinstance(source, list):
        return [_beside(folder, part) for part in source]
    is_path = isinstance(source, str) and not bundled(source, folder)
    return folder / Path(str(source)).expanduser() if is_path else source


def _published(table: Options) -> dict[str, float]:
    figures = table.get("published", {})
    if not isinstance(figures, dict):
        raise TypeError(f"published must be a table of regrets by agent, got {figures!r}")
    return {label: checks.positive(f"published {label}", value) for label, value in figures.items()}


def _properties(table: Options) -> dict[str, str]:
    given = table.get("properties", {})
    if not isinstance(given, dict):
        raise TypeError(f"properties must be a table of texts, got {given!r}")
    return {name: _text(f"the property {name}", value) for name, value in given.items()}


def _text(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise TypeError(f"{name} must be text, got {value!r}")
    return value
