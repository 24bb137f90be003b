"""Connecting to PostgreSQL, in a way that depends on none of the server's defaults."""

import os
import time
from collections.abc import Generator
from typing import Any

import psycopg
import sqlalchemy as sa

_PATIENCE = 10  # seconds, for a network that is down or a process that hangs with a lock
_LONGEST_SILENCE = 3 * _PATIENCE  # for a server or proxy that is connected but never answers


def engine_for(url: sa.URL) -> sa.Engine:
    """Options in the URL override the defaults here."""
    usual = {
        "connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", 2),
        "tcp_user_timeout": 1000 * _PATIENCE,
        "keepalives_idle": _PATIENCE,
        "keepalives_interval": 2,
        "client_encoding": "utf8",  # or a SQL_ASCII database would give bytes for text
    }
    url = url.set(drivername="postgresql+psycopg")
    # Stricter isolation levels can raise serialisation errors after waiting for a lock.
    engine = sa.create_engine(url, isolation_level="READ COMMITTED", hide_parameters=True)

    @sa.event.listens_for(engine, "do_connect")
    def connect(dialect: object, record: object, arguments: Any, options: Any) -> _Connection:
        connection = _Connection.connect(*arguments, **usual | options)
        connection.execute(f"SET idle_in_transaction_session_timeout = '{_PATIENCE}s'")
        connection.commit()
        return connection

    return engine


class _Connection(psycopg.Connection[Any]):
    """Adds a timeout: psycopg would wait for ever for a reply, and even block exit."""

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._unless_silent(gen), *arguments, **options)

    def _unless_silent(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Time out `exchange`. psycopg resumes it several times a second, even when idle."""
        ready, heard = None, time.monotonic()
        while time.monotonic() < heard + _LONGEST_SILENCE:
            try:
                awaited = exchange.send(ready)
            except StopIteration as end:
                return end.value
            if ready := (yield awaited):
                heard = time.monotonic()
        self.pgconn.finish()
        raise psycopg.OperationalError(f"the server has not answered for {_LONGEST_SILENCE} s")
