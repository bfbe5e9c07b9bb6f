"""`advise` on the snapshots of agents and scans, against exact replays by harness/sites.py."""

import functools
import gzip
import json
import sqlite3
import subprocess
from collections import Counter

from harness import AGENT, DATA, Case, cacheprint, cacheprint_json, main, run, sites
from harness.collector import split_frames, start_collector
from harness.sites import DAY, Setup, causes, kinds, rates

PROMISE = 0.015
FULL = dict(cache_bytes=40e6)


@functools.cache
def site(seed=1):
    return sites.visits(30_000, seed)


def plain_bytes(*paths):
    """All that some snapshot files hold, with each frame's body decompressed."""
    frames = [frame for path in paths for frame in split_frames(path.read_bytes())]
    bodies = b"".join(frame[frame.index(b"\x28\xb5\x2f\xfd") :] for frame in frames)
    unpacked = subprocess.run(["zstd", "-dc"], input=bodies, capture_output=True, check=True)
    return b"".join(frames) + unpacked.stdout


class Fleet(Case):
    def ship(self, trace, setup, *words, name="edge", output=None):
        """Runs an agent over the log, and returns where its snapshots went."""
        log = sites.write_log(self.dir / f"{name}.log", trace, setup)
        output = output or self.dir / f"{name}-out"
        where = "--input", log, "--state-dir", self.dir / name, "--output", output
        run(AGENT, *where, "--server", name, "--window", "1h", "--from-start", "--once", *words)
        return output

    def scan(self, trace, setup, *words, name="scan"):
        log = sites.write_log(self.dir / f"{name}.log", trace, setup)
        cacheprint("scan", log, "-o", self.dir / f"{name}.fd", *words)
        return self.dir / f"{name}.fd"

    def assert_kept(self, action, trace, setup):
        for promised, real in zip(rates(action), setup.after(action).hit_rates(trace)):
            self.assertAlmostEqual(promised, real, delta=PROMISE, msg=action)


class Snapshots(Fleet):
    def test_each_fault_ranks_first_and_keeps_its_promise(self):
        faults = dict(
            drop_param=(sites.with_params(site(), 0.3, "zx"), FULL, "key_variant"),
            ttl=(sites.with_ttl(site(), "image", 60), FULL, "expired"),
            idle_expiry=(site(), dict(idle_expiry_s=600), "idle"),
            admission=(site(), dict(min_uses=3), "admission"),
            max_object=(site(), dict(max_object_bytes=65536), "too_large"),
            keys=(site(), dict(max_keys=500), "capacity"),
            size=(site(), dict(cache_bytes=10e6), "capacity"),
        )
        for i, (kind, (trace, settings, cause)) in enumerate(faults.items()):
            with self.subTest(kind):
                make, setup = (self.ship, self.scan)[i % 2], Setup(settings)
                answer = cacheprint_json("advise", make(trace, setup, "--share-names", name=kind))
                self.assertEqual(answer["actions"][0]["kind"], kind)
                self.assert_kept(answer["actions"][0], trace, setup)
                truth, found = setup.causes(trace), causes(answer)
                self.assertEqual(sum(found.values()), len(trace) - truth.pop("none"))
                truth["key_variant"] = truth["first_use"] - len({v[2:4] for v in site()})
                self.assertAlmostEqual(found[cause], truth[cause], delta=0.1 * truth[cause])

    def test_a_healthy_cache_gets_no_advice(self):
        for seed in range(1, 4):
            output = self.ship(site(seed), Setup(), "--share-names", name=f"edge{seed}")
            self.assertEqual(kinds(cacheprint_json("advise", output)), [])

    def test_the_ttl_and_admission_curves_are_shipped(self):
        trace, setup = sites.with_ttl(site(), "image", 60), Setup(FULL)
        answer = cacheprint_json("advise", self.ship(trace, setup))
        points = [p for p in answer["curves"] if p["kind"] in ("ttl", "admission")]
        points = [p for p in points if p["value"] in (2, 3, 300, 3600)]
        self.assertEqual(len(points), 4)
        for point in points:
            self.assert_kept({**point, "subject": None}, trace, setup)

    def test_names_leave_a_server_only_by_choice_and_values_never(self):
        trace = sites.with_params(sites.with_ttl(site(), "image", 60), 0.3, "campaign")
        values = [value for v in trace[:200] for name, value in v.query if name == "campaign"]
        secrets = [*values, "192.0.2.1", "example.com", ".jpg", "Campaign/2"]
        for make in (self.ship, self.scan):
            for flags in ([], ["--share-names"]):
                output = make(trace, Setup(), *flags, name=f"{make.__name__}{len(flags)}")
                held = plain_bytes(*(output.rglob("*.fd") if output.is_dir() else [output]))
                self.assertEqual([s for s in secrets if s.encode() in held], [])
                self.assertEqual((b"campaign" in held, b"photos" in held), (bool(flags),) * 2)
                actions = {a["kind"]: a for a in cacheprint_json("advise", output)["actions"]}
                self.assertEqual(actions["drop_param"]["subject"], "campaign" if flags else None)
                self.assertIn("campaign" if flags else "PARAM", actions["drop_param"]["config"])
                self.assertIn("photos" if flags else "/PATH/", actions["ttl"]["config"])

    def test_a_parameter_that_the_key_already_lacks_is_left_alone(self):
        trace = sites.with_params(site(), 0.3, "fbclid")
        answer = cacheprint_json("advise", self.scan(trace, Setup(dropped={"fbclid"})))
        self.assertEqual(kinds(answer), [])

    def test_a_sample_of_the_objects_gives_nearly_the_same(self):
        trace = sites.with_params(sites.visits(100_000, 1, objects=20_000), 0.2, "zx")
        setup = Setup(dict(cache_bytes=200e6))
        answer = cacheprint_json(
            "advise", self.scan(trace, setup, "--memory=8MiB", "--share-names")
        )
        self.assertEqual(kinds(answer)[0], ("drop_param", "zx"))
        real = setup.after(answer["actions"][0]).hit_rates(trace)
        self.assertAlmostEqual(answer["actions"][0]["request_hit_rate"], real[0], delta=0.025)

    def test_a_log_gives_the_same_snapshots_however_it_is_read(self):
        first = self.scan(sites.with_params(site()[:10_000], 0.3, "zx"), Setup(), "--share-names")
        text, again = (self.dir / "scan.log").read_text(), self.dir / "again.fd"
        backwards = self.write("newest.log", "".join(text.splitlines(True)[::-1]))
        packed = self.write("access.log.gz", gzip.compress(text.encode(), 1))
        for words in ([backwards], [packed, "--threads", 3]):
            cacheprint("scan", *words, "-o", again, "--share-names")
            self.assertEqual(cacheprint_json("advise", again), cacheprint_json("advise", first))

    def test_a_plain_combined_log_is_advised_on_by_an_assumed_cache(self):
        trace = sites.with_params(site()[:10_000], 0.3, "zx")
        lines = sites.write_log(self.dir / "full.log", trace, Setup()).read_text().splitlines()
        log = self.write("plain.log", "".join('"'.join(x.split('"')[:6]) + '"\n' for x in lines))
        cacheprint("scan", log, "-o", self.dir / "plain.fd", "--share-names")
        answer = cacheprint_json("advise", self.dir / "plain.fd")
        self.assertEqual(kinds(answer), [("drop_param", "zx")])
        self.assert_kept(answer["actions"][0], trace, Setup())
        self.assertIn("assumes", " ".join(answer["notes"]))

    def test_an_agent_that_restarts_keeps_its_sample(self):
        trace, setup = sites.with_params(site(), 0.3, "zx"), Setup(dict(idle_expiry_s=600))
        whole = causes(cacheprint_json("advise", self.ship(trace, setup, name="whole")))
        lines = (self.dir / "whole.log").read_text().splitlines(True)
        log, words = self.dir / "parts.log", ["--state-dir", self.dir / "parts", "--once"]
        for part in (lines[:15_000], lines[15_000:]):
            with open(log, "a") as out:
                out.writelines(part)
            run(AGENT, "-i", log, "-o", self.dir / "out", "--from-start", "--window=1h", *words)
        parts = causes(cacheprint_json("advise", self.dir / "out"))
        for cause in ("first_use", "key_variant", "idle"):
            self.assertAlmostEqual(parts[cause], whole[cause], delta=0.02 * whole[cause])

    def test_a_stored_snapshot_with_causes_is_still_read(self):
        """`scan --share-names --window 1d` made it of this log."""
        trace = sites.with_params(sites.visits(3000, 1, 300), 0.3, "zx")
        answer = cacheprint_json("advise", DATA / "formats" / "snapshot-v1-causes.fd")
        self.assertEqual(sum(causes(answer).values()), 3000 - Setup().causes(trace)["none"])
        self.assertEqual(kinds(answer), [("drop_param", "zx")])

    def test_older_snapshots_get_a_plain_sentence(self):
        old = DATA / "formats" / "snapshot-v1.fd"
        answer = cacheprint_json("advise", old)
        self.assertEqual((answer["causes"], answer["actions"]), ([], []))
        self.assertIn("older agent", answer["advice"])
        both = cacheprint_json("advise", old, self.scan(site()[:3000], Setup()))
        self.assertEqual(both["requests"], 3000)
        self.assertIn("Upgrade those", " ".join(both["warnings"]))


class Collected(Fleet):
    def test_the_fleet_a_pop_and_a_server_before_and_after_roll_ups(self):
        trace, misses = sites.visits(12_000, 1, 1500, seconds=DAY), {}
        collector = start_collector(self)
        for name, pop, visits, setup in (
            ("a", "fra", sites.with_params(trace, 0.4, "zx"), Setup()),
            ("b", "fra", trace, Setup()),
            ("c", "ams", trace, Setup(dict(min_uses=3))),
        ):
            words = "--pop", pop, "--share-names", "--window=30m"
            self.ship(visits, setup, *words, name=name, output=collector.url)
            misses[name] = len(visits) - setup.causes(visits)["none"]

        def check():
            collector.settle()
            for where, servers, found in (
                ({}, "abc", {"drop_param", "admission"}),
                (dict(pop="fra"), "ab", {"drop_param"}),
                (dict(pop="fra", server="b"), "b", set()),
                (dict(pop="ams", server="c"), "c", {"admission"}),
            ):
                answer = collector.get("/v1/advise", **where)
                self.assertEqual(sum(causes(answer).values()), sum(misses[s] for s in servers))
                self.assertEqual({a["kind"] for a in answer["actions"]}, found, where)
            return answer

        fine = check()
        by_url = cacheprint_json("advise", collector.url, "--pop", "ams", "--server", "c")
        self.assertEqual(by_url["actions"], fine["actions"])
        self.assertEqual(self.counted(collector), (Counter(misses), {3600}))

        collector.stop()
        collector.words += ["--keep-windows=1h", "--keep-whole=1h", "--grace=0"]
        collector.start()
        rolled = check()
        self.assertEqual(rolled["causes"], fine["causes"])
        self.assertEqual(self.counted(collector), (Counter(misses), {3600}))

    def test_the_table_for_sql_is_rolled_up_into_days(self):
        trace = sites.visits(3000, 1, seconds=18 * DAY)
        collector = start_collector(self, "--keep-hours=14d", "--grace=0")
        collector.post(self.scan(trace, Setup(), "--window=6h", "--server=a"))
        collector.settle()
        misses = Counter(a=len(trace) - Setup().causes(trace)["none"])
        self.assertEqual(self.counted(collector), (misses, {DAY // 4, DAY}))

    def counted(self, collector):
        """The misses of each server in the table for SQL, and the lengths of its rows."""
        names = json.loads(collector.call("/v1/advise"))["causes"][:10]
        total = " + ".join(f"{row['cause']}_requests" for row in names)
        [path] = collector.data_dir.glob("*.db")
        with sqlite3.connect(f"file:{path}?mode=ro", uri=True) as db:
            query = f"SELECT name, sum({total}) FROM miss_causes JOIN servers ON id = server_id"
            sums = Counter(dict(db.execute(query + " GROUP BY name")))
            return sums, {length for length, in db.execute("SELECT length_s FROM miss_causes")}


class Drift(Fleet):
    def test_an_alert_tells_cache_busting_from_a_growing_catalogue(self):
        def new_object(v, chance):
            return v._replace(path=f"/photos/new{chance.random()}.jpg", query=())

        usual = [v._replace(query=()) for v in sites.visits(45_000, 1, 600, seconds=3 * DAY)]
        usual = [v._replace(size=sites.size_of(v.path), cls="web") for v in usual]
        start, last = usual[:-5000], usual[-5000:]
        busted = start + sites.with_params(last, 0.4, "nonce")
        for trace, flags, reason, parameter in (
            (busted, ["--share-names"], "cache_busting", "nonce"),
            (busted, [], "cache_busting", None),
            (start + sites.change_some(last, 0.4, new_object), [], "catalogue", None),
        ):
            file = self.scan(trace, Setup(dict(cache_bytes=10e6)), *flags)
            [alert] = cacheprint_json("drift", file, "--size", "10MB")["alerts"]
            self.assertEqual((alert["reuse_reason"], alert["parameter"]), (reason, parameter))
            self.assertIn(parameter or reason.replace("_", "-"), alert["summary"])


if __name__ == "__main__":
    main()
