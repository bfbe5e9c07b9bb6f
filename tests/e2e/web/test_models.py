"""Fitted models and their changes, on the dashboard and in the report. The logs are synthetic."""

from harness import cache, cacheprint, fitting, main, replays
from harness.browser import HOSTILE, PageCase
from harness.collector import start_collector

SIZE = 30 * 10**6
NOON = fitting.EPOCH + 12 * 3600


class Models(PageCase):
    def ship(self, server, output, *words):
        requests, settings = replays.day(self.dir), dict(cache_bytes=SIZE, min_uses=2)
        lines = replays.lines_with_change(requests, settings, NOON, cache_bytes=SIZE // 2)
        log, state = cache.write_log(self.dir / "a.csv", lines), self.dir / f"state{len(words)}"
        return replays.ship(log, output, state, "--server", server, *words)

    def assert_shows_the_change(self):
        change = self.page.table("changes")[0]
        self.assertEqual(change["Server"], HOSTILE)
        self.assertRegex(change["Change"], r"^The cache shrank from (29|30)\S* MB to (14|15)")
        self.assertRegex(change["Time (UTC)"], "1[2-5]:")
        self.assert_only_text(HOSTILE)

    def assert_shows_the_model(self):
        (model,) = self.page.table("models")
        self.assertRegex(model["Model"], r"of (14|15)\S* MB, stored on use 2")
        self.assertGreater(float(model["Outcomes right"][:-1]), 99)

    def test_the_dashboard(self):
        collector = start_collector(self)
        self.ship(HOSTILE, collector.url)
        self.ship("older", collector.url, "--model", "ideal", "--cache-size", SIZE)
        collector.settle()
        self.origin = collector.url + "/"
        self.page.open(self.origin + "#/fleet")
        self.assert_shows_the_change()
        self.assert_shows_the_model()
        self.assertIn("The other servers are read as ideal LRU caches.", self.page.text())

    def test_the_report(self):
        shipped, path = self.ship(HOSTILE, self.dir / "out"), self.dir / "report.html"
        self.origin = path.as_uri()
        for model in "ideal", "auto":
            cacheprint("report", shipped, "--model", model, "-o", path)
            self.page.open(self.origin)
            self.assert_shows_the_change()
        self.assert_shows_the_model()


if __name__ == "__main__":
    main()
