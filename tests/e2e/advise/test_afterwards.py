"""Whether a change paid, and when a growing POP falls below its target, against exact replays."""

import random

from harness import Case, cache, cacheprint, cacheprint_json, main, sites
from harness.collector import start_collector
from harness.sites import DAY, EPOCH, Setup

CHANGE = EPOCH + 2 * DAY
PERIODS = "--since", CHANGE, "--compare-with", CHANGE - DAY
FULL = dict(cache_bytes=30e6)


def days(requests=12_000, objects=3000):
    """Two usual days, and one with this many requests for a catalogue that may have grown."""
    trace = sites.visits(24_000, 0, 3000, 2 * DAY)
    trace += sites.moved(sites.visits(requests, 0, objects), 2 * DAY)
    return [v._replace(query=tuple(p for p in v.query if p[0] != "v")) for v in trace]


class Paid(Case):
    def check(self, trace, before, after, verdict, logged=None):
        """`logged` is the trace as it is after the change, where that shows in the log."""
        later = sum(v.time < CHANGE for v in trace)
        results = sites.changed_at(trace, CHANGE, before, after)
        log = sites.write_log(self.dir / "access.log", logged or trace, None, results=results)
        cacheprint("scan", log, "-o", self.dir / "access.fd")
        truth = [
            new - old for new, old in zip(*(s.hit_rates(trace, later) for s in (after, before)))
        ]
        for source in (log, self.dir / "access.fd"):
            found = cacheprint_json("advise", source, *PERIODS)["comparison"]
            self.assertEqual(found["verdict"], verdict, found)
            for weight, gain in zip(("request", "byte"), truth):
                delta = min(0.02, found[f"{weight}_margin"])
                self.assertAlmostEqual(found[f"{weight}_gain"], gain, delta=delta, msg=found)
        return found

    def test_a_larger_cache_paid_although_the_hit_rate_fell(self):
        trace, after = days(objects=20_000), Setup(dict(cache_bytes=60e6))
        found = self.check(trace, Setup(FULL), after, "paid")
        self.assertLess(found["request_observed_gain"], -0.05)
        # The scan's model is still that of the smaller cache.
        self.assertEqual(cacheprint_json("advise", self.dir / "access.fd", *PERIODS)["actions"], [])

    def test_more_traffic_is_not_taken_for_a_change(self):
        idle = Setup(dict(idle_expiry_s=900))
        found = self.check(days(requests=36_000), idle, idle, "unclear")
        self.assertGreater(found["request_observed_gain"], 0.1)

    def test_a_longer_ttl_from_the_origin_with_more_traffic(self):
        trace = sites.with_ttl(days(requests=24_000), "image", 120)
        logged = [v._replace(ttl=3600) if v.time >= CHANGE and v.ttl == 120 else v for v in trace]
        self.check(trace, Setup(FULL), Setup(FULL, ttls=dict(image=3600)), "paid", logged)

    def test_a_dropped_parameter_with_a_larger_catalogue(self):
        trace = sites.with_params(days(objects=6000), 0.3, "zx")
        self.check(trace, Setup(FULL), Setup(FULL, dropped={"zx"}), "paid")

    def test_a_change_that_did_harm_while_the_hit_rate_rose(self):
        after = Setup(dict(FULL, idle_expiry_s=1800))
        found = self.check(days(requests=36_000, objects=500), Setup(FULL), after, "cost")
        self.assertGreater(found["request_observed_gain"], 0)

    def test_times_that_the_source_lacks_are_refused(self):
        log = sites.write_log(self.dir / "access.log", sites.visits(2000, 1), Setup())
        for words, said in (
            (["--compare-with", EPOCH], "needs --since"),
            (["--since", EPOCH + 2 * DAY, "--compare-with", EPOCH], "the source ends at"),
            (["--since", EPOCH + 3600, "--compare-with", EPOCH - 5 * DAY], "has no requests from"),
        ):
            self.assertIn(said, cacheprint("advise", log, *words, status=2).stderr)


def growing(day_count, growth, seed):
    """An LRU cache's (time, key, hit), as its catalogue grows by this share a day. Weekends have
    fewer requests, for older objects."""
    chance, server, rows = random.Random(seed), cache.Cache(cache_bytes=300_000), []
    for day in range(day_count):
        count, objects = (2000, 1300) if day % 7 > 4 else (3000, 1000)
        for i in range(count):
            key = int((objects * (1 + growth) ** day) ** chance.random())
            at = EPOCH + (day + i / count) * DAY
            status = server.serve(cache.Request(at, key, 1000, "web")).status
            rows.append((at, key, status))
    return rows


class Outlook(Case):
    def scan(self, rows, pop):
        text = "".join(f"{at:.0f},/{key},1000,{status}\n" for at, key, status in rows)
        log = self.write(f"{pop}.csv", "time,url,size,cache\n" + text)
        cacheprint("scan", log, "-o", self.dir / f"{pop}.fd", "--pop", pop, "--window", "6h")
        return self.dir / f"{pop}.fd"

    def test_the_date_of_a_growing_pop_and_none_for_a_steady_one(self):
        target, rows = 0.58, growing(45, 0.04, 1)
        hits = [[] for _ in range(45)]
        for at, _, status in rows:
            hits[int(at - EPOCH) // DAY].append(status == "HIT")
        daily = [sum(day) / len(day) for day in hits]
        crossed = next(d for d in range(3, 42) if sum(daily[d - 3 : d + 4]) / 7 < target)
        self.assertGreater(crossed, 25)

        known = [row for row in rows if row[0] < EPOCH + 14 * DAY]
        files = self.scan(known, "grows"), self.scan(growing(14, 0, 2), "steady")
        files += (self.scan(growing(9, 0.04, 3), "young"),)
        answer = cacheprint_json("advise", *files, "--byte-hit-rate", target)
        found = {row["pop"]: row for row in answer["outlook"]}
        verdicts = {pop: row["verdict"] for pop, row in found.items()}
        self.assertEqual(verdicts, dict(grows="falls", steady="holds", young="too_short"))
        earliest, date, latest = (
            (found["grows"][name] - EPOCH) / DAY for name in ("earliest", "date", "latest")
        )
        self.assertTrue(earliest <= crossed <= latest, (earliest, crossed, latest))
        self.assertAlmostEqual(date, crossed, delta=(crossed - 14) / 2)

        from_log = cacheprint_json("advise", self.dir / "grows.csv", "--byte-hit-rate", target)
        self.assertEqual(from_log["outlook"][0]["date"], found["grows"]["date"])
        collector = start_collector(self)
        collector.post(files[0])
        stored = collector.get("/v1/advise", last="1d", byte_hit_rate=target)["outlook"]
        self.assertEqual(stored[0]["date"], found["grows"]["date"])


if __name__ == "__main__":
    main()
