"""Browser tests on a collector that they feed themselves."""

import shlex

from . import cacheprint, csv_rows, wait_for
from .browser import PageCase, percent
from .collector import start_collector
from .fleet import EDGE_BYTES, edge_logs, scan

QUICK = ("--merge-delay", 0, "--alert-patience", 0)


class Live(PageCase):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.logs = edge_logs()

    def collect(self, *words, **more):
        self.collector = start_collector(self, *QUICK, *words, **more)
        self.origin = self.collector.url + "/"

    def send(self, frames):
        self.collector.post(frames)
        self.collector.settle()
        wait_for(lambda: self.collector.status()["drift"]["settled"], "the detector")

    def send_edges(self, pop="ams"):
        for name, log, size in zip("ab", self.logs, EDGE_BYTES):
            self.send(b"".join(scan(log, name, pop, "10m", "--cache-size", size)))

    def choose(self, name, text):
        script = """const select = document.getElementById(arguments[0]);
            select.value = [...select.options].find(o => o.text === arguments[1]).value;
            select.dispatchEvent(new Event('change'));"""
        self.redraw(lambda: self.page.run(script, name, text))

    def redraw(self, action):
        """Does that, and waits until the view is drawn anew."""
        self.page.run("document.querySelector('h1').id = 'old'")
        action()
        wait_for(lambda: not self.page.texts("#old"), "the next view")
        self.page.wait()

    def follow(self, text):
        script = "[...document.querySelectorAll('main a')].find(a => a.text === arguments[0]).id"
        self.redraw(lambda: self.page.click(f"[id='{self.page.run('return ' + script, text)}']"))

    def address(self):
        return self.page.run("return location.href")

    def times(self):
        """Of the points in the chart of hit rates."""
        return [
            point["x"] for point in dict(self.page.chart("byte-hit-rate-over-time"))["Predicted"]
        ]

    def assert_commands_agree(self):
        """Each command that the what-if view prints gives the byte hit rate that it shows."""
        self.page.wait()
        commands = self.page.texts("#result pre")
        self.assertTrue(commands, self.page.text())
        for command in commands:
            row = csv_rows(cacheprint(*shlex.split(command)[1:], "--csv").stdout)[0]
            shown = self.page.tiles()["Byte hit rate"]
            self.assertEqual(shown, percent(float(row["byte_hit_rate"])), command)

    def assert_byte_hits(self, rate, points=1):
        self.assertAlmostEqual(
            float(self.page.tiles()["Byte hit rate"][:-1]), 100 * rate, delta=points
        )
