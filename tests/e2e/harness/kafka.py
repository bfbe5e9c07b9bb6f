"""A real Apache Kafka broker on loopback, run by scripts/kafka.sh."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from . import ROOT, TOOLS, Daemon, free_ports, listening, run, self_signed, wait_for

SCRIPT = ROOT / "scripts" / "kafka.sh"


class Broker:
    """Topics are made on first use, with four partitions. It takes seconds to start, so share one:

        @classmethod
        def setUpClass(cls):
            cls.broker = Broker()
            cls.addClassCleanup(cls.broker.close)

    With `secure`, `secure_url()` takes USER and PASSWORD by SASL/PLAIN over TLS, under `ca_file`.
    """

    USER = "agent"
    PASSWORD = "correct-horse-battery"

    def __init__(self, *settings, secure=False):
        if subprocess.run([SCRIPT, "fetched"]).returncode != 0:
            raise unittest.SkipTest("there is no Kafka broker. Run scripts/kafka.sh fetch")
        self.scratch = tempfile.TemporaryDirectory(prefix="cacheprint-kafka-")
        self.dir = Path(self.scratch.name)
        self.port, controller, self.secure_port = free_ports(3)
        listeners = f"PLAINTEXT://127.0.0.1:{self.port},CONTROLLER://127.0.0.1:{controller}"
        self.settings = [f"controller.quorum.voters=1@127.0.0.1:{controller}", *settings]
        if secure:
            listeners += f",SASL_SSL://127.0.0.1:{self.secure_port}"
            self.settings += self._secure_settings()
        self.settings.append(f"listeners={listeners}")
        self.daemon = None
        try:
            self.start()
        except BaseException:
            self.close()
            raise

    def _secure_settings(self):
        self.ca_file, key = self_signed(self.dir)
        both = self.dir / "both.pem"
        both.write_text(key.read_text() + self.ca_file.read_text())
        module = "org.apache.kafka.common.security.plain.PlainLoginModule"
        return [
            "ssl.keystore.type=PEM",
            f"ssl.keystore.location={both}",
            "sasl.enabled.mechanisms=PLAIN",
            "listener.name.sasl_ssl.plain.sasl.jaas.config="
            f'{module} required user_{self.USER}="{self.PASSWORD}";',
        ]

    def url(self, topic):
        return f"kafka://127.0.0.1:{self.port}/{topic}"

    def secure_url(self, topic):
        return f"kafka://127.0.0.1:{self.secure_port}/{topic}"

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
