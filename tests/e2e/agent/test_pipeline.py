"""Logs, through agents and a real Kafka broker, to a collector."""

import gzip
import os
import random
import shutil
import time
import unittest
import zlib

from harness import AGENT, Case, cacheprint_json, curve, errors_in_points, main, oracle, run
from harness import spread_sizes, wait_for, workload
from harness.agent import Traffic, start_agent, totals
from harness.collector import start_collector
from harness.kafka import Broker
from harness.nginx import LOG_FORMAT, Nginx

RATES = ("request_hit_rate", "byte_hit_rate")
broker = None


def setUpModule():
    global broker
    broker = Broker()
    unittest.addModuleCleanup(broker.close)


class PipelineCase(Case):
    def setUp(self):
        super().setUp()
        self.traffic = Traffic()
        self.log = self.dir / "access.log"
        self.name = self._testMethodName
        self.topic = broker.url(self.name)

    def collect(self, *words):
        group = f"group.id={self.name}"
        return start_collector(self, "--input", self.topic, "--kafka", group, *words)

    def once(self, log, output, *words, name="agent", **more):
        place = ("--input", log, "--output", output, "--state-dir", self.dir / name)
        words = ("--server", name, "--from-start", "--once", "--stop-timeout", "5m", *words)
        return run(AGENT, *place, *words, **more)

    def assert_counted(self, collector):
        collector.wait_for_lines(self.traffic.written)
        self.assertEqual(totals(collector.url), self.traffic.totals)

    def assert_near_oracle(self, source, truth, mean_points):
        got = curve(sorted({size for size, _ in truth}), source)
        for rate in RATES:
            errors = errors_in_points(got, truth, rate)
            self.assertLessEqual(sum(errors) / len(errors), mean_points, (rate, errors))


class MainJob(PipelineCase):
    PLANS = """
plan-every: 1s
plan-cooldown: 0s
provision:
  sites:
    - {site: east, cache_bytes: 4MB, capacity_bps: 1e12}
    - {site: west, cache_bytes: 8MB, capacity_bps: 1e12}
place:
  pops:
    - {pop: sea, latitude: 47.6, longitude: -122.3}
    - {pop: nyc, latitude: 40.7, longitude: -74.0}
  ingress:
    - {class: image, ingress: nyc, transit: 1}
    - {class: video, ingress: nyc, transit: 1}
    - {class: web, ingress: sea, transit: -1}
  server-cost: 0.01
"""

    def send_traffic(self, nginx, count):
        """Rotates the log halfway. Returns a trace of what was asked for."""
        chance, rows = random.Random(1), []
        for i in range(count):
            number = int(1000 ** chance.random())
            name, extension = chance.choice((("web", "html"), ("image", "jpg"), ("video", "mp4")))
            path, size = f"/{number}.{extension}", 1000 * (1 + number % 50)
            nginx.get(path, size)
            rows.append(f"{i},{path},{size},{name}\n")
            if i == count // 2:
                nginx.log.rename(f"{nginx.log}.1")
                nginx.reopen_log()
        return self.write("trace.csv", "".join(rows))

    def test_from_nginx_to_a_curve_and_both_plans(self):
        cache_bytes, count = 10**9, 4000  # it evicts by a timer, so a quick test must not fill it
        collector = self.collect("-c", self.write("collector.yaml", self.PLANS))
        nginx = Nginx(self.dir / "nginx", cache_bytes)
        self.addCleanup(nginx.close)
        place = ("--input", nginx.log, "--output", self.topic, "--pop", "sea")
        how = ("--format", LOG_FORMAT, "--cache-size", cache_bytes, "--window", "2s")
        start_agent(self, *place, *how)
        trace = self.send_traffic(nginx, count)
        collector.wait_for_lines(count)

        answer = cacheprint_json("curve", collector.url)
        self.assertEqual((answer["lines"], answer["requests"]), (count, count))
        hits = sum(log.read_text().count(" HIT\n") for log in nginx.dir.glob("access.log*"))
        self.assertGreater(hits, count / 2)
        self.assertAlmostEqual(answer["observed"]["request_hit_rate"], hits / count, places=5)
        for rate in RATES:
            self.assertAlmostEqual(answer["predicted"][rate], answer["observed"][rate], delta=0.001)
        self.assert_near_oracle(collector.url, oracle(trace, [10**6, 3 * 10**6, 10**7]), 0.3)

        def plans():
            standing = collector.get("/v1/plans")
            return all(standing.values()) and standing

        standing = wait_for(plans, "both plans")
        shares = dict.fromkeys(("image", "video", "web"), 0)
        for row in standing["provision"]["plan"]["shares"]:
            self.assertIn(row["site"], ("east", "west"))
            shares[row["class"]] += row["share"]
        self.assertEqual([round(share, 4) for share in shares.values()], [1, 1, 1])
        # A customer pays for the web traffic, and it enters where it leaves: caching it loses.
        cached = {(row["pop"], row["source"]) for row in standing["place"]["plan"]["placement"]}
        self.assertEqual(cached, {("sea", "image"), ("sea", "video")})


class TwoAgents(PipelineCase):
    def setUp(self):
        super().setUp()
        workload(self.log, "csv", 1, 24, "web:1.2:0.01", "video:0.5:0.01", "image:1:0.01:8")
        self.lines = self.log.read_text().splitlines(keepends=True)[1:]
        rows = [line.split(",") for line in self.lines]
        self.requests, self.bytes = len(rows), sum(int(row[2]) for row in rows)
        self.truth = oracle(self.log, spread_sizes(sum({r[1]: int(r[2]) for r in rows}.values())))

    def assert_merged(self, collector, lines):
        collector.wait_for_lines(lines)
        got = totals(collector.url)
        self.assertEqual((got["requests"], got["bytes"]), (self.requests, self.bytes))
        self.assert_near_oracle(collector.url, self.truth, 0.3)

    def test_two_servers_that_split_the_urls_over_kafka(self):
        collector = self.collect()
        for half, name in enumerate(("even", "odd")):
            own = (x for x in self.lines if zlib.crc32(x.split(",")[1].encode()) % 2 == half)
            log = self.write(f"{name}.log", "".join(own))
            self.once(log, self.topic, "--window", "30m", name=name)
        self.assert_merged(collector, self.requests)

    def test_two_shards_of_one_log_over_http(self):
        collector = start_collector(self)
        for k in 1, 2:
            self.once(self.log, collector.url, "--window", "30m", "--shard", f"{k}/2", name=f"s{k}")
        self.assert_merged(collector, self.requests)


class RotatingLog:
    """A server that writes a log, and the things that are done to it."""

    def __init__(self, path, traffic, chance):
        self.path, self.traffic, self.chance = path, traffic, chance
        self.file = open(path, "ab", buffering=0)
        self.unwritten, self.plain, self.rotations = b"", [], 0

    def write(self):
        """Stops anywhere, such as in the middle of a line."""
        text = self.unwritten + self.traffic.text(self.chance.randint(1, 400))
        cut = len(text) - self.chance.randrange(20)
        self.file.write(text[:cut])
        self.unwritten = text[cut:]

    def end_line(self):
        self.file.write(self.unwritten)
        self.unwritten = b""

    def next_name(self):
        self.rotations += 1
        self.plain.append(self.path.with_name(f"{self.path.name}.{self.rotations}"))
        return self.plain[-1]

    def rename(self):
        self.path.rename(self.next_name())
        fresh = open(self.path, "ab", buffering=0)
        self.write()
        self.end_line()
        self.file.close()
        self.file = fresh

    def copytruncate(self):
        self.end_line()
        shutil.copyfile(self.path, self.next_name())
        os.truncate(self.path, 0)

    def compress(self):
        if self.plain:
            old = self.plain.pop(0)
            old.with_name(f"{old.name}.gz").write_bytes(gzip.compress(old.read_bytes(), 1))
            old.unlink()

    def do_something(self):
        deeds = (self.write, self.rename, self.copytruncate, self.compress)
        self.chance.choices(deeds, (12, 1, 1, 2))[0]()

    def close(self):
        self.end_line()
        self.file.close()


class Faults(PipelineCase):
    def test_100_kills_among_rotations(self):
        chance = random.Random(int(os.environ.get("CACHEPRINT_SEED", 1)))
        collector, log = self.collect(), RotatingLog(self.log, self.traffic, chance)
        often = ("--window", "1m", "--checkpoint-every", "0.05s")
        agent = start_agent(self, "--input", self.log, "--output", self.topic, *often)
        for kill in range(100):
            for _ in range(chance.randrange(5)):
                log.do_something()
                time.sleep(0.08 * chance.random())
            if kill % 10 == 9:  # while it is shipping
                while not agent.metrics()["delivered_bytes_total"]:
                    log.write()
                    time.sleep(0.1)
            agent.kill()
            for _ in range(chance.randrange(4)):
                log.do_something()
            if kill % 2:  # at any moment of its start
                agent.launch()
            else:
                agent.start()
        log.close()
        agent.kill()
        self.once(self.log, self.topic, "--state-dir", agent.state_dir)
        self.assertGreater(log.rotations, 25)
        self.assert_counted(collector)

    def test_the_broker_is_killed_and_restarted_under_load(self):
        collector = self.collect()
        agent = start_agent(self, "--input", self.log, "--output", self.topic, "--window", "1m")

        def load_until(condition, what):
            wait_for(lambda: self.traffic.append(self.log, 100) or condition(), what)

        load_until(lambda: collector.status()["lines"], "the first lines")
        broker.kill()
        try:
            load_until(lambda: agent.metrics()["spool_bytes"] > 50000, "a backlog")
            agent.wait_for_lines(self.traffic.written)
            self.assertEqual(agent.metrics()["output_up"], 0)
            self.assertIn("output", agent.health()["problems"])
        finally:
            broker.start()
        backlog = self.traffic.written
        load_until(lambda: collector.status()["lines"] > backlog, "the backlog")
        self.assertEqual(agent.health()["status"], "ok")
        self.assert_counted(collector)


class Brokers(PipelineCase):
    def test_a_window_of_a_thousand_classes_passes_the_default_message_limit(self):
        collector = self.collect()
        self.traffic = Traffic(classes=[f"site-{i}" for i in range(1000)], per_second=200)
        self.traffic.append(self.log, 40000)
        self.once(self.log, self.dir / "files", "--max-classes", 1000, name="to-files")
        self.assertGreater(sum(f.stat().st_size for f in (self.dir / "files").iterdir()), 10**6)
        self.once(self.log, self.topic, "--max-classes", 1000)
        self.assert_counted(collector)


class RawLines(PipelineCase):
    def produce(self, count):
        lines = self.traffic.lines(count)
        broker.produce(self.name, [(line.split(b",")[1].decode(), line.strip()) for line in lines])
        return lines

    def consume(self, name):
        place = ("--input", self.topic, "--output", self.dir / "out")
        group = ("--kafka", f"group.id={self.name}", "--checkpoint-every", "0.2s")
        return start_agent(self, *place, *group, name=name)

    def test_a_backlog_on_several_partitions_is_read_in_order(self):
        self.log.write_bytes(b"".join(self.produce(150000)))
        agent = self.consume("only")
        agent.wait_for_lines(150000)
        agent.stop()
        self.assert_near_oracle(self.dir / "out", oracle(self.log, [10**8, 2 * 10**8]), 0.3)

    def test_a_group_of_agents_counts_each_line_once_through_rebalances_and_a_kill(self):
        self.produce(3000)
        first = self.consume("first")
        first.wait_for_lines(3000)
        second = self.consume("second")
        wait_for(lambda: self.produce(200) and second.metrics()["lines_total"], "a rebalance")
        second.stop()
        handed_on = totals(self.dir / "out", "--server", "second")["lines"]
        self.produce(3000)
        first.wait_for_lines(self.traffic.written - handed_on)
        first.wait_until_saved()
        first.kill()
        self.produce(3000)
        first.start()
        first.wait_for_lines(3000)
        first.stop()
        self.assertEqual(totals(self.dir / "out"), self.traffic.totals)


if __name__ == "__main__":
    main()
