"""A command that cannot obey an option says so."""

import re
import shlex

from harness import AGENT, Case, cacheprint, cacheprint_json, main, run, workload
from harness.collector import start_collector

PRICES = "--storage-cost 2 --miss-cost 0.02"
HIERARCHY = f"hierarchy {PRICES} --child-miss-cost 0.002 --children 4"
# Every command that reads snapshots, with what it needs beside a SOURCE.
COMMANDS = [
    "advise",
    "curve",
    "depth",
    "drift --size 10MB",
    "export --as fd",
    "generate --requests 10 --output-format csv",
    "heatmap",
    HIERARCHY,
    "mix",
    "overlap --by class",
    "partition --size 10MB",
    "place --pops pops.csv",
    "popularity",
    "provision --sites sites.csv",
    "report -o page.html",
    f"size {PRICES}",
]
OBEYED_ON_SNAPSHOTS = {
    "advise": {"cache-size", "server-model"},
    "curve": {"cache-size"},
    "generate": {"format"},
    "mix": {"cache-size"},
    "place": {"directives"},
    "report": {"cache-size"},
    "size": {"cache-size"},
}
VALUES = {"SIZE": "1MB", "DURATION": "1h", "N": "16"}

# A call, an option that it cannot obey, and more words with which it can.
CASES = [
    ("curve log.csv", "--popularity", None),
    ("curve log.csv --exact", "--horizon 1d", None),
    ("heatmap log.csv", "--cache-size 1MB", None),
    ("drift log.csv --size 1MB", "--cache-size 2MB", None),
    ("mix log.csv", "--popularity", "-o mixed.fd"),
    ("overlap log.csv --by class", "--idle-expiry 5s", None),
    ("popularity log.csv --show curve", "--idle-expiry 5s", None),
    ("popularity log.fd --show curve", "--bins 2", "--show sizes"),
    ("popularity log.fd --csv", "--sizes 1MB", "--show curve"),
    ("simulate log.csv --sizes 1MB", "--window 5m", None),
    ("simulate log.csv --sizes 1MB", "--pop sea", None),
    ("simulate log.csv --sizes 1MB", "--cache-size 2MB", None),
    ("simulate log.csv --sizes 1MB", "--split users", None),
    (f"{HIERARCHY} --zipf 0.8 --objects 1e4 --object-size 1MB --request-rate 9", "--pop a", None),
]


def warned_of(done):
    return set(re.findall(r"--([\w-]+) does nothing here: ", done.stderr))


class Options(Case):
    def setUp(self):
        super().setUp()
        workload(self.dir / "log.csv", "csv", 1, 1, "web:0.3:0.01", "video:0.1:0.01")
        self.write("pops.csv", "pop,latitude,longitude\nsea,47.6,-122.3\n")
        self.write("sites.csv", "site,cache_bytes,capacity_bps\na,10MB,1Gbps\n")
        self.run_words("scan log.csv --popularity -o log.fd")

    def run_words(self, words, **more):
        return cacheprint(*shlex.split(words), cwd=self.dir, **more)

    def test_the_list_has_every_command_that_reads_snapshots(self):
        names = re.findall(r"^  (\w+) ", cacheprint("--help").stdout, re.M)
        readers = {name for name in names if "--since" in cacheprint(name, "--help").stdout}
        self.assertEqual(readers, {command.split()[0] for command in COMMANDS})

    def test_options_for_logs_are_warned_of_on_snapshots(self):
        for command in COMMANDS:
            name = command.split()[0]
            section = cacheprint(name, "--help").stdout.split("\nReading logs")[1]
            section = re.match(r".*?\nProfiling.*?(\n\n|$)", section, re.S)[0]
            options = dict(re.findall(r"^  --([\w-]+) ?(\S*)", section, re.M))
            self.assertLessEqual({"format", "threads", "window", "sample-size"}, set(options))
            words = [
                f"--{option}" + (f"={VALUES.get(value, value.split('|')[0])}" if value else "")
                for option, value in options.items()
            ]
            with self.subTest(name):
                self.assertEqual(warned_of(self.run_words(f"{command} log.fd")), set())
                self.assertEqual(
                    warned_of(self.run_words(f"{command} log.fd {shlex.join(words)}")),
                    set(options) - OBEYED_ON_SNAPSHOTS.get(name, set()),
                )

    def test_an_option_that_is_warned_of_changes_nothing(self):
        for call, option, cure in CASES:
            with self.subTest(f"{call} {option}"):
                done = self.run_words(f"{call} {option}")
                self.assertEqual(warned_of(done), {option.split()[0][2:]})
                self.assertEqual(done.stdout, self.run_words(call).stdout)
                if cure:
                    self.assertEqual(warned_of(self.run_words(f"{call} {option} {cure}")), set())

    def test_json_has_the_warning(self):
        (warning,) = cacheprint_json("curve", self.dir / "log.fd", "--window", "5m")["warnings"]
        self.assertIn("--window does nothing here", warning)

    def test_what_the_release_refused_is_refused(self):
        done = self.run_words("provision log.fd --sites sites.csv --max-move 0.1", status=2)
        self.assertEqual(warned_of(done), {"max-move"})


class Repeats(Case):
    def setUp(self):
        super().setUp()
        self.log = self.write("log.csv", "time,key,size,class\n1,a,9,web\n2,a,9,web\n3,b,9,video\n")

    def repeated(self, *words):
        warnings = cacheprint_json("curve", self.log, *words)["warnings"]
        return [w.split(" is given")[0] for w in warnings if "more than once" in w]

    def test_a_value_that_a_later_one_replaces_gets_a_warning(self):
        words = "--mix web --mix video --window 1h --window 2h --ttl web=1h --ttl web=2h"
        self.assertEqual(self.repeated(*words.split()), ["--mix", "--window", "--ttl web="])

    def test_values_that_all_count_get_none(self):
        words = "--mix web --mix web --sizes 1GB --sizes 2GB --ttl web=1h --ttl video=2h"
        self.assertEqual(self.repeated(*words.split()), [])

    def test_the_agent_and_the_collector_say_so_too(self):
        collector = start_collector(self, "--plan-keep", 1, "--plan-keep", 2)
        self.assertIn("--plan-keep is given more than once", collector.output())
        self.assertIn("more than once", collector.get("/v1/pops?pop=a&pop=b", status=400)["error"])
        words = ("--input", self.log, "--output", collector.url, "--state-dir", self.dir, "--once")
        said = run(AGENT, *words, "--pop", "a", "--pop", "b").stderr
        self.assertIn("--pop is given more than once", said)


if __name__ == "__main__":
    main()
