"""The text of `drift-gym list`, taken from the classes' own docstrings and signatures."""

import inspect
import itertools
import textwrap
from collections.abc import Mapping

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from drift_gym.bench.plan import rivals
from drift_gym.bench.plan.entrants import option_names
from drift_gym.bench.plan.experiment import BUILT_IN
from drift_gym.bench.plan.registry import agent_names, find_agent
from drift_gym.bench.plan.scenario import env_ids
from drift_gym.core.interfaces import RIVAL
from drift_gym.core.problem import FAMILIES
from drift_gym.data.bundled import FLIGHTS, REAL_SETS
from drift_gym.drift.kinds import OPTIONS
from drift_gym.drift.levels import LEVELS
from drift_gym.envs.base.availability import PATTERNS
from drift_gym.envs.base.rewards import REWARD_KINDS

_COMMON = """\
  Every environment takes:
      horizon: T (100000).
      noise: the standard deviation of Gaussian rewards (0.1).
      drift: a kind from the list below (piecewise_linear), with options as drift.KEY=VALUE.
      available: which actions are on offer, a kind from the list below (all, always).
      instance_seed: keeps one drift path for all seeds.
  With data (--data FILE):
      columns: the column for each role (--column ROLE=NAME).
      period: hour, day, week, month, quarter, or a number of rows (each distinct time).
      read: decimal, date_order, encoding, delimiter or sheet, as read.KEY=VALUE."""

_KINDS: dict[str, Mapping[str, Mapping[str, object]]] = {
    "drift": OPTIONS,
    "level": {kind: options for kind, (_, options) in LEVELS.items()},
    "rewards": REWARD_KINDS,
    "available": PATTERNS,
}


def catalogue() -> str:
    lines = ["ENVIRONMENTS (--set KEY=VALUE)"]
    for env_id in env_ids():
        summary, arguments = _described(load_env_creator(str(gym.spec(env_id).entry_point)))
        lines += [f"  {env_id}: {summary}", textwrap.indent(arguments, "  ")]
    lines.append(_COMMON)
    for argument, kinds in _KINDS.items():
        lines += ["", f"KINDS OF {argument} (--set {argument}=KIND --set {argument}.KEY=VALUE)"]
        lines += [f"  {kind:18}{_defaults(options)}".rstrip() for kind, options in kinds.items()]
    lines += ["", "NAMED SETS (--data NAME)"]
    for kind, sets in itertools.groupby([FLIGHTS, *REAL_SETS.values()], lambda known: known.kind):
        lines += [f"  For {kind}:", *(f"    {known.name:19}{known.title}" for known in sets)]
    lines += ["", "AGENTS (--agent NAME,KEY=VALUE; yours as module:Class)"]
    for name in agent_names():
        agent = find_agent(name)
        signature = inspect.signature(agent)
        options = {key: signature.parameters[key].default for key in option_names(signature)}
        serves = "all families" if agent.families == FAMILIES else ", ".join(agent.families)
        lines += [
            f"  {name}: {_described(agent)[0]}",
            f"      {serves}; {_defaults(options) or 'no options'}",
        ]
    lines.append(f"  {rivals.NAME}: The {RIVAL} of some fifty, picked on other seeds.")
    lines.append(f"  {rivals.WIDE}: The same, with more members, for each family's leaderboard.")
    return "\n".join([*lines, "", "EXPERIMENTS (drift-gym run NAME)", f"  {', '.join(BUILT_IN)}"])


def _described(cls: object) -> tuple[str, str]:
    text = inspect.getdoc(cls) or ""
    return text.splitlines()[0], text.partition("Arguments:\n")[2].partition("\n\n")[0]


def _defaults(options: Mapping[str, object]) -> str:
    unset = (None, inspect.Parameter.empty)
    return ", ".join(key if value in unset else f"{key}={value}" for key, value in options.items())
