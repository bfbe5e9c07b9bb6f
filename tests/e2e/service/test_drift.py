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
        for version in 1, 2:
            with self.subTest(version):
                self.collector = start_collector(self, *QUICK, name=f"v{version}")
                stored = (DATA / "formats" / f"drift-state-v{version}.sql.gz").read_bytes()
                self.sql("DELETE FROM drift_layout;" + gzip.decompress(stored).decode())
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

    def test_a_bad_webhook_is_refused_at_the_start(self):
        words = "--data-dir", self.dir / "data", "--check", "--alert-webhook", "alertmanager:9093"
        self.assertIn("--alert-webhook", cacheprint("collect", *words, status=2).stderr)


if __name__ == "__main__":
    main()
