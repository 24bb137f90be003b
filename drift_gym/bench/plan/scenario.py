"""A scenario: one environment with its arguments, and the agents and seeds that play it."""

import inspect
import itertools
import numbers
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator

from drift_gym.bench.analysis.records import name_at
from drift_gym.bench.plan.entrants import Entrant, check_labels
from drift_gym.bench.plan.env_testbed import EnvTestbed, UserTestbed
from drift_gym.bench.plan.options import Options
from drift_gym.bench.plan.testbed import Testbed
from drift_gym.core import checks
from drift_gym.core.files import refuse_database
from drift_gym.core.imports import load_module
from drift_gym.core.timing import AT_ONCE, Timing, timing
from drift_gym.envs.base.env import DriftingEnv
from drift_gym.envs.base.settings import bare_built_in
from drift_gym.wrappers import DelayedFeedback

FILE_OPTIONS = ("data", "network", "policy", "normalize", "weights")
DELAYED = "DriftDelayed-v0"
_MAX_SEEDS = 100_000
# Far from each other, and from the seeds 0, 1, 2… of `evaluate` and the leaderboards.
SEARCH_SEEDS, FRESH_SEEDS, TRAINING_SEEDS = 1_000_000, 2_000_000, 3_000_000


@dataclass
class Scenario:
    name: str
    env_id: str
    options: Options
    testbed: Testbed
    seeds: list[int]
    series: str
    notes: list[str]  # on what was dropped or assumed in a table
    point: Options = field(default_factory=dict)
    published: dict[str, float] = field(default_factory=dict)  # others' regrets, by label
    properties: dict[str, str] = field(default_factory=dict)
    apart: bool = False  # from the others, in a leaderboard
    command: str = ""  # runs it alone
    entrants: list[Entrant] = field(default_factory=list)
    shared: set[str] = field(default_factory=set)  # labels of those that play one tape together
    borrowed: dict[str, str] = field(default_factory=dict)  # rows, and the scenario that plays each

    def place(self, point: Options) -> None:
        """Make it one point of a sweep."""
        self.name, self.point = name_at(self.series, point), point

    def on_seeds(self, seeds: Iterable[int]) -> "Scenario":
        """The same world, with no agent in it yet."""
        return replace(self, seeds=list(seeds), entrants=[], shared=set(), borrowed={})

    def enter(self, entrants: list[Entrant]) -> None:
        check_labels(self.entrants + entrants)
        for entrant in entrants:
            family = self.testbed.problem.family
            if entrant.only and not entrant.serves(family):
                continue
            if reason := entrant.misfit(self.testbed):
                raise ValueError(f"agent {entrant.label!r} {reason}")
            if not entrant.serves(family):
                raise ValueError(
                    f"agent {entrant.label!r} does not fit {self.env_id} ({family}); "
                    f"it serves {', '.join(entrant.kind.families)}"
                )
            if entrant.vet(self.testbed) and self.testbed.tape_applies:
                self.shared.add(entrant.label)
            self.entrants.append(entrant)


def env_ids() -> list[str]:
    return [
        name
        for name, spec in gym.registry.items()
        if str(spec.entry_point).startswith("drift_gym.")
    ]


def make_scenario(
    env: object, options: Any, seeds: object, name: str | None = None, late: Timing = AT_ONCE
) -> Scenario:
    """`env` is an id, or an environment."""
    seeds = parse_seeds(seeds)
    if isinstance(env, gym.Env):
        if options:
            raise ValueError("an environment that exists takes no arguments; give its id instead")
        if not (env.spec and env.spec.id in gym.registry and bare_built_in(env, DelayedFeedback)):
            env_id = env.spec.id if env.spec else type(env.unwrapped).__name__
            testbed: EnvTestbed = UserTestbed(env, late)
            return Scenario(name or env_id, env_id, {}, testbed, seeds, name or env_id, [])
        spec = env.spec
    else:
        spec = _find_spec(env)
    env_id = spec.id
    if env_id == DELAYED:  # agents play the bare environment, and the runner holds their rewards
        if late != AT_ONCE:
            raise ValueError(f"{DELAYED} has its own delay and batch, so it takes no others")
        options = spec.kwargs | dict(options)
        late = timing(*(options.pop(key) for key in Timing._fields))
        return make_scenario(options.pop("env"), options, seeds, name, late)
    entry = spec.entry_point
    build: Any = load_env_creator(entry) if isinstance(entry, str) else entry
    for key in Timing._fields:
        if isinstance(options, dict) and key in options:
            raise ValueError(
                f"{key} is no environment's argument: give --{key}, or put it beside seeds"
            )
    parameters = inspect.signature(build).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        checks.known_keys(env_id, options, parameters)
    options = with_arrays(spec.kwargs | dict(options))
    with warnings.catch_warnings(record=True, action="always") as caught:
        if inspect.isclass(build) and issubclass(build, DriftingEnv):
            testbed = EnvTestbed(build(**options), spec, late)
        else:
            testbed = UserTestbed(gym.make(env_id, disable_env_checker=True, **options), late)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=3)
    notes = [note for warning in caught for note in getattr(warning.message, "notes", ())]
    return Scenario(name or env_id, env_id, options, testbed, seeds, name or env_id, notes)


def _find_spec(env_id: object) -> EnvSpec:
    if not isinstance(env_id, str):
        raise TypeError(
            "env must be an id such as DriftingLinear-v0, or a gymnasium.Env that you have built; "
            f"got {env_id!r}"
        )
    module, _, env_id = env_id.rpartition(":")
    if module:
        load_module(module, f"the environment {env_id!r}")
    if env_id not in gym.registry:
        hint = checks.suggest(env_id, env_ids())
        raise ValueError(f"unknown environment {env_id!r}{hint}; there are {', '.join(env_ids())}")
    return gym.registry[env_id]


def with_arrays(value: Any, folder: Path | None = None) -> Any:
    """Options, with the array in the place of each path of a .npy file."""
    if isinstance(value, dict):
        return {k: v if k in FILE_OPTIONS else with_arrays(v, folder) for k, v in value.items()}
    if not (isinstance(value, str | os.PathLike) and str(value).lower().endswith(".npy")):
        return value
    refuse_database(path := (folder or Path()) / Path(value).expanduser())
    try:
        return np.load(path)
    except (OSError, ValueError, EOFError) as error:
        raise ValueError(f"cannot read {value} as an array of numbers: {error}") from None


def parse_seeds(seeds: object) -> list[int]:
    if isinstance(seeds, numbers.Real | str) or not isinstance(seeds, Iterable):
        return list(range(checks.integer("seeds", seeds, 1, _MAX_SEEDS)))
    listed = [checks.integer("seeds", s, 0, 2**63) for s in itertools.islice(seeds, _MAX_SEEDS + 1)]
    if not 0 < len(set(listed)) == len(listed) <= _MAX_SEEDS:
        raise ValueError(f"seeds must list from 1 to {_MAX_SEEDS:,} seeds, each once")
    return listed
