"""Where jobs run: in this process, on local cores, or on a Dask cluster."""

import itertools
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from drift_gym.bench.run.jobs import Job, Outcome, run_job
from drift_gym.bench.run.parcels import Parcel, parcels_of, run_parcel
from drift_gym.core.imports import from_extra

_WORTH_A_POOL = 3.0  # seconds of work; starting the workers takes about one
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

    waiting, has_crashed = parcels_of(jobs), False
    while waiting:
        # The pool does not say whose job killed it, so the rest run one at a time.
        workers = 1 if has_crashed else count or loky.cpu_count()
        try:
            for number, outcome in _in_new_pool(dict(waiting), workers):
                del waiting[number]
                yield outcome
        except loky.BrokenProcessPool:
            if has_crashed:
                del waiting[number := min(waiting)]
                yield jobs[number].fail("its worker process died: a crash, or too little memory")
            has_crashed = True


def _in_new_pool(parcels: dict[int, Parcel], count: int) -> Iterator[tuple[int, Outcome]]:
    """Workers are never reused: they would keep old modules, and an old working directory."""
    from joblib.externals import loky

    # The pool takes the memory of compiling for a leak, and harmlessly replaces the worker.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    count, queue = min(count, len(parcels)), iter(parcels.items())
    pool = loky.ProcessPoolExecutor(
        count, initializer=_leave_with, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            # A lone worker gets one job at a time, so that a crash points at its cause.
            for number, parcel in itertools.islice(queue, 2 * count - 1 - len(running)):
                running[pool.submit(run_parcel, parcel)] = number
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _on_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    distributed = from_extra("dask", "distributed")
    parcels = list(parcels_of(jobs).values())
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr)
        futures = dict(zip(client.map(run_parcel, parcels, pure=False), jobs, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # Dask has already retried after a worker's death
                yield futures[future].fail(f"{type(error).__name__}: {error}")
            future.release()


def _leave_with(parent: int) -> None:
    """After a `kill -9` of the command, its workers would otherwise linger."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:  # not so behind a launcher
        threading.Thread(target=watch, daemon=True).start()
