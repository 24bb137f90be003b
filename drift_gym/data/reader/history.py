"""Reading the decision log in an `agents.Live` store as a table."""

import contextlib
import os
import re
from pathlib import Path

import pandas as pd

from drift_gym.core.files import database_of
from drift_gym.core.imports import check_agents_package
from drift_gym.data.notes import note
from drift_gym.data.reader.records import read_records

MOST_BYTES = 2**28  # of log lines to load; a repeated list of arms is counted once
_URL = re.compile(r"(postgres|sqlite)[\w+]*:")
# Quotes inside JSON strings are escaped, so a user's text cannot match these keys.
_ARMS, _CONTEXT = b', "arms": ', b', "context": '


def is_store(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    if _URL.match(os.fspath(source)):
        return True
    path = Path(os.path.realpath(os.path.expanduser(source)))  # noqa: PTH111  # Path's can raise
    return database_of(path) == path


def read_history(store: str | os.PathLike[str]) -> tuple[pd.DataFrame, str]:
    """The store's latest decisions, up to about `MOST_BYTES`, and its name with no password."""
    check_agents_package()
    from agents.live.database import Database

    database, parts, size = Database(store), list[bytes](), 0
    offers: dict[bytes, int] = {}
    with contextlib.closing(database.history()) as history:
        for part in history:
            if size > MOST_BYTES:
                count = sum(kept.count(b"\n") for kept in parts)
                note(f"replayed only the store's latest {count:,} decisions, to bound the memory")
                break
            lines = []
            for line in part.splitlines(keepends=True):
                start, _, rest = line.partition(_ARMS)
                arms, _, end = rest.partition(_CONTEXT)
                size += 0 if arms in offers else len(arms)
                number = offers.setdefault(arms, len(offers))
                lines.append(b"%b%b%d%b%b" % (start, _ARMS, number, _CONTEXT, end))
            parts.append(b"".join(lines))
            size += len(parts[-1])
    database.disconnect()
    if not parts:
        raise ValueError(
            f"cannot use {database.name}: none of its decisions has settled since it began"
        )
    table = read_records(b"".join(reversed(parts)))
    listed = [arms.decode() for arms in offers]
    table["arms"] = pd.Categorical.from_codes(table["arms"].to_numpy(int), listed)
    return table, database.name
