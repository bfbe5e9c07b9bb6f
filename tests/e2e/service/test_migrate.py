"""`cacheprint migrate`, and the stores that earlier versions left."""

import gzip
import sqlite3
from contextlib import closing

from harness import DATA, cacheprint, cacheprint_json, main
from harness.collector import start_collector
from harness.fleet import DAY, FleetCase, scan, shifted
from harness.postgres import shared_server, sql

FORMATS = DATA / "formats"
ALL_TIME = "since=1"
ROUTES = [f"/v1/{name}?{ALL_TIME}" for name in ("pops", "series", "alerts", "snapshots")] + [
    "/v1/snapshots?by-server",
    "/v1/curve?sizes=1MB,1GB",
    "/v1/set-aside",
]


class Migrate(FleetCase):
    TRAFFIC = (2, "web:0.5", "video:0.1")

    def migrate(self, data_dir, url, **more):
        return cacheprint("migrate", "--data-dir", data_dir, "--store", url, **more)

    def assert_same_answers(self, collector, other):
        collector.settle()
        other.settle()
        for route in ROUTES:
            self.assertEqual(collector.call(route), other.call(route), route)
        for field in "snapshots", "requests", "bytes", "servers", "windows":
            self.assertEqual(collector.status()[field], other.status()[field], field)

    def test_a_store_moves_whole_and_the_collector_goes_on(self):
        flags = ("--grace", 0, "--merge-delay", 0)
        old, url = start_collector(self, *flags), shared_server().database()
        for days in 0, 20, 30:  # so that it has days, hours and windows
            for log, name in zip(self.logs, "ab"):
                old.post(b"".join(scan(shifted(log, days * DAY), name)))
        old.post(b"no snapshot", status=400)
        self.assertEqual(old.post(scan(shifted(self.logs[0], 20000 * DAY), "c")[0])["doubted"], 1)
        old.settle()
        self.assertIn("another collector", self.migrate(old.data_dir, url, status=1).stderr)
        old.stop()
        with closing(sqlite3.connect(old.data_dir / "cacheprint.db")) as db:
            [(frames,)] = db.execute("SELECT count(*) FROM frames")
        self.assertIn(f"frames: {frames} copied", self.migrate(old.data_dir, url).stderr)
        tiers = sql(url, "SELECT DISTINCT tier FROM cacheprint_store.partitions ORDER BY 1")
        self.assertEqual([row["tier"] for row in tiers], ["days", "hours", "windows"])

        new = start_collector(self, *flags, "--store", url, name="new")
        later = b"".join(scan(shifted(self.logs[0], 30 * DAY + 7200), "a"))
        self.assertEqual(new.post(later)["stored"], 12)
        self.assertIn("moved before", self.migrate(old.data_dir, url).stdout)
        old.start()
        self.assertEqual(new.post(old.call("/v1/snapshots?by-server"))["stored"], 0)
        old.post(old.call("/v1/snapshots?by-server"))
        old.post(later)
        for route in "/v1/snapshots?by-server", "/v1/set-aside", f"/v1/series?{ALL_TIME}":
            self.assertEqual(new.call(route), old.call(route), route)
        old.stop()
        self.assertIn("has changed since", self.migrate(old.data_dir, url, status=1).stderr)

    def test_each_earlier_version_moves_and_its_file_stays_as_it_was(self):
        kept = sorted(FORMATS.glob("collector-v*.db.gz"))
        self.assertGreaterEqual(len(kept), 3)
        for file in kept:
            with self.subTest(file.name):
                data_dir, url = self.dir / file.name / "data", shared_server().database()
                data_dir.mkdir(parents=True)
                database = data_dir / "cacheprint.db"
                database.write_bytes(gzip.decompress(file.read_bytes()))
                with closing(sqlite3.connect(database)) as db:
                    before = list(db.iterdump())
                self.migrate(data_dir, url)
                with closing(sqlite3.connect(database)) as db:
                    self.assertEqual(list(db.iterdump()), before)
                moved = start_collector(self, "--store", url, name=f"{file.name}-moved")
                self.assertGreater(moved.status()["requests"], 0)
                self.assert_same_answers(moved, start_collector(self, name=file.name))

    def test_what_an_agent_of_the_first_release_sends_counts_on_both_stores(self):
        (spooled,) = (FORMATS / "agent-v1" / "state" / "spool").iterdir()
        expected = cacheprint_json("curve", spooled, "--sizes", "1MB")
        for name, flags in ("sqlite", ()), ("postgres", ("--store", shared_server().database())):
            collector = start_collector(self, *flags, name=name)
            collector.post(spooled)
            answer = collector.get("/v1/curve", sizes="1MB")
            for field in "requests", "bytes", "rows":
                self.assertEqual(answer[field], expected[field], name)

    def test_a_move_that_fails_leaves_the_database_empty_and_can_be_run_again(self):
        old, url = start_collector(self), shared_server().database()
        old.post(self.everything)
        old.stop()
        old.words += ["--store", url]
        old.start()
        old.stop()
        self.assertIn("run `cacheprint migrate`", old.output())
        sql(
            url,
            "CREATE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql"
            " AS 'BEGIN new.said_s = 1; RETURN new; END';"
            "CREATE TRIGGER spoil BEFORE INSERT ON cacheprint_store.servers"
            " FOR EACH ROW EXECUTE FUNCTION spoil()",
        )
        self.assertIn("servers differs", self.migrate(old.data_dir, url, status=1).stderr)
        self.assertEqual(sql(url, "SELECT * FROM cacheprint.pop_traffic"), [])
        sql(url, "DROP FUNCTION spoil CASCADE")
        self.migrate(old.data_dir, url)
        self.assert_holds(start_collector(self, "--store", url, name="new"), *self.logs)

        other = start_collector(self, name="other")
        other.stop()
        self.assertIn("another store's data", self.migrate(other.data_dir, url, status=1).stderr)
        self.assertIn("is not there", self.migrate(self.dir, url, status=1).stderr)


if __name__ == "__main__":
    main()
