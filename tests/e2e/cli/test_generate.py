"""`generate` and `popularity`, judged by replays and counts of the original."""

import os
import struct
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import harness
from harness import cacheprint, cacheprint_json, csv_rows, traces

CLASSES = ["image:0.5:0.01", "video:0.25:0.002:8"]
EPOCH = 1767225600


def rows_of(*words):
    return csv_rows(cacheprint("generate", *words).stdout)


def by_hour(rows, name):
    return Counter((float(r["time"]) - EPOCH) // 3600 % 24 for r in rows if r["class"] == name)


class Generate(harness.Case):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory(prefix="cacheprint-test-")
        cls.addClassCleanup(scratch.cleanup)
        cls.log = harness.workload(Path(scratch.name) / "log.csv", "csv", 5, 24, *CLASSES)
        cls.scan = cls.log.with_suffix(".fd")
        cacheprint("scan", cls.log, "-o", cls.scan, "--exact", "--popularity")
        cls.requests, footprint = traces.length_and_footprint(cls.log)
        cls.sizes = harness.spread_sizes(footprint)
        cls.truth = harness.oracle(cls.log, cls.sizes)
        cls.rows = csv_rows(cls.log.read_text())

    def generate(self, *words):
        cacheprint("generate", *words, "-o", self.dir / "made.csv")
        return self.dir / "made.csv"

    def assert_hit_rates(self, made, points, truth=None):
        errors = traces.mean_errors(harness.oracle(made, self.sizes), truth or self.truth)
        self.assertLess(max(errors), points)

    def test_the_originals_own_length_has_its_hit_rates_and_popularities(self):
        made = self.generate(self.scan)
        self.assert_hit_rates(made, 0.5)
        self.assertEqual(traces.length_and_footprint(made)[0], self.requests)
        counts = [traces.histograms(trace)["popularities"] for trace in (made, self.log)]
        self.assertLess(traces.total_variation(*counts), 0.002)
        words = (self.sizes[3:8:2], "--policy", "fifo,slru,gdsf,sieve,lru+nth-hit")
        curves = [traces.simulate(trace, *words) for trace in (made, self.log)]
        self.assertLess(max(traces.policy_errors(*curves)[1]), 1.2)

    def test_a_long_trace_has_its_hit_rates_and_distributions(self):
        made = self.generate(self.scan, "--requests", 20 * self.requests)
        self.assert_hit_rates(made, 0.3)
        got, wanted = traces.histograms(made), traces.histograms(self.log)
        for measure, most in zip(traces.MEASURES, (0.002, 0.005, 0.011)):
            self.assertLess(traces.total_variation(got[measure], wanted[measure]), most, measure)

    def test_a_length_that_is_no_multiple_has_them_too(self):
        self.assert_hit_rates(self.generate(self.scan, "--requests", 3 * self.requests // 2), 1)

    def test_hot_objects_span_a_round_that_is_stretched(self):
        log = harness.workload(self.dir / "hot.csv", "csv", 5, 24, "web:1:0.002")
        requests, footprint = traces.length_and_footprint(log)
        sizes = [footprint // share for share in (100, 30, 10)]
        made = self.generate(log, "--exact", "--requests", 19 * requests // 10)
        errors = traces.mean_errors(harness.oracle(made, sizes), harness.oracle(log, sizes))
        self.assertLess(errors[0], 0.5)

    def test_plain_descriptors_give_both_hit_rates(self):
        cacheprint("scan", self.log, "-o", self.dir / "plain.fd")
        self.assert_hit_rates(self.generate(self.dir / "plain.fd"), 1)
        refusal = cacheprint("popularity", self.dir / "plain.fd", status=1)
        self.assertIn("--popularity", refusal.stderr)

    def test_a_mix_of_separate_scans_is_the_real_mix(self):
        scans = [self.dir / f"{i}.fd" for i in range(len(CLASSES))]
        for scan, spec in zip(scans, CLASSES):
            alone = harness.workload(self.dir / "alone.csv", "csv", 5, 24, spec)
            cacheprint("scan", alone, "-o", scan, "--exact", "--popularity")
        self.assert_hit_rates(self.generate(*scans), 0.5)
        listed = ",".join(map(str, self.sizes))
        summed = cacheprint_json("popularity", *scans, "--sizes", listed)["rows"]
        curve = {(row["size"], "*"): row for row in summed}
        self.assertLess(max(traces.mean_errors(curve, self.truth)), 0.5)

    def test_classes_keep_their_daily_cycles_on_later_days(self):
        rows = rows_of(self.scan, "--duration", "2d")
        times = [float(row["time"]) for row in rows]
        self.assertEqual(times, sorted(times))
        later = [row for row in rows if float(row["time"]) >= EPOCH + 86400]
        for name in ("image", "video"):
            hours = [by_hour(some, name) for some in (later, self.rows)]
            self.assertLess(traces.total_variation(*hours), 0.01)

    def test_the_mix_and_the_rate_set_each_classs_requests(self):
        own = Counter(row["class"] for row in self.rows)
        for mix, wanted in (
            ("image/4 + video*2", {"image": own["image"] / 4, "video": 2 * own["video"]}),
            ("* - image", {"video": own["video"]}),
            ("share(video, 50%)", {"video": own["video"] / 2}),
        ):
            made = Counter(row["class"] for row in rows_of(self.scan, "--mix", mix))
            self.assertEqual(made.keys(), wanted.keys())
            for name in made:
                self.assertAlmostEqual(made[name], wanted[name], delta=3)
        self.assertEqual(len(rows_of(self.scan, "--rate", 0.1, "--duration", "1d")), 8640)
        self.assertIn("video", cacheprint("generate", self.scan, "--mix", "vidoe", status=1).stderr)
        self.assertIn("mix", cacheprint("generate", self.scan, "--mix", "video*0", status=1).stderr)

    def test_the_seed_decides_the_trace_and_no_key_is_the_logs(self):
        first, again, other = (
            rows_of(self.scan, "--requests", 500, "--seed", n) for n in (1, 1, 2)
        )
        self.assertEqual(first, again)
        keys = {row["key"] for row in first}
        self.assertFalse(keys & {row["key"] for row in other + self.rows})

    def test_every_format_holds_the_same_requests(self):
        words = (self.scan, "--requests", 40000)
        rows = rows_of(*words)
        self.assertEqual(rows_of(*words, "--csv"), rows)
        made = self.generate(*words, "--output-format", "oracleGeneral")
        nexts, wanted = {}, []
        for position, row in reversed(list(enumerate(rows, 1))):
            key = int(row["key"], 16)
            wanted.append((int(float(row["time"])), key, int(row["size"]), nexts.get(key, -1)))
            nexts[key] = position
        self.assertEqual(list(struct.iter_unpack("<IQIq", made.read_bytes())), wanted[::-1])
        truth = harness.oracle(self.generate(*words), self.sizes[5:6])
        log = self.generate(*words, "--format", "nginx")
        read = traces.simulate(log, self.sizes[5:6], "--class-by", "path")["lru"]
        self.assertEqual(traces.mean_errors(read, truth, "video"), [0, 0])

    def test_a_paced_request_is_not_written_before_its_time(self):
        started = time.time()
        rows = rows_of(self.scan, "--pace", "--rate", 200, "--duration", "500ms")
        self.assertTrue(started <= float(rows[0]["time"]) < float(rows[-1]["time"]) <= time.time())

    def test_memory_does_not_grow_with_the_length(self):
        def peak(requests):
            words = [harness.CACHEPRINT, "generate", self.scan, "--requests", str(requests)]
            with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
                _, status, usage = os.wait4(process.pid, 0)
            self.assertEqual(status, 0)
            return usage.ru_maxrss

        self.assertLess(peak(4000000), 1.1 * peak(400000))

    def test_the_distributions_are_the_logs(self):
        sizes = {row["key"]: int(row["size"]) for row in self.rows}
        shown = cacheprint_json("popularity", self.scan)
        for key, column, values in (
            ("sizes", "objects", sizes.values()),
            ("popularities", "objects", Counter(row["key"] for row in self.rows).values()),
            ("request_sizes", "requests", (int(row["size"]) for row in self.rows)),
        ):
            wanted = Counter(1 << (value - 1).bit_length() for value in values)
            got = Counter({row["up_to"]: row[column] for row in shown[key]})
            self.assertLess(traces.total_variation(got, wanted), 0.0005, key)

    def test_a_small_sample_has_the_logs_sizes(self):
        cacheprint("scan", self.log, "-o", self.dir / "small.fd", "--popularity", "--memory=1MiB")
        shown = cacheprint_json("popularity", self.dir / "small.fd")["sizes"]
        got = Counter({row["up_to"]: row["objects"] for row in shown})
        sizes = {row["key"]: int(row["size"]) for row in self.rows}
        wanted = Counter(1 << (size - 1).bit_length() for size in sizes.values())
        self.assertLess(traces.total_variation(got, wanted), 0.006)  # the sample alone has 0.02

    def test_an_agent_ships_spans_and_a_restart_does_not_split_one(self):
        lines = self.log.read_text().splitlines(keepends=True)[:20001]
        log, out = self.dir / "live.csv", self.dir / "out"
        for part in (lines[:7000], lines[7000:]):
            with open(log, "a") as file:
                file.writelines(part)
            words = ("--input", log, "--output", out, "--state-dir", self.dir / "state")
            more = ("--from-start", "--once", "--window", "1h", "--popularity-every", "6h")
            harness.run(harness.AGENT, *words, *more)
        spans = {(float(row["time"]) // 21600, row["key"]) for row in self.rows[:20000]}
        shown = cacheprint_json("popularity", out)
        self.assertEqual((shown["requests"], shown["objects"]), (20000, len(spans)))
        self.assertEqual(len(rows_of(out)), 20000)

    def test_the_smallest_logs_and_awkward_names(self):
        for body, keys in (("5,a,0,x\n", 3), ('5,a,9,"x,y"\n' * 3, 1)):
            log = self.write("tiny.csv", "time,key,size,class\n" + body)
            rows = rows_of(log, "--requests", 3)
            self.assertEqual(len({row["key"] for row in rows}), keys)
            self.assertEqual(rows[0]["class"], csv_rows(log.read_text())[0]["class"])

    def test_refusals(self):
        for words, message in (
            (("--requests", 10**14), "too long"),
            (("--requests", 5, "--duration", "1h"), "Give one"),
            (("--csv", "--output-format", "nginx"), "Give one"),
            (("-o", self.scan), "one of the sources"),
        ):
            self.assertIn(message, cacheprint("generate", self.scan, *words, status=2).stderr)


if __name__ == "__main__":
    harness.main()
