"""Writing files so that a crash leaves the old version or the new one, never a mix."""

import contextlib
import errno
import os
import stat
import uuid
from pathlib import Path
from typing import Any


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace the content of `path` in one step. A link stays a link, and permissions stay."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        old = _status(target)
        # Private from the start: whoever opens a file keeps it open after its mode changes.
        mode = 0o666 if old is None else 0o600
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _copy_permissions(old, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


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


def check_format(path: Any, found: Any, newest: int) -> None:
    """Refuse a stored format that this release does not know."""
    if type(found) is not int or found < 1:
        raise ValueError(f"{path} has no valid format version (found {found!r})")
    if found > newest:
        raise ValueError(
            f"{path} has format {found}, newer than format {newest} of this release; "
            "upgrade drift-gym to open it"
        )
