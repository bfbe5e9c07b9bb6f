"""--model on the commands that predict, judged by the cache in harness/cache.py."""

import json
import random
import tempfile
from pathlib import Path

from harness import Case, cacheprint, cacheprint_json, csv_rows, fitting, main, replays
from harness.replays import RATES, listed, sizes_around, true_rates, worst_error

SIZE = 30 * 10**6
SECOND_USE = dict(policy="lru", cache_bytes=SIZE, min_uses=2)
SIZES = listed(sizes_around(SIZE))


def whole(answer):
    return next(row for row in answer["rows"] if row["class"] == "*")


class ModelCase(Case):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.requests = replays.day(Path(scratch.name))
        cls.log = fitting.write_log(Path(scratch.name) / "access.csv", cls.requests, SECOND_USE)

    def model(self, settings):
        (self.dir / "model.json").write_text(json.dumps(settings))
        return self.dir / "model.json"


class Curves(ModelCase):
    def test_auto_gives_the_curve_of_the_logged_cache(self):
        fifo = dict(policy="fifo", cache_bytes=6 * SIZE)
        idle = dict(policy="lru", idle_expiry_s=1800)
        for settings in SECOND_USE, fifo, idle:
            with self.subTest(settings):
                log = fitting.write_log(self.dir / "a.csv", self.requests, settings)
                answer = cacheprint_json("curve", log, "--model", "auto", "--sizes", SIZES)
                self.assertLess(worst_error(answer, self.requests, settings), 0.3)
                for rate in RATES:
                    self.assertAlmostEqual(
                        answer["predicted"][rate], answer["observed"][rate], delta=0.003
                    )

    def test_a_log_that_starts_on_a_warm_cache(self):
        log = fitting.write_log(self.dir / "a.csv", self.requests, SECOND_USE, warm=0.7)
        answer = cacheprint_json("curve", log, "--model", "auto", "--sizes", SIZE)
        self.assertLess(worst_error(answer, self.requests, SECOND_USE, answer["from"]), 0.5)

    def test_an_edited_model_in_little_memory(self):
        edited = dict(policy="fifo", cache_bytes=60 * SIZE, max_object_bytes=10**6)
        how = ("--model", self.model(edited), "--sizes", listed((30 * SIZE, 60 * SIZE)))
        exact = cacheprint_json("curve", self.log, *how, "--exact")
        sampled = cacheprint_json("curve", self.log, *how, "--memory", "1MiB")
        self.assertLess(worst_error(exact, self.requests, edited), 0.1)
        self.assertNotEqual(sampled["rows"], exact["rows"])
        self.assertLess(worst_error(sampled, self.requests, edited), 2)

    def test_a_pipe_is_fitted_as_it_is_read(self):
        since = fitting.EPOCH + 6 * 3600
        how = ("--model", "auto", "--sizes", SIZES, "--since", since)
        answer = cacheprint_json("curve", "-", *how, input=self.log.read_text())
        self.assertLess(worst_error(answer, self.requests, SECOND_USE, since), 0.5)

    def test_ideal_is_the_default_and_says_when_it_is_off(self):
        how = ("--cache-size", SIZE, "--sizes", SIZES)
        plain = cacheprint_json("curve", self.log, *how)
        self.assertEqual(plain, cacheprint_json("curve", self.log, *how, "--model", "ideal"))
        self.assertLess(worst_error(plain, self.requests, {}), 0.3)
        lru = fitting.write_log(self.dir / "lru.csv", self.requests, dict(cache_bytes=SIZE))
        for words in ("curve",), ("size", "--byte-hit-rate", 0.1), ("mix",), ("simulate",):
            with self.subTest(words):
                said = cacheprint(*words, self.log, "--cache-size", SIZE).stderr
                self.assertIn("--model auto", said)
                self.assertNotIn("--model", cacheprint(*words, lru, "--cache-size", SIZE).stderr)

    def test_a_scan_answers_as_its_log(self):
        model, scan = self.dir / "fitted.json", self.dir / "a.fd"
        model.write_text(cacheprint("fit", self.log, "--json").stdout)
        cacheprint("scan", self.log, "--model", "auto", "-o", scan)
        for name in "auto", model, "ideal":
            rows = [
                cacheprint_json("curve", source, "--model", name, "--sizes", SIZES)["rows"]
                for source in (self.log, scan)
            ]
            self.assertEqual(*rows)
        self.assertEqual(fitting.differences(cacheprint_json("fit", scan), SECOND_USE), {})
        refusal = cacheprint("curve", scan, "--model", self.model({"policy": "fifo"}), status=1)
        self.assertIn("not made with this model", refusal.stderr)

    def test_sources_that_have_no_model(self):
        scan, bare = self.dir / "a.fd", self.dir / "bare.csv"
        cacheprint("scan", self.log, "-o", scan)
        answer = cacheprint_json("curve", scan, "--model", "auto")
        self.assertEqual(answer["rows"], cacheprint_json("curve", scan)["rows"])
        self.assertIn("no fitted model", answer["warnings"][0])
        bare.write_text("time,key,bytes\n1767225600,a,5\n1767225601,a,5\n")
        said = cacheprint("curve", bare, "--model", "auto", status=1).stderr
        self.assertIn("no cache status", said)
        said = cacheprint("curve", bare, "--model", "atuo", status=2).stderr
        self.assertIn("Give auto, ideal, or a file", said)


class Plans(ModelCase):
    def test_size_buys_what_it_promises(self):
        target = true_rates(self.requests, SECOND_USE, 3 * SIZE)["request_hit_rate"]
        answer = cacheprint_json("size", self.log, "--model", "auto", "--request-hit-rate", target)
        self.assertAlmostEqual(answer["size"] / (3 * SIZE), 1, delta=0.1)

    def test_size_promises_nothing_past_an_idle_expiry(self):
        idle = dict(policy="lru", idle_expiry_s=1800)
        log = fitting.write_log(self.dir / "a.csv", self.requests, idle)
        target = true_rates(self.requests, idle, 10**15)["request_hit_rate"] + 0.01
        cacheprint("size", log, "--request-hit-rate", target)
        cacheprint("size", log, "--request-hit-rate", target, "--model", "auto", status=1)

    def test_a_mix_keeps_each_classs_correction(self):
        web = [r for r in self.requests if r.cls == "web"]
        how = ("--mix", "web", "--sizes", SIZES)
        fitted = cacheprint_json("curve", self.log, *how, "--model", "auto")
        self.assertLess(worst_error(fitted, web, SECOND_USE), 1.5)
        self.assertGreater(
            worst_error(cacheprint_json("curve", self.log, *how), web, SECOND_USE), 3
        )

    def test_partition_and_provision_use_the_model(self):
        truth = true_rates(self.requests, SECOND_USE, SIZE)
        sites = self.dir / "sites.csv"
        sites.write_text(f"site,cache,capacity\na,{SIZE},1Gbps\n")
        plan = cacheprint_json("provision", self.log, "--sites", sites, "--model", "auto")
        ideal = cacheprint_json("provision", self.log, "--sites", sites)
        rate = "request_hit_rate"
        self.assertAlmostEqual(plan["sites"][0][rate], truth[rate], delta=0.01)
        self.assertNotAlmostEqual(ideal["sites"][0][rate], truth[rate], delta=0.03)
        parts = cacheprint_json("partition", self.log, "--size", SIZE, "--model", "auto")
        for row in parts["rows"]:
            if row["class"] != "*" and row["size"] > 0:
                own = [r for r in self.requests if r.cls == row["class"]]
                alone = true_rates(own, SECOND_USE, row["size"])
                self.assertAlmostEqual(row[rate], alone[rate], delta=0.02)


class Simulate(ModelCase):
    def test_a_model_brings_its_policy_and_size(self):
        settings = dict(policy="fifo", cache_bytes=SIZE, min_uses=3, idle_expiry_s=7200)
        answer = cacheprint_json("simulate", self.log, "--model", self.model(settings))
        self.assertEqual((whole(answer)["size"], whole(answer)["policy"]), (SIZE, "fifo"))
        self.assertLess(worst_error(answer, self.requests, settings), 1e-3)

    def test_warm_up_and_hit_rates_over_time(self):
        how = ("--model", self.model(SECOND_USE), "--warm-up", "5h", "--every", "6h")
        answer = cacheprint_json("simulate", self.log, *how)
        start = self.requests[0].time + 5 * 3600
        self.assertLess(worst_error(answer, self.requests, SECOND_USE, start), 1e-3)
        self.assertEqual(answer["warm_up_requests"], sum(r.time < start for r in self.requests))
        steps = answer["series"]
        self.assertEqual(sum(step["requests"] for step in steps), answer["requests"])
        self.assertEqual(steps[-1]["time"], fitting.EPOCH + 18 * 3600)
        last = true_rates(self.requests, SECOND_USE, SIZE, steps[-1]["time"])
        self.assertAlmostEqual(steps[-1]["byte_hit_rate"], last["byte_hit_rate"], places=5)
        self.assertEqual(len(csv_rows(cacheprint("simulate", self.log, *how, "--csv").stdout)), 4)
        refusal = cacheprint("simulate", self.log, "--sizes", SIZE, "--warm-up", "2d", status=2)
        self.assertIn("--warm-up", refusal.stderr)


class Midgress(Case):
    """1,000 ranges of 1 MB, each from an object of 100 MB of its own."""

    def ranges(self, upstream=None):
        log = self.dir / "ranges.csv"
        more = (",upstream_response_length", f",{upstream}") if upstream else ("", "")
        lines = [f"time,key,status,bytes,object_size,cache{more[0]}"]
        lines += [
            f"{fitting.EPOCH + i},o{i},206,1000000,100000000,MISS{more[1]}" for i in range(1000)
        ]
        log.write_text("\n".join(lines) + "\n")
        return log

    def test_a_range_miss_costs_what_was_fetched(self):
        passes = self.dir / "passes.json"
        passes.write_text('{"stores_ranges": false}')
        cases = [(None, (), 100), (4 * 10**6, (), 4), (None, ("--model", passes), 1)]
        for upstream, words, fetched_gb in cases:
            with self.subTest(upstream=upstream, words=words):
                log = self.ranges(upstream)
                for command in "curve", "simulate":
                    row = whole(cacheprint_json(command, log, "--sizes", "1TB", *words))
                    self.assertEqual(row["byte_hit_rate"], 0)
                    self.assertAlmostEqual(row["origin_offload"], 1 - fetched_gb, places=3)
                self.assertEqual(row["fetched_bytes"], fetched_gb * 10**9)
                prices = ("--storage-cost", 1, "--miss-cost", 1)
                answer = cacheprint_json("size", log, *prices, *words)
                months = answer["seconds"] / (30 * 86400)
                self.assertAlmostEqual(answer["no_cache_usd_per_month"] * months, fetched_gb, 2)
                sites = self.dir / "sites.csv"
                sites.write_text("site,cache,capacity\na,1TB,1Gbps\n")
                site = cacheprint_json("provision", log, "--sites", sites, *words)["sites"][0]
                self.assertAlmostEqual(site["midgress_bps"] / site["load_bps"], fetched_gb, 2)
                self.assertAlmostEqual(site["byte_hit_rate"], 0, 4)

    def mixed(self):
        """Three classes that each send 1 MB a second, and use each of their objects ten times.
        Those of `ranged` are twice as large as what is sent of them, and of `wasteful` 20 times."""
        lines = ["time,key,class,status,bytes,object_size,cache"]
        for second in range(3600):
            for name, size in (
                ("whole", 10**6),
                ("ranged", 2 * 10**6),
                ("wasteful", 20 * 10**6),
            ):
                key, status = f"{name}{second // 100}-{second % 10}", 200 + 6 * (size > 10**6)
                outcome = "MISS" if second % 100 < 10 else "HIT"
                lines += [
                    f"{fitting.EPOCH + second},{key},{name},{status},{10**6},{size},{outcome}"
                ]
        return self.write("mixed.csv", "\n".join(lines) + "\n")

    def test_partition_can_raise_the_offload(self):
        log = self.mixed()
        for maximise, fetched in ("bytes", 0.1 + 0.2 + 20), ("offload", 0.1 + 2 + 2):
            answer = cacheprint_json("partition", log, "--size", "210MB", "--maximise", maximise)
            self.assertAlmostEqual(whole(answer)["origin_offload"], 1 - fetched / 3, 2)

    def test_hierarchy_prices_what_the_children_fetch(self):
        log, scan = self.mixed(), self.dir / "mixed.fd"
        cacheprint("scan", log, "-o", scan)
        prices = ("--storage-cost", 0.01, "--child-miss-cost", 1, "--miss-cost", 1)
        for source in log, scan:
            rows = cacheprint_json("hierarchy", source, *prices)["rows"]
            row = next(row for row in rows if row["method"] == "measured")
            self.assertAlmostEqual(row["origin_bps"] / 8e6, 0.1 + 0.2 + 2, delta=0.05)

    def test_place_saves_only_what_is_not_fetched(self):
        pops = self.write("pops.csv", "pop,latitude,longitude\na,0,0\n")
        prices = ("--server-cost", 0.01, "--transit-cost", 1)
        answer = cacheprint_json("place", self.mixed(), "--pops", pops, *prices)
        placed = {row["source"]: row for row in answer["placement"]}
        self.assertEqual(placed.keys(), {"whole", "ranged"})
        for name, offload in ("whole", 0.9), ("ranged", 0.8):
            self.assertAlmostEqual(placed[name]["byte_hit_rate"], 0.9)
            self.assertAlmostEqual(placed[name]["origin_offload"], offload)
            self.assertAlmostEqual(placed[name]["saving_usd"], 8 * offload)

    def test_the_logged_offload_is_shown(self):
        answer = cacheprint_json("curve", self.ranges(4 * 10**6))
        self.assertEqual(answer["observed_origin_offload"], -3)
        self.assertIn(
            "4 GB fetched from upstream", cacheprint("curve", self.ranges(4 * 10**6)).stdout
        )

    def test_offload_by_size_where_some_ranges_hit(self):
        draw = random.Random(1)
        requests = [
            r._replace(op="RANGE") if draw.random() < 0.3 else r for r in replays.day(self.dir)
        ]
        log = fitting.write_log(self.dir / "a.csv", requests, dict(cache_bytes=SIZE))
        answer = cacheprint_json(
            "curve", log, "--model", "auto", "--sizes", listed((SIZE, 4 * SIZE))
        )
        for row in (row for row in answer["rows"] if row["class"] == "*"):
            truth = true_rates(requests, {}, row["size"])["origin_offload"]
            self.assertAlmostEqual(row["origin_offload"], truth, delta=0.005)
            self.assertLess(truth, row["byte_hit_rate"] - 0.1)


if __name__ == "__main__":
    main()
