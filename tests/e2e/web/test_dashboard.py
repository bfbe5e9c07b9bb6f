"""The dashboard in a browser, on `demo --serve`: each view says what the collector knows."""

import json
import os
import re
import shlex
import tempfile
import urllib.request
from pathlib import Path

from harness import CACHEPRINT, Daemon, cacheprint, csv_rows, main, wait_for
from harness.browser import DOWN, ENTER, RIGHT, SPACE, TAB, PageCase, percent

VIEWS = {
    "#/fleet": ("Fleet", 5),
    "#/fleet?pop=sea&last=7d": ("Fleet / sea", 5),
    "#/fleet?pop=dal&server=dal2&by=request": ("Fleet / dal / dal2", 5),
    "#/curves": ("Curves", 4),
    "#/what-if": ("What if", 1),
    "#/alerts": ("Alerts", 0),
    "#/provisioning": ("Provisioning", 2),
    "#/placement": ("Placement", 1),
    "#/agents": ("Agents", 0),
}
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
LIGHTNESS = "return Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0])"


class Demo(PageCase):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        home = tempfile.TemporaryDirectory(prefix="cacheprint-test-")
        cls.addClassCleanup(home.cleanup)
        words = (CACHEPRINT, "demo", "--serve", "--listen", "127.0.0.1:0")
        demo = Daemon(Path(home.name) / "out", *words, env={**os.environ, "TMPDIR": home.name})
        cls.addClassCleanup(demo.stop)

        def serving():
            assert demo.process.poll() is None, demo.output()
            return re.search(r"The dashboard is at (\S+)", demo.output())

        cls.origin = wait_for(serving, "the demo", 1000)[1]

    def get(self, route):
        with DIRECT.open(f"{self.origin}v1/{route}") as answer:
            return json.load(answer)

    def test_each_view_draws_at_its_own_address_wide_or_narrow(self):
        for fragment, (title, charts) in VIEWS.items():
            with self.subTest(fragment):
                self.page.resize(1400, 900)
                self.page.open(self.origin + fragment)
                self.assertEqual(self.page.text("h1"), title)
                self.assertEqual(len(self.page.texts("canvas")), charts)
                self.assertEqual(self.page.blank_charts(), [])
                self.assertEqual(self.page.texts(".empty"), [])
                self.assertNotRegex(self.page.text("body"), r"NaN|undefined|null|\[object")
                self.page.resize(360, 740)
                wait_for(lambda: self.page.overflow_px() == 0, "the page to fit", 30)

    def test_the_fleet_shows_its_series_and_its_agents(self):
        self.page.open(self.origin + "#/fleet?pop=sea")
        points = self.get("series?pop=sea")["points"]
        self.assertEqual(len(points), 24)
        for chart, label, value in (
            ("byte-hit-rate", "Observed", lambda p: p["observed_byte_hit_rate"]),
            ("byte-hit-rate", "Predicted", lambda p: p["predicted_byte_hit_rate"]),
            ("eviction-age", "Predicted", lambda p: p["eviction_age_s"]),
            ("midgress", "Observed", lambda p: 8 * p["observed_midgress_bytes"] / p["covered_s"]),
            (
                "observed-byte-hit-rate-by-class",
                "web",
                lambda p: {c["class"]: c for c in p["classes"]}["web"]["observed_byte_hit_rate"],
            ),
        ):
            drawn = dict(self.page.chart(f"{chart}-over-time"))[label]
            self.assertEqual([point["y"] for point in drawn], list(map(value, points)))
        rate = percent(points[-1]["observed_byte_hit_rate"])
        self.assertEqual(self.page.tiles()["Byte hit rate"], rate)
        self.page.go("#/agents")
        self.assertEqual([row["Agent"] for row in self.page.table("agents")], ["Healthy"] * 6)

    def test_curves_have_bands_today_shares_and_a_heat_map(self):
        self.page.open(self.origin + "#/curves?pop=sea&server=sea1&class=web")
        rows = self.get("curve?pop=sea&server=sea1&last=6h&sizes=100GB")["rows"]
        whole, held = rows[0], {row["class"]: row["occupancy_bytes"] for row in rows}
        self.assertEqual(self.page.tiles()["Cache size"], "100 GB")
        self.assertGreater(whole["byte_margin"], 0)
        line, _, above, below, *_ = (
            {point["x"]: point["y"] for point in data}[100e9]
            for _, data in self.page.chart("hit-rate-by-cache-size")
        )
        self.assertAlmostEqual(line, whole["byte_hit_rate"])
        self.assertAlmostEqual(above - below, 2 * whole["byte_margin"])
        self.assertEqual(
            {row["Class"]: row["Of the cache"] for row in self.page.table("classes")},
            {name: percent(held[name] / held["*"]) for name in held.keys() - {"*"}},
        )
        self.assertEqual(self.page.text("#class :checked"), "web")

    def test_the_incident_is_an_alert_with_its_cause(self):
        alerts = self.get("alerts")["alerts"]
        self.assertEqual({(a["pop"], a["state"]) for a in alerts}, {("sea", "firing")})
        (alert,) = [a for a in alerts if a["class"] == "video"]
        self.page.open(self.origin)
        self.assertEqual(self.page.text("#tab-alerts .count"), str(len(alerts)))
        self.page.click(f".notice a[href$='{alert['id']}']")
        self.page.wait("Alerts / video at sea")
        self.assertIn(alert["summary"], self.page.text())
        first = self.page.table(f"causes-{alert['id']}")[0]
        self.assertEqual(first["Cause"], "Its traffic reuses less")
        self.assertEqual(first["Share"], percent(alert["traffic_share"]))

    def test_plans_stand_against_today(self):
        plans = self.get("plans")
        self.page.open(self.origin + "#/provisioning")
        planned = {(s["class"], s["site"]): s for s in plans["provision"]["assignment"]["shares"]}
        rows = self.page.table("shares")
        self.assertEqual([row["Today"] for row in rows], ["25.0%"] * 16)
        for row in rows:
            share = planned.get((row["Class"], row["Site"]), {"share": 0})["share"]
            self.assertAlmostEqual(float(row["Plan"][:-1]), 100 * share, delta=0.051)
        self.assertGreater(float(self.page.tiles()["The plan saves"][:-1]), 0)
        self.page.go("#/placement")
        plan = plans["place"]["plan"]
        self.assertGreater(plan["servers"], 0)
        self.assertEqual(
            dict(self.page.chart("net-benefit"))["The best plan"],
            [{"x": p["servers"], "y": p["net_benefit_usd"]} for p in plan["by_servers"]],
        )

    def assert_what_if_is(self, size, mix):
        """The page agrees with that question, with the command that it prints, and with itself
        when its address is opened afresh."""
        self.page.wait()
        shown = self.page.tiles()["Byte hit rate"]
        since = self.get("status")["newest"] - 86400
        asked = ["curve", self.origin, "--pop", "sea", "--since", since, "--sizes", size]
        printed = shlex.split(self.page.text("#result pre"))[1:]
        for words in (asked + ["--as-deployed", "--mix", mix], printed):
            row = csv_rows(cacheprint(*words, "--csv").stdout)[0]
            self.assertEqual(shown, percent(float(row["byte_hit_rate"])))
        self.page.open(self.page.run("return location.href"))
        self.assertEqual(self.page.tiles()["Byte hit rate"], shown)

    def test_what_if_from_the_keyboard(self):
        self.page.open(self.origin + "#/what-if?pop=sea")
        self.page.tab_to("#size-slider")
        self.page.press(RIGHT * 3)
        self.assert_what_if_is("400GB", "*")
        self.page.tab_to("#size")
        self.page.press("333GB" + 3 * TAB + "2.5" + TAB + SPACE)
        self.page.tab_to("#like")
        self.page.press("web" + TAB + ENTER + TAB)
        self.assert_what_if_is("333GB", "video*2.5 + image + web + web")

    def test_the_keyboard_goes_from_the_fleet_to_a_server_and_back(self):
        self.page.open(self.origin)
        self.page.press(TAB + ENTER)
        self.assertEqual(self.page.run("return document.activeElement.id"), "view")
        for selector, title in (("#pops a[href$=bos]", "/ bos"), ("#servers a", "/ bos / bos1")):
            self.page.tab_to(selector)
            self.page.press(ENTER)
            self.page.wait(title)
        self.page.tab_to("#last")
        self.page.press(DOWN)
        wait_for(lambda: len(self.page.chart("midgress-over-time")[0][1]) == 168, "the week")
        self.page.tab_to("#midgress-over-time-open", most=12)
        self.page.press(ENTER)
        wait_for(lambda: self.page.table("midgress-over-time-numbers"), "the numbers")
        self.page.run("history.go(-3)")
        wait_for(lambda: self.page.text("h1") == "Fleet", "the fleet")
        self.page.tab_to("#pops-by-0")
        for order in (["bos", "dal", "sea"], ["sea", "dal", "bos"]):
            self.page.press(ENTER)
            self.assertEqual([row["POP"] for row in self.page.table("pops")], order)

    def test_dark_follows_the_system_until_the_user_chooses(self):
        self.page.open(self.origin)
        self.assertGreater(self.page.run(LIGHTNESS), 200)
        ink = self.page.run("return Chart.defaults.color")
        self.page.prefer("dark")
        wait_for(lambda: self.page.run(LIGHTNESS) < 50, "the dark")
        self.assertNotEqual(self.page.run("return Chart.defaults.color"), ink)
        self.page.click("#theme")
        self.page.open(self.origin)
        self.assertGreater(self.page.run(LIGHTNESS), 200)
        self.page.click("#theme")
        self.assertLess(self.page.run(LIGHTNESS), 50)


if __name__ == "__main__":
    main()
