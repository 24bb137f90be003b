"""A progress bar that keeps moving, and says why, while agents compile."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from tqdm import tqdm

from drift_gym.core.compiled import cache

COMPILING = "compiling agents (first use only)"
_INTERVAL = 1.0  # seconds


@contextlib.contextmanager
def progress_bar(
    done: int, total: int, shown: bool, unit: str = "run"
) -> Iterator[Callable[[int], None]]:
    """Yields the function that counts finished runs."""
    if not shown:
        yield lambda runs: None
        return
    began = time.time() - _INTERVAL  # a file's time may be a little behind the clock
    ended, drawing = threading.Event(), threading.Lock()
    bar = tqdm(total=total, initial=done, unit=unit, delay=0.5, mininterval=_INTERVAL, miniters=0)

    def advance(runs: int) -> None:
        with drawing:
            bar.update(runs)

    def watch() -> None:
        """The compiling may be in this process or in a worker, so it looks at their cache."""
        while not ended.wait(_INTERVAL):
            is_compiling = cache.is_compiling(since=began)
            bar.set_postfix_str(COMPILING if is_compiling else "", refresh=False)
            if is_compiling:
                advance(0)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield advance
    finally:
        ended.set()
        watcher.join()
        bar.set_postfix_str("", refresh=False)
        bar.close()
