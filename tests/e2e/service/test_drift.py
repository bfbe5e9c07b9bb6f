"""Drift alerts in the collector: stored, served, and told to Alertmanager and the planners."""

import gzip
import json
import shutil
import sqlite3
import time
import unittest
import urllib.request
from contextlib import closing

from harness import DATA, cacheprint, free_port, listening, main, wait_for
from harness.collector import split_frames, start_collector
from harness.drift import BUST, SIZE, Drift, told
from harness.incidents import Incident, hour_of
from harness.webhook import Webhook

QUICK = ("--merge-delay", 0, "--alert-patience", 0)
STORY = ("id", "time", "since", "resolved", "server", "class", "kind", "cause")


class Watching(Drift):
    def begin(self, *words):
        self.collector = start_collector(self, *QUICK, *words)

    def frames(self, name, *incidents, **more):
        """One for each hour."""
        return split_frames(self.server(name, *incidents, **more).read_bytes())

    def send(self, *parts):
        self.collector.post(b"".join(frame for part in parts for frame in part))
        self.settle()

    def settle(self):
        self.collector.settle()
        wait_for(lambda: self.collector.status()["drift"]["settled"], "the detector")

    def listed(self, **filters):
        return self.collector.get("/v1/alerts", **filters)["alerts"]

    def wait_for_alerts(self, expected, *keys):
        wait_for(lambda: told(self.listed(), *keys) == expected, f"the alerts {expected}")

    def sql(self, script):
        self.collector.stop()
        (database,) = self.collector.data_dir.glob("*.db")
        with closing(sqlite3.connect(database)) as db:
            db.executescript(script)
        self.collector.start()


class Stored(Watching):
    def test_restarts_lose_and_repeat_nothing_and_the_command_agrees(self):
        webhook = Webhook(self)
        self.begin("--alert-webhook", webhook.url, "--alert-resend", 0)
        a, b = self.frames("a", BUST), self.frames("b", BUST, Incident("shrink", 30, 34, "*", 0.1))
        for start, end in (0, 31), (31, 47), (47, 58):
            self.send(a[start:end], b[start:end])
            self.assertEqual(self.collector.status()["drift"]["firing"], end < 58)
            wait_for(
                lambda: not self.collector.metrics()["cacheprint_collector_outbox_waiting"], "posts"
            )
            self.collector.kill()
            self.collector.start()
        expected = self.alerts(self.dir / "a.fd", self.dir / "b.fd", size=None)
        self.assertEqual(told(expected, "server", "kind"), [("b", "cache"), (None, "traffic")])
        self.assertEqual(told(self.listed(), *STORY), told(expected[::-1], *STORY))
        posted = [
            (p["labels"]["kind"], "outcome" in p["annotations"]) for b in webhook.taken for p in b
        ]
        self.assertEqual(
            posted, [(k, over) for k in ("cache", "traffic") for over in (False, True)]
        )
        self.assertEqual(
            self.collector.metrics()['cacheprint_drift_alerts_fired_total{kind="cache"}'], 1
        )

        for filters, kinds in [
            ({"kind": "cache"}, ["cache"]),
            ({"server": "a"}, ["traffic"]),
            ({"server": "b", "limit": 1}, ["traffic"]),
            ({"until": expected[1]["time"]}, ["cache"]),
            ({"since": expected[0]["resolved"] + 1, "class": "web"}, ["traffic"]),
            ({"id": expected[0]["id"], "state": "resolved"}, ["cache"]),
            ({"state": "firing"}, []),
            ({"pop": "' OR 1 --"}, []),
        ]:
            self.assertEqual([alert["kind"] for alert in self.listed(**filters)], kinds, filters)
        self.assertIn("neighbour", self.collector.get("/v1/alerts", kind="x", status=400)["error"])

    def test_each_version_of_the_stored_state_is_continued(self):
        """The files hold the detector's tables after 47 hours, during an incident. The collector
        gets only the later snapshots, so it cannot learn the baseline again."""
        later = self.frames("a", BUST)[47:]
        (expected,) = self.alerts(self.dir / "a.fd", size=None)
        for version in 1, 2, 3, 4:
            with self.subTest(version):
                self.collector = start_collector(self, *QUICK, name=f"v{version}")
                stored = (DATA / "formats" / f"drift-state-v{version}.sql.gz").read_bytes()
                columns = '"drift_watches" (pop, whole, server, until_s, state) VALUES'
                script = gzip.decompress(stored).decode().replace('"drift_watches" VALUES', columns)
                self.sql("DELETE FROM drift_layout;" + script)
                self.assertEqual(told(self.listed(), "id", "state"), [(expected["id"], "firing")])
                self.send(later)
                (found,) = self.listed()
                self.assertEqual(told([found], *STORY), told([expected], *STORY))
                for key in "usual_request_hit_rate", "byte_hit_rate", "extra_midgress_bytes":
                    self.assertAlmostEqual(found[key] / expected[key], 1, delta=0.01, msg=key)
                compared = 'cacheprint_drift_windows_total{verdict="compared"}'
                self.assertEqual(self.collector.metrics()[compared], len(later))

    def test_another_builds_state_is_learnt_again_and_its_alerts_stay(self):
        self.begin()
        self.send(self.frames("a", BUST, hours=48))
        firing = told(self.listed(), *STORY)
        self.assertEqual(len(firing), 1)
        self.sql((DATA / "formats" / "drift-v1.sql").read_text())
        self.settle()
        self.assertEqual(told(self.listed(pop="fra"), *STORY), firing)
        self.assertEqual(told(self.listed(pop="sea")), [("web", "traffic", "less_reuse")])


class Learning(Watching):
    def test_the_status_says_what_is_still_being_learned(self):
        self.begin()
        frames = self.frames("a", Incident("bust", 10, 14, "web", 0.5), hours=30)
        self.send(frames[:12])
        drift = self.collector.status()["drift"]
        self.assertEqual((drift["firing"], drift["servers"]["learning"]), (1, 1))
        self.assertIn("On 1 server the usual day is still being learned", drift["learning"])
        self.collector.kill()
        self.collector.start()
        self.send(frames[12:])
        drift = self.collector.status()["drift"]
        self.assertEqual((drift["learning"], drift["servers"]["compared"]), (None, 1))
        self.assertEqual(told(self.listed(), "class", "outcome"), [("web", "recovered")])

    def test_a_pops_alert_does_not_mark_the_server_that_it_spares(self):
        self.begin()
        self.send(*(self.frames(name, *[BUST] * (name != "c"), hours=48) for name in "abc"))
        self.assertEqual(told(self.listed(server="a"), "server", "servers"), [(None, ["a", "b"])])
        spared = self.collector.get("/v1/alerts", server="c")
        self.assertEqual(spared, {"total": 0, "firing": 0, "alerts": []})


class Agents(Watching):
    def test_a_server_is_silent_then_late_then_well(self):
        self.begin()
        a, b, c = (self.frames(name, hours=16) for name in "abc")
        keys = "server", "kind", "cause", "state"
        self.send(a[:12], b[:12], c[:6])
        self.wait_for_alerts([("c", "agent", "silent", "firing")], *keys)
        self.assertAlmostEqual(hour_of(self.listed()[0]["since"]), 6, delta=0.05)
        self.send(c[6:8])
        self.wait_for_alerts([("c", "agent", "late", "firing")], *keys)
        self.send(c[8:12])
        self.wait_for_alerts([("c", "agent", "late", "resolved")], *keys)

    def test_the_wall_clock_shows_that_every_live_agent_has_stopped(self):
        self.begin("--alert-silence", "2s")
        now = int(time.time())
        for name in "ab":
            lines = (f"{now - 20 + i / 50:.2f},/{name}{i % 90},1000\n" for i in range(1000))
            log = self.write(f"{name}.csv", "time,key,size\n" + "".join(lines))
            cacheprint(
                "scan", log, "-o", self.dir / f"{name}.fd", "--window", "1s", "--server", name
            )
        self.send([(self.dir / f"{name}.fd").read_bytes() for name in "ab"])
        self.wait_for_alerts([(None, "silent")], "server", "cause")


class Told(Watching):
    def test_alertmanager_holds_an_alert_while_it_fires_even_across_its_restart(self):
        program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
        if not program:
            raise unittest.SkipTest("Alertmanager is not installed. Run scripts/packages.sh")
        pager, port = Webhook(self), free_port()
        receiver = {"name": "pager", "webhook_configs": [{"url": pager.url}]}
        route = {"receiver": "pager", "group_wait": "0s", "group_interval": "1s"}
        config = self.write("am.yaml", json.dumps({"route": route, "receivers": [receiver]}))
        words = [f"--config.file={config}", f"--storage.path={self.dir / 'am'}"]
        words += [f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="]
        url = f"http://127.0.0.1:{port}/api/v2/alerts"

        def held():
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(url, timeout=120) as answer:
                return json.load(answer)

        self.begin("--alert-webhook", url, "--alert-resend", "1s")
        frames = self.frames('a "b"', BUST)
        self.send(frames[:48])
        first = self.start("first", program, *words)
        wait_for(lambda: listening(port) and held(), "the alert")
        first.kill()
        self.start("second", program, *words)
        (alert,) = wait_for(lambda: listening(port) and held(), "the alert again")
        (ours,) = self.listed()
        self.assertEqual(alert["annotations"]["summary"], ours["summary"])
        for label in "id", "pop", "server", "class", "kind":
            self.assertEqual(alert["labels"][label], ours[label])
        wait_for(lambda: pager.taken, "the page")
        self.send(frames[48:])
        wait_for(lambda: not held(), "the alert to resolve")
        self.collector.call("/v1/alerts/test", b"", method="POST")
        self.assertEqual([alert["labels"]["kind"] for alert in held()], ["test"])
        self.assertEqual(self.collector.metrics()["cacheprint_collector_outbox_dropped_total"], 0)

    def test_the_planners_are_set_off(self):
        sites = [{"site": "a", "cache_bytes": SIZE, "capacity_bps": 1e9}]
        config = {"provision": {"sites": sites}, "plan-every": 0, "plan-load-change": 0}
        self.begin("-c", self.write("plans.yaml", json.dumps(config)), "--plan-cooldown", 0)
        self.send(self.frames("a", BUST, hours=48))
        runs = wait_for(lambda: self.collector.get("/v1/plans/provision/history")["runs"], "a plan")
        (trigger,) = runs[0]["triggers"]
        self.assertEqual(
            (trigger["kind"], trigger["alert"]["id"]), ("drift", self.listed()[0]["id"])
        )


class Webhooks(Watching):
    def try_them(self, status):
        return json.loads(self.collector.call("/v1/alerts/test", b"", status, method="POST"))

    def test_headers_go_with_every_post_and_a_resolved_message_is_its_own(self):
        webhook = Webhook(self)
        secrets = self.write(
            "headers", "\ufeff# The pager's\r\nAuthorization: Bearer first\r\n\r\n"
        )
        words = ["--alert-webhook", webhook.url, "--alert-resend", 0]
        words += ["--alert-webhook-header", "X-Team: cdn", "--alert-webhook-header-file", secrets]
        self.begin(*words)
        frames = self.frames("a", BUST)
        self.send(frames[:48])
        wait_for(lambda: webhook.headers, "the alert")
        secrets.write_text("Authorization: Bearer second\n")
        self.assertTrue(self.collector.reload())
        self.send(frames[48:])
        wait_for(lambda: len(webhook.headers) == 2, "its end")
        self.assertEqual(
            [(h["Authorization"], h["X-Team"], h["Content-Type"]) for h in webhook.headers],
            [(f"Bearer {token}", "cdn", "application/json") for token in ("first", "second")],
        )
        (fired,), (resolved,) = webhook.taken
        self.assertEqual(fired["labels"], resolved["labels"])
        self.assertRegex(fired["annotations"]["summary"], "^The request hit rate of web fell")
        self.assertRegex(resolved["annotations"]["summary"], "^Recovered")
        stored = b"".join(path.read_bytes() for path in self.collector.data_dir.glob("*.db*"))
        self.assertNotIn(b"Bearer", stored + self.collector.output().encode())

    def test_an_alert_that_is_refused_is_counted_and_its_reason_logged(self):
        webhook = Webhook(self)
        webhook.refusing = 400
        self.begin("--alert-webhook", webhook.url, "--alert-resend", 0)
        dropped = "cacheprint_collector_outbox_dropped_total"
        self.assertEqual(self.collector.metrics()[dropped], 0)
        self.send(self.frames("a", BUST, hours=48))
        wait_for(lambda: self.collector.metrics()[dropped] == 1, "the count")
        self.assertRegex(self.collector.output(), "400: no such receiver.* is dropped")

    def test_a_test_alert_says_what_each_webhook_answered(self):
        good, bad = Webhook(self), Webhook(self)
        bad.refusing = 401
        words = "--alert-webhook", good.url, "--alert-webhook", bad.url
        self.begin(*words, "--alert-webhook-header", "X-Team: cdn")
        results = self.try_them(502)["webhooks"]
        self.assertEqual(told(results, "outcome", "status"), [("taken", 204), ("failed", 401)])
        self.assertIn("credentials", results[1]["trouble"])
        ((alert,),) = good.taken
        self.assertEqual((alert["labels"]["kind"], good.headers[0]["X-Team"]), ("test", "cdn"))
        bad.refusing = False
        self.try_them(200)
        self.assertEqual(self.listed(), [])

    def test_a_test_alert_needs_a_webhook(self):
        self.begin()
        self.assertIn("--alert-webhook", self.try_them(409)["error"])

    def test_a_bad_webhook_or_header_is_refused_at_the_start_and_not_quoted(self):
        for flag, value, place in [
            ("--alert-webhook", "alertmanager:9093", "--alert-webhook"),
            ("--alert-webhook-header", "Bearer secret", "--alert-webhook-header"),
            ("--alert-webhook-header", "A: secret\r\nB: c", "--alert-webhook-header"),
            ("--alert-webhook-header-file", self.write("h", "A: b\nsecret\n"), "h:2"),
        ]:
            words = "--data-dir", self.dir / "data", "--check", flag, value
            said = cacheprint("collect", *words, status=2).stderr
            self.assertIn(place, said)
            self.assertNotIn("secret", said)


if __name__ == "__main__":
    main()
