"""Sweeps: every combination of some values, for the environment, the timing or the agents."""

import itertools
import json
from collections.abc import Container

import numpy as np

from drift_gym.bench.plan.entrants import Entrant
from drift_gym.bench.plan.options import Options, overridden
from drift_gym.bench.plan.scenario import Scenario
from drift_gym.bench.plan.testbed import Testbed
from drift_gym.core.timing import AT_ONCE, Timing, timing

_AGENT = "agent."  # begins the key of an agent's option
_MAX_POINTS = 10_000


def points(sweep: object, fixed: Container[str] = ()) -> list[Options]:
    """Leaves out the keys that are `fixed` elsewhere. With none left there is one empty point."""
    flat = {key: values for key, values in _flatten(sweep).items() if key not in fixed}
    found = list(itertools.islice(itertools.product(*flat.values()), _MAX_POINTS + 1))
    if len(found) > _MAX_POINTS:
        raise ValueError(f"its sweep has more than the limit of {_MAX_POINTS:,} points")
    return [dict(zip(flat, values, strict=True)) for values in found]


def options_at(point: Options, options: Options, env: object) -> Options:
    keys = (key for key in point if key not in Timing._fields and not key.startswith(_AGENT))
    return overridden(options, {key: point[key] for key in keys}, env)


def timing_at(point: Options, given: Options) -> Timing:
    values = AT_ONCE._asdict() | given | point
    return timing(values["delay"], values["batch"])


def entrants_at(
    point: Options, points: list[Options], entrants: list[Entrant], testbed: Testbed
) -> list[Entrant]:
    """An agent's option goes to each agent that has it, unless it was given a value of its own."""
    for key, value in point.items():
        if (option := key.removeprefix(_AGENT)) == key:
            continue
        values = {str(other[key]): other[key] for other in points}.values()
        takers = [entrant.takes(option, values, testbed) for entrant in entrants]
        if not any(takers):
            raise ValueError(f"sweep {key} has no effect: no agent leaves {option!r} open")
        entrants = [
            e.given({option: value}) if takes else e
            for e, takes in zip(entrants, takers, strict=True)
        ]
    return entrants


def sharing_runs(scenarios: list[Scenario]) -> list[Scenario]:
    """Of one sweep. Where only agents' options differ, what they do not affect is played once."""
    first: dict[tuple[str, object], str] = {}
    for scenario in scenarios:
        world = str([pair for pair in scenario.point.items() if not pair[0].startswith(_AGENT)])
        rows: dict[str, object] = {name: name for name in scenario.testbed.references}
        rows |= {e.label: (e.label, repr(e.swept)) for e in scenario.entrants}
        for label, row in rows.items():
            if (origin := first.setdefault((world, row), scenario.name)) != scenario.name:
                scenario.borrowed[label] = origin
    return scenarios


def _flatten(sweep: object, prefix: str = "") -> dict[str, list[object]]:
    if not isinstance(sweep, dict):
        raise ValueError(
            f"sweep {prefix.rstrip('.')} must be a non-empty list of values, got {sweep!r}"
        )
    flat: dict[str, list[object]] = {}
    for key, values in sweep.items():
        if not (isinstance(values, list | tuple | range | np.ndarray) and len(values)):
            flat |= _flatten(values, f"{prefix}{key}.")
            continue
        try:  # results must be able to store them
            flat[prefix + key] = json.loads(json.dumps(list(values), default=lambda v: v.tolist()))
        except AttributeError:
            raise TypeError(f"sweep {prefix}{key} takes numbers, texts, lists and dicts") from None
        if len(set(map(str, flat[prefix + key]))) < len(values):
            raise ValueError(
                f"sweep {prefix}{key} has a value twice, so two scenarios would be one"
            )
    return flat
