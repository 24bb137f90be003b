"""An agent's whole state, as files and pickles hold it, and migrations from earlier formats."""

import json
from collections.abc import Mapping
from typing import Any, TypedDict, cast

import numpy as np

from agents.engine import within
from drift_gym.core.checks import Array
from drift_gym.core.files import check_format
from drift_gym.core.problem import Problem

FORMAT = 4


class Snapshot(TypedDict):
    format: int
    problem: Problem
    options: dict[str, Any]  # the constructor's
    columns: list[str] | None
    arrays: dict[str, Array]
    attributes: dict[str, object]  # what users' code added; only a pickle can hold it


def upgraded(state: Mapping[str, Any]) -> Snapshot:
    """A snapshot of any release, in today's format."""
    if "_options" in state:
        state = _from_attributes(state)
    check_format("the agent", state["format"], FORMAT)
    arrays = state["arrays"]
    if state["format"] < 2:
        arrays = _from_format_1(arrays, state["problem"])
    if state["format"] < 3:
        arrays = _split_glr(dict(arrays))
    if state["format"] < 4:
        arrays = _with_late_rewards(dict(arrays))
    return cast(Snapshot, {**state, "format": FORMAT, "arrays": arrays})


def _with_late_rewards(arrays: dict[str, Array]) -> dict[str, Array]:
    """Up to format 3, no agent had a `Lag`. One that still has none ignores these."""
    for policy in ("policy", "base.policy"):
        for name in ("unanswered", "first_wait", "of_others"):
            arrays.setdefault(f"{policy}.{name}", np.zeros(1, int))
    return arrays


def _split_glr(arrays: dict[str, Array]) -> dict[str, Array]:
    """Up to format 2, GLR-klUCB's base agent and its detector were one part."""
    for old in [name.removesuffix("n_splits") for name in arrays if name.endswith("n_splits")]:
        arrays[f"{old}base.ages"] = arrays[f"{old}clock"][0] - arrays[f"{old}restarted"]
        for name in ("counts", "sums", "splits", "n_splits"):
            arrays[f"{old}base.{name}"] = arrays[f"{old}detector.{name}"] = arrays[old + name]
    return arrays


def _from_format_1(arrays: dict[str, Array], problem: Problem) -> dict[str, Array]:
    """Format 1 kept a window as `rows` of (action, reward, features...), or of (item, reward)s."""
    arrays = dict(arrays)
    for name in [name for name in arrays if name.endswith("n_splits")]:  # no local restarts yet
        arrays[name.replace("n_splits", "restarted")] = np.zeros_like(arrays[name])
    for name in [name for name in arrays if name.endswith("forgetting.rows")]:
        rows, prefix = arrays.pop(name), name.removesuffix("rows")
        pairs = 2 if problem.feasible_set is None else rows.shape[1]
        with np.errstate(invalid="ignore"):  # a damaged index is refused later, by its range
            arrays[prefix + "actions"] = rows[:, :pairs:2].astype(int)
        arrays[prefix + "rewards"] = rows[:, 1:pairs:2]
        arrays[prefix + "features"] = rows[:, pairs:]
    return arrays


# What release 0.1.0's constructors made. Anything else in one of its pickles is a user's.
_COMMON = "problem _seed _options"
_COMPILED = (
    "_items _reads _basis _player _act _teach _dtype _kind _as_basis _exploration _penalty _delta"
)
_BOB = (
    "_build _parameter _base_options block grid _gamma _scale _rng _log_weights _draws "
    "rounds _opened _waiting _overdue _last"
)


def _from_attributes(old: Mapping[str, Any]) -> Snapshot:
    """Release 0.1.0 pickled an agent's attributes as they were."""
    if "_player" in old:
        arrays = {"rng": old["_player"].board.rng, **_flatten("policy", old["_player"].policy)}
    else:
        counters = [old[name] for name in ("rounds", "_opened", "_waiting", "_overdue", "_last")]
        arrays = {
            "log_weights": old["_log_weights"],
            "draws": np.array(old["_draws"]),
            "counters": np.array(counters),
            "rng": np.array(json.dumps(old["_rng"].bit_generator.state)),
        }
        if type(old["_base"]).__module__.startswith("agents."):
            arrays |= within("base", old["_base"].__getstate__()["arrays"])
    ours = f"{_COMMON} {_COMPILED if '_player' in old else _BOB}".split()
    attributes = {name: value for name, value in old.items() if name not in ours}
    return {
        "format": 1,
        "problem": old["problem"],
        "options": old["_options"],
        "columns": None,
        "arrays": arrays,
        "attributes": attributes,
    }


def _flatten(name: str, value: object) -> dict[str, Array]:
    found = {name: value} if isinstance(value, np.ndarray) else {}
    for field in getattr(value, "_fields", ()):
        found |= _flatten(f"{name}.{field}", getattr(value, field))
    return found
