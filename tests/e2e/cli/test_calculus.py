"""The calculus, the replay of samples, `mix` and `overlap`, against replays of the real mix."""

import functools
import random
import tempfile
from pathlib import Path

import harness
from harness import cacheprint, cacheprint_json, curve, oracle, whatif
from harness.collector import start_collector
from harness.whatif import lines_of, mean_error

START = 1767225600
CLASSES = {
    "web": "web:2.5:0.02",
    "image": "image:1.5:0.02:4",
    "video": "video:1:0.01:4",
    "video2": "video2:0.5:0.005",
}
SIZES = [round(3e7 * 2.2**i) for i in range(8)]
HOME = tempfile.TemporaryDirectory(prefix="cacheprint-test-")


def tearDownModule():
    HOME.cleanup()


@functools.cache
def traffic(*names):
    """Eight synthetic hours of these classes, or of all."""
    specs = [CLASSES[name] for name in names or CLASSES]
    return harness.workload(Path(HOME.name, "-".join(names) + "log.csv"), "csv", 3, 8, *specs)


@functools.cache
def scan(trace, *words):
    return whatif.scan(trace, Path(f"{trace}{''.join(words).replace('/', '-')}.fd"), *words)


@functools.cache
def truth(trace):
    return oracle(trace, SIZES)


@functools.cache
def turn(server):
    """The log of one of two servers behind a round-robin balancer."""
    lines = whatif.in_turn(lines_of(traffic()), server, 2)
    return whatif.save(Path(HOME.name, f"edge{server}.csv"), lines)


def edge(server):
    return scan(turn(server), "--window", "5m", "--server", f"edge{server}")


def rows_of(report):
    return {row["class"]: row for row in report["rows"]}


class Case(harness.Case):
    def trace(self, name, lines):
        return whatif.save(self.dir / f"{name}.csv", lines)

    def assert_predicts(self, real, points, *words, names=("*",)):
        found = curve(SIZES, *words)
        for name in names:
            for weight in ("byte", "request"):
                with self.subTest(name=name, weight=weight):
                    self.assertLess(mean_error(found, truth(real), weight, name), points)
        return found


class Sum(Case):
    def test_separately_scanned_classes_with_opposite_peaks(self):
        scans = [scan(traffic(name)) for name in CLASSES]
        found = self.assert_predicts(traffic(), 0.1, *scans, names=("*", "image", "video"))
        # In so short a log, one large web object is half a point.
        self.assert_predicts(traffic(), 0.2, *scans, names=("web",))
        for (size, name), real in truth(traffic()).items():
            if SIZES[2] <= size <= SIZES[5]:
                held = found[size, name]["occupancy_bytes"]
                self.assertAlmostEqual(held, real["occupancy_bytes"], delta=0.02 * size)
        for size in SIZES[2:6]:
            ages = [c[size, "*"]["eviction_age_s"] for c in (found, truth(traffic()))]
            self.assertAlmostEqual(ages[0] / ages[1], 1, delta=0.05)
        self.assertEqual(cacheprint_json("curve", *scans)["merge"], "sum")

    def test_eight_shards_are_the_log(self):
        scans = [scan(traffic(), "--shard", f"{k}/8") for k in range(1, 9)]
        self.assert_predicts(traffic(), 0.15, *scans)
        report, whole = (cacheprint_json("curve", *words) for words in (scans, [scan(traffic())]))
        self.assertEqual(report["merge"], "sum")
        for total in ("requests", "bytes"):
            self.assertEqual(report[total], whole[total])

    def test_classes_picked_from_one_scan(self):
        real, whole = traffic("web", "video"), scan(traffic())
        self.assert_predicts(real, 0.1, whole, "--mix", "web + 'video'", names=("web", "video"))
        self.assert_predicts(real, 0.1, whole, "--mix", "* - (image + video2)")

    def test_windows_of_different_lengths(self):
        sources = (scan(traffic("web")), scan(traffic("video"), "--window", "7m"))
        self.assert_predicts(traffic("web", "video"), 0.1, *sources)

    def test_servers_that_split_the_urls_are_added(self):
        first = set(whatif.url_share(lines_of(traffic("video")), 0.5))
        logs = (
            self.trace(f"half{i}", (s for s in lines_of(traffic("video")) if (s in first) == i))
            for i in (0, 1)
        )
        scans = [scan(log, "--server", log.stem) for log in logs]
        self.assert_predicts(traffic("video"), 0.1, *scans)
        self.assertEqual(cacheprint_json("curve", *scans)["merge"], "sum")

    def test_a_second_scan_of_a_log_counts_once(self):
        scans = (scan(traffic("web")), scan(traffic("web"), "--server", "again"))
        self.assert_predicts(traffic("web"), 0.05, *scans)
        self.assertIn("count once", cacheprint("curve", *scans).stderr)

    def test_a_source_that_ends_early_still_takes_its_space(self):
        early = (s for s in lines_of(traffic("video")) if whatif.time_of(s) < START + 3.4 * 3600)
        video = self.trace("early", early)
        real = self.trace("real", whatif.interleave(lines_of(video), lines_of(traffic("web"))))
        self.assert_predicts(real, 0.15, scan(video), scan(traffic("web")), names=("*", "web"))

    def test_sources_from_different_dates_are_aligned_by_time_of_day(self):
        later = whatif.retimed(lines_of(traffic("video")), lambda time: time + 9 * 86400)
        logs, real = (traffic("web"), self.trace("later", later)), traffic("web", "video")
        warning = cacheprint("curve", *map(scan, logs), "--mix", "web + video").stderr
        self.assertIn("Add --align", warning)
        for sources in (logs, map(scan, logs)):
            self.assert_predicts(real, 0.1, *sources, "--align", names=("*", "web"))


class Scale(Case):
    def steady(self, name, rate):
        """Four hours of one fixed series of requests, `rate` of them a second."""
        draw = random.Random(name)
        keys = (int(30000 * draw.random() ** 3) for _ in range(4 * 3600 * rate))
        return (
            f"{START + i / rate:.3f},{name}{key},{20000 + key * 7919 % 200000},{name}\n"
            for i, key in enumerate(keys)
        )

    def test_a_class_at_twice_the_rate_squeezes_the_other(self):
        today, real = (
            self.trace(f"x{rate}", whatif.interleave(self.steady("a", rate), self.steady("b", 2)))
            for rate in (2, 4)
        )
        words = (scan(today), "--mix", "a*2 + b")
        found, before = curve(SIZES, *words), curve(SIZES, today)
        # Only small caches, in which the doubled log's longer warming plays no part.
        small = {key: row for key, row in truth(real).items() if key[0] <= SIZES[3]}
        self.assertLess(mean_error(found, small, "byte", "b"), 0.15)
        self.assertGreater(mean_error(before, small, "byte", "b"), 1)
        self.assertEqual(cacheprint_json("curve", *words)["requests"], 4 * 3600 * 6)

    def test_a_share_of_the_urls(self):
        part = whatif.url_share(lines_of(traffic("video")), 0.25)
        real = self.trace("real", whatif.interleave(part, lines_of(traffic("web"))))
        words = (scan(traffic()), "--mix", "web + share(video, 25%)")
        self.assert_predicts(real, 0.2, *words, names=("web",))


class Difference(Case):
    def test_a_site_is_taken_out_of_a_class_that_does_not_name_it(self):
        whole = scan(traffic("video", "video2"), "--class-by", "none")
        for part, rest in (("video", "video2"), ("video2", "video")):
            words = (whole, scan(traffic(part)), "--mix", f"default - {part}")
            self.assert_predicts(traffic(rest), 0.15, *words)

    def test_a_rest_with_a_small_part_of_the_bytes(self):
        whole = scan(traffic("web", "video"), "--class-by", "none")
        words = (whole, scan(traffic("video")), "--mix", "default - video")
        self.assert_predicts(traffic("web"), 0.15, *words)
        before = rows_of(cacheprint_json("mix", *words, "--sizes", SIZES[4]))["*"]
        expected = truth(traffic("web", "video"))[SIZES[4], "*"]["byte_hit_rate"]
        self.assertAlmostEqual(before["before_byte_hit_rate"], expected, delta=0.001)

    def test_a_rest_whose_bytes_are_mostly_one_object(self):
        draw = random.Random(2)
        times = sorted(draw.uniform(START, START + 8 * 3600) for _ in range(300))
        giant = (f"{time:.3f},giant,50000000,web\n" for time in times)
        rest = self.trace("rest", whatif.interleave(lines_of(traffic("web")), giant))
        whole = self.trace("whole", whatif.interleave(lines_of(rest), lines_of(traffic("video"))))
        sources = (scan(whole, "--class-by", "none"), scan(traffic("video")))
        self.assert_predicts(rest, 0.3, *sources, "--mix", "default - video")

    def test_traffic_that_is_not_in_the_mix_is_refused_whatever_its_name(self):
        whole = scan(traffic("video", "video2"), "--class-by", "none", "--server", "all")
        absent = scan(traffic("image"), "--class-by", "none", "--server", "other")
        done = cacheprint("curve", whole, absent, "--mix", "default@all - default@other", status=1)
        self.assertIn("is not in the traffic that it is subtracted from", done.stderr)
        for mix in ("web - video", "video - video*2", "(web + image) - video2"):
            done = cacheprint("curve", scan(traffic()), "--mix", mix, status=1)
            self.assertIn("is not in the traffic", done.stderr)

    def test_sides_with_different_factors_are_refused(self):
        for mix in ("web*2 - web", "(web + video)/2 - video"):
            said = cacheprint("curve", scan(traffic()), "--mix", mix, status=1).stderr
            self.assertIn("Subtract first", said)
        self.assert_predicts(
            traffic("web"), 0.15, scan(traffic()), "--mix", "(web + video)*2 - video*2"
        )

    def test_a_wrong_mix_says_where(self):
        for mix, status, words in (("web + vidoe", 1, 'mean "video"'), ("(web", 2, "never closed")):
            done = cacheprint("curve", scan(traffic()), "--mix", mix, status=status)
            self.assertIn(words, done.stderr)


class Samples(Case):
    def test_round_robin_servers_are_pooled_unasked(self):
        self.assert_predicts(traffic(), 0.5, edge(0), edge(1))
        report = cacheprint_json("mix", edge(0), edge(1), "--pooled", "--sizes", 2 * SIZES[4])
        self.assertEqual(report["merge"], "replay")
        self.assertIn("Splitting the URLs between the 2 servers", report["advice"])
        halves = [truth(turn(server))[SIZES[4], "*"]["request_hit_rate"] for server in (0, 1)]
        before = rows_of(report)["*"]["before_request_hit_rate"]
        self.assertAlmostEqual(before, sum(halves) / 2, delta=0.001)

    def test_a_cache_is_carried_over_from_scan_to_scan(self):
        lines = list(lines_of(traffic()))
        step = len(lines) // 3 + 1
        scans = [
            scan(self.trace(f"part{at}", lines[at : at + step]), "--server", "edge")
            for at in range(0, len(lines), step)
        ]
        for sources in (scans, [*scans, edge(0)]):
            self.assertIn("Add --pooled", cacheprint("curve", *sources).stderr)
        self.assertIn("together", cacheprint("curve", *scans, "--behind", "1GB").stderr)
        self.assertEqual(cacheprint("curve", edge(0), edge(1)).stderr, "")
        self.assert_predicts(traffic(), 0.3, *scans, "--pooled")
        cacheprint("mix", *scans, "--pooled", "-o", self.dir / "all.fd")
        self.assert_predicts(traffic(), 0.3, self.dir / "all.fd")

    def test_a_parent_behind_one_child_or_two(self):
        for children in ((0,), (0, 1)):
            passed = [whatif.missed(lines_of(turn(child)), SIZES[3]) for child in children]
            real = self.trace(f"behind{len(children)}", whatif.interleave(*passed))
            words = (*map(edge, children), "--behind", SIZES[3])
            self.assert_predicts(real, 0.5, *words)
            requests = sum(1 for _ in lines_of(real))
            report = cacheprint_json("mix", *words)
            self.assertAlmostEqual(report["requests"] / requests, 1, delta=0.005)
            self.assertIn("A parent of", report["advice"])

    def test_a_second_behind_is_a_further_tier(self):
        passed = [whatif.missed(lines_of(turn(child)), SIZES[1]) for child in (0, 1)]
        real = self.trace("third", whatif.missed(whatif.interleave(*passed), SIZES[4]))
        words = (edge(0), edge(1), "--behind", SIZES[1], "--behind", SIZES[4])
        self.assert_predicts(real, 1, *words)
        report = cacheprint_json("mix", *words)
        self.assertAlmostEqual(report["requests"] / len(list(lines_of(real))), 1, delta=0.02)
        refused = cacheprint("curve", edge(0), *["--behind=1GB"] * 5, status=2)
        self.assertIn("at most 4", refused.stderr)

    def test_a_share_of_the_users_is_not_a_scaling(self):
        quarters = [
            self.trace(f"users{i}", whatif.audience(lines_of(traffic()), i, 4)) for i in range(4)
        ]
        real = whatif.mean_of([truth(quarter) for quarter in quarters])
        found = curve(SIZES, scan(traffic(), "--window", "5m"), "--users", 0.25)
        scaled = curve(SIZES, scan(traffic()), "--mix", "* / 4")
        for weight in ("byte", "request"):
            self.assertLess(mean_error(found, real, weight), 0.3)
            self.assertGreater(mean_error(scaled, real, weight), 1)

    def test_overlap_is_that_of_the_catalogues(self):
        first, second = (
            {key: int(size) for _, key, size, _ in (s.split(",") for s in lines_of(turn(server)))}
            for server in (0, 1)
        )
        both = first.keys() & second.keys()
        report = cacheprint_json("overlap", edge(0), edge(1))
        (row,) = report["rows"]
        self.assertEqual((row["first"], row["second"], row["merge"]), ("edge0", "edge1", "replay"))
        self.assertAlmostEqual(row["first_object_share"], len(both) / len(first), delta=0.02)
        share = sum(second[key] for key in both) / sum(second.values())
        self.assertAlmostEqual(row["second_byte_share"], share, delta=0.02)
        self.assertAlmostEqual(row["shared_objects"] / len(both), 1, delta=0.08)

    def test_overlap_looks_at_objects_and_not_at_names(self):
        unnamed = [scan(traffic(name), "--class-by", "none") for name in ("web", "video")]
        report = cacheprint_json("overlap", *unnamed, traffic("video"))
        found = [(row["first"], row["first_byte_share"], row["merge"]) for row in report["rows"]]
        web, video = map(str, unnamed)
        self.assertEqual(found, [(video, 1, "replay"), (web, 0, "sum"), (web, 0, "sum")])
        self.assertFalse(cacheprint_json("overlap", scan(traffic()), "--by", "class")["shared"])
        self.assertIn("needs two", cacheprint("overlap", web, status=1).stderr)


class Mix(Case):
    def test_each_class_before_alone_and_after(self):
        size = SIZES[4]
        words = (scan(traffic()), "--mix", "web + video", "--sizes", size)
        report = cacheprint_json("mix", *words)
        rows = rows_of(report)
        for name in ("web", "video"):
            stages = {"before_": traffic(), "alone_": traffic(name), "": traffic("web", "video")}
            for stage, real in stages.items():
                expected = truth(real)[size, name]
                for column in ("request_hit_rate", "byte_hit_rate"):
                    self.assertAlmostEqual(
                        rows[name][stage + column], expected[column], delta=0.003
                    )
                if stage != "alone_":
                    held = rows[name][stage + "occupancy_bytes"]
                    self.assertAlmostEqual(held, expected["occupancy_bytes"], delta=0.02 * size)
        self.assertIsNone(rows["image"]["byte_hit_rate"])
        self.assertGreater(rows["image"]["before_byte_hit_rate"], 0)
        self.assertIn("sharing costs web the most", report["advice"])

    def test_a_saved_mix_is_a_source_like_any_other(self):
        saved, mix = self.dir / "saved.fd", ("--mix", "web*2 + share(video, 50%)")
        cacheprint("mix", scan(traffic()), *mix, "-o", saved)
        self.assertLess(
            mean_error(curve(SIZES, saved), curve(SIZES, scan(traffic()), *mix), "byte"), 1e-4
        )
        cacheprint("mix", scan(traffic("web")), scan(traffic("video")), "-o", saved, "--as-class=x")
        others = (scan(traffic("image")), scan(traffic("video2")))
        found = self.assert_predicts(traffic(), 0.1, saved, *others)
        self.assertEqual({name for _, name in found}, {"*", "x", "image", "video2"})

    def test_simplified_descriptors_are_smaller_and_still_mix(self):
        saved = [self.dir / f"{name}.fd" for name in CLASSES]
        for name, path in zip(CLASSES, saved):
            cacheprint("mix", scan(traffic(name)), "--simplified", "-o", path)
            self.assertLess(path.stat().st_size, scan(traffic(name)).stat().st_size)
        self.assert_predicts(traffic(), 0.3, *saved)

    def test_a_refusal_overwrites_nothing(self):
        source, kept = scan(traffic("web")), self.write("kept.fd", "kept")
        cacheprint("mix", source, "--mix", "nothing", "-o", kept, status=1)
        self.assertIn("no request", cacheprint("mix", source, "--mix", "web*0", status=1).stderr)
        self.assertEqual((list(self.dir.iterdir()), kept.read_text()), ([kept], "kept"))
        self.assertIn("the sources", cacheprint("mix", source, "-o", source, status=2).stderr)


class Routes(Case):
    def test_a_collector_answers_as_the_commands_do(self):
        collector = start_collector(self)
        scans = [scan(turn(i), "--window", "30m", "--server", f"edge{i}") for i in (0, 1)]
        for path in scans:
            collector.post(path)
        collector.settle()
        prices = {"storage-cost": 2, "child-miss-cost": 0.002, "miss-cost": 0.01}
        for name, column, options in (
            ("mix", "byte_hit_rate", {"mix": "web*2 + video@edge0", "sizes": "1GB"}),
            ("curve", "byte_hit_rate", {"behind": "200MB", "sizes": "1GB"}),
            ("overlap", "shared_bytes", {}),
            ("size", "size", {"byte-hit-rate": 0.3}),
            ("partition", "byte_hit_rate", {"size": "2GB", "target": "web=0.5"}),
            ("depth", "byte_hit_rate", {"depths": "1GB"}),
            ("hierarchy", "total_usd_per_month", prices),
        ):
            with self.subTest(name):
                flags = (f"--{key}={value}" for key, value in options.items())
                reports = collector.get(f"/v1/{name}", **options), cacheprint_json(
                    name, *scans, *flags
                )
                served, printed = (report["rows"][0][column] for report in reports)
                self.assertAlmostEqual(served / printed, 1, delta=0.01)
                self.assertTrue(reports[0]["advice"])
        collector.call("/v1/mix", status=400, output=self.dir / "remote.fd")
        self.assertFalse((self.dir / "remote.fd").exists())


if __name__ == "__main__":
    harness.main()
