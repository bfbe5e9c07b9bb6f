"""--subclass: in a scan, in a plan, and in `route`. harness/routing.py has the live balancers."""

import json
import random

from harness import Case, cacheprint, cacheprint_json, main
from harness.provision import replay, shares_of, write_sites
from harness.routing import table

START_S = 1767225600


class Names(Case):
    REQUESTS = [
        ("a.example", "/video/live/1.ts", "video/mp2t"),
        ("b.example", "/video/vod/1.ts", "video/mp2t"),
        ("b.example", "/video/2.ts", "video/mp2t"),
        ("b.example", "/shop/cart/1.html", "text/html"),
    ]

    def classes(self, *words, **more):
        rows = [(START_S + i, *request, 100) for i, request in enumerate(self.REQUESTS)]
        log = self.write("log.csv", table("time,host,url,content_type,bytes", rows))
        return sorted(c["class"] for c in cacheprint_json("curve", log, *words, **more)["classes"])

    def test_each_way_to_split(self):
        for words, expected in {
            "--subclass video=host": "video#a.example video#b.example web",
            "--subclass *=path": "video#video web#shop",
            "--class-by path --subclass video=path": "shop video video#live video#vod",
            "--class-by host --subclass b.example=type": "a.example b.example#text/html "
            "b.example#video/mp2t",
            "--subclass video=url~/(live)/ --subclass *=host": "video#b.example video#live "
            "web#b.example",
        }.items():
            with self.subTest(words):
                self.assertEqual(self.classes(*words.split()), expected.split())

    def test_a_bad_rule_names_its_cure(self):
        log = self.write("log.csv", "time,key,size\n1,a,1\n")
        for rule, cure in (
            ("video", "CLASS=FIELD"),
            ("v=path~a", "in ()"),
            ("v=path~(", "missing"),
        ):
            self.assertIn(cure, cacheprint("curve", log, "--subclass", rule, status=2).stderr)


class Plans(Case):
    SPLIT = ("--class-by", "path", "--subclass", "video=path")
    CACHES = {"a": 10_000_000, "b": 10_000_000}

    def setUp(self):
        """One class, of which half is 900 objects, and half is never asked for twice."""
        super().setUp()
        chance = random.Random(1)
        urls = [f"/video/live/{chance.randrange(900)}" for _ in range(15000)]
        urls += [f"/video/archive/{n}" for n in range(15000)]
        chance.shuffle(urls)
        self.rows = [(START_S + i / 2, url, 10000) for i, url in enumerate(urls)]
        self.log = self.write("log.csv", table("time,url,bytes", self.rows))
        sites = {name: (size, 1e5) for name, size in self.CACHES.items()}
        self.sites = write_sites(self.dir / "sites.csv", sites)

    def plan(self, *words):
        return cacheprint_json("provision", self.log, "--sites", self.sites, *words)

    def replayed(self, report, class_of):
        rows = [(*row, class_of(row[1])) for row in self.rows]
        trace = self.write("trace.csv", table("time,key,size,class", rows).replace("\r", ""))
        return replay(trace, [(shares_of(report["shares"]), self.CACHES)])[0]["*"]

    def test_a_split_class_misses_less_in_a_replay_and_by_as_much_as_promised(self):
        whole, split = self.plan("--class-by", "path"), self.plan(*self.SPLIT)
        before = self.replayed(whole, lambda url: "video")
        after = self.replayed(split, lambda url: "video#" + url.split("/")[2])
        # At best only the archive and each live object's first request miss.
        self.assertAlmostEqual(after, (15000 + 900) / 30000, delta=0.005)
        self.assertGreater(before - after, 0.05)
        self.assertAlmostEqual(split["miss_rate"], after, delta=0.01)

    def test_a_rule_or_todays_row_for_a_class_holds_for_its_subclasses(self):
        today = self.write("today.csv", "class,site,share\nvideo,a,0.5\nvideo,b,0.5\n")
        report = self.plan(*self.SPLIT, "--today", today, "--payback", 0)
        moves = {(move["class"], round(move["share"], 1)) for move in report["moves"]}
        self.assertEqual(moves, {("video#live", 0.5), ("video#archive", 0.5)})
        self.assertNotIn("no traffic", " ".join(report["warnings"]))
        rules = ("--max-miss-rate=video#archive=1", "--max-miss-rate=video=0.5")
        limits = {c["class"]: c["max_miss_rate"] for c in self.plan(*self.SPLIT, *rules)["classes"]}
        self.assertEqual(limits, {"video#archive": None, "video#live": 0.5})


class Routes(Case):
    def route(self, shares, *words, **more):
        write_sites(self.dir / "sites.csv", {"a": (1e9, 1e9), "b": (1e9, 1e9)})
        self.write("plan.csv", table("class,site,share", shares))
        words = ("plan.csv", "--sites", "sites.csv", "--to", "json", "--class-by", "path", *words)
        return cacheprint("route", *words, cwd=self.dir, **more)

    def test_a_subclass_that_a_balancer_cannot_tell_is_refused_with_what_would_work(self):
        shares = [("video#live", "a", 1)]
        said = self.route(shares, "--subclass", "video=type", status=2).stderr
        self.assertRegex(said, "cannot tell 'type'.*video=host, video=path")
        for words in ((), ("--subclass", "web=path")):
            self.assertIn("--subclass of the scan", self.route(shares, *words, status=2).stderr)

    def test_a_new_subclass_starts_from_the_buckets_of_its_class(self):
        words = ("--buckets", "table.json", "--subclass", "video=path")
        self.route([("video", "b", 1)], *words)
        self.route([("video", "a", 0.5), ("video", "b", 0.5)], *words)
        done = self.route([("video#live", "a", 0.6), ("video#live", "b", 0.4)], *words)
        ranges = json.loads(done.stdout)["classes"][0]["ranges"]
        self.assertEqual([(r["site"], r["last"]) for r in ranges], [("b", 3999), ("a", 9999)])


if __name__ == "__main__":
    main()
