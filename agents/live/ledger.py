"""The record of a decision that still waits to be learnt from, and its id."""

import dataclasses
import itertools
import os
import re
import secrets

from agents.live.contexts import Context
from agents.live.model import Arm


@dataclasses.dataclass(slots=True)
class Entry:
    time: float
    id: str
    arms: tuple[Arm, ...]
    context: Context
    arm: Arm
    probability: float
    deadline: float
    reward: float | None = None

    def record(self, offer: object) -> list[object]:
        """The saved format, up to the reward. `offer` stands for the arms, which many share."""
        return [self.time, self.id, offer, self.context, self.arm, self.probability, self.deadline]


_serial = itertools.count()
_process = ""
_ID = re.compile("[0-9a-f]{16}-[0-9]{1,20}")


def new_id() -> str:
    """Unique across processes, and across restarts from one saved file."""
    return f"{_process}-{next(_serial)}"


def is_an_id(text: str) -> bool:
    return bool(_ID.fullmatch(text))


def process_of(id: str) -> str:
    return id.partition("-")[0]


def is_foreign(id: str) -> bool:
    return process_of(id) != _process and is_an_id(id)


def _name_process() -> None:
    global _process
    _process = secrets.token_hex(8)


_name_process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_name_process)
