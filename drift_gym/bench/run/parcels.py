"""Jobs as bytes for another process, with the user's code in them."""

import contextlib
import dataclasses
import inspect
import io
import marshal
import pickle
import sys
import warnings
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import cloudpickle

from drift_gym.bench.run.generators import GLOBAL_GENERATORS
from drift_gym.bench.run.jobs import Job, Outcome, run_job
from drift_gym.bench.run.user_code import is_users

_IMPORT_MACHINERY = ("__builtins__", "__loader__", "__spec__")


@dataclasses.dataclass
class Parcel:
    job: bytes
    testbed: bytes  # apart from the job, so that a scenario's is pickled once


class _Pickler(cloudpickle.Pickler):
    """Keeps code's file names, which cloudpickle drops and a failed agent's traceback needs."""

    def reducer_override(self, value: object) -> object:
        for name, generator in GLOBAL_GENERATORS.items():
            if value is generator:  # as after `from random import choice`; a worker has its own
                return _global_generator, (name,)
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if (
            inspect.ismodule(value)
            and value.__name__ in cloudpickle.list_registry_pickle_by_value()
        ):
            members = {k: v for k, v in vars(value).items() if k not in _IMPORT_MACHINERY}
            return _SentModule, (FunctionType((lambda: None).__code__, vars(value)),), members
        return super().reducer_override(value)


def _global_generator(name: str) -> object:
    return GLOBAL_GENERATORS[name]


class _SentModule:
    """A module whose attributes are its functions' globals, which cloudpickle's are not."""

    def __init__(self, any_function: FunctionType) -> None:
        self.__dict__ = any_function.__globals__


def run_parcel(parcel: Parcel) -> Outcome:
    job = pickle.loads(parcel.job)
    job.testbed = pickle.loads(parcel.testbed)
    return run_job(job)


def parcels_of(jobs: list[Job]) -> dict[int, Parcel]:
    """Users' modules go along as they are loaded, which their files may no longer match."""
    modules = [m for m in list(sys.modules.values()) if inspect.ismodule(m) and is_users(m)]
    try:
        return _pack(jobs, modules)
    except ValueError as error:
        reason = str(error).removesuffix("; use jobs=1")
    homes = {inspect.getmodule(entrant.kind) for job in jobs for entrant in job.entrants}
    parcels = _pack(jobs, [module for module in modules if module in homes])
    warnings.warn(
        f"{reason} with the modules that it imports, so workers read those from their files; "
        "if you changed one since it was loaded, use jobs=1",
        stacklevel=2,
    )
    return parcels


def _pack(jobs: list[Job], modules: list[ModuleType]) -> dict[int, Parcel]:
    known = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    named = {m.__name__: m for m in modules if sys.modules.get(m.__name__) is m}
    with contextlib.ExitStack() as afterwards:
        for name, module in named.items():
            if name not in known:
                cloudpickle.register_pickle_by_value(module)
                afterwards.callback(cloudpickle.unregister_pickle_by_value, module)
        envs = {job.scenario: job.testbed for job in jobs}
        packed = {name: _pickled(env, f"environment {name!r}") for name, env in envs.items()}
        parcels = {}
        for number, job in enumerate(jobs):
            labels = ", ".join(repr(entrant.label) for entrant in job.entrants)
            light = _pickled(dataclasses.replace(job, testbed=cast(Any, None)), f"agent {labels}")
            parcels[number] = Parcel(light, packed[job.scenario])
    return parcels


def _pickled(value: object, what: str) -> bytes:
    content = io.BytesIO()
    try:
        _Pickler(content).dump(value)
    except Exception as error:  # an object's own __reduce__ may raise anything
        raise ValueError(f"{what} cannot be pickled ({error}); use jobs=1") from None
    return content.getvalue()
