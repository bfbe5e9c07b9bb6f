"""However snapshots reach the collector, each line counts once and the merge is the same."""

import os
import random
import shutil
import subprocess

from harness import AGENT, TOOLS, cacheprint, curve, lru, main, oracle, run, wait_for
from harness.collector import split_frames, start_collector
from harness.fleet import DAY, EPOCH, HOUR, SIZES, FleetCase, at_random, of_next_version
from harness.fleet import scan, shifted, spoiled, totals


class Merging(FleetCase):
    def test_servers_that_split_the_urls_are_summed(self):
        collector = start_collector(self)
        self.assertEqual(collector.post(self.everything)["stored"], 24)
        collector.settle()
        self.assert_holds(collector, self.requests)
        self.assert_curve(collector, oracle(self.trace, SIZES), 0.5)
        self.assertEqual(collector.get("/v1/curve", pop="ams")["merge"], "sum")
        alone = oracle(self.write("a.csv", lru.as_csv(self.logs[0])), SIZES)
        self.assert_curve(collector, alone, 0.1, "--server", "a")

    def test_servers_that_share_a_catalogue_are_replayed(self):
        """The second server is late for each window, so each is merged twice."""
        logs = at_random(self.requests, 2)
        frames = [scan(log, name) for log, name in zip(logs, "ab")]
        collector = start_collector(self, "--merge-delay", "0s")
        for pair in zip(*frames):
            for frame in pair:
                collector.post(frame)
                collector.settle()
        self.assertEqual(collector.get("/v1/curve")["merge"], "replay")
        self.assert_curve(collector, oracle(self.trace, SIZES), 1)
        at_once = curve(SIZES, self.write("both.fd", b"".join(frames[0] + frames[1])))
        self.assert_curve(collector, at_once, 0.02)

    def test_a_replay_is_as_warm_after_a_restart_and_a_late_window(self):
        a, b = (scan(log, name) for log, name in zip(at_random(self.requests, 2), "ab"))
        collector = start_collector(self, "--merge-delay", "0s")
        collector.post(b"".join(a[:6] + b[:2] + b[3:6]))
        collector.settle()
        collector.kill()
        collector.start()
        for frames in (a[6:] + b[6:], b[2:3]):
            collector.post(b"".join(frames))
            collector.settle()
        self.assert_curve(collector, curve(SIZES, self.write("all.fd", b"".join(a + b))), 0.02)

    def test_order_and_repeats_change_nothing(self):
        expected = curve(SIZES, self.write("all.fd", self.everything))
        for seed in range(2):
            draw, frames = random.Random(seed), split_frames(self.everything)
            frames += draw.choices(frames, k=10)
            draw.shuffle(frames)
            collector = start_collector(self, "--merge-delay", "0s", name=f"seed{seed}")
            for i, frame in enumerate(frames):
                collector.post(frame)
                if i % 12 == 0:
                    collector.settle()
            collector.settle()
            counts = collector.status()["snapshots"]
            self.assertEqual((counts["stored"], counts["duplicate"]), (24, 10))
            self.assert_holds(collector, self.requests)
            self.assert_curve(collector, expected, 0.02)

    def test_an_answer_has_what_is_not_yet_merged(self):
        collector = start_collector(self, "--merge-delay", "1h")
        collector.post(b"".join(self.frames[0][:-1] + self.frames[1][:-1]))
        collector.settle()
        collector.post(self.frames[0][-1])
        earlier = [q for q in self.requests if q.time < EPOCH + 2 * HOUR - 600]
        last = [q for q in self.logs[0] if q.time >= EPOCH + 2 * HOUR - 600]
        self.assert_holds(collector, earlier, last)
        self.assertEqual(collector.status()["upkeep"]["pending_windows"], 1)
        self.assertEqual(collector.get("/v1/curve", settled=1)["requests"], len(earlier))
        collector.post(self.frames[1][-1])  # the window has all its servers, and waits no longer
        collector.settle()

    def test_servers_with_windows_of_different_lengths(self):
        collector = start_collector(self)
        collector.post(b"".join(self.frames[0] + scan(self.logs[1], "b", "ams", "30m")))
        collector.settle()
        self.assert_holds(collector, self.requests)
        self.assert_curve(collector, oracle(self.trace, SIZES), 0.5)

    def test_a_large_pop_is_thinned_for_its_merge_and_loses_little(self):
        hour, servers = [q for q in self.requests if q.time < EPOCH + HOUR], 500
        template = self.write("one.fd", scan(hour, "one", "ams", "1h")[0])
        words = map(str, (TOOLS / "fleet-frames", template, 2 * servers, 2, 0, 1))
        fleet = subprocess.run(list(words), capture_output=True, check=True).stdout
        body = b"".join(split_frames(fleet)[1::2])  # the POP whose catalogues are separate
        self.assertGreater(len(body), 1.2 * 12 * 2**20)
        collector = start_collector(self)
        collector.post(body)
        collector.settle()
        self.assertEqual(collector.get("/v1/curve", sizes=1)["requests"], servers * len(hour))
        whole = curve([size * servers for size in SIZES], self.write("fleet.fd", body))
        self.assert_curve(collector, whole, 0.2)


class Counting(FleetCase):
    def agent(self, requests, output, state="state"):
        """Appends to the state's log, and runs an agent to the end of it."""
        with open(self.dir / f"{state}.csv", "a") as log:
            log.write(
                lru.as_csv(requests).partition("\n")[2] if log.tell() else lru.as_csv(requests)
            )
        words = ("--input", log.name, "--output", output, "--state-dir", self.dir / state)
        names = ("--server", "a", "--pop", "ams", "--window", "1h", "--memory", "4MiB")
        run(AGENT, *words, *names, "--from-start", "--once", "--listen", "off")

    def test_the_parts_of_a_window_add(self):
        collector = start_collector(self)
        for start in range(0, len(self.requests), 3000):
            self.agent(self.requests[start : start + 3000], collector.url)
        self.assertGreater(collector.status()["snapshots"]["stored"], 4)
        self.assertEqual(collector.status()["windows"], 2)
        self.assert_holds(collector, self.requests)
        self.assert_curve(collector, oracle(self.trace, SIZES), 0.1)

    def test_a_restored_state_directory_is_a_conflict(self):
        collector, state = start_collector(self), self.dir / "state"
        self.agent(self.requests[:100], collector.url)
        shutil.copytree(state, self.dir / "saved")
        self.agent(self.requests[100:200], collector.url)
        shutil.rmtree(state)
        shutil.copytree(self.dir / "saved", state)
        self.agent(self.requests[200:300], self.dir / "out")
        answer = collector.post(max((self.dir / "out").glob("*.fd")), status=400)
        self.assertEqual(answer["conflict"], 1)
        self.assertIn("--state-dir", answer["error"])
        self.assert_holds(collector, self.requests[:200])

    def test_a_second_scan_counts_once(self):
        collector = start_collector(self)
        collector.post(self.everything)
        self.assertEqual(collector.post(b"".join(scan(self.logs[0], "a")))["second_scan"], 12)
        self.assert_holds(collector, self.requests)
        self.assertIn("another scan", collector.output())

    def test_what_cannot_be_read_is_set_aside_and_the_rest_is_stored(self):
        large = scan(self.requests, "large", "ams", "1d", "--sample-size", 9000)[0]
        limit = max(map(len, self.frames[0]))
        collector = start_collector(self, "--max-snapshot-size", limit)
        good = self.frames[0]
        for outcome, status, bad in (
            ("damaged", 400, spoiled(good[0])),
            ("newer_version", 400, of_next_version(good[0])),
            ("oversized", 413, large),
        ):
            answer = collector.post(bad + good[-1], status=status)
            self.assertEqual((answer[outcome], answer["stored"] + answer["duplicate"]), (1, 1))
            kept = collector.get("/v1/set-aside")["messages"][0]
            self.assertEqual(kept["reason"], outcome)
            self.assertEqual(collector.call(f"/v1/set-aside/{kept['id']}"), bad)
        for body in (good[0][:-1], b"GET / 200\n"):
            self.assertEqual(collector.post(body, status=400)["damaged"], 1)
        self.assertIn("empty", collector.post(b"", status=400)["error"])
        collector.post(b"".join(good))
        self.assert_holds(collector, self.logs[0])
        name = 'cacheprint_collector_snapshots_total{outcome="damaged"}'
        self.assertEqual(collector.metrics()[name], 3)

    def test_a_flood_of_damage_makes_a_short_log(self):
        collector = start_collector(self)
        self.assertEqual(
            collector.post(spoiled(self.frames[0][0]) * 1200, status=400)["damaged"], 1200
        )
        self.assertEqual(len(collector.get("/v1/set-aside")["messages"]), 1000)
        self.assertLess(len(collector.output().splitlines()), 30)

    def test_a_wild_clock_harms_no_other_server(self):
        words = ("--grace", "0s", "--retention", "1d")
        # Decades ahead of any wall clock, a month ahead of the fleet, and decades behind.
        for name, seconds in (("far", 30000 * DAY), ("near", 30 * DAY), ("past", -19000 * DAY)):
            with self.subTest(name):
                collector = start_collector(self, *words, name=name)
                collector.post(self.everything)
                collector.post(b"".join(scan(shifted(self.logs[0][:500], seconds), "wild")))
                collector.settle()
                self.assertEqual(collector.status()["newest"], EPOCH + 2 * HOUR)
                answer = collector.get("/v1/curve", since=EPOCH, until=EPOCH + DAY)
                self.assertEqual((answer["requests"], answer["bytes"]), totals(self.requests))
                self.assertEqual(collector.status()["upkeep"]["expired"], 0)
                wrong = "clock_behind_s" if name == "past" else "clock_ahead_s"
                servers = collector.get("/v1/servers")["servers"]
                self.assertEqual([bool(s[wrong]) for s in servers], [False, False, True])
                recent = collector.get("/v1/curve", last="2h")
                self.assertEqual(recent["requests"], len(self.requests))

    def test_a_directory_is_followed(self):
        inbox = self.dir / "inbox"
        inbox.mkdir()

        def deliver(name, content):
            os.utime(self.write("partial", content), (EPOCH, EPOCH))
            (self.dir / "partial").rename(inbox / name)

        deliver("a.fd", b"".join(self.frames[0]))
        deliver("notes.txt", b"not a snapshot")
        collector = start_collector(self, "--input", inbox)
        deliver("b.fd", b"".join(self.frames[1])[:-20])
        wait_for(lambda: collector.status()["snapshots"]["damaged"], "the cut file")
        self.assertIn("b.fd", collector.get("/v1/set-aside")["messages"][0]["origin"])
        deliver("b.fd", b"".join(self.frames[1]))
        collector.wait_for_lines(len(self.requests))
        self.assert_holds(collector, self.requests)
        self.assertEqual(collector.status()["snapshots"]["damaged"], 1)

    def test_a_source_that_is_empty_or_away(self):
        collector = start_collector(self)
        self.assertIn("no snapshot", cacheprint("curve", collector.url, status=1).stderr)
        collector.stop()
        self.assertIn(
            "Check that a collector listens", cacheprint("curve", collector.url, status=1).stderr
        )


if __name__ == "__main__":
    main()
