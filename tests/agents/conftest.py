import os
import threading

import pytest
from servers import Postgres

from agents.live import shared


@pytest.fixture(scope="session")
def postgres():
    if not Postgres.pg_ctl and not os.environ.get("NEEDS_POSTGRES"):
        pytest.skip("needs PostgreSQL's pg_ctl")
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "live.db")
    return request.getfixturevalue("postgres").new_store()


@pytest.fixture
def no_threads_left():
    yield
    for backend in shared._open:
        backend.stopped = True
    for thread in threading.enumerate():
        if isinstance(thread, shared._Thread):
            thread.join()
