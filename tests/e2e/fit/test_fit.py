"""`fit` on synthetic traffic through a cache in plain Python, whose settings are known."""

import heapq
import json
import random
import tempfile
import zlib
from pathlib import Path

from harness import Case, cache, cacheprint, cacheprint_json, fitting, main, workload

SIZE = 60_000_000


class SecondTurns(cache.Cache):
    """As in Squid, some of the objects that are next to be evicted are renewed instead."""

    def insert(self, key, entry):
        if self.held + entry.room > self.cache_bytes and self.serial % 5 == 0:
            self.queue.move_to_end(next(iter(self.queue)))
        super().insert(key, entry)


class Fit(Case):
    @classmethod
    def setUpClass(cls):
        with tempfile.TemporaryDirectory() as scratch:
            classes = ("web:1.5:0.005", "image:1.5:0.003")
            cls.requests = cache.read(workload(Path(scratch) / "trace", "csv", 1, 4, *classes))

    def log(self, settings, requests=None, name="log.csv", **how):
        how.setdefault("warm", 0.2)
        return fitting.write_log(self.dir / name, requests or self.requests, settings, **how)

    def assert_finds(self, settings, requests=None, **how):
        model = cacheprint_json("fit", self.log(settings, requests, **how))
        self.assertEqual(fitting.differences(model, settings), {})
        self.assertGreater(model["agreement"], 0.985)
        self.assertLess(max(fitting.gaps_in_points(model)), 0.5)
        return model

    def advice(self, *words):
        return " ".join(cacheprint("fit", *words).stdout.split())


class Settings(Fit):
    def test_each_policy_and_admission_from_a_warm_start(self):
        for policy in ("lru", "fifo"):
            for min_uses in (1, 2, 3):
                settings = dict(policy=policy, min_uses=min_uses, cache_bytes=SIZE // min_uses**2)
                with self.subTest(settings):
                    self.assert_finds(settings)

    def test_seeded_caches(self):
        for seed in range(8):
            settings = fitting.draw_settings(seed, self.requests)
            # Those counts would be older than a log that starts warm.
            warm = 0 if settings.get("use_counting") == "until_stored" else 0.2
            with self.subTest(settings):
                self.assert_finds(settings, warm=warm)

    def test_an_idle_expiry_is_not_taken_for_a_size(self):
        model = self.assert_finds(dict(idle_expiry_s=600, min_uses=2))
        size = next(row for row in model["findings"] if row["setting"] == "cache_bytes")
        self.assertEqual(size["confidence"], "cannot tell")

    def test_a_size_and_an_idle_expiry_together(self):
        size = round(fitting.bytes_in(self.requests, 600))
        self.assert_finds(dict(cache_bytes=size, idle_expiry_s=600))

    def test_a_limit_on_keys_or_on_objects(self):
        self.assert_finds(dict(max_keys=1500))
        self.assert_finds(dict(cache_bytes=SIZE // 2, max_object_bytes=1 << 18))

    def test_ttls_that_are_not_logged(self):
        for name, ttl_s in (("*", 900), ("web", 120), ("web", 0)):
            for plain in (False, True):
                settings = dict(cache_bytes=SIZE, class_ttls=[{"class": name, "ttl_s": ttl_s}])
                with self.subTest(settings, plain=plain):
                    self.assert_finds(settings, plain=plain)

    def test_logged_ttls_with_revalidation_or_grace(self):
        ttls = (30, 200, 86400)
        requests = [r._replace(ttl=ttls[zlib.crc32(r.key.encode()) % 3]) for r in self.requests]
        settings = dict(cache_bytes=SIZE, obeys_logged_ttl=True)
        self.assert_finds(dict(settings, unchanged_share=1), requests)
        for plain in (False, True):
            self.assert_finds(dict(settings, grace_s=10, drops_stale=True), requests, plain=plain)

    def test_a_ttl_with_grace_that_is_longer_than_the_eviction_age(self):
        size = round(fitting.bytes_in(self.requests, 100))
        settings = dict(cache_bytes=size, grace_s=10)
        logged = [r._replace(ttl=200) for r in self.requests]
        self.assert_finds(dict(settings, obeys_logged_ttl=True), logged, plain=True)
        self.assert_finds(dict(settings, class_ttls=[{"class": "*", "ttl_s": 200}]), plain=True)

    def test_a_size_behind_a_short_ttl_that_is_revalidated(self):
        requests = [r._replace(ttl=100) for r in self.requests]
        settings = dict(cache_bytes=SIZE, obeys_logged_ttl=True, unchanged_share=1)
        self.assert_finds(dict(settings, policy="lru"), requests)
        self.assert_finds(dict(settings, policy="fifo", ring=True, rewrite_bytes=4096), requests)

    def test_ranges_and_purges(self):
        requests = fitting.with_share(self.requests, 0.2, lambda r: r._replace(op="RANGE"))
        requests = fitting.with_share(requests, 0.02, lambda r: r._replace(op="PURGE"), "purge")
        for flag in (False, True):
            self.assert_finds(
                dict(cache_bytes=SIZE, stores_ranges=flag, obeys_purges=flag), requests
            )

    def test_slices_in_a_log_that_has_no_upstream_bytes(self):
        place, server, width = random.Random(1), cache.Cache(cache_bytes=20 * SIZE), 1 << 19
        lines = ["time,key,status,bytes,content_range,cache"]
        for r in self.requests:
            size = 3 * width + zlib.crc32(r.key.encode()) % width
            first = place.randrange(size - 200_000) * (place.random() < 0.7)
            statuses = [
                server.serve(r._replace(key=(r.key, i), size=min(width, size - i * width))).status
                for i in range(first // width, (first + 199_999) // width + 1)
            ]
            sent = f"bytes {first}-{first + 199_999}/{size}"
            lines += [f"{r.time:.3f},{r.key},206,200000,{sent},{statuses[0]}"]
        model = cacheprint_json("fit", self.write("slices.csv", "\n".join(lines) + "\n"))
        settings = dict(cache_bytes=20 * SIZE, slice_bytes=width)
        self.assertEqual(fitting.differences(model, settings), {})
        self.assertGreater(model["agreement"], 0.995)

    def test_a_size_is_balanced_where_some_objects_get_a_second_turn(self):
        server = SecondTurns(cache_bytes=SIZE)
        log = cache.write_log(self.dir / "log.csv", cache.log_lines(self.requests, server))
        model = cacheprint_json("fit", log)
        self.assertEqual(fitting.differences(model, dict(cache_bytes=SIZE)), {})
        self.assertLess(fitting.gaps_in_points(model)[0], 0.25)

    def test_overhead_is_assumed_where_it_explains_the_given_size(self):
        small = [r._replace(size=r.size % 8000) for r in self.requests]
        log = self.log(dict(cache_bytes=SIZE // 10, overhead_bytes=640, block_bytes=4096), small)
        self.assertLess(cacheprint_json("fit", log)["cache_bytes"], 0.07 * SIZE)
        model = cacheprint_json("fit", log, "--cache-size", SIZE // 10)
        self.assertAlmostEqual(model["cache_bytes"] / SIZE, 0.1, delta=0.001)

    def test_a_ring_behind_a_ram_cache(self):
        self.assert_finds(dict(policy="fifo", cache_bytes=SIZE, ram_bytes=SIZE // 5))

    def test_statuses_that_are_wrong_at_random(self):
        for settings in (
            dict(cache_bytes=SIZE // 4, min_uses=2),
            dict(idle_expiry_s=600),
            dict(cache_bytes=SIZE, class_ttls=[{"class": "web", "ttl_s": 0}]),
        ):
            chance, swapped = random.Random(1), {"HIT": "MISS", "MISS": "HIT"}
            rows = [line.split(",") for line in self.log(settings).read_text().splitlines()]
            for row in rows[1:]:
                row[7] = swapped[row[7]] if chance.random() < 0.01 else row[7]
            log = self.write("noisy.csv", "".join(",".join(row) + "\n" for row in rows))
            with self.subTest(settings):
                self.assertEqual(fitting.differences(cacheprint_json("fit", log), settings), {})

    def test_its_json_is_a_model_that_replays_the_log(self):
        log = self.log(dict(cache_bytes=SIZE // 4, min_uses=2), warm=0)
        model = self.write("model.json", json.dumps(cacheprint_json("fit", log)))
        replayed = fitting.replay(model, log)
        self.assertLess(sum(r.outcome != r.logged for r in replayed), 0.002 * len(replayed))


class Servers(Fit):
    SETTINGS = {
        "edge1": dict(policy="lru", cache_bytes=SIZE // 6, min_uses=2),
        "edge2": dict(policy="fifo", cache_bytes=SIZE // 2),
    }

    def lines(self, name, label):
        """The servers take turns, so they see the same objects."""
        requests = self.requests[list(self.SETTINGS).index(name) :: 2]
        return cache.log_lines(requests, cache.Cache(**self.SETTINGS[name]), label)

    def assert_each(self, model):
        found = {Path(one["server"]).stem: one for one in model["servers"]}
        wrong = {name: fitting.differences(found[name], self.SETTINGS[name]) for name in found}
        self.assertEqual(wrong, {"edge1": {}, "edge2": {}})
        self.assertGreater(model["agreement"], 0.99)

    def test_a_log_that_names_them(self):
        lines = heapq.merge(*(self.lines(name, name) for name in self.SETTINGS))
        log = cache.write_log(self.dir / "both.csv", lines)
        self.assert_each(cacheprint_json("fit", log))
        self.assertEqual(cacheprint_json("fit", log, "--server", "edge2")["policy"], "fifo")
        self.assertIn("no server 'x'", cacheprint("fit", log, "--server", "x", status=2).stderr)

    def test_a_log_for_each(self):
        logs = [cache.write_log(self.dir / f"{n}.csv", self.lines(n, "-")) for n in self.SETTINGS]
        self.assert_each(cacheprint_json("fit", *logs))

    def test_rotated_logs_are_one_server(self):
        lines = list(self.lines("edge2", "-"))
        old = cache.write_log(self.dir / "log.1", lines[:9000])
        model = cacheprint_json("fit", cache.write_log(self.dir / "log", lines[9000:]), old)
        self.assertEqual((model["servers"], model["policy"]), ([], "fifo"))

    def test_workers_of_one_cache_are_one_server(self):
        lines = cache.log_lines(self.requests, cache.Cache(cache_bytes=SIZE), "worker")
        lines = ((time, f"{line[:-1]}{i % 3}\n") for i, (time, line) in enumerate(lines))
        model = cacheprint_json("fit", cache.write_log(self.dir / "log.csv", lines))
        self.assertEqual(model["servers"], [])
        self.assertEqual(fitting.differences(model, dict(cache_bytes=SIZE)), {})


class Messages(Fit):
    def test_a_cache_that_never_fills(self):
        log = self.log({})
        self.assertEqual(fitting.differences(cacheprint_json("fit", log), {}), {})
        self.assertIn(
            "cannot tell the cache's size, as it was never seen to fill", self.advice(log)
        )

    def test_why_a_cache_acts_smaller_than_its_size(self):
        for settings, given, expected in (
            (dict(cache_bytes=SIZE), SIZE, "uses all of the 60 MB given"),
            (dict(cache_bytes=SIZE), 2 * SIZE, "acts smaller than the 120 MB given"),
            (dict(max_keys=1500), "1GB", "runs out of keys first"),
            (dict(idle_expiry_s=600), "1GB", "(proxy_cache_path inactive=10m)"),
        ):
            named = ("--server-model", "nginx") if "idle_expiry_s" in settings else ()
            self.assertIn(expected, self.advice(self.log(settings), "--cache-size", given, *named))

    def test_a_named_server_keeps_the_defaults_that_the_log_does_not_refute(self):
        small = [r for r in self.requests if r.size < 10**6]
        log = self.log(dict(cache_bytes=SIZE, overhead_bytes=400, block_bytes=4096), small)
        model = cacheprint_json("fit", log, "--server-model", "squid")
        self.assertEqual((model["max_object_bytes"], model["block_bytes"]), (4 << 20, 4096))
        self.assertAlmostEqual(model["cache_bytes"] / SIZE, 1, delta=0.01)
        self.assertIsNone(cacheprint_json("fit", log, "--server-model", "nginx")["idle_expiry_s"])

    def test_a_class_and_a_status_that_it_cannot_explain(self):
        chance, lines = random.Random(1), []
        for time, line in cache.log_lines(self.requests, cache.Cache(cache_bytes=SIZE)):
            if ",image,HIT" in line and chance.random() < 0.4:
                line = line.replace("HIT", "MISS")
            lines.append((time, line.replace(",MISS", ",ODD") if len(lines) % 99 == 0 else line))
        model = cacheprint_json("fit", cache.write_log(self.dir / "log.csv", lines))
        names = {row["name"] for row in model["unexplained"]}
        self.assertEqual(names & {"web", "image", "unknown_word"}, {"image", "unknown_word"})
        self.assertIn("explains the log poorly", " ".join(model["warnings"]))

    def test_a_log_with_no_status_gets_the_format_line(self):
        log = workload(self.dir / "access.log", "nginx", 1, 1, "web:0.1")
        self.assertRegex(cacheprint("fit", log, status=1).stderr, "log_format .*cache_status")

    def test_logs_that_show_little(self):
        def log_of(statuses):
            rows = (f"{1767225600 + i},/{i % 7},100,{s}\n" for i, s in enumerate(statuses))
            return self.write("little.csv", "time,key,size,cache\n" + "".join(rows))

        self.assertIn("too few lines", cacheprint("fit", log_of(["HIT"] * 5), status=1).stderr)
        for status in ("HIT", "MISS"):
            model = cacheprint_json("fit", log_of([status] * 200))
            self.assertEqual((model["cache_bytes"], model["agreement"]), (None, 1))
            self.assertIn("Name a longer log", " ".join(model["warnings"]))


if __name__ == "__main__":
    main()
