"""A PostgreSQL and a gunicorn of our own on loopback, and visitors for examples/web_app.py."""

import collections
import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parent.with_name("examples")
BANNERS, DEVICES = ["red", "blue", "green"], ["phone", "desktop"]
PASSWORD = "s3cret-word"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Postgres:
    """Debian keeps the programs off the path."""

    programs = max(map(str, Path("/usr/lib/postgresql").glob("*/bin")), default=None)
    pg_ctl = shutil.which("pg_ctl", path=programs)

    def __enter__(self):
        self.folder, self.port, self.databases = Path(tempfile.mkdtemp()), free_port(), 0
        self.user = "nobody" if os.getuid() == 0 else None  # it refuses to run as root
        (self.folder / "password").write_text(PASSWORD)
        if self.user:
            shutil.chown(self.folder, self.user)
        self.control("initdb", "-o", "-U live -A scram-sha-256 --pwfile password --no-sync")
        self.start()
        return self

    def __exit__(self, *error):
        with contextlib.suppress(subprocess.CalledProcessError):
            self.stop()
        shutil.rmtree(self.folder)

    def control(self, *arguments):
        command = [self.pg_ctl, "-D", "data", "-l", "log", "-s", *arguments]
        subprocess.run(command, cwd=self.folder, user=self.user, check=True)

    def start(self):
        self.control("start", "-o", f"-h 127.0.0.1 -p {self.port} -k {self.folder}")

    def stop(self):
        self.control("stop", "-m", "immediate")  # as in a crash

    def new_store(self):
        import psycopg

        self.databases += 1
        server = f"postgresql://live:{PASSWORD}@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE store{self.databases}")
        return f"{server}/store{self.databases}"


class Gunicorn:
    def __init__(self, store, wait, preload, workers=4):
        self.port, self.workers = free_port(), workers
        self.command = [sys.executable, "-m", "gunicorn", "web_app:app", f"--chdir={EXAMPLES}"]
        self.command += [f"--bind=127.0.0.1:{self.port}", f"--workers={workers}", "--timeout=120"]
        self.command += ["--log-level=error", *["--preload"] * preload]
        self.settings = {"BANNER_STORE": str(store), "BANNER_WAIT": str(wait)}

    def __enter__(self):
        self.master = subprocess.Popen(self.command, env=os.environ | self.settings)
        while self.master.poll() is None:
            with contextlib.suppress(ConnectionError):
                self.get("/counts")
                return self
            time.sleep(0.1)
        raise RuntimeError("gunicorn did not start")

    def __exit__(self, *error):
        self.master.terminate()
        self.master.wait()

    def get(self, path):
        with socket.create_connection(("127.0.0.1", self.port)) as connection:
            connection.sendall(f"GET {path} HTTP/1.0\r\n\r\n".encode())
            head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
        assert b" 200 " in head, head
        return json.loads(body)

    def kill_a_worker(self):
        """Between two requests: one that is under way would fail with any library."""
        children = Path(f"/proc/{self.master.pid}/task/{self.master.pid}/children")
        os.kill(int(children.read_text().split()[0]), 9)
        time.sleep(0.01)

    def settled_counts(self):
        for _ in range(300):
            time.sleep(0.3)
            with contextlib.suppress(AssertionError):  # a connection may be from before a restart
                if not (counts := self.get("/counts"))["waiting"]:
                    return counts
        raise TimeoutError(counts)


def click_rates(number, device):
    """The best banner differs by device, and moves on every 5,000 visitors."""
    return np.roll([0.3, 0.15, 0.1], device + number // 5000)


def visit(server, count, delay, accidents=None, seed=0):
    """Each visitor's (time, id, clicked, regret). Every tenth click is sent twice."""
    rng, visits, clicks = np.random.default_rng(seed), [], collections.deque()
    for number in range(count):
        (accidents or {}).get(number, lambda: None)()
        shown, rates = (
            server.get(f"/banner?device={DEVICES[number % 2]}"),
            click_rates(number, number % 2),
        )
        rate = rates[BANNERS.index(shown["banner"])]
        visits.append((time.time(), shown["id"], rng.random() < rate, rates.max() - rate))
        if visits[-1][2]:
            clicks += [(time.time() + delay, shown["id"])] * (1 + (number % 10 == 0))
        while clicks and (clicks[0][0] < time.time() or number == count - 1):
            server.get(f"/click?id={clicks.popleft()[1]}")
    return visits


def history(store):
    from agents.live.database import Database

    parts = reversed(list(Database(store).history()))
    return [json.loads(line) for part in parts for line in part.splitlines()]
