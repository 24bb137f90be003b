"""Where compiled code is kept: a folder for each installation and version of the source.

It lies outside the packages, because pip would not remove it on an uninstall.
"""

import contextlib
import functools
import hashlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import platformdirs

_INSTALLATION = Path(__file__).resolve().parents[2]
PACKAGES = ("drift_gym", "agents")
_UNUSED_FOR = 30 * 24 * 3600  # seconds
_LONGEST_WAIT = 120  # seconds; the process that is compiling may have been suspended


@functools.cache
def folder() -> Path | None:
    """This source's folder, or None if it is not there and cannot be made. It may be read-only."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()) / "drift-gym"
    current = root.absolute() / f"{_digest(bytes(_INSTALLATION))}-{_SOURCE}"
    try:
        current.mkdir(parents=True, exist_ok=True)
        os.utime(current)
    except OSError:
        return current if os.path.isdir(current) else None  # noqa: PTH112
    with contextlib.suppress(OSError):  # another process may be tidying too
        _remove_stale(current)
    return current


def holds(name: str) -> bool:
    """Whether an entry point with this in its name has been compiled."""
    return bool(_entry_files(name))


def forget(name: str) -> None:
    """Remove one entry point's files."""
    for file in _entry_files(name):
        with contextlib.suppress(OSError):
            file.unlink()


@contextlib.contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Wait for any other process that is compiling this entry point, so as to load its result."""
    with contextlib.ExitStack() as held:
        if (current := folder()) and not holds(name):
            import filelock

            with contextlib.suppress(OSError, NotImplementedError):  # not every disk has locks
                held.enter_context(filelock.FileLock(current / f"{name}.lock", _LONGEST_WAIT))
        yield


def _entry_files(name: str) -> list[Path]:
    return list(current.rglob(f"*{name}*.nb[ic]")) if (current := folder()) else []


def _remove_stale(current: Path) -> None:
    """Drop this installation's earlier versions, and whatever has long been unused."""
    installation, now = current.name.partition("-")[0], current.stat().st_mtime
    for other in current.parent.glob(f"{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}"):
        superseded = other != current and other.name.startswith(installation)
        if superseded or now - other.stat().st_mtime > _UNUSED_FOR:
            shutil.rmtree(other, ignore_errors=True)
    for file in _files("__pycache__/*.nb[ic]"):  # release 0.1.0 kept them in the packages
        file.unlink()


def _files(pattern: str) -> list[Path]:
    return sorted(file for name in PACKAGES for file in (_INSTALLATION / name).rglob(pattern))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


# Numba watches only an entry point's own file, but compiles in code and constants from any other.
# Read on import, so that an edit made afterwards cannot claim this process's machine code.
_SOURCE = _digest(b"\0".join(file.read_bytes() for file in _files("[!.]*.py")))
