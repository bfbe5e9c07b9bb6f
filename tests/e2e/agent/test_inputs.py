"""Each kind of input, and each way of rotating a log, counts every line once."""

import gzip
import os
import shutil
import socket
import subprocess

from harness import AGENT, Case, cacheprint_json, curve, free_port, main, run, wait_for
from harness.agent import Traffic, start_agent, totals
from harness.nginx import LOG_FORMAT, Nginx

LOGROTATE = shutil.which("logrotate", path=f"{os.environ['PATH']}:/usr/sbin")


class InputCase(Case):
    def setUp(self):
        super().setUp()
        self.traffic = Traffic()
        self.out = self.dir / "out"
        (self.dir / "logs").mkdir()
        self.log = self.dir / "logs" / "access.log"

    def follow(self, name, *words, **more):
        return start_agent(self, "--input", name, "--output", self.out, *words, **more)

    def once(self, *words, **more):
        words = ("--stop-timeout", "5m", *words)
        return run(AGENT, "--output", self.out, "--state-dir", self.dir / "state", *words, **more)

    def assert_counted(self, agent):
        agent.stop()
        self.assertEqual(totals(self.out), self.traffic.totals)


class Files(InputCase):
    def test_a_log_is_read_from_its_end_and_sigterm_ships_the_open_window(self):
        Traffic(seed=2).append(self.log, 500)
        agent = self.follow(self.log)
        self.traffic.append(self.log, 100)
        self.assert_counted(agent)

    def test_from_start_applies_only_until_there_is_a_checkpoint(self):
        for _ in range(2):
            self.traffic.append(self.log, 4000)
            self.once("--input", self.log, "--from-start", "--once")
            self.assertEqual(totals(self.out), self.traffic.totals)

    def test_a_quiet_log_has_its_window_shipped_and_later_parts_add(self):
        agent = self.follow(self.log, "--idle-flush", "0.1s")
        self.assertIn("no such file yet", agent.output())
        for parts in 1, 2:
            self.traffic.append(self.log, 50)
            wait_for(lambda: len(list(self.out.glob("*.fd"))) == parts, "a snapshot")
            self.assertEqual(totals(self.out), self.traffic.totals)

    def test_globs_and_several_inputs_take_in_files_that_appear(self):
        other = self.dir / "other.txt"
        agent = self.follow(self.dir / "logs" / "*.log", "--input", other, "--input", self.log)
        for path in self.log, other, self.log.with_name("shop.log"), self.log:
            self.traffic.append(path, 300)
            agent.wait_for_lines(self.traffic.written)
        self.log.with_name("notes.txt").write_text("not a log\n")
        self.assert_counted(agent)

    def test_half_a_line_waits_for_its_rest_even_across_a_restart(self):
        agent = self.follow(self.log)
        text = self.traffic.text(10)
        with open(self.log, "ab", buffering=0) as log:
            log.write(text[:-9])
            agent.wait_for_lines(9)
            agent.stop()
            agent.start()
            log.write(text[-9:])
        self.assert_counted(agent)

    def test_bad_lines_are_counted_by_reason_and_stop_nothing(self):
        bad = b"\xff\xfe what\n" + b"x" * (5 << 20) + b"\n"
        self.log.write_bytes(self.traffic.text(50) + bad + self.traffic.text(50))
        self.once("--input", self.log, "--from-start", "--once")
        answer = cacheprint_json("curve", self.out)
        self.assertEqual((answer["lines"], answer["requests"]), (102, 100))
        self.assertEqual((answer["skipped"]["malformed"], answer["skipped"]["too_long"]), (1, 1))

    def test_a_log_with_no_readable_line_names_the_cure(self):
        self.log.write_text("10.0.0.1|then|/a.jpg\n" * 50)
        said = self.once("--input", self.log, "--from-start", "--once", status=1).stderr
        self.assertRegex(said, r"access\.log:1: (.|\n)*--format")

    def test_utf16_is_named_as_the_cause(self):
        self.log.write_text(self.traffic.text(50).decode(), encoding="utf-16")
        said = self.once("--input", self.log, "--from-start", "--once", status=1).stderr
        self.assertIn("it is UTF-16", said)

    def test_snapshots_hold_no_url(self):
        self.traffic.append(self.log, 500)
        self.once("--input", self.log, "--from-start", "--once")
        for path in *self.out.iterdir(), self.dir / "state" / "checkpoint":
            self.assertNotIn(b"/web/", path.read_bytes())


class Rotation(InputCase):
    def logrotate(self, *directives):
        if not LOGROTATE:
            self.skipTest("logrotate is not installed. Run scripts/packages.sh")
        body = "\n".join(("rotate 20", *directives))
        config = self.write("logrotate.conf", f"{self.log} {{\n{body}\n}}\n")
        config.chmod(0o644)
        run(LOGROTATE, "--force", "--state", self.dir / "logrotate.state", config)

    def rotate_running_and_stopped(self, *directives):
        """Three rotations that the agent sees, and three that it does not."""
        agent = self.follow(self.log)
        for turn in range(6):
            if turn == 3:
                agent.stop()
            self.traffic.append(self.log, 700)
            self.logrotate(*directives)
            self.traffic.append(self.log, 20)
        agent.start()
        self.assert_counted(agent)

    def test_logrotate_by_rename_with_compression(self):
        self.rotate_running_and_stopped("create", "compress")

    def test_logrotate_by_copytruncate_with_zstd(self):
        zstd = (f"compresscmd {shutil.which('zstd')}", "compressext .zst")
        self.rotate_running_and_stopped("copytruncate", "compress", "delaycompress", *zstd)

    def test_a_renamed_or_deleted_log_is_read_for_as_long_as_it_is_written(self):
        agent = self.follow(self.log)
        for leave in lambda: self.log.rename(f"{self.log}.1"), self.log.unlink:
            with open(self.log, "ab", buffering=0) as old:
                old.write(self.traffic.text(100))
                agent.wait_for_lines(self.traffic.written)
                leave()
                self.traffic.append(self.log, 100)
                agent.wait_for_lines(self.traffic.written)
                old.write(self.traffic.text(100))
        self.assert_counted(agent)

    def test_an_object_keeps_its_class_when_the_next_file_does_not_show_it(self):
        how = "$msec $request_uri $status $bytes_sent $sent_http_content_type"
        agent = self.follow(self.log, "--format", how)
        self.log.write_text("1767225600.000 /a 200 500 image/png\n")
        agent.wait_for_lines(1)
        self.log.rename(f"{self.log}.1")
        self.log.write_text("1767225601.000 /a 304 0 -\n")
        agent.stop()
        self.assertEqual(curve([1000], self.out)[1000, "image"]["request_hit_rate"], 0.5)

    def test_a_truncation_is_counted_and_a_writer_that_keeps_its_place_is_followed(self):
        agent = self.follow(self.log)
        with open(self.log, "wb", buffering=0) as log:
            log.write(self.traffic.text(5000))
            agent.wait_for_lines(5000)
            os.truncate(self.log, 0)
            log.write(self.traffic.text(100))
        agent.wait_for_lines(5100)
        self.assertEqual(agent.metrics()['losses_total{kind="truncation"}'], 1)
        self.assert_counted(agent)

    def test_a_log_that_went_while_the_agent_was_down_is_reported(self):
        self.traffic.append(self.log, 100)
        self.once("--input", self.log, "--from-start", "--once")
        self.log.write_bytes(self.traffic.text(300))  # the same inode, and longer
        said = self.once("--input", self.log, "--once", status=1).stderr
        self.assertIn("has gone", said)
        self.assertEqual(totals(self.out), self.traffic.totals)

    def test_logs_that_are_rotated_into_another_directory_are_found_there(self):
        (self.dir / "old").mkdir()
        words = ("--input", self.log, "--rotated", self.dir / "old" / "*", "--once")
        self.traffic.append(self.log, 100)
        self.once(*words, "--from-start")
        self.traffic.append(self.log, 100)
        self.write("old/monday.gz", gzip.compress(self.log.read_bytes()))
        self.log.write_bytes(self.traffic.text(100))
        self.once(*words)
        self.assertEqual(totals(self.out), self.traffic.totals)


class Streams(InputCase):
    def test_standard_input_ends_the_run_and_needs_no_last_newline(self):
        self.once("--input", "-", input=self.traffic.text(20000).decode().rstrip())
        self.assertEqual(totals(self.out), self.traffic.totals)

    def test_what_a_pipe_gave_survives_a_kill_with_no_checkpoint(self):
        agent = self.follow("-", "--checkpoint-every", "1d", stdin=subprocess.PIPE)
        with agent.process.stdin as pipe:
            pipe.write(self.traffic.text(500))
            pipe.flush()
            agent.wait_for_lines(500)
            self.assertEqual(agent.metrics()["unsaved_lines"], 500)
            agent.kill()
        agent.start()
        with agent.process.stdin:
            self.assert_counted(agent)

    def test_a_fifo_outlives_its_writers_and_may_be_made_anew(self):
        os.mkfifo(self.log)
        agent = self.follow(self.log)
        for turn in range(3):
            if turn == 2:
                self.log.unlink()
                os.mkfifo(self.log)
            self.traffic.append(self.log, 3000)
            agent.wait_for_lines(self.traffic.written)
        self.assert_counted(agent)

    def test_syslog_of_both_rfcs_over_udp_and_a_unix_socket(self):
        port, path = free_port(), str(self.dir / "syslog")
        agent = self.follow(f"udp://127.0.0.1:{port}", "--input", f"unix://{path}")
        headers = (
            b"<190>Jan  1 00:00:00 edge1 nginx: ",
            b'<134>1 2026-01-01T00:00:00Z edge1 varnish 7 - [meta a="]"] ',
        )
        for family, address in (socket.AF_INET, ("127.0.0.1", port)), (socket.AF_UNIX, path):
            with socket.socket(family, socket.SOCK_DGRAM) as sender:
                for header in headers:
                    for line in self.traffic.lines(50):
                        sender.sendto(header + line.rstrip(), address)
                    agent.wait_for_lines(self.traffic.written)
        agent.kill()
        agent.start()  # over the socket that was left behind
        self.assert_counted(agent)

    def test_datagrams_that_the_kernel_dropped_are_counted(self):
        port, count = free_port(), 1000
        agent = self.follow(f"udp://127.0.0.1:{port}")
        with agent.frozen(), socket.socket(type=socket.SOCK_DGRAM) as sender:
            for line in self.traffic.lines(count):  # more than any buffer that it asks for
                sender.sendto(line.replace(b",/", b",/" + b"x" * 60000), ("127.0.0.1", port))
        agent.wait_to_say("dropped")
        lost = agent.metrics()['losses_total{kind="datagram"}']
        agent.wait_for_lines(count - lost)
        self.assertEqual(agent.metrics()["lines_total"] + lost, count)

    def test_nginx_logs_to_it_by_syslog(self):
        port = free_port()
        agent = self.follow(f"udp://127.0.0.1:{port}", "--format", LOG_FORMAT)
        nginx = Nginx(self.dir / "nginx", 10**8, log=f"syslog:server=127.0.0.1:{port}")
        self.addCleanup(nginx.close)
        for i in range(40):
            nginx.get(f"/{i % 10}.jpg", 1000)
        agent.wait_for_lines(40)
        agent.stop()
        answer = cacheprint_json("curve", self.out)
        self.assertEqual((answer["requests"], answer["bytes"]), (40, 40000))
        self.assertEqual(answer["observed"]["request_hit_rate"], 0.75)


if __name__ == "__main__":
    main()
