"""Where jobs run: in this process, on local cores, or on a Dask cluster."""

import contextlib
import dataclasses
import inspect
import io
import itertools
import marshal
import os
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from drift_gym.bench.jobs import Job, Outcome, run_job
from drift_gym.bench.user_code import is_users

_WORTH_A_POOL = 3.0  # seconds of work; starting the workers takes about one
_IMPORT_MACHINERY = ("__builtins__", "__loader__", "__spec__")
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1"
    for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


def run_jobs(jobs: list[Job], count: int | None, scheduler: str | None) -> Iterator[Outcome]:
    """Outcomes in the order that they finish."""
    if not jobs:
        return
    small = count is None and sum(job.cost for job in jobs) < _WORTH_A_POOL
    if scheduler is not None:
        yield from _on_cluster(jobs, scheduler)
    elif count == 1 or len(jobs) == 1 or small:
        yield from map(run_job, jobs)
    else:
        yield from _on_cores(jobs, count)


def _on_cores(jobs: list[Job], count: int | None) -> Iterator[Outcome]:
    from joblib.externals import loky

    waiting = _parcels(jobs)
    try:
        for number, outcome in _in_new_pool(dict(waiting), count or loky.cpu_count()):
            del waiting[number]
            yield outcome
    except loky.BrokenProcessPool:
        # The pool does not say whose job killed it, so the rest run one at a time.
        while waiting:
            try:
                for number, outcome in _in_new_pool(dict(waiting), 1):
                    del waiting[number]
                    yield outcome
            except loky.BrokenProcessPool:
                del waiting[number := min(waiting)]
                yield jobs[number].fail("its worker process died: a crash, or too little memory")


def _in_new_pool(parcels: dict[int, "_Parcel"], count: int) -> Iterator[tuple[int, Outcome]]:
    """Workers are never reused: they would keep old modules, and an old working directory."""
    from joblib.externals import loky

    count, queue = min(count, len(parcels)), iter(parcels.items())
    pool = loky.ProcessPoolExecutor(
        count, initializer=_leave_with, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            # A lone worker gets one job at a time, so that a crash points at its cause.
            for number, parcel in itertools.islice(queue, 2 * count - 1 - len(running)):
                running[pool.submit(_run_parcel, parcel)] = number
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _on_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            'scheduler needs Dask: run pip install ".[dask]" in the drift-gym folder'
        ) from None
    parcels = list(_parcels(jobs).values())
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr)
        futures = dict(zip(client.map(_run_parcel, parcels, pure=False), jobs, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # Dask has already retried after a worker's death
                yield futures[future].fail(f"{type(error).__name__}: {error}")
            future.release()


@dataclasses.dataclass
class _Parcel:
    job: bytes
    testbed: bytes  # apart from the job, so that a scenario's is pickled once


class _Pickler(cloudpickle.Pickler):
    """Keeps code's file names, which cloudpickle drops and a failed agent's traceback needs."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if (
            inspect.ismodule(value)
            and value.__name__ in cloudpickle.list_registry_pickle_by_value()
        ):
            members = {k: v for k, v in vars(value).items() if k not in _IMPORT_MACHINERY}
            return _SentModule, (FunctionType((lambda: None).__code__, vars(value)),), members
        return super().reducer_override(value)


class _SentModule:
    """A module whose attributes are its functions' globals, which cloudpickle's are not."""

    def __init__(self, any_function: FunctionType) -> None:
        self.__dict__ = any_function.__globals__


def _run_parcel(parcel: _Parcel) -> Outcome:
    return run_job(
        dataclasses.replace(pickle.loads(parcel.job), testbed=pickle.loads(parcel.testbed))
    )


def _leave_with(parent: int) -> None:
    """After a `kill -9` of the command, its workers would otherwise linger."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:  # not so behind a launcher
        threading.Thread(target=watch, daemon=True).start()


def _parcels(jobs: list[Job]) -> dict[int, _Parcel]:
    """Users' modules go along as they are loaded, which their files may no longer match."""
    modules = [m for m in list(sys.modules.values()) if inspect.ismodule(m) and is_users(m)]
    try:
        return _pack(jobs, modules)
    except ValueError as error:
        reason = str(error).removesuffix("; use jobs=1")
    factories = [entrant.factory for job in jobs for entrant in job.entrants]
    homes = {inspect.getmodule(getattr(factory, "func", factory)) for factory in factories}
    parcels = _pack(jobs, [module for module in modules if module in homes])
    warnings.warn(
        f"{reason} with the modules that it imports, so workers read those from their files; "
        "if you changed one since it was loaded, use jobs=1",
        stacklevel=2,
    )
    return parcels


def _pack(jobs: list[Job], modules: list[ModuleType]) -> dict[int, _Parcel]:
    with _by_value(modules):
        envs = {job.scenario: job.testbed for job in jobs}
        packed = {name: _pickled(env, f"environment {name!r}") for name, env in envs.items()}
        parcels = {}
        for number, job in enumerate(jobs):
            labels = ", ".join(repr(entrant.label) for entrant in job.entrants)
            light = _pickled(dataclasses.replace(job, testbed=None), f"agent {labels}")
            parcels[number] = _Parcel(light, packed[job.scenario])
    return parcels


def _pickled(value: object, what: str) -> bytes:
    content = io.BytesIO()
    try:
        _Pickler(content).dump(value)
    except Exception as error:  # an object's own __reduce__ may raise anything
        raise ValueError(f"{what} cannot be pickled ({error}); use jobs=1") from None
    return content.getvalue()


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    known = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    named = {m.__name__: m for m in modules if sys.modules.get(m.__name__) is m}
    own = [module for name, module in named.items() if name not in known]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
