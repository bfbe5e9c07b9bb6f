"""What the collector's routes say, held against replays of the servers' logs."""

import shutil
import unittest

from harness import cacheprint, cacheprint_json, lru, main, run
from harness.collector import split_frames, start_collector
from harness.fleet import EPOCH, HOUR, FleetCase, at_random, scan, totals

FORMAT = "$msec $request_uri $status $body_bytes_sent $upstream_cache_status"
AWKWARD = "<b>\"x\\'; --é"
CACHE_BYTES = {"a": 10**8, "b": 3 * 10**8}


def missed(log, cache_bytes, since=EPOCH):
    return [q for q in lru.misses(log, cache_bytes) if q.time >= since]


class Routes(FleetCase):
    """Servers a and b share a catalogue. Their real caches are half the size that they claim."""

    def setUp(self):
        super().setUp()
        self.served = dict(zip("ab", at_random(self.requests, 2)))
        self.collector = start_collector(self)
        for name, log in self.served.items():
            misses = set(map(id, lru.misses(log, CACHE_BYTES[name] // 2)))
            lines = "".join(
                f"{q.time:.3f} /{q.key} 200 {q.size} {'MISS' if id(q) in misses else 'HIT'}\n"
                for q in log
            )
            words = ("--server", name, "--pop", "ams", "--cache-size", CACHE_BYTES[name])
            path = self.dir / f"{name}.fd"
            cacheprint(
                "scan", "-", "-o", path, "--format", FORMAT, "--window", "10m", *words, input=lines
            )
            self.collector.post(path)
        self.collector.settle()

    def replayed(self, names, scale, since):
        """The hit rates, by requests and by bytes, of those servers as they are deployed."""
        logs = [self.served[name] for name in names]
        misses = totals(*(missed(self.served[n], CACHE_BYTES[n] * scale, since) for n in names))
        whole = totals(*([q for q in log if q.time >= since] for log in logs))
        return [1 - part / total for part, total in zip(misses, whole)]

    def assert_summary(self, entry, names, since):
        self.assertEqual(
            entry["requests"], sum(q.time >= since for n in names for q in self.served[n])
        )
        self.assertEqual(entry["cache_bytes"], sum(CACHE_BYTES[name] for name in names))
        for kind, scale, slack in (("observed", 0.5, 1e-5), ("predicted", 1, 0.003)):
            by_requests, by_bytes = self.replayed(names, scale, since)
            self.assertAlmostEqual(entry[f"{kind}_request_hit_rate"], by_requests, delta=slack)
            self.assertAlmostEqual(entry[f"{kind}_byte_hit_rate"], by_bytes, delta=slack)
            midgress = entry[f"{kind}_midgress_bytes"] / entry["bytes"]
            self.assertAlmostEqual(midgress, 1 - by_bytes, delta=slack)

    def test_fleet_summaries(self):
        get, since = self.collector.get, EPOCH + HOUR
        [pop] = get("/v1/pops")["pops"]
        self.assertEqual((pop["pop"], pop["servers"], pop["windows"]), ("ams", 2, 6))
        self.assert_summary(pop, "ab", since)
        servers = get("/v1/servers", pop="ams")["servers"]
        for entry, name in zip(servers, "ab", strict=True):
            self.assert_summary(entry, name, since)
            [point] = get("/v1/series", server=name, since=since, step="1h")["points"]
            self.assert_summary(point, name, since)
        self.assertLess(servers[0]["eviction_age_s"], pop["eviction_age_s"])
        self.assertLess(pop["eviction_age_s"], servers[1]["eviction_age_s"])
        points = get("/v1/series")["points"]
        self.assertEqual([p["time"] for p in points], list(range(EPOCH, EPOCH + 2 * HOUR, 600)))
        self.assert_summary(points[-1], "ab", points[-1]["time"])
        brief = get("/v1/servers", pop="ams", brief="true")["servers"]
        self.assertEqual(brief, [{key: s[key] for key in brief[0]} for s in servers])
        self.assertEqual(("warnings" in brief[0], "requests" in brief[0]), (True, False))
        self.assertEqual(get("/v1/servers", pop="nowhere")["servers"], [])

    def test_a_silent_server_is_listed_as_behind(self):
        self.collector.post(scan(self.requests[:50], AWKWARD, AWKWARD)[0])
        [entry] = self.collector.get("/v1/servers", pop=AWKWARD)["servers"]
        self.assertEqual((entry["server"], entry["windows"]), (AWKWARD, 0))
        self.assertEqual(entry["behind_s"], 2 * HOUR - 600)
        self.assertIsNone(entry["predicted_byte_hit_rate"])
        self.assertEqual(
            cacheprint_json("curve", self.collector.url, "--pop", AWKWARD)["lines"], 50
        )

    def test_a_central_collector_knows_the_servers_as_deployed(self):
        central = start_collector(self, name="central")
        central.post(self.collector.call("/v1/snapshots"))
        self.assert_summary(central.get("/v1/pops")["pops"][0], "ab", EPOCH + HOUR)

    def test_metrics_predict_half_and_twice_the_size(self):
        self.collector.post(scan(self.requests[:50], "c", AWKWARD)[0])
        self.collector.settle()
        metrics = self.collector.metrics()
        for scale in (0.5, 1, 2):
            rates = self.replayed("ab", scale, EPOCH + 2 * HOUR - 600)
            for weight, rate in zip(("requests", "bytes"), rates):
                labels = f'{{pop="ams",weight="{weight}",scale="{scale}"}}'
                got = metrics["cacheprint_pop_predicted_hit_ratio" + labels]
                self.assertAlmostEqual(got, rate, delta=0.003)
        self.assertFalse([name for name in metrics if "server=" in name])
        if not shutil.which("promtool"):
            raise unittest.SkipTest("there is no promtool. Install the package prometheus")
        run("promtool", "check", "metrics", input=self.collector.call("/metrics").decode())

    def test_a_command_is_a_route(self):
        for name, option, value in (
            ("curve", "mix", "web*2"),
            ("size", "request-hit-rate", 0.2),
            ("partition", "size", "1GB"),
        ):
            words, asked = (name, self.collector.url, f"--{option}", value), {option: value}
            for model in "ideal", "auto":
                printed = cacheprint_json(*words, "--model", model)
                self.assertEqual(self.collector.get(f"/v1/{name}", model=model, **asked), printed)
            # A route's default is auto, and then it does not warn that these have no model.
            printed["warnings"] = [w for w in printed["warnings"] if "no fitted model" not in w]
            self.assertEqual(self.collector.get(f"/v1/{name}", **asked), printed)
        self.assertEqual(len(split_frames(self.collector.call("/v1/snapshots", last="20m"))), 2)

    def test_refusals_say_why(self):
        for status, path, words, reason in (
            (400, "/v1/curve", {"sizes": "big"}, "sizes"),
            (400, "/v1/curve", {"colour": "red"}, "colour"),
            (400, "/v1/curve", {"mix": "(" * 2000 + "web" + ")" * 2000}, "mix"),
            (400, "/v1/size", {"costs": self.dir / "a.fd"}, "costs"),
            (400, "/v1/series", {"since": "soon"}, "since"),
            (422, "/v1/curve", {"pop": "nowhere"}, "no snapshot"),
            (422, "/v1/size", {"byte_hit_rate": 0.999}, "hit rate"),
            (404, "/v1/scan", {}, "/v1/scan"),
            (404, "/v1/set-aside/7", {}, "no such"),
            (405, "/v1/status", {"method": "DELETE"}, "GET"),
            (405, "/v1/plans", {"method": "DELETE"}, "GET, POST"),
            (400, "/v1/curve", {"mix": "web + )"}, "\n  web + )\n        ^"),
        ):
            with self.subTest(path=path, reason=reason):
                self.assertIn(reason, self.collector.get(path, status=status, **words)["error"])


if __name__ == "__main__":
    main()
