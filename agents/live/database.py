"""Connecting to a `Live` store (SQLite or PostgreSQL), and the table that `replay` reads."""

import contextlib
import math
import os
import re
import sqlite3
import time
import urllib.parse
import warnings
import weakref
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from drift_gym.core import checks
from drift_gym.core.files import BESIDE_A_DATABASE
from drift_gym.core.imports import from_extra

FORMAT = 1
TABLES = sa.MetaData()
HISTORY = sa.Table(
    "drift_gym_history",
    TABLES,
    sa.Column("until", sa.BigInteger, primary_key=True, autoincrement=False),  # bytes ever written
    sa.Column("lines", sa.LargeBinary),  # of the decision log, compressed
)
_TIMEOUT = 10  # seconds, for a lock on a SQLite file
_SQLITE_URL = re.compile(r"sqlite(?:\+\w+)?://(?:/|$)")
_REFUSALS = ("authentication", "password", "does not exist", "pg_hba", "permission denied")
_TRANSIENT = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_PROTOCOL")
_UNDEFINED_TABLE = "42P01"  # PostgreSQL's code


class StoreGone(ConnectionError):
    """The store's files or tables were deleted or replaced after it was opened."""


class Database:
    """`name` is safe to show: it has no password."""

    def __init__(self, store: str | os.PathLike[str]) -> None:
        if not isinstance(store, str | os.PathLike):
            raise TypeError(f"store must be a file's path or a URL, got a {type(store).__name__}")
        text = os.fspath(store)
        self.is_file = bool(_SQLITE_URL.match(text)) or not re.search(
            r"://|^postgres[\w+]*:|(password|host|dbname)=", text
        )
        self.name, self.engine = _sqlite(text) if self.is_file else _postgres(text)
        self.last_fault = -math.inf  # on the monotonic clock
        weakref.finalize(self, self.engine.dispose)
        sa.event.listen(self.engine, "handle_error", _reconnect)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """A transient failure raises ConnectionError, and a permanent one ValueError."""
        try:
            with self.engine.begin() as connection:
                if self.is_file and connection.info["files"] != _identities(self.name):
                    # If only the write-ahead log was deleted, this saves what it held.
                    connection.exec_driver_sql("PRAGMA wal_checkpoint(FULL)")
                    connection.invalidate()
                    self.last_fault = time.monotonic()
                    raise StoreGone(f"{self.name}, or a file of it, was deleted or replaced")
                yield connection
        except sa.exc.SQLAlchemyError as error:
            self.last_fault = time.monotonic()
            raise self._explained(getattr(error, "orig", error)) from None

    def disconnect(self) -> None:
        """Close the connections that are not in use."""
        self.engine.pool.dispose()

    def restore_folder(self) -> None:
        """Recreate a SQLite file's folder, which may have been deleted along with the store."""
        if self.is_file:
            try:
                Path(self.name).parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise StoreGone(f"the folder of {self.name} is gone: {error}") from None

    def has_file(self, path: Path) -> bool:
        own = os.path.realpath(self.name)
        return os.path.realpath(path) in [own + ending for ending in ("", *BESIDE_A_DATABASE)]

    def history(self) -> Generator[bytes, None, None]:
        """The decision log in parts, from the latest to the oldest."""
        if self.is_file and not Path(self.name).exists():  # connecting would make it
            raise ValueError(f"cannot use {self.name}: there is no such file")
        parts = sa.select(HISTORY.c.lines).order_by(HISTORY.c.until.desc())
        try:
            with self.transaction() as connection:
                self.begin_long_read(connection)
                with connection.execute(parts.execution_options(yield_per=256)) as rows:
                    yield from map(zlib.decompress, rows.scalars())
        except (ConnectionError, ValueError, zlib.error) as error:
            raise ValueError(f"{error}. Is it the store of an agents.Live?") from None

    def begin_long_read(self, connection: sa.Connection) -> None:
        """Make the transaction read one consistent snapshot, without blocking writers."""
        if self.is_file:
            connection.exec_driver_sql("BEGIN")
        else:
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")

    def _explained(self, error: object) -> Exception:
        cause = " ".join(str(error).split()).rstrip(".")
        message = f"cannot use {self.name}: {cause}"
        if "no such table" in cause or getattr(error, "sqlstate", None) == _UNDEFINED_TABLE:
            return StoreGone(message)
        if self.is_file:
            code, path = getattr(error, "sqlite_errorname", ""), Path(self.name)
            # CANTOPEN on a writable file suggests a full disk, with no room for -wal and -shm.
            lacks_room = code == "SQLITE_CANTOPEN" and path.is_file() and _can_write(path)
            is_transient = code.startswith(_TRANSIENT) or lacks_room
        else:
            is_transient = not any(word in cause for word in _REFUSALS)
        return ConnectionError(message) if is_transient else ValueError(message)


def _reconnect(context: sa.engine.ExceptionContext) -> None:
    """Reconnect after any error: a connection opened while the store was read-only stays so."""
    context.is_disconnect = True


def _sqlite(text: str) -> tuple[str, sa.Engine]:
    """The name and engine for a file's path, or for a SQLAlchemy-style sqlite:// URL."""
    file, timeout = _SQLITE_URL.sub("", text, count=1), float(_TIMEOUT)
    is_special = file.partition("?")[0] in ("", ":memory:") or file.startswith("file:")
    has_options = file != text and "?" in file
    if (is_special or has_options) and os.path.isfile(file):  # noqa: PTH113
        warnings.warn(  # release 0.4.0 took such text for a file's name
            f"the store is the file that is named {file!r}. Stop the service, and give the file a "
            "plain name",
            stacklevel=2,
        )
    elif is_special:
        raise ValueError(f"store must be a file's path, which all processes can open; got {text!r}")
    elif has_options:
        file, _, query = file.partition("?")
        options = dict(urllib.parse.parse_qsl(query, keep_blank_values=True))
        checks.known_keys("a sqlite URL", options, ["timeout", "check_same_thread"])
        try:
            timeout = checks.number("timeout", float(options.get("timeout", timeout)), high=1e6)
        except ValueError:
            raise ValueError(f"timeout must be a number of seconds, in {text!r}") from None
    return _sqlite_at(file, timeout)


def _sqlite_at(file: str, timeout: float) -> tuple[str, sa.Engine]:
    name = str(Path(file).expanduser().absolute())
    url = sa.URL.create("sqlite", database=name)
    engine = sa.create_engine(url, connect_args={"timeout": timeout}, hide_parameters=True)

    @sa.event.listens_for(engine, "connect")
    def set_up(connection: sqlite3.Connection, record: Any) -> None:
        """With WAL, readers block no writer, and commits survive a process crash with no fsync."""
        if not connection.execute("PRAGMA page_count").fetchone()[0]:
            connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=NORMAL")
        connection.execute("PRAGMA schema_version").fetchall()  # a read opens -wal and -shm
        record.info["files"] = _identities(name)

    return name, engine


def _identities(name: str) -> list[tuple[int, int] | None]:
    """The files' inodes, to detect deletion: SQLite would keep writing to the deleted files."""
    found: list[tuple[int, int] | None] = []
    for path in (os.path.realpath(name) + ending for ending in ("", "-wal", "-shm")):
        try:
            status = Path(path).stat()
            found.append((status.st_dev, status.st_ino))
        except OSError:
            found.append(None)
    return found


def _can_write(path: Path) -> bool:
    return os.access(path, os.R_OK | os.W_OK) and os.access(path.resolve().parent, os.W_OK)


def _postgres(text: str) -> tuple[str, sa.Engine]:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # An unescaped @ or / would leave a part of the password in the host's or the database's name.
    if not url or not url.drivername.startswith("postgres") or "@" in f"{url.host}{url.database}":
        raise ValueError(
            "store must be a file's path, or postgresql://user:password@host/database, with any "
            "special characters percent-encoded"
        ) from None
    engine = from_extra("postgres", "agents.live.postgres").engine_for(url)
    return f"postgresql://{url.host or ''}/{url.database or ''}", engine
