"""scan and curve, against a replay through a linked-list cache and against sums done by hand."""

import json
from statistics import mean

import harness
from harness import DATA, Case, cacheprint, cacheprint_json, csv_rows, curve, main

START_S = 1767225600
SIZES = [10**8, 10**9, 3 * 10**9, 10**10, 3 * 10**10]


def cycle(objects=10, rounds=10, size=1000, name="web"):
    """One request a second, in turn."""
    rows = (f"{START_S + i},/{i % objects},{size},{name}\n" for i in range(objects * rounds))
    return "time,key,size,class\n" + "".join(rows)


class Accuracy(Case):
    def test_a_day_of_mixed_classes(self):
        classes = ("web:3", "image:2", "video:1", "download:0.3")
        log = harness.workload(self.dir / "day.csv", "csv", 5, 24, *classes)
        truth = harness.oracle(log, SIZES)
        exact, sampled = curve(SIZES, log, "--exact"), curve(SIZES, log, "--memory", "4MiB")
        self.assertEqual(set(exact), set(truth))
        self.assertNotEqual(exact, sampled)
        for name in {key[1] for key in truth}:
            for column in ("request_hit_rate", "byte_hit_rate"):
                with self.subTest(name=name, column=column):
                    errors = harness.errors_in_points(exact, truth, column, name)
                    self.assertLess(mean(errors), 0.1)
                    errors = harness.errors_in_points(sampled, truth, column, name)
                    self.assertLess(mean(errors), 0.2 if name == "*" else 0.4)
        for (size, name), true in truth.items():
            got = exact[size, name]
            self.assertAlmostEqual(got["eviction_age_s"] / true["eviction_age_s"], 1, delta=0.1)
            self.assertAlmostEqual(
                got["occupancy_bytes"], true["occupancy_bytes"], delta=0.03 * size
            )


class Files(Case):
    def scan(self):
        cacheprint("scan", self.write("a.csv", cycle()), "-o", self.dir / "a.fd", "--window", "30s")
        return self.dir / "a.fd"

    def assert_is_the_cycle(self, *source):
        answer = cacheprint_json("curve", *source, "--sizes", "9999,10000")
        self.assertEqual((answer["lines"], answer["requests"], answer["bytes"]), (100, 100, 100000))
        rates = [row["byte_hit_rate"] for row in answer["rows"] if row["class"] == "*"]
        self.assertEqual(rates, [0, 0.9])

    def test_a_log_its_scan_and_their_directory_agree(self):
        scan = self.scan()
        for source in (self.dir / "a.csv", scan, self.dir):
            self.assert_is_the_cycle(source)

    def test_version_1_opens(self):
        self.assert_is_the_cycle(DATA / "formats" / "snapshot-v1.fd")

    def test_a_file_named_twice_counts_once(self):
        scan = self.scan()
        self.assert_is_the_cycle(scan, self.write("copy.fd", scan.read_bytes()))

    def test_the_shards_of_a_log_count_its_lines_once(self):
        log = self.write("a.csv", cycle() + "nonsense\n")
        shards = [self.dir / f"{k}.fd" for k in (1, 2, 3)]
        for shard in shards:
            cacheprint("scan", log, "-o", shard, "--shard", f"{shard.stem}/3", "--window", "30s")
        answer = cacheprint_json("curve", *shards)
        self.assertEqual((answer["lines"], answer["requests"]), (101, 100))
        self.assertEqual((answer["skipped"], answer["warnings"]), ({"malformed": 1}, []))
        answer = cacheprint_json("curve", *shards[:2])
        self.assertEqual(answer["lines"], 101)
        self.assertRegex(answer["warnings"][0], rf"^{100 - answer['requests']} .* every shard")

    def test_scans_without_names_are_separate_caches_if_they_run_side_by_side(self):
        """Ten objects of 1 kB, or of 999 B, in turn hit in 10 kB and never in 7.5 kB."""
        lines = cycle().splitlines(keepends=True)
        logs = {"a": cycle(), "b": cycle(size=999), "early": lines[:51], "late": lines[51:]}
        for name, text in logs.items():
            cacheprint("scan", self.write(name, "".join(text)), "-o", self.dir / f"{name}.fd")
        for names, servers, hit_rate in ((("a", "b"), 2, 0), (("early", "late"), 1, 0.8)):
            scans = [self.dir / f"{name}.fd" for name in names]
            answer = cacheprint_json("curve", *scans, "--as-deployed", "--sizes", "15kB")
            self.assertEqual(answer["servers"], servers)
            self.assertEqual(answer["rows"][0]["request_hit_rate"], hit_rate)
            for question in (["--as-deployed", "--sizes", "15kB"], ["--behind", "1kB"]):
                said = cacheprint("curve", *(self.dir / name for name in names), *question).stderr
                self.assertEqual("overlap in time" in said, servers == 2)

    def test_since_and_until_select_windows(self):
        span = ("--since", "2026-01-01T00:00:30Z", "--until", START_S + 90)
        self.assertEqual(cacheprint_json("curve", self.scan(), *span)["requests"], 60)

    def test_a_damaged_file_is_refused_with_the_place(self):
        data = bytearray(self.scan().read_bytes())
        cut = self.write("cut.fd", bytes(data[:-5]))
        data[len(data) // 2] ^= 1
        for path in (cut, self.write("flipped.fd", bytes(data))):
            self.assertRegex(
                cacheprint("curve", path, status=1).stderr, rf"{path.name}: at byte \d+"
            )

    def test_a_failed_scan_leaves_the_old_file(self):
        scan = self.scan()
        said = cacheprint("scan", self.write("bad.log", "what is this\n"), "-o", scan, status=1)
        self.assertIn("bad.log:1", said.stderr)
        self.assert_is_the_cycle(scan)


class Output(Case):
    def test_unreadable_lines_are_counted_and_the_sum_holds(self):
        log = self.write("a.csv", cycle() + "nonsense\n" + f"{START_S + 100},/0,many,web\n")
        answer = cacheprint_json("curve", log)
        self.assertEqual((answer["lines"], answer["requests"]), (102, 100))
        self.assertEqual(sum(answer["skipped"].values()), 2)

    def test_a_size_that_never_fills_is_marked(self):
        log = self.write("a.csv", cycle(objects=100))
        rows = csv_rows(cacheprint("curve", log, "--sizes", "5000,1MB", "--csv").stdout)
        self.assertEqual([row["lower_bound"] for row in rows if row["class"] == "*"], ["0", "1"])

    def test_separate_caches_are_marked_by_their_own_sizes(self):
        """Each server has 10 kB of objects. Half of that is full after 5 of its 200 requests."""
        scans = [self.dir / f"{server}.fd" for server in "abcd"]
        for scan in scans:
            cacheprint(
                "scan", self.write("a.csv", cycle(rounds=20)), "-o", scan, "--server", scan.stem
            )
        rows = cacheprint_json("curve", *scans, "--as-deployed", "--sizes", "20kB,48kB")["rows"]
        marks = [(row["warming"], row["lower_bound"]) for row in rows if row["class"] == "*"]
        self.assertEqual(marks, [(False, False), (True, True)])

    def test_class_names_stay_text(self):
        log = self.write("a.csv", cycle(name='"=SUM(1,2)\x1b[2J"'))
        rows = csv_rows(cacheprint("curve", log, "--sizes", "1MB", "--csv").stdout)
        self.assertEqual([row["class"] for row in rows], ["*", "'=SUM(1,2)\\x1B[2J"])
        self.assertNotIn("\x1b", cacheprint("curve", log).stdout)

    def test_bad_usage_exits_2_with_the_cure(self):
        log = self.write("a.csv", cycle())
        for words, cure in (
            (["curve"], "Name an access log"),
            (["curv", log], "Did you mean 'curve'?"),
            (["curve", log, "--size", "1GB"], "Did you mean '--sizes'?"),
            (["curve", log, "--sizes", "1 barrel"], "such as 4096"),
            (["scan", log, "-o", log], "Give -o another name"),
        ):
            self.assertIn(cure, cacheprint(*words, status=2).stderr)

    def test_a_flag_that_does_nothing_or_splits_objects_gets_a_warning(self):
        rows = (f"{START_S + i},/{i % 10},1000,web,{i % 3},{i % 2}\n" for i in range(100))
        log = self.write("a.csv", "time,key,size,class,client,parity\n" + "".join(rows))
        cacheprint("scan", log, "-o", self.dir / "a.fd")
        for words, warning in (
            ([self.dir / "a.fd", "--server-model", "nginx"], "--server-model does nothing here"),
            ([self.dir / "a.fd", "--idle-expiry", "1m"], "--idle-expiry does nothing here"),
            ([log, "--ttl", "web=5s"], "--directives ttl"),
            ([log, "--ttl", "wbe=5s", "--directives", "ttl"], "no such class"),
            ([log, "--class-by", "client"], "classes share objects"),
        ):
            self.assertIn(warning, cacheprint("curve", *words).stderr)
        for words in (
            [log, "--class-by", "parity", "--server-model", "nginx"],
            [log, "--ttl", "web=5s", "--ttl", "*=1d", "--directives", "ttl"],
        ):
            self.assertEqual(cacheprint("curve", *words).stderr, "")

    def test_the_three_views(self):
        """Ten requests 20 s apart for each of three objects: private, fresh for 50 s, and a day."""
        controls = {"/a": "no-store", "/b": "max-age=50", "/c": "max-age=86400"}
        lines = (
            json.dumps(
                {"time": START_S + 20 * i, "url": url, "size": 100, "cache_control": control}
            )
            for i in range(10)
            for url, control in controls.items()
        )
        log = self.write("a.json", "\n".join(lines))
        rows = cacheprint_json("curve", log, "--views", "--sizes", "1MB")["rows"]
        hits = {row["directives"]: round(30 * row["request_offload"], 3) for row in rows}
        self.assertEqual(hits, {"ignore": 27, "no-cache": 18, "ttl": 15})
        for row, rate in zip(rows, (27 / 30, 18 / 20, 15 / 20)):
            words = ("--directives", row["directives"], "--sizes", "1MB")
            for answer in (row, cacheprint_json("curve", log, *words)["rows"][0]):
                self.assertAlmostEqual(answer["request_hit_rate"], rate)


if __name__ == "__main__":
    main()
