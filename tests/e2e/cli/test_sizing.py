"""size, partition, depth and hierarchy, against replays."""

import collections
import itertools
import random
import tempfile
from pathlib import Path

import harness
from harness import cacheprint, cacheprint_json, csv_rows, oracle
from harness.lru import Request, as_csv, misses, monthly, read, two_level_cost

START = 1767225600
CLASSES = ("web:4:0.01", "video:0.5:0.002", "download:0.5:0.02:6")


def by_class(report):
    return {row["class"]: row for row in report["rows"]}


def small_trace(seed, count=3000):
    """Two days of two classes, whose objects take whole GB so that every size can be replayed."""
    draw = random.Random(seed)
    keys = [int(40 * draw.random() ** 2) for _ in range(count)]
    return [
        Request(START + i * 57, f"k{key}", (1 + key % 3) * 10**9, ("web", "video")[key % 2])
        for i, key in enumerate(keys)
    ]


class Traffic(harness.Case):
    """Twelve synthetic hours, as a log and as snapshots."""

    @classmethod
    def setUpClass(cls):
        if not hasattr(Traffic, "log"):
            Traffic.home = tempfile.TemporaryDirectory(prefix="cacheprint-test-")
            home = Path(Traffic.home.name)
            Traffic.log = harness.workload(home / "mix.csv", "csv", 5, 12, *CLASSES)
            Traffic.requests = read(Traffic.log)
            Traffic.snapshots = home / "mix.fd"
            cacheprint("scan", Traffic.log, "-o", Traffic.snapshots, "--cache-size", "1GB")


def tearDownModule():
    if hasattr(Traffic, "home"):
        Traffic.home.cleanup()


class Size(Traffic):
    def test_a_replay_at_the_size_given_has_the_target_hit_rate(self):
        targets = (("byte", 0.3), ("byte", 0.6), ("request", 0.5), ("request", 0.75))
        answers = []
        for source, (weight, rate) in itertools.product((self.log, self.snapshots), targets):
            text = cacheprint("size", source, f"--{weight}-hit-rate", rate, "--csv").stdout
            self.assertTrue(text.startswith("class,size,request_hit_rate,byte_hit_rate"))
            row = csv_rows(text)[0]
            self.assertEqual(row["class"], "*")
            answers.append((int(row["size"]), f"{weight}_hit_rate", rate))
        truth = oracle(self.log, [size for size, _, _ in answers])
        for size, column, rate in answers:
            self.assertAlmostEqual(truth[size, "*"][column], rate, delta=0.002)

    def test_a_target_for_one_class_in_the_shared_cache_is_met_by_the_least_size(self):
        requests = small_trace(1)
        size = cacheprint_json("size", "-", "--target", "web=60%", input=as_csv(requests))["size"]
        web = sum(q.size for q in requests if q.name == "web")
        missed = [
            sum(q.size for q in misses(requests, s) if q.name == "web") for s in (size, size - 1)
        ]
        self.assertEqual([1 - m / web >= 0.6 for m in missed], [True, False])

    def test_an_unreachable_target_gives_the_best_that_is_reachable(self):
        done = cacheprint("size", self.log, "--request-hit-rate", 0.999, "--csv", status=1)
        best = 1 - len({q.key for q in self.requests}) / len(self.requests)
        self.assertAlmostEqual(float(csv_rows(done.stdout)[0]["request_hit_rate"]), best, places=5)
        self.assertIn("no size gives this traffic a request hit rate of 99.9%", done.stderr)
        self.assertRegex(done.stderr, "too short to tell|still warming")

    def test_the_cheapest_size_and_the_saving_agree_with_replays(self):
        total_gb = sum(q.size for q in self.requests) / 1e9 * monthly(self.requests)
        prices = ("--storage-cost", 4, "--miss-cost", 0.01)
        reports = [
            cacheprint_json("size", source, *prices) for source in (self.log, self.snapshots)
        ]
        sizes = (
            [round(1e8 * 1.3**i) for i in range(22)] + [10**9] + [r["size"] for r in reports]
        )
        truth = oracle(self.log, sizes)
        cost = {
            s: 4 * s / 1e9 + 0.01 * total_gb * (1 - truth[s, "*"]["byte_hit_rate"]) for s in sizes
        }
        for report in reports:
            self.assertLess(cost[report["size"]], 1.005 * min(cost.values()))
            self.assertAlmostEqual(
                report["total_usd_per_month"] / cost[report["size"]], 1, places=2
            )
            self.assertFalse(report["too_short"])
        self.assertAlmostEqual(reports[1]["current_usd_per_month"] / cost[10**9], 1, places=2)
        self.assertIn("than today's 1 GB", reports[1]["advice"])

    def test_every_kind_of_price_together_equals_brute_force(self):
        requests = small_trace(2)
        lines = (f"{q.time},{q.key},{q.size},{q.name},{int(q.key[1:]) / 8}\n" for q in requests)
        log = self.write("priced.csv", "time,key,size,class,origin_s\n" + "".join(lines))
        costs = self.write(
            "costs.yaml",
            "storage-cost: 120/year\nstorage_fixed_cost: 600 once\ninterest-rate: 0\nyears: 5\n"
            "storage-tier: {20GB: 30}\nstorage-unit:\n  7GB: 25\nmiss-cost: 99\n"
            "request-cost: 10000\nclass-miss-cost:\n  video: 0.001\nhour-factor: {22-3: 4}\n"
            "utc-offset: 2\ncost-field: origin_s\ncost-field-usd: 0.002\n",
        )

        def cost(gb):
            usd = 0
            for q in misses(requests, gb * 10**9):
                price = q.size / 1e9 * (0.001 if q.name == "video" else 0.004) + 0.01
                price += 0.002 * int(q.key[1:]) / 8
                usd += price * (4 if (q.time // 3600 + 2) % 24 in (22, 23, 0, 1, 2) else 1)
            space = 10 + 10 * min(gb, 20) + 30 * max(0, gb - 20) + 25 * -(-gb // 7) if gb else 0
            return space + usd * monthly(requests)

        costs_by_gb = [cost(gb) for gb in range(90)]
        best = min(costs_by_gb)
        report = cacheprint_json("size", log, "--costs", costs, "--miss-cost", 0.004)
        self.assertEqual(report["size"], costs_by_gb.index(best) * 10**9)
        self.assertGreater(report["size"], 0)
        self.assertAlmostEqual(report["total_usd_per_month"], best, places=3)
        self.assertAlmostEqual(report["present_value_usd"], 60 * best, places=1)
        rows = by_class(report)
        parts = rows["web"]["miss_usd_per_month"] + rows["video"]["miss_usd_per_month"]
        self.assertAlmostEqual(parts + rows["*"]["storage_usd_per_month"], best, places=3)

    def test_hours_weigh_snapshots_as_they_do_requests(self):
        prices = ("--storage-cost", 4, "--miss-cost", 0.01, "--hour-factor", "2-5=6")
        report = cacheprint_json("size", self.snapshots, *prices)
        missed = misses(self.requests, report["size"])
        gb = sum(q.size * (6 if 2 <= q.time // 3600 % 24 < 5 else 1) for q in missed) / 1e9
        expected = 0.01 * gb * monthly(self.requests)
        self.assertAlmostEqual(report["rows"][0]["miss_usd_per_month"] / expected, 1, places=2)

    def test_prices_and_a_target_give_the_cheapest_that_meets_it(self):
        words = ("size", self.log, "--miss-cost", 0.001, "--byte-hit-rate", 0.5)
        needed = cacheprint_json("size", self.log, "--byte-hit-rate", 0.5)["size"]
        self.assertEqual(
            cacheprint_json("size", self.log, "--byte-hit-rate", "50%")["size"], needed
        )
        self.assertEqual(cacheprint_json(*words, "--storage-cost", 1000)["size"], needed)
        steps = ("--storage-step", f"{needed - 1}=1", "--storage-step", f"{2 * needed}=900")
        self.assertEqual(cacheprint_json(*words, *steps)["size"], 2 * needed)
        self.assertIn("largest --storage-step", cacheprint(*words, *steps[:2], status=1).stderr)

    def test_dear_storage_means_no_cache_and_cheap_storage_outruns_the_log(self):
        words = ("size", self.snapshots, "--miss-cost", 0.01, "--storage-cost")
        self.assertIn("No cache pays", cacheprint(*words, 1, "--storage-fixed-cost", 1e6).stdout)
        self.assertTrue(cacheprint_json(*words, 0.001)["too_short"])

    def test_a_gap_of_days_is_not_idle_time(self):
        first = small_trace(3, 500)
        later = [q._replace(time=q.time + 20 * 86400) for q in first]
        report = cacheprint_json("size", "-", "--byte-hit-rate", 0.5, input=as_csv(first + later))
        self.assertAlmostEqual(report["seconds"], 2 * 499 * 57, delta=7200)

    def test_a_wrong_price_is_refused_with_its_line(self):
        for text, words in (
            ("miss-cost: 0.01\nstorage-cost: 0,02\n", ":2: storage-cost: '0,02' is not a price"),
            ("storage-step:\n  1TB: 5\n  2XB: 9\n", ":3: storage-step: '2XB' is not a size"),
            ("hour_factor:\n- 1-5=2\n- 4-6=3\n", ":3: hour_factor: the hour from 4:00 has two"),
            ("\nmis-cost: 1\n", ":2: unknown option 'mis-cost'. Did you mean 'miss-cost'"),
        ):
            costs = self.write("costs.yaml", text)
            done = cacheprint("size", self.log, "--costs", costs, status=2)
            self.assertIn(f"{costs}{words}", done.stderr)

    def test_half_a_question_is_refused(self):
        for words, cure in (
            ((), "--byte-hit-rate"),
            (("--miss-cost", 1), "--storage-cost"),
            (("--storage-cost", -1, "--miss-cost", 1), "not a price"),
            (("--byte-hit-rate", 80), "from 0 to 1"),
            (("--byte-hit-rate", 0.5, "--policy", "lfu"), "access logs"),
            (("--storage-cost", 1, "--cost-field", "x"), "access logs"),
        ):
            self.assertIn(cure, cacheprint("size", self.snapshots, *words, status=2).stderr)


class Partition(Traffic):
    def test_each_class_alone_gets_what_was_promised(self):
        alone = {
            name: [q for q in self.requests if q.name == name]
            for name in ("web", "video", "download")
        }
        shared = oracle(self.log, [2 * 10**9])
        for source in (self.log, self.snapshots):
            words = ("--size", "2GB", "--target", "web=0.7", "--request-target", "video=0.05")
            rows = by_class(cacheprint_json("partition", source, *words))
            self.assertEqual(sum(rows[name]["size"] for name in alone), 2 * 10**9)
            self.assertGreaterEqual(rows["web"]["byte_hit_rate"], 0.7)
            self.assertGreaterEqual(rows["video"]["request_hit_rate"], 0.05)
            for name, requests in alone.items():
                missed = sum(q.size for q in misses(requests, rows[name]["size"]))
                rate = 1 - missed / sum(q.size for q in requests)
                self.assertAlmostEqual(rows[name]["byte_hit_rate"], rate, delta=0.002)
                rate = shared[2 * 10**9, name]["byte_hit_rate"]
                self.assertAlmostEqual(rows[name]["shared_byte_hit_rate"], rate, delta=0.002)

    def loops(self):
        """Three scans that loop, so that each class hits nothing until all of it fits."""
        draw, turns, requests = random.Random(4), collections.Counter(), []
        lengths = {"a": 60, "b": 50, "c": 49}
        for i in range(9000):
            name = draw.choices("abc", (4, 3, 3))[0]
            turns[name] += 1
            requests.append(Request(START + i, f"{name}{turns[name] % lengths[name]}", 1000, name))
        return self.write("loops.csv", as_csv(requests))

    def test_cliffs_are_packed_as_a_knapsack(self):
        log = self.loops()
        cacheprint("scan", log, "-o", self.dir / "loops.fd", "--exact")
        for source, size in ((log, 99000), (self.dir / "loops.fd", 104000)):
            report = cacheprint_json("partition", source, "--size", size)
            rows = by_class(report)
            self.assertEqual(rows["a"]["byte_hit_rate"], 0)
            self.assertGreaterEqual(rows["b"]["size"], 50000)
            self.assertGreaterEqual(rows["c"]["size"], 49000)
            self.assertEqual(rows["*"]["shared_byte_hit_rate"], 0)
            self.assertTrue(report["partition_pays"])

    def test_targets_that_do_not_fit_say_how_much_is_missing(self):
        words = ("partition", self.loops(), "--size", "100kB", "--target", "a=0.9")
        report = cacheprint_json(*words, "--target", "b=0.5", status=1)
        self.assertEqual((report["feasible"], report["missing_bytes"]), (False, 10000))
        self.assertIn("10 kB is missing", cacheprint(*words, "--target", "b=0.5", status=1).stderr)
        self.assertIn("no size gives b", cacheprint(*words, "--target", "b=1", status=1).stderr)
        self.assertIn("one of a, b, c", cacheprint(*words, "--target", "d=0.5", status=1).stderr)
        self.assertIn("such as web=0.83", cacheprint(*words, "--target", "b=83", status=2).stderr)
        self.assertIn("two targets", cacheprint(*words, "--target", "a=0.1", status=2).stderr)


class UnusedFlags(Traffic):
    def test_each_is_named_and_changes_nothing(self):
        prices = "--storage-cost 0.02 --miss-cost 0.01"
        for question, flags in [
            ("size --byte-hit-rate 0.1", "--sizes=1GB --years=2 --interest-rate=0.1"),
            (f"size {prices}", "--utc-offset=2 --cost-field-usd=2"),
            ("depth", "--cache-size=5MB"),
            ("partition --size 1GB", "--cache-size=5MB"),
            (f"hierarchy {prices} --child-miss-cost 0.002", "--objects=9 --cache-size=5MB"),
        ]:
            with self.subTest(question):
                words = (*question.split(), self.snapshots, "--csv")
                done = cacheprint(*words, *flags.split())
                self.assertEqual(done.stdout, cacheprint(*words).stdout)
                for flag in flags.split():
                    self.assertIn(f"{flag.split('=')[0]} does nothing", done.stderr)


class Depth(harness.Case):
    def test_each_depth_and_the_distribution_equal_the_definition(self):
        requests = small_trace(5, 1500)
        log = self.write("small.csv", as_csv(requests))
        for policy, unit in itertools.product(("lru", "lfu"), ("bytes", "objects")):
            ranks, sizes, depths = {}, {}, []
            for now, q in enumerate(requests):
                own = ranks.get(q.key)
                depths.append(own and sum(sizes[k] for k, rank in ranks.items() if rank >= own))
                ranks[q.key] = ((own[0] if own else 0) + (policy == "lfu"), now)
                sizes[q.key] = q.size if unit == "bytes" else 1
            each = self.dir / f"{policy}-{unit}.csv"
            report = cacheprint_json(
                "depth", log, "--policy", policy, "--unit", unit, "--each", each
            )
            written = [int(row["depth"] or 0) or None for row in csv_rows(each.read_text())]
            self.assertEqual(written, depths)
            reuses = sorted(depth for depth in depths if depth)
            self.assertEqual(report["quantiles"][0]["p50"], reuses[(len(reuses) - 1) // 2])
            self.assertEqual(sum(row["requests"] for row in report["rows"]), len(reuses))
            for row in report["rows"]:
                rate = sum(depth <= row["depth"] for depth in reuses) / len(requests)
                self.assertAlmostEqual(row["request_hit_rate"], rate, places=5)
            if unit == "bytes":
                sized = cacheprint_json("size", log, "--policy", policy, "--request-hit-rate", 0.6)
                self.assertEqual(sized["size"], reuses[900 - 1])

    def test_since_leaves_out_the_warming_and_each_overwrites_nothing(self):
        requests = small_trace(6)
        log = self.write("small.csv", as_csv(requests))
        report = cacheprint_json("depth", log, "--policy", "lfu", "--since", START + 86400)
        self.assertEqual(report["requests"], sum(q.time >= START + 86400 for q in requests))
        self.assertEqual(report["rows"][-1]["request_hit_rate"], 1)
        self.assertIn("a new file", cacheprint("depth", log, "--each", log, status=1).stderr)
        self.assertEqual(log.read_text(), as_csv(requests))


class Hierarchy(Traffic):
    PRICES = ("--storage-cost", 2, "--child-miss-cost", 0.002, "--miss-cost", 0.01)

    def rows(self, *words):
        report = cacheprint_json("hierarchy", *words)
        return report, {(row["method"], row["way"]): row for row in report["rows"]}

    def test_the_model_puts_each_object_where_it_costs_least(self):
        counts = collections.Counter((q.key, q.size) for q in self.requests)
        sizes, total = [0, 0, 0], 0
        for (_, size), count in counts.items():
            rate = count * monthly(self.requests)
            costs = [5 * 2, 2 + rate * 0.002, rate * 0.012]
            sizes[costs.index(min(costs))] += size
            total += min(costs) * size / 1e9
        row = self.rows(self.log, "--children", 5, *self.PRICES)[1]["model", "centralised"]
        self.assertEqual([row["child_size"], row["parent_size"]], sizes[:2])
        self.assertAlmostEqual(row["total_usd_per_month"] / total, 1, places=3)
        row = self.rows(self.snapshots, "--children", 5, *self.PRICES)[1]["model", "centralised"]
        self.assertAlmostEqual(row["total_usd_per_month"] / total, 1, delta=0.1)

    def test_dear_memory_before_cheap_disk_is_sized_as_brute_force_would(self):
        requests = small_trace(7, 1000)
        log = self.write("small.csv", as_csv(requests))
        prices = ("--storage-cost", 15, "--parent-storage-cost", 3)
        prices += ("--child-miss-cost", 0.01, "--miss-cost", 0.005)
        report, rows = self.rows(log, *prices)

        def cost(child, parent):
            return 12 * child / 1e9 + two_level_cost([requests], child, parent, 3, 0.01, 0.005)

        for (method, _), row in rows.items():
            if method == "measured":
                usd = cost(row["child_size"], row["parent_size"])
                self.assertAlmostEqual(row["total_usd_per_month"], usd, places=3)
        best = min(cost(c * 10**9, p * 10**9) for c in range(30) for p in (0, *range(50, 82)))
        self.assertLess(rows["measured", "centralised"]["total_usd_per_month"], 1.005 * best)
        for share, advice in ((0.9, "a parent pays"), (1.1, "does not pay")):
            fixed = ("--parent-fixed-cost", share * report["saving_usd_per_month"])
            self.assertIn(advice, self.rows(log, *prices, *fixed)[0]["advice"])

    def test_a_parent_behind_measured_servers_costs_what_a_replay_does(self):
        draw, logs = random.Random(8), [[], [], []]
        for q in self.requests:
            draw.choice(logs).append(q)
        scans = [self.dir / f"{i}.fd" for i in range(3)]
        for log, scan in zip(logs, scans):
            words = ("-o", scan, "--server", scan.stem, "--window", "1h")
            cacheprint("scan", "-", *words, input=as_csv(log))
        report, rows = self.rows(*scans, *self.PRICES)
        for way in ("centralised", "decentralised", "no parent"):
            row = rows["measured", way]
            usd = two_level_cost(logs, row["child_size"], row["parent_size"], 2, 0.002, 0.01)
            self.assertEqual(row["children"], 3)
            self.assertAlmostEqual(row["total_usd_per_month"] / usd, 1, delta=0.015)
        self.assertTrue(report["parent_pays"])
        # Another random deal of so few requests differs by a few percent.
        dealt = self.rows(self.log, "--children", 3, *self.PRICES)[1]["measured", "no parent"]
        self.assertAlmostEqual(dealt["total_usd_per_month"] / usd, 1, delta=0.04)

    def test_the_papers_prices_need_no_log(self):
        costs = self.write(
            "1999.yaml",
            "years: 0\nstorage-cost: 20 once\nchild-miss-cost: 30338 once per 1Mbps\n"
            "miss-cost: 7307 once + 19942/year per 1.5Mbps\n",
        )
        words = ("--zipf", 0.8, "--request-rate", 1, "--costs", costs)
        report, _ = self.rows(*words, "--children", 10)
        self.assertAlmostEqual(report["child_link_usd_per_byte_per_s"], 0.242704, places=6)
        self.assertAlmostEqual(report["origin_link_usd_per_byte_per_s"], 2.17, places=2)
        self.assertEqual((report["fewest_children"], report["parent_pays"]), (2, True))
        self.assertFalse(self.rows(*words, "--children", 1)[0]["parent_pays"])
        self.assertIn("--children N", cacheprint("hierarchy", *words, status=2).stderr)
        self.assertIn("above 0", cacheprint("hierarchy", *words, "--miss-cost", 0, status=2).stderr)


if __name__ == "__main__":
    harness.main()
