"""The decisions that still wait to be learnt from, in the order in which they were made."""

import collections
import dataclasses
import itertools
import operator
import os
import re
import secrets
from typing import Any

from agents.live.contexts import Context
from agents.live.model import Arm


@dataclasses.dataclass(slots=True)
class Entry:
    """The fields' order is the saved format."""

    time: float
    id: str
    arms: tuple[Arm, ...]
    context: Context
    arm: Arm
    probability: float
    deadline: float
    reward: float | None = None

    def fields(self) -> tuple[Any, ...]:
        return _fields(self)


_fields = operator.attrgetter(*Entry.__slots__)


class Ledger:
    """A decision leaves only after all earlier ones have.

    If clicks were learnt as they came, and silence only after the wait, then every arm would look
    too good, and most of all the one that is played most or reports soonest.
    """

    def __init__(self, entries: list[Entry], set_back: float | None) -> None:
        self.queue = collections.deque(entries)
        self.unanswered = {entry.id: entry for entry in entries if entry.reward is None}
        self.set_back = set_back  # when the oldest was first found to lie in the future

    def add(self, entry: Entry) -> None:
        self.queue.append(entry)
        self.unanswered[entry.id] = entry

    def due(self, now: float, most: int) -> list[Entry]:
        """The oldest decisions, as far as each has a reward or is past its deadline."""
        found: list[Entry] = []
        for entry in self.queue:
            deadline = entry.deadline
            if entry.time > now:  # the clock was set back, so the wait is counted from then
                self.set_back = now if self.set_back is None else min(self.set_back, now)
                deadline = self.set_back + (entry.deadline - entry.time)
            else:
                self.set_back = None
            if (entry.reward is None and now <= deadline) or len(found) == most:
                break
            found.append(entry)
        else:
            self.set_back = None
        return found

    def drop_oldest(self) -> None:
        self.unanswered.pop(self.queue.popleft().id, None)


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
