"""The files under deploy/, each given to the tool that reads it or held against the programs."""

import functools
import json
import os
import re
import socket
import urllib.parse

from harness import AGENT, CACHEPRINT, ROOT, Case, debian, main, run
from harness import Daemon, free_port, free_ports, listening, wait_for
from harness.agent import OPENER, Agent
from harness.busy import BusyCase
from harness.collector import start_collector
from harness.logs import combined

yaml = debian.module("yaml")
DEPLOY = ROOT / "deploy"
PROGRAMS = {"cacheprint": CACHEPRINT, "cacheprint-agent": AGENT}
RULES = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus" / "rules.yml").read_text())["groups"]
    for rule in group["rules"]
]

# What nginx's image has around conf.d, and an origin.
NGINX = """daemon off; master_process off; pid nginx.pid; events {}
http {
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    upstream origin { server 127.0.0.1:%d; }
    server { listen 127.0.0.1:%d; access_log off; expires 1h; return 200 "an object"; }
    %s
}"""


def images():
    """The ENTRYPOINT and the CMD of each of the Dockerfile's targets."""
    found = {}
    for stage in (DEPLOY / "docker" / "Dockerfile").read_text().split("\nFROM ")[1:]:
        words = dict(re.findall(r"(?m)^(ENTRYPOINT|CMD) (.*)", stage))
        found[stage.split()[2]] = {key: json.loads(text) for key, text in words.items()}
    return found


class Starting(Case):
    def moved(self, text):
        """With the package's paths in the scratch directory, and the programs that were built."""
        text = re.sub(r"/usr/bin/(cacheprint[\w-]*)", lambda m: str(PROGRAMS[m[1]]), text)
        text = text.replace("/var/log/nginx", str(self.dir))
        text = text.replace("=/logs/", f"={self.dir}/")
        return re.sub(r"/(etc|var/lib)/cacheprint", f"{self.dir}/cacheprint", text)

    def setUp(self):
        super().setUp()
        (self.dir / "cacheprint").mkdir()
        for log in "access.log", "cacheprint.log":
            self.write(log, "")

    def config(self, name, edit=str):
        text = edit((DEPLOY / "config" / name).read_text())
        return self.write(f"cacheprint/{name}", self.moved(text))

    def check(self, program, *words, **environment):
        words = [self.moved(str(word)) for word in words]
        run(PROGRAMS[program], *words, "--check", env={**os.environ, **environment})

    def test_the_configs_pass_as_they_are_and_with_every_setting_taken_up(self):
        secrets = self.dir / "cacheprint"
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", "key.pem")
        words = ("req", "-x509", "-nodes", "-subj", "/CN=localhost", "-out", "cert.pem", *key)
        run(debian.program("openssl"), *words, cwd=secrets)
        (secrets / "ca.pem").symlink_to("cert.pem")
        # These two exclude each other, so each is left out once.
        patterns = (rf"(?m)^#(?!{key}:)(?=\w|  )" for key in ("store", "max-store-size"))
        for edit in str, *(functools.partial(re.sub, pattern, "") for pattern in patterns):
            collector, agent = self.config("collector.yaml", edit), self.config("agent.yaml", edit)
            named = collector.read_text() + agent.read_text()
            for name in re.findall(r"cacheprint/([\w-]*(?:token|password))", named):
                (secrets / name).write_text("secret")
            (secrets / "webhook-headers").write_text("Authorization: Bearer secret")
            self.check("cacheprint", "collect", "-c", collector)
            self.check("cacheprint-agent", "-c", agent)
        self.assertIn("sites", yaml.safe_load(collector.read_text())["provision"])

    def unit(self, name):
        text = (DEPLOY / "systemd" / f"{name}.service").read_text()
        return self.write(f"{name}.service", self.moved(text))

    def test_systemd_finds_the_units_sound_and_hardened(self):
        analyze = debian.program("systemd-analyze")
        for name in PROGRAMS:
            unit = self.unit(name)
            self.assertNotIn(unit.name, run(analyze, "verify", "--man=no", unit).stderr)
            # Exposure runs from 0 to 100, and a unit that only sets a user has about 90.
            run(analyze, "security", "--offline=true", "--threshold=20", unit)

    def test_each_units_commands_start_reload_and_stop_its_daemon(self):
        """This test plays systemd's part, without the sandbox. The log is not there yet."""
        self.config("collector.yaml", lambda text: text.replace(":9380\n", ":0\n"))
        elsewhere = f"input: {self.dir}/absent.log\noutput: {self.dir}/out\nlisten: 127.0.0.1:0\n"
        self.config(
            "agent.yaml", lambda t: re.sub(r"(?m)^(input|output|listen).*", "", t) + elsewhere
        )
        for name in PROGRAMS:
            text = self.unit(name).read_text()
            with self.subTest(name), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
                manager.bind(str(self.dir / f"{name}.notify"))
                manager.settimeout(120)
                told = {**os.environ, "NOTIFY_SOCKET": manager.getsockname()}
                daemon = self.start(name, *re.search("ExecStart=(.*)", text)[1].split(), env=told)
                self.assertEqual(manager.recv(99), b"READY=1")
                for line in re.findall("ExecReload=(.*)", text):
                    run("sh", "-c", line.replace("${MAINPID}", str(daemon.process.pid)))
                self.assertRegex(manager.recv(99), b"^RELOADING=1")
                self.assertEqual(manager.recv(99), b"READY=1")
                daemon.stop()
                self.assertRegex(daemon.output(), "(?<!not )reloaded")

    def test_the_containers_flags_pass(self):
        """--check opens no connection, so the hosts that they name need not exist."""
        collector = images()["collector"]
        self.check(*collector["ENTRYPOINT"], *collector["CMD"], CACHEPRINT_LISTEN_TOKEN="secret")

        compose = (DEPLOY / "docker" / "compose.yaml").read_text()
        services = yaml.safe_load(re.sub(r"\$\{\w+:[-?](.*?)\}", r"\1", compose))["services"]
        for service in services["collector"], services["agent"]:
            entry = images()[service["build"]["target"]]["ENTRYPOINT"]
            self.check(*entry, *service["command"], **service.get("environment", {}))

    def start_sidecar(self, pod, environment, move):
        (sidecar,) = pod["initContainers"]
        self.assertEqual({variable["name"] for variable in sidecar["env"]}, set(environment))
        program, *words = images()["agent"]["ENTRYPOINT"] + sidecar["args"]
        words = [re.sub(r"\$\((\w+)\)", lambda m: environment[m[1]], word) for word in words]
        self.check(program, *words, **environment)
        words = [*map(move, words), "--window=1s"]
        agent = self.start("agent", PROGRAMS[program], *words, env={**os.environ, **environment})
        wait_for(lambda: "ready" in agent.output(), "the agent")

    def test_the_sidecars_nginx_and_agent_work_together(self):
        """As plain processes, with the pod's addresses on loopback and its paths moved."""
        site, _, pods = yaml.safe_load_all((DEPLOY / "kubernetes" / "sidecar.yaml").read_text())
        token = "a-token-of-some-length"
        collector = start_collector(
            self, "--listen-token-file", self.write("t", token), token=token
        )
        port, origin_port, syslog_port = free_ports(3)

        def move(text):
            for in_pod, here in {
                "listen 80": f"listen 127.0.0.1:{port}",
                ":5140": f":{syslog_port}",
                "0.0.0.0:9381": "127.0.0.1:0",
                "http://cacheprint:9380": collector.url,
                "/var/cache/nginx": str(self.dir),
            }.items():
                text = text.replace(in_pod, here)
            return self.moved(text)

        environment = {"POD_NAME": "cache-0", "CACHEPRINT_TOKEN": token}
        self.start_sidecar(pods["spec"]["template"]["spec"], environment, move)
        included = (DEPLOY / "log-formats" / "nginx.conf").read_text() + site["data"][
            "default.conf"
        ]
        config = self.write("nginx.conf", NGINX % (origin_port, origin_port, move(included)))
        self.start("nginx", debian.program("nginx"), "-p", self.dir, "-c", config, "-e", "stderr")
        wait_for(lambda: listening(port), "nginx")
        for i in range(40):
            OPENER.open(f"http://127.0.0.1:{port}/{i % 10}").close()
        collector.wait_for_lines(40)
        answer = collector.get("/v1/curve", pop="ams", server="cache-0")
        self.assertEqual((answer["requests"], answer["observed"]["request_hit_rate"]), (40, 0.75))


def dashboard_queries():
    """Each query of a panel or a variable, with the template of its legend."""
    dashboard = json.loads((DEPLOY / "grafana" / "cacheprint.json").read_text())
    values = {"$pop": ".*", "$agent": ".*", "$weight": "bytes", "$__rate_interval": "5m"}
    queries = {
        re.sub(r"\$\w+", lambda m: values[m[0]], target["expr"]): target["legendFormat"]
        for panel in dashboard["panels"]
        for target in panel.get("targets", [])
    }
    variables = re.findall(r"label_values\((\w+), (\w+)", json.dumps(dashboard["templating"]))
    return {**queries, **{metric: "{{%s}}" % label for metric, label in variables}}


class Rules(Case):
    def test_promtool_passes_the_config_and_each_rule_has_a_test(self):
        promtool, here = debian.program("promtool"), DEPLOY / "prometheus"
        run(promtool, "check", "config", here / "prometheus.yml")
        run(promtool, "test", "rules", here / "rules_test.yml")
        tested = re.findall(r"alertname: (\w+)", (here / "rules_test.yml").read_text())
        self.assertEqual(set(tested), {rule["alert"] for rule in RULES})


class Served(BusyCase):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        log = cls.dir / "access.log"
        lines = [combined(i, f"/{i % 9}", 1000, more=" HIT") for i in range(700)]
        log.write_text("".join(lines) + "a line that is skipped\n")
        words = ("-i", log, "--from-start", "-o", cls.dir / "out", "--cache-size", "5kB")
        cls.agent = Agent(cls.dir / "agent", *words)
        cls.addClassCleanup(cls.agent.kill)
        cls.agent.wait_until("snapshots_total", 1)

    def start_prometheus(self):
        """With the config and the rules that are shipped. Returns a function that asks its API."""
        text = (DEPLOY / "prometheus" / "prometheus.yml").read_text()
        text = text.replace("rules.yml", str(DEPLOY / "prometheus" / "rules.yml"))
        for usual, daemon in (9380, self.collector), (9381, self.agent):
            text = text.replace(f"127.0.0.1:{usual}", urllib.parse.urlsplit(daemon.url).netloc)
        config, address = self.dir / "prometheus.yml", ("127.0.0.1", free_port())
        config.write_text(text + "global: {scrape_interval: 2s}\n")
        words = f"--config.file={config}", f"--storage.tsdb.path={self.dir / 'series'}"
        words += ("--web.listen-address=%s:%d" % address,)
        prometheus = Daemon(self.dir / "prometheus.out", debian.program("prometheus"), *words)
        self.addCleanup(prometheus.kill)
        wait_for(lambda: "ready to receive" in prometheus.output(), "Prometheus")

        def ask(query):
            url = "http://%s:%d/api/v1/query?" % address + urllib.parse.urlencode({"query": query})
            with OPENER.open(url) as answer:
                return json.load(answer)["data"]["result"]

        return ask

    def test_in_prometheus_each_of_the_dashboards_queries_has_series_with_its_legends_labels(self):
        ask = self.start_prometheus()
        for query, legend in dashboard_queries().items():
            for series in wait_for(lambda: ask(query), query):
                self.assertLessEqual(set(re.findall("{{(.*?)}}", legend)), set(series["metric"]))

    def samples(self):
        """The name and labels of all that the collector and an agent serve."""
        text = self.agent.get("/metrics")[1] + self.collector.call("/metrics").decode()
        topic = f"kafka://127.0.0.1:{free_port()}/snapshots"
        reader = start_collector(self, "--input", topic, name="reader")
        text += reader.call("/metrics").decode()
        return [
            (
                name,
                {"instance": "added by Prometheus", **dict(re.findall(r'(\w+)="(.*?)"', labels))},
            )
            for name, labels in re.findall(r"(?m)^(\w+)(\S*) ", text)
        ]

    def test_every_metric_and_label_that_the_rules_and_the_dashboard_name_is_served(self):
        samples, queries = self.samples(), dashboard_queries()
        self.assertGreater(len(queries), 15)
        texts = {query: "" for query in queries}
        texts.update({rule["expr"]: rule["annotations"]["summary"] for rule in RULES})
        for query, summary in texts.items():
            labels = set()
            for name, selector in re.findall(r"(cacheprint_\w+)(\{.*?\})?", query):
                served = [have for served_name, have in samples if served_name == name]
                self.assertTrue(served, f"nothing serves {name}")
                labels.update(*served)
                for label, values in re.findall(r'(\w+)=~?"(.*?)"', selector):
                    for value in values.split("|"):
                        found = [s for s in served if label in s and re.fullmatch(value, s[label])]
                        self.assertTrue(found, f"{name} is not served with {label}={value}")
            used = re.findall(r"(?:by \(|ignoring \(|\$labels\.)(\w+)", query + summary)
            self.assertLessEqual(set(used), labels | {"instance"}, query)


if __name__ == "__main__":
    main()
