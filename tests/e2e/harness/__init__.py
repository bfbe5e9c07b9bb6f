"""What end-to-end tests and benchmarks share: the built programs, scratch space and waiting."""

import csv
import io
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("CACHEPRINT_BUILD", ROOT / "build")).resolve()
DATA = ROOT / "tests" / "data"
CACHEPRINT = BUILD / "cacheprint"
AGENT = BUILD / "cacheprint-agent"
TOOLS = BUILD / "tools"
SKIPPED = 77


def run(*words, status=0, **more):
    """Runs a program to its end, and fails unless it exits with `status`."""
    words = [str(word) for word in words]
    more.setdefault("timeout", 600)
    if "input" not in more:
        more.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(words, capture_output=True, text=True, errors="replace", **more)
    if done.returncode != status or "Sanitizer" in done.stderr or "runtime error" in done.stderr:
        raise AssertionError(f"{words} exited {done.returncode}, not {status}:\n{done.stderr}")
    return done


def cacheprint(*words, **more):
    return run(CACHEPRINT, *words, **more)


def cacheprint_json(*words, **more):
    return json.loads(cacheprint(*words, "--json", **more).stdout)


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def workload(path, layout, seed, hours, *classes):
    """Writes synthetic traffic, as `csv` or `nginx`; see tests/tools/workload.c."""
    with open(path, "wb") as out:
        words = [TOOLS / "workload", layout, str(seed), str(hours), *classes]
        subprocess.run(words, stdout=out, check=True)
    return Path(path)


def by_size_and_class(text):
    """The six columns of a curve's CSV, as {(size, class): {column: number}}."""
    columns = ("request_hit_rate", "byte_hit_rate", "eviction_age_s", "occupancy_bytes")
    return {
        (int(row["size"]), row["class"]): {name: float(row[name] or "nan") for name in columns}
        for row in csv_rows(text)
    }


def oracle(trace, sizes):
    """Replays a CSV trace through a linked-list LRU cache of each size."""
    with open(trace) as lines:
        return by_size_and_class(run(TOOLS / "lru-oracle", *sizes, stdin=lines).stdout)


def curve(sizes, *words):
    listed = ",".join(str(size) for size in sizes)
    return by_size_and_class(cacheprint("curve", *words, "--sizes", listed, "--csv").stdout)


def spread_sizes(footprint, count=10):
    """Sizes from 0.1% to 100% of a footprint, evenly on a logarithmic scale."""
    return [round(footprint * 1000 ** (i / (count - 1) - 1)) for i in range(count)]


def errors_in_points(predicted, truth, column, name="*"):
    """The absolute errors of one class's hit rate, a size at a time."""
    keys = [key for key in truth if key[1] == name]
    return [100 * abs(predicted[key][column] - truth[key][column]) for key in keys]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_ports(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return list(ports)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def self_signed(directory):
    """Makes a certificate for loopback, and returns its path and its key's."""
    certificate, key = directory / "certificate.pem", directory / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost"
    names = "subjectAltName=IP:127.0.0.1,DNS:localhost"
    run("openssl", *request.split(), "-addext", names, "-keyout", key, "-out", certificate)
    return certificate, key


def wait_for(condition, what, seconds=120):
    """Polls until `condition()` is true, and returns its value. The limit only catches a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(0.05)
    return value


class Daemon:
    """A program in the background, whose output goes to a file."""

    def __init__(self, log_path, *words, **more):
        self.log_path = Path(log_path)
        more.setdefault("stdin", subprocess.DEVNULL)
        with open(log_path, "ab") as log:
            words = [str(word) for word in words]
            self.process = subprocess.Popen(words, stdout=log, stderr=log, **more)

    def output(self):
        return self.log_path.read_text(errors="replace")

    def stop(self):
        """Sends SIGTERM, and fails unless it exits 0."""
        self.process.terminate()
        if self.process.wait(120) != 0:
            raise AssertionError(f"exited {self.process.returncode}:\n{self.output()}")

    def kill(self):
        self.process.kill()
        self.process.wait()


class Case(unittest.TestCase):
    """Each test has a scratch directory, `self.dir`, and its daemons end with it."""

    def setUp(self):
        scratch = tempfile.TemporaryDirectory(prefix="cacheprint-test-")
        self.addCleanup(scratch.cleanup)
        self.dir = Path(scratch.name)

    def write(self, name, content):
        path = self.dir / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def start(self, name, *words, **more):
        daemon = Daemon(self.dir / f"{name}.out", *words, **more)
        self.addCleanup(daemon.kill)
        return daemon


def main():
    """Runs the calling file's tests. A skip is reported as one, and in CI it fails."""
    result = unittest.main(exit=False, verbosity=2).result
    if not result.wasSuccessful() or (result.skipped and os.environ.get("CI")):
        sys.exit(1)
    sys.exit(SKIPPED if result.skipped else 0 if result.testsRun else 1)
