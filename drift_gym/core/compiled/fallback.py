"""Going on with Numba's public API alone, if its private classes have changed."""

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
    """Two ways to compile one thing. Once only the second has worked, it alone is used."""
    if not (internals and internals.enabled):
        return stock()
    try:
        return shortcut()
    except Exception as error:
        internals.enabled = False
        try:
            result = stock()
        except Exception:  # so the fault is in the code that is being compiled
            internals.enabled = True
            raise error from None
        _warn(error)
        return result
