"""Collectors that share a database and a topic. bench/faults.py is the long form."""

from harness import Case, main, wait_for
from harness.faults import Cluster, Fleet, expected_posts
from harness.kafka import Broker
from harness.postgres import Postgres, sql
from harness.webhook import Webhook

HOURS = 13
QUICK = ("--merge-delay", 0, "--kafka", "session.timeout.ms=4000")


class Takeover(Case):
    def test_a_kill_a_crash_and_a_fence_leave_exact_totals_and_each_alert_once(self):
        broker, postgres = Broker(), Postgres("fsync=off")
        self.addCleanup(broker.close)
        self.addCleanup(postgres.close)
        fleet = Fleet(self.dir, 8, 8, HOURS)
        cluster = Cluster(self.dir, broker, postgres, Webhook(self), 1, *QUICK)
        self.addCleanup(cluster.close)
        cluster.send(fleet.messages(0, 2))
        cluster.wait_until_whole()
        cluster.send_through(Cluster.kill_collector, fleet.messages(2, 2))
        cluster.send_through(Cluster.restart_database, fleet.messages(4, 2))
        self.assertEqual(cluster.status()["snapshots"]["duplicate"], 0)

        # As another collector's stamps would, these stop each one's next batch. It then goes by the
        # store's offsets, which are set back by one message each.
        rewind = "UPDATE cacheprint_store.inputs_offsets SET stamp = 1, mark = 0, next = next - 1"
        rewound = sql(cluster.url, f"{rewind} WHERE next > 0 RETURNING part")
        cluster.send(fleet.messages(6, HOURS - 6))
        cluster.wait_until_stored(8 * HOURS)
        self.assertEqual(cluster.status()["snapshots"]["duplicate"], len(rewound))

        cluster.settle()
        self.assertEqual(cluster.totals(), {fleet.totals})
        expected = fleet.alerts(HOURS)
        self.assertEqual(len(expected), 8)
        self.assertEqual(cluster.alerts(), expected)
        self.assertEqual(cluster.posts(), expected_posts(expected))
        for collector in cluster.all:
            wait_for(lambda: collector.request("/healthz")[0] == 200, "good health")
            collector.stop()


if __name__ == "__main__":
    main()
