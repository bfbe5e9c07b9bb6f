"""An agent that cannot do its work says so, to its operator and to the collector."""

import re
import time
from pathlib import Path

from harness import AGENT, Case, cacheprint_json, main, run, wait_for
from harness.agent import EPOCH_S, Traffic, start_agent
from harness.collector import start_collector

DEPLOY = Path(__file__).resolve().parents[3] / "deploy"
GARBAGE = b"a line in another format\n"


class Faults(Case):
    def follow(self, text, *words):
        self.collector = start_collector(self, "--merge-delay", 0)
        self.log = self.dir / "access.log"
        self.log.write_bytes(text)
        where = "--input", self.log, "--output", self.collector.url, "--from-start"
        self.agent = start_agent(self, *where, "--idle-flush", "0.2s", *words)
        self.collector.wait_for_lines(text.count(b"\n"))

    def listed(self):
        """Its entry at the collector, and its warnings there by kind."""
        (server,) = self.collector.get("/v1/servers")["servers"]
        return server, {w["kind"]: w["text"] for w in server["warnings"]}

    def append(self, text):
        lines = self.collector.status()["lines"] + text.count(b"\n")
        with open(self.log, "ab") as log:
            log.write(text)
        self.collector.wait_for_lines(lines)

    def test_lines_that_cannot_be_read_are_dated_when_they_were_read(self):
        began = time.time()
        self.follow(GARBAGE * 50)
        status = self.collector.status()
        self.assertTrue(began - 300 <= status["oldest"] <= time.time(), status)
        self.assertEqual(self.agent.health()["status"], "failing")
        server, warnings = self.listed()
        self.assertEqual((server["skipped_share"], list(warnings)), (1, ["unreadable"]))
        self.assertIn("--format", warnings["unreadable"])

    def test_their_date_does_not_make_a_replayed_log_old(self):
        self.collector = start_collector(self, "--merge-delay", 0)
        for name, text, status in ("old", Traffic().text(500), 0), ("blind", GARBAGE * 50, 1):
            (self.dir / name).write_bytes(text)
            words = "-i", self.dir / name, "--server", name, "--state-dir", self.dir / f"{name}.d"
            run(AGENT, *words, "-o", self.collector.url, "--from-start", "--once", status=status)
        self.collector.settle()
        self.assertEqual([p["requests"] for p in self.collector.get("/v1/pops")["pops"]], [500])

    def test_such_lines_are_shipped_though_the_log_never_pauses(self):
        self.follow(GARBAGE * 50, "--window", "1s", "--idle-flush", "1s")

        def keep_writing():
            with open(self.log, "ab") as log:
                log.write(GARBAGE)
            return self.collector.status()["lines"] > 50

        wait_for(keep_writing, "a second snapshot")

    def test_after_a_change_of_format_the_windows_go_on_from_the_logs_time(self):
        self.follow(Traffic().text(100), "--window", "1s")
        time.sleep(2)
        self.append(GARBAGE * 300)
        self.assertTrue(12 <= self.collector.status()["newest"] - EPOCH_S < 200)
        self.assertIn("unreadable", self.listed()[1])

    def test_a_share_that_has_always_been_skipped(self):
        lines = Traffic().lines(600)
        self.follow(b"".join(line + GARBAGE * (i % 3 > 0) for i, line in enumerate(lines)))
        health = self.agent.health()
        self.assertEqual(health["status"], "degraded")
        self.assertRegex(health["problems"]["skipping"], r"^40\.0% .* --format")
        server, warnings = self.listed()
        self.assertEqual((server["skipped_share"], list(warnings)), (0.4, ["skipping", "no_size"]))
        self.assertEqual(warnings["skipping"], health["problems"]["skipping"])

    def test_the_warning_ends_with_the_first_good_window(self):
        traffic = Traffic()
        self.follow(traffic.text(300) + GARBAGE * 300, "--window", "10s")
        self.assertIn("skipping", self.listed()[1])
        self.append(traffic.text(1000))
        self.assertEqual(list(self.listed()[1]), ["no_size"])

    def test_most_bytes_in_the_class_other(self):
        traffic = Traffic(classes=[f"site{i}" for i in range(40)])
        self.follow(traffic.text(2000), "--max-classes", 2)
        self.assertAlmostEqual(self.agent.metrics()["other_bytes_ratio"], 0.95, delta=0.03)
        warning = r"9\d% of the bytes fall into the class `other`. Raise --max-classes"
        self.assertRegex(self.agent.output(), warning)
        self.assertRegex(self.agent.health()["problems"]["classes"], warning)
        self.assertRegex(self.listed()[1]["other_class"], warning)
        self.assertRegex(
            " ".join(cacheprint_json("curve", self.collector.url)["warnings"]), warning
        )


class MissingLog(Case):
    def test_the_check_fails_for_a_path_or_a_glob_that_matches_nothing(self):
        self.write("access.log", "")
        for name, status in ("access.log", 0), ("*.log", 0), ("acess.log", 1), ("*.txt", 1):
            words = "-i", self.dir / name, "-o", self.dir / "out", "--state-dir", self.dir / "state"
            said = run(AGENT, *words, "--check", status=status).stderr
            self.assertEqual(f"{name}: no such file" in said, bool(status), said)

    def test_a_running_agent_waits_for_it_and_says_so_in_a_metric(self):
        agent = start_agent(self, "-i", self.dir / "later.log", "-o", self.dir / "out")
        self.assertEqual(agent.metrics()["input_missing"], 1)
        self.write("later.log", "")
        wait_for(lambda: not agent.metrics()["input_missing"], "the log")

    def test_the_shipped_config_reads_what_the_advised_format_writes(self):
        written = re.search(
            r"(?m)^access_log (\S+)", (DEPLOY / "log-formats/nginx.conf").read_text()
        )
        self.assertIn(f"\ninput: [{written[1]}]\n", (DEPLOY / "config/agent.yaml").read_text())


if __name__ == "__main__":
    main()
