"""`report` in a browser and `heatmap`, against replays of the log."""

import collections
import json
import math

from harness import (
    Case,
    cacheprint,
    cacheprint_json,
    incidents,
    lru,
    main,
    oracle,
    wait_for,
    workload,
)
from harness.browser import DOWN, HOSTILE, PageCase, percent
from harness.collector import start_collector
from harness.fleet import DAY, EDGE_BYTES, EPOCH, HOUR, edge_logs, replayed_rate, scan, shifted
from harness.logs import combined

SIZE = 50 * 10**6


def small_log(case):
    return workload(case.dir / "access.csv", "csv", 2, 4, "web:0.5", "video:0.1")


def octave(value):
    return math.ceil(math.log2(value))


class Report(PageCase):
    def report(self, *words):
        path = self.dir / "report.html"
        cacheprint("report", *words, "-o", path)
        self.origin = path.as_uri()
        self.page.open(self.origin)
        return path

    def test_it_shows_what_a_replay_gets(self):
        log = small_log(self)
        self.report(log, "--cache-size", SIZE, "--exact")
        requests, truth = lru.read(log), oracle(log, [SIZE])
        self.assertEqual(self.page.text("h1"), "access.csv")
        for row in self.page.table("classes"):
            real = truth[SIZE, row["Class"]]["request_hit_rate"]
            self.assertAlmostEqual(float(row["Request hits"][:-1]), 100 * real, delta=0.2)
        first_uses = len({q.key for q in requests}) / len(requests)
        self.assertEqual(self.page.table("never-hits")[0]["Of requests"], percent(first_uses))
        missed = collections.Counter()
        for q in lru.misses(requests, SIZE):
            missed[(q.time - EPOCH) // HOUR] += 8 * q.size / HOUR
        drawn = dict(self.page.chart("midgress-over-time"))["Predicted"]
        self.assertEqual(len(drawn), 4)
        for hour, point in enumerate(drawn):
            self.assertAlmostEqual(point["y"] / missed[hour], 1, delta=0.02)
        self.assertIn("Give two days", self.page.text(".empty"))

    def test_keyboard_dark_and_narrow(self):
        self.report(small_log(self))
        self.assertIn("--cache-size", self.page.text(".empty"))
        self.page.tab_to("#weight")
        self.page.press(DOWN)
        self.assertIn("Each class's request hit rate", self.page.texts("h2"))
        self.page.tab_to("#class")
        self.page.press(DOWN)
        self.assertEqual(self.page.text("#class :checked"), "web")
        self.page.prefer("dark")
        wait_for(lambda: self.page.text("#theme") == "Light", "the dark")
        self.page.resize(360, 740)
        wait_for(lambda: self.page.overflow_px() == 0, "the page to fit", 30)

    def test_hostile_names_and_many_classes(self):
        rows = "".join(f"{EPOCH + i},/{i % 60},100,c{i % 30}\n" for i in range(600))
        rows = rows.replace(",c0\n", ',"<!--' + HOSTILE.replace('"', '""') + '"\n')
        self.report(self.write("log.csv", "time,key,size,class\n" + rows), "--title", HOSTILE)
        self.assertEqual(self.page.text("h1"), HOSTILE)
        self.assert_only_text("<!--" + HOSTILE, "23 others")
        self.page.click("#classes-more")
        self.assertEqual(len(self.page.table("classes")), 30)

    def test_a_long_log_keeps_its_total_in_fewer_points_and_a_gap_stays_blank(self):
        days = [lru.Request(EPOCH + t, f"/{t % 7}", 450, "web") for t in range(0, 30 * DAY, 1800)]
        log = self.write("log.csv", lru.as_csv(days + shifted(days, 40 * DAY)))
        self.report(log)
        drawn = [point["y"] for point in self.page.chart("traffic-over-time")[0][1]]
        self.assertEqual(drawn[:-1], [2] * 180 + [None] + [2] * 179)
        self.assertAlmostEqual(drawn[-1], 8 * 8 * 450 / (7 * 1800 + 1), places=3)

    def test_with_no_cache_size_it_recommends_one_size(self):
        log = small_log(self)
        self.report(log, "--exact")
        size = self.page.tiles()["A size near the best"]
        self.assertRegex(self.page.text(), f"A cache of {size} gets")
        size_bytes = round(float(size[:-3]) * {"MB": 1e6, "GB": 1e9}[size[-2:]])
        truth = oracle(log, [size_bytes, 10**12])
        near, best = (truth[each, "*"]["byte_hit_rate"] for each in (size_bytes, 10**12))
        self.assertAlmostEqual(near / best, 0.9, delta=0.02)

    def test_a_logs_gaps_are_one_table_and_its_warnings_quote_no_line(self):
        times = [t for t in range(0, 20 * HOUR, 10) if t % (2 * HOUR) < HOUR]
        lines = [combined(t, f"/{t % 70}", 1000) for t in times] + ["203.0.113.9 /private\n"]
        path = self.report(self.write("access.log", "".join(lines)), "--cache-size", SIZE)
        self.assertEqual([row["Length"] for row in self.page.table("gaps")], ["1 h"] * 7)
        self.assertNotIn("silent", self.page.text())
        self.assertIn("The hours after a gap", self.page.text(".empty"))
        self.assertIn(
            f"access.log:{len(lines)}: skipped a line that could not be read.",
            self.page.texts(".notice"),
        )
        for private in ("203.0.113.9", "/private", str(self.dir)):
            self.assertNotIn(private, path.read_text())

    def test_of_a_collector_it_says_what_curve_does(self):
        collector = start_collector(self, "--merge-delay", 0)
        logs = edge_logs()
        for name, log, size in zip("ab", logs, EDGE_BYTES):
            collector.post(b"".join(scan(log, name, "ams", "10m", "--cache-size", size)))
        collector.settle()
        for total, words in ((sum(EDGE_BYTES), ()), (9e6, ("--cache-size", "9MB"))):
            self.report(collector.url, *words)
            rate = cacheprint_json("curve", collector.url, *words)["predicted"]["byte_hit_rate"]
            self.assertEqual(self.page.tiles()["Byte hit rate"], percent(rate))
            self.assertAlmostEqual(rate, replayed_rate(logs, total), delta=0.01)

        self.report(collector.url, "--mix", "web*2", "--cache-size", "9MB")
        web = [[q for q in log if q.name == "web"] for log in logs]
        shown = float(self.page.tiles()["Byte hit rate"][:-1])
        self.assertAlmostEqual(shown, 100 * replayed_rate(web, 9e6), delta=1.5)

        for name, log in zip("cd", logs):
            collector.post(b"".join(scan(log, name, "unsized")))
        collector.settle()
        words = (collector.url, "--pop", "unsized", "--last", "30m", "--cache-size", "60MB")
        self.report(*words)
        rate = cacheprint_json("curve", *words)["predicted"]["byte_hit_rate"]
        self.assertEqual(self.page.tiles()["Byte hit rate"], percent(rate))

    def test_drift_shows_when_there_is_history(self):
        bust = incidents.Incident("bust", 60, 72, "web", 0.6)
        log = incidents.make(self.dir / "log.csv", 1, 72, ["web:1"], SIZE * 10, [bust])
        self.report(log, "--cache-size", SIZE * 10)
        self.assertEqual(self.page.texts("article h2"), ["web: its traffic reuses less"])
        self.assertEqual(self.page.tiles()["Since, UTC"], "3 Jan 12:00")


class Commands(Case):
    def test_the_heat_map_is_that_of_a_brute_force_count(self):
        log = workload(self.dir / "log.csv", "csv", 3, 1, "web:1", "image:0.3")
        own = [q for q in lru.read(log) if q.name == "web"]
        expected, last = collections.Counter(), {}
        for i, q in enumerate(own):
            if q.key in last:
                between = {r.key: r.size for r in own[last[q.key] : i]}
                waited_s = max(1 / 64, q.time - own[last[q.key]].time)
                expected[octave(waited_s), octave(sum(between.values()))] += 1
            last[q.key] = i
        cells = cacheprint_json("heatmap", log, "--exact", "--top", 1)["cells"]
        found = {
            (octave(c["up_to_s"]), octave(c["up_to_bytes"])): round(c["request_share"] * len(own))
            for c in cells
        }
        self.assertEqual({cell["class"] for cell in cells}, {"web"})
        self.assertEqual(found, dict(expected))

    def test_a_mix_with_a_cache_size(self):
        """Drift then reads the mix too. That once freed the mix's text twice."""
        log = small_log(self)
        page = cacheprint("report", log, "--mix", "web*2", "--cache-size", "100MB", "-o", "-")
        content = json.loads(page.stdout.split('id="content">')[1].split("</script>")[0])
        web = sum(request.name == "web" for request in lru.read(log))
        self.assertEqual(content["curve"]["requests"], 2 * web)
        self.assertEqual(content["drift"]["mix"], "web*2")

    def test_a_failure_loses_nothing(self):
        log, page = small_log(self), self.write("report.html", "the last one")
        before = log.read_bytes()
        self.assertIn("another name", cacheprint("report", log, "-o", log, status=2).stderr)
        notes = self.write("notes.txt", "dear diary\n")
        self.assertIn("notes.txt", cacheprint("report", notes, "-o", page, status=1).stderr)
        said = cacheprint("report", log, "-o", self.dir / "no" / "page.html", status=1).stderr
        self.assertIn("a directory that exists", said)
        self.assertEqual((log.read_bytes(), page.read_text()), (before, "the last one"))
        self.assertEqual(len(list(self.dir.iterdir())), 3)


if __name__ == "__main__":
    main()
