"""The planners in the collector: what sets them off, what is put forward, and where it goes."""

import json
import random
import sqlite3
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from harness import DATA, Case, cacheprint, cacheprint_json, main, wait_for
from harness.collector import start_collector
from harness.kafka import Broker
from harness.placement import air_miles
from harness.webhook import Webhook

START_S = 1767225600
MBPS = {"web": 1, "video": 2, "download": 0.5}
OBJECTS = {"web": 60, "video": 400, "download": 3000, "live": 10}
OBJECT_BYTES = 500_000
SITES = [
    {"site": "a", "cache_bytes": 40e6, "capacity_bps": 6e6},
    {"site": "b", "cache_bytes": 80e6, "capacity_bps": 6e6},
    {"site": "c", "cache_bytes": 20e6, "capacity_bps": 6e6},
]
PLACE = {
    "pops": str(DATA / "place" / "pops.csv"),
    "ingress": [{"class": "*", "ingress": "nyc", "transit": "provider"}],
    "server-cost": 2,
    "server-mbps": 4,
    "server-disk": "100MB",
}
ON_REQUEST = {"plan-every": 0, "plan-load-change": 0, "plan-cooldown": 0, "merge-delay": 0}


def shares_of(assignment):
    return Counter({(row["class"], row["site"]): row["share"] for row in assignment["shares"]})


def pairs_of(assignment):
    return {(pop, name) for pop, at in assignment["pops"].items() for name in at["disk_bytes"]}


class Plans(Case):
    def configure(self, provision=None, place=None, **more):
        """Writes the config, in JSON, which is YAML too. A section that is False is left out."""
        config = {**ON_REQUEST, **{key.replace("_", "-"): value for key, value in more.items()}}
        if provision is not False:
            config["provision"] = {"sites": SITES, **(provision or {})}
        if place is not False:
            config["place"] = {**PLACE, **(place or {})}
        return self.write("collector.yaml", json.dumps(config, indent=1))

    def begin(self, **config):
        """A collector that has had two hours of traffic at one POP."""
        self.collector = start_collector(self, "-c", self.configure(**config))
        return self.send(0, 2)

    def send(self, first_hour, hours, pop="sea", **mbps):
        rng, rows = random.Random(first_hour), []
        for name, rate in {**MBPS, **mbps}.items():
            count = round(rate * 1e6 / 8 * 3600 * hours / OBJECT_BYTES)
            for i in range(count):
                time_s = START_S + 3600 * (first_hour + hours * i / count)
                rows.append((time_s, f"{pop}{name}{int(OBJECTS[name] * rng.random() ** 3)}", name))
        lines = (
            f"{time_s:.3f},{key},{OBJECT_BYTES},{name}\n" for time_s, key, name in sorted(rows)
        )
        log = self.write("log.csv", "time,key,size,class\n" + "".join(lines))
        scan = self.dir / f"{pop}-{first_hour}.fd"
        cacheprint("scan", log, "-o", scan, "--exact", "--pop", pop, "--server", pop)
        self.collector.post(scan)
        self.collector.settle()
        return scan

    def plan(self, planner="", **more):
        return self.collector.get(f"/v1/plans/{planner}".rstrip("/"), method="POST", **more)

    def history(self, planner, **more):
        return self.collector.get(f"/v1/plans/{planner}/history", **more)["runs"]

    def run_by(self, planner, trigger, after=0):
        """Waits for the first run past the id `after` that this trigger called for."""

        def ids():
            runs = (run for run in self.history(planner) if run["id"] > after)
            return [run["id"] for run in runs if trigger in (t["kind"] for t in run["triggers"])]

        return self.collector.get(f"/v1/plans/{min(wait_for(ids, f'a plan on {trigger}'))}")

    def replan(self, planner, **config):
        """The run that a changed config sets off."""
        last = self.history(planner)[0]["id"]
        self.configure(**config)
        self.assertTrue(self.collector.reload())
        return self.run_by(planner, "config", last)


class Triggers(Plans):
    def test_a_request_gets_the_commands_plans_with_their_inputs(self):
        scans = [self.begin(), self.send(0, 2, "sfo", video=1)]
        records = self.plan()
        self.assertEqual(self.collector.get("/v1/plans"), records)
        for name, record in records.items():
            self.assertEqual((record["trigger"], record["outcome"]), ("request", "put_forward"))
            self.assertEqual(record["inputs"]["until"], START_S + 7200)
            for path in (name, f"{name}/latest", record["id"]):
                self.assertEqual(self.collector.get(f"/v1/plans/{path}"), record)

        provision, place = records["provision"], records["place"]
        loads = {row["class"]: round(row["load_bps"], -4) for row in provision["inputs"]["loads"]}
        self.assertEqual(loads, {"web": 2e6, "video": 3e6, "download": 1e6})
        self.assertEqual(provision["inputs"]["sites"], [{**s, "parent": None} for s in SITES])
        rows = "".join("{site},{cache_bytes},{capacity_bps}\n".format(**site) for site in SITES)
        sites = self.write("sites.csv", "site,cache_bytes,capacity_bps\n" + rows)
        alone = cacheprint_json("provision", *scans, "--sites", sites)
        self.assertAlmostEqual(provision["value"] / alone["midgress_bps"], 1, delta=0.002)
        self.assertEqual(provision["value"], provision["plan"]["midgress_bps"])

        ingress = self.write("ingress.csv", "class,ingress,transit\n*,nyc,provider\n")
        prices = [f"--{key}={value}" for key, value in PLACE.items() if "server" in key]
        alone = cacheprint_json(
            "place", self.collector.url, "--pops", PLACE["pops"], "--ingress", ingress, *prices
        )
        for table in ("placement", "by_servers", "net_benefit_usd"):
            self.assertEqual(place["plan"][table], alone[table])
        self.assertEqual({pop for pop, _ in pairs_of(place["assignment"])}, {"sea", "sfo"})
        self.assertEqual(place["inputs"]["settings"]["transit-cost"], "4")

    def test_the_schedule_plans_again_and_advice_stands(self):
        self.begin(plan_every="1s")
        for planner in ("provision", "place"):
            first = self.run_by(planner, "schedule")
            second = self.run_by(planner, "schedule", first["id"])
            self.assertEqual((first["outcome"], second["outcome"]), ("put_forward", "held"))
            self.assertEqual(second["standing_id"], first["id"])
            self.assertEqual(self.collector.get(f"/v1/plans/{planner}"), first)

    def test_a_load_past_the_threshold_plans_and_a_smaller_change_does_not(self):
        self.begin(plan_load_change=0.5, plan_history="1h")
        self.run_by("place", "load")
        self.collector.stop()
        self.collector.start()
        self.send(2, 1, video=2.8)
        # A request takes with it whatever else is calling for a run.
        asked = self.plan("place")
        self.assertEqual(asked["triggers"], [{"kind": "request"}])
        self.assertEqual([run["trigger"] for run in self.history("place")], ["request", "load"])
        self.send(3, 1, video=8)
        for planner in ("provision", "place"):
            record = self.run_by(planner, "load", asked["id"])
            change = {"pop": "sea", "class": "video", "planned_bps": 2e6, "load_bps": 8e6}
            self.assertEqual(record["triggers"], [{"kind": "load", **change}])
            loads = {row["class"]: row["load_bps"] for row in record["inputs"]["loads"]}
            self.assertAlmostEqual(loads["video"], 8e6, delta=2e4)

    def test_a_fall_in_load_counts_once_it_has_lasted_and_waits_for_the_cooldown(self):
        self.begin(plan_load_change=0.5, plan_cooldown="1h")
        self.run_by("place", "load")
        self.send(2, 1, video=0.5)
        self.assertEqual(self.plan("place")["triggers"], [{"kind": "request"}])
        self.send(3, 1, video=0.5)
        request, load = self.plan("place")["triggers"]
        self.assertEqual((request["kind"], load["load_bps"]), ("request", 0.5e6))

    def test_requests_at_once_are_all_answered(self):
        self.begin()
        with ThreadPoolExecutor(6) as pool:
            records = list(pool.map(self.plan, ["place", "provision"] * 3))
        self.assertEqual([record["planner"] for record in records], ["place", "provision"] * 3)
        self.assertEqual([run["outcome"] for run in self.history("place")].count("put_forward"), 1)

    def test_a_stop_answers_those_who_wait(self):
        self.begin(provision={"method": "local", "restarts": 10000, "step": 0.001})
        with ThreadPoolExecutor(2) as pool:
            answers = [pool.submit(self.collector.request, "/v1/plans", b"")]
            wait_for(lambda: self.collector.metrics()["cacheprint_plan_running"], "the run")
            answers.append(pool.submit(self.collector.request, "/v1/plans/place", b""))
            wait_for(lambda: self.collector.metrics()["cacheprint_plan_requests"], "the request")
            self.collector.stop()
            self.assertEqual([answer.result()[0] for answer in answers], [503, 503])
        self.collector.start()
        self.assertEqual(self.history("provision"), [])


class Margin(Plans):
    def test_a_placement_is_put_forward_only_past_the_margin(self):
        self.begin(provision=False, place={"max-servers": 1})
        first = self.plan("place")
        held = self.replan("place", provision=False, plan_margin=1)
        gain = held["value"] / first["value"] - 1
        self.assertTrue(0.05 < gain < 0.9, gain)
        self.assertAlmostEqual(held["gain"], gain, delta=1e-3)
        for margin, outcome in [(gain + 0.01, "held"), (gain - 0.01, "put_forward")]:
            self.assertEqual(self.collector.get("/v1/plans/place"), first)
            self.configure(provision=False, plan_margin=margin)
            self.assertTrue(self.collector.reload())
            second = self.plan("place")
            self.assertEqual(second["outcome"], outcome)
        (change,) = second["difference"]
        self.assertEqual(change["servers_before"], 1)
        self.assertEqual(change["servers"], second["plan"]["servers"])

        self.send(0, 2, "sfo")
        third = self.plan("place")
        started = {(at["pop"], name) for at in third["difference"] for name in at["start_caching"]}
        self.assertEqual(started, pairs_of(third["assignment"]) - pairs_of(second["assignment"]))
        self.assertIn(("sfo", "video"), started)

    def test_the_standing_placement_is_valued_at_todays_prices(self):
        self.begin(provision=False)
        first = self.plan("place")
        dearer = self.replan("place", provision=False, place={"backbone-cost": 5})
        hit_mbps = sum(pop["hit_bps"] for pop in first["plan"]["pops"]) / 1e6
        more_usd = hit_mbps * air_miles((47.6, -122.3), (40.7, -74.0)) / 1000
        self.assertAlmostEqual(dearer["standing_value"], first["value"] + more_usd, delta=0.02)
        poorer = self.replan("place", provision=False, place={"budget": 2})
        self.assertEqual((poorer["outcome"], poorer["plan"]["servers"]), ("put_forward", 1))
        self.assertIn("the budget allows 1", poorer["reason"])

    def test_a_provisioning_plan_is_held_until_it_gains_or_breaks(self):
        self.begin(place=False, provision={"pin": ["web=c", "video=c", "download=c"]})
        first = self.plan("provision")
        held = self.replan("provision", place=False, plan_margin=1)
        self.assertEqual(held["outcome"], "held")
        self.assertAlmostEqual(held["gain"], 1 - held["value"] / first["value"], delta=1e-4)
        self.assertGreater(held["gain"], 0.1)
        self.assertEqual(held["inputs"]["today"], first["assignment"])

        forced = self.replan(
            "provision", place=False, provision={"sites": SITES[:2]}, plan_margin=1
        )
        self.assertEqual(forced["outcome"], "put_forward")
        self.assertIn("c is no longer a site", forced["reason"])
        shares = shares_of(first["assignment"])
        for move in forced["difference"]:
            shares[move["class"], move["from"]] -= move["share"]
            shares[move["class"], move["to"]] += move["share"]
        shares.subtract(shares_of(forced["assignment"]))
        self.assertLess(max(map(abs, shares.values())), 1e-5)

    def test_a_plan_that_overloads_a_site_or_lacks_a_class_is_replaced_whatever_the_gain(self):
        self.begin(place=False, plan_margin=0.3, plan_history="1h")
        self.plan("provision")
        self.send(2, 1, video=16)
        self.assertRegex(self.plan("provision")["reason"], "no longer holds: .*capacity")
        self.send(3, 1, live=2)
        self.assertIn("no site to 36.4% of the load", self.plan("provision")["reason"])

    def test_a_ripple_in_load_does_not_unseat_a_plan_that_fills_a_site(self):
        sites = [{**SITES[1], "capacity_bps": 3e6}, {**SITES[2], "cache_bytes": 1e6}]
        config = {"place": False, "provision": {"sites": sites}}
        self.begin(**config)
        self.assertGreater(self.plan("provision")["plan"]["sites"][0]["utilization"], 0.999)
        for capacity_bps, outcome in [(2.97e6, "held"), (2.9e6, "put_forward")]:
            sites[0]["capacity_bps"] = capacity_bps
            self.assertEqual(self.replan("provision", **config)["outcome"], outcome)

    def test_todays_assignment_limits_the_moves(self):
        self.write("today.csv", "class,site,share\nweb,c,1\nvideo,c,1\ndownload,c,1\n")
        self.begin(place=False, provision={"today": "today.csv", "max-move": 0.2})
        for outcome in ("put_forward", "held"):
            record = self.plan("provision")
            self.assertEqual(record["outcome"], outcome)
            self.assertEqual(shares_of(record["inputs"]["today"]), {(c, "c"): 1 for c in MBPS})
            shares = shares_of(record["assignment"])
            moved_mbps = sum(mbps * (1 - shares[name, "c"]) for name, mbps in MBPS.items())
            self.assertAlmostEqual(moved_mbps / sum(MBPS.values()), 0.2, delta=0.002)

    def test_a_run_with_no_feasible_plan_is_recorded_and_the_standing_plan_stays(self):
        self.begin(plan_history="1h")
        first = self.plan("provision")
        self.send(2, 1, video=20)
        records = self.plan(status=422)
        self.assertEqual([r["outcome"] for r in records.values()], ["failed", "put_forward"])
        self.assertIn("capacity", records["provision"]["reason"])
        self.assertEqual(self.collector.output().count("no plan"), 1)
        self.assertEqual(self.collector.get("/v1/plans/provision"), first)
        metrics = self.collector.metrics()
        self.assertEqual(metrics['cacheprint_plan_failing{planner="provision"}'], 1)
        self.assertEqual(metrics['cacheprint_plan_failing{planner="place"}'], 0)
        self.assertEqual(
            metrics['cacheprint_plan_runs_total{planner="provision",outcome="put_forward"}'], 1
        )


class Delivery(Plans):
    def test_a_webhook_gets_what_is_put_forward_across_an_outage_and_a_crash(self):
        hook = Webhook(self)
        hook.refusing = True
        self.begin(provision=False, plan_output=[hook.url])
        first = self.plan("place")
        self.assertEqual(self.plan("place")["outcome"], "held")
        wait_for(lambda: hook.refused, "the first try")
        self.collector.kill()
        hook.refusing = False
        self.collector.start()
        self.assertEqual(self.collector.get("/v1/plans/place"), first)
        self.send(0, 2, "sfo")
        second = self.plan("place")
        self.assertEqual((second["id"], second["standing_id"]), (3, 1))
        wait_for(lambda: hook.taken and hook.taken[-1]["id"] == 3, "the second plan")
        self.assertEqual({body["id"] for body in hook.taken}, {1, 3})
        self.assertEqual(hook.taken[0], first)

    def test_a_kafka_topic_gets_each_plan_under_its_planners_name(self):
        broker = Broker()
        self.addCleanup(broker.close)
        self.begin(plan_output=[broker.url("plans")])
        records = self.plan()
        self.assertEqual(
            {key: json.loads(body) for key, body in broker.consume("plans", 2)}, records
        )


class Storage(Plans):
    def test_history_is_paged_and_pruned_but_keeps_the_standing_plan(self):
        self.begin(provision=False, plan_keep=2)
        for _ in range(5):
            self.plan("place")
        self.assertEqual([run["id"] for run in self.history("place")], [5, 4, 1])
        self.assertEqual([run["id"] for run in self.history("place", before=5, limit=1)], [4])
        self.collector.call("/v1/plans/3", status=404)
        self.collector.call("/v1/plans/place/history", limit=0, status=400)

    def test_a_restart_plans_only_if_the_config_has_changed(self):
        self.begin(plan_every="1h")
        self.run_by("place", "schedule")
        self.collector.stop()
        self.configure(plan_every="1h", place={"server-cost": 3})
        self.collector.start()
        self.assertEqual(self.run_by("place", "config")["triggers"], [{"kind": "config"}])
        self.assertEqual(len(self.history("provision")), 1)

    def test_records_of_the_first_version_are_still_read(self):
        self.begin()
        self.collector.stop()
        (database,) = self.collector.data_dir.glob("*.db")
        with closing(sqlite3.connect(database)) as db:
            db.executescript((DATA / "formats" / "plans-v1.sql").read_text())
        self.collector.start()
        old = self.collector.get("/v1/plans")
        for planner, record in self.plan().items():
            self.assertEqual(record["standing_id"], old[planner]["id"])
            self.assertAlmostEqual(record["standing_value"] / old[planner]["value"], 1, delta=0.02)


class Mistakes(Plans):
    def test_a_bad_config_is_named_by_its_line(self):
        self.write("sites.csv", "site,cache_bytes,capacity_bps\na,1GB,1Gbps\na,1GB,1Gbps\n")
        site = "provision:\n  sites: [{site: a, cache_bytes: 1GB, capacity_bps: 1Gbps}]\n"
        pop = "place:\n  pops: [{pop: sea, latitude: 47, longitude: -122}]\n"
        for config, place, words in [
            ("provision:\n  seed: 1\n", "bad.yaml:", "needs `sites`"),
            ("provision: yes\n", "bad.yaml:1", "provision"),
            ("provision:\n  sites: sites.csv\n", "sites.csv:3", "duplicate 'a'"),
            ("provision:\n  sites: absent.csv\n", "bad.yaml:2", "absent.csv"),
            (site + "  metod: best\n", "bad.yaml:3", "method"),
            (site + "  pin: [web=z]\n", "bad.yaml:", "'z'"),
            (site + "  today: [a]\n", "bad.yaml:3", "today"),
            ("place:\n  budget: 1\n", "bad.yaml:", "needs `pops`"),
            (pop + "  server-cost: -1\n", "bad.yaml:3", "server-cost"),
            (pop + "  sweep: disk\n", "bad.yaml:3", "'disk'"),
            (pop + "  ingress: [{class: web, ingress: ams}]\n", "bad.yaml:3", "unknown POP 'ams'"),
            (pop + "plan-margin: 5\n", "bad.yaml:3", "plan-margin"),
            (pop + "plan-output: [plans.json]\n", "plan-output", "kafka://"),
        ]:
            with self.subTest(config):
                words_of_check = ("--data-dir", self.dir, "-c", self.write("bad.yaml", config))
                said = cacheprint("collect", "--check", *words_of_check, status=2).stderr
                self.assertIn(place, said)
                self.assertIn(words, said)

    def test_a_share_may_be_a_percentage(self):
        self.begin(provision=False, plan_margin="5%", plan_load_change="150%", plan_history="1h")
        first = self.run_by("place", "load")
        self.assertEqual(first["margin"], 0.05)
        # Video had 2 Mbps. A rise of 125% is within the threshold, and one of 175% is past it.
        self.send(2, 1, video=4.5)
        self.send(3, 1, video=5.5)
        change = {"pop": "sea", "class": "video", "planned_bps": 2e6, "load_bps": 5.5e6}
        second = self.run_by("place", "load", first["id"])
        self.assertEqual(second["triggers"], [{"kind": "load", **change}])

    def test_a_bad_reload_keeps_the_old_config(self):
        self.begin()
        self.configure(place={"server-cost": "dear"})
        self.assertFalse(self.collector.reload())
        self.assertEqual(self.plan("place")["plan"]["prices"]["server_usd"], 2)

    def test_what_cannot_be_planned_says_why(self):
        self.collector = start_collector(self, "-c", self.configure(provision=False))
        self.assertEqual(self.collector.get("/v1/plans"), {"provision": None, "place": None})
        self.assertIn("section", self.plan("provision", status=409)["error"])
        self.assertIn("no traffic", self.plan("place", status=409)["error"])
        self.assertIn("what-if", self.plan("place", budget=1, status=400)["error"])
        for path in ("place", "provision/latest", "7", "9" * 30, "size", "place/all"):
            self.collector.call(f"/v1/plans/{path}", status=404)
        self.send(0, 1, "ams")
        self.assertIn("--pop names", self.plan("place", status=422)["reason"])
        self.send(0, 1)
        self.assertIn("'ams' is left out", " ".join(self.plan("place")["plan"]["warnings"]))


class Routing(Plans):
    def buckets(self):
        routing = self.collector.get("/v1/plans/provision/routing?class-by=path")
        return {
            (c["class"], bucket): r["site"]
            for c in routing["classes"]
            for r in c["ranges"]
            for bucket in range(r["first"], r["last"] + 1)
        }

    def test_a_new_standing_plan_moves_only_the_buckets_that_must_move(self):
        pins = ["web=a:40%", "web=b:30%", "web=c:30%"]
        self.begin(provision={"pin": pins}, place=False)
        self.collector.get("/v1/plans/provision/routing", status=404)
        self.plan("provision")
        before = self.buckets()
        pins = ["web=a:20%", "web=b:30%", "web=c:50%"]
        self.replan("provision", provision={"pin": pins}, place=False)
        after = self.buckets()
        moves = Counter((before[key], after[key]) for key in before if key[0] == "web")
        self.assertEqual(
            moves, {("a", "a"): 2000, ("a", "c"): 2000, ("b", "b"): 3000, ("c", "c"): 3000}
        )
        self.collector.get("/v1/plans/provision/routing?to=nginx&class-by=type", status=400)


if __name__ == "__main__":
    main()
