"""The decision log: a line of JSON for each decision, once its reward is known."""

import collections
import contextlib
import json
import os
import select
import warnings
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path

from agents.live.alerts import warn_in_service
from agents.live.ledger import Entry
from drift_gym.core.files import refuse_database

FORMAT = 1
MOST_UNWRITTEN = 100_000  # decisions that are held while the log cannot be written
_CATCH_UP = 1000  # of those, in one call
_START = b'{"format": '
_SUFFIXES = (".jsonl", ".ndjson", ".json", ".log")
_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}
_PATIENCE = 1000  # milliseconds for the reader of a full pipe
# JSON allows these in text, but some readers end a line at them.
_LINE_ENDS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}
_encode = json.JSONEncoder(ensure_ascii=False).encode
Write = Callable[[bytes], int]  # returns how many were written


class File:
    """It is opened for each write, so it can be rotated at any moment."""

    def __init__(self, path: Path) -> None:
        refuse_database(path, "give log a new file's path")
        with path.open("a+b") as file:
            file.seek(0)
            if not _START.startswith(file.readline(len(_START)).rstrip(b"\0\n")):
                raise ValueError(f"{path} is not a decision log; give log a new file's path")
        self.path = path.absolute()

    @contextlib.contextmanager
    def writer(self, patient: bool) -> Iterator[Write]:
        with self.path.open("a+b", buffering=0) as file:
            if file.seek(0, os.SEEK_END):
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":  # a crash or a full disk cut the last line
                    file.write(b"\n")
            yield file.write


class Stream:
    """Standard output, a pipe or a device. It stays open, or its reader would see it end."""

    def __init__(self, path: Path) -> None:
        standard = _STANDARD_STREAMS.get(str(path))
        self._descriptor = os.dup(standard) if standard else os.open(path, os.O_WRONLY)
        weakref.finalize(self, os.close, self._descriptor)
        self.path = path.absolute()

    @contextlib.contextmanager
    def writer(self, patient: bool) -> Iterator[Write]:
        def write(line: bytes) -> int:
            if hasattr(select, "poll"):
                room = select.poll()
                room.register(self._descriptor, select.POLLOUT)
                if not room.poll(_PATIENCE if patient else 0):
                    raise BlockingIOError("nothing is reading it")
            written = 0
            while written < len(line):
                written += os.write(self._descriptor, line[written:])
            return written

        yield write


class DecisionLog:
    """No fault of the log may stop the service, so what cannot be written waits for later."""

    def __init__(self, features: list[str]) -> None:
        self.unwritten: collections.deque[Entry] = collections.deque()
        self.target: File | Stream | None = None
        self._features, self._failing, self._lost = features, False, 0

    def open(self, path: str | os.PathLike[str] | None) -> None:
        if path is None:
            self.target = None
        elif not isinstance(path, str | os.PathLike):
            raise TypeError(f"log must be a file's path, got {path!r}")
        else:
            path = Path(path)
            is_stream = str(path) in _STANDARD_STREAMS or (path.exists() and not path.is_file())
            self.target = Stream(path) if is_stream else File(path)

    def reopen(self, path: str) -> None:
        """For a path from a saved file, which must not be able to write to just anything."""
        try:
            if not path.endswith(_SUFFIXES) and path not in _STANDARD_STREAMS:
                raise ValueError(f"its name does not end in {' or '.join(_SUFFIXES)}")
            self.open(path)
        except (OSError, ValueError) as error:
            message = f"decisions are no longer logged to {path}: {error}. Set `log` to go on"
            warnings.warn(message, stacklevel=2)

    def append(self, entries: list[Entry]) -> bool:
        """True if it could write more than it did: no one call takes a whole backlog."""
        if self.target is None or not (entries or self.unwritten):
            return False
        self.unwritten.extend(entries)
        failed_before = self._failing
        try:
            with self.target.writer(patient=not failed_before) as write:
                for _ in range(min(len(self.unwritten), len(entries) + _CATCH_UP)):
                    line = self.line(self.unwritten[0])
                    if write(line) < len(line):
                        raise OSError("there is no room for a whole line")
                    self.unwritten.popleft()
        except OSError as error:
            self._failing = True
            while len(self.unwritten) > MOST_UNWRITTEN:
                self.unwritten.popleft()
                self._lost += 1
            if not failed_before:
                warn_in_service(
                    f"cannot write to {self.target.path} ({error}). Serving goes on, and the "
                    f"latest {MOST_UNWRITTEN:,} decisions are kept until it can be written"
                )
        else:
            lost, self._lost, self._failing = self._lost, 0, False
            if lost:
                warn_in_service(
                    f"{self.target.path} is being written again, but lacks {lost:,} decisions"
                )
        return bool(self.unwritten) and not self._failing

    def line(self, entry: Entry) -> bytes:
        record = {
            "format": FORMAT,
            "time": entry.time,
            "id": entry.id,
            "arms": entry.arms,
            "context": dict(zip(self._features, entry.context, strict=True)),
            "arm": entry.arm,
            "probability": entry.probability,
            "reward": entry.reward or 0.0,
        }
        text = _encode(record)
        text = text if text.isascii() else text.translate(_LINE_ENDS)
        return f"{text}\n".encode(errors="backslashreplace")
