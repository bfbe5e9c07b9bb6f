"""The dashboard in a browser, on agents and servers that are not well. The logs are synthetic."""

import re
import time

from harness import AGENT, BUILD, CACHEPRINT, ROOT, cacheprint, main, run, wait_for
from harness.blemishes import BlemishCase, as_log, traffic
from harness.browser import PageCase
from harness.drift import BUST, Drift
from harness.fleet import EPOCH, HOUR

GARBAGE = "a line in another format\n"


class Agents(PageCase, BlemishCase, Drift):
    def ship(self, server, text, *flags, **more):
        words = "--input", self.write(f"{server}.log", text), "--state-dir", self.dir / server
        words += "--output", self.collector.url, "--from-start", "--once"
        run(
            AGENT, *words, *flags, *self.flags(server, **more), status=int(text.startswith(GARBAGE))
        )

    def open(self, fragment):
        self.collector.settle()
        self.origin = self.collector.url + "/"
        self.page.open(self.origin + fragment)

    def test_every_fault_is_shown_with_its_cure(self):
        self.collect()
        good = as_log(traffic(1, int(time.time()) // 300 * 300 - HOUR, HOUR, every_s=1))
        header, *lines = good.splitlines(keepends=True)
        skipping = "".join(line + GARBAGE * (i % 3 > 0) for i, line in enumerate(lines))
        self.ship("good", good)
        self.ship("skips", header + skipping, "--model", "ideal", size=None)  # so it learns no size
        self.ship("blind", GARBAGE * 50, pop="fra")
        self.open("#/agents")
        rows = {row["Server"]: row for row in self.page.table("agents")}
        self.assertEqual(next(iter(rows)), "blind")
        self.assertEqual(rows["blind"]["Agent"], "Cannot read its log")
        self.assertIn("--format", rows["blind"]["What to do"])
        self.assertRegex(rows["skips"]["Agent"], r"Skipping lines\s*No cache size")
        self.assertRegex(rows["skips"]["What to do"], r"(?s)^40\.0% .*--format.*--cache-size")
        self.assertEqual(rows["skips"]["Lines skipped"], "40.0%")
        self.page.go("#/alerts")
        self.assertIn("only a sharp fall from the recent windows", self.page.text())

    def test_the_programs_the_packages_and_the_pages_have_one_version(self):
        packaged = (BUILD / "CPackConfig.cmake").read_text()
        version = re.search(r'CPACK_PACKAGE_VERSION "(.+)"', packaged)[1]
        for program in CACHEPRINT, AGENT:
            self.assertEqual(run(program, "--version").stdout, f"{program.name} {version}\n")
        sidecar = (ROOT / "deploy" / "kubernetes" / "sidecar.yaml").read_text()
        self.assertIn(f"image: cacheprint-agent:{version}\n", sidecar)

        self.collect()
        log = traffic(1, EPOCH, 600, every_s=1)
        self.ship("new", as_log(log))
        self.open("#/fleet")
        self.assertIn(f"The collector and every agent are version {version}.", self.page.text())
        words = ("scan", "-", "--server", "scanned", "-o", self.dir / "scan.fd")
        cacheprint(*words, input=as_log(log[::2]))
        self.collector.post(self.dir / "scan.fd")
        self.open("#/agents")
        versions = {row["Server"]: row["Version"] for row in self.page.table("agents")}
        self.assertEqual(versions, {"new": version, "scanned": "–"})
        self.assertIn(f"version {version}; 1 agent gave another or none", self.page.text())

    def test_a_pops_alert_marks_only_the_servers_that_it_has_hurt(self):
        self.collect()
        files = [Drift.server(self, name, *[BUST] * (name != "c"), hours=48) for name in "abc"]
        self.collector.post(b"".join(path.read_bytes() for path in files))
        wait_for(lambda: self.collector.status()["drift"]["firing"], "the alert")
        self.open("#/fleet?pop=fra")
        marks = {row["Server"]: "firing" in row["Alerts"] for row in self.page.table("servers")}
        self.assertEqual(marks, {"a": True, "b": True, "c": False})


if __name__ == "__main__":
    main()
