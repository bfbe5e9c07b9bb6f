"""Files as they really come give the clean file's records."""

import bz2
import gzip
import os
import pty
import random
import resource
import struct
import subprocess
import time

import harness
from harness import CACHEPRINT, DATA, cacheprint, cacheprint_json
from harness.logs import EPOCH, assert_same, combined, read_log, records

REQUESTS = [(i // 3, f"/{i * i % 97}.jpg", 1000 + i) for i in range(3000)]
LINES = [combined(*request).encode() for request in REQUESTS]
CLEAN = b"".join(LINES)  # several batches long


def zstd(data):
    """A frame of raw blocks (RFC 8878), since Python has no compressor for it."""
    blocks = [data[at : at + 100000] for at in range(0, len(data), 100000)]
    return b"\x28\xb5\x2f\xfd\x00\x38" + b"".join(
        struct.pack("<I", len(block) << 3 | (number == len(blocks)))[:3] + block
        for number, block in enumerate(blocks, 1)
    )


def with_line(line, at=1500):
    return b"".join([*LINES[:at], line, *LINES[at:]])


class Files(harness.Case):
    def setUp(self):
        super().setUp()
        self.clean = records(self.write("clean.log", CLEAN))

    def test_the_clean_file(self):
        assert_same(
            [(r.time_us, r.bytes, r.skip) for r in self.clean],
            [((EPOCH + seconds) * 10**6, size, "") for seconds, _, size in REQUESTS],
        )

    def test_however_it_is_packed_or_saved(self):
        text = CLEAN.decode()
        forms = {
            "gzip": gzip.compress(CLEAN),
            "gzip members": gzip.compress(CLEAN[:999])
            + gzip.compress(b"")
            + gzip.compress(CLEAN[999:]),
            "gzip padded": gzip.compress(CLEAN) + bytes(512),
            "gzip twice": gzip.compress(gzip.compress(CLEAN)),
            "zstd": zstd(CLEAN),
            "zstd frames": b"\x50\x2a\x4d\x18\1\0\0\0x" + zstd(CLEAN[:999]) + zstd(CLEAN[999:]),
            "BOM and CRLF": text.replace("\n", "\r\n").encode("utf-8-sig"),
            "a BOM inside": with_line(b"\xef\xbb\xbf"),
            "CR": CLEAN.replace(b"\n", b"\r"),
            "UTF-16": text.replace("\n", "\r\n").encode("utf-16"),
            "UTF-16 with no BOM": text.encode("utf-16-be"),
            "UTF-32": text.encode("utf-32"),
            "UTF-16 in gzip": gzip.compress(text.encode("utf-16")),
            "no last newline": CLEAN[:-1],
            "blank lines": with_line(b"\n \r\n\n"),
            "a hole first": bytes(5 << 20) + CLEAN,
            "a hole inside": with_line(bytes(3 << 20)),
            "a hole last": CLEAN + bytes(4096),
        }
        for name, content in forms.items():
            with self.subTest(name):
                assert_same(records(self.write("access.log", content)), self.clean)

    def test_standard_input(self):
        with open(self.write("packed", gzip.compress(CLEAN))) as packed:
            assert_same(records("-", stdin=packed), self.clean)

    def test_a_bad_line_costs_only_itself(self):
        long_url = combined(0, "/" + "x" * (9 << 20), 5).encode()
        for content, reason, place in (
            (with_line(LINES[0][40:], at=0), "malformed", 1),
            (with_line(b"\xff\xfd\x01 junk\n"), "malformed", 1501),
            (with_line(LINES[0][:60] + bytes(100)), "malformed", None),
            (CLEAN + LINES[0][:60], "malformed", 3001),
            (with_line(long_url, at=0), "too_long", 1),
            (with_line(long_url), "too_long", 1501),
        ):
            with self.subTest(reason=reason, place=place):
                path = self.write("access.log", content)
                read = records(path)
                assert_same([r for r in read if not r.skip], self.clean)
                self.assertEqual([r.skip for r in read if r.skip], [reason])
                if place:
                    self.assertIn(f"access.log:{place}: skipped a line", read_log(path).stderr)

    def test_a_damaged_file_is_refused(self):
        packed = gzip.compress(CLEAN)
        for content, said in (
            (packed[:-100], "gzip data ends too soon"),
            (packed[:-8] + bytes(8), "gzip data is damaged"),
            (zstd(CLEAN)[:-100], "zstd data ends too soon"),
            (bz2.compress(CLEAN), "bzcat"),
            (gzip.compress((DATA / "formats" / "snapshot-v1.fd").read_bytes()), "snapshot file"),
        ):
            message = cacheprint("curve", self.write("access.log", content), status=1).stderr
            self.assertIn("access.log: ", message)
            self.assertIn(said, message)

    def test_rotated_files_in_any_order(self):
        # The cuts fall inside a second.
        names = ["access.log.10.gz", "access.log.2.zst", "access.log.1", "access.log"]
        packings = [gzip.compress, zstd, bytes, bytes]
        paths = [
            self.write(name, pack(b"".join(LINES[751 * i : 751 * (i + 1)])))
            for i, (name, pack) in enumerate(zip(names, packings))
        ]
        paths += [
            self.write("empty", b""),
            self.write("access.log.1.gz", gzip.compress(paths[2].read_bytes())),
        ]
        for seed in range(3):
            random.Random(seed).shuffle(paths)
            assert_same(records(*paths), self.clean)
        self.assertIn("count once", read_log(*paths).stderr)

    def test_two_servers_logs_are_merged_by_time(self):
        halves = [[line for i, line in enumerate(LINES) if i // 3 % 2 == half] for half in (1, 0)]
        paths = [self.write(f"{i}.log", b"".join(half)) for i, half in enumerate(halves)]
        assert_same(records(*paths), self.clean)

    def test_more_overlapping_files_than_may_be_open(self):
        times = [[100 * step + (37 * i) % 100 for step in range(9)] for i in range(100)]
        texts = ["".join(combined(seconds, "/a", 1) for seconds in each) for each in times]
        paths = [self.write(f"{i}.gz", gzip.compress(t.encode())) for i, t in enumerate(texts)]
        read = records(
            *paths, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))
        )
        assert_same([r.time_us // 10**6 - EPOCH for r in read], range(900))

    def test_time_that_steps_backwards_keeps_the_order_of_lines(self):
        shake = random.Random(1)
        shaken = [(3 * seconds + shake.randrange(2000), url, 1000) for seconds, url, _ in REQUESTS]
        path = self.write("a.log", "".join(combined(*request) for request in shaken))
        curve = cacheprint_json("curve", path, "--sizes", "1MB")
        self.assertEqual(curve["requests"], 3000)
        objects = len({url for _, url, _ in shaken})
        self.assertAlmostEqual(curve["rows"][0]["request_hit_rate"], 1 - objects / 3000, places=4)

    def test_a_log_that_is_newest_first_is_reversed(self):
        path = self.write("a.log", b"".join(LINES[::-1]))
        assert_same(records(path), self.clean)
        self.assertNotIn("order", read_log(path).stderr)

    def test_objects_and_totals_past_4_gib(self):
        size = 5 << 30
        path = self.write("a.log", "".join(combined(i, f"/{i % 2}.iso", size) for i in range(40)))
        curve = cacheprint_json("curve", path, "--sizes", "9GiB,11GiB")
        self.assertEqual(curve["bytes"], 40 * size)
        rates = [row["byte_hit_rate"] for row in curve["rows"] if row["class"] == "*"]
        self.assertEqual([round(rate, 4) for rate in rates], [0, 0.95])

    def test_threads_give_what_one_gives(self):
        # Threads read ahead in a format that the lines before them turn out to have changed.
        rows = "".join(
            f"{size},{url},{seconds},c{size % 7}\n" for seconds, url, size in REQUESTS * 3
        )
        pieces = "".join(
            f"2026-01-01T00:00:00Z stdout {'PPF'[i % 3]} {CLEAN[30 * i:][:30].decode().strip()}\n"
            for i in range(5000)
        )
        parts = [CLEAN, b"size,url,time,class\n", rows.encode(), pieces.encode(), CLEAN]
        path = self.write("a.log", b"".join(parts))
        one = read_log(path)
        for threads in (2, 7):
            many = read_log(path, "--threads", threads)
            assert_same(many.stdout.split("\n"), one.stdout.split("\n"))
            self.assertEqual(many.stderr, one.stderr)
        curves = [cacheprint("curve", path, "--json", "--threads", n).stdout for n in (1, 3)]
        self.assertEqual(curves[0], curves[1])

    def test_a_long_scan_shows_a_bar_on_a_terminal(self):
        os.mkfifo(self.dir / "slow")
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        words = [
            CACHEPRINT,
            "scan",
            self.dir / "slow",
            self.dir / "clean.log",
            "-o",
            self.dir / "a.fd",
        ]
        with subprocess.Popen(words, stderr=terminal) as scan, open(
            self.dir / "slow", "wb"
        ) as slow:
            time.sleep(2.1)  # the scan has begun, and cannot end until this file does
            slow.write(LINES[0])
        self.assertEqual(scan.returncode, 0)
        os.close(terminal)
        shown = b""
        while b"snapshot" not in shown:
            shown += os.read(screen, 4096)
        self.assertRegex(shown.decode(), r"(?s)\r\[#+ +\] +\d\d%.*\r\[#{40}\] 100%\r\x1b\[K")


if __name__ == "__main__":
    harness.main()
