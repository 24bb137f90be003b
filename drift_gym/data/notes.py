"""Notes on what was dropped, filled in or assumed in a user's table.

Any step may call `note`. As with logging, the caller decides where the notes go.
"""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from drift_gym.core.checks import DataWarning

_LISTENER: ContextVar[list[str]] = ContextVar("notes")


def note(text: str) -> None:
    notes = _LISTENER.get([])
    if text not in notes:
        notes.append(text)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """The block's notes go into this list, and nowhere else."""
    token = _LISTENER.set([])
    try:
        yield _LISTENER.get()
    finally:
        _LISTENER.reset(token)


@contextlib.contextmanager
def reported() -> Iterator[list[str]]:
    """The block's notes become one warning, unless it fails. Also a decorator."""
    with collected() as notes:
        yield notes
    if notes:
        warning = DataWarning("; ".join(notes))
        warning.notes = notes
        warnings.warn(warning, stacklevel=3)
