"""The processor time that the first `drift-gym compare` spends on compiling. For Linux.

python benchmarks/cold_start.py [OTHER_CHECKOUT]

That is the first run's time minus the second's. With another checkout, the two run at the same
time and on one core, so that a shared machine's changes of speed affect both alike.
"""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

TURNS = 3


def cpu_seconds(checkout: Path, folder: str, out: str) -> float:
    """Of the command and its workers. `folder` holds the cache."""
    variables = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": folder}
    command = [sys.executable, "-m", "drift_gym", "compare", "--jobs", "2", "--out", out]
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(command, cwd=folder, env=variables, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"drift-gym compare failed in {checkout}")
    return usage.ru_utime + usage.ru_stime


def first_and_second(checkouts: list[Path]) -> np.ndarray:
    """A row for each checkout."""
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
        folders = [stack.enter_context(tempfile.TemporaryDirectory()) for _ in checkouts]
        runs = [functools.partial(cpu_seconds, out=out) for out in ("first", "second")]
        return np.transpose([list(pool.map(run, checkouts, folders)) for run in runs])


if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    checkouts = [Path(__file__).parents[1].resolve(), *(Path(p).resolve() for p in sys.argv[1:2])]
    seconds = np.array([first_and_second(checkouts) for _ in range(TURNS)])
    compiling = seconds[..., 0] - seconds[..., 1]
    for k, checkout in enumerate(checkouts):
        first, second = np.median(seconds[:, k], axis=0)
        print(
            f"{checkout}: first run {first:.1f} s, second {second:.1f} s, "
            f"compiling {np.median(compiling[:, k]):.1f} s"
        )
    if len(checkouts) > 1:
        print("compiling, over the other's:", (compiling[:, 0] / compiling[:, 1]).round(2))
