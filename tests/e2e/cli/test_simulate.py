"""`simulate`, against the LRU oracle, libCacheSim's recorded answers, and brute force."""

import math
import random
import time

import harness
from harness import cacheprint, cacheprint_json, csv_rows, traces

CACHE = 300_000
# The request and byte hit rates of libCacheSim 0.3.5 on skewed(), in a cache of CACHE bytes.
LIBCACHESIM = {
    "lru": (0.48470, 0.48299),
    "fifo": (0.43285, 0.43211),
    "s4lru": (0.52475, 0.50008),
    "lfu": (0.24050, 0.23882),
    "gdsf": (0.51225, 0.46597),
    "arc-unit": (0.55015, 0.55031),
    "2q": (0.52160, 0.52139),
    "s3-fifo": (0.52750, 0.52732),
    "sieve": (0.46970, 0.46346),
    "lru+nth-hit=2": (0.50790, 0.50785),
    "lru+size=2000": (0.33140, 0.16538),
}


def skewed(size_of=lambda key: 100 + key * 7919 % 4000):
    """(key, size) pairs, over a catalogue that moves on a little."""
    draw = random.Random(7).random
    keys = [int(3000 ** draw()) + i // 2000 * 40 for i in range(20000)]
    return [(key, size_of(key)) for key in keys]


def hit_rate(requests, hits):
    return sum(hits(key) for key, _ in requests) / len(requests)


def segmented(slots):
    low, high = [], []

    def hits(key):
        hit = key in low or key in high
        if hit:
            (low if key in low else high).remove(key)
        (high if hit or len(high) < len(low) == slots // 2 else low).append(key)
        if len(high) > slots // 2:
            low.append(high.pop(0))
        del low[: -slots // 2]
        return hit

    return hits


def pseudo_lru(slots):
    leaves, forks = [], {}

    def hits(key):
        hit = key in leaves
        if not hit and len(leaves) < slots:
            leaves.append(key)
        elif not hit:
            node = 1
            while node < slots:
                node = 2 * node + forks[node]
            leaves[node - slots] = key
        node = slots + leaves.index(key)
        while node > 1:
            forks[node // 2] = 1 - node % 2
            node //= 2
        return hit

    return hits


def lrfu(slots):
    worths = {}

    def hits(key):
        hit = key in worths
        if not hit and len(worths) == slots:
            del worths[min(worths, key=worths.get)]
        worths.setdefault(key, 0)
        for other in worths:
            worths[other] *= 0.5 ** (1 / (4 * len(worths)))
        worths[key] += 1
        return hit

    return hits


class Simulate(harness.Case):
    def log(self, requests):
        lines = [f"{i},{key},{size},c{key % 2}\n" for i, (key, size) in enumerate(requests)]
        return self.write("log.csv", "time,key,size,class\n" + "".join(lines))

    def rates(self, log, size, policies, *words):
        curves = traces.simulate(log, [size], "--policy", ",".join(policies), *words)
        return {name: list(curve[size, "*"].values()) for name, curve in curves.items()}

    def test_lru_is_the_oracles_in_every_column_with_any_threads(self):
        log = harness.workload(
            self.dir / "log.csv", "csv", 3, 24, "web:3:0.05", "download:0.3:0.05"
        )
        with open(log, "a") as file:
            file.writelines(f"1767312000,resized,{size},web\n" for size in (10, 10**7, 5))
        sizes = [10**8, 10**9, 10**13]
        words = ("simulate", log, "--sizes", ",".join(map(str, sizes)), "--csv", "--threads")
        printed = cacheprint(*words, 1).stdout
        self.assertEqual(printed, cacheprint(*words, 3).stdout)
        got, truth = harness.by_size_and_class(printed), harness.oracle(log, sizes)
        self.assertEqual(got.keys(), truth.keys())
        for key, row in truth.items():
            for column, tolerance in zip(row, (1e-6, 1e-6, 0.1, 0.01 * min(key[0], 10**9))):
                self.assertAlmostEqual(got[key][column], row[column], delta=tolerance)

    def test_a_304_that_misses_takes_the_room_of_its_whole_object(self):
        """Two objects of 600 bytes take turns in 1,000, so neither is ever there."""
        line = '192.0.2.1 - - [01/Jan/2026:00:00:{:02} +0000] "GET /{} HTTP/1.1" {}\n'
        log = "".join(line.format(i, i % 2, "200 600" if i < 2 else "304 0") for i in range(20))
        words = ("simulate", "-", "--policy", "lru", "--sizes", "1000,1200")
        rows = [row for row in cacheprint_json(*words, input=log)["rows"] if row["class"] == "*"]
        self.assertEqual([row["request_hit_rate"] for row in rows], [0, 0.9])

    def test_policies_give_libcachesims_hit_rates(self):
        got = self.rates(self.log(skewed()), CACHE, LIBCACHESIM)
        for name, wanted in LIBCACHESIM.items():
            for rate, expected in zip(got[name], wanted):
                self.assertAlmostEqual(rate, expected, delta=1e-3, msg=name)

    def test_the_others_give_what_brute_force_does(self):
        requests = skewed(lambda key: 1000)
        models = {"slru": segmented, "plru": pseudo_lru, "lrfu": lrfu}
        got = self.rates(self.log(requests), 64000, [*models, "arc", "fifo", "random"])
        for name, model in models.items():
            self.assertAlmostEqual(
                got[name][0], hit_rate(requests, model(64)), delta=2e-4, msg=name
            )
        # Under independent requests, random eviction hits as often as FIFO (Gelenbe, 1973).
        self.assertAlmostEqual(got["random"][0], got["fifo"][0], delta=0.01)
        in_units = self.rates(self.log(skewed(lambda key: 1)), 64, ["arc-unit"])
        self.assertAlmostEqual(got["arc"][0], in_units["arc-unit"][0], delta=2e-4)

    def test_arc_remembers_no_more_than_twice_the_cache(self):
        """Small ghosts make way for large ones, so one for one would remember far more bytes."""
        small = [(key, 10) for key in range(2000)]
        large = [(key, 1000) for key in range(10000, 10200)]
        hot = [(key, 1000) for key in range(20000, 20010)] * 2
        flood = [(key, 1000) for key in range(30000, 30040)]
        requests = hot + small + large + large[:10] + flood + large[:10]
        got = self.rates(self.log(requests), 20000, ["arc"])
        # Only the hot objects hit: the first large ones are forgotten before each later use.
        self.assertAlmostEqual(got["arc"][0], 10 / len(requests), delta=1e-6)

    def test_admission_by_count_and_by_chance(self):
        log = self.log([(key, 1000) for _ in range(2) for key in range(10000)] + [(0, 1000)] * 2)
        got = self.rates(log, 10**9, ["lru+nth-hit=3", "lru+probability=1000"])
        self.assertAlmostEqual(got["lru+nth-hit=3"][0], 1 / 20002, delta=1e-6)
        alone = traces.simulate(log, [10**9], "--policy", "nth-hit=3")["lru+nth-hit=3"]
        self.assertAlmostEqual(alone[10**9, "*"]["request_hit_rate"], 1 / 20002, delta=1e-6)
        self.assertAlmostEqual(got["lru+probability=1000"][0], math.exp(-1) / 2, delta=0.01)

    def test_adaptsize_learns_to_keep_large_objects_out(self):
        draw = random.Random(1).randrange
        log = self.log([(draw(500), 1000) if i % 10 else (i + 999, 10**5) for i in range(60000)])
        got = self.rates(log, 600_000, ["lru", "lru+adaptsize"])
        self.assertLess(got["lru"][0], 0.2)
        self.assertGreater(got["lru+adaptsize"][0], 0.8)

    def test_all_ranks_every_policy_whatever_the_sizes_do(self):
        draw = random.Random(2).choice
        log = self.log([(key, draw([0, 1, size, 90 * size])) for key, size in skewed()[:6000]])
        words = ("--policy", "all", "--sizes", f"1,{CACHE}", "--rank-by", "requests")
        answer = cacheprint_json("simulate", log, *words)
        scores = [row["request_hit_rate"] for row in answer["ranking"]]
        self.assertEqual((len(scores), scores), (17, sorted(scores, reverse=True)))
        self.assertTrue(all(row["occupancy_bytes"] <= row["size"] for row in answer["rows"]))

    def plan(self, shares):
        sites = f"site,cache_bytes,capacity_bps\na,{CACHE},1e9\nb,50000,1e9\n"
        plan = self.write("plan.csv", "class,site,share\n" + shares)
        return "--plan", plan, "--sites", self.write("sites.csv", sites)

    def test_a_plan_is_replayed_site_by_site(self):
        words = ("simulate", self.log(skewed()), *self.plan("c0,a,1\nc1,b,1\n"), "--csv")
        got = {
            row["site"]: row for row in csv_rows(cacheprint(*words).stdout) if row["class"] == "*"
        }
        for parity, (site, size) in enumerate((("a", CACHE), ("b", 50000))):
            truth = harness.oracle(self.log([r for r in skewed() if r[0] % 2 == parity]), [size])
            self.assertEqual(float(got[site]["byte_hit_rate"]), truth[size, "*"]["byte_hit_rate"])
        missed = {site: int(row["missed_bytes"]) for site, row in got.items()}
        self.assertEqual(missed["*"], missed["a"] + missed["b"])

    def test_a_share_is_of_the_urls_or_of_the_users(self):
        log = self.log([(2 * key, 1) for key in range(10000)] * 2)
        words = ("simulate", log, *self.plan("c0,a,0.75\nc0,b,0.25\n"), "--split")
        for split, whole, at_b in (("hash", 10000, 2500), ("users", 13750, 4375)):
            missed = {r["site"]: r["missed_bytes"] for r in cacheprint_json(*words, split)["rows"]}
            self.assertAlmostEqual(missed["*"], whole, delta=200)
            self.assertAlmostEqual(missed["b"], at_b, delta=200)

    def test_it_warns_of_the_profilers_flags(self):
        log = self.log(skewed()[:50])
        for flag in ("--window=5m", "--memory=8MiB", "--horizon=1d", "--exact", "--popularity"):
            said = cacheprint("simulate", log, "--sizes", 9, flag).stderr
            self.assertIn(f"{flag.split('=')[0]} does nothing here", said)

    def test_refusals(self):
        log = self.log(skewed()[:50])
        for words, message in (
            (("--sizes", 9, "--policy", "lur"), "s3-fifo"),
            (("--sizes", 9, "--admit", "nth-hit=0"), "from 1 to 255"),
            ((), "--sizes"),
        ):
            self.assertIn(message, cacheprint("simulate", log, *words, status=2).stderr)
        for shares, message in (
            ("c0,a,1\n", "class c1"),
            ("c0,a,1\nc1,a,0.5\n", "add up to 0.5"),
            ("c0,z,1\n", "plan.csv:2"),
        ):
            self.assertIn(message, cacheprint("simulate", log, *self.plan(shares), status=1).stderr)


class OneStream(harness.Case):
    """`simulate`, the LRU stack and the replay of samples read time and sizes by the same rules."""

    EXPIRY = ("--idle-expiry", "10m")

    def lines(self):
        """Whole seconds, late lines, and 304s that do not give their object's size."""
        draw, lines = random.Random(3), []
        for i, (key, size) in enumerate(skewed()):
            when = time.gmtime(1767225600 + i // 2 - draw.choice((0, 0, 0, 0, 3)))
            stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0000", when)
            answer = "304 0" if i > 2000 and key < 20 and i % 5 == 0 else f"200 {size}"
            lines.append(f'192.0.2.1 - - [{stamp}] "GET /{key} HTTP/1.1" {answer}\n')
        return lines

    def with_a_line_a_day_ahead(self, lines):
        return lines[:99] + [lines[99].replace("01/Jan", "02/Jan")] + lines[100:]

    def rates(self, command, *words):
        rows = cacheprint_json(command, *words, "--sizes", f"{CACHE},1GB")["rows"]
        whole = [row for row in rows if row["class"] == "*"]
        return [row[rate] for row in whole for rate in ("request_hit_rate", "byte_hit_rate")]

    def assert_close(self, got, expected, delta):
        for one, other in zip(got, expected, strict=True):
            self.assertAlmostEqual(one, other, delta=delta)

    def test_a_line_dated_a_day_ahead_does_not_move_idle_expiry(self):
        clean = self.write("clean.log", "".join(self.lines()))
        wild = self.write("wild.log", "".join(self.with_a_line_a_day_ahead(self.lines())))
        expected = self.rates("simulate", clean, *self.EXPIRY)
        self.assertLess(expected[2], self.rates("simulate", clean)[2] - 0.1)
        self.assert_close(self.rates("simulate", wild, *self.EXPIRY), expected, 1e-4)
        self.assert_close(self.rates("curve", wild, "--exact", *self.EXPIRY), expected, 1e-3)

    def test_two_servers_replayed_as_one_are_the_simulated_cache(self):
        lines, files = self.lines(), [self.dir / "a.fd", self.dir / "b.fd"]
        for i, file in enumerate(files):
            words = ("--server", file.stem, "--window", "1m", "--exact", "-o", file)
            half = "".join(self.with_a_line_a_day_ahead(lines[i::2]))
            cacheprint("scan", "-", *words, input=half)
        expected = self.rates("simulate", self.write("all.log", "".join(lines)))
        self.assert_close(self.rates("curve", *files, "--pooled"), expected, 0.01)


if __name__ == "__main__":
    harness.main()
