"""`route`: its table of buckets, its steps and its refusals. test_route_balancers.py loads it."""

import json
import random
import shutil
from collections import Counter

from harness import DATA, Case, cacheprint, main
from harness.routing import access_log, table

SITES = "abcde"
BUCKETS = 10000


def buckets_of(routing):
    """Each class's list of sites, by bucket."""
    return {
        c["class"]: [r["site"] for r in c["ranges"] for _ in range(r["first"], r["last"] + 1)]
        for c in routing["classes"]
    }


def moved(before, after):
    return sum(old != new for old, new in zip(before, after)) / BUCKETS


class Route(Case):
    def setUp(self):
        super().setUp()
        self.list_sites(SITES)

    def list_sites(self, names, capacity="1Gbps"):
        rows = [(name, "1GB", capacity, f"{name}.example") for name in names]
        self.write("sites.csv", table("site,cache_bytes,capacity_bps,address", rows))

    def plan(self, **classes):
        """Each class has 100 Mbps."""
        rows = [(c, s, x, x * 1e8) for c, shares in classes.items() for s, x in shares.items()]
        self.write("plan.csv", table("class,site,share,load_bps", rows))

    def run_route(self, *words, to="json", **more):
        words = ("--sites", "sites.csv", "--to", to, *words)
        plan = () if "--rollback" in words else ("plan.csv",)
        return cacheprint("route", *plan, *words, cwd=self.dir, **more)

    def route(self, *words):
        done = self.run_route("--class-by", "path", "--buckets", "table.json", *words)
        self.said = done.stderr
        return buckets_of(json.loads(done.stdout))


class Changes(Route):
    def test_each_new_plan_gets_its_shares_by_the_fewest_moves(self):
        chance, before, old = random.Random(1), None, {}
        for _ in range(15):
            weights = {site: chance.random() for site in chance.sample(SITES, chance.randint(1, 5))}
            new = {site: weight / sum(weights.values()) for site, weight in weights.items()}
            self.plan(v=new)
            after = self.route()["v"]
            for site in SITES:
                self.assertAlmostEqual(after.count(site), new.get(site, 0) * BUCKETS, delta=1)
            least = sum(max(0, share - old.get(site, 0)) for site, share in new.items())
            if before:
                self.assertAlmostEqual(moved(before, after), least, delta=5 / BUCKETS)
            self.assertEqual(self.route()["v"], after)
            before, old = after, new

    def test_a_new_class_starts_from_where_its_requests_went(self):
        self.plan(v={"a": 0.5, "b": 0.5})
        other = self.route()["other"]
        self.assertEqual(Counter(other), {"a": 5000, "b": 5000})
        self.plan(v={"a": 0.5, "b": 0.5}, w={"b": 0.4, "a": 0.6})
        self.assertEqual(moved(other, self.route()["w"]), 0.1)

    def test_steps_are_equal_and_the_rollback_undoes_them_all(self):
        self.plan(v={"a": 0.7, "b": 0.3})
        tables = [self.route()["v"]]
        self.plan(v={"a": 0.1, "b": 0.3, "c": 0.3, "d": 0.3})
        for step in (1, 2, 3):
            tables.append(self.route("--steps", 3)["v"])
            self.assertIn(f"Step {step} of 3", self.said)
            counts = {"a": 7000 - 2000 * step, "b": 3000, "c": 1000 * step, "d": 1000 * step}
            self.assertEqual(Counter(tables[-1]), counts)
            self.assertEqual(moved(*tables[-2:]), 0.2)
        self.assertEqual(self.route("--steps", 3)["v"], tables[-1])
        self.assertEqual(moved(tables[0], self.route("--rollback", "--steps", 2)["v"]), 0.3)
        self.assertEqual(self.route("--rollback")["v"], tables[0])

    def test_no_step_moves_more_than_the_origin_rate(self):
        self.plan(v={"a": 1})
        before = self.route()["v"]
        self.plan(v={"a": 0.5, "b": 0.5})
        words = ("--class-by", "path", "--buckets", "table.json", "--origin-rate", "15Mbps")
        self.assertIn("takes 4 steps", self.run_route(*words, "--steps", 3, status=2).stderr)
        for _ in range(4):
            after = self.route("--origin-rate", "15Mbps")["v"]
            self.assertEqual(moved(before, after), 0.125)
            before = after
        self.assertIn("Step 4 of 4", self.said)

    def test_a_step_keeps_to_the_origin_rate_when_the_buckets_loads_differ(self):
        sizes = [10**6 // (1 + n) + 10**4 for n in range(9, 409)]
        self.write("log.csv", access_log([(f"/v/{n}", size) for n, size in enumerate(sizes)]))
        self.plan(v={"a": 1})
        self.route()
        self.plan(v={"b": 1})
        rate_bps, loads = 8 * sum(sizes) / 399 / 4.01, [0]
        words = ("log.csv", "--class-by", "path", "--buckets", "table.json")
        while loads[-1] < 4 * rate_bps:
            done = self.run_route(*words, "--origin-rate", f"{rate_bps}bps")
            sites = json.loads(done.stdout)["sites"]
            loads.append(next(site["load_bps"] for site in sites if site["site"] == "b"))
            self.assertLessEqual(loads[-1] - loads[-2], rate_bps + 1)
            self.assertLess(len(loads), 12)

    def test_the_buckets_of_a_site_that_has_gone_move_at_once(self):
        self.plan(v={"a": 0.5, "b": 0.5})
        self.route()
        self.list_sites("cb")
        self.plan(v={"b": 0.5, "c": 0.5})
        self.assertEqual(self.route("--steps", 5)["v"], ["c"] * 5000 + ["b"] * 5000)
        done = self.run_route("--rollback", "--buckets", "table.json", status=1)
        self.assertIn("Put the site back", done.stderr)

    def test_a_table_of_version_1_is_read(self):
        shutil.copy(DATA / "formats" / "buckets-v1.json", self.dir / "table.json")
        self.plan(v={"a": 0.25, "b": 0.75})
        self.assertEqual(self.route()["v"], ["b"] * 7500 + ["a"] * 2500)
        self.assertEqual(self.route("--rollback")["v"], ["b"] * BUCKETS)

    def test_a_run_that_fails_leaves_the_table_as_it_was(self):
        self.plan(v={"a": 1})
        self.route()
        good = (self.dir / "table.json").read_text()
        self.plan(v={"b": 1})
        words = ("--class-by", "path", "--buckets", "table.json")
        self.run_route(*words, "-o", "/dev/full", status=1)
        self.assertEqual((self.dir / "table.json").read_text(), good)
        for bad in (good[:-9], good.replace("9999", "10000"), '{"version": 2}', "site,share\n"):
            self.write("table.json", bad)
            done = self.run_route(*words, status=1)
            self.assertEqual((done.stdout, (self.dir / "table.json").read_text()), ("", bad))
            self.assertIn("table.json: ", done.stderr)


class Loads(Route):
    def test_the_margin_is_three_deviations_of_the_hash(self):
        # 100 objects of 1 MB, and 100 MB of a hot one, in 1,099 seconds.
        requests = [(f"/v/{n}", 10**6) for n in range(100)] + [("/v/hot", 10**5)] * 1000
        self.write("log.csv", access_log(requests))
        self.plan(v={"a": 0.5, "b": 0.5})
        self.list_sites("ab", "800kbps")
        done = self.run_route("--class-by", "path", "log.csv")
        for site in json.loads(done.stdout)["sites"]:
            megabytes = {key: site[key] * 1099 / 8e6 for key in site if key.endswith("_bps")}
            self.assertAlmostEqual(megabytes["load_bps"], 100, delta=0.5)
            self.assertAlmostEqual(megabytes["margin_bps"], 1.5 * (100 + 10) ** 0.5, delta=0.5)
            self.assertAlmostEqual(megabytes["full_margin_bps"], 1.5 * 10100**0.5, delta=2)
        # 100 MB and a margin of 15.7 MB in that time are 842 kbps.
        self.assertRegex(done.stderr, "with its margin, a at 10[56]%, b at 10[56]%.*--headroom")

    def test_a_log_that_cannot_give_the_balancers_key_is_refused(self):
        self.plan(web={"a": 0.5, "b": 0.5})
        self.write("log.csv", "time,url,bytes\n1767225600,/a,100\n")
        self.assertIn("--ignore-host", self.run_route("log.csv", status=2).stderr)
        self.run_route("log.csv", "--ignore-host")
        self.write("log.csv", "time,key,size\n1767225600,17,100\n")
        self.assertIn("no URLs", self.run_route("log.csv", status=1).stderr)


class Refusals(Route):
    def test_a_class_that_is_not_in_the_request(self):
        self.plan(web={"a": 1}, api={"b": 1})
        for words in (
            ["--class-by", "type"],
            ["--class-by", "upstream"],
            ["--class-by", "path", "--class-rule", "api=sent_http_etag~."],
            ["--class-by", "none"],
            ["--class-rule", "api$1x=path~(a)"],
            [],
        ):
            done = self.run_route(*words, to="nginx", status=2)
            self.assertIn("--class-by host, --class-by path", done.stderr)
            self.assertEqual(done.stdout, "")
        self.assertIn("extension", self.run_route("--class-rule", "api=path~^/api/").stderr)

    def test_an_address_is_only_an_address(self):
        self.plan(web={"a": 0.5, "b": 0.5})
        header = "site,cache_bytes,capacity_bps,address"
        for address in ("x:80; evil", "x:0", "x:70000", "https://x", "[1::2::3]", "x/y", ""):
            self.write("sites.csv", table(header, [("a", 1, 1, "x"), ("b", 1, 1, address)]))
            self.assertIn("sites.csv: site 'b'", self.run_route(to="nginx", status=1).stderr)
        self.write("sites.csv", table(header, [("a", 1, 1, "http://x/"), ("b", 1, 1, "[::1]:81")]))
        sites = json.loads(self.run_route().stdout)["sites"]
        self.assertEqual([site["address"] for site in sites], ["x:80", "[::1]:81"])


if __name__ == "__main__":
    main()
