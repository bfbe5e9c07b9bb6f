"""A running `cacheprint collect` on a free loopback port, and the calls that tests make to it."""

import json
import os
import re
import resource
import signal
import ssl
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from . import CACHEPRINT, Daemon, wait_for
from .postgres import shared_server


class Collector:
    """Keeps its data and its log under `directory`. `words` are more flags:

        collector = Collector(self.dir / "central", "--input", broker.url("snapshots"))
        self.addCleanup(collector.kill)

    or, in a Case, `start_collector(self, "--input", ...)`. A restart keeps the port. The client
    sends `token` and trusts `ca_file`; the flags that make the collector ask are the caller's.
    With CACHEPRINT_STORE=postgres, a collector that has no --store gets a database of its own.
    """

    def __init__(self, directory, *words, token=None, ca_file=None, **more):
        self.dir = Path(directory)
        self.dir.mkdir(parents=True, exist_ok=True)
        self.data_dir = self.dir / "data"
        self.words, self.more, self.token = list(words), more, token
        self.port, self.starts = 0, 0
        if os.environ.get("CACHEPRINT_STORE") == "postgres" and "--store" not in words:
            self.words += ["--store", shared_server().database()]
        context = ssl.create_default_context(cafile=ca_file) if ca_file else None
        https = [urllib.request.HTTPSHandler(context=context)] if context else []
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), *https)
        self.start()

    def start(self):
        self.starts += 1
        words = ["--data-dir", self.data_dir, "--listen", f"127.0.0.1:{self.port}", *self.words]
        log = self.dir / f"collector-{self.starts}.out"
        self.daemon = Daemon(log, CACHEPRINT, "collect", *words, **self.more)

        def listening():
            if self.daemon.process.poll() is not None:
                raise AssertionError(f"the collector did not start:\n{self.output()}")
            return re.search(r"listening on (\S+:(\d+))\n", self.output())

        found = wait_for(listening, "the collector")
        self.url, self.port = found[1], int(found[2])

    def output(self):
        return self.daemon.output()

    def stop(self):
        """Sends SIGTERM, and fails unless it exits 0."""
        self.daemon.stop()

    def kill(self):
        self.daemon.kill()

    def limit_files(self, most_bytes=resource.RLIM_INFINITY):
        """Stands in for a full disk: a write past that size of file fails."""
        limits = (most_bytes, resource.RLIM_INFINITY)
        resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, limits)

    def reload(self):
        """Sends SIGHUP, and returns whether the config was taken."""
        seen = len(self.output())
        self.daemon.process.send_signal(signal.SIGHUP)
        said = wait_for(lambda: re.search("(not )?reloaded", self.output()[seen:]), "the reload")
        return not said[1]

    def exchange(self, path, body=None, headers=None, method=None, **parameters):
        """Returns the status, the media type and the body. `_` in a name stands for `-`."""
        query = {name.replace("_", "-"): value for name, value in parameters.items()}
        url = self.url + path + ("?" + urllib.parse.urlencode(query, doseq=True) if query else "")
        token = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        request = urllib.request.Request(url, body, {**token, **(headers or {})}, method=method)
        try:
            with self.opener.open(request, timeout=600) as answer:
                return answer.status, answer.headers.get_content_type(), answer.read()
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code, refusal.headers.get_content_type(), refusal.read()

    def request(self, *words, **more):
        """Returns the status and the body, whatever the status."""
        status, _, answer = self.exchange(*words, **more)
        return status, answer

    def call(self, path, body=None, status=200, **more):
        got, answer = self.request(path, body, **more)
        if got != status:
            raise AssertionError(f"{path} gave {got}, not {status}: {answer[:2000]!r}")
        return answer

    def get(self, path, **more):
        return json.loads(self.call(path, **more))

    def post(self, frames, **more):
        """Posts bytes, or a snapshot file, and returns what became of its snapshots."""
        body = frames if isinstance(frames, bytes) else Path(frames).read_bytes()
        return json.loads(self.call("/v1/snapshots", body, **more))

    def status(self):
        return self.get("/v1/status")

    def metrics(self):
        """Each sample's value, by its name and labels as they are written."""
        lines = self.call("/metrics").decode().splitlines()
        pairs = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return {name: float(value) for name, value in pairs}

    def wait_for_lines(self, lines, seconds=120):
        wait_for(lambda: self.status()["lines"] >= lines, f"{lines} lines", seconds)

    def settle(self, seconds=120):
        """Waits until all that is stored has been merged, rolled up and published."""

        def settled():
            status = self.status()
            return status["upkeep"]["settled"] and not (status["publish"] or {}).get("waiting")

        wait_for(settled, "the collector to settle", seconds)


def start_collector(case, *words, name="collector", **more):
    """A collector in the test's directory. One that still runs at the end must stop cleanly."""
    collector = Collector(case.dir / name, *words, **more)
    case.addCleanup(collector.kill)
    case.addCleanup(lambda: collector.daemon.process.returncode is None and collector.stop())
    return collector


def leader_of(collectors):
    """Waits until one of these, which share a database, leads and sees just the others."""

    def agreed():
        answers = [collector.request("/v1/status") for collector in collectors]
        stores = [json.loads(body).get("store", {}) for _, body in answers]
        leaders = [c for c, store in zip(collectors, stores) if store.get("leader")]
        whole = all(store.get("collectors") == len(collectors) for store in stores)
        return whole and len(leaders) == 1 and leaders[0]

    return wait_for(agreed, "a leader")


def split_frames(data):
    """The frames of a snapshot file: each is a protobuf field, with a tag and then a length."""
    frames, start = [], 0
    while start < len(data):
        at, length, shift = start + 1, 0, 0
        while True:
            length |= (data[at] & 0x7F) << shift
            at, shift = at + 1, shift + 7
            if data[at - 1] < 0x80:
                break
        frames.append(data[start : at + length])
        start = at + length
    return frames
