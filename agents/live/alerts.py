"""Warnings from a running service."""

import contextlib
import warnings


def warn_in_service(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Unlike `warnings.warn`, it speaks each time, and never stops the work by raising."""
    with contextlib.suppress(category):
        warnings.warn_explicit(message, category, "agents.Live", 0, "agents.live")
