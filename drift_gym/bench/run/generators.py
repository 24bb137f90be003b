"""Seeding the random generators that a user's code keeps outside its runs.

One at the top of a module reaches every worker as a copy in the same state, so all seeds would get
the same draws. For the length of a run, each is therefore seeded from the run's seed.
"""

import collections
import contextlib
import functools
import inspect
import itertools
import random
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from drift_gym.bench.run.user_code import is_ours, is_users
from drift_gym.core.compiled.fingerprint import names_in

Named = tuple[str, Any]
GLOBAL_GENERATORS = {
    "numpy": np.random.get_state.__self__,  # type: ignore[attr-defined]
    "python": random.getstate.__self__,  # type: ignore[attr-defined]
}
_KINDS = np.random.BitGenerator, np.random.RandomState, np.random.SeedSequence, random.Random
_MOST_MEMBERS = 100  # of a container; a long one holds data
_DEEPEST = 12  # references from an agent or environment


@contextlib.contextmanager
def seeded(world: Mapping[str, object], agent: Mapping[str, object], seed: int) -> Iterator[None]:
    """The global generators, and those that each one's code leads to. All are put back afterwards.

    The world's come first, so that nothing about an agent changes the world that it meets.
    """
    done: dict[int, object] = {}
    with contextlib.ExitStack() as afterwards:
        for owner, roots in enumerate((world, agent)):
            taken = collections.Counter[str]()
            for name, generator in _generators(roots):
                if id(generator) in done:
                    continue
                done[id(generator)] = generator
                taken[name] += 1
                # By its name, since the order in which they are found differs on a worker.
                key = [seed, owner, zlib.crc32(name.encode()), taken[name]]
                afterwards.callback(_reseed(generator, np.random.SeedSequence(key)))
        yield


def _reseed(generator: Any, stream: np.random.SeedSequence) -> Callable[[], object]:
    """Returns what undoes it."""
    number = int(stream.generate_state(1)[0])
    if isinstance(generator, np.random.SeedSequence):  # only what it spawns is meant to be new
        rebuild, state = generator.__init__, generator.state  # type: ignore[misc]
        undo = functools.partial(rebuild, **state)
        rebuild(**state | {"n_children_spawned": number // 2})
    elif isinstance(generator, np.random.BitGenerator):
        undo = functools.partial(setattr, generator, "state", generator.state)
        generator.state = type(generator)(stream).state
    elif isinstance(generator, np.random.RandomState):
        undo = functools.partial(generator.set_state, generator.get_state(legacy=False))
        generator.seed(number)
    elif isinstance(generator, random.Random):
        undo = functools.partial(generator.setstate, generator.getstate())
        generator.seed(number)
    else:
        undo = functools.partial(generator.set_state, generator.get_state())
        generator.manual_seed(number)
    return undo


def _generators(roots: Mapping[str, object]) -> Iterator[Named]:
    kinds: tuple[type, ...] = _KINDS
    level: list[Named] = [*GLOBAL_GENERATORS.items()]
    if torch := sys.modules.get("torch"):
        kinds, level = (*kinds, torch.Generator), [*level, ("torch", torch.default_generator)]
    level += roots.items()
    homes = {_package_of(getattr(root, "func", root)) for root in roots.values()}
    seen: dict[int, object] = {}  # kept alive, so that no other object gets an id of theirs
    for _ in range(_DEEPEST):
        following = []
        for name, value in level:
            if id(value) in seen or isinstance(value, str | int | float | random.SystemRandom):
                continue
            seen[id(value)] = value
            if isinstance(value, kinds):
                yield name, value
            else:
                following += references(name, value, homes)
        level = following


def references(name: str, value: Any, homes: set[str]) -> list[Named]:
    if isinstance(value, np.random.Generator):
        return [(name, value.bit_generator), (name, value.bit_generator.seed_seq)]
    if isinstance(value, dict | list | tuple):
        members = value.values() if isinstance(value, dict) else value
        return [(name, member) for member in itertools.islice(members, _MOST_MEMBERS)]
    if isinstance(value, functools.partial):
        return [(name, value.func), (name, value.args), *value.keywords.items()]
    if isinstance(value, staticmethod | classmethod | property):
        return [(name, getattr(value, "__func__", None) or getattr(value, "fget", None))]
    if inspect.isfunction(value):
        return _of_function(value, homes)
    if inspect.isroutine(value):  # a cache, or a bound method as after `from random import choice`
        return [(name, getattr(value, p, None)) for p in ("__self__", "__func__", "__wrapped__")]
    if inspect.ismodule(value):  # a function says which of its names it uses
        return []
    if inspect.isclass(value):
        owners = [owner for owner in value.__mro__ if is_followed(owner.__module__, homes)]
        return [member for owner in owners for member in vars(owner).items()]
    try:  # not through `getattr`, which may run the object's own code
        attributes = object.__getattribute__(value, "__dict__")
    except AttributeError:
        attributes = {}
    return [(name, type(value)), *attributes.items()]


def _of_function(function: Any, homes: set[str]) -> list[Named]:
    found: list[Named] = []
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            found.append((name, cell.cell_contents))
    if not is_followed(function.__globals__.get("__name__"), homes):
        return found  # a library's decorator may enclose the user's code
    found.append((function.__name__, (function.__defaults__, function.__kwdefaults__)))
    names, scopes = names_in(function.__code__), [function.__globals__]
    for scope in scopes:  # it grows, to follow `module.name`
        for name in filter(scope.__contains__, names):
            found.append((name, value := scope[name]))
            leads_on = inspect.ismodule(value) and is_followed(value.__name__, homes)
            if leads_on and all(vars(value) is not other for other in scopes):
                scopes.append(vars(value))
    return found


def is_followed(module_name: object, homes: set[str]) -> bool:
    """The user's modules, and the package of an agent or environment that they have installed."""
    module = sys.modules.get(str(module_name))
    if module is None:  # as on a worker, for code that came with the job
        return True
    return is_users(module) or (str(module_name).partition(".")[0] in homes and not is_ours(module))


def _package_of(value: object) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]
