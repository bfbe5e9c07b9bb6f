"""A real Varnish on loopback, in front of an origin that has every object."""

import http.client
import os
import shutil
import threading
import unittest
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from . import Daemon, free_port, listening, run, wait_for

PROGRAM = shutil.which("varnishd", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
# The client says what time it is, so that hours of log take seconds, however busy the machine.
LOG_FORMAT = "%{X-Time}i,%U,%b,%{Varnish:hitmiss}x"
LOG_HEADER = "time,url,bytes,cache\n"


class Origin(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        size = int(self.headers["X-Size"])
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (size, bytes(size)))


class Varnish:
    """Use it in a `with`. It appends its lines to the CSV file `log` as it ends."""

    def __init__(self, directory, cache_bytes, log):
        if not PROGRAM:
            raise unittest.SkipTest("Varnish is not installed. Run scripts/packages.sh")
        self.dir, self.log, self.requests = Path(directory), Path(log), 0
        self.dir.mkdir(parents=True)
        self.origin = ThreadingHTTPServer(("127.0.0.1", 0), Origin)
        threading.Thread(target=self.origin.serve_forever, args=(0.05,), daemon=True).start()
        port = free_port()
        words = ["-F", "-j", "none", "-T", "none", "-n", self.dir, "-s", f"malloc,{cache_bytes}"]
        words += ["-a", f"127.0.0.1:{port}", "-b", f"127.0.0.1:{self.origin.server_port}"]
        words += ["-t", 86400, "-p", "lru_interval=0", "-p", "thread_pool_min=10"]
        words += ["-p", "timeout_idle=600", "-p", "cli_timeout=600"]
        self.daemon = Daemon(self.dir / "varnishd.out", PROGRAM, *words)
        ended = self.daemon.process.poll
        wait_for(lambda: ended() is not None or listening(port), "Varnish")
        if ended() is not None:
            raise AssertionError(f"Varnish did not start:\n{self.daemon.output()}")
        self.client = http.client.HTTPConnection("127.0.0.1", port, timeout=120)

    def get(self, time_s, path, size):
        self.client.request("GET", path, headers={"X-Size": str(size), "X-Time": f"{time_s:.3f}"})
        answer = self.client.getresponse()
        if (answer.status, len(answer.read())) != (200, size):
            raise AssertionError(f"{path} gave {answer.status}:\n{self.daemon.output()}")
        self.requests += 1

    def lines(self):
        """All that its shared memory holds, once that is every request: up to about 30,000."""
        text = run("varnishncsa", "-d", "-n", self.dir, "-F", LOG_FORMAT).stdout
        return text.count("\n") == self.requests and text

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        try:
            self.client.close()
            if not failure:
                with open(self.log, "a") as log:
                    log.write(LOG_HEADER * (not log.tell()) + wait_for(self.lines, "the log"))
        finally:
            self.daemon.process.terminate()
            self.daemon.process.wait(120)
            self.origin.shutdown()
            self.origin.server_close()
