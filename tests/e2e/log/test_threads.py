"""Any number of threads gives the same snapshots, and the same errors."""

import gzip
import os

import harness
from harness import cacheprint
from harness.logs import assert_same, combined, records


class Threads(harness.Case):
    def rotated(self, parts):
        """The oldest first, as logrotate names them."""
        return [
            self.write(f"access.log.{len(parts) - i}.gz", gzip.compress(b"".join(part), 1))
            for i, part in enumerate(parts)
        ]

    def test_a_sampled_scan_of_rotated_files(self):
        """In 1 MiB the stack is sampled, and is swept several times."""
        plain = harness.workload(self.dir / "all.log", "nginx", 1, 3, "web:8", "image:5")
        lines = plain.read_bytes().splitlines(keepends=True)
        step = len(lines) // 4 + 1
        files = self.rotated([lines[i : i + step] for i in range(0, len(lines), step)])

        def curve(*words, **more):
            flags = ("--memory", "1MiB", "--window", "20m", "--json")
            return cacheprint("curve", *words, *flags, **more).stdout

        one = curve(*files)
        self.assertIn('"exact":false', one.replace(" ", ""))
        for threads in (2, 5):
            self.assertEqual(curve(*files, "--threads", threads), one)
        self.assertEqual(curve(plain, "--threads", 3), curve(plain))

    def test_files_that_are_read_early(self):
        """A dash is a cache status only once the second file has shown that its place is one."""

        def part(number, statuses):
            return [
                combined(10000 * number + i, f"/{i % 89}.jpg", 1000 + i)[:-1].encode()
                + b" %s\n" % statuses[i % len(statuses)]
                for i in range(4000)
            ]

        shown = [b"MISS", b"HIT"]
        files = self.rotated([part(0, [b"x"]), part(1, shown), part(2, [b"-"]), part(3, shown)])
        one = records(*files)
        self.assertEqual(len(one), 16000)
        assert_same(records(*files, "--threads", 4), one)
        no_room = dict(os.environ, TMPDIR=str(self.dir / "absent"))
        assert_same(records(*files, "--threads", 4, env=no_room), one)

        files[3].write_bytes(files[3].read_bytes()[:-8] + bytes(8))
        errors = [cacheprint("curve", *files, "--threads", n, status=1).stderr for n in (1, 4)]
        self.assertIn("access.log.1.gz: the gzip data is damaged (incorrect data check)", errors[0])
        self.assertEqual(errors[1], errors[0])


if __name__ == "__main__":
    harness.main()
