"""Reaching a service's store, and the one table that `replay` reads from it."""

import os
import re
import weakref
import zlib
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from drift_gym.core.imports import from_extra

FORMAT = 1
TABLES = sa.MetaData()
HISTORY = sa.Table(
    "drift_gym_history",
    TABLES,
    sa.Column("until", sa.BigInteger, primary_key=True, autoincrement=False),  # bytes ever written
    sa.Column("lines", sa.LargeBinary),  # of the decision log, compressed
)
_PATIENCE = 10  # seconds, for a lock or a silent server
_REFUSALS = ("authentication", "password", "does not exist", "pg_hba", "permission denied")


class Database:
    """`name` is safe to show: it has no password."""

    def __init__(self, store: str | os.PathLike[str]) -> None:
        if not isinstance(store, str | os.PathLike):
            raise TypeError(f"store must be a file's path or a URL, got a {type(store).__name__}")
        text = os.fspath(store).removeprefix("sqlite:///")
        self.is_file = not re.search(r"://|^postgres[\w+]*:|(password|host|dbname)=", text)
        if self.is_file:
            self.name = str(Path(text).expanduser().absolute())
            url = sa.URL.create("sqlite", database=self.name)
            options: dict[str, Any] = {"timeout": _PATIENCE}
        else:
            url = _postgres_url(text)
            from_extra("postgres", "psycopg")
            self.name = f"postgresql://{url.host or ''}/{url.database or ''}"
            options = {"connect_timeout": 2, "tcp_user_timeout": 1000 * _PATIENCE}
            options |= {"keepalives_idle": _PATIENCE, "keepalives_interval": 2}
        self.engine = sa.create_engine(url, connect_args=options, hide_parameters=True)
        weakref.finalize(self, self.engine.dispose)
        sa.event.listen(
            self.engine, "connect", _set_up_sqlite if self.is_file else _set_up_postgres
        )

    def error(self, error: sa.exc.SQLAlchemyError) -> Exception:
        """A ConnectionError if it may pass, and otherwise a ValueError."""
        cause = " ".join(str(getattr(error, "orig", error)).split()).rstrip(".")
        if self.is_file:
            passes = "locked" in cause or "full" in cause
        else:
            passes = not any(word in cause for word in _REFUSALS)
        return (ConnectionError if passes else ValueError)(f"cannot use {self.name}: {cause}")

    def history(self) -> bytes:
        try:
            with self.engine.connect() as connection:
                parts = connection.scalars(sa.select(HISTORY.c.lines).order_by(HISTORY.c.until))
                return b"".join(map(zlib.decompress, parts))
        except sa.exc.SQLAlchemyError as error:
            raise ValueError(f"{self.error(error)}. Is it the store of an agents.Live?") from None


def _postgres_url(text: str) -> sa.URL:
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
    return url.set(drivername="postgresql+psycopg")


def _set_up_postgres(connection: Any, _: object) -> None:
    """A process that hangs with a lock must not hold up the others for long."""
    connection.execute(f"SET idle_in_transaction_session_timeout = '{_PATIENCE}s'")
    connection.commit()


def _set_up_sqlite(connection: Any, _: object) -> None:
    """Readers block no writer, and a commit outlives its process without waiting for a disk."""
    if not connection.execute("PRAGMA page_count").fetchone()[0]:
        connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=NORMAL")
