"""Every command answers as the release did, and takes the flags and config keys that it took."""

import gzip
import hashlib
import json
import re
import shlex
import subprocess

from harness import AGENT, CACHEPRINT, main
from record import Recorded, parse_csv

EDGES = "edge1.fd edge2.fd"
FLEET = "edge1.fd edge2.fd edge3.fd"
SIZES = "--sizes 10MB,100MB,1GB"
PRICES = "--storage-cost 2 --miss-cost 0.02"
PARENT = f"{PRICES} --parent-storage-cost 1 --child-miss-cost 0.002"
PROVISION = "day.fd --sites sites.csv"
FLOWS = "--pops usa/pops.csv --flows usa/flows.csv"
SERVERS = "--pops pops.csv --server-cost 0.5 --server-mbps 4 --server-disk 200MB"
LOGS = "nginx-combined nginx-json squid-native trafficserver-squid varnishncsa-default".split()

# Each is run with --csv and with --json.
QUESTIONS = {
    "curve": [
        "day.csv",
        "day.fd --fine",
        "snapshot-v1.fd",
        *(f"logs/{name}.log" for name in LOGS),
        f"day.csv.gz --exact --threads 2 {SIZES}",
        f"bust.csv --memory 1MiB --horizon 1d {SIZES}",
        f"bust.fd {SIZES}",
        f"day.csv --idle-expiry 10m --cache-size 100MB {SIZES}",
        f"day.csv --window 10m --since 2026-01-01T02:00:00Z --until 1767240000 {SIZES}",
        f"day.csv --server-model nginx {SIZES}",
        f"day.csv --slice 256kB --object-overhead 1kB --block-size 4KiB {SIZES}",
        f"day.csv --shard 1/2 --max-classes 2 {SIZES}",
        f"day.csv --server edge9 --pop lax {SIZES}",
        f"access.log --class-by path {SIZES}",
        f"access.log --class-rule 'media=path~^/(video|download)' {SIZES}",
        f"http.csv --views {SIZES}",
        f"http.csv --directives ttl --ttl web=5m --ttl '*=1h' {SIZES}",
        f"http.csv --directives ignore --ignore-host --ignore-query {SIZES}",
        f"http.csv --class-by host --drop-param v --statuses 200,404 {SIZES}",
        f"day.fd --mix 'web*2 + share(video, 25%)' {SIZES}",
        f"day.fd --mix '* + web/3' {SIZES}",
        f"all.fd video.fd --mix 'default - video' {SIZES}",
        f"day.fd later.fd --align {SIZES}",
        f"day.fd later.fd {SIZES}",
        f"day.fd --users 0.3 {SIZES}",
        f"day.fd --behind 20MB {SIZES}",
        f"edge1.csv edge2.csv {SIZES}",
        f"{EDGES} {SIZES}",
        f"{EDGES} --pooled {SIZES}",
        f"{EDGES} --behind 20MB {SIZES}",
        f"{FLEET} --as-deployed",
        f"{FLEET} --as-deployed {SIZES}",
        f"{FLEET} --pop sea {SIZES}",
        f"{FLEET} --server edge3 {SIZES}",
        f"{FLEET} --mix 'web@edge1 + image@sfo' {SIZES}",
    ],
    "depth": [
        "day.fd",
        "day.csv --unit objects --depths 10,100,1000",
        "day.csv --policy lfu --depths 10MB,100MB",
        f"{EDGES} --pooled --depths 10MB,100MB",
    ],
    "drift": ["bust.csv --size 300MB", "bust.fd", "bust.fd --alert-drop 0.5", f"{FLEET}"],
    "heatmap": ["day.fd --top 1", "day.csv --mix 'video*2'"],
    "hierarchy": [
        f"day.fd --children 4 {PARENT}",
        f"{EDGES} {PARENT} --parent-fixed-cost '10 once + 0.1/month' --years 3",
        f"--zipf 0.8 --objects 1e5 --object-size 1MB --request-rate 100 --children 8 {PARENT}",
    ],
    "mix": [
        "day.fd",
        f"day.fd --mix 'web*2 + video' {SIZES}",
        "all.fd video.fd --mix 'default - video' --sizes 100MB",
        f"{EDGES} --pooled",
        f"{FLEET} --behind 20MB --sizes 100MB",
        "day.fd --users 0.5 --sizes 100MB",
    ],
    "overlap": [FLEET, f"{FLEET} --by pop", "day.fd --by class", "edge1.csv other.csv"],
    "partition": [
        "day.fd --size 200MB",
        "day.csv --size 200MB --maximise requests --target video=0.1 --request-target web=0.3",
        f"{EDGES} --size 200MB --mix 'web*2 + video'",
    ],
    "place": [
        FLOWS,
        f"{FLOWS} --method greedy --max-servers 10 --table pops",
        f"{FLOWS} --budget 5000 --transit-cost 2 --backbone-cost 6 --table comparison",
        f"{FLOWS} --sweep transit=1,8 --table sweep",
        f"{FLEET} {SERVERS} --table sources",
        f"{FLEET} {SERVERS} --ingress ingress.csv --peak --all-pairs --table pairs",
        f"http.csv --pop sea {SERVERS} --table by_servers",
    ],
    "popularity": [
        "day.fd",
        "day.csv --show popularities --bins 2",
        "day.csv --show request-sizes",
        f"{EDGES} --show curve {SIZES}",
    ],
    "provision": [
        PROVISION,
        "day.csv -c provision.yaml",
        f"{PROVISION} --method baseline --seed 2",
        f"{PROVISION} --method milp",
        f"{PROVISION} --today today.csv",
        f"{PROVISION} --today today.csv --max-move 0.2 --payback 0",
        f"{PROVISION} --method local --restarts 2 --step 0.25 --split users",
        f"{PROVISION} --partitioned --peak --max-utilization 0.9",
        f"{PROVISION} --pin web=c --forbid video=a --max-miss-rate 0.99",
        "day.fd --sites clusters.csv --min-redundancy web=2 --min-share 0.2",
        f"{FLEET} --sites sites.csv --pop sea --mix 'web*2 + video'",
    ],
    "simulate": [
        f"day.csv {SIZES}",
        "day.csv --policy all --sizes 100MB",
        f"day.csv --policy lru+nth-hit=2,sieve+adaptsize --rank-by requests {SIZES}",
        f"day.csv --policy fifo,random --admit size=1MB --admit probability=500kB --seed 3 {SIZES}",
        "day.csv --bypass-oversize --sizes 1MB",
        f"day.csv --policy lru,arc --idle-expiry 10m {SIZES}",
        f"day.csv --slice 256kB --server-model varnish {SIZES}",
        f"day.csv --window 5m --memory 1MiB --horizon 1h --exact --popularity {SIZES}",
        f"http.csv {SIZES}",
        f"http.csv --policy lru,s3-fifo --directives ttl --ttl web=5m {SIZES}",
        "logs/nginx-json.log --sizes 100kB,1MB",
        "day.csv --plan today.csv --sites sites.csv",
        "day.csv --plan today.csv --sites clusters.csv --split users --policy gdsf",
    ],
    "size": [
        "day.fd --byte-hit-rate 0.3",
        "day.csv --request-hit-rate 0.3 --policy lfu",
        "day.fd --target video=0.1 --request-target web=0.3",
        f"{EDGES} --behind 20MB --byte-hit-rate 0.1",
        "day.fd --costs costs.yaml",
        f"day.fd {PRICES} {SIZES} --request-cost 5 --class-miss-cost video=0.1",
        f"day.fd {PRICES} --storage-fixed-cost '1 once' --storage-tier 100MB=1 --years 0",
        f"day.fd {PRICES} --hour-factor 2-4=3 --utc-offset 1 --class-request-cost web=9",
        "day.fd --miss-cost '1/month per 1Mbps' --storage-unit 100MB=0.1 --interest-rate 0.1",
        "day.fd --miss-cost 0.02 --storage-step 100MB=0.1 --storage-step 1GB=1",
        f"http.csv {PRICES} --cost-field price --cost-field-usd 0.0001",
    ],
}

# Each writes a file, which the second command reads.
SNAPSHOT_WRITERS = [
    ("scan day.csv --window 30m --exact", f"curve out.fd {SIZES}"),
    ("scan day.csv --popularity-every 2h", "popularity out.fd"),
    ("scan http.csv --directives ttl --idle-expiry 1h --cache-size 50MB", "curve out.fd"),
    ("mix day.fd --mix 'web*2 + video'", f"curve out.fd {SIZES}"),
    ("mix day.fd --as-class all --simplified", f"curve out.fd {SIZES}"),
    (f"mix {EDGES} --pooled", f"curve out.fd {SIZES}"),
]

# Other programs read these files, so they stay the same to the byte.
FILE_WRITERS = [
    ("export day.fd --distance-step 20MB -o", "fd.txt"),
    ("export day.fd --mix 'web + video' --as bfd -o", "bytes.txt"),
    ("export day.fd -o", "pfd.txt.gz"),
    ("generate day.fd --requests 2000 -o", "trace.csv"),
    ("generate day.csv --duration 10m --rate 2 --seed 5 --start 1800000000 -o", "short.csv"),
    ("generate day.fd --requests 500 --mix 'video*2' --output-format nginx -o", "trace.log"),
    ("generate day.fd --requests 500 --output-format oracleGeneral -o", "trace.bin"),
    ("generate all.fd --requests 500 -o", "plain.csv"),
    ("depth edge1.csv --each", "each.csv"),
    (f"provision {PROVISION} --export-lp", "problem.lp"),
]

EXIT_STATUSES = [
    "--help",
    "--version",
    "",
    "nonsense",
    "curve",
    "curve day.fd",
    "curve day.fd --nonsense",
    "curve day.fd --sizes large",
    "curve day.fd --csv --json",
    "curve missing.log",
    "curve garbage.log",
    "curve empty.log",
    "curve day.fd --since 2030-01-01T00:00:00Z",
    "curve day.fd --mix 'web +'",
    "curve day.fd --mix absent",
    "curve day.fd --views",
    f"curve {FLEET} --pop absent",
    "curve day.fd --exact --memory 1MiB --window 5m --format csv",
    "depth day.fd --policy lfu",
    "drift day.fd",
    "mix day.fd --mix 'web - video'",
    "partition day.fd",
    "partition day.fd --size 1MB --target video=0.9",
    "place --pops pops.csv",
    "provision day.fd --sites small-sites.csv",
    "scan day.csv",
    "simulate day.csv",
    "simulate day.fd --sizes 1GB",
    "simulate day.csv --sizes 1GB --policy absent",
    "size day.fd",
    "size day.fd --byte-hit-rate 0.999",
    "backup --data-dir absent -o copy.db",
    "collect --data-dir data --check",
    "collect --check",
    "demo missing.log",
]


class Commands(Recorded):
    record_name = "commands"
    varying_fields = r"data/\d+/version"

    def run_program(self, command, program=CACHEPRINT):
        words = [program, *shlex.split(command)]
        more = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 600}
        done = subprocess.run(words, cwd=self.dir, check=False, **more)
        self.assertNotRegex(done.stderr, "Sanitizer|runtime error")
        return done

    def output(self, command, program=CACHEPRINT):
        done = self.run_program(command, program)
        self.assertEqual(done.returncode, 0, f"{command}\n{done.stderr}")
        return done.stdout

    def answer(self, command):
        return {
            "json": json.loads(self.output(f"{command} --json")),
            "csv": parse_csv(self.output(f"{command} --csv")),
        }

    def test_questions(self):
        for name, cases in QUESTIONS.items():
            for command in (f"{name} {words}" for words in cases):
                with self.subTest(command):
                    self.check(command, self.answer(command))

    def test_snapshots_that_are_written(self):
        for writer, reader in SNAPSHOT_WRITERS:
            with self.subTest(writer):
                (self.dir / "out.fd").unlink(missing_ok=True)
                self.output(f"{writer} -o out.fd")
                self.check(f"{writer} -o out.fd; {reader}", self.answer(reader))

    def test_the_agent_writes_what_it_wrote(self):
        command = "-i day.csv -o shipped --state-dir state --once --from-start --window 1h"
        self.output(f"{command} --server edge1 --pop sea --listen 127.0.0.1:0", AGENT)
        self.check(f"agent {command}", self.answer(f"curve shipped {SIZES}"))

    def test_files_that_are_written(self):
        for writer, name in FILE_WRITERS:
            with self.subTest(writer):
                self.output(f"{writer} {name}")
                content = (self.dir / name).read_bytes()
                content = gzip.decompress(content) if name.endswith(".gz") else content
                summary = {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()}
                first = [line.split() for line in content[:400].decode("latin-1").splitlines()]
                self.check(f"{writer} {name}", {"first_lines": first, **summary})

    def test_the_data_in_a_report(self):
        for command in ("report day.csv --title Day", f"report {EDGES}", "report bust.fd"):
            page = self.output(f"{command} -o -")
            blocks = re.findall(r"<script[^>]*application/json[^>]*>(.*?)</script>", page, re.S)
            self.assertTrue(blocks)
            self.check(command, {"data": [json.loads(block) for block in blocks]})

    def test_exit_statuses(self):
        for command in EXIT_STATUSES:
            self.check(f"status of {command}", {"status": self.run_program(command).returncode})

    def test_flags(self):
        """An option is a config key too. Each keeps its short form, its choices and its default."""
        commands = [*QUESTIONS, "backup", "collect", "demo", "export", "generate", "report", "scan"]
        helps = {name: self.output(f"{name} --help") for name in commands}
        for name, text in {**helps, "agent": self.output("--help", AGENT)}.items():
            self.check(f"flags of {name}", flags_in(text))


def flags_in(help_text):
    flags = {}
    for entry in re.findall(r"^  -.*(?:\n {8}.*)*", help_text, re.M):
        short, name, value = re.match(r"  (?:(-\w), )?(--[\w-]+)(?: (\S+))?", entry).groups()
        flags[name] = {"takes_value": bool(value), **({"short": short} if short else {})}
        if value and "|" in value and "=" not in value:
            flags[name]["choices"] = dict.fromkeys(value.split("|"), True)
        if default := re.search(r"\(default:\s+(.*?)\)$", entry, re.S):
            flags[name]["default"] = " ".join(default[1].split())
    return flags


if __name__ == "__main__":
    main()
