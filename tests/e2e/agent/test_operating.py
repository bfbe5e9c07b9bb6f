"""What an operator meets: bad settings, --check, reloads, systemd, /healthz and /metrics."""

import os
import re
import shutil
import signal
import socket

from harness import AGENT, Case, curve, main, oracle, run, self_signed, wait_for
from harness.agent import OPENER, Traffic, start_agent, totals
from harness.collector import start_collector


class OperatingCase(Case):
    def setUp(self):
        super().setUp()
        self.traffic = Traffic()
        self.log, self.out = self.dir / "access.log", self.dir / "out"
        self.log.touch()

    def follow(self, *words, **more):
        return start_agent(self, "--input", self.log, "--output", self.out, *words, **more)


class Settings(OperatingCase):
    def check(self, changes, status):
        good = {"--input": self.log, "--output": self.out, "--state-dir": self.dir / "state"}
        words = [word for pair in {**good, **changes}.items() if pair[1] for word in pair]
        return run(AGENT, *words, "--check", status=status).stderr

    def test_check_passes_good_settings_and_makes_nothing(self):
        self.assertIn("good", self.check({}, 0))
        self.assertEqual(list(self.dir.iterdir()), [self.log])

    def test_each_bad_setting_is_named(self):
        kafka = {"--output": "kafka://127.0.0.1:9/snapshots"}
        for changes, status, expected in (
            ({"--input": None}, 2, "--input is needed"),
            ({"--input": self.dir}, 1, "not a file"),
            ({"--input": "tcp://127.0.0.1:514"}, 2, "udp://HOST:PORT"),
            ({"--input": "udp://127.0.0.1:99999"}, 2, "no valid port"),
            ({"--output": "127.0.0.1:9380"}, 2, "http://"),
            ({"--output": "kafka://127.0.0.1:9"}, 2, "kafka://HOST:PORT/TOPIC"),
            ({"--state-dir": self.log}, 1, "Not a directory"),
            ({"--window": "soon"}, 2, "--window"),
            ({"--listen": "0.0.0.0:9381"}, 2, "token"),
            ({"--output": "https://127.0.0.1:9", "--ca-file": self.log}, 2, "no certificate"),
            ({**kafka, "--kafka": "no.such=1"}, 2, "no such property"),
            ({**kafka, "--kafka-file": f"sasl.password={self.dir}/none"}, 2, "/none"),
            ({"-c": self.write("bad.yaml", "pop: ams\nwindoe: 5m\n")}, 2, "bad.yaml:2"),
        ):
            with self.subTest(expected):
                self.assertIn(expected, self.check(changes, status))

    def test_a_secret_is_never_shown(self):
        for changes, status in (
            ({"--output": "kafka://me:hunter2@127.0.0.1:9/t"}, 2),
            ({"--output": "kafkas://me:hunter2@127.0.0.1:9/t"}, 2),
            ({"--input": "kafkas://me:hunter2@127.0.0.1:9/t"}, 2),
            ({"--output": "kafka://127.0.0.1:9/t", "--kafka-file": "sasl.password=hunter2"}, 2),
            ({"--output": "http://me:hunter2@127.0.0.1:9"}, 2),
            ({"--output": "http://me:hunter2@127.0.0.1:port"}, 2),
            ({"--output": "kafka://127.0.0.1:9/t", "--kafka": "sasl.password=hunter2"}, 0),
            ({"--output": "kafka://127.0.0.1:9/t", "--kafka-env": "sasl.password=hunter2"}, 2),
        ):
            self.assertNotIn("hunter2", self.check(changes, status))

    def test_a_reload_takes_a_good_config_and_leaves_a_bad_one(self):
        second, elsewhere = self.dir / "second.log", self.dir / "elsewhere"
        config = self.write("agent.yaml", f"input: {self.log}\noutput: {self.out}\npop: ams\n")
        agent = start_agent(self, "-c", config)
        self.traffic.append(self.log, 4000)
        for bad in "input: [", f"input: {self.log}\noutput: ftp://x", f"input: {self.log}":
            config.write_text(bad)
            self.assertFalse(agent.reload())
        agent.wait_until_delivered()
        config.write_text(f"input: [{self.log}, {second}]\noutput: {elsewhere}\nwindow: 1m\n")
        self.assertTrue(agent.reload())
        for path in self.log, second:
            self.traffic.append(path, 1000)
        metrics = agent.metrics()
        self.assertEqual((metrics["reloads_total"], metrics["reload_failures_total"]), (1, 3))
        agent.stop()
        self.assertGreaterEqual(totals(elsewhere)["lines"], 2000)
        self.assertEqual(totals(self.out, elsewhere), self.traffic.totals)

    def test_a_reload_that_fails_late_keeps_the_stack_and_the_listener(self):
        usual = f"output: {self.out}\nstate-dir: {self.dir}/state\nwindow: 1h\n"
        config = self.write("agent.yaml", f"{usual}input: {self.log}\nlisten: 127.0.0.1:0\n")
        daemon = self.start("agent", AGENT, "-c", config)
        url = wait_for(lambda: re.search(r"healthz at (\S+)\n.*ready", daemon.output()), "it")[1]
        lines = [f"{1767225600 + i // 100},/{i % 60000},1000\n" for i in range(120000)]

        def append(part, total):
            with open(self.log, "a") as log:
                log.writelines(part)
            counted = f"agent_lines_total {total}\n".encode()
            wait_for(lambda: counted in OPENER.open(url + "/metrics").read(), "the lines")

        append(lines[:60000], 60000)
        with socket.socket(type=socket.SOCK_DGRAM) as taken:
            taken.bind(("127.0.0.1", 0))
            inputs = f"input: [{self.log}, 'udp://127.0.0.1:{taken.getsockname()[1]}']\n"
            config.write_text(f"{usual}{inputs}listen: 'off'\nmemory: 1MiB\n")
            daemon.process.send_signal(signal.SIGHUP)
            wait_for(lambda: "old settings stay" in daemon.output(), "the refusal")
        append(lines[60000:], 120000)
        daemon.stop()
        # Each object is asked for twice. A stack that had been cut down would only estimate that.
        self.assertEqual(curve([10**9], self.out)[10**9, "*"]["request_hit_rate"], 0.5)

    def test_a_file_that_the_settings_name_is_needed_only_to_load_them(self):
        prefixes = self.write("prefixes.csv", "prefix,name\n192.0.2.0/24,near\n")
        how = ("--class-by", "upstream", "--prefixes", prefixes)
        agent = self.follow(*how, "--format", "$msec $request_uri $bytes_sent $upstream_addr")
        prefixes.unlink()
        self.assertFalse(agent.reload())
        self.log.write_text("1767225600.000 /a 100 192.0.2.7:80\n")
        agent.stop()
        self.assertIn((1000, "near"), curve([1000], self.out))

    def test_a_collector_over_tls_takes_snapshots_once_the_token_is_right(self):
        certificate, key = self_signed(self.dir)
        secret = self.write("secret", "open-sesame-0123456789\n")
        tls = ("--tls-cert", certificate, "--tls-key", key, "--listen-token-file", secret)
        collector = start_collector(self, *tls, token=secret.read_text()[:-1], ca_file=certificate)
        self.out, token = collector.url, self.write("token", "hunter2\n")
        agent = self.follow("--token-file", token, "--ca-file", certificate, "--idle-flush", "0.1s")
        self.traffic.append(self.log, 100)
        agent.wait_to_say("HTTP 401.*Give the collector's token")
        token.write_text(secret.read_text())
        self.assertTrue(agent.reload())
        collector.wait_for_lines(100)
        self.assertNotIn("hunter2", agent.output())

    def test_systemd_is_told_of_each_change(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(str(self.dir / "notify"))
            systemd.settimeout(120)
            agent = self.follow(env={**os.environ, "NOTIFY_SOCKET": systemd.getsockname()})
            agent.reload()
            agent.stop()
            told = []
            while "STOPPING=1" not in told:
                told.append(systemd.recv(4096).decode().split("\n")[0])
        told = [word for word in told if word != "WATCHDOG=1"]
        self.assertEqual(told, ["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"])


class Watching(OperatingCase):
    def test_health_fails_while_no_line_can_be_read_and_says_so_once(self):
        agent = self.follow()
        self.assertEqual(agent.health(), {"http": 200, "status": "ok", "problems": {}})
        for turn in range(1, 4):
            with open(self.log, "a") as log:
                log.write("what is this\n" * 20)
            agent.wait_for_lines(20 * turn)
        self.assertEqual(agent.health()["http"], 503)
        self.assertEqual(agent.output().count("no known log format"), 1)
        self.traffic.append(self.log, 20)
        wait_for(lambda: agent.health()["http"] == 200, "health")

    def test_metrics_predict_half_one_and_two_times_the_size(self):
        size = 20_000_000
        agent = self.follow("--cache-size", size, "--window", "1h", "--idle-flush", "0.1s")
        self.traffic.append(self.log, 30000)
        agent.wait_for_lines(30000)
        agent.wait_until_delivered()
        metrics, truth = agent.metrics(), oracle(self.log, [size // 2, size, 2 * size])
        for (at, name), row in truth.items():
            for by, rate in ("requests", "request_hit_rate"), ("bytes", "byte_hit_rate"):
                labels = f'class="{name}",scale="{at / size:g}",weight="{by}"'
                got = metrics[f"predicted_hit_ratio{{{labels}}}"]
                self.assertAlmostEqual(got, row[rate], delta=0.002)
        age_s = truth[size, "*"]["eviction_age_s"]
        self.assertAlmostEqual(metrics["eviction_age_seconds"], age_s, delta=0.1 * age_s)

    def test_metrics_pass_promtool_with_bounded_labels_whatever_the_classes(self):
        if not shutil.which("promtool"):
            self.skipTest("promtool is not installed. Run scripts/packages.sh")
        agent = self.follow("--cache-size", "1MB", "--idle-flush", "0.1s")
        rows = [f"{1767225600 + i},/{i},{1000 + i},c{i},HIT\n" for i in range(200)]
        rows.append('1767225800,/big,900000,"a\\b ""é"" {x}",MISS\n')
        self.log.write_text("time,key,size,class,cache\n" + "".join(rows), encoding="utf-8")
        agent.wait_until_delivered()
        page = agent.get("/metrics")[1]
        run("promtool", "check", "metrics", input=page)
        self.assertIn('observed_hit_ratio{class="c199",weight="bytes"} 1\n', page)
        self.assertIn(r'class="a\\b \"é\" {x}"', page)
        self.assertEqual(page.count('scale="1",weight="bytes"'), 21)


if __name__ == "__main__":
    main()
