"""Every route, metric and command gives the logs' own totals, whatever is wrong with the fleet."""

import random

from harness import cacheprint, cacheprint_json, main
from harness.blemishes import CACHE_BYTES, YEAR, BlemishCase, hit_rate, moved, this_hour, traffic
from harness.fleet import EPOCH, HOUR


class Totals(BlemishCase):
    def points(self, **more):
        return self.collector.get("/v1/series", **more)["points"]

    def assert_rate(self, points, per_second):
        """Points follow one another, and each that is complete has this many requests a second."""
        for before, after in zip(points, points[1:]):
            self.assertLessEqual(before["time"] + before["seconds"], after["time"])
        rates = [p["requests"] / p["covered_s"] for p in points if not p["partial"]]
        self.assertTrue(rates)
        for rate in rates:
            self.assertAlmostEqual(rate / per_second, 1, delta=0.05)


class Rates(Totals):
    def test_a_part_filled_step_has_the_true_rate(self):
        self.collect()
        self.send(traffic(1, EPOCH + 700, 2 * HOUR + 500), "a")
        for step in "5m", "15m", "1h", "1d":
            self.assert_rate(self.points(step=step), 0.1)

    def test_windows_of_five_minutes_and_an_hour_add_up(self):
        for pop in "ams", "fra":
            with self.subTest(pop):
                self.collect(name=pop)
                self.send(traffic(1, EPOCH, 3 * HOUR + 2100), "a")
                self.send(traffic(2, EPOCH, 3 * HOUR), "b", pop=pop, window="1h")
                for last in "1h", "1d":
                    points = self.points(last=last)
                    self.assert_rate(points, 0.2)
                    self.assertEqual([p["partial"] for p in points[-8:]], [False] + [True] * 7)
                    self.assertEqual(points[0]["cache_bytes"], 2 * CACHE_BYTES)
                sizes = [v for k, v in self.collector.metrics().items() if "pop_cache_bytes" in k]
                self.assertEqual(sum(sizes), 2 * CACHE_BYTES)

    def test_a_server_with_no_size_draws_no_gap(self):
        self.collect()
        self.send(traffic(1, EPOCH, HOUR, 2), "a")
        self.send(traffic(2, EPOCH, HOUR, 2, cache_bytes=5000), "b", size=None)
        for entry in self.points(step="1h") + self.collector.get("/v1/pops")["pops"]:
            self.assertEqual(entry["predicted_share"], 0.5)
            ratio = entry["predicted_midgress_bytes"] / entry["observed_midgress_bytes"]
            self.assertAlmostEqual(ratio, 1, delta=0.01)
            self.assertAlmostEqual(
                entry["sized_byte_hit_rate"], entry["predicted_byte_hit_rate"], delta=0.01
            )

    def test_size_gives_the_logged_hit_rate_beside_the_predicted(self):
        """The caches are half the size that their agents were told."""
        self.collect()
        logs = [traffic(seed, EPOCH, HOUR, 2, CACHE_BYTES / 2) for seed in (1, 2)]
        for log, name in zip(logs, "ab"):
            self.send(log, name)
        logged = hit_rate(logs[0] + logs[1])
        words = ("size", self.collector.url, "--byte-hit-rate", 0.3)
        self.assertAlmostEqual(cacheprint_json(*words)["observed_byte_hit_rate"], logged, places=5)
        self.assertRegex(" ".join(cacheprint(*words).stdout.split()), f"hits for {logged:.1%}")

    def test_each_class_has_its_observed_hit_rate_and_keeps_it_when_rolled_up(self):
        self.collect("--keep-windows", "1h")
        logs = [traffic(seed, EPOCH, 4 * HOUR) for seed in (1, 2)]
        for log, name in zip(logs, "ab"):
            self.send(log, name)
        self.collector.settle()
        self.assertGreater(self.collector.status()["upkeep"]["rollups"], 0)
        first_hour = [q for log in logs for q in log if q.time < EPOCH + HOUR]
        for classes, lines in (
            (cacheprint_json("curve", self.collector.url)["classes"], logs[0] + logs[1]),
            (self.collector.get("/v1/series", server="b")["classes"], logs[1]),
            (self.points()[0]["classes"], first_hour),
        ):
            self.assertEqual([c["class"] for c in classes], ["video", "web"])
            for c in classes:
                expected = hit_rate([q for q in lines if q.class_name == c["class"]])
                self.assertAlmostEqual(c["observed_request_hit_rate"], expected, places=5)
                self.assertAlmostEqual(c["observed_byte_hit_rate"], expected, places=5)
        self.assert_counters(logs[0] + logs[1])
        self.collector.stop()
        self.collector.start()
        self.assert_counters(logs[0] + logs[1])


class Streams(Totals):
    def test_a_log_that_is_read_again_counts_once(self):
        log = traffic(1, EPOCH, 2 * HOUR, 2)
        for window in "5m", "1h":
            with self.subTest(window):
                self.collect(name=window)
                for end in 1000, 1070, 2500:
                    self.run_agent(log[:end], window, f"first-{window}")
                self.run_agent(log, window, f"second-{window}", window=window)
                self.assert_surfaces(log)
                self.assert_counters(log)
                self.assertEqual(self.server(window, since=1)["cache_bytes"], CACHE_BYTES)
                self.assertNotIn("doubled_name", self.warnings(window, since=1))

    def test_a_log_that_was_first_followed_from_its_middle(self):
        self.collect("--keep-windows", "1h")
        log = [q._replace(time=int(q.time)) for q in traffic(1, EPOCH, 3 * HOUR, 0.7)]
        self.send(log[1234:9000], "a")
        self.send(log, "a")
        self.assert_surfaces(log)
        self.assertEqual(self.server("a", since=1)["agents"], 1)

    def test_a_reading_of_part_of_a_rolled_up_hour_counts_nothing(self):
        self.collect("--keep-windows", "1h")
        log = traffic(1, EPOCH, 4 * HOUR, 2)
        self.send(log, "a")
        self.collector.settle()
        self.assertGreater(self.collector.status()["upkeep"]["rollups"], 0)
        for part in log[700:], log[:2500]:
            self.send(part, "a")
            self.assert_surfaces(log)
        self.assert_counters(log)

    def test_readings_that_overlap_in_part_count_once(self):
        """The lines are evenly spaced, so the cut by time is right but for its rounding."""
        log = traffic(1, EPOCH, HOUR - 1, 0.5)
        for windows in ("5m", "5m"), ("1h", "5m"), ("5m", "1h"):
            for step in (1, -1) if windows != ("5m", "1h") else (1,):
                with self.subTest(windows, reversed=step < 0):
                    self.collect(name=f"{'-'.join(windows)}{step}")
                    start = 3700 if windows[0] == windows[1] else 2000
                    parts = [log[:4000], log[start:]]
                    frames = [
                        b"".join(self.frames(p, "a", window=w)) for p, w in zip(parts, windows)
                    ]
                    files = [self.write(f"{i}.fd", data) for i, data in enumerate(frames)]
                    for data in frames[::step] * 2:
                        self.assertEqual(self.collector.post(data)["conflict"], 0)
                    self.collector.settle()
                    server, curve = self.server("a"), self.collector.get("/v1/curve")
                    for answer in server, curve, self.collector.status():
                        self.assertAlmostEqual(answer["requests"], len(log), delta=3)
                        self.assertEqual(answer["bytes"], 1000 * server["requests"])
                    self.assertEqual((server["cache_bytes"], server["skipped"]), (CACHE_BYTES, 0))
                    self.assertEqual(list(self.warnings("a")), ["second_scan"])
                    direct = cacheprint_json("curve", *files)
                    self.assertAlmostEqual(direct["requests"], len(log), delta=3)
                    self.collector.stop()

    def test_an_agent_that_lost_its_state_is_one_server(self):
        self.collect()
        log = traffic(1, EPOCH, HOUR)
        self.send(log[:100], "a")
        self.send(log[100:], "a")
        self.assert_surfaces(log)
        self.assertEqual((self.server("a")["cache_bytes"], self.warnings("a")), (CACHE_BYTES, {}))

    def test_a_second_agent_of_one_name_that_starts_later_loses_nothing(self):
        """The two get the same objects, at different moments."""
        self.collect()
        first = traffic(1, EPOCH, 2000, 0.5)
        second = moved(traffic(1, EPOCH, 1500, 0.5), 1850.2)
        for log in first, second:
            self.send(log, "a")
        self.assert_surfaces(first + second)

    def test_two_agents_with_one_name_are_named_whatever_their_windows_and_order(self):
        self.collect()
        self.send(traffic(1, EPOCH, 3 * HOUR), "a")
        self.send(traffic(2, EPOCH, 3 * HOUR), "a", window="1h")
        [server] = self.collector.get("/v1/servers", since=1)["servers"]
        self.assertEqual((server["agents"], server["cache_bytes"]), (2, 2 * CACHE_BYTES))
        self.assertEqual([w["kind"] for w in server["warnings"]], ["doubled_name"])

    def test_two_agents_with_one_name_are_two_caches_everywhere(self):
        self.collect()
        logs = [traffic(seed, EPOCH, HOUR) for seed in (1, 2)]
        for log in logs:
            self.send(log, "a")
        self.assert_surfaces(logs[0] + logs[1])
        get = self.collector.get
        [pop] = get("/v1/pops")["pops"]
        for entry in pop, self.server("a"), self.points()[0], get("/v1/curve"):
            self.assertEqual(entry["cache_bytes"], 2 * CACHE_BYTES)
        self.assertEqual(self.server("a")["agents"], 2)
        self.assertIn("--server", self.warnings("a")["doubled_name"])


class RandomFleets(Totals):
    """Each server has a window and a POP at random, and each but the first two has one blemish."""

    BLEMISHES = "years_ahead years_behind local_time excursion no_size doubled read_again".split()

    def add_server(self, draw, name, blemish, end):
        """Returns its streams' frames, its good lines, its doubted ones and its warning."""
        start = end - 3 * HOUR
        log = traffic(draw.random(), start, 3 * HOUR)
        how = {"pop": draw.choice(("ams", "fra")), "window": draw.choice(("5m", "10m", "1h"))}
        if blemish in ("years_ahead", "local_time"):
            ahead = 5 * YEAR if blemish == "years_ahead" else draw.randint(5, 12) * HOUR
            return [self.frames(moved(log, ahead), name, **how)], [], log, "clock"
        if blemish == "years_behind":  # it is stored, as an old log would be
            return [self.frames(moved(log, -5 * YEAR), name, pop="old")], [], [], "clock"
        if blemish == "excursion":
            at, ahead = draw.randrange(400, 900), draw.choice((20 * HOUR, YEAR))
            before, wrong, after = log[:at], log[at : at + 60], log[at + 60 :]
            stream = self.frames(before + moved(wrong, ahead) + after, name, **how)
            return [stream], before + after, wrong, "doubted"
        stream = self.frames(log, name, size=None if blemish == "no_size" else CACHE_BYTES, **how)
        if blemish == "doubled":
            other = traffic(draw.random(), start, 3 * HOUR)
            how["window"] = draw.choice(("5m", "1h"))
            return [stream, self.frames(other, name, **how)], log + other, [], "doubled_name"
        if blemish == "read_again":
            first = log[draw.randrange(300) : draw.randrange(800, len(log))]
            return [stream, self.frames(first, name, **how)], log, [], "second_scan"
        return [stream], log, [], blemish

    def check_fleet(self, seed):
        draw, end = random.Random(seed), this_hour()
        self.collect("--keep-windows", draw.choice(("2h", "2d")), "--grace", "1s", name=str(seed))
        streams, good, wrong, expected = [], [], [], {}
        blemishes = [None, None, *draw.sample(self.BLEMISHES, 4)]
        for i, blemish in enumerate(blemishes):
            own, own_good, own_wrong, warning = self.add_server(draw, f"s{i}", blemish, end)
            streams, good, wrong = streams + own, good + own_good, wrong + own_wrong
            expected[f"s{i}"] = warning
        while streams:
            stream, count = draw.choice(streams), draw.randint(1, 12)
            self.collector.post(b"".join(stream[:count]))
            del stream[:count]
            streams = [s for s in streams if s]
        behind = "years_behind" in blemishes
        self.assert_surfaces(good, **({"since": end - YEAR} if behind else {}))
        self.assert_surfaces([q for q in good if q.time >= end - HOUR], last="1h")
        self.assertEqual(self.doubted_requests(), len(wrong))
        self.assert_counters(good)
        last_hour = sum(q.time >= end - HOUR for q in good)
        self.assert_rate(self.points(since=end - HOUR, step="1h"), last_hour / HOUR)
        for name, warning in expected.items():
            found = list(self.warnings(name, since=1))
            self.assertEqual(found[:1], [warning] if warning else [], name)
        self.collector.stop()

    def test_no_good_data_is_lost_and_each_blemish_is_named(self):
        for seed in range(8):
            with self.subTest(seed=seed):
                self.check_fleet(seed)


if __name__ == "__main__":
    main()
