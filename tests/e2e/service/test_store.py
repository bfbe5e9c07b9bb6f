"""The collector's database: roll-up, expiry, old versions, backups, kills and bad disks."""

import gzip
import random
import sqlite3
import threading
from contextlib import closing
from http.client import HTTPException

from harness import DATA, cacheprint, curve, main, oracle, wait_for
from harness.collector import split_frames, start_collector
from harness.fleet import DAY, EPOCH, HOUR, SIZES, FleetCase, scan, shifted, spoiled

AT_ONCE = ("--grace", "0s", "--merge-delay", "0s")


def query(collector, text, *arguments):
    with closing(sqlite3.connect(collector.data_dir / "cacheprint.db")) as db, db:
        return db.execute(text, arguments).fetchall()


class Retention(FleetCase):
    def move_clock(self, collector, days):
        """Two servers of another POP report from that many days on. Returns their requests."""
        later = shifted(self.requests[:2], days * DAY)
        for name, request in zip("yz", later):
            collector.post(scan([request], name, "fra")[0])
        collector.settle()
        return later

    def window_lengths(self, collector):
        series = collector.get("/v1/series", pop="ams", since=EPOCH, step=1)
        return [point["seconds"] for point in series["points"]]

    def test_windows_become_hours_then_days_and_then_go(self):
        collector = start_collector(self, *AT_ONCE, "--retention", "30d")
        collector.post(self.everything)
        before, others = curve(SIZES, collector.url), []
        for days, lengths in ((1, [600] * 12), (3, [HOUR] * 2), (14, [HOUR] * 2), (17, [DAY])):
            others += self.move_clock(collector, days)
            self.assertEqual(self.window_lengths(collector), lengths)
            self.assert_holds(collector, self.requests, others)
            self.assert_curve(collector, before, 0.05, "--pop", "ams")
            self.assertEqual(collector.post(self.everything)["duplicate"], 24)
        self.assertEqual(collector.get("/v1/curve", server="b")["requests"], len(self.logs[1]))
        others += self.move_clock(collector, 30.5)
        self.assert_holds(collector, others)
        self.assertEqual([pop["pop"] for pop in collector.get("/v1/pops")["pops"]], ["fra"])
        self.assertEqual(collector.post(self.everything)["stored"], 0)
        named = " UNION ".join(f"SELECT frame FROM {t}" for t in ("snapshots", "windows", "hours"))
        self.assertEqual(
            query(collector, f"SELECT id FROM frames EXCEPT SELECT * FROM ({named})"), []
        )

    def test_thinning_keeps_the_totals_and_the_curves_in_less_room(self):
        whole = start_collector(self, *AT_ONCE, "--keep-whole", "1w", name="whole")
        thinned = start_collector(self, *AT_ONCE)
        for collector in (whole, thinned):
            collector.post(self.everything)
            others = self.move_clock(collector, 1)
        wait_for(lambda: thinned.status()["upkeep"]["thinned"] == 12, "thinning")
        self.assertEqual(whole.status()["upkeep"]["thinned"], 0)
        room = "SELECT sum(length(frames.bytes)) FROM frames JOIN snapshots ON frames.id = frame"
        self.assertLess(query(thinned, room)[0][0], query(whole, room)[0][0] * 0.7)
        self.assert_holds(thinned, self.requests, others)
        for words in (("--pop", "ams"), ("--server", "b"), ("--pop", "ams", "--as-deployed")):
            self.assert_curve(thinned, curve(SIZES, whole.url, *words), 0.1, *words)
        self.assert_curve(thinned, oracle(self.trace, SIZES), 0.5, "--pop", "ams")
        self.assertEqual(thinned.post(self.everything)["duplicate"], 24)
        cacheprint("backup", "--data-dir", thinned.data_dir, "-o", self.dir / "copy.db")

    def test_a_window_that_comes_after_its_hour_was_rolled_up(self):
        collector = start_collector(self, *AT_ONCE)
        collector.post(b"".join(self.frames[0] + self.frames[1][:3] + self.frames[1][4:]))
        others = self.move_clock(collector, 3)
        self.assertEqual(collector.post(self.everything)["stored"], 1)
        self.assert_holds(collector, self.requests, others)
        collector.settle()
        self.assertEqual(self.window_lengths(collector), [HOUR] * 2)
        self.assert_holds(collector, self.requests, others)
        self.assert_curve(collector, oracle(self.trace, SIZES), 0.5, "--pop", "ams")

    def test_long_queries_read_hours_that_follow_late_data(self):
        collector = start_collector(self, *AT_ONCE)
        for frames in self.frames:
            collector.post(b"".join(frames))
            collector.settle()
        for resolution, count in (("hours", 2), ("finest", 12)):
            export = collector.call("/v1/snapshots", resolution=resolution)
            self.assertEqual(len(split_frames(export)), count)
            answer = collector.get("/v1/curve", resolution=resolution)
            self.assertEqual(answer["requests"], len(self.requests))
        half = collector.get("/v1/curve", resolution="hours", since=EPOCH + HOUR // 2)
        self.assertEqual(half["requests"], sum(q.time >= EPOCH + HOUR // 2 for q in self.requests))

    def test_the_oldest_go_early_at_the_size_limit(self):
        collector = start_collector(self, "--max-store-size", "1MiB")
        for day in range(4):
            collector.post(b"".join(scan(shifted(self.requests, day * DAY), "a")))
        collector.settle()
        status = collector.status()
        self.assertLessEqual(status["store_bytes"], 2**20)
        self.assertGreater(status["oldest"], EPOCH + DAY)
        self.assertEqual(status["newest"], EPOCH + 3 * DAY + 2 * HOUR)
        self.assertIn("--max-store-size", collector.output())


class Database(FleetCase):
    def restore(self, database):
        self.write("restored.db", database)
        (self.dir / "restored" / "data").mkdir(parents=True)
        (self.dir / "restored.db").rename(self.dir / "restored" / "data" / "cacheprint.db")
        return start_collector(self, name="restored")

    def refusal(self, data_dir):
        return cacheprint("collect", "--data-dir", data_dir, "--listen", 0, status=1).stderr

    def test_version_1_is_opened_and_migrated(self):
        """In it, servers a and b of POP ams each asked for two objects of 1 kB, five times over."""
        collector = self.restore(
            gzip.decompress((DATA / "formats/collector-v1.db.gz").read_bytes())
        )
        for words in ({}, {"server": "a"}):
            answer = collector.get("/v1/curve", sizes="1MB", **words)
            self.assertEqual(answer["requests"], 10 if words else 20)
            self.assertEqual(answer["rows"][0]["byte_hit_rate"], 0.8)
        again = collector.post(collector.call("/v1/snapshots", by_server=1))
        self.assertEqual((again["stored"], again["duplicate"]), (0, 2))
        self.assertEqual(collector.post(self.everything)["stored"], 24)
        collector.settle()
        fresh = start_collector(self)
        for text in ("SELECT * FROM versions", "SELECT name, sql FROM sqlite_master"):
            self.assertCountEqual(query(collector, text), query(fresh, text))

    def test_a_database_that_is_busy_newer_or_foreign_is_refused(self):
        collector = start_collector(self)
        self.assertIn("another collector", self.refusal(collector.data_dir))
        collector.stop()
        query(collector, "UPDATE versions SET version = 99 WHERE part = 'store'")
        self.assertIn("Upgrade", self.refusal(collector.data_dir))
        query(collector, "PRAGMA application_id = 7")
        self.assertIn("not a collector's", self.refusal(collector.data_dir))
        (collector.data_dir / "cacheprint.db").write_bytes(b"text" * 5000)
        self.assertIn("backup", self.refusal(collector.data_dir))

    def test_a_backup_under_load_is_one_moment(self):
        collector = start_collector(self, *AT_ONCE)
        collector.post(b"".join(self.frames[0]))
        load = threading.Thread(target=lambda: list(map(collector.post, self.frames[1])))
        load.start()
        words = ("backup", "--data-dir", collector.data_dir, "-o", self.dir / "copy.db")
        cacheprint(*words)
        load.join()
        self.assertIn("already there", cacheprint(*words, status=1).stderr)
        restored = self.restore((self.dir / "copy.db").read_bytes())
        end = EPOCH + 600 * (restored.status()["snapshots"]["stored"] - 12)
        self.assert_holds(restored, self.logs[0], [q for q in self.logs[1] if q.time < end])
        restored.post(self.everything)
        self.assert_holds(restored, self.requests)

    def test_kills_lose_nothing_that_was_acknowledged(self):
        draw, collector = random.Random(4), start_collector(self, *AT_ONCE)
        waiting, acknowledged = split_frames(self.everything), []
        while waiting:
            killer = threading.Timer(draw.uniform(0, 0.03), collector.kill)
            acknowledged.append(waiting[-1])
            collector.post(waiting.pop())
            killer.start()
            try:
                for _ in range(min(len(waiting), 5)):
                    collector.post(waiting[-1])
                    acknowledged.append(waiting.pop())
            except (OSError, HTTPException):
                pass
            killer.join()
            collector.start()
            self.assertEqual(collector.post(b"".join(acknowledged))["stored"], 0)
        collector.settle()
        self.assert_holds(collector, self.requests)

    def test_a_full_disk_refuses_posts_until_there_is_room(self):
        collector = start_collector(self)
        collector.limit_files(64 << 10)
        self.assertIn("nothing was stored", collector.post(self.everything, status=503)["error"])
        collector.call("/healthz", status=503)
        collector.limit_files()
        wait_for(lambda: collector.request("/healthz")[0] == 200, "health, with no post to show it")
        self.assertEqual(collector.post(self.everything)["stored"], 24)
        self.assert_holds(collector, self.requests)

    def test_damage_in_the_store_is_reported_and_mended(self):
        collector = start_collector(self, *AT_ONCE, "--keep-whole", "1d")
        collector.post(self.everything)
        for table, words in (("windows", {}), ("snapshots", {"pooled": 1})):
            collector.settle()
            collector.stop()
            last = f"SELECT id, bytes FROM frames WHERE id = (SELECT max(frame) FROM {table})"
            [(frame, content)] = query(collector, last)
            query(collector, "UPDATE frames SET bytes = ? WHERE id = ?", spoiled(content), frame)
            backup = ("backup", "--data-dir", collector.data_dir, "-o", self.dir / "copy.db")
            self.assertIn("damaged", cacheprint(*backup, status=1).stderr)
            collector.start()
            self.assertIn("damaged", collector.get("/v1/curve", status=422, **words)["error"])
            self.assertEqual(collector.post(self.everything)["stored"], table == "snapshots")
            self.assert_holds(collector, self.requests)


if __name__ == "__main__":
    main()
