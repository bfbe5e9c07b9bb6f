"""Both daemons against a real broker that is unwell, or that has TLS, SASL and ACLs."""

import json
import os
import re
import unittest

from harness import AGENT, CACHEPRINT, Case, cacheprint, main, run, wait_for
from harness.agent import Traffic, start_agent, totals
from harness.collector import split_frames, start_collector
from harness.fleet import EPOCH, scan
from harness.kafka import Broker
from harness.lru import Request

QUICK = ("statistics.interval.ms=200", "heartbeat.interval.ms=300", "fetch.error.backoff.ms=100")
QUICK += ("topic.metadata.refresh.interval.ms=300", "fetch.wait.max.ms=50", "retry.backoff.ms=20")
broker = None


def setUpModule():
    global broker
    broker = Broker("auto.create.topics.enable=false", "log.cleaner.backoff.ms=100", secure=True)
    unittest.addModuleCleanup(broker.close)
    broker.admin("create", "__consumer_offsets", "1")  # or it may go to the second broker


def kafka(*properties):
    return [word for pair in (*QUICK, *properties) for word in ("--kafka", pair)]


def topic_of(collector):
    return collector.status()["inputs"][0]


def gaps(collector):
    return {gap["cause"]: gap["messages"] for gap in topic_of(collector)["gaps"]}


class KafkaCase(Case):
    """Each test has a topic of one partition."""

    def setUp(self):
        super().setUp()
        self.traffic, self.log = Traffic(), self.write("access.log", "")
        self.topic = self._testMethodName
        self.url, self.group = broker.url(self.topic), f"cacheprint.{self.topic}"
        self.password = self.write("password", broker.PASSWORD + "\n")
        broker.admin("create", self.topic, "1")

    def login(self, user, *more):
        return (
            *kafka(*broker.login(user), *more),
            "--kafka-file",
            f"sasl.password={self.password}",
        )

    def allow(self, user, *operations, on="topic", action="allow"):
        for operation in operations:
            broker.admin(action, self.topic if on == "topic" else self.group, on, user, operation)

    def ship(self, url, *words):
        place = ("--input", self.log, "--output", url, "--from-start", "--idle-flush", "0.1s")
        return start_agent(self, *place, *(words or kafka()))

    def collect(self, *words, **more):
        return start_collector(self, "--input", self.url, *kafka(), *words, **more)

    def snapshots(self, count):
        """That many messages, each with the next 600 lines of the traffic."""
        log, out = self.write("part.log", self.traffic.text(600 * count)), self.dir / "part.fd"
        cacheprint("scan", log, "-o", out, "--window", "1m", "--memory", "1MiB", "--server", "a")
        frames = split_frames(out.read_bytes())
        self.assertEqual(len(frames), count)
        return [("ams", frame) for frame in frames]

    def send(self, count):
        broker.produce(self.topic, self.snapshots(count))

    def assert_counted(self, collector):
        collector.wait_for_lines(self.traffic.written)
        self.assertEqual(totals(collector.url), self.traffic.totals)

    def wait_for_problem(self, agent, part, pattern):
        def told():
            return re.search(pattern, agent.health()["problems"].get(part, ""))

        wait_for(told, f"/healthz to say {pattern!r}")

    def wait_until_well(self, agent):
        agent.wait_until_delivered()
        wait_for(lambda: agent.health()["status"] == "ok", "the agent to be well")

    def wait_until_down(self, collector, pattern):
        """Every place that tells of health must agree."""
        up = f'cacheprint_collector_input_up{{input="{topic_of(collector)["input"]}"}}'

        def told():
            said = [p["text"] for p in collector.status()["problems"] if p["part"] == "input"]
            return (
                re.search(pattern, topic_of(collector)["trouble"] or "")
                and re.search(pattern, "".join(said))
                and collector.metrics()[up] == 0
                and re.match(rb"degraded:.* input", collector.call("/healthz"))
            )

        wait_for(told, f"the collector to say {pattern!r}")

    def wait_until_up(self, collector):
        def well():
            now = topic_of(collector)
            return now["partitions"] and not now["trouble"]

        wait_for(well, "the input to be up")


class Delivery(KafkaCase):
    def test_a_broker_that_dies_and_comes_back_without_the_end_of_its_log(self):
        """One test, as the second broker is slow to start."""
        self.url = broker.url("on-2")
        segment = broker.dir / "second" / "data" / "on-2-0" / f"{0:020}.log"
        with broker.second_node():
            broker.admin("create", "on-both", "12", "min.insync.replicas=2")
            broker.admin("create", "on-2", "2")
            agent = self.ship(self.url, *kafka("message.timeout.ms=0"))
            collector, sizes = self.collect(), []
            for _ in range(2):
                self.traffic.append(self.log, 100)
                self.assert_counted(collector)
                self.wait_until_well(agent)
                sizes.append(segment.stat().st_size)
        os.truncate(segment, sizes[0])
        self.traffic.append(self.log, 100)
        self.wait_until_down(collector, "partition 0 has no leader")
        self.check_a_topic_that_is_short_of_replicas()
        self.wait_for_problem(agent, "output", "partition 0 has no leader")
        with broker.second_node():
            self.assert_counted(collector)
            self.wait_until_well(agent)
            self.wait_until_up(collector)
        self.assertEqual(list(gaps(collector)), ["truncation"])
        self.assertIn("out of order sequence", agent.output())  # which is fatal to a producer

    def check_a_topic_that_is_short_of_replicas(self):
        url, traffic, log = broker.url("on-both"), Traffic(2), self.dir / "other.log"
        traffic.append(log, 100)
        place = ("--input", log, "--output", url, "--from-start", "--idle-flush", "0.1s")
        agent = start_agent(self, *place, *kafka(), "--overdue-after", "1s", name="short")
        region = start_collector(self, "--publish", url, "--merge-delay", "0s", *kafka(), name="r")
        sent = scan([Request(EPOCH, "/a", 5000, "web")], "elsewhere")
        region.post(sent[0])
        self.wait_for_problem(agent, "output", "Not enough in-sync replicas.*min.insync.*waited")
        metrics = agent.metrics()
        self.assertEqual(metrics["output_up"], 0)
        self.assertGreaterEqual(metrics["oldest_undelivered_age_seconds"], 1)
        self.assertIn("Not enough in-sync replicas", agent.output())
        wait_for(lambda: "in-sync" in (region.status()["publish"]["trouble"] or ""), "its reason")
        self.assertEqual(region.metrics()["cacheprint_collector_publish_up"], 0)
        self.assertEqual(region.call("/healthz"), b"degraded: publish\n")

        broker.admin("configure", "on-both", "min.insync.replicas=1")
        self.wait_until_well(agent)
        self.assertEqual(agent.metrics()["oldest_undelivered_age_seconds"], 0)
        central = start_collector(self, "--input", url, *kafka(), name="central")
        central.wait_for_lines(101)
        self.assertEqual(central.status()["bytes"], traffic.totals["bytes"] + 5000)
        wait_for(lambda: region.call("/healthz") == b"ok\n", "the region to be well")

    def test_a_topic_that_takes_only_small_messages(self):
        broker.admin("configure", self.topic, "max.message.bytes=40000")
        self.traffic = Traffic(classes=[f"site-{i}" for i in range(20)], per_second=100)
        self.traffic.append(self.log, 60000)
        agent = self.ship(self.url)
        self.assert_counted(self.collect())
        self.assertIn("Raise the topic's max.message.bytes", agent.output())
        self.wait_until_well(agent)


class Security(KafkaCase):
    def test_sasl_over_tls_with_the_least_acls_and_each_refusal(self):
        url = broker.secure_url(self.topic)
        secret = ("--kafka-env", "sasl.password=SECRET", *kafka(*broker.login("collector")))
        environment = {**os.environ, "SECRET": broker.PASSWORD}
        collector = start_collector(self, "--input", url, *secret, env=environment)
        self.password.write_text("swordfish\n")
        agent = self.ship(url, *self.login("agent", "debug=all"))
        self.traffic.append(self.log, 100)
        self.wait_for_problem(agent, "output", "refused the login. Check sasl.username")
        self.password.write_text(broker.PASSWORD)
        self.assertTrue(agent.reload())
        self.wait_for_problem(agent, "output", "uthorization failed.*Grant this user")
        self.allow("agent", "write")
        self.wait_until_well(agent)

        self.wait_until_down(collector, "Grant this user")
        self.allow("collector", "read", on="group")
        self.wait_until_down(collector, "Topic authorization failed")
        self.allow("collector", "describe")
        self.wait_until_down(collector, "Fetch.*Topic authorization failed")
        self.allow("collector", "read")
        self.assert_counted(collector)
        self.wait_until_up(collector)
        self.assertEqual(collector.call("/healthz"), b"ok\n")
        self.assertIn("DescribeConfigs", collector.output())

        # No message comes to show that it is allowed again.
        self.allow("collector", "read", action="revoke")
        self.wait_until_down(collector, "Fetch.*Topic authorization failed")
        self.allow("collector", "read")
        self.wait_until_up(collector)
        shown = (json.dumps(collector.status()), collector.call("/metrics").decode())
        for said in agent.output(), collector.output(), agent.get("/healthz")[1], *shown:
            self.assertNotIn("swordfish", said)
            self.assertNotIn(broker.PASSWORD, said)

    def test_client_certificates(self):
        url, path = broker.tls_url(self.topic), self.dir / "client.pem"
        self.allow("CN=edge", "write", "read")
        self.allow("CN=edge", "read", on="group")
        login = kafka(*broker.client_certificate(path, "edge", days=-1))
        agent = self.ship(url, *login)
        collector = start_collector(self, "--input", url, *login)
        self.traffic.append(self.log, 100)
        self.wait_for_problem(agent, "output", "certificate has expired")
        self.wait_until_down(collector, "certificate has expired")
        broker.client_certificate(path, "edge")
        self.assertTrue(agent.reload() and collector.reload())
        self.assert_counted(collector)
        self.wait_until_well(agent)

    def test_a_broker_that_is_not_trusted_or_not_spoken_to_in_tls(self):
        url = broker.tls_url(self.topic)
        doubting = start_collector(self, "--input", url, *kafka("security.protocol=ssl"), name="a")
        plain = start_collector(self, "--input", url, *kafka(), name="b")
        self.wait_until_down(doubting, "certificate verify failed.*ssl.ca.location")
        self.wait_until_down(plain, "security.protocol")


class Reloads(KafkaCase):
    def config(self, user, *properties):
        listed = json.dumps([*QUICK, *broker.login(user), *properties])
        text = f"kafka: {listed}\nkafka-file: [sasl.password={self.password}]\n"
        return self.write(f"{user}.yaml", text)

    def test_check_refuses_what_the_daemon_could_not_start_with(self):
        collect = (CACHEPRINT, "collect", "--data-dir", self.dir / "data")
        agent = (AGENT, "--state-dir", self.dir / "state", "--input")
        timeout = "session.timeout.ms=400000"
        for words, setting in (
            ((*agent, self.log, "--output", self.url), "acks=1"),
            ((*agent, self.url, "--output", self.dir), timeout),
            ((*collect, "--input", self.url), timeout),
            ((*collect, "--publish", self.url), "acks=1"),
            ((*collect, "--plan-output", self.url), "acks=1"),
            ((*collect, "--alert-webhook", self.url), "acks=1"),
        ):
            run(*words, "--check")
            said = run(*words, "--kafka", setting, "--check", status=2).stderr
            self.assertIn(setting.split("=")[0], said)

    def test_settings_that_only_the_broker_refuses_change_nothing(self):
        url = broker.secure_url(self.topic)
        self.allow("agent", "write")
        self.allow("collector", "read")
        self.allow("collector", "read", on="group")
        agent = self.ship(url, "-c", self.config("agent"))
        collector = start_collector(self, "--input", url, "-c", self.config("collector"))
        self.traffic.append(self.log, 100)
        self.assert_counted(collector)
        self.wait_until_well(agent)
        self.wait_until_up(collector)
        for setting, reason in (
            ("session.timeout.ms=400000", "max.poll.interval.ms"),
            ("session.timeout.ms=500", "Invalid session timeout.*group.min.session.timeout.ms"),
            ("group.id=forbidden", "Read on the consumer group"),
            ("sasl.username=nobody", "refused the login"),
            ("security.protocol=plaintext", "security.protocol"),
        ):
            self.config("collector", setting)
            self.assertFalse(collector.reload(), setting)
            self.assertRegex(collector.status()["refused_reload"], reason)
        for setting in "acks=1", "sasl.username=nobody":
            self.config("agent", setting)
            self.assertFalse(agent.reload(), setting)
        self.assertEqual(collector.metrics()["cacheprint_collector_last_reload_successful"], 0)
        self.assertEqual(agent.metrics()["last_reload_successful"], 0)
        self.traffic.append(self.log, 100)
        self.assert_counted(collector)
        self.assertEqual(collector.output().count("reading 1 of its partitions"), 1)

        self.config("agent", "client.id=new")
        self.config("collector", "session.timeout.ms=20000")
        self.assertTrue(agent.reload() and collector.reload())
        self.traffic.append(self.log, 100)
        self.assert_counted(collector)
        self.assertIsNone(collector.status()["refused_reload"])

    def test_two_members_with_one_instance_id(self):
        first = self.collect("--kafka", "group.instance.id=same", name="first")
        self.wait_until_up(first)
        self.collect("--kafka", "group.instance.id=same", name="second")
        self.wait_until_down(first, "its own group.instance.id")


class Losses(KafkaCase):
    def lost(self, collector, cause):
        labels = f'{{input="{self.url}",cause="{cause}"}}'
        return collector.metrics()[f"cacheprint_collector_input_lost_messages_total{labels}"]

    def read_some_and_stop(self, count):
        self.send(count)
        collector = self.collect()
        self.assert_counted(collector)
        collector.stop()
        return collector

    def test_a_compacted_topic(self):
        eager = ("segment.ms=1", "min.cleanable.dirty.ratio=0")
        broker.admin("configure", self.topic, "cleanup.policy=compact", *eager)
        # The fourth key's last message replaces three others, and the last closes the segment.
        keyed = [(key, body) for key, (_, body) in zip("abcddedfdghi", self.snapshots(12))]
        broker.produce(self.topic, keyed[:11])
        broker.produce(self.topic, keyed[11:])
        cleaned = broker.dir / "data" / "cleaner-offset-checkpoint"
        wait_for(lambda: f"{self.topic} 0 11" in cleaned.read_text(), "the cleaner")
        collector = self.collect()
        collector.wait_for_lines(9 * 600)
        self.assertEqual(gaps(collector), {"compaction": 3})
        self.assertEqual(self.lost(collector, "compaction"), 3)
        compacted = f'cacheprint_collector_input_compacted{{input="{self.url}"}}'
        self.assertEqual(collector.metrics()[compacted], 1)
        self.assertEqual(collector.call("/healthz"), b"degraded: compaction loss\n")
        self.assertIn("the topic is compacted", collector.output())
        self.assertIn("offset 3: compaction removed 2 unread messages", collector.output())

    def test_retention_that_removes_unread_messages(self):
        collector = self.read_some_and_stop(3)
        self.send(6)
        broker.admin("trim", self.topic, 7)
        collector.start()
        collector.wait_for_lines(5 * 600)
        self.assertEqual(gaps(collector), {"retention": 4})
        self.assertIn("offset 3: retention removed 4 unread messages", collector.output())
        # This time no message follows the gap.
        collector.stop()
        self.send(2)
        broker.admin("trim", self.topic, 11)
        collector.start()
        wait_for(lambda: self.lost(collector, "retention") == 6, "the second gap")
        self.assertEqual(collector.call("/healthz"), b"degraded: loss\n")

    def test_retention_of_what_was_read_is_no_loss(self):
        collector = self.read_some_and_stop(3)
        broker.admin("trim", self.topic, 3)
        self.send(1)
        collector.start()
        self.assert_counted(collector)
        self.assertEqual(gaps(collector), {})
        collector.stop()
        newcomer = self.collect("--catch-up", "always", name="newcomer")
        newcomer.wait_for_lines(600)
        self.assertEqual(gaps(newcomer), {})

    def make_again(self, topic):
        broker.admin("delete", topic)
        broker.admin("create", topic, "1")

    def test_a_topic_that_is_made_again_and_grows_past_the_old_offset(self):
        collector = self.read_some_and_stop(3)
        self.make_again(self.topic)
        self.send(5)
        collector.start()
        self.assert_counted(collector)
        self.assertEqual(list(gaps(collector)), ["truncation"])

    def test_a_topic_that_is_deleted_made_again_and_given_more_partitions(self):
        agent, collector = self.ship(self.url), self.collect()
        for _ in range(2):
            self.traffic.append(self.log, 200)
            self.assert_counted(collector)
        broker.admin("delete", self.topic)
        self.wait_until_down(collector, "Create the topic")
        broker.admin("create", self.topic, "1")
        self.traffic.append(self.log, 200)
        self.assert_counted(collector)
        broker.admin("grow", self.topic, 8)
        wait_for(lambda: len(topic_of(collector)["partitions"]) == 8, "the new partitions")
        spread = [(f"pop-{i}", body) for i, (_, body) in enumerate(self.snapshots(8))]
        broker.produce(self.topic, spread)
        collector.wait_for_lines(self.traffic.written)
        self.assertEqual(collector.status()["bytes"], self.traffic.totals["bytes"])
        self.wait_until_well(agent)
        self.wait_until_up(collector)

    def test_an_agent_counts_lines_that_retention_removed(self):
        def produce():
            broker.produce(self.topic, [("", line) for line in self.traffic.lines(10)])

        produce()
        broker.admin("trim", self.topic, 2)  # before its group began, so no loss
        place = ("--input", self.url, "--output", self.dir / "out")
        agent = start_agent(self, *place, *kafka(f"group.id={self.group}"))
        agent.wait_for_lines(8)
        self.assertEqual(agent.metrics()['losses_total{kind="topic"}'], 0)
        agent.stop()
        produce()
        broker.admin("trim", self.topic, 15)
        agent.start()
        agent.wait_for_lines(5)
        self.assertEqual(agent.metrics()['losses_total{kind="topic"}'], 1)
        self.assertIn("retention removed 5 unread messages", agent.output())


class Stores(KafkaCase):
    def restore_a_backup_of_40_percent(self, *words):
        self.send(4)
        collector, restored = self.collect(), self.dir / "restored" / "data"
        self.assert_counted(collector)
        restored.mkdir(parents=True)
        cacheprint("backup", "--data-dir", collector.data_dir, "-o", restored / "cacheprint.db")
        self.send(6)
        self.assert_counted(collector)
        collector.stop()
        return self.collect(*words, name="restored")

    def test_a_restored_backup_reads_what_it_lacks(self):
        collector = self.restore_a_backup_of_40_percent()
        self.assert_counted(collector)
        self.assertIn("the group is 6 offsets ahead of this store", collector.output())
        self.assertEqual((collector.status()["snapshots"]["duplicate"], gaps(collector)), (0, {}))

    def test_what_catch_up_never_skips_is_shown_until_it_is_read(self):
        collector = self.restore_a_backup_of_40_percent("--catch-up", "never")
        wait_for(lambda: gaps(collector) == {"skipped": 6}, "the gap")
        self.send(1)
        collector.wait_for_lines(5 * 600)
        self.assertIn("this store is behind its group", collector.output())
        collector.stop()
        collector.words[-1] = "always"
        collector.start()
        self.assert_counted(collector)
        self.assertEqual(gaps(collector), {})

    def test_writes_that_fail_for_longer_than_the_group_waits(self):
        impatient = ("session.timeout.ms=3000", "max.poll.interval.ms=3000")
        collector = self.collect(*kafka(*impatient))
        self.send(2)
        self.assert_counted(collector)
        collector.limit_files(64 << 10)
        self.send(10)
        wait_for(lambda: collector.request("/healthz")[0] == 503, "a write to fail")
        wait_for(lambda: topic_of(collector)["lag"] == 10, "the lag to show")
        peer = self.collect(name="peer")
        peer.wait_for_lines(10 * 600)  # so the group has taken the partition away
        peer.stop()
        collector.limit_files()
        self.assert_counted(collector)
        self.wait_until_up(collector)
        self.assertEqual((topic_of(collector)["lag"], gaps(collector)), (0, {}))


if __name__ == "__main__":
    main()
