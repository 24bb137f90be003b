"""Locks that are safe across a fork.

A fork copies only its own thread. A lock that another thread held would stay held in the child for
ever, over work that is half done. So a fork first waits for every lock that is listed here.
"""

import contextlib
import importlib
import itertools
import logging  # noqa: F401
import os
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

import filelock  # noqa: F401

from drift_gym.core.imports import PACKAGES


class Lock(Protocol):
    def acquire(self, *, timeout: float = ...) -> bool: ...

    def release(self) -> None: ...


L = TypeVar("L", bound=Lock)
T = TypeVar("T")

_PATIENCE = 0.5  # seconds
_of_objects: weakref.WeakValueDictionary[int, Lock] = weakref.WeakValueDictionary()
_of_modules: list[Lock] = []
_numbers = itertools.count()
_forking = threading.Lock()
_held: list[Lock] = []


def of_object(lock: L) -> L:
    """A fork tries these oldest first, as an agent takes its own lock before its parts'."""
    _of_objects[next(_numbers)] = lock
    return lock


def of_module(lock: L) -> L:
    """A fork takes these last, and a module's before those of the modules that it imports."""
    _of_modules.insert(0, lock)
    return lock


class lazy(Generic[T]):
    """`functools.cached_property`, without the lock that Python 3.11 shares among all objects."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: object, _: object = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        value = vars(owner)[self._compute.__name__] = self._compute(owner)
        return value


def _await_imports() -> None:
    """Python locks each module while it loads. Ours load on first use, so on any thread."""
    for name in list(sys.modules):
        if name.partition(".")[0] in PACKAGES:
            with contextlib.suppress(Exception):  # the thread that began the import reports it
                importlib.import_module(name)


def _take_all() -> None:
    _await_imports()
    _forking.acquire()
    order = list(filter(None, [reference() for reference in _of_objects.valuerefs()]))
    while len(_held) < len(order):
        lock = order[len(_held)]
        if lock.acquire(timeout=_PATIENCE):
            _held.append(lock)
        else:  # its holder may be waiting for one of ours, so start again with this one
            order.insert(0, order.pop(len(_held)))
            _release_held()
    for lock in _of_modules:
        lock.acquire()
        _held.append(lock)


def _release_held() -> None:
    while _held:
        _held.pop().release()


def _release_all() -> None:
    _release_held()
    _forking.release()


# A fork runs the latest hooks first. Those of logging and filelock are imported above so that they
# run after ours: they take locks that the threads which we wait for may still need.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_take_all, after_in_parent=_release_all, after_in_child=_release_all)
