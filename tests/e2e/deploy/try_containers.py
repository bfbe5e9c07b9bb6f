"""Gives the Compose file and the sidecar to the programs that read them, and starts no container.
`make test` does not run this. It needs docker-compose, etcd, kube-apiserver,
kube-controller-manager and kubectl, which conda-forge has:

    PYTHONPATH=tests/e2e python3 tests/e2e/deploy/try_containers.py
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import unittest

from harness import ROOT, Case, free_ports, listening, main, run, self_signed, wait_for
from harness.collector import Collector
from harness.kafka import Broker
from harness.logs import combined
from test_deploy import DEPLOY, PROGRAMS, images

TOKEN = "a-token-of-some-length"


def program(name):
    if not shutil.which(name):
        raise unittest.SkipTest(f"{name} is not on the PATH")
    return name


class Image(Case):
    def test_the_build_is_configured_without_what_dockerignore_leaves_out(self):
        left_out = [line.split("/")[-1] for line in (ROOT / ".dockerignore").read_text().split()]
        source = self.dir / "src"
        shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(*left_out))
        run("cmake", "-S", source, "-B", self.dir / "build", "-DBUILD_TESTING=OFF")


class Compose(Case):
    def test_its_services_work_together_as_processes(self):
        """Compose resolves the file. Its hosts then become loopback, its volumes directories."""
        words = ("-f", DEPLOY / "docker" / "compose.yaml", "config", "--format", "json")
        refusal = run(program("docker-compose"), *words, status=1).stderr
        self.assertIn("CACHEPRINT_TOKEN", refusal)
        given = {**os.environ, "CACHEPRINT_TOKEN": TOKEN}
        services = json.loads(run("docker-compose", *words, env=given).stdout)["services"]

        places = (
            "KAFKA_LISTENERS",
            "KAFKA_ADVERTISED",
            "KAFKA_CONTROLLER_QUORUM",
            "KAFKA_LOG_DIRS",
        )
        broker = Broker(
            *(
                f"{name[len('KAFKA_'):].lower().replace('_', '.')}={value}"
                for name, value in services["kafka"]["environment"].items()
                if not name.startswith(places)
            )
        )
        self.addCleanup(broker.close)

        def command(name):
            service = services[name]
            entry, *flags = images()[service["build"]["target"]]["ENTRYPOINT"] + service["command"]
            text = shlex.join(flags).replace("kafka:9092", f"127.0.0.1:{broker.port}")
            return PROGRAMS[entry], *shlex.split(re.sub("/logs|/var/lib", str(self.dir), text))

        self.write("access.log", "".join(combined(i, f"/{i % 9}", 1000) for i in range(700)))
        run(*command("agent"), "--once")
        flags = [word for word in command("collector")[2:] if word.startswith("--input")]
        environment = {**os.environ, **services["collector"]["environment"]}
        collector = Collector(self.dir / "collector", *flags, token=TOKEN, env=environment)
        self.addCleanup(collector.kill)
        collector.wait_for_lines(700)
        answer = collector.get("/v1/curve", pop="home", server="edge1")
        self.assertEqual((answer["requests"], answer["cache_bytes"]), (700, 1e10))


class Kubernetes(Case):
    def start_control_plane(self):
        """On loopback, with no node. Returns the environment in which kubectl finds it."""
        port, client, peer = free_ports(3)
        etcd, peers = f"http://127.0.0.1:{client}", f"http://127.0.0.1:{peer}"
        words = f"--listen-client-urls={etcd} --advertise-client-urls={etcd}".split()
        words += [f"--listen-peer-urls={peers}", f"--data-dir={self.dir / 'etcd'}"]
        self.start("etcd", program("etcd"), *words)
        certificate, key = self_signed(self.dir)
        tokens = self.write("tokens.csv", f"{TOKEN},admin,1,system:masters\n")
        flags = f"""--etcd-servers={etcd} --bind-address=127.0.0.1 --secure-port={port}
            --advertise-address=127.0.0.1 --endpoint-reconciler-type=none
            --service-cluster-ip-range=10.0.0.0/24 --token-auth-file={tokens}
            --tls-cert-file={certificate} --tls-private-key-file={key}
            --service-account-issuer=https://127.0.0.1 --service-account-key-file={key}
            --service-account-signing-key-file={key}"""
        self.start("api", program("kube-apiserver"), *flags.split())
        cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(certificate)}
        config = {
            "clusters": [{"name": "it", "cluster": cluster}],
            "users": [{"name": "it", "user": {"token": TOKEN}}],
            "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
            "current-context": "it",
        }
        path = self.write("kubeconfig", json.dumps(config))
        environment = {"PATH": os.environ["PATH"], "HOME": self.dir, "KUBECONFIG": path}
        wait_for(lambda: listening(port), "the API server", 300)
        ready = program("kubectl"), "get", "namespace", "default"
        wait_for(
            lambda: subprocess.run(ready, env=environment, capture_output=True).returncode == 0,
            "its first namespace",
        )
        flags = "--controllers=statefulset,serviceaccount --leader-elect=false --secure-port=0"
        manager = program("kube-controller-manager")
        self.start("manager", manager, f"--kubeconfig={path}", *flags.split())
        return environment

    def test_its_commands_give_a_pod_that_the_baseline_policy_admits(self):
        environment = self.start_control_plane()

        def kubectl(words):
            done = run("kubectl", *words.split(), env=environment, cwd=ROOT)
            self.assertNotIn("Warning", done.stderr)
            return done.stdout

        kubectl("label namespace default pod-security.kubernetes.io/enforce=baseline")
        manifest = (DEPLOY / "kubernetes" / "sidecar.yaml").read_text()
        for words in re.findall(r"(?m)^#   kubectl (.*)", manifest):
            kubectl(words)
        (pod,) = wait_for(lambda: json.loads(kubectl("get pods -o json"))["items"], "the pod")
        (sidecar,) = pod["spec"]["initContainers"]
        self.assertEqual((pod["metadata"]["name"], sidecar["restartPolicy"]), ("cache-0", "Always"))

        # Only a node would look these up.
        volume = next(volume for volume in pod["spec"]["volumes"] if "projected" in volume)
        for source in (each["configMap"] for each in volume["projected"]["sources"]):
            data = json.loads(kubectl(f"get configmap {source['name']} -o json"))["data"]
            self.assertLessEqual({item["key"] for item in source.get("items", [])}, set(data))
        secret = sidecar["env"][-1]["valueFrom"]["secretKeyRef"]
        data = json.loads(kubectl(f"get secret {secret['name']} -o json"))["data"]
        self.assertIn(secret["key"], data)


if __name__ == "__main__":
    main()
