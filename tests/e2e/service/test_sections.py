"""A section that a later release wrote passes through files and collectors unchanged."""

import subprocess

from harness import TOOLS, cacheprint, main, run
from harness.collector import start_collector
from harness.fleet import FleetCase


class UnknownSections(FleetCase):
    TRAFFIC = (0.5, "web:1")

    def setUp(self):
        super().setUp()
        words = [TOOLS / "sections", self.write("plain.fd", self.everything), "later", "its data"]
        self.marked = self.write("marked.fd", subprocess.check_output(words))
        self.expected = sorted(
            f"later,9,{server},its data" for server, sent in zip("ab", self.frames) for _ in sent
        )

    def assert_has_them(self, path):
        self.assertEqual(sorted(run(TOOLS / "sections", path).stdout.splitlines()), self.expected)

    def test_a_merged_file_has_each_servers(self):
        cacheprint("mix", self.marked, "-o", self.dir / "merged.fd")
        self.assert_has_them(self.dir / "merged.fd")

    def test_a_collector_serves_them_by_server_and_merged(self):
        collector = start_collector(self, "--merge-delay", "0s")
        collector.post(self.marked.read_bytes())
        collector.settle()
        for path in ("/v1/snapshots?by-server=1", "/v1/snapshots"):
            self.assert_has_them(self.write("served.fd", collector.request(path)[-1]))


if __name__ == "__main__":
    main()
