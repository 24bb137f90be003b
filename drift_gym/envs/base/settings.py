"""Noticing settings that cannot take effect."""

import inspect
from typing import Any, TypeVar

import gymnasium as gym

from drift_gym.core.problem import NOISE

T = TypeVar("T")


class UsualText(str):
    """A default that data may replace, unlike the same word given by the user."""


class UsualNumber(float):
    """The same, for a number."""


USUAL_NOISE = UsualNumber(NOISE)


def given(value: T) -> T | None:
    """An argument, or None if it was left at such a default."""
    return None if isinstance(value, UsualText | UsualNumber) else value


def refuse_unused(reason: str, **arguments: object) -> None:
    """Refuse arguments that would have no effect."""
    for name, value in arguments.items():
        if given(value) is not None:
            raise ValueError(f"{name} cannot be used {reason}")


class ConstructorOnly:
    """Stands where a user might assign an argument, as in `env.noise = 5`, to no effect."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: object, owner: type) -> Any:
        if env is None:
            return self
        if self._name not in vars(env):
            raise AttributeError(f"{owner.__name__} has no attribute {self._name!r}; see `problem`")
        return vars(env)[self._name]

    def __set__(self, env: object, value: object) -> None:
        if is_built_in(type(env)):  # a subclass may have its own use for the name
            raise AttributeError(
                f"{self._name} cannot be set on an environment that exists; "
                f"make another with {self._name}=..."
            )
        vars(env)[self._name] = value


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("drift_gym.envs.")


def bare_built_in(env: Any, *harmless: type) -> Any:
    """The environment inside, if it is one of ours and no wrapper changes it; or else None."""
    while type(env) in (gym.wrappers.PassiveEnvChecker, gym.wrappers.OrderEnforcing, *harmless):
        env = env.env
    return env if is_built_in(type(env)) else None


def outermost_wrapper(env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    """The one whose `reset` led to this call.

    Gymnasium tells an environment nothing of its wrappers, so only the call stack shows a time
    limit. Unnoticed, one would cut off the drift, and `variation_budget` would be too high.
    """
    found, frame = env, inspect.currentframe()
    while frame is not None:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "reset" else None
        if isinstance(caller, gym.Wrapper) and caller.unwrapped is env:
            found = caller
        frame = frame.f_back
    return found
