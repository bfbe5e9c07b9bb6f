"""One incident is one alert, which says truly what happened and how it ended. The logs are
synthetic."""

from harness import AGENT, cacheprint_json, csv_rows, main, run
from harness.drift import BUST, SIZE, Drift, told
from harness.incidents import Incident, costs, hour_of

THREE = ("web:0.3:0.01", "web2:0.15:0.004", "image:0.3:0.002")


class OneAlert(Drift):
    def test_one_servers_change_is_not_its_pops(self):
        for start, share in (12, 0.5), (44, 0.6):
            for incident in (
                Incident("bust", start, start + 6, "web", share),
                Incident("shrink", start, start + 6, "*", 0.1),
            ):
                with self.subTest(incident):
                    how = {"hours": start + 6, "classes": THREE}
                    files = self.server("a", incident, **how), self.server("b", **how)
                    self.assertEqual(told(self.alerts(*files, size=None), "server"), [("a",)])

    def test_a_change_that_spreads_ends_as_one_alert_that_names_its_servers(self):
        first, later = (Incident("bust", start, 99, "web", 0.3) for start in (40, 46))
        files = [self.server("a", first), self.server("b", later), self.server("c")]
        self.assertEqual(
            told(self.alerts(*files, size=None), "server", "outcome", "servers"),
            [("a", "merged", None), (None, None, ["a", "b"])],
        )

    def test_a_restart_is_one_alert_whichever_class_shows_it_first(self):
        for start in 14, 40:
            restart = Incident("shrink", start, start + 5, "*", 0.3)
            log = self.log(restart, hours=start + 16, classes=THREE, status=True)
            for window in "5m", "1h":
                with self.subTest(start=start, window=window):
                    alerts = self.alerts(log, "--window", window)
                    self.assertEqual(told(alerts, "cause", "outcome"), [("shortfall", "recovered")])

    def test_a_neighbour_that_squeezes_several_classes_is_one_alert(self):
        grown = Incident("swap", 44, 50, "video", "video:0.9:0.05:8")
        classes = ("web:0.35:0.01", "web2:0.35:0.01", "video:0.15:0.05:8")
        (alert,) = self.alerts(self.log(grown, hours=50, classes=classes))
        self.assertEqual(alert["culprit"], "video")
        self.assertEqual(sorted([alert["class"], *alert["other_classes"]]), ["web", "web2"])
        self.assertIn(f"hurts {alert['other_classes'][0]}.", alert["summary"])

    def test_a_log_in_another_format_is_not_silent_too(self):
        log = self.log(Incident("garble", 44, 50, "*", 1))
        self.assertEqual(told(self.alerts(log), "cause", "outcome"), [("skipping", "recovered")])


class Rise(Drift):
    def test_removing_a_cache_busting_parameter_raises_none(self):
        for end in 10, 40:
            removed = Incident("bust", 0, end, "image", 0.8)
            log = self.log(removed, hours=end + 14, classes=THREE, status=True)
            self.assertEqual(self.alerts(log, "--window", "15m"), [], end)

    def test_nor_does_it_when_only_the_prediction_rises(self):
        """The cache had left the parameter out of its key all along."""
        for end in 10, 40:
            how = {"hours": end + 14, "classes": THREE, "status": True}
            removed = Incident("bust", 0, end, "image", 0.8)
            logged = self.log(removed, **how).read_text().splitlines()
            served = self.log(name="served.csv", **how).read_text().splitlines()
            lines = (
                f"{line.rpartition(',')[0]},{other.rpartition(',')[2]}\n"
                for line, other in zip(logged, served)
            )
            log = self.write("both.csv", "".join(lines))
            for window in "15m", "1h":
                alerts = self.alerts(log, "--window", window)
                self.assertEqual(told(alerts, "summary"), [], (end, window))


class Ending(Drift):
    def told_late(self, name, start, hours):
        """A cache that shrinks at `start`, and whose agent is told so five hours later."""
        shrink = Incident("shrink", start, 999, "*", 0.15)
        seed = sum(name.encode())
        log = self.log(shrink, hours=hours, classes=THREE, status=True, seed=seed)
        header, *lines = log.read_text().splitlines(keepends=True)
        followed, shipped = self.write(f"{name}.csv", header), self.dir / f"{name}.out"
        for size, late in (SIZE, False), (0.15 * SIZE, True):
            with open(followed, "a") as out:
                out.writelines(x for x in lines if (hour_of(x.split(",")[0]) >= start + 5) == late)
            words = ["-i", followed, "-o", shipped, "--state-dir", self.dir / f"{name}.state"]
            words += ["--server", name, "--pop", "fra", "--window", "1h", "--cache-size", int(size)]
            run(AGENT, *words, "--once", "--from-start")
        return shipped

    def test_a_smaller_size_that_the_agent_is_told_is_accepted_and_no_recovery(self):
        for start in 10, 40:
            with self.subTest(start):
                hours = start + 36
                shrunk = self.told_late(f"a{start}", start, hours)
                neighbour = self.server("b", hours=hours, classes=THREE)
                (alert,) = self.alerts(shrunk, neighbour, size=None)
                self.assertEqual(
                    told([alert], "server", "outcome", "accepted_bytes"),
                    [(f"a{start}", "accepted", 0.15 * SIZE)],
                )
                self.assertLessEqual(hour_of(alert["resolved"]), start + 9)
                rate = alert["latest_request_hit_rate"]
                self.assertLess(rate, alert["usual_request_hit_rate"] - 0.05)
                self.assertRegex(alert["summary"], f"45 MB was accepted.* is now {100 * rate:.1f}%")

    def test_a_resolved_alert_says_so_and_gives_no_advice(self):
        (firing,), (over,) = (self.alerts(self.log(BUST, hours=hours)) for hours in (48, 58))
        self.assertRegex(
            firing["summary"], "^The request hit rate of web fell .* `cacheprint advise"
        )
        self.assertRegex(over["summary"], "^Recovered: .* had fallen")
        self.assertNotIn("cacheprint advise", over["summary"])
        rows = csv_rows((self.dir / "log.csv.truth").read_text())
        end = hour_of(over["resolved"])
        rows = [r for r in rows if r["class"] == "web" and end - 3 <= int(r["hour"]) < end]
        rate = sum(int(r["hits"]) for r in rows) / sum(int(r["requests"]) for r in rows)
        self.assertAlmostEqual(over["latest_request_hit_rate"], rate, delta=0.01)


class FirstDay(Drift):
    def test_a_sharp_fall_in_the_traffic_is_found_against_the_recent_windows(self):
        bust = Incident("bust", 8, 99, "web", 0.4)
        for status, size in (True, SIZE), (False, SIZE), (False, "10TB"):
            log = self.log(bust, hours=11, classes=["web:0.5:0.01"], status=status)
            for window in "5m", "1h":
                with self.subTest(status=status, size=size, window=window):
                    (alert,) = self.alerts(log, "--window", window, size=size)
                    self.assertEqual(told([alert]), [("web", "traffic", "less_reuse")])
                    self.assertTrue(8 < hour_of(alert["time"]) <= 10, alert)
                    lost = alert["usual_request_hit_rate"] - alert["request_hit_rate"]
                    if size == SIZE:
                        self.assertAlmostEqual(lost, costs(log, 8, 11)["web"], delta=0.04)

    def test_it_goes_on_firing_through_the_second_day(self):
        log = self.log(Incident("bust", 20, 99, "web", 0.5), hours=60)
        self.assertEqual(told(self.alerts(log), "class", "state"), [("web", "firing")])

    def test_the_answer_says_what_is_still_being_learned(self):
        answer = cacheprint_json("drift", self.log(hours=5), "--size", SIZE)
        self.assertIn("recent windows", " ".join(answer["warnings"]))


if __name__ == "__main__":
    main()
