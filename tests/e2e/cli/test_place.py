"""cacheprint place, from flows and from snapshots."""

import itertools
import math

from harness import DATA, Case, cacheprint, cacheprint_json, csv_rows, main, oracle, workload
from harness.placement import air_miles, judge, read_pairs, write_problem

POPS, FLOWS = DATA / "place" / "pops.csv", DATA / "place" / "flows.csv"
SAMPLE = ("place", "--pops", POPS, "--flows", FLOWS)
HEADER = "pop,ingress,source,transit,mbps,miss_mbps,disk_bytes\n"
SEA, NYC = (47.6, -122.3), (40.7, -74.0)


def cached_pairs(*words):
    return [(row["pop"], row["source"]) for row in csv_rows(cacheprint(*words, "--csv").stdout)]


def by(key, rows):
    return {row[key]: row for row in rows}


class FromFlows(Case):
    def test_the_sample_gets_its_known_figures(self):
        pairs = read_pairs(POPS, FLOWS)
        for words, net_usd, servers in [
            ((), 66002, 82),
            (("--budget", 30 * 555 + 554), 44837, 30),
            (("--max-servers", 30), 44837, 30),
            (("--method", "greedy"), 64705, 86),
            (("--method", "greedy", "--budget", 30 * 555), 41907, 30),
            (("--budget", 0), 0, 0),
        ]:
            with self.subTest(words):
                judged = judge(pairs, cached_pairs(*SAMPLE, *words))
                self.assertEqual((round(judged[0]), judged[1]), (net_usd, servers))
                answer = cacheprint_json(*SAMPLE, *words)
                self.assertAlmostEqual(answer["net_benefit_usd"], judged[0], delta=0.01)
                self.assertEqual(answer["servers"], servers)

    def test_the_report_compares_covers_and_traces(self):
        answer, pairs = cacheprint_json(*SAMPLE, "--all-pairs"), read_pairs(POPS, FLOWS)
        self.assertEqual((answer["status"], answer["gap"]), ("optimal", 0))
        rivals = by("plan", answer["comparison"])
        self.assertAlmostEqual(rivals["everywhere"]["net_benefit_usd"], -5686, delta=0.5)
        self.assertEqual(rivals["everywhere"]["servers"], 242)
        costs = ("backbone_usd", "transit_usd", "server_usd")
        saved = sum(rivals["nowhere"][cost] - rivals["exact"][cost] for cost in costs)
        self.assertAlmostEqual(saved, 66002, delta=0.5)
        curve = by("servers", answer["by_servers"])
        self.assertEqual(list(curve), list(range(243)))
        self.assertAlmostEqual(curve[30]["net_benefit_usd"], 44837, delta=0.5)
        self.assertEqual(max(curve, key=lambda n: curve[n]["net_benefit_usd"]), 82)
        cached = {(row["pop"], row["source"]) for row in answer["placement"]}
        for row in answer["pops"]:
            loads = {key: pair[1] for key, pair in pairs.items() if key[0] == row["pop"]}
            covered = sum(mbps for key, mbps in loads.items() if key in cached)
            self.assertAlmostEqual(row["coverage"], covered / sum(loads.values()), delta=1e-5)
        self.assertEqual({(r["pop"], r["source"]) for r in answer["pairs"] if r["cached"]}, cached)
        self.assertEqual(len(answer["pairs"]), len(pairs))
        self.assertIn("This is the optimum", " ".join(cacheprint(*SAMPLE).stdout.split()))

    def test_air_miles_are_weighted_by_traffic(self):
        rows = "sea,nyc,a,peer,30,0,1\nsea,sea,a,0,10,0,1\nsea,sea,b,customer,20,0,1\n"
        flows = self.write("f.csv", HEADER + rows)
        answer = cacheprint_json("place", "--pops", POPS, "--flows", flows)
        miles = air_miles(SEA, NYC)
        self.assertAlmostEqual(by("source", answer["sources"])["a"]["air_miles"], miles * 0.75, 0)
        self.assertAlmostEqual(by("pop", answer["pops"])["sea"]["air_miles"], miles / 2, 0)

    def test_each_step_of_a_sweep_equals_brute_force(self):
        pops, flows = write_problem(self.dir, 4, 3, 3, 300)
        sweeps = ("--sweep", "transit=0,9", "--sweep", "backbone", "--sweep", "server=100,900")
        words = ("place", "--pops", pops, "--flows", flows, "--budget", 3000, *sweeps)
        rows = csv_rows(cacheprint(*words, "--table", "sweep", "--csv").stdout)
        self.assertEqual(len(rows), 11)
        self.assertGreater(len({row["net_benefit_usd"] for row in rows}), 6)
        for row in rows:
            usd = {
                "transit": 4,
                "backbone": 4,
                "server": 555,
                row["price"]: float(row["price_usd"]),
            }
            pairs = read_pairs(pops, flows, usd["backbone"], usd["transit"])
            plans = (plan for n in range(10) for plan in itertools.combinations(pairs, n))
            verdicts = (judge(pairs, plan, usd["server"]) for plan in plans)
            best = max(net for net, servers in verdicts if servers * usd["server"] <= 3000)
            self.assertAlmostEqual(float(row["net_benefit_usd"]), best, delta=0.01)

    def test_a_server_is_filled_to_the_last_byte_and_no_further(self):
        for mbps, disk, servers in [(0.2, 1, 1), (0.200001, 1, 2), (0.2, 2, 2)]:
            rows = f"sea,nyc,a,1,399.7,0,{4 * 10**12 - 1}\nsea,nyc,a,0,0.1,0,0\n"
            flows = self.write("f.csv", f"{HEADER}{rows}sea,sfo,a,1,{mbps},0,{disk}\n")
            answer = cacheprint_json("place", "--pops", POPS, "--flows", flows)
            self.assertEqual(answer["servers"], servers)

    def test_a_time_limit_leaves_a_plan_and_states_the_gap(self):
        answer = cacheprint_json(*SAMPLE, "--time-limit", 0)
        self.assertEqual(answer["status"], "time_limit")
        self.assertTrue(0 < answer["net_benefit_usd"] < 66002 < answer["bound_usd"])
        self.assertAlmostEqual(
            answer["gap"], 1 - answer["net_benefit_usd"] / answer["bound_usd"], 5
        )
        self.assertIn("time limit", answer["warnings"][0])

    def test_a_spreadsheets_files_give_the_same_plan(self):
        def saved(path):
            text = path.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
            return self.write(path.name, f"Exported\r\n\r\n{text};;\r\n".encode("utf-16"))

        words = ("place", "--pops", saved(POPS), "--flows", saved(FLOWS))
        self.assertEqual(cached_pairs(*words), cached_pairs(*SAMPLE))

    def test_a_bad_row_is_named_by_its_line(self):
        for row, message in [
            ("xyz,sea,a,1,5,1,1", "column pop: unknown POP 'xyz'"),
            ("sea,xyz,a,1,5,1,1", "column ingress: unknown POP 'xyz'"),
            ("sea,sea,a,1,-5,1,1", "column mbps: -5 is negative"),
            ("sea,sea,a,1,5,6,1", "column miss_mbps: 6 is more than"),
            ("sea,sea,a,2,5,1,1", "column transit: '2' is no kind of neighbour"),
            ("sea,sea,a,1,5,1,-1", "column disk_bytes: -1 is negative"),
            ("sea,sea,,1,5,1,1", "column source: no value"),
        ]:
            flows = self.write("f.csv", f"{HEADER}sea,sea,z,1,5,1,1\n{row}\n")
            done = cacheprint("place", "--pops", POPS, "--flows", flows, status=1)
            self.assertIn(f"f.csv:3: {message}", done.stderr)
        pops = self.write("p.csv", "pop,latitude,longitude\nsea,1,1\nsea,2,2\n")
        done = cacheprint("place", "--pops", pops, "--flows", FLOWS, status=1)
        self.assertIn("p.csv:3: column pop: duplicate 'sea'", done.stderr)
        self.assertIn("past the limit", cacheprint(*SAMPLE, "--server-disk", 4, status=1).stderr)

    def test_bad_usage(self):
        self.assertIn("--pops", cacheprint("place", "--flows", FLOWS, status=2).stderr)
        self.assertIn("--flows", cacheprint("place", "--pops", POPS, status=2).stderr)
        for words in (("--sweep", "disk"), ("--sweep", "server=-1"), ("--peak",), ("a.log",)):
            cacheprint(*SAMPLE, *words, status=2)

    def test_a_tolerance_is_for_the_exact_method(self):
        words = (*SAMPLE, "--tolerance", 0.1)
        self.assertNotIn("does nothing", cacheprint(*words).stderr)
        self.assertIn("--tolerance does nothing", cacheprint(*words, "--method", "greedy").stderr)


class FromSnapshots(Case):
    def scan(self, log, pop, *words):
        path = self.dir / f"{pop}.fd"
        cacheprint("scan", log, "-o", path, "--exact", "--pop", pop, "--server", pop, *words)
        return path

    def test_each_pair_gets_the_hits_of_a_replay_at_its_disk(self):
        logs = {
            "sea": workload(self.dir / "sea.csv", "csv", 1, 6, "web:3:0.01", "video:1:0.002"),
            "nyc": workload(self.dir / "nyc.csv", "csv", 2, 3, "web:2:0.01", "video:1:0.002"),
        }
        scans = [self.scan(log, pop) for pop, log in logs.items()]
        ingress = self.write("i.csv", "class,ingress,transit\nvideo,nyc,provider\n*,sea,peer\n")
        server = ("--server-cost", 0.5, "--server-mbps", 20, "--server-disk", "300MB")
        answer = cacheprint_json("place", "--pops", POPS, "--ingress", ingress, *scans, *server)
        rows = {(row["pop"], row["source"]): row for row in answer["placement"]}
        far = 4 * air_miles(SEA, NYC) / 1000
        prices = {("sea", "video"): 4 + far, ("nyc", "video"): 4, ("nyc", "web"): far}
        self.assertEqual(set(rows), set(prices))
        for (pop, source), row in rows.items():
            lines = [line for line in logs[pop].read_text().split() if line.endswith(source)]
            alone = self.write("alone.csv", "\n".join(["time,key,size,class", *lines, ""]))
            replay = oracle(alone, [row["disk_bytes"], 10**12])
            hit_rate = replay[row["disk_bytes"], "*"]["byte_hit_rate"]
            mbps = sum(int(line.split(",")[2]) for line in lines) * 8e-6
            mbps /= 3600 * (6 if pop == "sea" else 3)
            self.assertAlmostEqual(row["byte_hit_rate"], hit_rate, delta=0.002)
            self.assertAlmostEqual(row["load_bps"] / 1e6, mbps, delta=mbps / 100)
            saving = hit_rate * mbps * prices[pop, source]
            self.assertAlmostEqual(row["saving_usd"], saving, delta=0.01 + saving / 50)
            if (pop, source) == (
                "nyc",
                "video",
            ):  # the cheapest to fetch gets only part of its curve
                self.assertLess(hit_rate, replay[10**12, "*"]["byte_hit_rate"] - 0.005)
        for pop in ("sea", "nyc"):
            disk = sum(row["disk_bytes"] for key, row in rows.items() if key[0] == pop)
            self.assertEqual(by("pop", answer["pops"])[pop]["servers"], math.ceil(disk / 3e8))

    def steady_log(self, extra=lambda second: ""):
        """Ten objects of 1 MB, each asked for every 100 s for two hours."""
        lines = (
            f"{s} GET /{s % 100} 200 1000000 max-age=600\n{extra(s)}" for s in range(0, 7200, 10)
        )
        return self.write("steady.log", "".join(lines))

    FORMAT = ("--format", "$msec $request_method $uri $status $bytes_sent $sent_http_cache_control")

    def pair(self, *words):
        answer = cacheprint_json("place", "--pops", POPS, "--server-cost", 0.01, *words)
        return answer["placement"][0], answer

    def test_savings_honour_cacheability_and_ttls(self):
        log = self.steady_log(lambda s: f"{s} GET /me 200 1000000 no-store\n")
        row, _ = self.pair(log, *self.FORMAT, "--pop", "sea")
        self.assertAlmostEqual(row["load_bps"], 1.6e6, delta=5e3)
        # Half the bytes may not be stored, and of the rest one in six or seven finds a stale copy.
        self.assertAlmostEqual(row["byte_hit_rate"], 0.5 * 61 / 72, delta=0.008)
        estimated, _ = self.pair(self.scan(log, "sea", *self.FORMAT))
        self.assertAlmostEqual(estimated["byte_hit_rate"], row["byte_hit_rate"], delta=0.03)
        ignoring, _ = self.pair(log, *self.FORMAT, "--pop", "sea", "--directives", "ignore")
        self.assertGreater(ignoring["byte_hit_rate"], 0.98)

    def test_peak_buys_servers_for_the_busiest_hour(self):
        log = self.steady_log(lambda s: f"{s} GET /x 200 4000000 max-age=600\n" * (s >= 3600))
        words = (log, *self.FORMAT, "--pop", "sea", "--server-mbps", 0.9)
        self.assertEqual(self.pair(*words)[1]["servers"], math.ceil(2.4 / 0.9))
        self.assertEqual(self.pair(*words, "--peak")[1]["servers"], math.ceil(4 / 0.9))

    def test_sources_can_be_upstream_prefixes(self):
        lines = (f"{s} /{s % 20} 1000000 192.0.2.{1 + s % 2 * 128}:443\n" for s in range(3600))
        log = self.write("up.log", "".join(lines))
        prefixes = self.write(
            "prefixes.csv", "prefix,class\n192.0.2.0/25,near\n192.0.2.128/25,far\n"
        )
        ingress = self.write("i.csv", "class,ingress,transit\nnear,sea,peer\nfar,nyc,peer\n")
        grouping = ("--class-by", "upstream", "--prefixes", prefixes, "--ingress", ingress)
        layout = ("--format", "$msec $uri $bytes_sent $upstream_addr")
        _, answer = self.pair(log, *layout, *grouping, "--pop", "sea")
        self.assertEqual([row["source"] for row in answer["placement"]], ["far"])

    def test_ingress_rows_split_and_override(self):
        scan = self.scan(self.steady_log(), "sea", *self.FORMAT, "--class-by", "none")
        for rows, share in [
            ("default,nyc,,\ndefault,sea,,\n", 0.5),
            ("default,nyc,,25%\ndefault,,,\n*,nyc,sea,\n", 0.25),
            ("default,sea,,\ndefault,nyc,sea,\n", 1),
            ("*,nyc,,\ndefault,sea,nyc,\n", 1),
        ]:
            ingress = self.write("i.csv", "class,ingress,pop,share\n" + rows)
            row, _ = self.pair(scan, "--ingress", ingress)
            self.assertAlmostEqual(row["air_miles"], share * air_miles(SEA, NYC), delta=0.5)
        ingress = self.write("i.csv", "class,ingress,share\na,sea,0.5\na,nyc,0.2\n")
        done = cacheprint("place", "--pops", POPS, scan, "--ingress", ingress, status=1)
        self.assertIn("i.csv:3: column share: the shares of 'a' add up to 0.7", done.stderr)

    def test_what_is_missing_is_assumed_aloud_or_refused(self):
        row, answer = self.pair(self.steady_log(), *self.FORMAT)
        self.assertEqual((row["pop"], row["air_miles"]), ("sea", 0))
        for words in ("delivered at sea", "from a provider", "only 2 h of traffic"):
            self.assertIn(words, " ".join(answer["warnings"]))
        scan = self.scan(self.steady_log(), "ams", *self.FORMAT)
        self.assertIn(
            "unknown POP 'ams'", cacheprint("place", "--pops", POPS, scan, status=1).stderr
        )


if __name__ == "__main__":
    main()
