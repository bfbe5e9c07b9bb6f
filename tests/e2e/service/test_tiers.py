"""Collectors against the real broker, and in tiers, with seeded kills and rebalances."""

import random
import signal
import time

from harness import curve, main, wait_for
from harness.collector import start_collector
from harness.fleet import DAY, SIZES, FleetCase, at_random, by_url, of_next_version
from harness.fleet import scan, shifted, spoiled
from harness.kafka import Broker

POPS = ("ams", "fra", "lhr", "nyc", "sin")  # an odd number, so that by_url() can halve each
# A killed member holds its partitions for a session; a static one takes them straight back.
QUICK = ("--kafka", "session.timeout.ms=3000", "--kafka", "heartbeat.interval.ms=300")
STATIC = ("--kafka", "group.instance.id=only")


def partitions(collector):
    return collector.status()["inputs"][0]["partitions"]


def stored(collector):
    return collector.status()["snapshots"]["stored"]


class Tiers(FleetCase):
    TRAFFIC = (2, "web:3")

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.broker = Broker()
        cls.addClassCleanup(cls.broker.close)
        # Each POP has two servers. Those of every other POP share their catalogue.
        streams = [
            [(pop, frame) for frame in scan(log, f"{pop}{n}", pop, "20m")]
            for i, (pop, share) in enumerate(zip(POPS, by_url(cls.requests, len(POPS))))
            for n, log in enumerate(at_random(share, 2) if i % 2 else by_url(share, 2))
        ]
        cls.messages = [message for window in zip(*streams, strict=True) for message in window]

    def test_a_bad_message_does_not_stall_its_partition(self):
        good = self.frames[0]
        bad = [b"", b"text", spoiled(good[0]), of_next_version(good[0])]
        large = scan(self.requests, "large", "ams", "1d", "--sample-size", 9000)
        self.broker.produce("bad", [("ams", body) for body in bad + large + good])
        words = ("--input", self.broker.url("bad"), "--max-snapshot-size", max(map(len, good)))
        collector = start_collector(self, *words)
        collector.wait_for_lines(len(self.logs[0]))
        self.assert_holds(collector, self.logs[0])
        aside = collector.get("/v1/set-aside")["messages"][::-1]
        reasons = ["damaged"] * 3 + ["newer_version", "oversized"]
        self.assertEqual([message["reason"] for message in aside], reasons)
        self.assertIn("offset 3", aside[3]["origin"])

    def test_offsets_wait_for_the_store(self):
        words = ("--input", self.broker.url("full"), *STATIC)
        self.broker.produce("full", self.messages[:1])
        collector = start_collector(self, *words)
        wait_for(lambda: stored(collector), "the first message")
        collector.limit_files(64 << 10)
        self.broker.produce("full", self.messages)
        wait_for(lambda: collector.status()["trouble"], "a write to fail")
        collector.stop()  # which commits all that it may
        collector.start()
        collector.wait_for_lines(len(self.requests))
        self.assert_holds(collector, self.requests)
        collector.stop()
        successor = start_collector(self, *words, name="successor")
        self.broker.produce("full", [("ams", self.frames[0][0])])
        wait_for(lambda: stored(successor), "the new message")
        self.assertEqual(stored(successor), 1, "the group's offsets were not committed")
        self.assertIn("--catch-up always", successor.output())
        self.assertNotIn("--catch-up", collector.output())

    def test_kills_in_mid_batch_and_a_broker_restart(self):
        draw = random.Random(7)
        self.broker.produce("kills", self.messages[:10])
        collector = start_collector(self, "--input", self.broker.url("kills"), *STATIC)
        journal = collector.data_dir / "cacheprint.db-wal"
        for sent in range(10, len(self.messages), 10):
            wait_for(lambda: partitions(collector) and stored(collector) == sent, "the last round")
            collector.settle()
            collector.daemon.process.send_signal(signal.SIGSTOP)
            self.broker.produce("kills", self.messages[sent : sent + 10] * 10)
            if sent == 30:
                self.broker.kill()
                self.broker.start()
            written, deadline = journal.stat().st_mtime_ns, time.monotonic() + 120
            collector.daemon.process.send_signal(signal.SIGCONT)
            # It dies as the first of the round's transactions is written, or just after.
            while journal.stat().st_mtime_ns == written and time.monotonic() < deadline:
                time.sleep(0.0002)
            time.sleep(draw.choice((0, draw.uniform(0, 0.005))))
            collector.kill()
            collector.start()
        collector.wait_for_lines(len(self.requests))
        self.assertEqual(stored(collector), len(self.messages))
        self.assert_holds(collector, self.requests)

    def test_it_stops_without_waiting_for_a_broker_that_is_away(self):
        self.broker.produce("away", self.messages[:1])
        patient = ("--kafka", "session.timeout.ms=120000")
        collector = start_collector(self, "--input", self.broker.url("away"), *patient)
        wait_for(lambda: stored(collector), "the message")
        collector.settle()
        self.broker.stop()
        self.addCleanup(self.broker.start)
        wait_for(lambda: collector.status()["inputs"][0]["trouble"], "it to miss the broker")
        began = time.monotonic()
        collector.stop()
        self.assertLess(time.monotonic() - began, 30)

    def assert_same_curves(self, central, single):
        for words in ((), ("--pop", POPS[0]), ("--pop", POPS[1])):
            self.assert_curve(central, curve(SIZES, single.url, *words), 0.02, *words)

    def test_two_regions_and_a_centre_through_rebalances_and_a_kill(self):
        edge, merges = self.broker.url("edge"), self.broker.url("merges")
        regional = ("--input", edge, "--publish", merges, "--merge-delay", "0s", *QUICK)
        central = start_collector(self, "--input", merges, name="central")
        # The cuts fall between a POP's two servers, so that a window has two owners.
        draw, count = random.Random(3), len(self.messages)
        cuts = [0, *(20 * i + draw.randrange(1, 10, 2) for i in range(3)), count]
        rounds = [self.messages[start:end] for start, end in zip(cuts, cuts[1:])]

        def shared():
            held = [partitions(east), partitions(west)]
            return all(held) and sorted(held[0] + held[1]) == [0, 1, 2, 3]

        east = start_collector(self, *regional, name="east")
        self.broker.produce("edge", rounds[0])
        wait_for(lambda: stored(east) == cuts[1], "the first round")
        west = start_collector(self, *regional, name="west")
        wait_for(shared, "a rebalance")
        self.broker.produce("edge", rounds[1])
        wait_for(lambda: stored(east) > cuts[1] and stored(west), "both to have their share")
        self.assertLess(stored(west), cuts[2])
        east.kill()
        self.broker.produce("edge", rounds[2])
        wait_for(lambda: stored(west) == cuts[3], "the survivor to take over")
        east.start()
        wait_for(shared, "another rebalance")
        self.broker.produce("edge", rounds[3])
        single = start_collector(self, "--input", edge, "--group", "single", name="single")
        for collector in (single, central):
            collector.wait_for_lines(len(self.requests))
        for collector in (east, west, central):
            collector.settle()
        self.assert_holds(central, self.requests)
        self.assert_same_curves(central, single)
        self.assertEqual(central.status()["snapshots"]["conflict"], 0)

    def test_regions_that_post_to_a_centre_and_roll_up(self):
        words = ("--grace", "0s", "--merge-delay", "0s", "--keep-windows", "1d")
        central = start_collector(self, *words, name="central")
        single = start_collector(self, name="single")
        central.stop()
        regions = [start_collector(self, *words, "--publish", central.url, name=n) for n in "ew"]
        for pop, frame in self.messages[1:]:
            regions[POPS.index(pop) % 2].post(frame)
        wait_for(lambda: regions[0].status()["publish"]["trouble"], "the centre to be missed")
        central.start()
        later = shifted(self.requests[:2], 3 * DAY)
        ticks = b"".join(scan([request], name, "new")[0] for name, request in zip("yz", later))
        # A server's window comes once both tiers have rolled its hour up.
        for body in (ticks, self.messages[0][1]):
            regions[0].post(body)
            for collector in (*regions, central):
                collector.settle()
        single.post(b"".join(frame for _, frame in self.messages) + ticks)
        self.assert_holds(central, self.requests, later)
        self.assert_curve(central, curve(SIZES, single.url, "--pop", "fra"), 0.05, "--pop", "fra")


if __name__ == "__main__":
    main()
