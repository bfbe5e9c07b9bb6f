"""Wrong clocks: what the collector doubts, what it says, and what stays as it was."""

import gzip
import random
import time

from harness import DATA, cacheprint_json, main, wait_for
from harness.blemishes import YEAR, BlemishCase, hit_rate, moved, replayed, this_hour, traffic
from harness.fleet import DAY, EPOCH, HOUR
from harness.postgres import shared_server, sql
from harness.webhook import Webhook


def now():
    return int(time.time()) // 300 * 300


def busted(lines, share):
    """That share of the URLs become unique, and the cache hits what it then would."""
    draw = random.Random(1)
    return replayed([q._replace(key=f"/{q.time}") if draw.random() < share else q for q in lines])


class Ahead(BlemishCase):
    def wait_for_drift(self):
        self.collector.settle()
        wait_for(lambda: self.collector.status()["drift"]["settled"], "drift")

    def test_a_server_years_ahead_is_evicted_first_and_the_disk_keeps_to_the_cap(self):
        collector = self.collect("--max-store-size", "2MB")
        good = traffic(1, this_hour() - 2 * HOUR, 2 * HOUR)
        frames = self.frames(good, "good")
        collector.post(b"".join(frames[:12]))
        wild = b"".join(self.frames(traffic(2, now() + 5 * YEAR, 4 * DAY, 5), "wild"))
        self.assertGreater(len(wild), 2e6)
        self.assertEqual(collector.post(wild)["stored"], 0)
        collector.settle()
        collector.post(b"".join(frames[12:]))
        self.assert_surfaces(good)
        self.assertEqual(collector.status()["upkeep"]["crowded_out"], 0)
        self.assertIn("ahead", self.warnings("wild")["clock"])
        wait_for(
            lambda: sum(f.stat().st_size for f in collector.data_dir.iterdir()) <= 2e6,
            "the files to fit",
            seconds=20,
        )

    def test_local_time_is_named_whoever_reports_first(self):
        logs = {name: traffic(name, now() - HOUR, HOUR) for name in "abc"}
        local = traffic("d", now() + HOUR, HOUR)
        for order in ("abcd", "dabc"):
            with self.subTest(order):
                self.collect(name=order)
                for name in order:
                    self.send(logs.get(name, local), name)
                self.assert_surfaces(sum(logs.values(), []))
                self.assertEqual(self.collector.get("/v1/series")["points"][-1]["servers"], 3)
                self.assertEqual(self.server("d")["likely_zone"], "+02:00")
                self.assertIn("--time-zone +02:00", self.warnings("d")["clock"])
                self.assertEqual(self.warnings("a"), {})
                kept = self.collector.get("/v1/curve", doubted=1, sizes=1)["requests"]
                self.assertEqual((kept, self.doubted_requests()), (len(local), len(local)))

    def test_local_time_in_old_logs_does_not_replace_the_last_hour(self):
        self.collect()
        logs = {name: traffic(name, EPOCH, HOUR) for name in "abc"}
        for name, log in {**logs, "d": traffic("d", EPOCH + 2 * HOUR, HOUR)}.items():
            self.send(log, name)
        self.assert_surfaces(sum(logs.values(), []), last="1h")
        self.assertEqual(self.server("d")["likely_zone"], "+02:00")

    def test_a_fleet_that_is_all_ahead_is_believed_and_named(self):
        """The second server is doubted only until the first has caught up with it."""
        self.collect()
        a, b = (traffic(name, now() - HOUR, 3 * HOUR) for name in "ab")
        frames = self.frames(a, "a")
        self.collector.post(b"".join(frames[:6]))
        self.assertGreater(self.send(b, "b")["doubted"], 0)
        self.collector.post(b"".join(frames[6:]))
        self.assert_surfaces(a + b)
        self.assertEqual([self.server(name)["likely_zone"] for name in "ab"], ["+02:00"] * 2)

    def test_a_few_wrong_lines_move_no_clock(self):
        for age, end in ("live", now()), ("old", EPOCH):
            for at, count in (0, 1), (0, 5), (100, 5):
                with self.subTest(age, at=at, count=count):
                    self.collect(name=f"{age}-{at}-{count}")
                    log = traffic(1, end - HOUR, HOUR)
                    log[at : at + count] = moved(log[at : at + count], 15 * HOUR)
                    self.send(log, "a")
                    status = self.collector.status()
                    self.assertEqual(status["newest"], end)
                    self.assertGreaterEqual(status["requests"], len(log) - count)
                    self.assertEqual(status["requests"] + self.doubted_requests(), len(log))

    def test_drift_goes_on_after_ten_minutes_ahead(self):
        """The hit rate falls by 60% in the third day, an hour after the clock was put right."""
        for age, end, hours in ("live", this_hour(), 20), ("old", EPOCH, 2), ("old", EPOCH, 20):
            with self.subTest(age, hours=hours):
                self.collect(name=f"{age}-{hours}")
                log = traffic(1, end - 3 * DAY, 3 * DAY, 4)
                wrong, fall = len(log) - 4 * 900, len(log) - 3 * 900
                log[wrong : wrong + 150] = moved(log[wrong : wrong + 150], hours * HOUR)
                usual = hit_rate(log[:fall])
                log[fall:] = busted(log[fall:], 0.33)
                self.assertAlmostEqual(hit_rate(log[fall:]) / usual, 0.4, delta=0.08)
                frames = self.frames(log, "a", window="10m")
                for part in frames[:-23], frames[-23:]:
                    self.collector.post(b"".join(part))
                    self.wait_for_drift()
                alerts = self.collector.get("/v1/alerts", kind="traffic")["alerts"]
                self.assertTrue(alerts)
                for alert in alerts:
                    self.assertAlmostEqual(alert["since"], end - 3 * HOUR, delta=HOUR)
                self.assertEqual(self.doubted_requests(), 150)
                self.assertEqual(list(self.warnings("a")), ["doubted"])

    def test_an_alert_whose_windows_are_taken_back_is_resolved_at_the_webhook(self):
        webhook = Webhook(self)
        self.collect("--alert-webhook", webhook.url)
        log = traffic(1, EPOCH, 12 * HOUR, 2)
        fall, wrong, right = 8 * 1800, 10 * 1800, 11 * 1800
        log[fall:] = busted(log[fall:], 0.6)
        log[wrong:right] = moved(log[wrong:right], 3 * HOUR)
        frames = self.frames(log, "a", window="10m")
        self.collector.post(b"".join(frames[:-6]))
        self.wait_for_drift()
        firing = self.collector.get("/v1/alerts", state="firing")["alerts"]
        self.assertTrue(firing)
        self.collector.post(b"".join(frames[-6:]))
        self.wait_for_drift()

        def outcomes():
            sent = (alert for message in webhook.taken for alert in message)
            return {a["labels"]["id"]: a["annotations"].get("outcome") for a in sent}

        for alert in firing:
            wait_for(lambda: outcomes().get(alert["id"]) == "withdrawn", "the message", 20)
            [after] = self.collector.get("/v1/alerts", id=alert["id"])["alerts"]
            self.assertEqual((after["state"], after["outcome"]), ("resolved", "withdrawn"))
            self.assertLessEqual(after["resolved"], EPOCH + 12 * HOUR)


class Behind(BlemishCase):
    def test_of_two_servers_the_one_years_behind_leads_nothing(self):
        sites = self.write("sites.csv", "site,cache,capacity\none,1MB,1Gbps\n")
        config = self.write("plans.yaml", f"provision: {{sites: {sites}}}\nplan-every: 0\n")
        for age, end in ("live", now()), ("old", EPOCH):
            with self.subTest(age):
                collector = self.collect("-c", config, name=age)
                good = traffic(1, end - HOUR, HOUR)
                self.send(good, "good")
                behind = traffic(2, end - 5 * YEAR, HOUR)
                self.send([q._replace(class_name="stale") for q in behind], "behind")
                self.assert_surfaces(good, last="1d")
                self.assertEqual(collector.status()["newest"], end)
                plan = collector.call("/v1/plans/provision", b"", method="POST").decode()
                self.assertIn('"video"', plan)
                self.assertNotIn("stale", plan)
                self.assertIn("behind", self.warnings("behind")["clock"])
                self.assertEqual(self.warnings("good"), {})

    def test_an_old_log_replays_beside_a_live_fleet(self):
        self.collect()
        live, old = traffic(1, now() - HOUR, HOUR), traffic(2, EPOCH - 30 * DAY, HOUR)
        old += moved(old, 20 * HOUR)
        self.send(live, "live")
        self.send(old, "old", pop="fra")
        self.assert_surfaces(live + old)
        self.assertEqual(self.collector.get("/v1/curve", pop="fra")["requests"], len(old))


class StoredDatabases(BlemishCase):
    """Each has an hour of three servers: a, b with no size, and one whose clock says 2100."""

    def check(self, file, by_class):
        data = self.dir / "collector" / "data"
        data.mkdir(parents=True)
        (data / "cacheprint.db").write_bytes(
            gzip.decompress((DATA / "formats" / file).read_bytes())
        )
        self.collect()
        self.check_contents(by_class)

    def check_contents(self, by_class):
        a, b = (traffic(name, EPOCH, HOUR, 30) for name in "ab")
        self.assert_surfaces(a + b, by_class)
        self.assert_counters(a + b)
        self.assertIn("ahead", self.warnings("wild")["clock"])
        [pop] = self.collector.get("/v1/pops")["pops"]
        self.assertAlmostEqual(pop["sized_byte_hit_rate"], hit_rate(a), places=5)
        self.assertAlmostEqual(pop["observed_byte_hit_rate"], hit_rate(a + b), places=5)
        later = traffic("a", EPOCH + HOUR, HOUR, 30)
        self.send(later, "a")
        self.assert_surfaces(a + b + later, by_class)
        self.assert_counters(a + b + later)

    def test_the_future_is_taken_out_of_version_1(self):
        self.check("collector-v1-wrong-clock.db.gz", by_class=False)
        self.assertEqual(self.doubted_requests(), 120)

    def test_version_2_opens(self):
        self.check("collector-v2.db.gz", by_class=True)

    def test_version_3_opens(self):
        self.check("collector-v3.db.gz", by_class=True)

    def test_version_4_opens(self):
        self.check("collector-v4.db.gz", by_class=True)

    def test_version_4_in_postgresql_opens_and_its_views_keep_their_columns(self):
        url, fresh = shared_server().database(), shared_server().database()
        sql(url, gzip.decompress((DATA / "formats" / "postgres-v4.sql.gz").read_bytes()).decode())
        columns = (
            "SELECT table_name, ordinal_position, column_name, data_type"
            " FROM information_schema.columns WHERE table_schema = 'cacheprint'"
        )
        promised = sql(url, columns)
        self.collect("--store", fresh, name="fresh").stop()
        present = sql(fresh, columns)
        self.assertEqual([column for column in promised if column not in present], [])
        self.collect("--store", url)
        self.check_contents(by_class=True)


class Lately(BlemishCase):
    def test_last_and_since_count_back_from_the_newest_window(self):
        self.collect()
        log = traffic(1, EPOCH, 5 * HOUR)
        self.send(log, "a")
        for source in self.collector.url, self.dir / "scan.fd":
            for words, hours in (
                (["--last", "2h"], 2),
                (["--since", "2h"], 2),
                (["--last", "2h", "--until", EPOCH + HOUR], 1),
                (["--since", EPOCH + 2 * HOUR], 3),
            ):
                with self.subTest(source=source, words=words):
                    answer = cacheprint_json("curve", source, *words)
                    self.assertEqual(answer["requests"], hours * 360)
        self.assert_surfaces(log[-720:], since="2h")


if __name__ == "__main__":
    main()
