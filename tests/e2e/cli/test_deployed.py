"""Answers about separate servers, against replays of those servers at the sizes in question."""

import json
import re
import tempfile
from pathlib import Path

from harness import Case, cacheprint, cacheprint_json, csv_rows, lru, main
from harness.collector import start_collector
from harness.fleet import EDGE_BYTES, edge_logs, replayed_rate, scan

TODAY = sum(EDGE_BYTES)
POINT = 0.01


def percents(text):
    return [float(number) / 100 for number in re.findall(r"([\d.]+)%", text)]


class RoundRobin(Case):
    """Two edges of different sizes share one catalogue, so one pooled cache would hit far more."""

    @classmethod
    def setUpClass(cls):
        home = tempfile.TemporaryDirectory(prefix="cacheprint-test-")
        cls.addClassCleanup(home.cleanup)
        cls.logs = edge_logs()
        cls.files = [Path(home.name) / f"edge{i}.fd" for i in range(2)]
        for path, log, size in zip(cls.files, cls.logs, EDGE_BYTES):
            path.write_bytes(b"".join(scan(log, path.stem, "ams", "10m", "--cache-size", size)))

    def assert_deployed(self, rate, total, logs=None):
        self.assertAlmostEqual(rate, replayed_rate(logs or self.logs, total), delta=POINT)

    def pooled_rate(self, total):
        return replayed_rate([sorted(self.logs[0] + self.logs[1])], total, [1])

    def collector(self):
        collector = start_collector(self, "--merge-delay", "0s")
        for path in self.files:
            collector.post(path)
        collector.settle()
        return collector

    def report(self, *words):
        page = cacheprint("report", *words, "-o", "-").stdout
        return json.loads(re.search(r'id="content">(.*?)</script>', page)[1])

    def test_the_size_for_a_target_meets_it_when_the_servers_are_scaled(self):
        self.assertGreater(self.pooled_rate(TODAY), replayed_rate(self.logs, TODAY) + 8 * POINT)
        for sources in (self.files, [self.collector().url]):
            for factor in (0.5, 1.5):
                target = round(replayed_rate(self.logs, factor * TODAY), 3)
                answer = cacheprint_json("size", *sources, "--byte-hit-rate", target)
                self.assert_deployed(target, answer["size"])
                self.assertEqual((answer["current_size"], answer["pooled"]), (TODAY, False))
                self.assert_deployed(answer["current_byte_hit_rate"], TODAY)
                self.assert_deployed(percents(answer["advice"])[2], TODAY)

    def test_a_query_too_large_to_read_by_server_is_answered_as_pooled_and_says_so(self):
        logs = [log[i::4] for log in self.logs for i in range(4)]
        flags = ("ams", "5m", "--cache-size", TODAY // 8)
        frames = b"".join(f for i, log in enumerate(logs) for f in scan(log, f"e{i}", *flags))
        collector = start_collector(
            self, "--merge-delay", "0s", "--max-query-size", len(frames) - 1
        )
        collector.post(frames)
        collector.settle()
        for answer in (
            cacheprint_json("size", collector.url, "--byte-hit-rate", 0.5),
            collector.get("/v1/size", byte_hit_rate=0.5),
        ):
            self.assertRegex(" ".join(answer["warnings"]), "one pooled cache.*--max-query-size")
            self.assertEqual((answer["pooled"], answer["current_byte_hit_rate"]), (True, None))
            self.assertAlmostEqual(self.pooled_rate(answer["size"]), 0.5, delta=2 * POINT)
            self.assertIn("needs one pooled cache", answer["advice"])

    def test_pooled_asks_about_one_cache_and_today_stays_as_deployed(self):
        answer = cacheprint_json("size", *self.files, "--byte-hit-rate", 0.5, "--pooled")
        self.assertAlmostEqual(self.pooled_rate(answer["size"]), 0.5, delta=2 * POINT)
        self.assertRegex(answer["advice"], "needs one pooled cache of .* as deployed hits")
        self.assert_deployed(answer["current_byte_hit_rate"], TODAY)

    def test_the_cost_of_today_is_that_of_the_servers_misses(self):
        prices = ("--storage-cost", 1000, "--miss-cost", 1)
        served_gb = sum(lru.monthly_gb(log, self.logs[0]) for log in self.logs)
        for words in ([], ["--pooled"]):
            answer = cacheprint_json("size", *self.files, *prices, *words)
            missed_gb = answer["current_usd_per_month"] - 1000 * TODAY / 1e9
            self.assert_deployed(1 - missed_gb / served_gb, TODAY)

    def test_a_mix_is_applied_to_each_server(self):
        logs = [[q for q in log if q.name == "web"] for log in self.logs]
        answer = cacheprint_json("size", *self.files, "--byte-hit-rate", 0.6, "--mix", "web")
        self.assert_deployed(0.6, answer["size"], logs)
        words = ("--as-deployed", "--mix", "web", "--sizes", TODAY // 2)
        row = cacheprint_json("curve", *self.files, *words)["rows"][0]
        self.assert_deployed(row["byte_hit_rate"], TODAY / 2, logs)

    def test_curve_has_pooled_rows_and_gives_today_half_and_double_as_deployed(self):
        for sources in (self.files, [self.collector().url]):
            answer = cacheprint_json("curve", *sources, "--sizes", TODAY)
            pooled = answer["rows"][0]["byte_hit_rate"]
            self.assertAlmostEqual(pooled, self.pooled_rate(TODAY), delta=2 * POINT)
            self.assert_deployed(answer["predicted"]["byte_hit_rate"], TODAY)
            for name, factor in (("today", 1), ("half", 0.5), ("double", 2)):
                self.assert_deployed(answer["deployed"][name]["byte_hit_rate"], factor * TODAY)
            _, today, double, half = percents(answer["advice"])
            for rate, factor in ((today, 1), (half, 0.5), (double, 2)):
                self.assert_deployed(rate, factor * TODAY)
            self.assertIn("for one pooled cache", cacheprint("curve", *sources).stdout)

    def test_a_given_size_is_the_servers_total(self):
        given = (*self.files, "--cache-size", 2 * TODAY)
        report = self.report(*given)
        for rate in (
            cacheprint_json("curve", *given)["predicted"]["byte_hit_rate"],
            cacheprint_json("size", *given, "--byte-hit-rate", 0.4)["current_byte_hit_rate"],
            report["curve"]["predicted"]["byte_hit_rate"],
        ):
            self.assert_deployed(rate, 2 * TODAY)
        self.assertEqual(
            {point["cache_bytes"] for point in report["series"]["points"]}, {2 * TODAY}
        )

    def test_the_report_has_the_servers_curve_and_their_hits_over_time(self):
        report = self.report(*self.files)
        rows = [row for row in report["curve"]["rows"] if row["class"] == "*"]
        self.assertIn(TODAY, [row["size"] for row in rows])
        for row in [row for row in rows if TODAY / 4 <= row["size"] <= 4 * TODAY][::3]:
            self.assert_deployed(row["byte_hit_rate"], row["size"])
        points = report["series"]["points"]
        hit_bytes = sum(point["bytes"] * point["predicted_byte_hit_rate"] for point in points)
        self.assert_deployed(hit_bytes / sum(point["bytes"] for point in points), TODAY)
        self.assertEqual(
            {(p["cache_bytes"], round(p["covered_s"], -1)) for p in points}, {(TODAY, 600)}
        )
        pooled = self.report(*self.files, "--pooled")["curve"]
        self.assertIn("one pooled cache", pooled["advice"])
        self.assertAlmostEqual(
            pooled["predicted"]["byte_hit_rate"], self.pooled_rate(TODAY), delta=2 * POINT
        )

    def test_a_server_with_no_size_is_named_and_nothing_is_called_todays(self):
        bare = self.write("bare.fd", b"".join(scan(self.logs[1], "bare")))
        answer = cacheprint_json("size", self.files[0], bare, "--byte-hit-rate", 0.5)
        self.assertRegex(" ".join(answer["warnings"]), "one pooled cache.*--cache-size.* bare")
        self.assertNotIn("today", answer["advice"])
        self.assertIsNone(answer["current_size"])
        answer = cacheprint_json("curve", self.files[0], bare)
        self.assertIn("50% of the requests are from servers with no", " ".join(answer["warnings"]))
        own = replayed_rate(self.logs[:1], EDGE_BYTES[0], [1])
        self.assertAlmostEqual(answer["predicted"]["byte_hit_rate"], own, delta=POINT)

    def test_two_servers_with_one_name_are_two(self):
        sized = zip(self.logs, EDGE_BYTES)
        frames = [b"".join(scan(log, "edge", "ams", "10m", "--cache-size", n)) for log, n in sized]
        answer = cacheprint_json(
            "size",
            self.write("a.fd", frames[0]),
            self.write("b.fd", frames[1]),
            "--byte-hit-rate",
            0.4,
        )
        self.assertEqual((answer["servers"], answer["current_size"]), (2, TODAY))
        self.assert_deployed(0.4, answer["size"])

    def test_the_rows_of_a_parent_agree_with_its_sentence(self):
        child = 20_000_000
        answer = cacheprint_json("mix", *self.files, "--behind", child, "--sizes", "100MB")
        row = answer["rows"][0]
        parent, before, both = percents(answer["advice"])
        self.assertAlmostEqual(parent, row["byte_hit_rate"], delta=0.00051)
        self.assertAlmostEqual(before, row["before_byte_hit_rate"], delta=0.00051)
        self.assertAlmostEqual(before, replayed_rate(self.logs, 2 * child, [1, 1]), delta=POINT)
        passed = sorted(q for log in self.logs for q in lru.misses(log, child))
        missed = sum(q.size for q in lru.misses(passed, 100e6))
        served = sum(q.size for log in self.logs for q in log)
        self.assertAlmostEqual(both, 1 - missed / served, delta=2 * POINT)

    def test_hierarchy_leads_with_the_measured_rows_of_a_short_log(self):
        words = (
            "hierarchy",
            *self.files,
            "--storage-cost",
            0.02,
            "--miss-cost",
            0.01,
            "--child-miss-cost",
            0.005,
        )
        self.assertEqual(csv_rows(cacheprint(*words, "--csv").stdout)[0]["method"], "measured")
        done = cacheprint(*words)
        self.assertNotIn("100.0%", done.stdout)
        self.assertIn("too short for the model", done.stderr)


if __name__ == "__main__":
    main()
