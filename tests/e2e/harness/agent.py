"""A running cacheprint-agent, and a source of log lines that knows what it has written."""

import contextlib
import json
import os
import random
import re
import signal
import urllib.error
import urllib.request
from pathlib import Path

from . import AGENT, Daemon, cacheprint_json, wait_for

EPOCH_S = 1767225600
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Agent:
    """Keeps its state and its messages under `directory`, and listens on a free port. `words` are
    its other flags, and `more` goes to Popen. In a Case, use start_agent()."""

    def __init__(self, directory, *words, **more):
        self.dir = Path(directory)
        self.dir.mkdir(parents=True, exist_ok=True)
        self.state_dir = self.dir / "state"
        self.words, self.more, self.starts = list(words), more, 0
        self.start()

    def launch(self):
        """Starts it, and does not wait for it to be ready."""
        self.starts += 1
        words = ["--state-dir", self.state_dir, "--listen", "127.0.0.1:0", *self.words]
        self.daemon = Daemon(self.dir / f"agent-{self.starts}.out", AGENT, *words, **self.more)
        self.process = self.daemon.process

    def start(self):
        self.launch()
        self.url = self.wait_to_say(r"healthz at (\S+)\n(.*\n)*.*ready")[1]

    def output(self):
        return self.daemon.output()

    def wait_to_say(self, pattern, after=0):
        def said():
            ended = self.process.poll() is not None
            found = re.search(pattern, self.output()[after:])
            if ended and not found:
                raise AssertionError(f"the agent exited without {pattern!r}:\n{self.output()}")
            return found

        return wait_for(said, f"the agent to say {pattern!r}")

    def stop(self):
        """Sends SIGTERM, and fails unless it exits 0."""
        self.daemon.stop()

    def kill(self):
        """Sends SIGKILL, and fails if it had already died of something else."""
        self.daemon.kill()
        if self.process.returncode not in (0, -signal.SIGKILL):
            raise AssertionError(f"the agent exited {self.process.returncode}:\n{self.output()}")

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def reload(self):
        """Sends SIGHUP, and returns whether the config was taken."""
        seen = len(self.output())
        self.process.send_signal(signal.SIGHUP)
        return self.wait_to_say("reloaded|old settings stay", seen)[0] == "reloaded"

    def get(self, path):
        """Returns the status and the text, whatever the status."""
        try:
            answer = OPENER.open(self.url + path, timeout=120)
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            return answer.status, answer.read().decode()

    def health(self):
        status, text = self.get("/healthz")
        return {"http": status, **json.loads(text)}

    def metrics(self):
        """Each sample's value, by its name without the agent's prefix and its labels."""
        lines = self.get("/metrics")[1].splitlines()
        pairs = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return {name.removeprefix("cacheprint_agent_"): float(value) for name, value in pairs}

    def wait_until(self, name, least):
        """Waits for a metric to reach a value. Counters start again with each process."""
        wait_for(lambda: self.metrics().get(name, 0) >= least, f"{name} to reach {least}")

    def wait_for_lines(self, lines):
        self.wait_until("lines_total", lines)

    def wait_until_saved(self):
        wait_for(lambda: self.metrics()["unsaved_lines"] == 0, "a checkpoint")

    def wait_until_delivered(self):
        self.wait_until("snapshots_total", 1)
        self.wait_until_saved()
        wait_for(lambda: self.metrics()["spool_bytes"] == 0, "the spool to empty")


def start_agent(case, *words, name="agent", **more):
    """An agent in the test's directory, with a small stack and `name` as its server's."""
    usual = ("--server", name, "--memory", "1MiB", "--stop-timeout", "100s")
    agent = Agent(case.dir / name, *usual, *words, **more)
    case.addCleanup(agent.kill)
    return agent


class Traffic:
    """Seeded lines of time,key,size,class. Objects differ in size, so a line that is lost and
    another that is doubled do not cancel in `totals`."""

    def __init__(self, seed=1, classes=("web", "video"), per_second=10):
        self.random = random.Random(seed)
        self.classes, self.per_second = classes, per_second
        self.totals = {"lines": 0, "requests": 0, "bytes": 0}

    def lines(self, count):
        made = []
        for _ in range(count):
            number = int(5000 ** self.random.random())
            size = 1000 + number * 7919 % 90001
            name = self.random.choice(self.classes)
            time = EPOCH_S + self.totals["lines"] / self.per_second
            made.append(f"{time:.3f},/{name}/{number},{size},{name}\n".encode())
            for what, more in ("lines", 1), ("requests", 1), ("bytes", size):
                self.totals[what] += more
        return made

    def text(self, count):
        return b"".join(self.lines(count))

    def append(self, path, count):
        with open(path, "ab") as log:
            log.write(self.text(count))

    @property
    def written(self):
        return self.totals["lines"]


def totals(*source):
    """What a SOURCE holds, to compare with a Traffic's `totals`."""
    answer = cacheprint_json("curve", *source, "--sizes", "1MB")
    return {what: answer[what] for what in ("lines", "requests", "bytes")}
