"""The dashboard's Advice view and the report's advice, in a browser. The logs are synthetic."""

from harness import DATA, cacheprint, main, sites
from harness.browser import ENTER, PageCase, percent
from harness.collector import start_collector
from harness.sites import DAY, EPOCH, Setup

MARKUP = "<b>x"


class Advice(PageCase):
    def scan(self, pop, server, trace, setup=Setup(), results=None):
        log = sites.write_log(self.dir / f"{server}.log", trace, setup, results=results)
        names = "--pop", pop, "--server", server, "--share-names"
        cacheprint("scan", log, "-o", self.dir / f"{server}.fd", *names)
        return self.dir / f"{server}.fd"

    def open(self, fragment, *files):
        self.collector = start_collector(self)
        for file in files:
            self.collector.post(file)
        self.collector.settle()
        self.origin = self.collector.url + "/"
        self.page.open(self.origin + fragment)

    def actions(self):
        return [title for title in self.page.texts("h2") if title[0].isdigit()]

    def test_the_fleet_a_pop_and_a_server(self):
        trace = sites.visits(10_000, 1, 1000)
        self.open(
            "#/advice",
            self.scan("fra", "a", sites.with_params(trace, 0.5, MARKUP)),
            self.scan("fra", "b", trace),
            self.scan("ams", "c", trace, Setup(dict(min_uses=3))),
        )
        self.assertEqual(self.actions(), [f"1. drop_param {MARKUP}", "2. admission 1"])
        self.assertIn("proxy_cache_min_uses 1;", self.page.text("#action-2-lines"))
        self.assertEqual(self.page.texts("main b"), [])
        self.page.go("#/advice?pop=fra")
        self.assertEqual(self.actions(), [f"1. drop_param {MARKUP}"])
        self.assertEqual(self.page.table("who")[0]["Name"], MARKUP)
        self.page.go("#/advice?pop=fra&server=b")
        self.assertIn("Nothing is worth changing", self.page.text("#verdict"))
        [row] = self.page.table("causes")
        self.assertEqual(row["Cause"], "first_use")
        self.assertEqual(row["Of requests"], percent(1 - Setup().hit_rates(trace)[0]))
        self.page.resize(390, 800)
        self.page.go("#/advice")
        self.assertEqual(self.page.overflow_px(), 0)

    def test_whether_a_change_paid(self):
        trace, change = sites.visits(16_000, 1, 1000, 2 * DAY), EPOCH + DAY
        results = sites.changed_at(trace, change, Setup(dict(idle_expiry_s=600)), Setup())
        self.open("#/advice?pop=fra", self.scan("fra", "a", trace, results=results))
        self.page.type("#changed", "2026-01-02" + ENTER)
        self.page.wait()
        self.page.type("#compare-with", "2026-01-01" + ENTER)
        self.page.wait("Advice")
        self.assertIn("The change paid", self.page.text())
        later = sum(v.time < change for v in trace)
        after = self.page.table("comparison")[-1]
        self.assertEqual(after["Request hits"], percent(Setup().hit_rates(trace, later)[0]))

    def test_older_agents_get_a_sentence(self):
        self.open("#/advice?last=30d", DATA / "formats" / "snapshot-v1.fd")
        self.assertIn("older agent", self.page.text("#verdict"))

    def test_the_report_opens_with_the_advice(self):
        trace = sites.with_params(sites.visits(10_000, 1, 1000), 0.4, "zx")
        log, page = sites.write_log(self.dir / "a.log", trace, Setup()), self.dir / "report.html"
        cacheprint("report", log, "-o", page)
        self.origin = page.as_uri()
        self.page.open(self.origin)
        self.assertEqual(self.page.texts("h2")[:2], ["What to change", "1. drop_param zx"])
        self.assertNotIn("photos", page.read_text())


if __name__ == "__main__":
    main()
