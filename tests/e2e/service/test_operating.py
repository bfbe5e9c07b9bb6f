"""Running a collector: who may ask, the limits, the config, reloads and systemd."""

import base64
import http.client
import os
import socket
from contextlib import ExitStack, closing

from harness import cacheprint, cacheprint_json, main, run, wait_for
from harness.collector import start_collector
from harness.fleet import FleetCase

TOKEN = "open-sesame"


class Access(FleetCase):
    TRAFFIC = (1, "web:1")

    def check(self, *words, status):
        done = cacheprint(
            "collect", "--data-dir", self.dir / "new", "--check", *words, status=status
        )
        self.assertFalse((self.dir / "new").exists())
        return done.stderr

    def test_beyond_loopback_needs_a_token_or_an_opt_out(self):
        everywhere = ("--listen", "0.0.0.0:9380")
        self.assertIn("--listen-without-token", self.check(*everywhere, status=2))
        self.check(*everywhere, "--listen-without-token", status=0)
        self.check(*everywhere, "--listen-token-file", self.write("token", TOKEN), status=0)
        self.assertIn(
            "one word", self.check("--listen-token-file", self.write("none", ""), status=2)
        )

    def test_check_names_the_fault(self):
        for words, reason in (
            (("--input", "ftp://x/y"), "kafka://HOST:PORT/TOPIC"),
            (("--input", "kafka://127.0.0.1:1"), "TOPIC"),
            (("--input", self.dir / "missing"), "missing"),
            (("--publish", "central"), "--publish"),
            (("--keep-hours", "3d"), "keep-hours"),
            (("--tls-cert", self.write("cert.pem", "text")), "--tls-key"),
            (("-c", self.write("bad.yaml", "grace: 1m\nretension: 9d\n")), "bad.yaml:2"),
        ):
            with self.subTest(reason):
                self.assertIn(reason, self.check(*words, status=2))

    def test_a_token_over_tls(self):
        key, certificate = self.dir / "key.pem", self.dir / "cert.pem"
        request = (
            "req -x509 -newkey rsa:2048 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
        )
        run("openssl", *request.split(), "-keyout", key, "-out", certificate)
        token_file = self.write("token", f"\ufeff{TOKEN}\r\n")
        words = ("--listen-token-file", token_file, "--tls-cert", certificate, "--tls-key", key)
        collector = start_collector(self, *words, ca_file=certificate)
        self.assertTrue(collector.url.startswith("https://"))
        collector.call("/healthz")
        for collector.token in (None, TOKEN[:-1], TOKEN + "x"):
            for path, body in (("/metrics", None), ("/v1/snapshots", self.everything)):
                collector.call(path, body, status=401)
        basic = "Basic " + base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
        self.assertEqual(collector.get("/v1/status", headers={"Authorization": basic})["lines"], 0)
        collector.token = TOKEN
        collector.post(self.everything)
        environment = dict(os.environ)
        for name, value in (("CACHEPRINT_CA_FILE", certificate), ("CACHEPRINT_TOKEN", TOKEN)):
            self.assertIn(
                name, cacheprint("curve", collector.url, env=environment, status=1).stderr
            )
            environment[name] = str(value)
        answer = cacheprint_json("curve", collector.url, env=environment)
        self.assertEqual(answer["requests"], len(self.requests))
        self.assertNotIn(TOKEN, collector.output())

    def test_a_web_page_cannot_use_a_collector_that_has_no_token(self):
        collector = start_collector(self)
        collector.call("/v1/status", headers={"Host": "rebound.example"}, status=403)
        collector.post(self.everything, headers={"Origin": "http://other.example"}, status=403)
        self.assertEqual(collector.status()["lines"], 0)

    def connect(self, collector):
        return closing(http.client.HTTPConnection("127.0.0.1", collector.port, timeout=120))

    def test_large_requests_are_refused_unread(self):
        collector = start_collector(self, "--max-body-size", "20kB")
        with self.connect(collector) as client:
            client.request("POST", "/v1/snapshots", headers={"Content-Length": 10**12})
            self.assertEqual(client.getresponse().status, 413)
        with self.connect(collector) as client:
            client.request("POST", "/v1/snapshots", iter(self.frames[0]))  # chunked
            self.assertEqual(client.getresponse().status, 413)
        collector.post(self.everything, status=413)
        collector.call("/v1/curve", sizes=[1] * 101, status=431)
        self.assertEqual(collector.status()["lines"], 0)

    def test_connections_are_limited_in_number_and_time(self):
        collector = start_collector(self, "--max-connections", 3)
        with ExitStack() as stack:
            for _ in range(3):
                stack.enter_context(self.connect(collector)).connect()
            collector.call("/healthz", status=503)
        wait_for(lambda: collector.request("/healthz")[0] == 200, "a free connection")
        impatient = start_collector(self, "--http-timeout", "1s", name="impatient")
        with socket.create_connection(("127.0.0.1", impatient.port), 120) as slow:
            slow.sendall(b"GET /heal")
            self.assertEqual(slow.recv(100), b"")

    def test_a_costly_query_is_refused(self):
        collector = start_collector(self, "-c", config := self.write("config.yaml", ""))
        collector.post(self.everything)
        for option, value in (("max-query-size", "2kB"), ("query-timeout", "0.001s")):
            config.write_text(f"{option}: {value}\n")
            self.assertTrue(collector.reload())
            refusal = collector.get("/v1/curve", mix="web*2 + share(web, 9%)", status=422)
            self.assertIn(f"--{option}", refusal["error"])

    def test_a_reload_takes_a_good_config_and_keeps_the_old_for_a_bad_one(self):
        token_file = self.write("token", "first")
        config = self.write("config.yaml", f"listen-token-file: {token_file}\nmax-body-size: 2kB\n")
        collector = start_collector(self, "-c", config, token="first")
        collector.post(self.everything, status=413)
        token_file.write_text("second")
        config.write_text(f"listen-token-file: {token_file}\nmax-body-size: lots\n")
        self.assertFalse(collector.reload())
        self.assertIn("config.yaml:2", collector.output())
        collector.post(self.everything, status=413)
        config.write_text(f"listen-token-file: {token_file}\n")
        self.assertTrue(collector.reload())
        collector.post(self.everything, status=401)
        collector.token = "second"
        collector.post(self.everything)
        self.assert_holds(collector, self.requests)

    def test_systemd_hears_of_each_state(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(str(self.dir / "notify"))
            manager.settimeout(120)
            environment = {**os.environ, "NOTIFY_SOCKET": manager.getsockname()}
            collector = start_collector(self, env=environment)
            collector.reload()
            collector.stop()
            states = []
            while "STOPPING=1" not in states:
                states += manager.recv(999).decode().split()[:1]
        told = [state for state in states if state != "WATCHDOG=1"]
        self.assertEqual(told, ["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"])


if __name__ == "__main__":
    main()
