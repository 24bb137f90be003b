"""A doubt that only the user can settle."""

from typing import NamedTuple

from drift_gym.advice.reading import Change


class Finding(NamedTuple):
    text: str
    choices: list[Change]  # the likeliest first
