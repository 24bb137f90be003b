"""Shared by the tests of `Live`'s store."""

import time

import pytest
from servers import history

from agents.live.database import Database

ARMS = ["a", "b"]


def eventually(holds):
    for _ in range(600):
        if holds():
            return
        time.sleep(0.05)
    pytest.fail("it never came to hold")


def rewards_in(store):
    return [(line["id"], line["reward"]) for line in history(store)]


def rows_in(store, table):
    with Database(store).transaction() as connection:
        return connection.execute(table.select()).all()
