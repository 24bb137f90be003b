"""Where jobs run: in this process, on local cores, or on a Dask cluster."""

import contextlib
import itertools
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from drift_gym.bench.run.jobs import Job, Outcome, run_job
from drift_gym.bench.run.parcels import Parcel, parcels_of, run_parcel
from drift_gym.core import checks
from drift_gym.core.imports import from_extra

_WORTH_A_POOL = 3.0  # seconds of work; starting the workers takes about one
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1"
    for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


class Workers(contextlib.ExitStack):
    """They start when there is enough work, and stay until the `with` block ends.

    They are never kept beyond it: they would hold old modules, and an old working directory.
    """

    def __init__(self, count: int | None, scheduler: str | None) -> None:
        super().__init__()
        self._count = None if count in (None, -1) else checks.integer("jobs", count, 1, 4096)
        self._scheduler, self._cost, self._size = scheduler, 0.0, 0
        self._pool: Any = None  # of processes, or a Dask client

    @property
    def cores(self) -> int:
        from joblib.externals import loky

        return self._count or loky.cpu_count()

    def run(self, jobs: list[Job]) -> Iterator[Outcome]:
        """Outcomes in the order that they finish."""
        self._cost += sum(job.cost for job in jobs)
        small = self._count is None and self._cost < _WORTH_A_POOL
        if jobs and self._scheduler is not None:
            yield from self._on_cluster(jobs, self._scheduler)
        elif self._count == 1 or len(jobs) <= 1 or small:
            began = time.perf_counter()
            yield from map(run_job, jobs)
            self._cost += time.perf_counter() - began  # a guess may be far too low
        else:
            yield from self._on_cores(jobs)

    def _on_cores(self, jobs: list[Job]) -> Iterator[Outcome]:
        from joblib.externals import loky

        waiting, has_crashed = parcels_of(jobs), False
        while waiting:
            # The pool does not say whose job killed it, so the rest run one at a time.
            count = 1 if has_crashed else self.cores
            try:
                for number, outcome in self._in_pool(dict(waiting), count):
                    del waiting[number]
                    yield outcome
            except loky.BrokenProcessPool:
                self.close()
                self._pool = None
                if has_crashed:
                    del waiting[number := min(waiting)]
                    yield jobs[number].fail(
                        "its worker process died: a crash, or too little memory"
                    )
                has_crashed = True

    def _in_pool(self, parcels: dict[int, Parcel], count: int) -> Iterator[tuple[int, Outcome]]:
        from joblib.externals import loky

        count, queue = min(count, len(parcels)), iter(parcels.items())
        if self._pool is None or self._size < count:
            self.close()
            # The pool takes the memory of compiling for a leak, and harmlessly replaces the worker.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
            self._size = count
            self._pool = loky.ProcessPoolExecutor(
                count, initializer=_leave_with, initargs=(os.getpid(),), env=_ONE_THREAD
            )
            self.callback(self._pool.shutdown, kill_workers=True)
        running: dict[Future[Outcome], int] = {}
        while True:
            # A lone worker gets one job at a time, so that a crash points at its cause.
            for number, parcel in itertools.islice(queue, 2 * count - 1 - len(running)):
                running[self._pool.submit(run_parcel, parcel)] = number
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def _on_cluster(self, jobs: list[Job], address: str) -> Iterator[Outcome]:
        distributed = from_extra("dask", "distributed")
        parcels = list(parcels_of(jobs).values())
        if self._pool is None:
            try:
                client = distributed.Client(address, timeout=15, set_as_default=False)
            except (OSError, ValueError) as error:
                raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
            self._pool = self.enter_context(client)
            if not client.nthreads():
                print(f"Waiting for a worker to join {address}", file=sys.stderr)
        futures = dict(zip(self._pool.map(run_parcel, parcels, pure=False), jobs, strict=True))
        for future in distributed.as_completed(futures, loop=self._pool.loop):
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

    signal.signal(signal.SIGINT, lambda *_: None)  # the parent stops them, with no tracebacks
    if os.getppid() == parent:  # not so behind a launcher
        threading.Thread(target=watch, daemon=True).start()
