"""Collectors that share a PostgreSQL database."""

import json
import os
import re
from concurrent.futures import ThreadPoolExecutor

from harness import AGENT, ROOT, Case, cacheprint, main, run, sites, wait_for
from harness.collector import leader_of, split_frames, start_collector
from harness.drift import BUST, Drift, told
from harness.fleet import DAY, FleetCase, scan, shifted, totals
from harness.postgres import Postgres, shared_server, sql
from harness.webhook import Webhook

QUICK = ("--merge-delay", 0, "--alert-patience", 0)


def start_sharing(case, url, *words, count=3):
    """They start at the same time, so they race to make the tables."""
    with ThreadPoolExecutor(count) as pool:
        flags = ("--store", url, *QUICK, *words)
        return list(pool.map(lambda i: start_collector(case, *flags, name=f"c{i}"), range(count)))


def settle(collectors):
    for collector in collectors:
        collector.settle()


class Sharing(FleetCase):
    TRAFFIC = (2, "web:0.5", "video:0.1")

    def test_each_answers_for_the_whole_fleet_as_one_with_sqlite_would(self):
        collectors = start_sharing(self, shared_server().database())
        leader_of(collectors)
        frames = self.frames[0] + self.frames[1]
        with ThreadPoolExecutor(6) as pool:
            posts = [
                pool.submit(collectors[(i + again) % 3].post, frame)
                for i, frame in enumerate(frames)
                for again in (0, 1)
            ]
        self.assertEqual(sum(post.result()["stored"] for post in posts), len(frames))
        alone = start_collector(self, *QUICK)
        alone.post(self.everything)
        settle([*collectors, alone])
        for collector in collectors:
            self.assert_holds(collector, *self.logs)
            for path in "/v1/curve?server=b&sizes=1MB,100MB", "/v1/series?server=a", "/v1/series":
                self.assertEqual(collector.get(path), alone.get(path), path)

    def test_each_pop_is_rolled_up_once_and_an_emptied_partition_is_dropped(self):
        url = shared_server().database()
        collectors = start_sharing(self, url, "--grace", 0, "--retention", "60d")
        leader_of(collectors)
        log, pops = self.logs[0][::10], [f"pop{i}" for i in range(8)]

        def send(days):
            later = shifted(log, days * DAY)
            collectors[0].post(b"".join(f for pop in pops for f in scan(later, "a", pop, "30m")))

        def wait_for_partitions(*tiers):
            names = "SELECT relname FROM pg_class WHERE relname ~ '^frames_[a-z]+_[0-9]+$'"
            expected = sorted(f"frames_{tier}" for tier in tiers)
            wait_for(lambda: sorted(r["relname"] for r in sql(url, names)) == expected, expected)

        send(0)
        wait_for_partitions("windows_20260101")
        send(10)
        wait_for_partitions("hours_20251218", "windows_20260108")
        self.assertEqual(collectors[1].status()["upkeep"]["rollups"], 2 * len(pops))
        self.assertEqual(collectors[2].get("/v1/curve", sizes=1)["requests"], 16 * len(log))
        send(-100)  # it is past the retention, which then counts from its arrival
        send(200)
        wait_for(lambda: collectors[0].status()["requests"] == 8 * len(log), "the expiry")
        orphans = (
            "SELECT id FROM frames EXCEPT SELECT frame FROM snapshots"
            " EXCEPT SELECT frame FROM windows EXCEPT SELECT frame FROM hours"
        )
        self.assertEqual(sql(url, f"SET search_path = cacheprint_store; {orphans}"), [])

    def test_while_the_database_is_away_nothing_is_acknowledged_and_health_says_so(self):
        server = Postgres()
        self.addCleanup(server.close)
        collectors = start_sharing(self, server.url, count=2)
        first, second = collectors
        first.post(b"".join(self.frames[0]))
        server.stop(crash=True)
        said = []
        for collector in collectors:
            said.append(collector.post(self.everything, status=503)["error"])
            wait_for(lambda: collector.request("/healthz")[0] == 503, "the bad health")
            self.assertIn(b"database", collector.request("/healthz")[1])
            for path in "/v1/status", "/v1/pops", "/v1/curve", "/v1/plans", "/v1/set-aside/1":
                said.append(collector.get(path, status=503)["error"])
            metrics = collector.metrics()
            self.assertEqual(metrics["cacheprint_collector_store_up"], 0)
            self.assertNotIn("cacheprint_collector_merges_total", metrics)
        self.assertIn(f"127.0.0.1:{server.port}/cacheprint", said[0])
        server.start()
        leader_of(collectors)
        for collector in collectors:
            wait_for(lambda: collector.request("/healthz")[0] == 200, "the good health")
        self.assertEqual(second.post(self.everything)["duplicate"], len(self.frames[0]))
        self.assert_holds(first, *self.logs)
        self.assertNotIn(server.password, "".join(said) + first.output() + second.output())

    def test_a_plan_is_made_once_whichever_collector_lives(self):
        webhook = Webhook(self)
        sites = [{"site": name, "cache_bytes": 1e9, "capacity_bps": 1e9} for name in "xy"]
        settings = {"provision": {"sites": sites}, "plan-cooldown": 0, "plan-output": [webhook.url]}
        config = self.write("collector.yaml", json.dumps(settings))
        collectors = start_sharing(self, shared_server().database(), "-c", config)
        leader = leader_of(collectors)
        collectors.remove(leader)

        def triggers():
            runs = collectors[0].get("/v1/plans/provision/history")["runs"]
            return [[trigger["kind"] for trigger in run["triggers"]] for run in reversed(runs)]

        collectors[0].post(self.everything)
        wait_for(lambda: webhook.taken, "the first plan")
        wait_for(lambda: not leader.metrics()["cacheprint_collector_outbox_waiting"], "the outbox")
        leader.kill()
        leader_of(collectors)
        with ThreadPoolExecutor(2) as pool:
            asked = list(
                pool.map(lambda c: c.get("/v1/plans/provision", method="POST"), collectors)
            )
        self.assertEqual(len({record["id"] for record in asked}), 2)
        self.assertEqual(sum("schedule" in kinds for kinds in triggers()), 1)
        self.assertEqual(len(webhook.taken), 1)
        # Whichever collector merges a POP, the leader sees its load.
        before = len(triggers())
        collectors[0].post(b"".join(scan(self.logs[0], "a", "new")))
        wait_for(lambda: ["load"] in triggers()[before:], "a plan for the new load")

    def test_a_dump_by_pg_dump_is_a_backup(self):
        url, restored = shared_server().database(), shared_server().database()
        start_collector(self, "--store", url).post(b"".join(self.frames[0]))
        run("pg_dump", "--format=custom", "--file", self.dir / "dump", url)
        run("pg_restore", "--exit-on-error", "--dbname", restored, self.dir / "dump")
        collector = start_collector(self, "--store", restored, name="restored")
        self.assertEqual(collector.post(self.everything)["duplicate"], len(self.frames[0]))
        collector.post(b"".join(scan(shifted(self.logs[0], 9 * DAY), "a")))
        self.assertEqual(collector.status()["requests"], totals(*self.logs, self.logs[0])[0])


class Alerts(Drift):
    def test_an_alert_is_sent_once_as_the_lead_changes_hands_and_the_views_show_it(self):
        webhook, url = Webhook(self), shared_server().database()
        collectors = start_sharing(self, url, "--alert-webhook", webhook.url, "--alert-resend", 0)
        frames = split_frames(self.server("a", BUST).read_bytes())
        for start, end, posts in (0, 47, 1), (47, 58, 2):
            leader = leader_of(collectors)
            collectors.remove(leader)
            collectors[0].post(b"".join(frames[start:end]))
            wait_for(lambda: len(webhook.taken) == posts, "the alert")
            settle(collectors)
            wait_for(lambda: leader.status()["drift"]["settled"], "the detector")
            wait_for(lambda: not leader.metrics()["cacheprint_collector_outbox_waiting"], "outbox")
            leader.kill()
        last = leader_of(collectors)
        (expected,) = self.alerts(self.dir / "a.fd", size=None)
        story = ("id", "time", "resolved", "class", "cause")
        self.assertEqual(told(last.get("/v1/alerts")["alerts"], *story), told([expected], *story))
        over = [["outcome" in alert["annotations"] for alert in body] for body in webhook.taken]
        self.assertEqual(over, [[False], [True]])

        (row,) = sql(url, "SELECT extract(epoch FROM resolved) AS end_s, * FROM cacheprint.alerts")
        names = ("id", "pop", "server", "class", "kind", "cause", "state", "summary")
        self.assertEqual(told([row], *names), told([expected], *names))
        self.assertEqual(float(row["end_s"]), expected["resolved"])
        self.assert_traffic_views(last, url)

    def assert_traffic_views(self, collector, url):
        for view, route in ("pop_traffic", "pops"), ("server_traffic", "servers"):
            (row,) = sql(url, f"SELECT * FROM cacheprint.{view} ORDER BY time DESC LIMIT 1")
            (entry,) = collector.get(f"/v1/{route}", since=row["start_s"])[route]
            shared = (row.keys() & entry.keys()) - {"pop", "server"}
            self.assertGreaterEqual(len(shared), 11)
            for name in shared:
                self.assertAlmostEqual(float(row[name]) / entry[name], 1, places=4, msg=name)


class Views(Case):
    def test_a_reader_who_is_granted_only_the_views_gets_the_causes_of_a_replay(self):
        url = shared_server().database()
        collector = start_collector(self, "--store", url, *QUICK)
        trace = sites.with_ttl(sites.visits(10_000, 1), "image", 60)
        setup = sites.Setup({"cache_bytes": 10e6})
        log = sites.write_log(self.dir / "access.log", trace, setup)
        words = ("--input", log, "--state-dir", self.dir / "state", "--output", collector.url)
        run(AGENT, *words, "--window", "1h", "--from-start", "--once", "--listen", "off")
        collector.settle()
        grants = re.search("```sql\n(GRANT.*?)```", (ROOT / "docs/postgresql.md").read_text(), re.S)
        sql(url, f"CREATE ROLE grafana ROLE cacheprint; {grants[1]}")
        query = "SELECT cause, sum(requests) AS n FROM cacheprint.miss_causes GROUP BY cause"
        found = {row["cause"]: int(row["n"]) for row in sql(url, f"SET ROLE grafana; {query}")}
        replayed = setup.causes(trace)
        self.assertEqual(sum(found.values()), len(trace) - replayed["none"])
        for cause in "first_use", "expired", "capacity":
            self.assertAlmostEqual(found[cause] / replayed[cause], 1, delta=0.1, msg=cause)
        sql(url, "SET ROLE grafana; SELECT * FROM cacheprint_store.outbox_messages", status=3)


class Urls(Case):
    def test_no_message_shows_the_password(self):
        host = f"127.0.0.1:{shared_server().port}"
        url = f"postgresql://cacheprint:hunter2@{host}/cacheprint"
        config = self.write("bad.yaml", f"store: [{url}, {url}]\n")
        for words, status, advice in [
            (["--store", url], 1, "password authentication failed"),
            (["--store", f"postgres://{host}/cacheprint?user=x&password=hunter2"], 1, host),
            (["--store", url + "?sslmod=require"], 2, "names of its options"),
            (["--store", url.replace("hunter2", "a/hunter2")], 2, "%2F"),
            (["--store", url.replace("hunter2", "a@hunter2")], 2, "%40"),
            (["--store", url.replace("hunter2", "%hunter2")], 2, "%25"),
            (["--store", f"postgresql://{host}?password=a@hunter2"], 2, "%40"),
            (["--store", "host=127.0.0.1 password=hunter2"], 2, "postgresql://USER@HOST"),
            (["--store", url, "--store", url, "--max-store-size", "1GB"], 2, "--retention"),
            (["--data-dir", url], 2, "--store"),
            ([f"--stor={url}"], 2, "--stor"),
            ([url], 2, "postgresql://cacheprint@"),
            (["-c", config], 2, "bad.yaml"),
        ]:
            with self.subTest(words):
                said = cacheprint("collect", "--listen", 0, *words, status=status, cwd=self.dir)
                self.assertIn(advice, said.stderr)
                self.assertNotIn("hunter2", said.stderr + said.stdout)

    def test_the_password_may_be_in_the_environment(self):
        server = shared_server()
        url = server.database().replace(f":{server.password}", "")
        environment = {**os.environ, "PGPASSWORD": server.password}
        collector = start_collector(self, "--store", url, env=environment)
        self.assertEqual(collector.status()["store"]["kind"], "postgresql")

    def test_a_database_that_cannot_hold_every_name_is_refused(self):
        url = shared_server().database("ENCODING LATIN1 TEMPLATE template0")
        self.assertIn("UTF8", cacheprint("collect", "--listen", 0, "--store", url, status=1).stderr)


if __name__ == "__main__":
    main()
