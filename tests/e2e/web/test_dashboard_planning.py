"""The curves, what-if and placement views in a browser, on a live collector."""

import json

from harness import main, wait_for
from harness.browser import TAB, percent
from harness.fleet import EDGE_BYTES, HOUR, replayed_rate, scan, shifted
from harness.live import Live

TODAY = sum(EDGE_BYTES)


class Servers(Live):
    def test_what_if_scales_the_servers_together_unless_they_are_pooled(self):
        self.collect()
        self.send_edges()
        self.page.open(self.origin + "#/what-if")
        self.assert_byte_hits(replayed_rate(self.logs, TODAY))
        self.page.go(f"#/what-if?size={TODAY // 2}&scale.image=0")
        self.assert_byte_hits(
            replayed_rate([[q for q in log if q.name == "web"] for log in self.logs], TODAY / 2)
        )
        self.assert_commands_agree()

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

    def test_a_server_with_no_cache_size_is_named_whatever_is_asked(self):
        self.collect()
        self.send(b"".join(scan(self.logs[0], "a", "ams", "10m", "--cache-size", EDGE_BYTES[0])))
        self.send(b"".join(scan(self.logs[1], "b")))
        for fragment in ("#/curves", "#/what-if?scale.web=2", "#/what-if"):
            self.page.open(self.origin + fragment)
            self.assertIn("The cache size of b is not known", self.page.text(".notice"))
        self.assertRegex(self.page.text(".tile small"), "^0.0 pt from")
        self.page.go("#/curves?server=a")
        self.assertNotIn("not known", self.page.text())


class WhatIf(Live):
    def setUp(self):
        super().setUp()
        self.collect()

    def type(self, selector, text):
        self.page.type(selector, text + TAB)
        self.page.wait()

    def test_traffic_that_comes_while_it_is_open_is_in_both_sides_or_in_neither(self):
        never_again = [q._replace(key=f"/new/{i}") for i, q in enumerate(self.logs[0])]
        logs = {"a": self.logs[0] + shifted(never_again, 2 * HOUR), "b": self.logs[1]}
        a, b = (
            scan(log, name, "ams", "10m", "--cache-size", size)
            for (name, log), size in zip(logs.items(), EDGE_BYTES)
        )
        self.send(b"".join(a[:12] + b[:1] + b[9:]))
        self.page.open(self.origin + "#/what-if")
        before = self.page.tiles()["Byte hit rate"]
        self.send(b"".join(b[1:9] + a[12:]))  # b's are late, and a's are of a later time
        self.type("#size", f"{TODAY + 1}B")
        self.assertNotEqual(self.page.tiles()["Byte hit rate"], before)
        self.assertRegex(self.page.text(".tile small"), "^0.0 pt from")
        self.assert_byte_hits(replayed_rate(self.logs, TODAY))
        self.assert_commands_agree()

    def test_a_target_hit_rate_gives_the_size_for_any_mix(self):
        self.send_edges()
        self.page.open(self.origin + "#/what-if")
        self.type("#target", "35")
        web = [[q for q in log if q.name == "web"] for log in self.logs]
        for logs in (self.logs, web):
            self.assertEqual(self.page.tiles()["Byte hit rate"], "35.0%")
            megabytes = float(self.page.run("return document.querySelector('#size').value")[:-3])
            self.assertAlmostEqual(replayed_rate(logs, megabytes * 1e6), 0.35, delta=0.01)
            self.assert_commands_agree()
            self.type("#scale-1", "0")
        self.page.open(self.address() + "&pooled=true")
        self.assertAlmostEqual(float(self.page.tiles()["Byte hit rate"][:-1]), 35, delta=0.15)
        self.type("#size", "1MB")
        self.assertNotIn("target", self.address())
        self.type("#target", "99")
        self.assertRegex(self.page.text("#result"), r"no answer.* 99.*%")
        self.assert_only_failed_requests()

    def test_a_size_that_was_still_filling_has_a_caveat(self):
        self.send_edges()
        self.page.open(self.origin + "#/what-if?last=1h&size=5MB")
        self.assertNotIn("still filling", self.page.text())
        self.type("#size", "1GB")  # all the objects take 170 MB
        self.assertIn("A cache of 1 GB was still filling", self.page.text(".notice"))

    def test_a_number_that_cannot_be_asked_about_gets_a_sentence_and_no_figures(self):
        self.send_edges()
        for field, name, text, sentence in (
            ("#scale-0", "scale.web", "2000", "factor of web must be a number from 0 to 1,000"),
            ("#size", "size", "lots", "Give the cache size with its unit"),
            ("#target", "target", "120", "must be over 0% and at most 100%"),
        ):
            self.page.open(self.origin + "#/what-if")
            self.type(field, text)
            self.assertIn(sentence, self.page.text("#result"))
            self.assertEqual(self.page.tiles(), {})
            self.page.open(f"{self.origin}#/what-if?{name}={text}")
            self.assertIn(sentence, self.page.text("#result"))


class Placement(Live):
    def price(self, backbone_usd, server_usd):
        pops = [{"pop": pop, "latitude": 0, "longitude": x} for pop, x in (("ams", 0), ("far", 90))]
        place = {
            "pops": pops,
            "ingress": [{"class": "*", "ingress": "far", "transit": "peer"}],
            "backbone-cost": backbone_usd,
            "server-cost": server_usd,
        }
        return self.write("collector.yaml", json.dumps({"plan-every": 0, "place": place}))

    def reprice(self, *prices):
        """Returns the outcome of the run that follows, and the page's tiles."""
        before = self.collector.get("/v1/plans/place/latest")["id"]
        self.price(*prices)
        self.assertTrue(self.collector.reload())
        wait_for(lambda: self.collector.get("/v1/plans/place/latest")["id"] > before, "the run")
        self.page.open(self.origin + "#/placement")
        return self.page.table("runs")[0]["Outcome"], self.page.tiles()

    def test_its_dollars_follow_the_prices_while_the_plan_stays(self):
        self.collect("-c", self.price(400, 100))
        self.send_edges()
        saved_usd = json.loads(self.collector.call("/v1/plans", b""))["place"]["plan"]["saving_usd"]
        outcome, tiles = self.reprice(800, 150)
        self.assertEqual((outcome, tiles["Backbone"], tiles["A server"]), ("Held", "$800", "$150"))
        self.assertEqual(tiles["Net benefit"], f"${2 * saved_usd - 150:,.0f}")
        self.assertNotIn("standing plan, whose", self.page.text())

        # The server now loses $5, and taking it away gains less than the margin of 2% of its cost.
        outcome, tiles = self.reprice(800, 2 * saved_usd + 5)
        self.assertEqual((outcome, tiles["Servers"]), ("Held", "0"))
        self.assertIn("with 1 server is now −$5 a month", self.page.text(".notice"))


if __name__ == "__main__":
    main()
