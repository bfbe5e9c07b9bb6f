"""A real PostgreSQL server on loopback, run by scripts/postgres.sh."""

import atexit
import csv
import functools
import io
import signal
import subprocess
import tempfile
import unittest
from pathlib import Path

from . import ROOT, Daemon, free_port, run, wait_for

SCRIPT = ROOT / "scripts" / "postgres.sh"


class Postgres:
    """Each of `settings` is KEY=VALUE. It takes a second to start, so share one:

    url = shared_server().database()
    collector = start_collector(self, "--store", url)
    """

    def __init__(self, *settings):
        if subprocess.run([SCRIPT, "installed"]).returncode != 0:
            raise unittest.SkipTest("there is no PostgreSQL server. Run scripts/packages.sh test")
        self.scratch = tempfile.TemporaryDirectory(prefix="cacheprint-postgres-")
        self.dir, self.port = Path(self.scratch.name), free_port()
        self.settings, self.databases = settings, 0
        self.start()
        self.url = (self.dir / "url").read_text().strip()
        self.password = (self.dir / "password").read_text().strip()

    def start(self):
        """Starts it, or starts it again with the data that it had."""
        words = (SCRIPT, "run", self.dir, self.port, *self.settings)
        (self.dir / "server.out").unlink(missing_ok=True)
        self.daemon = Daemon(self.dir / "server.out", *words)
        ended = self.daemon.process.poll
        ready = "ready to accept connections"
        wait_for(lambda: ended() is not None or ready in self.daemon.output(), "PostgreSQL", 300)
        if ended() is not None:
            raise AssertionError(f"PostgreSQL did not start:\n{self.daemon.output()}")

    def stop(self, crash=False):
        """After a crash, the next start recovers from the write-ahead log."""
        self.daemon.process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
        self.daemon.process.wait(300)

    def close(self):
        self.stop(crash=True)
        self.scratch.cleanup()

    def database(self, options=""):
        """The URL of a new, empty database."""
        self.databases += 1
        sql(self.url, f"CREATE DATABASE cacheprint{self.databases} {options}")
        return f"{self.url}{self.databases}"


@functools.cache
def shared_server():
    """One server for all the tests of a program."""
    server = Postgres("fsync=off")
    atexit.register(server.close)
    return server


def sql(url, text, **more):
    """Runs statements by psql, and returns the rows as dictionaries of text."""
    words = ("psql", "--no-psqlrc", "--quiet", "--csv", "--set", "ON_ERROR_STOP=1", url)
    return list(csv.DictReader(io.StringIO(run(*words, input=text, **more).stdout)))
