"""Restarts and outages: the checkpoint, the lock, the spool and a full disk."""

from collections import Counter
import contextlib
import http.server
import os
import resource
import shutil
import signal
import threading
import time

from harness import AGENT, DATA, Case, cacheprint_json, curve, free_port, main, oracle, run
from harness import wait_for
from harness.agent import Traffic, start_agent, totals
from harness.collector import start_collector

SIZES = [10**6, 10**7, 10**8]
PAGE = "a web page"


class StateCase(Case):
    def setUp(self):
        super().setUp()
        self.traffic = Traffic()
        self.log, self.out = self.dir / "access.log", self.dir / "out"
        self.state = self.dir / "agent" / "state"
        self.log.touch()

    def follow(self, *words, output=None):
        return start_agent(self, "--input", self.log, "--output", output or self.out, *words)

    def once(self, *words, output=None, **more):
        place = ("--input", self.log, "--output", output or self.out, "--state-dir", self.state)
        words = ("--stop-timeout", "5m", *words)
        return run(AGENT, *place, "--server", "agent", "--from-start", "--once", *words, **more)

    def assert_counted(self):
        self.assertEqual(totals(self.out), self.traffic.totals)

    def assert_curve_is_the_oracles(self, within=0.001):
        got, truth = curve(SIZES, self.out), oracle(self.log, SIZES)
        for size in SIZES:
            for rate in "request_hit_rate", "byte_hit_rate":
                self.assertAlmostEqual(got[size, "*"][rate], truth[size, "*"][rate], delta=within)


class Restarts(StateCase):
    def test_the_stack_stays_warm_through_kills(self):
        agent = self.follow("--checkpoint-every", "0.1s")
        for turn in range(6):
            self.traffic.append(self.log, 4000)
            if turn % 2:
                agent.wait_for_lines(4000)
                agent.wait_until_saved()
            agent.kill()
            agent.start()
        agent.stop()
        self.assert_counted()
        self.assert_curve_is_the_oracles()

    def test_a_kill_straight_after_the_first_start_keeps_the_starting_place(self):
        Traffic(seed=2).append(self.log, 100)
        agent = self.follow()
        agent.kill()
        self.traffic.append(self.log, 100)
        agent.start()
        agent.stop()
        self.assert_counted()

    def test_other_settings_keep_the_stack(self):
        for words in ("--exact",), ("--memory", "4MiB", "--window", "1m"), ("--window", "1h"):
            self.traffic.append(self.log, 5000)
            self.once(*words)
        self.assert_counted()
        self.assert_curve_is_the_oracles()

    def test_popularity_is_counted_across_a_kill_and_a_stop(self):
        agent = self.follow("--popularity", "--exact", "--checkpoint-every", "0.1s")
        for end in agent.kill, agent.stop:
            self.traffic.append(self.log, 2000)
            agent.wait_for_lines(2000)
            agent.wait_until_saved()
            end()
            agent.start()
        self.traffic.append(self.log, 2000)
        agent.stop()
        self.assert_counted()
        uses = Counter(line.split(",")[1] for line in self.log.read_text().splitlines())
        rows = cacheprint_json("popularity", self.out)["popularities"]
        self.assertEqual(sum(row["objects"] for row in rows), len(uses))
        self.assertEqual(rows[0]["objects"], Counter(uses.values())[1])

    def test_two_agents_cannot_share_a_state_directory(self):
        agent = self.follow()
        self.assertIn("another agent is using", self.once(status=1).stderr)
        self.traffic.append(self.log, 100)
        agent.stop()
        self.assert_counted()

    def test_a_damaged_checkpoint_is_set_aside_and_no_line_counts_twice(self):
        def flip(data):
            middle = len(data) // 2
            return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]

        self.traffic.append(self.log, 1000)
        self.once()
        for damage in flip, lambda data: data[:-100], lambda data: b"":
            damaged = damage((self.state / "checkpoint").read_bytes())
            (self.state / "checkpoint").write_bytes(damaged)
            self.traffic.append(self.log, 1000)
            self.assertIn("set aside as checkpoint.damaged", self.once().stderr)
            self.assertEqual((self.state / "checkpoint.damaged").read_bytes(), damaged)
            self.assert_counted()

    def test_a_state_directory_that_is_all_damaged_starts_afresh(self):
        self.once()
        for name in "checkpoint", "positions", "journal":
            (self.state / name).write_bytes(b"\xff" * 500)
        self.traffic.append(self.log, 100)
        self.assertIn("as if for the first time", self.once().stderr)
        self.assert_counted()


class StoredFormats(StateCase):
    def test_version_1_is_resumed_with_its_stack_spool_and_journal(self):
        # Its agent read 400 of lines.csv from a log and the last 100 from standard input. It was
        # killed with those in its journal, an open window, and nothing delivered.
        fixture = DATA / "formats" / "agent-v1"
        shutil.copytree(fixture / "state", self.state)
        lines = (fixture / "lines.csv").read_text().splitlines(keepends=True)
        again = ["1767225700," + line.split(",", 1)[1] for line in lines]
        self.log.write_text("".join(lines[:400] + again))
        self.assertNotIn("warning", self.once().stderr)
        sent = 2 * sum(int(line.split(",")[2]) for line in lines)
        self.assertEqual(totals(self.out), {"lines": 1000, "requests": 1000, "bytes": sent})
        self.log.write_text("".join(lines + again))
        self.assert_curve_is_the_oracles(within=0.003)

    def test_a_later_release_s_checkpoint_is_left_alone(self):
        self.state.mkdir(parents=True)
        shutil.copy(DATA / "formats" / "agent-v999.checkpoint", self.state / "checkpoint")
        self.assertIn("a later release", self.once(status=1).stderr)
        self.assertTrue((self.state / "checkpoint").exists())


@contextlib.contextmanager
def faulty_collector(directory, answers):
    """Keeps each body that is posted, and then gives the next of `answers`: a status, PAGE, or
    None to hang up. After those it gives 200."""
    directory.mkdir()
    answers, posts = iter(answers), []

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            posts.append(self.rfile.read(int(self.headers["Content-Length"])))
            status = next(answers, 200)
            if status in (200, None):
                (directory / f"{len(posts)}.fd").write_bytes(posts[-1])
            self.close_connection = True
            if status:
                self.send_response(200 if status == PAGE else status)
                self.send_header("Content-Type", "text/html" if status == PAGE else "text/plain")
                self.send_header("Connection", "close")
                self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", posts
        finally:
            server.shutdown()


class Outages(StateCase):
    def test_a_long_outage_stays_under_the_cap_and_drops_nothing(self):
        cap = 100_000
        agent = self.follow("--spool-cap", cap, output=f"http://127.0.0.1:{free_port()}")
        self.traffic.per_second = 1
        for _ in range(3):
            self.traffic.append(self.log, 8000)
            agent.wait_for_lines(self.traffic.written)
            wait_for(lambda: agent.metrics()["unsaved_lines"] < 8000, "a checkpoint")
        self.assertEqual(agent.health()["status"], "degraded")
        self.assertGreater(agent.metrics()["spool_merges_total"], 0)
        agent.stop()
        self.assertLessEqual(sum(p.stat().st_size for p in (self.state / "spool").iterdir()), cap)
        self.assertEqual(agent.output().count("Snapshots wait in the spool"), 1)
        self.out = start_collector(self).url
        self.once()
        self.assertEqual(list((self.state / "spool").iterdir()), [])
        self.assert_counted()
        self.assert_curve_is_the_oracles(within=0.003)

    def test_what_is_not_confirmed_is_sent_again_unchanged(self):
        self.traffic.append(self.log, 5000)
        with faulty_collector(self.out, [503, None, 401, PAGE]) as (url, posts):
            self.once(output=url)
        self.assertEqual(posts, 5 * posts[:1])
        self.assert_counted()

    def test_what_is_refused_is_set_aside_and_holds_up_nothing(self):
        with faulty_collector(self.out, [400]) as (url, _):
            for status in 1, 0:
                self.traffic.append(self.log, 100)
                self.once(output=url, status=status)
        self.assertEqual(totals(self.out)["lines"], 100)
        self.assertEqual(totals(self.out, self.state / "refused"), self.traffic.totals)

    def test_a_refusal_is_a_problem_until_the_next_delivery(self):
        with faulty_collector(self.out, [400]) as (url, _):
            agent = self.follow("--idle-flush", "0.1s", output=url)
            self.traffic.append(self.log, 100)
            agent.wait_until('losses_total{kind="refused"}', 1)
            self.assertRegex(agent.health()["problems"]["output"], "HTTP 400.*set aside")
            self.traffic.append(self.log, 100)
            agent.wait_until("delivered_bytes_total", 1)
            self.assertEqual(agent.health()["status"], "ok")

    def test_health_follows_the_oldest_snapshot_while_a_collector_hangs(self):
        collector = start_collector(self)
        self.addCleanup(collector.daemon.process.send_signal, signal.SIGCONT)
        collector.daemon.process.send_signal(signal.SIGSTOP)
        agent = self.follow("--idle-flush", "0.1s", "--overdue-after", "0.2s", output=collector.url)
        self.traffic.append(self.log, 100)
        agent.wait_to_say("has waited .* and the output does not answer")
        self.assertEqual((agent.health()["status"], agent.metrics()["output_up"]), ("degraded", 0))
        agent.kill()
        for segment in (self.state / "spool").iterdir():
            os.utime(segment, (time.time() - 7200,) * 2)
        agent.start()
        self.assertTrue(agent.reload())
        self.assertGreaterEqual(agent.metrics()["oldest_undelivered_age_seconds"], 7200)
        wait_for(lambda: "waited 2" in agent.health()["problems"].get("output", ""), "its age")
        collector.daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: agent.health()["status"] == "ok", "the delivery")
        self.assertEqual(totals(collector.url), self.traffic.totals)

    def test_a_run_that_could_not_deliver_fails_and_the_next_delivers(self):
        self.traffic.append(self.log, 100)
        nobody = f"http://127.0.0.1:{free_port()}"
        said = self.once("--stop-timeout", "0.2s", output=nobody, status=1).stderr
        self.assertIn("were not delivered", said)
        self.once()
        self.assert_counted()

    def test_a_full_disk_stops_no_reading_grows_no_memory_and_loses_nothing(self):
        cap = 40_000  # a third of what each outage's snapshots take
        agent = self.follow("--window", "1m", "--spool-cap", cap)
        limits = resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE)
        for cure in "room", "kill":
            read = agent.metrics()["lines_total"]
            resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
            self.traffic.append(self.log, 7000)
            wait_for(lambda: agent.health()["http"] == 503, "the checkpoint to fail")
            self.assertIn("Make room", agent.health()["problems"]["checkpoint"])
            self.traffic.append(self.log, 7000)
            agent.wait_for_lines(read + 14000)
            self.assertTrue(0 < agent.metrics()["unsaved_bytes"] <= cap)
            if cure == "room":
                resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, limits)
                wait_for(lambda: agent.health()["http"] == 200, "a checkpoint")
            else:
                agent.kill()
                agent.start()
        agent.stop()
        self.assert_counted()


if __name__ == "__main__":
    main()
