"""The dashboard in a browser, on a live collector: outages, alerts and addresses."""

import signal

from harness import main, wait_for
from harness.browser import ENTER
from harness.drift import BUST, Drift
from harness.fleet import EPOCH, HOUR, scan, totals
from harness.live import Live

HIDE = "Object.defineProperty(document, 'hidden', {value: true})"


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
        self.assertIn(
            f"{self.collector.url} cannot be reached. Check that the collector runs.",
            self.page.text("#trouble"),
        )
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
        self.assertIn("6,000 requests", self.page.texts(".tile small"))
        self.redraw(lambda: self.page.click("#tab-what-if"))
        self.assertIn("--pop '' ", self.page.text("#result pre"))
        self.assert_commands_agree()

    def test_a_time_that_is_refused_can_be_chosen_again(self):
        self.collect()
        self.send_edges()
        for fragment in ("#/fleet?last=abc", "#/curves?last=abc", "#/what-if?since=abc"):
            self.page.open(self.origin + fragment)
            self.assertIn("'abc'", self.page.text(".empty"))
            self.choose("last", "day")
            self.assertIn("Byte hit rate", self.page.tiles())
        self.assert_only_failed_requests()


if __name__ == "__main__":
    main()
