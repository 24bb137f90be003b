"""Warnings from a running service."""

import contextlib
import warnings


def warn_in_service(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Unlike `warnings.warn`, this shows repeats too, and never raises under an "error" filter."""
    with contextlib.suppress(category):
        warnings.warn_explicit(message, category, "agents.Live", 0, "agents.live")
