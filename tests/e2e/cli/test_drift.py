"""`cacheprint drift` on synthetic logs with incidents, whose costs a replay gives."""

import random
import shutil

from harness import cacheprint, cacheprint_json, csv_rows, main
from harness.drift import BUST, CLASSES, SHRINK, SIZE, Drift, told
from harness.incidents import EPOCH, Incident, costs, hour_of, make
from harness.varnish import Varnish


class Causes(Drift):
    def only_alert(self, incident, expected, **more):
        """It must fire in time, tell what the replay tells, and resolve."""
        log = self.log(incident, **more)
        alerts = self.alerts(log)
        self.assertEqual(told(alerts), [expected])
        alert = alerts[0]
        self.assertTrue(incident.start_h < hour_of(alert["time"]) <= incident.start_h + 3, alert)
        self.assertAlmostEqual(hour_of(alert["since"]), incident.start_h, delta=1)
        self.assertEqual(told(alerts, "state", "outcome"), [("resolved", "recovered")])
        self.assertGreater(hour_of(alert["resolved"]), incident.end_h)
        lost = alert["usual_request_hit_rate"] - alert["request_hit_rate"]
        ends = incident.end_h, hour_of(alert["resolved"])  # a cache takes time to fill again
        most, least = (costs(log, incident.start_h, end)[expected[0]] for end in ends)
        self.assertTrue(least - 0.02 < lost < most + 0.03, (least, lost, most))
        self.assertAlmostEqual(sum(c["request_loss"] for c in alert["causes"]), lost, delta=1e-4)
        self.assertGreater(alert[f"{expected[1]}_share"], 0.8)
        self.assertGreater(alert["extra_midgress_bps"], 0)
        return alert

    def test_a_larger_catalogue(self):
        wider = Incident("swap", 44, 50, "web", "web:0.35:0.1")
        self.only_alert(wider, ("web", "traffic", "less_reuse"))

    def test_cache_busting_is_the_traffics_fault_even_with_a_cache_status(self):
        self.only_alert(BUST, ("web", "traffic", "less_reuse"), status=True)

    def test_more_that_cannot_be_stored(self):
        alert = self.only_alert(
            Incident("nostore", 44, 50, "web", 0.4), ("web", "traffic", "unstorable")
        )
        self.assertAlmostEqual(alert["unstorable_share"], 0.4, delta=0.04)

    def test_a_neighbour_is_named_and_the_restoring_size_restores(self):
        grown = Incident("swap", 44, 50, "video", "video:0.9:0.05:8")
        alert = self.only_alert(grown, ("web", "neighbour", "squeezed"))
        self.assertEqual(alert["culprit"], "video")
        self.assertAlmostEqual(alert["culprit_load"], 6, delta=1.2)
        size = alert["restore_bytes"]
        larger = make(self.dir / "larger.csv", 1, 50, CLASSES, size, [grown])
        rows = csv_rows(larger.with_name("larger.csv.truth").read_text())
        rows = [r for r in rows if int(r["hour"]) >= 45 and r["class"] == "web"]
        rate = sum(int(r["hits"]) for r in rows) / sum(int(r["requests"]) for r in rows)
        self.assertAlmostEqual(rate, alert["usual_request_hit_rate"], delta=0.035)

    def test_a_smaller_cache_is_the_caches_fault(self):
        alert = self.only_alert(
            SHRINK, ("web", "cache", "shortfall"), status=True, classes=CLASSES[:1]
        )
        self.assertEqual(alert["restore_bytes"], SIZE)
        self.assertAlmostEqual(alert["acting_bytes"] / SIZE, 0.1, delta=0.05)

    def test_a_fault_that_hurts_every_class_is_one_alert_even_on_the_first_day(self):
        classes = ("web:0.3:0.01", "web2:0.3:0.01", "video:0.05")
        log = self.log(Incident("shrink", 15, 30, "*", 0.1), hours=20, classes=classes, status=True)
        self.assertEqual(
            told(self.alerts(log), "class", "kind", "state"), [("*", "cache", "firing")]
        )

    def test_a_size_that_the_agent_says_has_shrunk(self):
        header, *lines = self.log().read_text().splitlines(keepends=True)
        for name, size, late in ("a", SIZE, False), ("b", SIZE // 8, True):
            part = [line for line in lines if (hour_of(line.split(",")[0]) >= 44) == late]
            path = self.write(f"{name}.csv", "".join([header, *part]))
            cacheprint("scan", path, "-o", self.dir / f"{name}.fd", "--cache-size", size)
        for size in None, SIZE:
            alerts = self.alerts(self.dir / "a.fd", self.dir / "b.fd", size=size)
            self.assertEqual(told(alerts, "cause", "restore_bytes"), [("resized", SIZE)])

    def test_a_gap_and_unreadable_lines_are_the_agents_and_blame_no_traffic(self):
        gaps = Incident("gap", 30, 33, "*", 1), Incident("gap", 37.6, 38.3, "*", 1)
        alerts = self.alerts(self.log(*gaps, Incident("garble", 46, 50, "*", 0.6)))
        causes = ["silent", "silent", "skipping"]
        self.assertEqual(told(alerts), [("*", "agent", cause) for cause in causes])
        for alert, since, resolved in zip(alerts, (30, 37.6, 46), (33, 38.3, 51)):
            self.assertAlmostEqual(hour_of(alert["since"]), since, delta=0.05)
            self.assertAlmostEqual(hour_of(alert["resolved"]), resolved, delta=0.05)


class Quiet(Drift):
    def test_steady_traffic_with_huge_objects_raises_none_at_any_size_or_window(self):
        log = self.log(hours=80, classes=("web:0.2", "download:0.2", "video:0.1"))
        for window in "1h", "15m":
            cacheprint("scan", log, "-o", self.dir / "log.fd", "--window", window)
            for size in "100MB", "1GB", "20GB", "10TB":
                answer = cacheprint_json("drift", self.dir / "log.fd", "--size", size)
                self.assertEqual(answer["alerts"], [], (window, size))
                self.assertGreater(answer["windows"]["compared"], 45)

    def test_a_cache_that_never_fitted_its_prediction_raises_none(self):
        self.assertEqual(self.alerts(self.log(status=True), size=SIZE // 30), [])

    def test_a_neighbour_that_goes_back_to_its_old_load_has_not_drifted(self):
        grown = Incident("swap", 30, 100, "video", "video:0.6:0.05:8")
        alerts = self.alerts(self.log(grown, hours=115), size=3 * SIZE)
        self.assertEqual(
            told(alerts, "class", "kind", "outcome"), [("web", "neighbour", "recovered")]
        )

    def test_a_cache_that_never_fills_is_still_watched(self):
        self.assertEqual(told(self.alerts(self.log(BUST), size="10TB"), "class"), [("web",)])

    def test_what_happens_every_night_is_usual_from_the_second(self):
        nightly = [Incident("bust", 24 * day + 19, 24 * day + 21, "web", 0.5) for day in range(3)]
        closed = [Incident("gap", 24 * day + 2, 24 * day + 6, "*", 1) for day in range(3)]
        alerts = self.alerts(self.log(*nightly, *closed, hours=72))
        self.assertEqual([a for a in alerts if hour_of(a["since"]) > 24], [])

    def test_a_change_that_lasts_fires_once_and_is_accepted_after_a_week(self):
        lasting = Incident("bust", 60, 999, "web", 0.3)
        alerts = self.alerts(self.log(lasting, hours=260, classes=["web:0.15:0.01"]))
        self.assertEqual(told(alerts, "class", "outcome"), [("web", "accepted")])


class Fleet(Drift):
    def test_one_servers_fault_names_it_and_a_shared_change_names_the_pop(self):
        early = Incident("shrink", 30, 36, "*", 0.1)
        files = [self.server("a", BUST), self.server("b", early, BUST), self.server("c", BUST)]
        files.append(self.server("d", pop="ams", hours=52))
        expected = [("fra", "b", "cache"), ("fra", None, "traffic"), ("ams", "d", "agent")]
        self.assertEqual(told(self.alerts(*files, size=None), "pop", "server", "kind"), expected)
        shutil.copy(files[0], self.dir / "again.fd")
        again = self.alerts(*files, self.dir / "again.fd", "--server", "a")
        self.assertEqual(told(again, "server", "class"), [("a", "web")])

    def test_hours_in_which_a_pop_lacked_a_server_are_not_its_usual(self):
        away = Incident("gap", 4, 40, "*", 1)
        files = self.server("a", hours=48), self.server("b", away, hours=48, size=SIZE // 20)
        self.assertEqual(told(self.alerts(*files, size=None), "server", "kind"), [("b", "agent")])


class RealCache(Drift):
    def test_a_varnish_restarted_with_a_quarter_of_its_cache_is_the_caches_fault(self):
        log, size, rng = self.dir / "varnish.csv", 8 << 20, random.Random(1)
        for name, cache_bytes, seconds in ("whole", size, range(3600)), (
            "quarter",
            size // 4,
            range(3600, 4800),
        ):
            with Varnish(self.dir / name, cache_bytes, log) as varnish:
                for second in seconds:
                    number = int(20000 ** rng.random())
                    varnish.get(EPOCH + second, f"/{number}.jpg", 10000 + number * 7919 % 30000)
            alerts = self.alerts(log, "--window", "5m", size=size)
            self.assertEqual(told(alerts), [("image", "cache", "shortfall")] * (name == "quarter"))
        self.assertLessEqual(alerts[0]["time"], EPOCH + 3600 + 3 * 300)
        self.assertAlmostEqual(alerts[0]["acting_bytes"] / size, 0.25, delta=0.1)


class Output(Drift):
    def test_the_csv_and_the_words(self):
        log = self.log(BUST, hours=48)
        text = cacheprint("drift", log, "--size", SIZE, "--csv").stdout
        self.assertTrue(text.startswith("time,class,kind,"), text)
        (row,) = csv_rows(text)
        self.assertIn(int(row["time"]), [EPOCH + 3600 * hour for hour in (45, 46, 47)])
        self.assertEqual((row["class"], row["kind"], row["resolved"]), ("web", "traffic", ""))
        said = " ".join(cacheprint("drift", log, "--size", SIZE).stdout.split())
        self.assertIn(row["summary"], said)
        self.assertEqual(self.alerts(log, "--alert-drop", 0.5), [])
        self.assertEqual(self.alerts(log, "--mix", "video"), [])

    def test_a_short_log_and_a_missing_size_are_explained(self):
        log = self.log(hours=5)
        done = cacheprint("drift", log, "--size", SIZE, "--csv")
        self.assertEqual(len(done.stdout.splitlines()), 1)
        self.assertIn("two days or more", done.stderr)
        self.assertIn("--size", cacheprint("drift", log, status=2).stderr)


if __name__ == "__main__":
    main()
