"""The decision log: a line of JSON for each decision, once its reward is known."""

import json
import os
import warnings
from pathlib import Path

from agents.live.ledger import Entry

FORMAT = 1
_START = b'{"format": '
_SUFFIXES = (".jsonl", ".ndjson", ".json", ".log")
# JSON allows these in text, but some readers end a line at them.
_LINE_ENDS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}


def open_log(path: str | os.PathLike[str]) -> Path:
    """Create the file, or check that it is a decision log."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"log must be a file's path, got {path!r}")
    with Path(path).open("a+b") as file:
        if file.seekable():
            file.seek(0)
            if not _START.startswith(file.read(len(_START))):
                raise ValueError(f"{path} is not a decision log; give log a new file's path")
    return Path(path).absolute()


def reopen_log(path: str) -> Path | None:
    """For a path from a saved file, which must not be able to write to just anything."""
    try:
        if not path.endswith(_SUFFIXES):
            raise ValueError(f"its name does not end in {' or '.join(_SUFFIXES)}")
        return open_log(path)
    except (OSError, ValueError) as error:
        message = f"decisions are no longer logged to {path}: {error}. Set `log` to go on"
        warnings.warn(message, stacklevel=2)
        return None


def append(path: Path, features: list[str], entries: list[Entry]) -> None:
    """The file is opened each time, so it can be rotated at any moment."""
    text = "".join(_line(entry, features) for entry in entries).translate(_LINE_ENDS)
    with path.open("a+b") as file:
        if file.seekable() and file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            text = text if file.read(1) == b"\n" else "\n" + text  # a crash cut the last line
        file.write(text.encode(errors="backslashreplace"))


def _line(entry: Entry, features: list[str]) -> str:
    record = {
        "format": FORMAT,
        "time": entry.time,
        "id": entry.id,
        "arms": entry.arms,
        "context": dict(zip(features, entry.context, strict=True)),
        "arm": entry.arm,
        "probability": entry.probability,
        "reward": entry.reward or 0.0,
    }
    return json.dumps(record, ensure_ascii=False) + "\n"
