"""The files of compiled code: one for each entry point, in a folder for each release.

They lie outside the packages, because pip would not remove them on an uninstall.
"""

import contextlib
import functools
import hashlib
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from drift_gym.core.files import exclusive, write_atomically
from drift_gym.core.version import __version__

_CHECKSUM = hashlib.sha256().digest_size  # each file starts with the SHA-256 of its content
_MARKER = ".compiling"
_VERSIONS_KEPT = 4  # of one entry point, for whoever edits the source or switches branches
_UNUSED_FOR = 30 * 24 * 3600  # seconds
_FOLDERS = ("compiled-*", f"{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}")  # the second: releases to 0.4.0


@functools.cache
def folder() -> Path:
    """This release's cache folder. It may be read-only, or missing if it cannot be created."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()) / "drift-gym"
    current = root.absolute() / f"compiled-{__version__}"
    with contextlib.suppress(OSError):  # another process may be tidying too
        current.mkdir(parents=True, exist_ok=True)
        os.utime(current)
        for other in (other for pattern in _FOLDERS for other in root.glob(pattern)):
            if time.time() - other.stat().st_mtime > _UNUSED_FOR:
                shutil.rmtree(other, ignore_errors=True)
    return current


def is_compiling(since: float) -> bool:
    """Whether a process has begun to compile since this time, and has not yet finished."""
    with contextlib.suppress(OSError):  # the marker has just gone
        return any(marker.stat().st_mtime >= since for marker in folder().glob(f"*{_MARKER}"))
    return False


def read(entry: str, version: str) -> bytes | None:
    """None if the file is missing or corrupt, since damaged machine code would crash Python."""
    try:
        stored = _path(entry, version).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM], stored[_CHECKSUM:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write(entry: str, version: str, content: bytes) -> None:
    folder().mkdir(parents=True, exist_ok=True)  # users may delete the cache at any time
    write_atomically(_path(entry, version), hashlib.sha256(content).digest() + content)
    with contextlib.suppress(OSError):
        by_age = sorted(folder().glob(_path(entry, "*").name), key=os.path.getmtime)
        for old in by_age[:-_VERSIONS_KEPT]:
            old.unlink()


@contextlib.contextmanager
def compile_lock(entry: str, version: str) -> Iterator[None]:
    """Wait for any other process that is compiling this entry point, so as to load its result."""
    if os.path.exists(_path(entry, version)):  # noqa: PTH110  # Path.exists can raise
        yield
        return
    marker = folder() / f"{entry}{_MARKER}"
    with exclusive(folder() / f"{entry}.lock"):
        with contextlib.suppress(OSError):
            marker.touch()
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                marker.unlink()


def _path(entry: str, version: str) -> Path:
    return folder() / f"{entry}-{version}.nbc"
