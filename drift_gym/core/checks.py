"""Checks of users' arguments. Each error names the argument and what it may be."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Kind = str | Mapping[str, object]  # a name, or a dict of "kind" and its options

MEMORY_LIMIT = 2**29
MAX_FEATURE = 1e30
MAX_REWARD = 1e100  # squares and long sums of these stay finite
MAX_ROUNDS = 10**15


class DataMissing(ValueError):
    """A named set's files are not at hand, and could not be downloaded."""


class DataWarning(UserWarning):
    """Something in a user's table was filled in, dropped or assumed.

    Examples:
        >>> import warnings
        >>> import gymnasium as gym
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     env = gym.make("drift_gym:DriftingArmed-v0", data="flights", n_arms=15)
        >>> caught[0].message.notes[0]
        'kept the 15 arms with the largest counts, and dropped OO'
    """

    notes: Sequence[str] = ()  # the message's parts


def integer(name: str, value: object, low: int = 1, high: int = MAX_ROUNDS) -> int:
    """A whole number within bounds; 1e5 counts as one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    whole: Any = value
    if not low <= whole <= high:
        bound = f"at most {high:,}" if whole > high else f"at least {low}"
        raise ValueError(f"{name} must be {bound}, got {value}")
    if whole != int(whole):
        raise ValueError(f"{name} must be an integer, got {value}")
    return int(whole)


def number(name: str, value: object, low: float = 0.0, high: float = MAX_FEATURE) -> float:
    """A finite number within closed bounds."""
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):  # float is quicker
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must be between {low:g} and {high:g}, got {value}")
    return float(value)


def positive(name: str, value: object, high: float = MAX_FEATURE) -> float:
    """A finite number above zero."""
    result = number(name, value, 0.0, high)
    if result == 0:
        raise ValueError(f"{name} must be above 0, got {value}")
    return result


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be true or false, got {value!r}")
    return value


def seed(name: str, value: object) -> int | None:
    """A seed, or None for a fresh one."""
    return None if value is None else integer(name, value, 0, 2**128)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """One of a few words."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}")
    return value


def known_keys(what: str, given: Any, allowed: Iterable[str]) -> None:
    """Refuse a misspelt key, with the nearest right one."""
    if not hasattr(given, "keys"):
        raise TypeError(f"{what} must be a dict, got {given!r}")
    allowed = list(allowed)
    for key in given:
        if key not in allowed:
            known = ", ".join(allowed) or "nothing"
            raise ValueError(f"{what} has no {key!r}{suggest(key, allowed)}; it takes {known}")


def kind(
    name: str, given: object, kinds: Mapping[str, Mapping[str, float]]
) -> tuple[str, dict[str, Any]]:
    """A `Kind`'s name, and its options with their defaults filled in."""
    options = dict(given) if isinstance(given, Mapping) else {"kind": given}
    found = choice(
        f"{name} kind" if isinstance(given, Mapping) else name, options.pop("kind", None), kinds
    )
    known_keys(f"{name} {found!r}", options, kinds[found])
    return found, {**kinds[found], **options}


def suggest(word: object, options: Iterable[str]) -> str:
    """A " (did you mean ...?)" for a message, if anything is close."""
    close = difflib.get_close_matches(str(word), list(options), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def array(name: str, value: object, *ndims: int, limit: float = MAX_FEATURE) -> Array:
    """A private float copy of a non-empty, finite array."""
    try:
        result = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if result.ndim not in ndims or result.size == 0:
        wanted = " or ".join(f"{n}-D" for n in ndims)
        raise ValueError(f"{name} must be a non-empty {wanted} array, got shape {result.shape}")
    if not max(result.max(), -result.min()) <= limit:
        raise ValueError(f"{name} must hold finite numbers of size at most {limit:g}")
    return result


def index(action: object, count: int) -> int:
    """One of `count` actions, given as a Python or NumPy integer or a 0-d array."""
    if type(action) is int and 0 <= action < count:
        return action
    if isinstance(action, np.ndarray) and action.ndim == 0:
        action = action[()]
    if isinstance(action, bool) or not isinstance(action, int | np.integer):
        raise TypeError(f"action must be one integer from 0 to {count - 1}, got {action!r}")
    if not 0 <= action < count:
        raise ValueError(f"action {action} is out of range: it must be from 0 to {count - 1}")
    return int(action)


def agreed(name: str, given: object, implied: int | None, source: str, default: int) -> int:
    """A size that the user may give directly, or through an array that fixes it."""
    if given is None:
        return default if implied is None else implied
    size = integer(name, given)
    if implied is not None and size != implied:
        raise ValueError(f"{name}={size} does not match {source}, which gives {implied}")
    return size


def fits_memory(what: str, *shape: int) -> None:
    """Refuse a float array that is too big, before allocating it."""
    size = 8 * math.prod(shape)
    if size > MEMORY_LIMIT:
        raise ValueError(
            f"{what} needs {size // 2**20:,} MiB of memory; the limit is {MEMORY_LIMIT >> 20} MiB"
        )
