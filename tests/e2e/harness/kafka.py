"""A real Apache Kafka broker on loopback, run by scripts/kafka.sh."""

import contextlib
import subprocess
import tempfile
import unittest
from pathlib import Path

from . import ROOT, TOOLS, Daemon, free_port, free_ports, listening, run, self_signed, wait_for

SCRIPT = ROOT / "scripts" / "kafka.sh"


class Broker:
    """Topics are made on first use, with four partitions. It takes seconds to start, so share one:

        @classmethod
        def setUpClass(cls):
            cls.broker = Broker()
            cls.addClassCleanup(cls.broker.close)

    With `secure` it has two more listeners, on which only ACLs allow anything. `secure_url()` takes
    each of USERS with PASSWORD by SASL/PLAIN over TLS, and `tls_url()` a client_certificate().
    """

    USERS = ("agent", "collector")
    PASSWORD = "correct-horse-battery"

    def __init__(self, *settings, secure=False):
        if subprocess.run([SCRIPT, "fetched"]).returncode != 0:
            raise unittest.SkipTest("there is no Kafka broker. Run scripts/kafka.sh fetch")
        self.scratch = tempfile.TemporaryDirectory(prefix="cacheprint-kafka-")
        self.dir = Path(self.scratch.name)
        self.port, controller, self.secure_port, self.tls_port = free_ports(4)
        listeners = f"PLAINTEXT://127.0.0.1:{self.port},CONTROLLER://127.0.0.1:{controller}"
        self.voters = f"controller.quorum.voters=1@127.0.0.1:{controller}"
        self.settings = [self.voters, *settings]
        if secure:
            listeners += f",SASL_SSL://127.0.0.1:{self.secure_port},SSL://127.0.0.1:{self.tls_port}"
            self.settings += self._secure_settings()
        self.settings.append(f"listeners={listeners}")
        self.daemon = None
        try:
            self.start()
        except BaseException:
            self.close()
            raise

    def _secure_settings(self):
        self.ca_file, self.ca_key = self_signed(self.dir)
        both = self.dir / "both.pem"
        both.write_text(self.ca_key.read_text() + self.ca_file.read_text())
        module = "org.apache.kafka.common.security.plain.PlainLoginModule"
        users = " ".join(f'user_{user}="{self.PASSWORD}"' for user in self.USERS)
        return [
            "ssl.keystore.type=PEM",
            f"ssl.keystore.location={both}",
            "sasl.enabled.mechanisms=PLAIN",
            f"listener.name.sasl_ssl.plain.sasl.jaas.config={module} required {users};",
            "listener.name.ssl.ssl.client.auth=required",
            "ssl.truststore.type=PEM",
            f"ssl.truststore.location={self.ca_file}",
            "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users=User:ANONYMOUS",
        ]

    def login(self, user):
        """The properties for secure_url(), all but the password."""
        sasl = ("security.protocol=sasl_ssl", "sasl.mechanism=PLAIN", f"sasl.username={user}")
        return (*sasl, f"ssl.ca.location={self.ca_file}")

    def client_certificate(self, path, name, days=2):
        """Writes a key and a certificate for User:CN=name, and returns the properties for them."""
        key = path.with_suffix(".key")
        new = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj".split()
        request = run("openssl", *new, f"/CN={name}", "-keyout", key).stdout
        signer = ("-CA", self.ca_file, "-CAkey", self.ca_key, "-days", days)
        run("openssl", "x509", "-req", *signer, "-out", path, input=request)
        own = (f"ssl.certificate.location={path}", f"ssl.key.location={key}")
        return ("security.protocol=ssl", f"ssl.ca.location={self.ca_file}", *own)

    def url(self, topic):
        return f"kafka://127.0.0.1:{self.port}/{topic}"

    def secure_url(self, topic):
        return f"kafka://127.0.0.1:{self.secure_port}/{topic}"

    def tls_url(self, topic):
        return f"kafka://127.0.0.1:{self.tls_port}/{topic}"

    def admin(self, action, name, *words):
        """See tests/tools/kafka-admin.c."""
        run(TOOLS / "kafka-admin", f"127.0.0.1:{self.port}", action, name, *words)

    @contextlib.contextmanager
    def second_node(self):
        """Runs broker 2 of the cluster, and kills it at the end."""
        port, home = free_port(), self.dir / "second"
        own = ("node.id=2", "process.roles=broker", f"listeners=PLAINTEXT://127.0.0.1:{port}")
        node = Daemon(self.dir / "second.out", SCRIPT, "run", home, port, self.voters, *own)
        try:
            wait_for(lambda: listening(port), "the second broker", 300)
            yield
        finally:
            node.kill()

    def start(self):
        """Starts it, or starts it again with the data that it had."""
        words = (SCRIPT, "run", self.dir, self.port, *self.settings)
        self.daemon = Daemon(self.dir / "broker.out", *words)
        ended = self.daemon.process.poll
        wait_for(lambda: ended() is not None or listening(self.port), "the broker", 300)
        if ended() is not None:
            raise AssertionError(f"the broker did not start:\n{self.daemon.output()}")

    def stop(self):
        self.daemon.process.terminate()
        self.daemon.process.wait(120)

    def kill(self):
        self.daemon.kill()

    def close(self):
        if self.daemon:
            self.kill()
        self.scratch.cleanup()

    def produce(self, topic, messages):
        """Sends each (key, bytes), and returns once the broker has them all."""
        stream = b"".join(b"%d %s\n%s" % (len(body), key.encode(), body) for key, body in messages)
        words = [TOOLS / "kafka-produce", self.url(topic)]
        subprocess.run(words, input=stream, check=True, timeout=300)

    def consume(self, topic, count):
        """Waits for the topic's first `count` messages, of one line each: [(key, text)]."""
        lines = run(TOOLS / "kafka-consume", self.url(topic), count, timeout=300).stdout
        return [tuple(line.split("\t", 1)) for line in lines.splitlines()]
