"""Files that a crash leaves either old or new, and databases that only SQLite may open."""

import contextlib
import errno
import functools
import os
import re
import sqlite3
import stat
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import filelock

if sys.platform != "win32":
    import fcntl

_LONGEST_WAIT = 120  # seconds; the process that has a lock may have been suspended
_DRAFTS = f".{'[0-9a-f]' * 32}.part"
_DESCRIPTORS = Path("/proc/self/fd")
BESIDE_A_DATABASE = ("-wal", "-shm", "-journal")  # the endings of SQLite's other files
_SMALLEST_PAGE = 512  # bytes; a database is a whole number of pages

Content = bytes | str | Callable[[IO[bytes]], None]  # or a function that writes it


def database_of(path: str | os.PathLike[str]) -> Path | None:
    """The SQLite database that a file is, or is kept beside. Only SQLite opens it to find out.

    Closing a file drops all of the process's locks on it, those of a store included. Another
    process then takes the store for unused, and deletes its latest data.
    """
    real = os.path.realpath(path)
    main = re.sub(f"({'|'.join(BESIDE_A_DATABASE)})$", "", real)
    # The main file first: even SQLite would drop the locks, if it took another for a database.
    return next((Path(file) for file in dict.fromkeys([main, real]) if _is_database(file)), None)


def _is_database(path: str) -> bool:
    try:
        found = Path(path).stat()
    except (OSError, ValueError):
        return False
    if not stat.S_ISREG(found.st_mode) or not found.st_size or found.st_size % _SMALLEST_PAGE:
        return False
    address = f"{Path(path).as_uri()}?mode=ro&immutable=1"  # which makes no other files
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorname not in ("SQLITE_NOTADB", "SQLITE_CANTOPEN")
    return True


def refuse_database(path: str | os.PathLike[str], advice: str = "give another file") -> None:
    """To be called before any path from a user is opened; see `database_of`."""
    if database_of(path):
        raise ValueError(f"{path} is a SQLite database, or a part of one; {advice}")


def write_atomically(path: Path, content: Content) -> None:
    """Replace the content of `path` in one step. A link stays a link, and permissions stay."""
    refuse_database(path, "writing would destroy it, so give another name")
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        old = _status(target)
        _remove_abandoned_drafts(target.parent, os.getpid())
        # Private from the start: whoever opens a file keeps it open after its mode changes.
        mode = 0o666 if old is None else 0o600
        with _written(draft, content, mode):
            if old is not None:
                _copy_permissions(old, draft)
            draft.replace(target)
        # A new name survives a power cut only once its folder is synced. Not every system can.
        with contextlib.suppress(OSError), _opened(target.parent) as folder:
            os.fsync(folder)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _written(draft: Path, content: Content, mode: int) -> Iterator[None]:
    """The whole draft, on disk and locked. On Linux it gets its name only once it is whole."""
    nameless = None
    if hasattr(os, "O_TMPFILE") and _DESCRIPTORS.is_dir():
        with contextlib.suppress(OSError):  # not on every file system
            nameless = os.open(draft.parent, os.O_TMPFILE | os.O_WRONLY, mode)
    opener = functools.partial(os.open, mode=mode)
    with open(draft if nameless is None else nameless, "xb", opener=opener) as file:
        _lock(file.fileno())
        if callable(content):
            content(file)
        else:
            file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
        if nameless is not None:
            with _opened(_DESCRIPTORS) as descriptors:
                os.link(str(nameless), draft, src_dir_fd=descriptors)
        if sys.platform == "win32":  # which renames no open file
            file.close()
        yield


@functools.lru_cache(maxsize=64)  # once in each process, since a folder may be large
def _remove_abandoned_drafts(folder: Path, process: int) -> None:
    """A draft that has content but no lock was left by a writer that was killed."""
    for draft in folder.glob(_DRAFTS):
        with contextlib.suppress(OSError), _opened(draft) as descriptor:
            if os.fstat(descriptor).st_size and _lock(descriptor):
                draft.unlink()


def _lock(descriptor: int) -> bool:
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _status(target: Path) -> os.stat_result | None:
    try:
        found = target.stat()
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(found.st_mode):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    if not stat.S_ISREG(found.st_mode):  # a device or a pipe must never be replaced
        raise OSError(errno.EINVAL, "Not a regular file")
    return found


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):  # only root may give a file away
            os.chown(draft, old.st_uid, -1)
        try:
            os.chown(draft, -1, old.st_gid)
        except OSError:  # another group must not inherit the old one's rights
            mode &= ~stat.S_IRWXG
    with contextlib.suppress(PermissionError):  # some file systems have no modes
        draft.chmod(mode)


@contextlib.contextmanager
def exclusive(lock: Path) -> Iterator[None]:
    """One process at a time runs the block, if the disk has locks."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):
            held.enter_context(filelock.FileLock(lock, _LONGEST_WAIT))
        yield


def check_format(path: Any, found: Any, newest: int) -> None:
    """Refuse a stored format that this release does not know."""
    if type(found) is not int or found < 1:
        raise ValueError(f"{path} has no valid format version (found {found!r})")
    if found > newest:
        raise ValueError(
            f"{path} has format {found}, newer than format {newest} of this release; "
            "upgrade drift-gym to open it"
        )
