"""Collectors on one database and one broker, a simulated fleet, and faults to do to them."""

import collections
import random
import signal
import subprocess
import time

from . import TOOLS, cacheprint, cacheprint_json, csv_rows, wait_for
from .collector import Collector, leader_of, split_frames
from .incidents import Incident, make
from .postgres import sql

CLASSES = ("web:0.35:0.01", "video:0.15:0.05:8")
CACHE_BYTES = 300_000_000
INCIDENTS = (Incident("bust", 10, 14, "web", 0.5), Incident("bust", 22, 26, "web", 0.5))
# A window is an hour, and comes seconds after the last, so a POP that is one behind is not late.
SILENCE = ("--alert-silence", "3h")
STORY = ("id", "pop", "server", "class", "kind", "time", "resolved")
PATIENCE_S = 600


class Fleet:
    """Every agent sends one synthetic log's snapshots under its own name. The log has incidents."""

    def __init__(self, home, servers, pops, hours):
        self.home, self.servers, self.pops = home, servers, pops
        incidents = [incident for incident in INCIDENTS if incident.start_h < hours]
        log = make(home / "log.csv", 1, hours, CLASSES, CACHE_BYTES, incidents, status=True)
        rows = csv_rows(log.read_text())
        self.totals = servers * len(rows), servers * sum(int(row["size"]) for row in rows)
        self.template = home / "template.fd"
        scan = ("scan", log, "-o", self.template, "--cache-size", CACHE_BYTES, "--exact")
        cacheprint(*scan)

    def frames(self, first, count=1):
        words = (TOOLS / "fleet-frames", self.template, self.servers, self.pops, first, count)
        # Copies with the same objects would be merged as second scans of one log, and count once.
        return subprocess.run(
            [*map(str, words), "apart"], stdout=subprocess.PIPE, check=True
        ).stdout

    def messages(self, first, count=1):
        frames = split_frames(self.frames(first, count))
        return [(f"pop{i % self.servers % self.pops:03}", f) for i, f in enumerate(frames)]

    def alerts(self, hours):
        """What the `drift` command finds in all of it, with no collector and no fault."""
        path = self.home / "fleet.fd"
        path.write_bytes(self.frames(0, hours))
        return stories(cacheprint_json("drift", path, *SILENCE, timeout=3600)["alerts"])


def stories(alerts):
    return sorted((tuple(alert[key] for key in STORY) for alert in alerts), key=str)


class Cluster:
    """Each fault is a method that returns the call which undoes it, or None."""

    def __init__(self, home, broker, postgres, webhook, seed, *words):
        self.broker, self.postgres, self.webhook = broker, postgres, webhook
        self.topic, self.url, self.draw = f"faults{seed}", postgres.database(), random.Random(seed)
        alerts = (*SILENCE, "--alert-webhook", webhook.url, "--alert-resend", 0)
        flags = ("--store", self.url, "--input", broker.url(self.topic), *alerts, *words)
        self.all = [Collector(home / f"collector{i}", *flags) for i in range(3)]
        self.live, self.sent = list(self.all), 0

    def close(self):
        for collector in self.all:
            collector.kill()

    def status(self):
        """None while the database is away."""
        try:
            return self.live[0].status()
        except AssertionError:
            return None

    def wait_until_stored(self, count):
        def stored():
            time.sleep(0.4)
            status = self.status()
            return status and status["snapshots"]["stored"] >= count

        wait_for(stored, f"{count} snapshots", PATIENCE_S)

    def wait_until_whole(self):
        """Until one leads, and each reads its share of the partitions."""
        leader_of(self.all)
        for collector in self.all:
            wait_for(lambda: collector.status()["inputs"][0]["partitions"], "a share", PATIENCE_S)

    def send(self, messages):
        self.broker.produce(self.topic, messages)
        self.sent += len(messages)

    def send_through(self, fault, messages):
        """Does the fault while the first of the messages are being stored, and then sends one more
        for each POP. Returns the seconds from the fault until those are stored and a collector
        leads. The rest are sent as the fault is undone."""
        pops = len({key for key, _ in messages})
        cut = self.draw.randrange(1, max(2, min(len(messages) // 4, len(messages) - pops)))
        self.send(messages[:cut])
        time.sleep(self.draw.uniform(0, 0.5))
        began_s = time.monotonic()
        undo = fault(self)
        self.send(messages[cut : cut + pops])
        self.wait_until_stored(self.sent)
        leader_of(self.live)
        seconds = time.monotonic() - began_s
        self.send(messages[cut + pops :])
        if undo:
            undo()
        self.live = list(self.all)
        self.wait_until_stored(self.sent)
        self.wait_until_whole()
        return seconds

    def choose(self):
        """The leader half of the time."""
        chosen = self.draw.choice([leader_of(self.all), *self.all])
        self.live.remove(chosen)
        return chosen

    def kill_collector(self):
        chosen = self.choose()
        chosen.kill()
        return chosen.start

    def pause_collector(self):
        """It wakes with a batch, a lock or a merge that is no longer its own."""
        process = self.choose().daemon.process
        process.send_signal(signal.SIGSTOP)
        return lambda: process.send_signal(signal.SIGCONT)

    def rebalance(self):
        chosen = self.choose()
        chosen.stop()
        return chosen.start

    def restart_database(self):
        self.postgres.stop(crash=self.draw.random() < 0.5)
        time.sleep(self.draw.uniform(0, 3))
        self.postgres.start()

    def restart_broker(self):
        self.draw.choice([self.broker.kill, self.broker.stop])()
        self.broker.start()

    def settle(self):
        leader = leader_of(self.all)
        for collector in self.all:
            collector.settle(PATIENCE_S)
        unjudged = (
            "SET search_path = cacheprint_store; SELECT name FROM servers v"
            " LEFT JOIN drift_watches w"
            " ON w.pop = v.pop AND server = name WHERE coalesce(until_s, 0) < newest_s"
        )
        wait_for(lambda: not sql(self.url, unjudged), "the detector", PATIENCE_S)
        wait_for(lambda: not leader.metrics()["cacheprint_collector_outbox_waiting"], "the outbox")

    def totals(self):
        """What each collector says, from its summaries and from its merges."""
        answers = [a for c in self.all for a in (c.status(), c.get("/v1/curve", sizes=1))]
        return {(answer["requests"], answer["bytes"]) for answer in answers}

    def alerts(self):
        return stories(self.all[0].get("/v1/alerts", limit=10000)["alerts"])

    def posts(self):
        """How often the webhook was told that an alert fired or resolved, by (id, resolved)."""
        posted = (alert for body in self.webhook.taken for alert in body)
        return collections.Counter(
            (a["labels"]["id"], "outcome" in a["annotations"]) for a in posted
        )


def expected_posts(alerts):
    fired = [(story[0], False) for story in alerts]
    return collections.Counter(fired + [(story[0], True) for story in alerts if story[-1]])
