"""The dashboard in a browser, on a live collector: its servers, outages and addresses."""

import shlex
import signal

from harness import cacheprint, csv_rows, main, wait_for
from harness.browser import ENTER, PageCase, percent
from harness.collector import start_collector
from harness.drift import BUST, Drift
from harness.fleet import EDGE_BYTES, EPOCH, HOUR, edge_logs, replayed_rate, scan, totals

HIDE = "Object.defineProperty(document, 'hidden', {value: true})"
QUICK = ("--merge-delay", 0, "--alert-patience", 0)
TODAY = sum(EDGE_BYTES)


class Live(PageCase):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.logs = edge_logs()

    def collect(self, *words, **more):
        self.collector = start_collector(self, *QUICK, *words, **more)
        self.origin = self.collector.url + "/"

    def send(self, frames):
        self.collector.post(frames)
        self.collector.settle()
        wait_for(lambda: self.collector.status()["drift"]["settled"], "the detector")

    def send_edges(self, pop="ams"):
        for name, log, size in zip("ab", self.logs, EDGE_BYTES):
            self.send(b"".join(scan(log, name, pop, "10m", "--cache-size", size)))

    def choose(self, name, text):
        script = """const select = document.getElementById(arguments[0]);
            select.value = [...select.options].find(o => o.text === arguments[1]).value;
            select.dispatchEvent(new Event('change'));"""
        self.redraw(lambda: self.page.run(script, name, text))

    def redraw(self, action):
        """Does that, and waits until the view is drawn anew."""
        self.page.run("document.querySelector('h1').id = 'old'")
        action()
        wait_for(lambda: not self.page.texts("#old"), "the next view")
        self.page.wait()

    def follow(self, text):
        script = "[...document.querySelectorAll('main a')].find(a => a.text === arguments[0]).id"
        self.redraw(lambda: self.page.click(f"[id='{self.page.run('return ' + script, text)}']"))

    def address(self):
        return self.page.run("return location.href")

    def times(self):
        """Of the points in the chart of hit rates."""
        return [
            point["x"] for point in dict(self.page.chart("byte-hit-rate-over-time"))["Predicted"]
        ]


class Servers(Live):
    def assert_byte_hits(self, rate, points=1):
        self.assertAlmostEqual(
            float(self.page.tiles()["Byte hit rate"][:-1]), 100 * rate, delta=points
        )

    def test_what_if_scales_the_servers_together_unless_they_are_pooled(self):
        self.collect()
        self.send_edges()
        self.page.open(self.origin + "#/what-if")
        self.assert_byte_hits(replayed_rate(self.logs, TODAY))
        self.page.go(f"#/what-if?size={TODAY // 2}&scale.image=0")
        self.assert_byte_hits(
            replayed_rate([[q for q in log if q.name == "web"] for log in self.logs], TODAY / 2)
        )
        words = shlex.split(self.page.text("#result pre"))[1:]
        row = csv_rows(cacheprint(*words, "--csv").stdout)[0]
        self.assertEqual(self.page.tiles()["Byte hit rate"], percent(float(row["byte_hit_rate"])))

        self.page.go("#/what-if")
        self.choose("pooled", "pooled")
        self.assert_byte_hits(replayed_rate([sorted(self.logs[0] + self.logs[1])], TODAY, [1]), 2)
        today = self.collector.get("/v1/pops", last="1d")["pops"][0]["predicted_byte_hit_rate"]
        self.assertIn(f"from {percent(today)} as deployed", self.page.text(".tile small"))

    def test_curves_are_called_pooled_and_today_is_as_deployed(self):
        self.collect()
        self.send_edges()
        self.page.open(self.origin + "#/curves")
        self.assertIn("Hit rate by the size of one pooled cache", self.page.texts("h2"))
        self.assert_byte_hits(replayed_rate(self.logs, TODAY))


class Outages(Live):
    def test_a_collector_that_hangs_gets_a_red_bar_and_a_click_keeps_the_page(self):
        self.collect()
        self.send_edges()
        self.page.open(self.origin)
        tiles = self.page.tiles()
        process = self.collector.daemon.process
        process.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: "No answer" in self.page.text("#trouble"), "the red bar")
            self.page.click("#tab-curves")
            wait_for(lambda: self.page.text("#views [aria-current]") == "Curves", "the click")
            self.page.wait()
            self.assertEqual((self.page.text("h1"), self.page.tiles()), ("Fleet", tiles))
        finally:
            process.send_signal(signal.SIGCONT)
        self.page.wait("Curves")
        self.assertEqual(self.page.text("#trouble"), "")

    def test_a_what_if_that_was_changed_in_an_outage_is_answered_after_it(self):
        self.collect()
        self.send_edges()
        self.page.open(self.origin + "#/what-if")
        tiles = self.page.tiles()
        self.collector.stop()
        self.page.click("#keep-0")
        wait_for(lambda: self.page.text("#trouble"), "the red bar")
        self.assertEqual(self.page.tiles(), tiles)
        self.redraw(self.collector.start)
        self.assertEqual(self.page.table("outcome")[0]["What if"], "–")
        self.assertEqual(self.page.text("#trouble"), "")
        self.assert_only_failed_requests()


class Alerts(Live, Drift):
    def test_a_hidden_tab_counts_the_alerts_and_a_filter_does_not_deny_them(self):
        self.collect()
        self.page.open(self.origin)
        self.page.run(HIDE)
        self.send(self.server("a", BUST, hours=48).read_bytes())
        wait_for(lambda: self.page.run("return document.title").startswith("(1) "), "the count")
        for fragment in ("#/alerts?kind=agent", "#/alerts?pop=nowhere"):
            self.page.open(self.origin + fragment)
            self.assertRegex(self.page.text(".empty"), "^No alert matches.* has 1 firing")
        self.follow("Show every alert")
        self.assertEqual(len(self.page.texts(".firing")), 1)

    def test_the_links_of_an_old_alert_open_on_its_time(self):
        self.collect()
        self.send(self.server("a", BUST, hours=90).read_bytes())
        (alert,) = self.collector.get("/v1/alerts")["alerts"]
        self.page.open(f"{self.origin}#/alerts?id={alert['id']}")
        self.follow(f"Open {alert['server'] or alert['pop']}")
        self.assertLess(min(self.times()), alert["since"])
        self.assertTrue(alert["since"] < max(self.times()) <= alert["resolved"])
        self.page.go(f"#/alerts?id={alert['id']}")
        self.follow("Its curves")
        self.assertRegex(self.page.text(".heading .note"), r"2 Jan 20:00 to 3 Jan 0")


class Addresses(Live):
    def test_an_address_holds_a_fixed_time_from_view_to_view(self):
        self.collect()
        self.send_edges()
        self.page.open(f"{self.origin}#/fleet?since={EPOCH + 1200}&until=2026-01-01T01:00")
        self.assertEqual([(time - EPOCH) // 600 for time in self.times()], [2, 3, 4, 5])
        chosen = [[q for q in log if 1200 <= q.time - EPOCH < HOUR] for log in self.logs]
        served = [f"{totals(log)[1] / 1e6:.0f} MB" for log in chosen]
        self.assertEqual([row["Served"] for row in self.page.table("servers")], served)
        self.redraw(lambda: self.page.click("#tab-curves"))
        self.assertIn(f"{totals(*chosen)[0]:,} requests", self.page.text())
        self.choose("last", "hour")
        self.assertIn("01:00 to 1 Jan 02:00", self.page.text(".heading"))
        self.page.click("#until")
        self.redraw(lambda: self.page.press("2026-01-01T01:30" + ENTER))
        self.page.open(self.address())
        self.assertIn("00:30 to 1 Jan 01:30", self.page.text(".heading"))

    def test_the_sort_is_in_the_address_and_back_returns_to_the_scroll_position(self):
        self.collect()
        self.send_edges()
        self.page.resize(1400, 500)
        self.page.open(self.origin)
        for _ in range(2):
            self.page.click("#servers-by-0")
        self.page.open(self.address())
        self.assertEqual([row["Server"] for row in self.page.table("servers")], ["b", "a"])
        bottom = self.page.run("scrollTo(0, 1e6); return scrollY")
        self.assertGreater(bottom, 200)
        self.follow("a")
        self.assertEqual(self.page.run("return scrollY"), 0)
        for back in ("history.back()", "location.reload()"):
            self.redraw(lambda: self.page.run(back))
            self.assertEqual(
                (self.page.text("h1"), self.page.run("return scrollY")), ("Fleet", bottom)
            )
        self.assertEqual([row["Server"] for row in self.page.table("servers")], ["b", "a"])

    def test_the_pop_with_no_name_has_its_pages(self):
        self.collect()
        self.send_edges()
        self.send(b"".join(scan(self.logs[0][::3], "lone", "")))
        self.page.open(self.origin)
        self.follow("(no name)")
        self.assertEqual(self.page.text("h1"), "Fleet / (no name)")
        self.assertEqual([row["Server"] for row in self.page.table("servers")], ["lone"])
        self.redraw(lambda: self.page.click("#tab-curves"))
        self.assertIn("6,000 requests", self.page.text())
        self.choose("pop", "ams")
        self.assertIn("36,000 requests", self.page.text())
        self.choose("pop", "(no name)")
        self.assertNotIn("36,000 requests", self.page.text())

    def test_a_time_that_is_refused_can_be_chosen_again(self):
        self.collect()
        self.send_edges()
        for fragment in ("#/fleet?last=abc", "#/curves?last=abc", "#/what-if?since=abc"):
            self.page.open(self.origin + fragment)
            self.assertIn("'abc'", self.page.text(".empty"))
            self.choose("last", "day")
            self.assertIn("Byte hit rate", self.page.tiles())
        self.assert_only_failed_requests()

    def test_on_a_phone_what_to_do_is_on_the_screen(self):
        self.collect()
        self.send(b"".join(scan(self.logs[0], "a")))
        self.page.resize(360, 740)
        for fragment in ("#/agents", "#/fleet?pop=ams&server=a"):
            self.page.open(self.origin + fragment)
            self.assertIn("--cache-size", self.page.table("agents")[0]["What to do"])
            box = self.page.run(
                "return document.querySelector('#agents td:last-child').getBoundingClientRect()"
            )
            self.assertTrue(0 <= box["left"] and 250 < box["right"] <= 360, box)


if __name__ == "__main__":
    main()
