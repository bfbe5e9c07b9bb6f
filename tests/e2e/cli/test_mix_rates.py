"""A mix by volume, in each kind of command that takes a mix."""

from collections import Counter

from harness import DATA, Case, cacheprint, cacheprint_json, csv_rows, main
from harness.collector import start_collector

START_S, SECONDS, OBJECT_BYTES = 1767225600, 7200, 250_000
# At each of two POPs. One request a second is 2 Mbps.
REQUESTS_A_SECOND = {"web": 0.5, "video": 1}


class Rates(Case):
    def setUp(self):
        super().setUp()
        self.scans = [self.scan("sea"), self.scan("sfo")]

    def scan(self, pop):
        lines = (
            f"{START_S + second},{pop}{name}{second * second % 997},{OBJECT_BYTES},{name}\n"
            for second in range(SECONDS)
            for name, rate in REQUESTS_A_SECOND.items()
            if second % round(1 / rate) == 0
        )
        log = self.write("log.csv", "time,key,size,class\n" + "".join(lines))
        path = self.dir / f"{pop}.fd"
        words = ("--pop", pop, "--server", f"{pop}1", "--cache-size", "50MB")
        cacheprint("scan", log, "-o", path, *words)
        return path

    def assert_mbps(self, found, expected):
        self.assertEqual({name: round(mbps, 1) for name, mbps in found.items()}, expected)

    def assert_curve_has(self, answer, expected):
        rows = answer["classes"]
        self.assert_mbps({c["class"]: 8 * c["bytes"] / SECONDS / 1e6 for c in rows}, expected)

    def test_a_rate_sets_the_mean_load_of_what_it_follows(self):
        for mix, expected in {
            "web@20Mbps + video": {"web": 20, "video": 4},
            "web @ 0.02 Gbps*2": {"web": 40},
            "web@5rps": {"web": 10},
            "(web + video)@60Mbps": {"web": 20, "video": 40},
            "(web*2 + share(video, 50%))@12Mbps": {"web": 8, "video": 4},
            "*@3Mbps + video@1Mbps": {"web": 3, "video": 1},
            "(* - video)@3Mbps": {"web": 3},
            "web@sea@7Mbps": {"web@sea": 7},
        }.items():
            with self.subTest(mix):
                self.assert_curve_has(cacheprint_json("curve", *self.scans, "--mix", mix), expected)

    def test_it_gives_the_curve_of_its_factor_and_a_second_copy_counts_once(self):
        def rates(mix, *sources):
            rows = cacheprint_json("curve", *sources, "--mix", mix, "--sizes", "30MB")["rows"]
            return [round(row["byte_hit_rate"], 3) for row in rows]

        twice = self.scans * 2
        self.assertEqual(rates("web@6Mbps + video", *twice), rates("web*3 + video", *self.scans))

    def test_a_collector_takes_one(self):
        collector = start_collector(self)
        for scan in self.scans:
            collector.post(scan)
        answer = collector.get("/v1/curve", mix="web@20Mbps + video")
        self.assert_curve_has(answer, {"web": 20, "video": 4})

    def test_the_planners_take_it_as_the_load_of_all_pops_together(self):
        sites = self.write("sites.csv", "site,cache_bytes,capacity_bps\na,1GB,1Gbps\n")
        words = (*self.scans, "--mix", "web@20Mbps + video")
        rows = cacheprint_json("provision", *words, "--sites", sites)["classes"]
        self.assert_mbps({c["class"]: c["load_bps"] / 1e6 for c in rows}, {"web": 20, "video": 4})
        ingress = self.write("ingress.csv", "class,ingress,transit\n*,nyc,provider\n")
        tables = ("--pops", DATA / "place" / "pops.csv", "--ingress", ingress)
        rows = cacheprint_json("place", *words, *tables)["pops"]
        loads = {row["pop"]: row["load_bps"] / 1e6 for row in rows if row["load_bps"]}
        self.assert_mbps(loads, {"sea": 12, "sfo": 12})

    def test_a_generated_trace_has_it(self):
        words = ("--mix", "web@6Mbps + video@2Mbps", "--requests", 8000, "--output-format", "csv")
        rows = csv_rows(cacheprint("generate", self.scans[0], *words).stdout)
        seconds = float(rows[-1]["time"]) - float(rows[0]["time"])
        counts = Counter(row["class"] for row in rows)
        for name, rate in (("web", 3), ("video", 1)):
            self.assertAlmostEqual(counts[name] / seconds / rate, 1, delta=0.1)

    def test_a_mistake_is_marked(self):
        for mix, status, words in [
            ("(web + video)@fast", 2, "expected a rate"),
            ("2@2Gbps * web", 2, "expected a class"),
            ("wbe@2Gbps", 1, 'no class "wbe"'),
            ("web@900Tbps", 1, "at most a million times"),
            ("(web*0)@1Gbps", 1, "has 0 bps"),
        ]:
            with self.subTest(mix):
                said = cacheprint("curve", *self.scans, "--mix", mix, status=status).stderr
                self.assertIn(words, said)
                self.assertIn("^", said)


if __name__ == "__main__":
    main()
