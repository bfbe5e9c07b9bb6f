"""A reading that cannot be right gets a warning or a refusal, in every command and in the agent."""

import json
import random
import re

import harness
from harness import cacheprint
from harness.logs import EPOCH, combined, read_log


def table(header, row, count=40):
    return header + "\n" + "".join(row(i) + "\n" for i in range(count))


def plain(i):
    return f"{EPOCH + i},/{i % 7}.jpg,{5000 + i % 7}"


SHUFFLED = random.Random(1).sample(range(400), 400)

# The log, the flags, the exit status, and what must be said.
IMPLAUSIBLE = [
    (
        table("time,url,bytes", lambda i: f"{EPOCH + i},192.0.2.{i},5000"),
        [],
        1,
        "like client addresses",
    ),
    (
        table("time,key,size", lambda i: f"{EPOCH + i},192.0.2.{i},5000"),
        [],
        0,
        "like client addresses",
    ),
    (
        table("time,id,size", lambda i: f"{EPOCH + i},{(200, 304, 404)[i % 3]},5000"),
        [],
        1,
        "like HTTP statuses",
    ),
    (
        table("time,url,bytes", lambda i: f"{EPOCH + i},/{i % 7},0.{i + 10}"),
        [],
        1,
        "like durations",
    ),
    (
        table("time,url,bytes", lambda i: f"{EPOCH + i},/{i % 7},{i * i % 90 + 1}"),
        [],
        0,
        "like durations",
    ),
    (
        table("time,url,bytes", lambda i: f"{EPOCH + i},/{i % 7},{(200, 404)[i % 9 == 0]}"),
        [],
        0,
        "sizes look like HTTP",
    ),
    (
        table("time,url,bytes", lambda i: f"0.{i * i % 90},/{i % 7},5000"),
        [],
        0,
        "times are in 1970",
    ),
    (
        table("time,key,size", lambda i: f"{EPOCH + i},k,5000"),
        ["--time-unit", "ms"],
        0,
        "times are in 1970",
    ),
    (table("time,url,bytes", lambda i: f"{EPOCH + i}0,/a,5000"), [], 0, "the far future"),
    (table("time,url,bytes,cache", lambda i: plain(i) + ",HIT", 10000), [], 0, "status is a hit"),
    (
        table("time,url,bytes,size", lambda i: plain(i) + (",9000", ",n/a")[i == 8]),
        [],
        0,
        ":10: 'n/a' cannot be read as the size",
    ),
    (
        table("time,url,bytes,ttl", lambda i: plain(i) + ",soon"),
        [],
        0,
        "'soon' cannot be read as the TTL",
    ),
    (
        table("time,url,bytes,status,method", lambda i: plain(i) + ",200,GET" + "." * (i == 3)),
        [],
        0,
        "'GET.' cannot",
    ),
    (
        table("time,url,status,bytes", lambda i: f"{EPOCH},/{i},200," + "5" * (i != 3)),
        [],
        0,
        "0 bytes are counted",
    ),
    (
        table("time,url,bytes,rc", lambda i: plain(i) + (",200", ",404")[i % 5 == 0]),
        [],
        1,
        "--field status=rc",
    ),
    (
        table("time,url,bytes,brand", lambda i: plain(i) + f",s{i % 2}.example"),
        [],
        1,
        "--field host=brand",
    ),
    (
        table("time,url,bytes,x", lambda i: plain(i) + (",HIT", ",MISS")[i % 2]),
        [],
        0,
        "--field cache=x",
    ),
    (
        table("time,id,bytes,what", lambda i: f"{EPOCH + i},{i},5000,/{i % 7}.jpg"),
        [],
        1,
        "--field url=what",
    ),
]

PLAUSIBLE = [
    (table("time,key,size", lambda i: f"{i},{i % 7},{5000 + i % 7}"), []),
    (table("time,url,bytes,node", lambda i: plain(i) + f",edge{i % 2}.example"), []),
    (
        table("time,url,bytes,rc", lambda i: plain(i) + (",200", ",404")[i % 5 == 0]),
        ["--field", "status="],
    ),
    (table("time,url,bytes,cache", lambda i: plain(i) + (",HIT", ",MISS")[i == 39]), []),
    (table("time,url,bytes,size", lambda i: plain(i) + (",9000", ",-", ",")[i % 3]), []),
]


class Plausibility(harness.Case):
    def test_what_is_implausible_is_said_by_a_command_and_by_the_agent(self):
        for text, flags, status, said in IMPLAUSIBLE:
            with self.subTest(said, start=text[:60]):
                path = self.write("a.csv", text)
                self.assertIn(said, cacheprint("curve", path, *flags, status=status).stderr)
                self.assertIn(said, cacheprint("inspect", path, *flags).stderr)
                self.assertEqual(read_log(path, "--follow", *flags).stderr.count(said), 1)

    def test_what_is_plausible_gets_no_warning(self):
        for text, flags in PLAUSIBLE:
            with self.subTest(text[:60]):
                self.assertEqual(read_log(self.write("a.csv", text), *flags).stderr, "")

    def test_lines_in_no_order_and_a_field_that_is_not_there(self):
        path = self.write("a.csv", table("time,url,bytes", lambda i: plain(60 * SHUFFLED[i]), 400))
        said = cacheprint("curve", path, "--field", "cache=x_cahce").stderr
        self.assertIn("not in order of time", said)
        self.assertIn("no such field as --field 'cache=x_cahce'", said)

    def test_json_has_every_warning_of_standard_error(self):
        lines = [combined(600 * i, f"/{i % 9}.jpg", 5000, more=" HIT") for i in range(300)]
        path = self.write("a.log", "".join(lines) + "junk\n")
        cacheprint("scan", path, "-o", self.dir / "a.fd")
        for words, fewest in (
            (["inspect", path], 3),
            (["curve", path, "--ttl", "nosuch=1h"], 5),
            (["curve", path, "--views"], 3),
            (["curve", self.dir / "a.fd", "--ignore-host"], 1),
            (["size", path, "--byte-hit-rate", "0.5"], 3),
            (["simulate", path, "--sizes", "1MB"], 3),
            (["drift", path, "--cache-size", "1MB"], 3),
            (["popularity", path], 3),
        ):
            with self.subTest(words):
                done = cacheprint(*words, "--json")
                said = {text.strip() for text in re.split("cacheprint: warning: ", done.stderr)[1:]}
                self.assertGreaterEqual(len(said), fewest)
                self.assertEqual(set(json.loads(done.stdout)["warnings"]), said)


if __name__ == "__main__":
    harness.main()
