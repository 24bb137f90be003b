"""Checks of what a service passes to `Live`."""

import functools
import numbers
import warnings
from collections.abc import Collection, Iterable
from typing import Any

from agents.base.inputs import check_reward
from agents.live.model import Arm
from drift_gym.core import checks
from drift_gym.core.checks import MAX_FEATURE, MAX_REWARD, MAX_ROUNDS, DataWarning

_LEAST_COUNT = 1e-6


def arm_name(arm: object) -> Arm:
    if isinstance(arm, str):
        return str.__str__(arm)  # a plain string, also from NumPy's or an enum's
    if isinstance(arm, bool) or not isinstance(arm, numbers.Integral):
        raise TypeError(f"an arm's name must be text or an integer, got {arm!r}")
    return int(arm)


def arm_names(arms: object) -> tuple[Arm, ...]:
    if isinstance(arms, str | bytes) or not isinstance(arms, Iterable):
        raise TypeError(f"arms must be a list of names, got {arms!r}")
    names = tuple(arm if type(arm) is str else arm_name(arm) for arm in arms)
    if not names:
        raise ValueError("arms must name at least one arm")
    if len(set(names)) < len(names):
        raise ValueError(f"arms names {max(names, key=names.count)!r} more than once")
    return names


@functools.lru_cache(maxsize=256)
def interned(arms: tuple[Arm, ...]) -> tuple[Arm, ...]:
    """One tuple for all the waiting decisions that had these arms on offer."""
    return arms


def seconds(at: float) -> float:
    if type(at) in (float, int) and abs(at) <= MAX_FEATURE:
        return at
    return checks.number("at, in seconds,", at, -MAX_FEATURE)


def unknown_arm(arm: Arm, available: Iterable[Arm]) -> ValueError:
    hint = checks.suggest(arm, map(str, available))
    return ValueError(f"there is no arm {arm!r}{hint}: it was never added, or has been removed")


def reward(given: object, rewards: str) -> float:
    value = check_reward(given)
    if rewards == "bernoulli" and not 0 <= value <= 1:
        raise ValueError(
            f'a Bernoulli reward is from 0 to 1, got {given}; for amounts use rewards="gaussian"'
        )
    return value


def total_and_count(arm: Arm, pair: Any, rewards: str) -> tuple[float, float]:
    try:
        total, count = pair
    except (TypeError, ValueError):
        raise TypeError(f"arm {arm!r} must have (total reward, count), got {pair!r}") from None
    total = checks.number(f"the total of arm {arm!r}", total, -MAX_REWARD, MAX_REWARD)
    count = checks.number(f"the count of arm {arm!r}", count, 0, MAX_ROUNDS)
    if count < _LEAST_COUNT:
        count = 0.0
    if (total and not count) or (rewards == "bernoulli" and not 0 <= total <= count):
        raise ValueError(
            f"arm {arm!r} cannot have a total of {total:g} from a count of {count:g} {rewards} "
            "rewards; the order is (total reward, count)"
        )
    return total, count


def warn_of_rates(totals: Collection[tuple[float, float]]) -> None:
    """Attribution does make fractions of a success, but seldom for every arm at once."""
    earned = [(total, count) for total, count in totals if total]
    telling = len(earned) > 1 or len(earned) == len(totals) == 1
    if telling and all(total < 1 < count for total, count in earned):
        warnings.warn(
            "every arm's total is below 1, so these look like rates; "
            "observe takes (total reward, count), such as (clicks, impressions)",
            DataWarning,
            stacklevel=3,
        )


def check_floor(floor: float, arms: int) -> None:
    if floor * arms > 1 + 1e-12:
        raise ValueError(f"floor={floor:g} on each of {arms} arms is more than all the traffic")
