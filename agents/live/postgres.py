"""Connecting to PostgreSQL, in a way that depends on none of the server's defaults."""

import os
import time
from collections.abc import Generator
from typing import Any

import psycopg
import sqlalchemy as sa

_PATIENCE = 10  # seconds, for a network that is down or a process that hangs with a lock
_LONGEST_SILENCE = 3 * _PATIENCE  # of a server or proxy that is reached, but does not answer


def engine_for(url: sa.URL) -> sa.Engine:
    """The URL's own options come first."""
    usual = {
        "connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", 2),
        "tcp_user_timeout": 1000 * _PATIENCE,
        "keepalives_idle": _PATIENCE,
        "keepalives_interval": 2,
        "client_encoding": "utf8",  # or a SQL_ASCII database would give bytes for text
    }
    # A stricter level than this one fails where it has had to wait for a lock.
    engine = sa.create_engine(url, isolation_level="READ COMMITTED", hide_parameters=True)

    @sa.event.listens_for(engine, "do_connect")
    def connect(dialect: object, record: object, arguments: Any, options: Any) -> _Connection:
        connection = _Connection.connect(*arguments, **usual | options)
        connection.execute(f"SET idle_in_transaction_session_timeout = '{_PATIENCE}s'")
        connection.commit()
        return connection

    return engine


class _Connection(psycopg.Connection[Any]):
    """psycopg would wait for an answer for ever, and the program could then not even end."""

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._unless_silent(gen), *arguments, **options)

    def _unless_silent(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes an exchange several times a second, with whether the socket is ready."""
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
