"""A provisioning plan in the collector: today's assignment, the peak, and the steps to the plan."""

from harness import Case, main
from harness.provision import shares_of
from harness.rollout import APART, EVEN, PIN_APART, SITES, Rollout


def rounded(assignment):
    return {pair: round(share, 2) for pair, share in shares_of(assignment["shares"]).items()}


class Today(Rollout, Case):
    def test_it_is_what_the_servers_send_and_progress_follows_it(self):
        self.begin(**PIN_APART)
        self.assertEqual(
            (rounded(self.progress()["today"]), self.progress()["moves"]), (EVEN, None)
        )
        record = self.plan()
        self.assertEqual(record["inputs"]["today_source"], "servers")
        self.assertEqual(rounded(record["inputs"]["today"]), EVEN)
        self.assertEqual(self.progress()["progress"], 0)

        # Half of web is 0.5 Mbps of the 2 Mbps that must move.
        self.send({("web", "a"): 1, ("video", "a"): 0.5, ("video", "b"): 0.5})
        now = self.progress()
        self.assertAlmostEqual(now["progress"], 0.25, delta=0.005)
        (move,) = now["moves"]
        self.assertEqual((move["class"], move["from"], move["to"]), ("video", "a", "b"))
        self.assertAlmostEqual(move["load_bps"], 1.5e6, delta=1e4)

        self.send(APART)
        now = self.progress()
        self.assertEqual((now["progress"], now["moves"], now["plan_id"]), (1, [], record["id"]))
        self.assertEqual(self.plan()["plan"]["moves"], [])

    def test_a_late_server_has_lost_no_traffic_and_a_silent_one_has(self):
        shares = {("web", "a"): 0.25, ("web", "b"): 0.25, ("web", "c"): 0.5}
        self.begin(shares, sites=[*SITES, {**SITES[0], "site": "c"}])
        self.send(shares, late="c")
        self.assertEqual(rounded(self.progress()["today"]), shares)
        self.send(shares, late="c")
        self.assertEqual(rounded(self.progress()["today"]), {("web", "a"): 0.5, ("web", "b"): 0.5})

    def test_shares_within_the_hashs_margin_are_the_plans_unless_they_have_not_moved(self):
        def video(share):
            return {("web", "a"): 1, ("video", "a"): share, ("video", "b"): 1 - share}

        self.begin(video(0.5), pin=["web=a", "video=a:45%", "video=b:55%"])
        self.plan()
        for share, progress in ((0.5, 0), (0.43, 1), (0.1, 0)):
            self.send(video(share))
            self.assertAlmostEqual(self.progress()["progress"], progress, delta=0.01, msg=share)

    def test_a_site_may_be_a_pop_or_a_server_in_one(self):
        self.begin(sites=[{**SITES[0], "site": "ams"}, {**SITES[1], "site": "ams/b"}])
        self.assertEqual(rounded(self.progress()["today"])["web", "ams/b"], 0.5)
        self.assertEqual(rounded(self.progress()["today"])["web", "ams"], 0.5)

    def test_servers_that_are_no_sites_get_a_warning(self):
        self.begin({**APART, ("web", "a"): 0.2, ("web", "c"): 0.8})
        self.assertRegex(self.progress()["warnings"][0], "^20% .* known only in part")
        self.assertIn(
            (None, "web"), {(m["from"], m["class"]) for m in self.plan()["plan"]["moves"]}
        )
        self.send({("web", "a"): 1, ("video", "c"): 1, ("video", "b"): 0.01})
        now = self.progress()
        self.assertEqual((now["source"], now["today"], now["progress"]), (None, None, None))
        self.assertIn("is not known", now["warnings"][0])


class Peak(Rollout, Case):
    """Site a has the only cache worth using. The mean is 6 Mbps, and the peak 8."""

    def sites(self, a_mbps, b_mbps):
        return [
            {"site": "a", "cache_bytes": 1e9, "capacity_bps": a_mbps * 1e6},
            {"site": "b", "cache_bytes": 1e6, "capacity_bps": b_mbps * 1e6},
        ]

    def test_a_plan_fits_the_busiest_hour_unless_that_is_turned_off(self):
        self.begin(sites=self.sites(6, 3), payback=0)
        self.send(EVEN, times=2)
        a, _ = self.plan()["plan"]["sites"]
        self.assertAlmostEqual(a["peak_utilization"], 1, delta=0.001)
        self.reconfigure(sites=self.sites(6, 3), payback=0, **{"fit-peak": False})
        a, _ = self.plan()["plan"]["sites"]
        self.assertAlmostEqual(a["peak_utilization"], 8 / 6, delta=0.01)
        self.assertTrue(a["over_capacity_at_peak"])

    def test_a_standing_plan_that_a_new_peak_overloads_is_replaced(self):
        self.begin(sites=self.sites(6.5, 3), payback=0)
        self.plan()
        self.send(EVEN, times=2)
        self.assertRegex(self.plan()["reason"], "no longer holds: a carries 8.* busiest hour")


class Steps(Rollout, Case):
    def routing(self, status=200, **more):
        return self.collector.get("/v1/plans/provision/routing", status=status, **more)

    def buckets_at_a(self, **more):
        (video,) = (c for c in self.routing(**more)["classes"] if c["class"] == "video")
        ranges = (r for r in video["ranges"] if r["site"] == "a")
        return {bucket for r in ranges for bucket in range(r["first"], r["last"] + 1)}

    def test_a_change_comes_in_steps_and_step_0_is_the_way_back(self):
        self.begin(pin=["web=a", "video=a:80%", "video=b:20%"])
        self.plan()
        first = self.buckets_at_a()
        self.assertIn("no earlier table", self.routing(409, step=1, steps=2)["error"])
        self.reconfigure(pin=["web=a", "video=a:20%", "video=b:80%"])
        self.plan()
        steps = [self.buckets_at_a(step=step, steps=3) for step in range(4)]
        self.assertEqual([len(buckets) for buckets in steps], [8000, 6000, 4000, 2000])
        self.assertTrue(first == steps[0] > steps[1] > steps[2] > steps[3] == self.buckets_at_a())
        # 60% of 3 Mbps takes four steps of at most 500 kbps.
        self.assertEqual(len(self.buckets_at_a(step=1, origin_rate="500kbps")), 6500)
        self.assertIn("the last is 4", self.routing(400, step=5, origin_rate="500kbps")["error"])
        self.assertIn("step=1", self.routing(400, steps=3)["error"])

    def test_the_routing_states_each_sites_load_with_its_margin(self):
        self.begin(pin=["web=a", "video=a:50%", "video=b:50%"])
        self.plan()
        sites = {site["site"]: site for site in self.routing()["sites"]}
        self.assertAlmostEqual(sites["a"]["load_bps"], 2.5e6, delta=1e4)
        # 400 objects that get 6.75 requests each, give or take its square root.
        deviation = 0.5 * 3e6 * ((1 + 1 / 6.75) / 400) ** 0.5
        self.assertAlmostEqual(sites["b"]["margin_bps"] / (3 * deviation), 1, delta=0.25)


if __name__ == "__main__":
    main()
