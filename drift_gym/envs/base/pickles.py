"""A pickled environment: its attributes as they are, and migrations from earlier releases."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drift_gym.core.files import check_format
from drift_gym.core.problem import NOISE
from drift_gym.drift.wild import NoiseShape
from drift_gym.envs.base.render import Moment
from drift_gym.envs.base.rewards import Rewards
from drift_gym.wrappers.recent import RecentSummary

FORMAT = 3
_FORMAT_KEY = "_format"
_SLOTS = "_last_row", "_left", "_masks", "_means", "_obs", "_optimal", "_outcomes", "_row"
Attributes = dict[str, Any]
State = Attributes | tuple[Attributes, Attributes]  # the second are those in slots


def stamped(state: State) -> State:
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    return attributes | {_FORMAT_KEY: FORMAT}, slots


def restore(env: Any, state: State, construct: Callable[..., None]) -> None:
    """Fill in an empty environment. `construct` is the constructor that all of them share."""
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    attributes = dict(attributes)
    # Up to release 0.4.0, a pickle did not state its format.
    implied = 3 if "_limit" in attributes else 2 if "tape" in attributes else 1
    found = attributes.pop(_FORMAT_KEY, implied)
    check_format("the environment", found, FORMAT)
    if found == 1:
        _from_format_1(env, attributes, construct)
    if found <= 2:
        attributes["bandit_space"] = attributes["observation_space"]
        attributes |= {"_limit": attributes["problem"].horizon, "_noise": NoiseShape()}
        attributes.pop("_feasible", None)
        slots = {name: attributes.pop(name) for name in _SLOTS if name in attributes}
    vars(env).update(attributes)
    for name, value in slots.items():
        setattr(env, name, value)


def _from_format_1(env: Any, old: Attributes, construct: Callable[..., None]) -> None:
    """Release 0.1.0 had no tape, no masks, and only two kinds of reward."""
    problem = old["problem"]
    for name, was in (("_keeps_actions", "_actions_keep_meaning"), ("_has_log", "_has_log")):
        if was in old:
            setattr(env, name, old.pop(was))
    rewards = Rewards(problem.rewards, NOISE if problem.rewards == "bernoulli" else problem.noise)
    construct(env, problem, old["_drift"], rewards, None, None, None, old["names"])
    env.tape.rows, old["_masks"] = old.pop("_rows"), None
    if old["_started"]:
        env.tape.resume(old.pop("_path"), old.pop("_drawn"), old.pop("_chunk"))
        old["_history"] = [Moment(*moment) for moment in old["_history"]]


class Feedback(RecentSummary):
    """What release 0.1.0 called it, when it served only one environment."""

    def __setstate__(self, old: Attributes) -> None:
        vars(self).update(old, batch=(), reward=np.array(old["reward"], float))
