"""`inspect` shows how a log was understood, and proposes flags that work when they are pasted."""

import json
import shlex
import time

import harness
from harness import CACHEPRINT, cacheprint, cacheprint_json, csv_rows, run
from harness.logs import EPOCH, combined

# Twelve requests for six objects on two sites. Each object's second request is a hit.
REQUESTS = [
    {
        "epoch": EPOCH + 7 * i,
        "host": f"s{i % 2}.example",
        "url": f"/{i % 3}.jpg",
        "size": 5000 + 100 * (i % 6),
        "cache": "MISS" if i < 6 else "HIT",
        "ms": 3 + i * i % 17,
    }
    for i in range(12)
]
FIGURES = {"requests": 12, "bytes": 63000, "objects": 6, "observed_hits": 6, "first_s": EPOCH}


def log(form, time_form="%Y-%m-%dT%H:%M:%SZ", offset_s=0):
    return "".join(
        form.format(**r, time=time.strftime(time_form, time.gmtime(r["epoch"] + offset_s))) + "\n"
        for r in REQUESTS
    )


UNKNOWN = {
    "bars": log("192.0.2.1|{time}|{host}|{url}|200|{ms}|{size}|{cache}"),
    "quotes and brackets": log(
        '[{time}] {cache} 192.0.2.1 "GET {url} HTTP/2.0" {ms} 200 {size} "a b" {host}',
        "%d/%b/%Y:%H:%M:%S +0000",
    ),
    "a date, a time and a zone": log(
        "{time} GET https://{host}{url} 200 {size} {ms} {cache} x", "%F %T +0100", 3600
    ),
    "labels": log('192.0.2.1 {time} h={host} u="{url}" rt={ms} sent={size} c={cache}'),
    "padding": log("{epoch}.000 {ms:5} {host} {url} {size:8} {cache}"),
    "inside syslog": log("Jan  1 00:00:09 edge1 app: {url};{host};{cache};{size};{epoch}"),
    "a header": "Wann;Seite;Was;Dauer (ms);Größe;Ergebnis\n"
    + log("{time};{host};{url};{ms};{size};{cache}"),
    "a quote in a name": "when,site,what's asked,n,r\n" + log("{time},{host},{url},{size},{cache}"),
    "slashes in dates": "when,site,what,n,r\n"
    + log("{time},{host},{url},{size},{cache}", "%d/%m/%Y %T"),
    "JSON": log(
        '{{"at":{epoch}000,"rq":{{"h":"{host}","u":"{url}"}},"ms":{ms},"n":{size},"c":"{cache}"}}'
    ),
    "JSON whose time is a duration": log(
        '{{"time":"{ms}ms","at":"{time}","host":"{host}","url":"{url}",'
        '"bytes":{size},"cache":"{cache}"}}'
    ),
}


def figures(seen):
    return {name: seen[name] for name in FIGURES}


class Inspect(harness.Case):
    def nginx(self):
        lines = [
            combined(
                r["epoch"] - EPOCH, r["url"], r["size"], more=" host={host} cs={cache}".format(**r)
            )
            for r in REQUESTS
        ]
        lines += [combined(90, "/none", 9, 404), combined(91, "/form", 9, method="POST"), "junk\n"]
        return self.write("a.log", "".join(f"<190>Jan  1 00:00:09 e1 nginx: {x}" for x in lines))

    def test_what_was_understood(self):
        seen = cacheprint_json("inspect", self.nginx())
        self.assertEqual(figures(seen), FIGURES)
        self.assertEqual((seen["format"], seen["key"]), ("combined", "host, path and query"))
        self.assertEqual((seen["last_s"], seen["logs"][0]["wrappers"]), (EPOCH + 77, "syslog"))
        self.assertEqual(
            {r["role"]: r["field"] for r in seen["roles"]},
            {
                "time": "time_local",
                "request": "request",
                "status": "status",
                "bytes": "body_bytes_sent",
                "host": "host=",
                "cache": "cs=",
            },
        )
        self.assertEqual(
            [(x["key"], x["bytes"], x["cache"]) for x in seen["lines"]],
            [(r["host"] + r["url"], r["size"], "miss") for r in REQUESTS[:3]],
        )
        words = {w["word"]: (w["meaning"], w["lines"]) for w in seen["cache_statuses"]}
        self.assertEqual((words["HIT"], words["MISS"]), (("hit", 6), ("miss", 6)))
        skipped = {s["reason"]: (s["lines"], s["example"]) for s in seen["skipped"]}
        self.assertEqual(
            {n: s[0] for n, s in skipped.items()}, {"malformed": 1, "method": 1, "status": 1}
        )
        self.assertIn("/none", skipped["status"][1])

    def test_a_terminal_and_csv_get_the_same_facts(self):
        self.assertIn("12 requests for 6 objects", cacheprint("inspect", self.nginx()).stdout)
        rows = csv_rows(cacheprint("inspect", self.nginx(), "--csv").stdout)
        facts = {(r["section"], r["name"]): (r["value"], r["count"]) for r in rows}
        self.assertEqual(facts["summary", "bytes"], ("", "63000"))
        self.assertEqual(facts["role", "host"], ("host=", ""))
        self.assertEqual(facts["cache_statuses", "HIT"], ("hit", "6"))

    def test_columns_and_members_have_their_own_names(self):
        for text, names in (
            (
                "Timestamp,Request URI,sc-bytes\n" + log("{time},{url},{size}"),
                ["Timestamp", "Request URI", "sc-bytes"],
            ),
            (
                log('{{"ts":{epoch},"request":{{"uri":"{url}"}},"size":{size}}}'),
                ["ts", "request.uri", "size"],
            ),
            (log("{epoch},k{ms},{size}"), ["column 1", "column 2", "column 3"]),
        ):
            seen = cacheprint_json("inspect", self.write("a.log", text))
            self.assertEqual([r["field"] for r in seen["roles"]], names)

    def test_the_change_that_would_help_most(self):
        for more, status, change in (
            ("", 206, "Content-Range"),
            ("", 200, "cache status"),
            (" MISS", 200, "the host"),
            (" MISS host=a.example", 200, "Cache-Control"),
            (' MISS host=a.example "max-age=60"', 200, None),
        ):
            seen = cacheprint_json(
                "inspect", self.write("a.log", combined(0, "/a", 5, status, more=more))
            )
            if change:
                self.assertIn(change, seen["best_change"])
                self.assertIn("$upstream_cache_status", seen["advised_format"])
            else:
                self.assertIsNone(seen["best_change"])

    def test_a_field_that_is_logged_is_not_asked_for(self):
        rest = ' HIT host=a.example "max-age=60" '
        lines = combined(0, "/a", 5, 206, more=rest + '"bytes 0-4/90"')
        lines += combined(1, "/a", 70, 206, more=rest + '"-"')  # multipart/byteranges
        self.assertIsNone(cacheprint_json("inspect", self.write("a.log", lines))["best_change"])

    def test_a_line_with_no_body_shows_no_size(self):
        seen = cacheprint_json("inspect", self.write("a.log", combined(0, "/a", 0, 304)))
        self.assertIsNone(seen["lines"][0]["size"])

    def test_several_logs_and_a_pipe(self):
        lines = log("{epoch},{host}{url},{size}").splitlines(keepends=True)
        paths = [self.write("new", "".join(lines[:5:-1])), self.write("old", "".join(lines[:3]))]
        seen = cacheprint_json("inspect", *paths, "-", input="".join(lines[3:6]))
        self.assertEqual((seen["requests"], seen["objects"]), (12, 6))
        self.assertEqual(
            {x["log"].split("/")[-1]: (x["lines"], x["order"]) for x in seen["logs"]},
            {"old": (3, None), "standard input": (3, None), "new": (6, "newest first")},
        )

    def test_proposed_flags_work_when_pasted_into_a_shell(self):
        for name, text in UNKNOWN.items():
            with self.subTest(name):
                path = self.write("a.log", text)
                seen = cacheprint_json("inspect", path, status=1)
                flags = seen["proposed_flags"]
                self.assertEqual(shlex.split(flags), seen["proposed_arguments"])
                self.assertIn(f"\n  {flags}\n", cacheprint("inspect", path, status=1).stdout)
                self.assertIn(f"\n  {flags}\n", cacheprint("curve", path, status=1).stderr)
                pasted = run("sh", "-c", f'"$0" inspect "$1" --json {flags}', CACHEPRINT, path)
                self.assertEqual(figures(json.loads(pasted.stdout)), FIGURES, flags)
                self.assertEqual(pasted.stderr, "")

    def test_a_wrong_format_flag_and_files_that_are_no_log(self):
        said = cacheprint("inspect", self.nginx(), "--format", "squid", status=1).stderr
        self.assertIn("if --format and --field are left out", said)
        prose = self.write("notes", "It was 3 or 4 days ago, or 5.\n" * 9)
        self.assertIsNone(cacheprint_json("inspect", prose, status=1)["proposed_flags"])
        self.assertIn(
            "no log lines", cacheprint("inspect", self.write("empty", ""), status=1).stderr
        )


if __name__ == "__main__":
    harness.main()
