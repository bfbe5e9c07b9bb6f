"""Logs inside wrappers, in other layouts and in other zones give the plain log's records."""

import csv
import datetime
import io
import json
import random
import struct
import zoneinfo

import harness
from harness import cacheprint
from harness.logs import EPOCH, assert_same, combined, read_log, records

REQUESTS = [(7 * i, f"/{i * i % 11}.jpg", 1000 + i * i % 11) for i in range(30)]
SYSLOG = "Jan  1 00:00:09 edge1 nginx: "


def iso(seconds, form="%Y-%m-%dT%H:%M:%SZ", zone=datetime.timezone.utc):
    return datetime.datetime.fromtimestamp(EPOCH + seconds, zone).strftime(form)


def ns(seconds):
    return str((EPOCH + seconds) * 10**9)


def member(seconds, url, size):
    return {"time": iso(seconds), "url": url, "status": 200, "bytes": size}


def caddy(url, size):
    return json.dumps({"request": {"method": "GET", "uri": url}, "size": size, "status": 200})


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue()


def line(*request):
    return combined(*request).strip()


# Each writes one request as one line.
LINES = {
    "logcli jsonl": lambda *r: json.dumps({"labels": {}, "line": line(*r), "timestamp": iso(0)}),
    "logcli jsonl of JSON": lambda *r: json.dumps({"line": json.dumps(member(*r))}),
    "logcli": lambda *r: f'{iso(0)} {{job="a b", stream="stdout"}} {line(*r)}',
    "Loki around the CRI": lambda *r: json.dumps({"line": f"{iso(0)} stdout F {line(*r)}"}),
    "Docker inside syslog": lambda *r: SYSLOG + json.dumps({"log": line(*r) + "\n"}),
    "Cloud Logging": lambda *r: json.dumps({"textPayload": line(*r), "timestamp": iso(0)}),
    "Splunk": lambda *r: json.dumps({"preview": False, "result": {"_raw": line(*r)}}),
    "Fluent Bit": lambda *r: f"nginx: [{EPOCH}.0, {json.dumps(member(*r))}]",
    "Fluentd": lambda *r: f"{iso(0)}\tnginx.access\t{json.dumps(member(*r))}",
    "Grafana's text": lambda *r: f"{EPOCH}000\t{iso(0)}\t{line(*r)}",
    "LTSV": lambda t, url, size: f"host:192.0.2.{t}\ttime:[{iso(t, '%d/%b/%Y:%H:%M:%S %z')}]"
    f'\treq:GET {url} HTTP/1.1\tstatus:200\tsize:{size}\tua:a "b"\treqtime:0.012',
    "LTSV in syslog": lambda t, url, size: f"{SYSLOG}time:{iso(t)}#011uri:{url}#011size:{size}",
    "logfmt": lambda t, url, size: f'ts={iso(t)} msg="a request" path="{url}" bytes={size}',
    "Caddy's console": lambda t, url, size: f"{iso(t, '%Y/%m/%d %H:%M:%S.000')}\t"
    f"\x1b[34mINFO\x1b[0m\thttp.log.access.log0\thandled request\t{caddy(url, size)}",
    "Caddy's console with epoch times": lambda t, url, size: f"{EPOCH + t:.9e}\tinfo"
    f"\thttp.log.access\thandled request\t{caddy(url, size)}  ",
}

MEMBERS = [member(*request) for request in REQUESTS]
VALUES = [[ns(request[0]), line(*request)] for request in REQUESTS]
FILES = {
    "an array": json.dumps(MEMBERS),
    "an indented array": json.dumps(MEMBERS, indent=2),
    "an array with a record on each line": "[\n" + ",\n".join(map(json.dumps, MEMBERS)) + "\n]",
    "indented objects": "\n".join(json.dumps(m, indent="\t") for m in MEMBERS),
    "objects with nothing between": "".join(map(json.dumps, MEMBERS)),
    "a comment first": "# exported\n" + json.dumps(MEMBERS, indent=2),
    "a comma after the last member": "\n".join(json.dumps(m)[:-1] + ", }" for m in MEMBERS),
    "Azure's records": json.dumps({"records": MEMBERS}),
    "Elasticsearch": json.dumps({"took": 1, "hits": {"hits": [{"_source": m} for m in MEMBERS]}}),
    "CloudWatch": json.dumps(
        {"events": [{"timestamp": 1, "message": v[1]} for v in VALUES]}, indent=4
    ),
    "Loki's API": json.dumps(
        {"data": {"result": [{"stream": {"a": "b"}, "values": VALUES[::-1]}]}}
    ),
    "CloudWatch's CSV": as_csv([["timestamp", "message"], *VALUES]),
    "Grafana's CSV": as_csv(
        [["labels", "Time", "Line", "tsNs"]] + [["{}", 1, v[1], v[0]] for v in VALUES]
    ),
}


class Layouts(harness.Case):
    def read(self, text, *flags):
        path = self.write("a.log", text)
        self.assertNotIn("skipped", read_log(path, *flags).stderr)
        return [(r.time_us, r.key, r.bytes, r.name, r.skip) for r in records(path, *flags)]

    def setUp(self):
        super().setUp()
        self.plain = self.read("".join(combined(*request) for request in REQUESTS))
        self.assertEqual([r[2] for r in self.plain], [size for _, _, size in REQUESTS])

    def test_each_line_in_a_wrapper_or_another_syntax(self):
        for name, write in LINES.items():
            for flags in ([], ["--follow"]):
                with self.subTest(name, flags=flags):
                    text = "".join(write(*request) + "\n" for request in REQUESTS)
                    assert_same(self.read(text, *flags), self.plain)

    def test_files_that_are_not_one_line_a_request(self):
        for name, text in FILES.items():
            with self.subTest(name):
                assert_same(self.read(text), self.plain)

    def test_an_array_of_many_batches_and_one_that_is_cut_short(self):
        many = [member(i, f"/{i}", i + 1) for i in range(20000)]
        self.assertEqual([r[2] for r in self.read(json.dumps(many))], list(range(1, 20001)))
        cut = records(self.write("a.json", json.dumps(MEMBERS, indent=1)[:-20]))
        self.assertEqual([r.skip for r in cut], [""] * 29 + ["malformed"])

    def test_a_repeated_message_counts_each_time(self):
        forms = {
            "rsyslog": (SYSLOG, SYSLOG + "message repeated {1} times: [ {0}]"),
            "with no header": ("", "message repeated {1} times: [ {0}]"),
            "sysklogd": (SYSLOG, "Jan  1 00:00:09 edge1 last message repeated {1} times"),
            "macOS": (SYSLOG, "Jan  1 00:00:09 --- last message repeated {1} times ---"),
        }
        # Long enough for a repeat to be the first line of a batch.
        requests = [(i, f"/{i % 7}", 100 + i % 7) for i in range(9000)]
        for name, (prefix, repeat) in forms.items():
            text = "".join(f"{prefix}{line(*r)}\n{repeat.format(line(*r), 2)}\n" for r in requests)
            for flags in ([], ["--threads", 3]):
                with self.subTest(name, flags=flags):
                    read = [r[0] // 10**6 - EPOCH for r in self.read(text, *flags)]
                    assert_same(read, [i // 3 for i in range(27000)])

    def test_a_repeat_of_another_programs_message_is_no_request(self):
        lines = [SYSLOG + line(0, "/a", 5), "Jan  1 00:00:09 edge1 sshd[1]: closed"]
        lines.append("Jan  1 00:00:09 edge1 last message repeated 9 times")
        read = records(self.write("a.log", "\n".join(lines)))
        self.assertEqual([r.skip for r in read], ["", "malformed", "malformed"])

    def test_newest_first_is_read_backwards(self):
        late = random.Random(1)
        for count, step, lateness in ((4, 1, 1), (9000, 0.001, 1), (9000, 1, 20)):
            lines = [
                f"{EPOCH + int(i * step) - late.randrange(lateness)},k{i % 97},{1000 + i},{i % 5}\n"
                for i in range(count)
            ]
            oldest_first = self.read("".join(lines))
            with self.subTest(count=count, step=step):
                assert_same(self.read("".join(lines[::-1]), "--threads", 2), oldest_first)
        halves = [self.write(f"{i}.csv", "".join(lines[i : i + 4500][::-1])) for i in (4500, 0)]
        assert_same([r.bytes for r in records(*halves)], range(1000, 10000))

    def test_named_zones(self):
        # A time every five days, which passes both changes of the clocks, and one far ahead.
        times = [5 * 86400 * i + 43200 for i in range(74)] + [20 * 365 * 86400 + 15000000]
        for name in ("Europe/Berlin", "America/Chicago", "Australia/Lord_Howe", "Asia/Kolkata"):
            forms = [("%F %T", ["--time-zone", name])]
            if name != "Australia/Lord_Howe":  # whose abbreviations are numbers
                forms += [("%F %T %z %Z", []), ("%a %b %d %T %Z %Y", ["--time-zone", name])]
            if name == "Europe/Berlin":
                forms.append(("%F %T %Z", []))
            for form, flags in forms:
                rows = "".join(f"{iso(t, form, zoneinfo.ZoneInfo(name))},k,1\n" for t in times)
                with self.subTest(name, form=form):
                    read = self.read("time,key,size\n" + rows, *flags)
                    assert_same([r[0] // 10**6 - EPOCH for r in read], times)

    def test_a_zone_that_has_several_meanings_is_asked_for(self):
        for zone, cure in (("CST", "--time-zone"), ("Europe/Berlin", "--time-zone Europe/Berlin")):
            path = self.write("a.csv", f"time,key,size\n2026-01-01 01:00:00 {zone},k,1\n")
            self.assertIn(cure, cacheprint("curve", path, status=1).stderr)
        self.assertEqual(records(path, "--time-zone", zone)[0].time_us, EPOCH * 10**6)

    def test_text_is_no_oracle_general_trace(self):
        rows = "".join(f"{t},{url},{size}\n" for t, url, size in REQUESTS)
        other = b"".join(struct.pack("<dQQ", 1.5 * i, i, 2**50 + i) for i in range(50))
        for content in (rows, rows.encode("utf-16"), other):
            said = cacheprint(
                "curve", self.write("a", content), "--format", "oracleGeneral", status=1
            )
            self.assertIn("not an oracleGeneral trace", said.stderr)


if __name__ == "__main__":
    harness.main()
