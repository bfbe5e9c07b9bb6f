"""Tragen's and JEDI's files, as sources and as outputs."""

import gzip
from collections import Counter
from itertools import accumulate

import harness
from harness import cacheprint, cacheprint_json, traces

# 100,000 requests of 1 MB, a fifth of them first uses.
HEADER = "100000 100000000.0 1500000000 1500086400 20000 20000000.0\n"
FD = HEADER + "0 0 0.5\n1800 1000000 0.2\n20000 8000000 0.1\n"
BFD = HEADER + "0 0 0.4\n1800 1000000 0.25\n20000 8000000 0.15\n"
PFD = HEADER + (
    "1 1000 -0.001 -0.01 0.1\n"
    "9 1000 -0.001 -0.01 0.1\n"
    "9 1000 0.0 0.0 0.5\n"
    "9 1000 1000.0 18.0 0.2\n"
    "9 1000 8000.0 200.0 0.1\n"
)
SIZES = [500_000_000, 3_000_000_000, 20_000_000_000]
REQUESTS, BYTES = [0.5, 0.7, 0.8], [0.4, 0.65, 0.8]


def rates(*words):
    rows = cacheprint_json("curve", *words, "--sizes", ",".join(map(str, SIZES)))["rows"]
    whole = [row for row in rows if row["class"] == "*"]
    return [[row[rate] and round(row[rate], 4) for row in whole] for rate in traces.RATES]


class Foreign(harness.Case):
    def pair(self):
        (self.dir / "tc").mkdir()
        return self.write("tc/fd.txt", FD), self.write("tc/bfd.txt", BFD)

    def test_a_reuse_that_jedi_did_not_measure_is_no_wrong_unit(self):
        unmeasured = PFD.replace("8000.0 200.0", "10000200.0 1000000.0")
        self.assertEqual(rates(self.write("pfd.txt", unmeasured))[0][:2], [0.5, 0.7])

    def test_hit_rates_are_the_sums_of_the_shares_and_a_missing_weight_is_absent(self):
        fd, bfd = self.pair()
        self.assertEqual(rates(fd), [REQUESTS, [None] * 3])
        self.assertEqual(rates(bfd), [[None] * 3, BYTES])
        self.assertEqual(rates(bfd, fd), [REQUESTS, BYTES])
        self.assertEqual(rates(fd.parent, "--mix", "tc*2"), [REQUESTS, BYTES])
        self.assertEqual(rates(self.write("pfd.txt", PFD)), [REQUESTS, REQUESTS])
        cacheprint("mix", fd, "--mix", "tc*2", "-o", self.dir / "saved.fd")
        self.assertEqual(rates(self.dir / "saved.fd")[1], [None] * 3)

    def test_a_file_is_known_by_its_content_however_it_was_saved(self):
        for content in (
            gzip.compress(PFD.encode()),
            PFD.replace("\n", "\r\n\r\n").replace(" ", "\t").encode("utf-16"),
            PFD.rstrip().encode("utf-8-sig"),
        ):
            self.assertEqual(rates(self.write("data", content))[0], REQUESTS)

    def test_a_planner_takes_the_weight_that_is_there_and_refuses_the_other(self):
        fd, _ = self.pair()
        rows = cacheprint_json("size", fd, "--request-hit-rate", 0.6)["rows"]
        self.assertTrue(1e9 <= rows[0]["size"] <= 1.2e9)
        self.assertIn("bfd.txt", cacheprint("size", fd, "--byte-hit-rate", 0.6, status=1).stderr)

    def test_a_generated_trace_replays_to_the_files_hit_rates(self):
        for source, wanted in (
            (self.pair()[0].parent, BYTES),
            (self.write("pfd.txt", PFD), REQUESTS),
        ):
            cacheprint("generate", source, "-o", self.dir / "made.csv")
            replayed = harness.oracle(self.dir / "made.csv", SIZES)
            for size, *pair in zip(SIZES, REQUESTS, wanted):
                for rate, share in zip(traces.RATES, pair):
                    self.assertAlmostEqual(replayed[size, "*"][rate], share, delta=0.01)

    def test_files_of_different_dates_share_one_cache(self):
        one = self.write("one.pfd.txt", PFD)
        two = self.write("two.pfd.txt", PFD.replace("1500", "1600"))
        # Two equal classes double each distance, here from 1.1 to 2.2 GB.
        curve = harness.curve([1_600_000_000, 4_000_000_000], one, two)
        self.assertAlmostEqual(curve[1_600_000_000, "*"]["byte_hit_rate"], 0.5, delta=0.01)
        self.assertAlmostEqual(curve[4_000_000_000, "*"]["byte_hit_rate"], 0.7, delta=0.01)

    def test_written_files_sum_to_the_logs_hit_rates_and_read_back(self):
        log = harness.workload(self.dir / "log.csv", "csv", 2, 6, "video:2:0.003", "image:1:0.01")
        sizes = [400_000_000, 2_000_000_000, 10_000_000_000]
        requests, footprint = traces.length_and_footprint(log)
        # Tragen's cells are 200 MB wide, and a distance may be rounded a little past the footprint.
        cells = range(0, round(1.1 * footprint), 200_000_000)
        replayed = harness.oracle(log, [cell + cells.step for cell in cells])
        cacheprint("scan", log, "-o", self.dir / "log.fd", "--exact", "--popularity")
        for name, rate, column, unit in (
            ("fd.txt", "request_hit_rate", 1, 1e3),
            ("bfd.txt", "byte_hit_rate", 1, 1e3),
            ("pfd.txt.gz", "request_hit_rate", 2, 1e6),
        ):
            path = self.dir / name
            cacheprint("export", self.dir / "log.fd", "-o", path)
            with gzip.open(path, "rt") if name.endswith(".gz") else open(path) as file:
                header, *rows = [[float(word) for word in line.split()] for line in file]
            self.assertAlmostEqual(header[0] / requests, 1, delta=0.002)
            shares = Counter()
            for row in rows:
                if row[column] >= 0:
                    shares[round(row[column] * unit)] += row[-1]
            self.assertEqual(set(shares) - set(cells), set(), name)
            for cell, hit_rate in zip(cells, accumulate(shares[cell] for cell in cells)):
                expected = replayed[cell + cells.step, "*"][rate]
                self.assertAlmostEqual(hit_rate, expected, delta=0.005, msg=f"{name} at {cell}")
            read = harness.curve(sizes, path)
            for size in sizes:
                summed = sum(share for cell, share in shares.items() if cell < size)
                self.assertAlmostEqual(read[size, "*"][rate], summed, delta=0.003)

    def test_scan_does_not_take_one_for_a_log(self):
        refusal = cacheprint("scan", self.pair()[0], "-o", self.dir / "out.fd", status=1)
        self.assertIn("not a log", refusal.stderr)

    def test_one_in_a_pipe_is_not_taken_for_a_log(self):
        piped = "10 20.5 0 100 5 10.25\n0 0 0.25\n200 200000 0.25\n"
        self.assertIn("descriptor file", cacheprint("curve", "-", input=piped, status=1).stderr)

    def test_faults_are_named(self):
        for name, content, message in (
            ("fd.txt", FD.replace("0.5", "0.3"), "do not add up"),
            ("bfd.txt", BFD.replace("0.4", "40"), "do not add up"),
            ("pfd.txt", PFD[: PFD.rindex("9 1000")], "do not add up"),
            ("fd.txt", FD.replace(" 8000000 ", " 8000000000 "), "units do not fit"),
            ("fd.txt", HEADER + "0 0 0.5\n1800 1000 0.2\n20000 8200 0.1\n", "units do not fit"),
            ("fd.txt", FD.replace("\n20000 ", "\n20000000 "), "units do not fit"),
            ("pfd.txt", PFD.replace(" 1000 ", " 1000000 "), "units do not fit"),
            ("fd.txt", FD.replace("0.2", "nan"), "fd.txt:3: expected three numbers"),
            ("fd.txt", FD.replace("0.2", "-0.2"), "fd.txt:3: a share"),
            ("fd.txt", "", "header"),
        ):
            with self.subTest(content=content):
                refusal = cacheprint("curve", self.write(name, content), status=1)
                self.assertIn(message, refusal.stderr)


if __name__ == "__main__":
    harness.main()
