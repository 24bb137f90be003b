"""Falling back to Numba's public API if its private classes have changed."""

import importlib
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numba

T = TypeVar("T")


def _warn(error: Exception) -> None:
    warnings.warn(
        f"drift-gym's shortcuts do not work with Numba {numba.__version__} ({error!r:.200}). "
        "Results are the same, but every start compiles again. Upgrade drift-gym, or install an "
        "older Numba",
        RuntimeWarning,
        stacklevel=1,
    )


internals: Any = None
try:
    internals = importlib.import_module("drift_gym.core.compiled.internals")
except Exception as error:
    _warn(error)


def with_fallback(shortcut: Callable[[], T], stock: Callable[[], T]) -> T:
    """Compile with `shortcut`. If it fails and `stock` works, use only `stock` from then on."""
    if not (internals and internals.enabled):
        return stock()
    try:
        return shortcut()
    except Exception as error:
        internals.enabled = False
        try:
            result = stock()
        except Exception:  # both failed, so the bug is in the code being compiled
            internals.enabled = True
            raise error from None
        _warn(error)
        return result
