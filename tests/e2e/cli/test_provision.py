"""cacheprint provision. Loads come from the trace itself, and miss rates from replaying it."""

import re
import tempfile
from collections import defaultdict
from pathlib import Path

from harness import TOOLS, Case, cacheprint, cacheprint_json, csv_rows, main, run, workload
from harness.provision import faults, hourly_loads, mean_loads, replay, shares_of, write_sites

CLASSES = "web1:3:0.004 web2:2:0.05 image3:3:0.01 video4:0.3:0.002 video5:0.2:0.001 web6:1:0.0005"
HEADER = "site,cache_bytes,capacity_bps\n"


def by(key, rows):
    return {row[key]: row for row in rows}


def sites_of(shares, name):
    return {site: share for (owner, site), share in shares.items() if owner == name}


class Provision(Case):
    @classmethod
    def setUpClass(cls):
        if not hasattr(Provision, "scratch"):
            Provision.scratch = tempfile.TemporaryDirectory(prefix="cacheprint-test-")
            folder = Path(cls.scratch.name)
            Provision.trace = workload(folder / "t.csv", "csv", 1, 12, *CLASSES.split())
            Provision.snapshots = folder / "t.fd"
            cacheprint("scan", cls.trace, "-o", cls.snapshots)
            Provision.hourly = hourly_loads(cls.trace)
            Provision.loads = mean_loads(cls.hourly)
            Provision.load = sum(cls.loads.values())

    def setUp(self):
        super().setUp()
        self.use_sites(a=(600, 0.5), b=(300, 0.6), c=(150, 0.5))

    def use_sites(self, **sites):
        """Each is (megabytes of cache, capacity as a part of the load[, parent])."""
        self.sites = {
            name: (round(size * 10**6), round(part * self.load), *parent)
            for name, (size, part, *parent) in sites.items()
        }
        self.caches = {name: site[0] for name, site in self.sites.items()}
        path = write_sites(self.dir / "sites.csv", self.sites)
        self.words = ("provision", self.snapshots, "--sites", path)

    def plan(self, *words):
        """The report and its shares, which are checked against the sites."""
        answer = cacheprint_json(*self.words, *words)
        shares = shares_of(answer["shares"])
        self.assertEqual(faults(shares, self.sites, self.loads), [])
        return answer, shares

    def refusal(self, *words, status=1):
        done = cacheprint(*self.words, *words, status=status)
        self.assertEqual(done.stdout, "")
        return " ".join(done.stderr.split())

    def today(self, shares):
        rows = "".join(f"{name},{site},{share}\n" for (name, site), share in shares.items())
        return "--today", self.write("today.csv", "class,site,share\n" + rows)

    def moved(self, before, after):
        left = (max(0, x - after.get(pair, 0)) * self.loads[pair[0]] for pair, x in before.items())
        return sum(left) / self.load


class UnusedFlags(Provision):
    def test_each_is_named_and_changes_nothing(self):
        words = (*self.words, "--method", "baseline", "--csv")
        flags = {"--payback": "1d", "--restarts": 2, "--step": 0.5, "--time-limit": "1s"}
        done = cacheprint(*words, *(word for flag in flags.items() for word in flag))
        self.assertEqual(done.stdout, cacheprint(*words).stdout)
        for flag in flags:
            self.assertIn(f"{flag} does nothing", done.stderr)
        self.assertIn("--today", cacheprint(*words, "--max-move", 0.1, status=2).stderr)


class PlanFile(Provision):
    """`provision --today` and `simulate --plan` read a file as they read its plain equivalent."""

    def read_by_both(self, rows):
        others = "".join(f"{name},c,1\n" for name in self.loads if name != "web1")
        path = self.write("plan.csv", "class,site,share\n" + rows + others)
        planned = cacheprint_json(*self.words, "--today", path, "--method", "baseline")
        replayed = cacheprint_json("simulate", self.trace, "--plan", path, *self.words[2:])
        today = by("assignment", planned["comparison"])["today"]["miss_rate"]
        return today, {r["site"]: r["missed_bytes"] for r in replayed["rows"] if r["class"] == "*"}

    def test_both_commands_accept_the_same_files(self):
        self.use_sites(a=(60, 3, "east"), b=(30, 1, "east"), c=(150, 2, "west"))
        third = 1 / 3
        readings = set()
        for written, plain in [
            (
                "web1,a,0.33\nweb1,b,0.33\nweb1,c,0.33\n",
                f"web1,a,{third}\nweb1,b,{third}\nweb1,c,{third}\n",
            ),
            ("web1,east,1\n", "web1,a,0.75\nweb1,b,0.25\n"),
            ("web1,a,0.25\nweb1,a,0.25\nweb1,b,0.5\n", "web1,a,0.5\nweb1,b,0.5\n"),
            ("'web1,b,1\n", "web1,b,1\n"),
        ]:
            with self.subTest(written):
                reading = self.read_by_both(written)
                self.assertEqual(reading, self.read_by_both(plain))
                readings.add(reading[0])
        self.assertEqual(len(readings), 4)


class Methods(Provision):
    def test_the_bound_is_under_every_method_and_best_is_the_least(self):
        best, _ = self.plan()
        self.assertAlmostEqual(best["load_bps"] / self.load, 1, delta=1e-3)
        self.assertLess(best["gap"], 0.02)
        for method in ("best", "local", "baseline", "milp"):
            with self.subTest(method):
                answer, _ = self.plan("--method", method, "--time-limit", "1s")
                self.assertLessEqual(best["lower_bound_bps"], answer["midgress_bps"])
                self.assertLessEqual(best["midgress_bps"], answer["midgress_bps"] * 1.001)
                gap = answer["midgress_bps"] / answer["lower_bound_bps"] - 1
                self.assertAlmostEqual(answer["gap"], gap, delta=1e-4)

    def test_the_figures_agree_with_a_replay(self):
        answer, shares = self.plan()
        _, baseline = self.plan("--method", "baseline")
        replayed, rival = replay(self.trace, [(shares, self.caches), (baseline, self.caches)])
        self.assertAlmostEqual(answer["miss_rate"], replayed["*"], delta=0.01)
        self.assertLess(replayed["*"], rival["*"])
        for row in answer["classes"]:
            self.assertAlmostEqual(1 - row["byte_hit_rate"], replayed[row["class"]], delta=0.03)
        for row in answer["sites"]:
            held = (x * self.loads[name] for (name, at), x in shares.items() if at == row["site"])
            self.assertAlmostEqual(row["load_bps"], sum(held), delta=1e-3 * self.load)
        self.assertEqual(list(by("assignment", answer["comparison"])), ["plan", "baseline", "even"])

    def test_one_site_is_the_curve_of_the_mix(self):
        self.use_sites(only=(500, 2))
        site = self.plan()[0]["sites"][0]
        with open(self.trace) as lines:
            truth = run(TOOLS / "lru-oracle", self.caches["only"], stdin=lines).stdout
        whole = by("class", csv_rows(truth))["*"]
        for column in ("request_hit_rate", "byte_hit_rate"):
            self.assertAlmostEqual(site[column], float(whole[column]), delta=0.01)
        self.assertAlmostEqual(
            site["eviction_age_s"] / float(whole["eviction_age_s"]), 1, delta=0.1
        )

    def test_a_seed_gives_one_plan_in_every_form(self):
        printed = cacheprint(*self.words, "--csv", "--seed", 7).stdout
        self.assertTrue(printed.startswith("class,site,share"))
        self.assertEqual(shares_of(csv_rows(printed)), self.plan("--seed", 7)[1])
        self.assertIn("lower bound", " ".join(cacheprint(*self.words).stdout.split()))

    def test_baseline_fit_splits_a_class_only_at_a_full_site(self):
        plans = [self.plan("--method", "baseline", "--seed", seed) for seed in range(4)]
        self.assertGreater(len({tuple(shares) for _, shares in plans}), 1)
        for answer, shares in plans:
            full = {row["site"] for row in answer["sites"] if row["utilization"] > 0.999}
            for name in self.loads:
                self.assertLessEqual(len(set(sites_of(shares, name)) - full), 1)

    def test_the_exported_programme_has_the_milps_optimum(self):
        self.use_sites(a=(600, 0.7), b=(200, 0.7))
        path, solved = self.dir / "opt.lp", self.dir / "opt.out"
        answer, _ = self.plan("--method", "milp", "--time-limit", "10m", "--export-lp", path)
        self.assertTrue(answer["milp_finished"])
        run("glpsol", "--lp", path, "--output", solved)
        percent = float(re.search(r"miss_percent = (\S+)", solved.read_text())[1])
        self.assertAlmostEqual(percent / 100, answer["miss_rate"], delta=0.005)

    def test_the_milp_says_when_its_time_ran_out(self):
        done = cacheprint(*self.words, "--method", "milp", "--time-limit", "0.001s", "--csv")
        self.assertIn("--time-limit", done.stderr)
        self.assertEqual(faults(shares_of(csv_rows(done.stdout)), self.sites, self.loads), [])

    def test_a_share_of_the_users_gets_the_whole_classs_curve(self):
        self.use_sites(a=(300, 1), b=(300, 1))
        halves = ("--pin", "*=a:0.5", "--pin", "*=b:0.5")
        by_users, by_hash = self.plan(*halves, "--split", "users")[0], self.plan(*halves)[0]
        self.assertIn("Eq. 4", " ".join(by_users["warnings"]))
        whole = [({(name, "x"): 1 for name in self.loads}, {"x": n * 10**8}) for n in (3, 6)]
        for answer, rates in zip((by_users, by_hash), replay(self.trace, whole)):
            self.assertAlmostEqual(answer["miss_rate"], rates["*"], delta=0.01)
        free = self.plan("--split", "users")[0]
        self.assertLess(free["midgress_bps"], by_users["midgress_bps"])
        self.assertLessEqual(free["lower_bound_bps"], free["midgress_bps"])

    def test_partitions_fill_each_cache_and_replay_as_predicted(self):
        answer, _ = self.plan("--partitioned")
        self.assertLessEqual(answer["midgress_bps"], self.plan()[0]["midgress_bps"] * 1.005)
        shares, caches, used = {}, {}, defaultdict(int)
        for number, row in enumerate(answer["shares"]):
            shares[row["class"], number] = row["share"]
            caches[number] = row["partition_bytes"]
            used[row["site"]] += row["partition_bytes"]
        for site, size in used.items():
            self.assertTrue(0.999 * self.caches[site] <= size <= self.caches[site])
        replayed = replay(self.trace, [(shares, caches)])[0]
        self.assertAlmostEqual(answer["miss_rate"], replayed["*"], delta=0.01)

    def test_clusters_and_then_their_servers(self):
        self.use_sites(
            a1=(300, 0.6, "a"), a2=(200, 0.3, "a"), b1=(300, 0.4, "b"), b2=(100, 0.3, "b")
        )
        for method in ("best", "local", "baseline"):
            answer, shares = self.plan("--method", method, "--min-redundancy", "web2=2")
            held = defaultdict(float)
            for (name, site), share in shares.items():
                held[name, site[0]] += share
            self.assertEqual(len(answer["clusters"]), len(held))
            for row in answer["clusters"]:
                self.assertAlmostEqual(row["share"], held[row["class"], row["cluster"]], 5)
            self.assertGreater(min(held["web2", "a"], held["web2", "b"]), 0.0499)
        self.assertEqual(set(by("site", answer["failures"])), {"a", "b", *self.sites})
        _, shares = self.plan("--forbid", "web1=a")
        self.assertLessEqual(set(sites_of(shares, "web1")), {"b1", "b2"})


class Rules(Provision):
    def test_every_method_keeps_pins_bans_and_redundancy(self):
        rules = "--pin web1=c --pin web2=a:25% --forbid image3=a --min-redundancy video4=3"
        for method in ("best", "local", "baseline", "milp"):
            with self.subTest(method):
                words = ("--method", method, "--time-limit", "1s", "--min-share", 0.2)
                _, shares = self.plan(*rules.split(), *words)
                self.assertEqual(sites_of(shares, "web1"), {"c": 1})
                self.assertAlmostEqual(shares["web2", "a"], 0.25, 5)
                self.assertNotIn(("image3", "a"), shares)
                self.assertGreater(min(shares["video4", site] for site in "abc"), 0.1997)

    def test_a_miss_rate_limit_holds_in_a_replay(self):
        limit = round(0.95 - by("class", self.plan()[0]["classes"])["web1"]["byte_hit_rate"], 3)
        answer, shares = self.plan("--max-miss-rate", f"web1={limit}")
        self.assertLessEqual(1 - by("class", answer["classes"])["web1"]["byte_hit_rate"], limit)
        self.assertLess(replay(self.trace, [(shares, self.caches)])[0]["web1"], limit + 0.02)

    def test_max_utilization_leaves_room(self):
        _, shares = self.plan("--max-utilization", 0.7)
        smaller = {name: (size, 0.7 * capacity) for name, (size, capacity) in self.sites.items()}
        self.assertEqual(faults(shares, smaller, self.loads), [])

    def test_peak_overloads_no_site_in_any_hour(self):
        start, loads = max(self.hourly.items(), key=lambda hour: sum(hour[1].values()))
        third = 0.37 * sum(loads.values()) / self.load
        self.use_sites(a=(900, third), b=(300, third), c=(100, third))
        mean, shares = self.plan()
        self.assertNotEqual(faults(shares, self.sites, loads), [])
        self.assertGreater(max(row["peak_utilization"] for row in mean["sites"]), 1)
        answer, shares = self.plan("--peak")
        self.assertEqual(answer["peak_hour"], start * 3600)
        for loads in self.hourly.values():
            self.assertEqual(faults(shares, self.sites, loads), [])

    def test_moves_are_limited_and_lead_from_today_to_the_plan(self):
        _, today = self.plan("--method", "baseline")
        midgress = []
        for most in (0, 0.05, 1):
            answer, shares = self.plan(*self.today(today), "--max-move", most)
            self.assertLessEqual(self.moved(today, shares), most + 1e-5)
            self.assertAlmostEqual(answer["moved_bps"] / self.load, self.moved(today, shares), 3)
            self.assertEqual(answer["refill_bytes"] > 0, most > 0)
            after = defaultdict(float, today)
            for move in answer["moves"]:
                after[move["class"], move["from"]] -= move["share"]
                after[move["class"], move["to"]] += move["share"]
            for pair in {*after, *shares}:
                self.assertAlmostEqual(after[pair], shares.get(pair, 0), 4)
            midgress.append(answer["midgress_bps"])
        self.assertTrue(midgress[0] > midgress[1] > midgress[2], midgress)
        was = by("assignment", answer["comparison"])["today"]
        self.assertAlmostEqual(was["midgress_bps"], midgress[0], delta=1)

    def test_no_sliver_of_a_tiny_class_moves(self):
        classes = ("web1:3:0.05", "web2:0.002:0.001", "image1:2:0.02:8", "video1:0.6:0.01")
        more = ("video2:0.3:0.003:4", "download1:0.5:0.05", "download2:0.0005:0.01")
        log = workload(self.dir / "tiny.csv", "csv", 7, 12, *classes, *more)
        rows = "site,cache_bytes,capacity_bps\na,1e9,8e6\nb,2e9,8e6\nc,5e8,8e6\n"
        words = ("provision", log, "--sites", self.write("three.csv", rows), "--csv")
        today = cacheprint(*words, "--method", "baseline").stdout
        again = cacheprint(*words, "--today", self.write("now.csv", today), "--max-move", 0)
        self.assertEqual(again.stdout, today)

    def test_nothing_moves_unless_it_pays_for_its_refill(self):
        _, today = self.plan("--method", "baseline")
        self.assertEqual(self.plan(*self.today(today), "--payback", "1s")[0]["moves"], [])
        printed = self.write("printed.csv", cacheprint(*self.words, "--csv").stdout)
        self.assertLess(self.plan("--today", printed)[0]["moved_bps"], 0.01 * self.load)

    def test_a_failure_strands_what_the_other_sites_cannot_take(self):
        self.use_sites(a=(600, 0.8), b=(300, 0.4), c=(150, 0.3))
        answer, shares = self.plan()
        for row in answer["failures"]:
            left = sum(site[1] for name, site in self.sites.items() if name != row["site"])
            stranded = max(0, self.load - left)
            self.assertAlmostEqual(row["unserved_bps"], stranded, delta=1e-3 * self.load)
            alone = [name for name in self.loads if sites_of(shares, name) == {row["site"]: 1}]
            self.assertEqual(row["sole_classes"], len(alone))
            self.assertGreater(row["miss_rate"], 0 if stranded else answer["miss_rate"])


class NoPlan(Provision):
    """Each message names the rule, and its cure works when it is typed back."""

    def test_too_little_capacity(self):
        self.use_sites(a=(600, 0.4), b=(300, 0.4))
        more = re.search(r"Add at least (\S+) (\w)bps to capacity_bps", self.refusal())
        part = float(more[1]) * {"k": 1e3, "M": 1e6}[more[2]] / self.load
        self.assertAlmostEqual(part, 0.2, delta=0.005)
        self.use_sites(a=(600, 0.4 + part), b=(300, 0.4))
        self.plan()

    def test_too_few_moves(self):
        today = self.today({(name, "a"): 1 for name in self.loads})
        cure = re.search(r"Raise --max-move to (\S+)", self.refusal(*today, "--max-move", 0.1))[1]
        self.assertAlmostEqual(float(cure), 0.5, delta=0.005)
        self.plan(*today, "--max-move", cure)

    def test_a_miss_rate_out_of_reach(self):
        self.assertRegex(self.refusal("--max-miss-rate", "web2=0.01"), "'web2' .* of any size")
        self.use_sites(a=(30, 0.7), b=(20, 0.7))
        words = ("--max-miss-rate", "web1=0.3", "--time-limit", "1s")
        message = self.refusal(*words)
        self.plan(*re.search(r"Allow (--max-miss-rate) (web1=[\d.]*\d)", message).groups())
        growth = float(re.search(r"every cache (\S+) times as large", message)[1])
        self.use_sites(a=(30 * growth, 0.7), b=(20 * growth, 0.7))
        self.plan(*words)

    def test_rules_that_clash(self):
        for words, message in [
            ("--min-redundancy 4", "at 4 sites, and it may be at only 3. Lower that to 3"),
            ("--pin *=c", "under --pin and --forbid .* add capacity: .* at c"),
            ("--pin web1=a:0.7 --pin web1=b:0.7", "shares of 'web1' add up to 1.4"),
            ("--pin web1=a:0.5 --forbid web1=a", "both pinned to and forbidden at a"),
            ("--pin web1=a --forbid web1=a", "leave no site for 100% of 'web1'"),
            ("--max-utilization 0.5", "raise --max-utilization"),
        ]:
            with self.subTest(words):
                self.assertRegex(self.refusal(*words.split()), message)


class BadInput(Provision):
    def test_a_bad_site_is_named_with_its_line(self):
        for rows, message in [
            (HEADER + "a,1GB,1e9\nb,1GB,1e9\na,1GB,1e9\n", r"s\.csv:4: .*'a'.*line 2"),
            (HEADER + "a,1GB,1e9\nb,1GB,-5\n", r"s\.csv:3: column capacity_bps"),
            (HEADER + "a,-1GB,1e9\n", r"s\.csv:2: column cache_bytes"),
            (HEADER + "a,0,1e9\n", r"s\.csv:2: .*'a' has no cache"),
            (HEADER + "a,lots,1e9\n", r"s\.csv:2: column cache_bytes.*lots"),
            (HEADER + ",1GB,1e9\n", r"s\.csv:2: column site"),
            (HEADER[:-1] + ",parent\na,1GB,1e9,b\nb,1GB,1e9,c\n", r"s\.csv:3: .*two levels"),
            (HEADER[:-1] + ",parent\na,1GB,1e9,x\nb,1GB,1e9,X.\n", r"s\.csv:3: .*cluster 'x'"),
            ("site,cache_bytes\na,1GB\n", r"s\.csv.*capacity_bps"),
            (HEADER, r"s\.csv.*no rows"),
            (HEADER + "".join(f"s{n},1GB,1e9\n" for n in range(1001)), "more than 1000 sites"),
        ]:
            with self.subTest(message):
                self.words = (*self.words[:3], self.write("s.csv", rows))
                self.assertRegex(self.refusal(), message)

    def test_a_bad_share_is_named_with_its_line(self):
        for rows, message in [
            ("web1,a,1\nweb2,z,1\n", r"t\.csv:3: column site.*'z'"),
            ("web1,a,-1\n", r"t\.csv:2: column share"),
            ("web1,a,1\nweb1,a,1\n", r"t\.csv:3: .*already on line 2.*add up to 2"),
            ("web1,a,0.5\nweb1,b,0.2\n", r"t\.csv:2: .*add up to 0.7"),
        ]:
            with self.subTest(message):
                path = self.write("t.csv", "class,site,share\n" + rows)
                self.assertRegex(self.refusal("--today", path), message)

    def test_a_bad_rule_is_quoted(self):
        for words, status, message in [
            ("--pin web1=z", 2, "--pin web1=z: there is no site or cluster 'z'"),
            ("--pin web1", 2, "CLASS=SITE"),
            ("--forbid wbe1=a", 1, "no class 'wbe1'"),
            ("--max-miss-rate 30", 2, "0.3 or 30%"),
            ("--min-redundancy 1.5", 2, "whole"),
            ("--max-move 0.1", 2, "--today"),
            (f"--export-lp {self.dir}/no/opt.lp", 1, "can be written"),
        ]:
            with self.subTest(words):
                self.assertIn(message, self.refusal(*words.split(), status=status))
        self.assertIn("--sites", cacheprint("provision", self.snapshots, status=2).stderr)

    def test_a_spreadsheets_files_give_the_same_plan(self):
        self.words = (*self.words[:3], self.write("s.csv", HEADER + "a,5e8,9e6\nb,25e7,9e6\n"))
        expected = cacheprint(*self.words, "--csv", *self.today({("web1", "b"): 1})).stdout
        sites = "Capacity bps;Site;Cache bytes\r\n9 Mbps;a;0,5 GB\r\n;;\r\n9.000.000; b ;250MB\r\n"
        self.write("s.csv", sites.encode("utf-16"))
        today = self.write("t.csv", '\ufeffClass,Site,Share\r\n"web1",b,100%\r\n')
        self.assertEqual(cacheprint(*self.words, "--csv", "--today", today).stdout, expected)


if __name__ == "__main__":
    main()
