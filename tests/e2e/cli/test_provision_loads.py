"""`provision` on a site's load: its busiest hour, and the margin that hot objects need."""

import json
import math
import random
from collections import Counter

from harness import DATA, Case, cacheprint, cacheprint_json, main
from harness.provision import faults, hourly_loads, mean_loads, shares_of, write_sites

START_S, HOUR_S = 1767225600, 3600
HASHES = 400


def overloads(report):
    return [w for w in report["warnings"] if w.startswith("over capacity in the busiest hour")]


class Loads(Case):
    def write_trace(self, requests):
        """Of (second, key, bytes, class)."""
        lines = (f"{START_S + s:.2f},{key},{size},{c}\n" for s, key, size, c in sorted(requests))
        self.trace = self.write("trace.csv", "time,key,size,class\n" + "".join(lines))

    def plan(self, sites, *words):
        self.sites = write_sites(self.dir / "sites.csv", sites)
        return cacheprint_json("provision", self.trace, "--sites", self.sites, *words)


class BusiestHour(Loads):
    """The large cache draws all the load that it can take."""

    def write_hours(self, **mbps):
        """Each class's load, hour by hour, in objects of 5 MB."""
        chance = random.Random(1)
        self.write_trace(
            (HOUR_S * (hour + i / (90 * rate)), f"{name}{chance.randrange(300)}", 5_000_000, name)
            for name, rates in mbps.items()
            for hour, rate in enumerate(rates)
            for i in range(90 * rate)
        )

    def test_each_site_over_its_capacity_is_flagged_in_every_form(self):
        self.write_hours(web=[2, 2, 8, 4])
        sites = {"a": (2e9, 2e6), "b": (2e9, 2e6), "c": (1e6, 9e6)}
        report = self.plan(sites)
        self.assertEqual([s["over_capacity_at_peak"] for s in report["sites"]], [True, True, False])
        for site in report["sites"][:2]:
            self.assertAlmostEqual(site["peak_bps"], 4e6, delta=2e4)
        self.assertIn("a at 200%, b at 200%", overloads(report)[0])
        words = ("provision", self.trace, "--sites", self.sites)
        self.assertRegex(cacheprint(*words).stdout, r"\n +a .* (199\.\d|200\.\d)% +yes ")
        printed = cacheprint(*words, "--csv")
        self.assertIn("a at 200%, b at 200%", printed.stderr)

        plan = self.write("plan.csv", printed.stdout)
        whole = self.write("whole.csv", "class,site,share\nweb,b,1\n")
        replayed = cacheprint_json("simulate", self.trace, "--plan", whole, "--sites", self.sites)
        self.assertEqual([site["peak_bps"] for site in replayed["sites"]], [0, 8e6, 0])
        self.assertIn("b at 400%", overloads(replayed)[0])
        routed = cacheprint("route", plan, "--sites", self.sites, "--to", "json")
        self.assertIn("a at 200%, b at 200%", routed.stderr)
        self.assertTrue(json.loads(routed.stdout)["sites"][0]["over_capacity_at_peak"])
        config = cacheprint("route", plan, "--sites", self.sites, "--to", "nginx").stdout
        self.assertIn("WARNING: cacheprint_b is at 200% of its capacity", config)

    def test_fit_peak_keeps_every_hour_within_capacity_and_plans_for_the_mean(self):
        self.write_hours(web=[1, 1, 5, 1], video=[4, 1, 2, 1])
        sites = {"a": (2e9, 4e6), "b": (1e8, 4e6)}
        report, hourly = self.plan(sites, "--fit-peak"), hourly_loads(self.trace)
        for loads in hourly.values():
            self.assertEqual(faults(shares_of(report["shares"]), sites, loads), [])
        self.assertAlmostEqual(report["load_bps"], sum(mean_loads(hourly).values()), delta=2e4)
        self.assertEqual((report["fits_peak"], overloads(report)), (True, []))
        self.assertTrue(overloads(self.plan(sites)))

    def test_where_no_plan_fits_the_peak_one_fits_the_mean_and_says_so(self):
        self.write_hours(web=[2, 2, 8, 4])
        report = self.plan({"a": (2e9, 3e6), "b": (1e8, 3e6)}, "--fit-peak")
        self.assertFalse(report["fits_peak"])
        self.assertIn("fits only the mean load: the peak hour's load is 8", report["warnings"][0])
        self.assertTrue(overloads(report))

    def test_a_class_that_peaks_while_the_rest_is_quiet_is_not_overlooked(self):
        self.write_hours(web=[5] * 14 + [0] + [5] * 14, backup=[0] * 14 + [3] + [0] * 14)
        report = self.plan({"a": (2e9, 9e6), "b": (2e9, 1e6)}, "--pin=web=a", "--pin=backup=b")
        self.assertIn("b at 30", overloads(report)[0])


class HotObjects(Loads):
    SITES = {"a": (60e6, 0.4), "b": (40e6, 0.4), "c": (1e6, 0.7)}

    def setUp(self):
        super().setUp()
        chance, requests = random.Random(1), []
        for name, skew in (("web", 1.0), ("video", 0.8)):
            sizes = [round(2e4 * chance.lognormvariate(0, 1)) for _ in range(8000)]
            weights = [rank**-skew for rank in range(1, 8001)]
            for i, n in enumerate(chance.choices(range(8000), weights, k=20000)):
                requests.append((i * 3 * HOUR_S / 20000, f"{name}{n}", sizes[n], name))
        self.write_trace(requests)
        self.object_bps = Counter()
        for _, key, size, name in requests:
            self.object_bps[name, key] += 8 * size / (3 * HOUR_S)
        load_bps = sum(self.object_bps.values())
        self.listed = {site: (size, part * load_bps) for site, (size, part) in self.SITES.items()}

    def hashed_loads(self, report, site):
        """The site's load under each of many hashes. The light objects get their exact share."""
        shares, chance = shares_of(report["shares"]), random.Random(2)
        parts = [(shares.get((c, site), 0), bps) for (c, _), bps in self.object_bps.most_common()]
        rest = sum(share * bps for share, bps in parts[500:])
        return [
            rest + sum(bps for share, bps in parts[:500] if chance.random() < share)
            for _ in range(HASHES)
        ]

    def test_a_margin_is_three_deviations_of_the_hash_even_from_a_small_sample(self):
        pins = [f"--pin={name}={site}:50%" for name in ("web", "video") for site in "ac"]
        sites = {site: (1e9, 1e9) for site in "abc"}
        report = self.plan(sites, *pins, "--sample-size", 16, "--memory", "512KiB")
        deviation = math.sqrt(sum(0.25 * bps**2 for bps in self.object_bps.values()))
        a, b, _ = report["sites"]
        self.assertAlmostEqual(a["margin_bps"] / (3 * deviation), 1, delta=0.15)
        self.assertEqual(b["margin_bps"], 0)
        doubled = self.plan(sites, *pins, "--mix", "* * 2")["sites"][0]
        self.assertAlmostEqual(doubled["margin_bps"] / a["margin_bps"], 2, delta=0.02)
        quarter = self.plan(sites, *pins, "--mix", "share(*, 25%)")["sites"][0]
        self.assertAlmostEqual(quarter["margin_bps"] / a["margin_bps"], 0.5, delta=0.1)

    def test_a_full_site_gets_a_warning_and_stays_within_its_margin(self):
        report = self.plan(self.listed)
        self.assertRegex(" ".join(report["warnings"]), "hot objects may .* a at 1.*--headroom")
        over = 0
        for site in report["sites"]:
            loads = self.hashed_loads(report, site["site"])
            over += sum(load > site["capacity_bps"] for load in loads)
            past = sum(load > site["load_bps"] + site["margin_bps"] + 1 for load in loads)
            self.assertLessEqual(past, HASHES / 100)
        self.assertGreater(over, HASHES / 4)

    def test_with_headroom_hardly_any_hash_overloads_a_site(self):
        for method in ("local", "best"):
            report = self.plan(self.listed, "--headroom", "--method", method)
            self.assertNotIn("margin", " ".join(report["warnings"]))
            for site in report["sites"]:
                loads = self.hashed_loads(report, site["site"])
                self.assertLessEqual(sum(x > site["capacity_bps"] for x in loads), HASHES / 100)
        for site in report["sites"][:2]:
            self.assertGreater((site["load_bps"] + site["margin_bps"]) / site["capacity_bps"], 0.97)

    def test_where_there_is_no_room_the_plan_still_fits_the_load_and_says_so(self):
        sites = {site: (1e7, 0.335 * sum(self.object_bps.values())) for site in "abc"}
        report = self.plan(sites, "--headroom")
        self.assertIn("no plan was found that leaves every site room", report["warnings"][0])
        self.assertLessEqual(max(site["utilization"] for site in report["sites"]), 1)

    def test_route_with_no_log_states_the_plans_margins(self):
        report = self.plan(self.listed)
        printed = cacheprint("provision", self.trace, "--sites", self.sites, "--csv").stdout
        words = (self.write("plan.csv", printed), "--sites", self.sites, "--to", "json")
        routed = cacheprint("route", *words)
        for planned, site in zip(report["sites"], json.loads(routed.stdout)["sites"]):
            self.assertAlmostEqual(site["margin_bps"], planned["margin_bps"], delta=2)
        self.assertIn("points off the plan", " ".join(routed.stderr.split()))


class NoSketch(Loads):
    def test_a_released_snapshot_gives_no_margin_and_headroom_says_so(self):
        self.trace = DATA / "formats" / "snapshot-v1.fd"
        pins = ("--pin", "*=a:50%", "--pin", "*=b:50%")
        report = self.plan({"a": (1e9, 1e12), "b": (1e9, 1e12)}, *pins, "--headroom")
        self.assertEqual([site["margin_bps"] for site in report["sites"]], [None, None])
        self.assertIn("no room is left for those", " ".join(report["warnings"]))


if __name__ == "__main__":
    main()
